"""The instruments that move a result most."""

from typing import TYPE_CHECKING

import numpy as np

from jaxeq._analysis.sensitivities import Sensitivities
from jaxeq._errors import InputError
from jaxeq.plots import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sensitivities(found: Sensitivities, *, top: int = 15, ax: "Axes | None" = None) -> "Axes":
    """Draw the `top` largest elasticities that `jaxeq.sensitivities` found, as ranked bars."""
    place = "plots.sensitivities"
    canvas.require(found, Sensitivities, place, "jaxeq.sensitivities")
    canvas.require_count(top, place)
    if not found.converged:
        raise InputError(f"{place}: there is nothing to draw. {found.message}")
    table = found.table.head(top)
    values = np.asarray(table["elasticity"])
    cut = len(table) < len(found.table)
    notes = [f"The {len(table)} largest of {len(found.table):,} instruments." if cut else ""]
    if np.isfinite(values).all():
        unit = "% of income" if found._is_gain else "%"
        title = f"Change in {found.result} ({unit}) for 1% more of the instrument"
        notes.append("For a rate, 1% more is the rise that moves the taxed price by 1%.")
    else:
        values = np.asarray(table["derivative"])
        title = f"Change in {found.result} per unit of the instrument"
        notes.append("The result is zero, so it has no elasticities.")
    if not found.switches.empty:
        notes.append("The equilibrium sits on a switch, so these hold on one side only.")

    ax = canvas.axes_for(ax, len(table))
    colours = [canvas.GAIN if value >= 0 else canvas.LOSS for value in values]
    bars = ax.barh(np.arange(len(table)), values, 0.72, color=colours)
    rounded = np.where(abs(values) > 1e-12 * abs(values).max(initial=0), values, 0.0)
    ax.bar_label(bars, [f"{value:.3g}" for value in rounded], padding=3, fontsize="x-small")
    ax.axvline(0, color=canvas.INK, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.16)
    ax.locator_params(axis="x", nbins=6)
    canvas.name_rows(ax, list(map(str, table.index)))
    canvas.label(ax.xaxis, title, 60)
    canvas.footnote(ax, notes)
    return ax
