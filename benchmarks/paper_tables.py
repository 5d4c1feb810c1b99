"""Tables 1 and 2 of Keyzer, Lemarechal and Mifflin (1978), with jaxeq's figures beside theirs.

    python benchmarks/paper_tables.py [COLUMN ...]

Compiling every method takes minutes; name columns, such as `bundle`, to run only those.
Every run has the paper's start, goal and stopping rule. docs/paper.md says what cannot match.
"""

import sys

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxeq

# Goal function and scaling, by the paper's number for them.
GOALS_1 = {1: ("maximum", "none"), 2: ("maximum", "endowment"), 3: ("price_weighted", "none")}
GOALS_2 = {
    1: ("maximum", "endowment"),
    2: ("positive_sum", "none"),
    3: ("positive_sum", "endowment"),
}

# The largest excess demand that Scarf reached, which is where the runs stop.
STOP_1 = {"scarf5": 0.02, "scarf8": 0.07, "scarf10": 0.04}
SCARF_AND_TODD = {"scarf5": (158, 77), "scarf8": (640, 104), "scarf10": (468, 121)}
# By economy and start: the first excess demand, then evaluations for each goal. A run that was
# restarted by hand counts in full; None is a run that ended in a local minimum.
PAPER_1 = {
    ("scarf5", 1): (20.2, 27 + 17, 31, 26),
    ("scarf5", 2): (98, 52, 52, None),
    ("scarf8", 1): (9.8, 35, 35, 68),
    ("scarf8", 2): (44, 65, 68, None),
    ("scarf10", 1): (27, 57 + 26, 50, 60),
    ("scarf10", 2): (318, 90, 93, None),
}
# By test: the first excess demand, then evaluations and the last excess demand for each goal.
PAPER_2 = {
    1: (210, (59, 5.28), (81, 1.25), (48, 5.81)),
    2: (413, (74, 1.85), (236, 1.18), (96, 1.8)),
    3: (368, (143, 0.28), (460, 1.02), (121, 1.3)),
    4: (369, (223 + 69, 2.1), (138, 1.23), (213 + 43, 4.5)),
}


def start_of(number, goods):
    if number == 1:
        return np.full(goods, 1 / goods)
    return np.array([1 - 0.005 * (goods - 1), *[0.005] * (goods - 1)])


def methods_for(goal, scaling):
    """The methods that can take this goal, by column name."""
    methods = {
        "bundle": jaxeq.Bundle(goal, scaling, simplex=True),
        "bundle, logs": jaxeq.Bundle(goal, scaling),
    }
    if goal == "maximum":
        methods["minimax"] = jaxeq.Minimax(scaling, simplex=True)
    return methods | {"scarf": jaxeq.Scarf(), "hybrid": "hybrid"}  # These two take no goal.


def _runs(economy, start, tolerance, goal, columns):
    """Evaluations by method; a run that did not reach the stopping rule shows its status."""
    row = {}
    for column, method in methods_for(*goal).items():
        if columns is None or column in columns:
            found = jaxeq.solve(economy, start, method, tolerance, rule="excess")
            row[column] = int(found.evaluations) if found.converged else str(found.status)
            if column == "bundle":
                row["last excess"] = float(found.residual)
    return row


def _largest_excess(economy, prices):
    return float(jnp.max(jaxeq.excess_demand(economy, prices)))


def table_1(goals=(1, 2, 3), columns=None):
    """Scarf's three economies, from equal prices and from near a corner."""
    rows = {}
    for (name, number), (first, *counts) in PAPER_1.items():
        economy = jaxeq.load(name)
        start = start_of(number, len(economy.goods))
        for goal in goals:
            rows[name, number, goal] = {
                "first excess, paper": first,
                "first excess": _largest_excess(economy, start),
                "Scarf 1967": SCARF_AND_TODD[name][0],
                "Todd 1975": SCARF_AND_TODD[name][1],
                "paper": counts[goal - 1],
                **_runs(economy, start, STOP_1[name], GOALS_1[goal], columns),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["economy", "start", "goal"])


def table_2(goals=(1, 2, 3), columns=None):
    """The four trade models, until every excess demand is below 1% of the world's endowment."""
    rows = {}
    for test, (first, *runs) in PAPER_2.items():
        economy = jaxeq.load(f"klm-test{test}")
        start = start_of(1, len(economy.goods))
        endowment = np.sum(economy.endowment, axis=(0, 1))
        for goal in goals:
            rows[test, goal] = {
                "first excess, paper": first,
                "first excess": _largest_excess(economy, start),
                "last excess, paper": runs[goal - 1][1],
                "paper": runs[goal - 1][0],
                **_runs(economy, start, 0.01 * endowment, GOALS_2[goal], columns),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["test", "goal"])


if __name__ == "__main__":
    style = {"na_rep": "", "float_format": "{:.4g}".format}
    columns = sys.argv[1:] or None
    known = list(methods_for(*GOALS_1[1]))
    if not set(columns or ()) <= set(known):
        sys.exit(f"Unknown column. Choose from {known}.")
    first = table_1(columns=columns)
    print("Table 1", first.to_string(**style), sep="\n")
    totals = first.query("goal < 3").filter(["paper", *known])
    totals = totals.apply(pd.to_numeric, errors="coerce").sum(skipna=False)
    print("\nEvaluations over GOAL 1 and GOAL 2:", totals.to_dict())
    print("\nTable 2", table_2(columns=columns).to_string(**style), sep="\n")
