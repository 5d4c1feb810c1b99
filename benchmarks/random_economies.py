"""The default method, from its default start, on 500 economies built around a known equilibrium.

Run from the project's root: python -m benchmarks.random_economies
"""

import sys

import numpy as np
import pandas as pd

import jaxeq
from tests.conditions import violation
from tests.planted import plant

# Goods, countries, classes and options. Few shapes, since each one is compiled.
FAMILIES = [
    (2, 2, 2, {}),
    (4, 3, 3, {"numeraire": True}),
    (6, 5, 3, {}),
    (8, 12, 2, {"numeraire": True, "supply": True}),
    (15, 20, 4, {}),
    (30, 40, 3, {"numeraire": True}),
]


def run(seed):
    goods, countries, classes, options = FAMILIES[seed % len(FAMILIES)]
    twists = [None, "exact", None, "untraded" if goods > 2 else None]
    twists += ["identical"] if countries > 10 else []
    twist = twists[seed // len(FAMILIES) % len(twists)]
    economy = plant(seed, goods, countries, classes, twist=twist, **options).economy
    solution = jaxeq.solve(economy)
    if not solution.converged:
        print(f"seed {seed}: {solution.message}", file=sys.stderr)
    return {
        "goods": goods,
        "countries": countries,
        "twist": twist or "none",
        "solved": bool(solution.converged),
        "violation": violation(economy, jaxeq.allocate(economy, solution.prices)),
        "evaluations": int(solution.evaluations),
    }


if __name__ == "__main__":
    first = int(sys.argv[1]) if len(sys.argv) > 1 else 0
    runs = pd.DataFrame([run(seed) for seed in range(first, first + 500)])
    for by in (["goods", "countries"], ["twist"]):
        summary = runs.groupby(by).agg(
            economies=("solved", "size"),
            solved=("solved", "sum"),
            median_evaluations=("evaluations", "median"),
            most_evaluations=("evaluations", "max"),
            worst_violation=("violation", "max"),
        )
        print(summary.to_string(), end="\n\n")
