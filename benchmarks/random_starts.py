"""The share of 1,000 starts, uniform on the simplex, from which each solver finds an equilibrium.

The peers get the same excess demand in the coordinates that suit them best: log prices and
log(demand / supply), with an exact Jacobian. A start counts if every market is within 1e-8.

Run from the project's root: python -m benchmarks.random_starts
"""

import jax
import numpy as np
import optimistix
import pandas as pd
import scipy.optimize

import jaxeq
from benchmarks.peers import centred_logs, changer
from benchmarks.peers import compiled_jacobian as jacobian
from benchmarks.peers import compiled_residual as residual

MODELS = [f"klm-test{i}" for i in range(1, 5)]
MODELS += ["scarf5", "scarf8", "scarf10", "scarf-cycle", "three-equilibria"]
STARTS = 1000


@jax.jit
def newton(logs, markets):
    solver = optimistix.Newton(1e-10, 1e-10)
    return optimistix.root_find(residual, solver, logs, markets, max_steps=256, throw=False).value


def compare(name):
    economy = jaxeq.load(name)
    markets = changer(economy, ())({})
    starts = np.random.default_rng(0).dirichlet(np.ones(len(economy.goods)), STARTS)
    logs = centred_logs(starts)

    def solved(points):
        return sum(abs(np.asarray(residual(u - u.mean(), markets))).max() < 1e-8 for u in points)

    ours = [jaxeq.solve(economy, start) for start in starts]
    evaluations = [int(solution.evaluations) for solution in ours]
    return {
        "jaxeq": solved(np.log(s.prices) for s in ours if s.converged),
        "median evaluations": np.median(evaluations),
        "most": max(evaluations),
        "scipy": solved(
            scipy.optimize.root(residual, u, (markets,), jac=jacobian, tol=1e-12).x for u in logs
        ),
        "optimistix": solved(np.asarray(newton(u, markets)) for u in logs),
    }


if __name__ == "__main__":
    print(pd.DataFrame([compare(name) for name in MODELS], MODELS).to_string())
