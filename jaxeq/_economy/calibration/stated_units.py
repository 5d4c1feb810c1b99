"""The unit of each figure in a table of one's own, from wherever the table states it."""

import re
from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from jaxeq._errors import InputError
from jaxeq._tables import notes
from jaxeq._tables.money import money_factor, money_unit, split_price_unit
from jaxeq._tables.reader import where
from jaxeq._tables.units import TONNE, quantity_unit, split_multiple

UNIT_COLUMNS = ["unit", "scale"]
MONEY_COLUMNS = [*UNIT_COLUMNS, "currency"]

_REMEDY = "Put the unit in the heading, in brackets, or in a column 'unit'."
_CENTS = re.compile(r"\bcents?\b|\u00a2", re.IGNORECASE)
_UNSCALED = {"", "unit", "units", "one", "ones"}


def quantity_units(table: pd.DataFrame, column: str) -> list[str]:
    """Each row's unit of a quantity, or "" if the table states none."""
    headings = table.attrs["units"]
    heading = headings.get(column, "")
    if heading == "mt":
        raise InputError(
            f"{where(table)}: 'mt' in the heading of {column} could be metric tons or million "
            "tonnes. Write t, or million t."
        )
    units = []
    for line, cell, scale in _cells(table, UNIT_COLUMNS):
        unit = _agreed([heading, cell], quantity_unit, where(table, line))
        units.append(_scaled(unit, scale, where(table, line)))
    if all(units):
        return units
    # The unit may have been written once for several rows or columns, or only in a title.
    for other in {*units, *headings.values()} - {""}:
        if quantity_unit(other).size != 1:
            raise InputError(
                f"{where(table, table.index[units.index('')])}: {column} has no unit, but other "
                f"figures are in '{other}'. Give each its unit."
            )
    notes.refuse_stated_unit(table, notes.QUANTITY, _REMEDY)
    in_tonnes = any(quantity_unit(unit).base == TONNE for unit in headings.values())
    in_tonnes |= not any(units) and bool(notes.stated_units(table, notes.TONNES))
    return [unit or TONNE for unit in units] if in_tonnes else units


def money_units(table: pd.DataFrame, column: str, currency: str) -> tuple[np.ndarray, list[str]]:
    """Each row's factor to `currency`, and what its figure is per: "lb" in "US cents/lb"."""
    heading = table.attrs["units"].get(column, "")
    heading_money, heading_quantity = split_price_unit(heading)
    factors, quantities, monies = [], [], []
    for line, cell, scale, named in _cells(table, MONEY_COLUMNS):
        place = where(table, line)
        money, quantity = split_price_unit(cell)
        for text in (heading_quantity, quantity):
            if notes.CURRENCY.search(text) or _CENTS.search(text):
                raise InputError(
                    f"{place}: the unit '{text}' is not understood. Give {column} in {currency} "
                    "at the base year's prices, and write any quantity after a slash: USD/t."
                )
        statements = [text for text in (heading_money, money, named) if text]
        sizes = {_factor(text, currency, column, place) for text in statements}
        # A bare currency, beside "millions" or "cents/lb", only names the money.
        bare = {_factor(t, currency, column, place) for t in statements if money_unit(t).size == 1}
        if len(sizes - bare) > 1:
            raise InputError(f"{place}: the units {' and '.join(statements)} differ. Keep one.")
        factor = next(iter(sizes - bare or bare), 1.0)
        multiple = _multiple(scale, place)
        if multiple != 1 and sizes - bare:
            raise InputError(f"{place}: both the unit and the scale have a multiple. Keep one.")
        factors.append(_factor(scale, currency, column, place) if multiple != 1 else factor)
        quantities.append(_agreed([heading_quantity, quantity], quantity_unit, place))
        monies.append(bool(statements) or multiple != 1)
    has_figure = table[column].notna().to_numpy()
    if not np.array(monies)[has_figure].all():
        if any(np.array(factors) != 1):
            line = table.index[has_figure & ~np.array(monies)][0]
            raise InputError(
                f"{where(table, line)}: {column} names no money, but other rows' is not plain "
                f"{currency}. Give each its unit."
            )
        notes.refuse_stated_unit(table, notes.MONEY, _REMEDY)
        for place, named in notes.stated_units(table, notes.CURRENCY):
            _factor(named, currency, column, place)
    return np.array(factors), quantities


def price_quantities(table: pd.DataFrame, quantities: list[str]) -> list[str]:
    """What each price is per, where a title may be all that says "per tonne"."""
    if any(quantities):
        return quantities
    notes.refuse_stated_unit(table, notes.QUANTITY, _REMEDY)
    return [TONNE] * len(table) if notes.stated_units(table, notes.TONNES) else quantities


def _cells(table: pd.DataFrame, columns: list[str]) -> "zip[tuple[str, ...]]":
    cells = (table[name].tolist() if name in table else [""] * len(table) for name in columns)
    return zip(table.index, *cells, strict=True)


def _agreed(statements: list[str], meaning: Callable[[str], Hashable], place: str) -> str:
    given = [text for text in statements if text]
    if len(given) > 1 and len(set(map(meaning, given))) > 1:
        raise InputError(
            f"{place}: the heading says '{given[0]}', but the unit is '{given[1]}'. Keep one."
        )
    return given[0] if given else ""


def _multiple(scale: str, place: str) -> float:
    if not scale:
        return 1.0
    multiple, rest = split_multiple(scale)
    if " ".join(rest) not in _UNSCALED:
        raise InputError(f"{place}: unknown scale '{scale}'. Write thousands, millions or 1000.")
    return multiple


def _scaled(unit: str, scale: str, place: str) -> str:
    if _multiple(scale, place) == 1:
        return unit
    if split_multiple(unit)[0] != 1:
        raise InputError(f"{place}: both the unit and the scale have a multiple. Keep one.")
    return f"{scale} {unit}".strip()


def _factor(money: str, currency: str, column: str, place: str) -> float:
    factor = money_factor(money, currency)
    if factor is None:
        raise InputError(
            f"{place}: {column} is in '{money}', but the currency is {currency}. Give prices and "
            "GDP in one currency, at the base year's prices, and name it with `currency`."
        )
    return factor
