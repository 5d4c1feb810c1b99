"""How quickly methods bring their goal down."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxeq._solve.solution import Solution
from jaxeq.plots import _canvas as canvas
from jaxeq.plots._histories import history_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxeq._numerics.minimize import Minimum

_ROUNDING = 1e-16  # A goal of exactly zero has no place on a logarithmic axis.


def convergence(
    solutions: "Solution | Minimum | Mapping[str, Solution | Minimum]", *, ax: "Axes | None" = None
) -> "Axes":
    """Draw the goal at each evaluation as a dot, and the best so far as a line.

    Args:
        solutions: A result of `solve`, `minimize` or `minimax` with `history=True`, or a
            dictionary of them by the names to show.
    """
    from matplotlib.ticker import MaxNLocator

    place = "plots.convergence"
    given = canvas.by_label(solutions, place)
    runs = [history_of(found, name, place) for name, found in given.items()]
    of_markets = all(isinstance(found, Solution) for found in given.values())
    goals = np.concatenate([run.goals for run in runs])
    finite = goals[np.isfinite(goals)]
    logarithmic = of_markets or bool((finite > 0).all())
    floor = finite[finite > 0].min(initial=_ROUNDING) if logarithmic else -np.inf

    ax, entries = canvas.axes_for(ax), []
    for number, run in enumerate(runs):
        look, steps = canvas.style(number), np.arange(1, len(run.goals) + 1)
        values = np.where(np.isfinite(run.goals), np.maximum(run.goals, floor), np.nan)
        marker = canvas.MARKERS[number % len(canvas.MARKERS)]
        ax.plot(steps, values, marker, color=look["color"], ms=3, alpha=0.5, mew=0)
        (best,) = ax.plot(steps, np.fmin.accumulate(values), drawstyle="steps-post", **look)
        entries.append((best, run.caption))
    if logarithmic and len(finite):
        ax.set_yscale("log")
    lengths = [len(run.goals) for run in runs]
    if max(lengths) > max(20 * min(lengths), 100):
        ax.set_xscale("log")
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.grid(color="#E5E5E5")
    canvas.label(ax.xaxis, "Evaluations" + " of excess demand" * of_markets)
    canvas.label(ax.yaxis, "Excess demand, as the method's goal" if of_markets else "Value")
    canvas.legend(ax, entries)
    notes = ["Dots are evaluations, and lines the best so far."]
    if undefined := len(goals) - len(finite):
        notes.append(f"The goal is undefined at {canvas.counted(undefined, 'evaluation')}.")
    if (finite < floor).any():
        notes.append(f"A goal of zero or less is drawn at {floor:.0e}.")
    canvas.footnote(ax, notes)
    return ax
