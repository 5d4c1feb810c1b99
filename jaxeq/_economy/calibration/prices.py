"""World prices, which also decide the model's goods: a table of them, the Pink Sheet, or both."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxeq._economy.calibration.series import MEAN_OF, MILLING_RATE, is_paddy, pairing_of
from jaxeq._economy.calibration.sources import (
    ReadContext,
    TableKind,
    good_key,
    places,
    refuse_repeats,
    require,
)
from jaxeq._economy.calibration.stated_units import MONEY_COLUMNS, money_units, price_quantities
from jaxeq._errors import InputError, suggest
from jaxeq._tables.header import has_header
from jaxeq._tables.money import money_factor, split_price_unit
from jaxeq._tables.publishers import pink_sheet
from jaxeq._tables.reader import Source, Table, canonical, find_table, where
from jaxeq._tables.sheets import open_sheets

_TEXT = ["good", "item", "flows", "series", *MONEY_COLUMNS]
_NUMBERS = ["price", "conversion"]
_KIND = TableKind(
    _TEXT + _NUMBERS,
    lambda columns: "good" in columns and not columns.isdisjoint(["price", "series"]),
)
_BLANKS = {"item": "", "flows": "", "series": "", "unit": "", "price": np.nan, "conversion": np.nan}
_RICE = re.compile(r"\b(rice|riz|arroz|paddy)\b(?!.*\b(bran|oil)\b)", re.IGNORECASE)
_MILLED = re.compile(r"\b(milled|usin[e\u00e9]|blanchi|elaborado)", re.IGNORECASE)
_MILLING_RATES = 0.55, 0.8  # A conversion between these is taken for a milling rate.


def read_prices(
    sources: Sequence[Source], records: pd.DataFrame, context: ReadContext
) -> pd.DataFrame:
    """One row for each item of the balances that belongs to a good.

    The columns are good, column (its position), price, unit (that priced), item, flows,
    conversion (NaN for none) and place.
    """
    tables, quoted = [], None
    for source in sources:
        sheets = open_sheets(source)
        found = pink_sheet.find_price_sheet(sheets)
        if found is None or has_header(sheets, _KIND.is_column, _KIND.fits):
            tables.append(find_table(sheets, _KIND.is_column, _KIND.fits))
        if found is not None:
            if quoted is not None:
                raise InputError(f"{found.sheet.place}: a second Pink Sheet. Give only one.")
            quoted = _PinkSheet(found, context)
    if tables:
        parts = [_read_table(table, quoted is not None, context) for table in tables]
        rows = pd.concat(parts, ignore_index=True).to_dict("records")
    elif quoted is not None:
        rows = _paired_items(records, quoted)
    else:
        raise InputError("No prices were given. Give a table of good and price, or the Pink Sheet.")

    keys = [good_key(row["item"]) for row in rows]
    refuse_repeats((row["item"] for row in rows), keys, (row["place"] for row in rows))
    by_good: dict[str, list[dict[Any, Any]]] = {}
    for row in rows:
        by_good.setdefault(good_key(row["good"]), []).append(row)
    published = set(map(good_key, records.loc[records["is_published"], "item"].unique()))
    for column, items in enumerate(by_good.values()):
        good = items[0]["good"]
        price, unit, is_quoted = _price_of(items, quoted, context)
        for row in items:
            row.update(good=good, column=column, price=price, unit=unit)
            paddy = is_quoted and is_paddy(row["item"], good_key(row["item"]) in published)
            if paddy and np.isnan(row["conversion"]):
                row["conversion"] = MILLING_RATE
            _report_conversion(row, context)
    return pd.DataFrame([row for items in by_good.values() for row in items])


class _PinkSheet:
    """The base year's prices."""

    def __init__(self, found: pink_sheet.PriceSheet, context: ReadContext) -> None:
        self.place, self._context = found.sheet.place, context
        if found.is_real:
            raise InputError(
                f"{self.place}: these prices are in constant dollars, but GDP is in current ones. "
                "Use the sheet of nominal prices."
            )
        self.year = context.base_year
        if self.year is None:
            raise InputError(f"{self.place}: the table has many years. Choose one with `year`.")
        context.years_seen.add(self.year)
        figures = pink_sheet.read_prices(found, self.year).to_dict("records")
        self._figures = {good_key(figure["item"]): figure for figure in figures}

    def usual_series(self, *names: str) -> str | None:
        """The series that is paired with the first of `names` to have one."""
        pairings = filter(None, map(pairing_of, names))
        options = (series for pairing in pairings for series in pairing.series)
        return next((series for series in options if not self._missing(series)), None)

    def price(self, series: str, place: str) -> tuple[float, str]:
        """The price of a series, or the mean of several, and the unit that it is for."""
        for name in self._missing(series):
            known = [figure["item"] for figure in self._figures.values()]
            raise InputError(
                f"{place}: {self.place} has no price of '{name}' in {self.year}. "
                f"{suggest(name, known)}"
            )
        figures = [self._figures[good_key(name)] for name in series.split(MEAN_OF)]
        units = {figure["unit"] for figure in figures}
        money, quantity = split_price_unit(min(units))
        factor = money_factor(money, self._context.currency)
        if factor is None or not money or len(units) > 1:
            raise InputError(
                f"{place}: '{series}' is in {' and '.join(sorted(units))}, not in "
                f"{self._context.currency} for one unit. Give the price itself."
            )
        return factor * float(np.mean([figure["value"] for figure in figures])), quantity

    def _missing(self, series: str) -> list[str]:
        return [name for name in series.split(MEAN_OF) if good_key(name) not in self._figures]


def _read_table(table: Table, has_pink_sheet: bool, context: ReadContext) -> pd.DataFrame:
    optional = [*_TEXT[1:], "conversion"]
    if has_pink_sheet or "series" in map(canonical, table.headings):
        optional.append("price")
    prices = context.read_plain(table, _TEXT, _NUMBERS, optional, ["price"], amounts=["price"])
    prices = prices.assign(**{name: _BLANKS[name] for name in _BLANKS if name not in prices})
    require(prices, "price", prices["price"] > 0, "must be above 0")
    require(prices, "conversion", prices["conversion"] > 0, "must be above 0")
    factors, quantities = money_units(prices, "price", context.currency)
    for line, quantity in zip(prices.index, quantities, strict=True):
        if quantity == "Mt":
            raise InputError(
                f"{where(prices, line)}: a price per 'Mt' is for a million tonnes. Write t, or "
                "million t if that is meant."
            )
    return prices.assign(
        item=[item or good for item, good in zip(prices["item"], prices["good"], strict=True)],
        price=prices["price"] * factors,
        unit=price_quantities(prices, quantities),
        place=places(prices),
    )


def _paired_items(records: pd.DataFrame, quoted: _PinkSheet) -> list[dict[Any, Any]]:
    """A row, as a table of prices would have it, for each item that the Pink Sheet prices."""
    items = {good_key(item): item for item in records["item"].unique()}.values()
    rows: dict[str, dict[Any, Any]] = {}
    for item in items:
        pairing = pairing_of(item)
        if pairing is None or not quoted.usual_series(item):
            continue
        if pairing.good in rows:
            raise InputError(
                f"{where(records)}: '{rows[pairing.good]['item']}' and '{item}' are both "
                f"{pairing.good}. Add a table of prices with good, item and series, to say which "
                "to count."
            )
        rows[pairing.good] = _BLANKS | {"good": pairing.good, "item": item, "place": quoted.place}
    if not rows:
        raise InputError(
            f"{quoted.place}: no series is known to price '{next(iter(items))}' in {quoted.year}, "
            "or any other item of the balances. Add a table of prices with good, item and series."
        )
    return list(rows.values())


def _price_of(
    items: list[dict[Any, Any]], quoted: _PinkSheet | None, context: ReadContext
) -> tuple[float, str, bool]:
    """A good's one price, the unit that it is for, and whether it is the Pink Sheet's."""
    good, place = items[0]["good"], items[0]["place"]
    typed = [row for row in items if not np.isnan(row["price"])]
    named = [row for row in items if row["series"]]
    for row in typed:
        if (row["price"], row["unit"]) != (typed[0]["price"], typed[0]["unit"]):
            raise InputError(
                f"{row['place']}: the price of {good} is given twice (also {typed[0]['place']}). "
                "Keep one, and give the other item a conversion."
            )
    # Beside a price, a series only says where the price came from.
    if typed:
        return typed[0]["price"], typed[0]["unit"], False
    if quoted is None:
        raise InputError(f"{place}: {good} has no price. Fill it in, or give the Pink Sheet too.")
    if len({good_key(row["series"]) for row in named}) > 1:
        raise InputError(f"{place}: {good} has two series. For their mean, join them with &.")
    usual = quoted.usual_series(*(row["item"] for row in items), good)
    series = named[0]["series"] if named else usual or good
    price, unit = quoted.price(series, place)
    context.log.add("price series", good=good, variable=series, after=price)
    return price, unit, True


def _report_conversion(row: dict[Any, Any], context: ReadContext) -> None:
    good, item, conversion = row["good"], row["item"], row["conversion"]
    is_rice = bool(_RICE.search(f"{good}, {item}".replace("_", " ")))
    is_milled = is_rice and bool(_MILLED.search(item.replace("_", " ")))
    if np.isnan(conversion):
        if is_rice and not is_milled:
            context.log.add("rice not converted", good=good)
        return
    if is_milled and _MILLING_RATES[0] <= conversion <= _MILLING_RATES[1]:
        raise InputError(
            f"{row['place']}: '{item}' is milled already, so a conversion of {conversion:g} would "
            "mill it twice. Remove the conversion."
        )
    context.log.add("conversion", good=good, variable="factor", after=conversion)
