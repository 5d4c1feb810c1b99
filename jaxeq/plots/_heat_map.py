"""A result over a grid of two instruments."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeq._errors import InputError
from jaxeq._model.model import Model
from jaxeq._sweeps.storage.results import Sweep
from jaxeq.plots import _canvas as canvas
from jaxeq.plots._sweep_data import SweepData, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICKED = 8  # Up to this many values along an axis, each has a tick.


def heat_map(
    results: Sweep,
    result: str | None = None,
    *,
    x: str | None = None,
    economy: Model | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Colour a grid of two inputs by one result. Unsolved scenarios are hatched.

    Args:
        result: One column, such as "welfare:A". By default the one that moves most in the first
            output or, if there is none, the price that moves most.
        x: The input on the horizontal axis. By default the grid's first.
        economy: The economy that was swept, for units. A sweep in memory knows it.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    data = SweepData(results, economy, "plots.heat_map")
    columns = data.columns(result)
    if result is not None and len(columns) > 1:
        raise InputError(
            f"plots.heat_map: {result!r} holds {len(columns)} results, and a map shows one. Name "
            f"one, such as '{columns[0]}'."
        )
    columns = [columns[int(spread(data.numbers(columns)).argmax())]]
    names = _two_inputs(data, x)
    (xs, across), (ys, up) = (np.unique(data.inputs[n], return_inverse=True) for n in names)
    cells = len(np.unique(up * len(xs) + across))
    if cells < len(results) or len(xs) * len(ys) > results._source.planned:
        raise InputError(
            f"plots.heat_map: the scenarios are not a grid of {' and '.join(names)}, with each "
            "pair once. Make them with jaxeq.grid, or use plots.distribution."
        )
    shown = data.axis_label(columns)
    values = data.numbers(columns) * shown.factor
    colours, failed = np.full((len(ys), len(xs)), np.nan), np.zeros((len(ys), len(xs)), bool)
    colours[up, across], failed[up, across] = values[:, 0], ~data.solved

    ax = canvas.axes_for(ax)
    x_edges = _edges(ax.xaxis, xs, data, names[0])
    y_edges = _edges(ax.yaxis, ys, data, names[1])
    mesh = ax.pcolormesh(x_edges, y_edges, np.ma.masked_invalid(colours), **_scale(colours))
    if np.isfinite(colours).any():
        bar: Any = ax.figure.colorbar(mesh, ax=ax)
        canvas.label(bar.ax.yaxis, shown.label, 50)
    if failed.any():
        hatching: dict[str, Any] = {"hatch": "xxx", "edgecolor": canvas.INK, "linewidth": 0}
        only_failed, white = np.ma.array(failed, mask=~failed), ListedColormap(["white"])
        ax.pcolor(x_edges, y_edges, only_failed, cmap=white, **hatching)
        entry = Patch(facecolor="white", **hatching), f"{failed.sum():,} unsolved"
        canvas.legend(ax, [entry], loc="lower right", bbox_to_anchor=(1, 1))
    canvas.footnote(ax, data.notes(values), bool(failed.any()))
    return ax


def _two_inputs(data: SweepData, x: str | None) -> list[str]:
    names = data.varying
    if len(names) != 2:
        raise InputError(
            f"plots.heat_map: it needs two inputs that vary, and this sweep has {len(names)}. Use "
            "jaxeq.grid with two addresses, or plots.line or plots.distribution."
        )
    first = names[0] if x is None else data.input(x)
    if first not in names:
        raise InputError(f"plots.heat_map: {first} does not vary. Choose {' or '.join(names)}.")
    return names if first == names[0] else names[::-1]


def _edges(axis: Any, values: np.ndarray, data: SweepData, name: str) -> np.ndarray:
    """Label one axis, and return its cells' edges."""
    shown = data.axis_label([name])
    canvas.label(axis, shown.label, 50)
    at = values * shown.factor
    # Uneven steps, or a quota of infinity, are drawn as equal cells that carry their values.
    if not np.isfinite(at).all() or not np.allclose(np.diff(at), at[1] - at[0], 1e-6, 0):
        ticks = np.unique(np.linspace(0, len(at) - 1, _TICKED).round().astype(int))
        axis.set_ticks(ticks, [f"{value:,.6g}" for value in at[ticks]])
        return np.arange(len(at) + 1) - 0.5
    if len(at) <= _TICKED:
        axis.set_ticks(at, [f"{value:,.6g}" for value in at])
    half = (at[1] - at[0]) / 2
    return np.append(at - half, at[-1] + half)


def _scale(colours: np.ndarray) -> dict[str, Any]:
    """Gains and losses get opposite hues, with white at zero."""
    finite = colours[np.isfinite(colours)]
    reach = abs(finite).max(initial=0)
    if reach and finite.min() < -1e-9 * reach and finite.max() > 1e-9 * reach:
        return {"cmap": "RdBu", "vmin": -reach, "vmax": reach}
    return {"cmap": "viridis"}
