"""A scenario beside its base, for a reader who wants the few figures that matter."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxeq._cli.printing import figure, print_table

if TYPE_CHECKING:
    from jaxeq._analysis.compare import Comparison

_ROWS = 5  # Of each list in the summary.
_VISIBLE = 5e-6  # A smaller change would print as 0.000%.


def print_comparison(comparison: "Comparison", full: bool = False) -> None:
    """The largest moves or, if `full`, every table."""
    if not comparison.converged:
        print(f"No comparison: {comparison.message}")
    elif full:
        _print_everything(comparison)
    else:
        _print_summary(comparison)
    if not comparison.switches.empty:
        print_table("On a switch: derivatives here are one-sided", comparison.switches)


def _print_everything(found: "Comparison") -> None:
    print(f"World prices and `welfare` are in {found.money}; other money is at domestic prices.")
    print("Changes, shares and rates are fractions (0.25 is 25%).")
    print_table("World markets", found.markets)
    print_table("Countries", found.countries)
    print_table("Classes", found.classes)
    print_table("Trade", found.trade)
    print_table("Binding quotas", found.quotas)


def _print_summary(found: "Comparison") -> None:
    markets = _largest(found.markets, "price_change", 2 * _ROWS)
    if any(found.units.values()):
        markets = markets.assign(unit=[f"{found.money}/{found.units[g]}" for g in markets.index])
    _show(
        "Largest moves in world prices" + ("" if "unit" in markets else f", in {found.money}"),
        markets,
        base_price=("base", figure),
        price=("scenario", figure),
        unit=("unit", str),
        price_change=("change", _percent),
        trade_change=("trade volume", _percent),
    )
    # Where the border passes world prices on, the domestic price says nothing new.
    world = found.markets["price_change"].reindex(found.trade.index, level="good")
    apart = found.trade[abs(found.trade["domestic_price_change"] - world) > _VISIBLE]
    if not apart.empty:
        _show(
            "Domestic prices that part from the world's",
            _largest(apart, "domestic_price_change", _ROWS),
            domestic_price_change=("change", _percent),
            base_net_imports=("base net imports", _amount),
            net_imports=("net imports", _amount),
            regime=("regime", str),
        )
    gain = {
        "equivalent_share": ("gain, share of income", _percent),
        "welfare": (f"gain, {found.money}", _amount),
    }
    terms = ("terms of trade", _percent)
    _show("Most affected countries", _ends(found.countries), **gain, terms_of_trade_change=terms)
    if len(found.classes) > len(found.countries):
        _show("Most affected classes", _ends(found.classes), **gain)
    names = ("tariff_revenue", "export_tax_revenue", "quota_rent", "wedge_revenue")
    earned = found.countries.assign(moved=0.0)
    for name in names:
        earned["moved"] += abs(earned[name] - earned[f"base_{name}"]) / earned["base_income"]
    earned = _largest(earned, "moved", _ROWS)
    if not earned.empty:
        used = [name for name in names if earned[[name, f"base_{name}"]].to_numpy().any()]
        listed = [column for name in used for column in (f"base_{name}", name)]
        columns = {name: (name.replace("_", " "), _amount) for name in listed}
        _show("Revenue and rent, at domestic prices", earned, **columns)
    if not found.quotas.empty:
        _show(
            f"Binding quotas ({len(found.quotas)})",
            _largest(found.quotas, "tariff_equivalent", _ROWS),
            instrument=("instrument", str),
            level=("level", _amount),
            equivalent=("acts like", str),
            tariff_equivalent=("of", lambda rate: _percent(rate).lstrip("+")),
        )
    total = _amount(found.countries["welfare"].to_numpy().sum())
    print(
        f"\nWorld gain: {total} {found.money}. Gains are equivalent variation; a loss is negative."
    )


def _largest(table: Any, column: str, count: int) -> Any:
    moved = table[abs(table[column]) > _VISIBLE]
    return moved.sort_values(column, key=abs, ascending=False, kind="stable").head(count)


def _ends(table: Any) -> Any:
    """Those who lose most, and then those who gain most."""
    ranked = _largest(table, "equivalent_share", len(table)).sort_values("equivalent_share")
    count = len(ranked)
    return ranked.iloc[[row for row in range(count) if not _ROWS <= row < count - _ROWS]]


def _show(title: str, table: Any, **columns: tuple[str, Callable[[Any], str]]) -> None:
    shown = table[[]].copy()
    for name, (heading, write) in columns.items():
        if name in table:
            cells = [write(value) for value in table[name]]
            width = 0 if write is str else max(map(len, [heading, *cells]))
            shown[heading] = [cell.rjust(width) for cell in cells]
    print_table(title, shown)


def _percent(share: float) -> str:
    if math.isnan(share):
        return ""
    digits = 1 if abs(share) >= 0.1 else 2 if abs(share) >= 1e-3 else 3
    return f"{round(100 * share, digits) + 0.0:+.{digits}f}%"


def _amount(value: float) -> str:
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:.4g} {word}"
    return figure(value)
