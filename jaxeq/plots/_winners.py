"""Who gains and who loses from a scenario, by country and income class."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeq._analysis.compare import Comparison
from jaxeq._errors import InputError
from jaxeq.plots import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BARS = {True: "#8CC3E3", False: "#F0B48A"}  # Pale, so that the classes' marks show on them.


def winners_and_losers(
    comparison: Comparison, *, top: int = 10, ax: "Axes | None" = None
) -> "Axes":
    """Draw each country's gain as a bar, and its classes' gains as marks, in shares of income.

    Args:
        top: How many countries to name at each end. Those between them share one row.
    """
    place = "plots.winners_and_losers"
    canvas.require(comparison, Comparison, place, "jaxeq.compare")
    canvas.require_count(top, place)
    if not comparison.converged:
        raise InputError(f"{place}: there is nothing to draw. {comparison.message}")
    countries: Any = 100 * comparison.countries["equivalent_share"]
    by_class: Any = comparison.classes.get("equivalent_share", countries[:0])
    classes = 100 * by_class
    ranked = countries.where(np.isfinite(countries)).sort_values(ascending=False, kind="stable")
    defined = ranked.dropna()
    between = defined.iloc[top:-top] if len(defined) > 2 * top + 1 else defined.iloc[:0]
    named = ranked.drop(between.index)
    rows = {name: i + (i >= top and len(between) > 0) for i, name in enumerate(named.index)}
    names = [f"{name} (undefined)" if np.isnan(x) else name for name, x in named.items()]

    ax = canvas.axes_for(ax, len(names) + 1)
    colours = [_BARS[bool(gain >= 0)] for gain in named]
    ax.barh(list(rows.values()), named.to_numpy(), 0.72, color=colours)
    notes = ["Gains are equivalent variation."]
    if len(between):
        names.insert(top, f"{len(between)} others")
        ax.plot(between.to_numpy(), np.full(len(between), top), "|", color="#777777", ms=8)
        notes.append(f"Each of the {len(between)} other countries is a tick.")
    if len(classes) > len(countries):
        notes.append("Bars are countries, and marks their income classes.")
        _mark_classes(ax, classes, rows)
    if undefined := int((~np.isfinite(classes)).sum()):
        lacking = canvas.counted(undefined, "class", "classes")
        notes.append(f"The share is undefined or infinite for {lacking}.")
    ax.axvline(0, color=canvas.INK, linewidth=0.8)
    ax.use_sticky_edges = False
    canvas.name_rows(ax, names)
    canvas.label(ax.xaxis, "Welfare gain (% of base income)")
    canvas.footnote(ax, notes)
    return ax


def _mark_classes(ax: "Axes", classes: Any, rows: dict[str, int]) -> None:
    from matplotlib import colormaps

    marks: dict[str, list[tuple[float, int]]] = {}
    for (country, name), gain in classes.items():
        if country in rows:
            marks.setdefault(name, []).append((gain, rows[country]))
    if len(marks) > len(canvas.MARKERS):
        marks = {"Income classes": [mark for own in marks.values() for mark in own]}
    shades, entries = colormaps["cividis"](np.linspace(0, 1, len(marks))), []
    for shade, marker, (name, own) in zip(shades, canvas.MARKERS, marks.items(), strict=False):
        (drawn,) = ax.plot(*np.transpose(own), marker, color=shade, mec=canvas.INK, mew=0.5, ms=5)
        entries.append((drawn, name))
    canvas.legend(ax, entries, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5)
