"""Paths of three prices, on the triangle where they sum to 1."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike

from jaxeq._arrays import as_floats
from jaxeq._errors import InputError
from jaxeq._solve.solution import Solution
from jaxeq.plots import _canvas as canvas
from jaxeq.plots._histories import history_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
_PLACE = "plots.simplex"
_DOTTED = 60  # On a longer path, dots would hide the line.


def simplex(
    paths: Solution | ArrayLike | Mapping[str, Solution | ArrayLike],
    *,
    goods: Sequence[str] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the prices that a search tried in a three-good economy, scaled to sum to 1.

    Args:
        paths: A solution with `history=True`, an array of prices [steps, 3], or a dictionary of
            these by the names to show.
        goods: The corners' names. By default those of the solutions.
    """
    given = canvas.by_label(paths, _PLACE)
    read = [_read(path, name) for name, path in given.items()]
    solutions = [path for path in given.values() if isinstance(path, Solution)]
    if goods is None:
        if len({solution.goods for solution in solutions}) > 1:
            raise InputError(f"{_PLACE}: the solutions name different goods. Give `goods`.")
        goods = solutions[0].goods if solutions else ("good 0", "good 1", "good 2")
    if isinstance(goods, str) or len(goods) != 3:
        raise InputError(f"{_PLACE}: goods is {goods!r}. Give a list of three names.")

    ax, entries, marks, outside = canvas.axes_for(ax), [], {}, 0
    _draw_triangle(ax, goods)
    for number, (prices, caption) in enumerate(read):
        points, look = _project(prices), canvas.style(number)
        outside += int(np.isnan(points[:, 0]).sum())
        marker = canvas.MARKERS[number % len(canvas.MARKERS)] if len(points) <= _DOTTED else ""
        (drawn,) = ax.plot(*points.T, marker=marker, ms=3.5, lw=1.3, **look)
        (marks["Start"],) = ax.plot(*points[0], "o", mfc="white", mec=canvas.INK, zorder=4)
        entries += [(drawn, caption)] * bool(caption)
    for solution in solutions:
        if solution.converged:
            point = _project(np.asarray(solution.prices)[None])[0]
            (marks["Equilibrium"],) = ax.plot(*point, "k*", ms=11, zorder=5)
    entries += [(mark, name) for name, mark in marks.items()]
    canvas.legend(ax, entries, loc="upper left", bbox_to_anchor=(0.72, 1))
    canvas.label(ax.xaxis, "Prices sum to 1; grid lines are 0.2 apart")
    if outside:
        lacking = canvas.counted(outside, "point")
        canvas.footnote(ax, [f"Not drawn: {lacking} with negative or undefined prices."])
    return ax


def _read(path: Any, name: str) -> tuple[np.ndarray, str]:
    if isinstance(path, Solution):
        _, prices, name = history_of(path, name, _PLACE)
    else:
        prices = np.asarray(as_floats(path, _PLACE))
    if prices.ndim != 2 or prices.shape[1] != 3 or not len(prices):
        raise InputError(
            f"{_PLACE}: a path has shape {prices.shape}, and a triangle shows three goods. Give "
            "[steps, 3], or use plots.convergence."
        )
    return prices, name


def _project(prices: np.ndarray) -> np.ndarray:
    valid = (np.isfinite(prices) & (prices >= 0)).all(1) & (prices > 0).any(1)
    prices = np.where(np.reshape(valid, (-1, 1)), prices, np.nan)
    return (prices / prices.sum(1, keepdims=True)) @ _CORNERS


def _draw_triangle(ax: "Axes", goods: Sequence[str]) -> None:
    for turn in range(3):
        corner, *others = np.roll(_CORNERS, turn, 0)
        for price in np.arange(5) / 5:
            ends = price * corner + (1 - price) * np.array(others)
            ax.plot(*ends.T, color="#E0E0E0" if price else canvas.INK, lw=0.8, zorder=1.5 - price)
    for good, (x, y) in zip(goods, _CORNERS, strict=True):
        side = {"y": y + 0.02, "va": "bottom"} if y else {"y": -0.02, "va": "top"}
        ax.text(x, s=f"{good} = 1", ha="center", **side, **canvas.AS_TYPED)
    ax.set(xlim=(-0.12, 1.12), ylim=(-0.08, 0.95), xticks=[], yticks=[], aspect="equal")
    ax.spines[:].set_visible(False)
