"""A result against one instrument, with the switches of regime marked."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeq._errors import InputError
from jaxeq._model.model import Model
from jaxeq._sweeps.storage.results import Sweep
from jaxeq.plots import _canvas as canvas
from jaxeq.plots._regimes import Crossing, crossings
from jaxeq.plots._sweep_data import SweepData, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED_SWITCHES = 9  # More than this are counted in a strip along the axis.
_INSIDE = 4  # A longer legend would cover the lines, so it goes beside them.
_DOTTED = 30  # Up to this many scenarios, each is shown as a dot.
_TAG = 0.028  # Of the axes' width: the room for a switch's number.
_STRIP = 0.12  # Of the axes' height.


def line(
    results: Sweep,
    result: str | Sequence[str] | None = None,
    *,
    x: str | None = None,
    switches: bool = True,
    economy: Model | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a price or an output against the input that a sweep varies.

    Args:
        result: Such as "price:wheat" or "welfare", or a list of one kind. By default the first
            output or, if there is none, the price that moves most. Of many lines, the six that
            move most are named.
        x: The input on the horizontal axis, if several rise or fall together.
        switches: Mark where a country starts or stops trading a good, or a quota binds.
        economy: The economy that was swept, for units and switches. A sweep in memory knows it.
    """
    data = SweepData(results, economy, "plots.line")
    columns, x = data.columns(result), _abscissa(data, x)
    across, up = data.axis_label([x]), data.axis_label(columns)
    at, values = data.inputs[x] * across.factor, data.numbers(columns) * up.factor
    rows = np.argsort(at, kind="stable")
    rows = rows[np.isfinite(at[rows])]
    notes, crossed = data.notes(values), []
    if off := len(at) - len(rows):
        notes.append(f"Off the axis: {canvas.counted(off, 'scenario')} with no finite input.")
    if others := len(data.varying) - 1:
        notes.append(f"Moving with this input: {canvas.counted(others, 'other')}.")
    if switches and data.has_regimes and data.model is not None:
        crossed = crossings(data, data.model, rows[data.solved[rows]])
        notes.append("Grey marks where regimes switch." if crossed else "No regime switches seen.")
    elif switches and data.has_regimes:
        notes.append("Regime switches are not marked: the sweep's economy was not given.")

    ax = canvas.axes_for(ax)
    entries = _draw_lines(ax, at[rows], values[rows], up.names)
    entries += _mark_switches(ax, at, crossed)
    if len(failed := rows[~data.solved[rows]]):
        along = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        (marks,) = ax.plot(at[failed], np.zeros(len(failed)), "kx", zorder=5, **along)
        entries.append((marks, f"{len(failed):,} unsolved"))
    ax.grid(color="#E5E5E5")
    canvas.label(ax.xaxis, across.label)
    canvas.label(ax.yaxis, up.label, 50)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    canvas.legend(ax, entries, **(beside if len(entries) > _INSIDE else {}))
    canvas.footnote(ax, notes, not data.solved.all())
    return ax


def _abscissa(data: SweepData, x: str | None) -> str:
    """Joining the scenarios only means something if they lie along one path."""
    if not data.varying:
        raise InputError("plots.line: no input varies in this sweep. Sweep two or more values.")
    x = data.varying[0] if x is None else data.input(x)
    order = np.argsort(data.inputs[x], kind="stable")
    along = data.inputs[x][order]
    for name in data.varying:
        values = data.inputs[name][order]
        rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
        if (rises.any() and falls.any()) or ((rises | falls) & (along[1:] == along[:-1])).any():
            raise InputError(
                f"plots.line: {name} varies apart from {x}, so the scenarios lie on no one line. "
                "Use plots.heat_map for a grid of two inputs, or plots.distribution."
            )
        if name != x and np.isnan(values).any():
            raise InputError(f"plots.line: only some scenarios set {name}. Use plots.distribution.")
    return x


def _draw_lines(
    ax: "Axes", at: np.ndarray, values: np.ndarray, names: list[str]
) -> list[tuple[Any, str]]:
    count, entries = len(canvas.COLOURS), []
    ranked = np.argsort(-spread(values), kind="stable")
    rest = (
        ax.plot(at, values[:, ranked[count:]], color=canvas.GREY, lw=0.6)
        if ranked[count:].size
        else []
    )
    for number, column in enumerate(sorted(ranked[:count])):
        # A solved scenario between two unsolved ones would otherwise leave no mark.
        drawn = np.pad(np.isfinite(values[:, column]), 1)
        dots = drawn[1:-1] & ((len(at) <= _DOTTED) | ~(drawn[:-2] | drawn[2:]))
        marker = (
            {"marker": canvas.MARKERS[number], "ms": 4, "markevery": dots} if dots.any() else {}
        )
        (curve,) = ax.plot(at, values[:, column], lw=2, **marker, **canvas.style(number))
        entries.append((curve, names[column]))
    if rest:
        entries.append((rest[0], canvas.counted(len(rest), "other")))
    return entries if len(names) > 1 else []


def _mark_switches(ax: "Axes", at: np.ndarray, crossed: list[Crossing]) -> list[tuple[Any, str]]:
    """A switch is known only to lie between two scenarios, so that whole stretch is marked."""
    counts = np.array([len(crossing.switches) for crossing in crossed])
    if counts.sum() <= _NAMED_SWITCHES:
        return _name_switches(ax, at, crossed)
    left, right = at[[c.before for c in crossed]], at[[c.after for c in crossed]]
    low, high = ax.get_ylim()
    bars = ax.bar(
        left,
        _STRIP * counts / counts.max(),
        right - left,
        align="edge",
        color="#999999",
        edgecolor="white" if len(at) <= 120 else "#999999",
        linewidth=0.5,
        transform=ax.get_xaxis_transform(),
    )
    ax.set_ylim(low - (high - low) * _STRIP / (1 - _STRIP), high)
    return [(bars, f"{counts.sum():,} regime switches\n(tallest bar: {counts.max():,})")]


def _name_switches(ax: "Axes", at: np.ndarray, crossed: list[Crossing]) -> list[tuple[Any, str]]:
    entries, place = [], -np.inf
    room = _TAG * np.ptp(ax.get_xlim())
    for number, (before, after, words) in enumerate(crossed, 1):
        band = ax.axvspan(at[before], at[after], fc="#00000018", ec="#00000040", lw=0.5)
        if len(crossed) > 1:
            # Numbers that touched would read as one.
            place = max((at[before] + at[after]) / 2, place + room)
            along = ax.get_xaxis_transform()
            ax.text(place, 1.01, str(number), transform=along, ha="center", size="small")
            words = [f"{number}  {switch}" for switch in words]
        entries.append((band, "\n".join(words)))
    return entries
