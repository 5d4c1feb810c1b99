"""The default method, from the data, on 300 random trade networks with every instrument.

Every fourth is solved again with quotas of each kind that its equilibrium exactly fills. Each
answer is checked in levels by code that the solver does not share.

Run from the project's root: python -m benchmarks.random_networks
With --scaling, it times one kind of scenario on networks of growing size instead.
"""

import resource
import sys
import time

import pandas as pd

from jaxeq._status import Code
from tests.network_conditions import violation
from tests.random_networks import SHOCKS, Case, random_scenario, search, with_filled_quotas

NETWORKS = 300
# Countries and goods. Few shapes, since each one is compiled.
SHAPES = [(3, 2), (20, 1), (8, 12), (25, 8), (60, 30)]
SIZES = [(24, 15), (48, 30), (95, 60), (190, 60)]
TOLERANCE = 1e-10
# With a trade elasticity of 65, flows magnify an error in prices that many times.
CONFIRMED = 1e-7


def run(seed):
    countries, goods = SHAPES[seed % len(SHAPES)]
    shock = SHOCKS[seed // len(SHAPES) % len(SHOCKS)]
    case = random_scenario(seed, countries, goods, shock)
    found, outcomes = search(case, tolerance=TOLERANCE)
    if seed % 4 == 0 and found.code == Code.CONVERGED:
        case = Case(case.data, with_filled_quotas(case.values, outcomes, seed))
        found, outcomes = search(case, tolerance=TOLERANCE)
    error = violation(*case, outcomes)
    solved = bool(found.code == Code.CONVERGED)
    if not (solved and error < CONFIRMED):
        print(f"seed {seed}: {Code(int(found.code)).name}, error {error:.2g}", file=sys.stderr)
    return {
        "countries": countries,
        "goods": goods,
        "shock": shock,
        "solved": solved,
        "confirmed": solved and error < CONFIRMED,
        "error": error,
        "evaluations": int(found.evaluations),
    }


def reliability():
    table = pd.DataFrame(map(run, range(NETWORKS)))
    for groups in (["countries", "goods"], ["shock"]):
        summary = table.groupby(groups).agg(
            networks=("solved", "size"),
            solved=("solved", "sum"),
            confirmed=("confirmed", "sum"),
            largest_error=("error", "max"),
            median_evaluations=("evaluations", "median"),
            most_evaluations=("evaluations", "max"),
        )
        print(summary.to_string(), end="\n\n")
    return table["confirmed"].all()


def time_one(countries, goods):
    case = random_scenario(0, countries, goods, "taxes")
    search(case, valid=False)  # Compiles.
    start = time.process_time()
    found, _ = search(case, tolerance=TOLERANCE)
    seconds, flows = time.process_time() - start, case.data.flows.size
    return {
        "countries": countries,
        "goods": goods,
        "flows": flows,
        "solved": bool(found.code == Code.CONVERGED),
        "evaluations": int(found.evaluations),
        "CPU seconds": seconds,
        "microseconds a flow": 1e6 * seconds / flows,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def scaling():
    table = pd.DataFrame(time_one(*size) for size in SIZES)
    print(table.round(2).to_string(index=False))
    return table["solved"].all()


if __name__ == "__main__":
    passed = scaling() if "--scaling" in sys.argv else reliability()
    sys.exit(0 if passed else 1)
