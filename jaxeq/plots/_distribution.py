"""How a result is spread over the scenarios of a sweep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxeq._model.model import Model
from jaxeq._sweeps.storage.results import Sweep
from jaxeq.plots import _canvas as canvas
from jaxeq.plots._sweep_data import SweepData

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def distribution(
    results: Sweep,
    result: str | Sequence[str] | None = None,
    *,
    top: int = 20,
    economy: Model | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a histogram of one result, or a row of quantiles for each of several.

    If the sweep has a table of up to `top` named scenarios, one result gets a row for each name.

    Args:
        result: Such as "price:wheat" or "welfare_share", or a list of one kind. By default the
            first output or, if there is none, the price that moves most.
        top: The most rows to draw. Those whose quantiles reach furthest from zero are kept.
        economy: The economy that was swept, for units. A sweep in memory knows it.
    """
    data = SweepData(results, economy, "plots.distribution")
    canvas.require_count(top, data.place)
    columns = data.columns(result)
    shown = data.axis_label(columns)
    values = data.numbers(columns) * shown.factor
    notes, names = data.notes(values), data.names
    groups = [] if names is None else list(dict.fromkeys(names))
    if len(columns) > 1:
        table = np.array([_quantiles(column) for column in values.T])
        kept = np.argsort(-abs(table).max(1), kind="stable")[:top]
        kept = kept[np.argsort(table[kept, 2], kind="stable")]
        if len(kept) < len(columns):
            notes.append(f"The {len(kept)} of {len(columns):,} that reach furthest from zero.")
        ax = _draw_rows(ax, [shown.names[i] for i in kept], table[kept])
    elif 1 < len(groups) <= top:
        table = np.array([_quantiles(values[names == name, 0]) for name in groups])
        failed = [int((~data.solved[names == name]).sum()) for name in groups]
        rows = [f"{g} ({n:,} unsolved)" if n else g for g, n in zip(groups, failed, strict=True)]
        ax = _draw_rows(ax, rows, table)
    else:
        ax = _draw_histogram(ax, values[np.isfinite(values)])
    canvas.label(ax.xaxis, shown.label)
    canvas.footnote(ax, notes, not data.solved.all())
    return ax


def _quantiles(values: np.ndarray) -> np.ndarray:
    finite = values[np.isfinite(values)]
    return np.quantile(finite, _QUANTILES) if len(finite) else np.full(len(_QUANTILES), np.nan)


def _draw_histogram(ax: "Axes | None", values: np.ndarray) -> "Axes":
    from matplotlib.ticker import MaxNLocator

    ax = canvas.axes_for(ax)
    canvas.label(ax.yaxis, "Solved scenarios")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    if not len(values):
        return ax
    # Values that differ only by rounding are one bar, not a spread.
    size, span = abs(values).max(), None
    if np.ptp(values) <= 1e-9 * size:
        span = (values[0] - 0.01 * (size or 1), values[0] + 0.01 * (size or 1))
    bins = int(np.clip(np.sqrt(len(values)), 9, 61)) | 1
    ax.hist(values, bins, range=span, color=canvas.COLOURS[5], edgecolor="white", linewidth=0.5)
    low, _, middle, _, high = _quantiles(values)
    median = ax.axvline(middle, color=canvas.INK)
    tails = [ax.axvline(end, color=canvas.INK, linestyle=":") for end in (low, high)]
    digits = int(np.clip(3 + np.log10(size / (high - low)), 4, 10)) if high > low else 4
    words = [f"{x:,.0f}" if size >= 10**digits else f"{x:.{digits}g}" for x in (middle, low, high)]
    entries = [(median, f"Median: {words[0]}"), (tails[0], f"5% to 95%: {words[1]} to {words[2]}")]
    canvas.legend(ax, entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax


def _draw_rows(ax: "Axes | None", names: list[str], table: np.ndarray) -> "Axes":
    ax, rows = canvas.axes_for(ax, len(names)), np.arange(len(names))
    wide = ax.hlines(rows, table[:, 0], table[:, 4], color=canvas.GAIN, linewidth=1.2)
    narrow = ax.hlines(rows, table[:, 1], table[:, 3], color=canvas.GAIN, linewidth=6)
    (middle,) = ax.plot(table[:, 2], rows, "o", mfc="white", mec=canvas.INK, ms=6)
    if (table < 0).any() and (table > 0).any():
        ax.axvline(0, color=canvas.INK, linewidth=0.8, zorder=1)
    canvas.name_rows(ax, names)
    if (table[:, 4] > table[:, 0]).any():
        entries = [(middle, "Median"), (narrow, "25% to 75%"), (wide, "5% to 95%")]
        canvas.legend(ax, entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return ax
