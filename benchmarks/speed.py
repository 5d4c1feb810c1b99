"""Speed beside SciPy, Optimistix and Ipopt, and how it grows with the size of the problem.

Run from the project's root, with nothing else running: python -m benchmarks.speed [SECTION]...
"""

import sys
import time
from functools import partial

import jax
import numpy as np
import pandas as pd

import jaxeq
from benchmarks import peers, workloads
from benchmarks.timing import time_commands, timed


def share_solved(economy, scenarios, logs, most=1000):
    """Of the first `most`: every market is within 1e-8, by one test for all solvers."""
    markets_of = peers.changer(economy, tuple(scenarios))
    errors = [
        abs(np.asarray(peers.compiled_residual(point - point.mean(), markets_of(arrays)))).max()
        for point, arrays in zip(logs[:most], peers.rows(scenarios), strict=False)
    ]
    return np.mean(np.array(errors) < 1e-8)


def race(economy, scenarios, rivals):
    """`rivals` maps a name to its maker and to how many of the scenarios it is given."""
    count = len(next(iter(scenarios.values())))
    results, compiling, seconds = timed(lambda: jaxeq.sweep(economy, scenarios), 2)
    ours = seconds / count
    table = {"jaxeq": (count, results.converged.mean(), compiling, ours * 1e6, 1.0)}
    assert (
        share_solved(economy, scenarios, np.log(results.prices)) == results.converged[:1000].mean()
    )
    base = peers.centred_logs(np.asarray(jaxeq.solve(economy).prices))
    for name, (make, size) in rivals.items():
        some = {key: values[:size] for key, values in scenarios.items()}
        start = time.perf_counter()
        solve = make(economy, tuple(scenarios), base)
        building = time.perf_counter() - start
        logs, compiling, seconds = timed(partial(solve, some), 2)
        each = seconds / size
        table[name] = (
            size,
            share_solved(economy, some, logs),
            building + compiling,
            each * 1e6,
            each / ours,
        )
    columns = ["scenarios", "solved", "compile s", "us each", "times jaxeq"]
    return pd.DataFrame.from_dict(table, "index", columns=columns)


def paper():
    economy = jaxeq.load("klm-test2")
    rivals = {
        "scipy": (peers.scipy_loop, 200),
        "scipy, exact jacobian": (partial(peers.scipy_loop, jacobian=True), 200),
        "optimistix": (peers.optimistix_vmap, 2048),
        "ipopt": (peers.ipopt_loop, 100),
    }
    keys = ("price_wedge", "import_tariff", "import_quota")
    return pd.concat({key: race(economy, workloads.paper(key, 32768), rivals) for key in keys})


def world():
    economy = jaxeq.load("world-2020")
    rivals = {
        "scipy": (peers.scipy_loop, 40),
        "scipy, exact jacobian": (partial(peers.scipy_loop, jacobian=True), 40),
        "optimistix": (partial(peers.optimistix_vmap, batch=None), 40),
    }
    return race(economy, workloads.world(economy, 10_000), rivals)


def bans():
    """Every country's ban on each farm good that it exports."""
    economy = jaxeq.load("world-2020")
    net = np.asarray(jaxeq.allocate(economy, economy.start).net_imports)
    exports = np.argwhere((net < -1e-9 * np.asarray(economy.endowment).sum(1))[:, :-1])
    quotas = np.full((len(exports), *net.shape), np.inf)
    quotas[np.arange(len(exports)), *exports.T] = 0
    results = jaxeq.sweep(economy, {"export_quota": quotas})
    for i in np.flatnonzero(~results.converged):
        country, good = economy.countries[exports[i, 0]], economy.goods[exports[i, 1]]
        print(f"{country} {good}: {results.explain(i)}", file=sys.stderr)
    return pd.Series(np.asarray(results.status)).value_counts().to_frame("bans")


def growth():
    table = {}
    sizes = [(count, 15, 3) for count in (1_000, 10_000, 100_000)]
    sizes += [(10_000, 5, 3), (10_000, 45, 3), (10_000, 15, 30), (1_000, 15, 300)]
    for count, goods, countries in sizes:
        economy, scenarios = workloads.synthetic(count, goods, countries)
        results, compiling, seconds = timed(partial(jaxeq.sweep, economy, scenarios))
        rival = peers.scipy_loop(
            economy, tuple(scenarios), peers.centred_logs(np.asarray(jaxeq.solve(economy).prices))
        )
        *_, loop = timed(partial(rival, {key: values[:50] for key, values in scenarios.items()}), 1)
        each = seconds / count
        table[count, goods, countries] = (
            results.converged.mean(),
            compiling,
            each * 1e6,
            loop / 50 / each,
        )
    columns = ["solved", "compile s", "us each", "scipy times jaxeq"]
    index = pd.MultiIndex.from_tuples(table, names=["scenarios", "goods", "countries"])
    return pd.DataFrame(table.values(), index, columns)


def single():
    """One `world-2020` scenario, from `with_policy` to prices; and with each country ten times."""
    table = {}
    for copies in (1, 10):
        economy = workloads.repeated(jaxeq.load("world-2020"), copies)
        banning = ",".join(name for name in economy.countries if name.startswith("UKR"))
        ban = {f"export_quota:{banning}:wheat": 0}
        solution, compiling, seconds = timed(
            lambda e=economy, b=ban: jaxeq.solve(e.with_policy(b)), 10
        )
        program = str(jax.make_jaxpr(lambda e=economy: jaxeq.solve(e).prices)())
        table[len(economy.countries)] = (
            bool(solution.converged),
            compiling,
            seconds * 1e3,
            program.count(" = "),
        )
    columns = ["solved", "compile s", "ms", "operations"]
    return pd.DataFrame.from_dict(table, "index", columns=columns).rename_axis("countries")


def gradient():
    """Country 1's welfare in `klm-test2`, with respect to all 45 price wedges."""
    economy = jaxeq.load("klm-test2")
    base = jaxeq.allocate(economy, jaxeq.solve(economy).prices)

    def welfare(wedges):
        changed = economy.with_policy(price_wedge=wedges)
        found = jaxeq.allocate(changed, jaxeq.solve(changed).prices)
        return jaxeq.welfare(changed, found, base).equivalent_variation[0].sum()

    at = workloads.paper("price_wedge", 1)["price_wedge"][0]
    solve = jax.jit(lambda wedges: jaxeq.solve(economy.with_policy(price_wedge=wedges)).prices)
    value, slope = jax.jit(welfare), jax.jit(jax.grad(welfare))

    def differences():
        steps, here = 1e-7 * np.eye(45).reshape(45, 3, 15), float(value(at))
        return np.reshape([float(value(at + step)) - here for step in steps], (3, 15)) / 1e-7

    calls = {
        "solve": partial(solve, at),
        "gradient": partial(slope, at),
        "differences": differences,
    }
    runs = {name: timed(call, 50) for name, call in calls.items()}
    np.testing.assert_allclose(runs["gradient"][0], runs["differences"][0], rtol=1e-3, atol=1e-3)
    table = pd.DataFrame(
        {name: [run[1], run[2] * 1e3] for name, run in runs.items()}, ["compile s", "ms"]
    ).T
    return table.assign(solves=table["ms"] / table.loc["solve", "ms"])


def commands():
    return time_commands(["klm-test2", "world-2020", "world-2020 --set export_quota:UKR:wheat=0"])


SECTIONS = {f.__name__: f for f in (commands, paper, world, bans, growth, single, gradient)}

if __name__ == "__main__":
    for section in sys.argv[1:] or SECTIONS:
        print(f"\n{section}\n{SECTIONS[section]().round(4).to_string()}", flush=True)
