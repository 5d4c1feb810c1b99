"""How one country's purchases shift between its partners."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeq._analysis.compare import Comparison
from jaxeq._errors import InputError
from jaxeq._model.axes import Axis
from jaxeq._model.groups import groups_of
from jaxeq.plots import _canvas as canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLACE = "plots.diversion"


def diversion(
    comparison: Comparison,
    country: str,
    good: str | None = None,
    *,
    exports: bool = False,
    top: int = 10,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the change in a country's imports from each partner, with its percentage.

    Args:
        comparison: Of two scenarios of a trade network.
        good: A good, a group or a comma list. By default all goods together.
        exports: Draw its exports to each partner instead.
        top: How many partners to name. The rest share one bar.
    """
    canvas.require(comparison, Comparison, _PLACE, "jaxeq.compare")
    canvas.require_count(top, _PLACE)
    if not comparison.converged:
        raise InputError(f"{_PLACE}: there is nothing to draw. {comparison.message}")
    if comparison.partners.empty:
        raise InputError(f"{_PLACE}: pooled markets have no partners. Compare a TradeNetwork.")
    countries = Axis("country", tuple(comparison.countries.index), holds_countries=True)
    country = countries.find(country, _PLACE).name
    flows: Any = comparison.trade[["base_imports", "imports"]].reset_index()
    goods = "all goods"
    if good is not None:
        known = tuple(comparison.markets.index)
        axis = Axis("good", known, groups=groups_of(known, comparison._groups))
        listed = [good] if axis.look_up(good) else good.split(",")
        picks = [axis.find(name, _PLACE) for name in listed]
        flows = flows[flows["good"].isin([label for pick in picks for label in pick.labels])]
        goods = ", ".join(pick.name for pick in picks)
    own, other = ("partner", "country") if exports else ("country", "partner")
    flows = flows[(flows[own] == country) & (flows[other] != country)]
    totals = flows.groupby(other)[["base_imports", "imports"]].sum()

    named = (totals["imports"] - totals["base_imports"]).abs().nlargest(top).index
    rows = totals.loc[named]
    rows = rows.loc[(rows["imports"] - rows["base_imports"]).sort_values(ascending=False).index]
    rest = totals.drop(named)
    labels, (before, after) = list(rows.index), rows.to_numpy().T
    if len(rest):
        labels.append(canvas.counted(len(rest), "other"))
        before = np.append(before, rest["base_imports"].sum())
        after = np.append(after, rest["imports"].sum())

    ax = canvas.axes_for(ax, len(labels) + 1)
    changes = after - before
    colours = [canvas.GAIN if change >= 0 else canvas.LOSS for change in changes]
    bars = ax.barh(np.arange(len(labels)), changes, 0.72, color=colours)
    percentages = [
        f"{new / old - 1:+.1%}" if old else "new" for old, new in zip(before, after, strict=True)
    ]
    ax.bar_label(bars, percentages, padding=3, fontsize="x-small")
    ax.axvline(0, color=canvas.INK, linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(x=0.16)
    ax.locator_params(axis="x", nbins=6)
    canvas.name_rows(ax, labels)
    flow = "exports" if exports else "imports"
    canvas.label(ax.xaxis, f"Change in {country}'s {flow} of {goods} ({comparison.money})", 60)
    total = (
        f"In all, {flow} change by {after.sum() / before.sum() - 1:+.1%}." if before.any() else ""
    )
    canvas.footnote(ax, ["Values are at border prices.", total])
    return ax
