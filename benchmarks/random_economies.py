"""The default method, from its default start, on economies built around a known equilibrium.

500 have fixed output, and 100 more have output that follows prices.

Run from the project's root: python -m benchmarks.random_economies
"""

import sys

import pandas as pd

import jaxeq
from tests.conditions import violation
from tests.planted import plant

# Goods, countries, classes and options. Few shapes, since each one is compiled.
FAMILIES = [
    (2, 2, 2, {}),
    (4, 3, 3, {"numeraire": True}),
    (6, 5, 3, {}),
    (8, 12, 2, {"numeraire": True}),
    (15, 20, 4, {}),
    (30, 40, 3, {"numeraire": True}),
]
SUPPLY = (8, 12, 2, {"numeraire": True, "supply": True})


def run(seed, family):
    goods, countries, classes, options = family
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
    fixed = pd.DataFrame([run(seed, FAMILIES[seed % len(FAMILIES)]) for seed in range(500)])
    responsive = pd.DataFrame([run(seed, SUPPLY) for seed in range(3, 600, 6)])
    tables = [("Fixed output", fixed, ["goods", "countries"]), ("Fixed output", fixed, ["twist"])]
    for title, runs, by in [*tables, ("Output that follows prices", responsive, ["goods"])]:
        summary = runs.groupby(by).agg(
            economies=("solved", "size"),
            solved=("solved", "sum"),
            median_evaluations=("evaluations", "median"),
            most_evaluations=("evaluations", "max"),
            worst_violation=("violation", "max"),
        )
        print(title, summary.to_string(), sep="\n", end="\n\n")
