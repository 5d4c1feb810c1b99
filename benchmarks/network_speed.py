"""The cost of a trade network's solve, gradient and first command, on `trade-2022`.

Run from the project's root, with nothing else running: python -m benchmarks.network_speed
"""

import jax
import numpy as np
import pandas as pd

import jaxeq
from benchmarks.timing import time_commands, timed


def gradient():
    """US welfare, in each of its tariffs, at rates 10 points above the base's."""
    network = jaxeq.load("trade-2022")
    base = jaxeq.solve(network)
    usa = network.countries.index("USA")
    at = network.with_policy("import_tariff:USA+=10%").import_tariff[usa]

    def changed(network, tariffs):
        return network.with_policy({"import_tariff:USA": tariffs})

    def gain(tariffs, network, base):
        scenario = changed(network, tariffs)
        return jaxeq.evaluate(scenario, "welfare:USA", base=network, base_solution=base)

    solve = jax.jit(lambda tariffs, network, base: jaxeq.solve(changed(network, tariffs), base))
    value, slope = jax.jit(gain), jax.jit(jax.grad(gain))
    runs = {
        "solve": timed(lambda: solve(at, network, base).prices, 10),
        "gradient": timed(lambda: slope(at, network, base), 10),
    }
    step = 1e-4 * np.random.default_rng(0).random(at.shape)
    difference = (value(at + step, network, base) - value(at - step, network, base)) / 2
    np.testing.assert_allclose((runs["gradient"][0] * step).sum(), difference, rtol=1e-4)
    table = pd.DataFrame(
        {name: [run[1], run[2] * 1e3] for name, run in runs.items()}, ["compile s", "ms"]
    ).T
    return table.assign(solves=table["ms"] / table.loc["solve", "ms"])


if __name__ == "__main__":
    commands = time_commands(["trade-2022 --set import_tariff:USA:China+=25%"])
    print(commands.round(2).to_string(), end="\n\n", flush=True)
    print(gradient().round(2).to_string())
