"""What an input or a result is called on an axis, and its unit."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxeq._economy.economy import Economy
from jaxeq._economy.equations.outcomes import REVENUES

_RATES = ("import_tariff", "export_tax", "over_quota_tariff", "price_wedge")
_QUANTITIES = (
    *("net_imports", "output", "consumption", "endowment", "subsistence", "deficit"),
    *("import_quota", "export_quota", "tariff_quota", "min_consumption", "max_consumption"),
)
_TITLES = {"price": "World price", "welfare": "Welfare gain", "welfare_share": "Welfare gain"}
_FIXED_UNITS = {
    **dict.fromkeys(_RATES, "%"),
    "welfare_share": "% of base income",
    "terms_of_trade": "1 in the base",
    "harvest": "1 is a normal harvest",
    "transmission": "1 is full",
}


class Measure(NamedTuple):
    title: str
    unit: str
    factor: float  # From the model's numbers to the axis's: rates are drawn as percentages.
    names: list[str]  # What tells each column from the others.

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


def key_of(column: str) -> str:
    """Columns with one key are of one kind, and may share an axis."""
    return " wrt ".join(side.split(":")[0] for side in column.split(" wrt "))


def measure(columns: Sequence[str], economy: Economy | None, built_in: bool = True) -> Measure:
    """`built_in` is false for a function's arguments, whose names mean what their author likes."""
    key = key_of(columns[0])
    if " wrt " in key:
        title = columns[0] if len(columns) == 1 else key
        unit = "per unit of the instrument" + ("; a rate of 1 is 100%" if built_in else "")
        return Measure(f"Derivative: {title}", unit, 1.0, list(columns))
    parts = [column.split(":")[1:] for column in columns]
    alike = [i for i in range(min(map(len, parts))) if len({own[i] for own in parts}) == 1]
    shared = [parts[0][i].replace(",", ", ") for i in alike if parts[0][i] != "*"]
    if parts[0][:1] == ["*"] and 0 in alike:
        shared.insert(0, "all countries")
    names = [", ".join(x for i, x in enumerate(own) if i not in alike) or "total" for own in parts]
    if not built_in:
        title = "Price" if key == "price" else key
        return Measure(title + (f": {', '.join(shared)}" if shared else ""), "", 1.0, names)

    units = [_unit(key, own[-1] if own else "", economy) for own in parts]
    unit = units[0]
    if len(set(units)) > 1:
        names = [f"{name} ({own})" for name, own in zip(names, units, strict=True)]
        unit = "each in its own unit"
    title = _TITLES.get(key, key.replace("_", " ").capitalize() if unit else key)
    title += f": {', '.join(shared)}" if shared else ""
    return Measure(title, unit, 100.0 if unit.startswith("%") else 1.0, names)


def _unit(key: str, good: str, economy: Economy | None) -> str:
    if key in _FIXED_UNITS:
        return _FIXED_UNITS[key]
    quantity = dict(zip(economy.goods, economy.units, strict=True)).get(good) if economy else ""
    if key in _QUANTITIES:
        return quantity or "units of the good"
    money = "the model's money"
    if economy is not None:
        money = economy.currency or (f"units of {economy.numeraire}" if economy.numeraire else "")
    if key == "price" and not money:
        return "prices sum to 1"
    money = money or "baskets of one of each good"
    if key in ("domestic_price", "income", *REVENUES):
        # A rate of exchange other than 1 gives a country a money of its own.
        if economy is None or (economy._values()["exchange_rate"] != 1).any():
            money = "the country's money"
    elif key not in ("price", "welfare"):
        return ""
    return f"{money} per {quantity or 'unit'}" if key.endswith("price") else money
