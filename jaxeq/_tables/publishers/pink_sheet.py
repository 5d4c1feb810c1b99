"""The Pink Sheet, the World Bank's commodity prices: a column for each series, with its unit."""

import datetime
import itertools
import re
from collections.abc import Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxeq._errors import InputError
from jaxeq._tables.cells import cell_text, excerpt, is_numeral
from jaxeq._tables.header import HEADER_ROWS
from jaxeq._tables.money import money_factor, split_price_unit, unbracketed
from jaxeq._tables.numerals import parse_numbers
from jaxeq._tables.publishers.layout import check_year
from jaxeq._tables.sheets import Sheet
from jaxeq._tables.units import tonnes

if TYPE_CHECKING:
    import pandas as pd

_UNIT = re.compile(r"\((\$|\u00a2|cents)/[\w ]{1,20}\)")
_DATE = re.compile(r"(\d{4})(?:M(\d\d)|\.0+)?", re.IGNORECASE)
# The nominal sheet's title says that both kinds are available.
_REAL = re.compile(r"\(real\)|(?<!and )\b(real|constant) \d{4}", re.IGNORECASE)
_MONTHS = 12


class PriceSheet(NamedTuple):
    sheet: Sheet
    units_line: int
    series: dict[int, tuple[str, str]]  # By position: the name and the unit.
    is_real: bool


def find_price_sheet(sheets: Sequence[Sheet]) -> PriceSheet | None:
    """The sheet of prices, if there is one: in current dollars, unless only the other is given."""
    visible = (sheet for sheet in sheets if sheet.has_titles and not sheet.is_hidden)
    found = list(filter(None, map(_as_price_sheet, visible)))
    found = [prices for prices in found if not prices.is_real] or found
    if len(found) > 1:
        places = ", ".join(prices.sheet.place for prices in found)
        raise InputError(f"Several sheets could be the prices. Name one: {places}.")
    return found[0] if found else None


def _as_price_sheet(sheet: Sheet) -> PriceSheet | None:
    above: list[list[str]] = []
    try:
        with closing(sheet.rows()) as rows:
            for line, row in itertools.islice(rows, HEADER_ROWS):
                cells = [cell_text(cell) for cell in row]
                filled = [cell for cell in cells if cell]
                is_bracketed = all(cell.startswith("(") for cell in filled)
                if above and any(map(_UNIT.fullmatch, filled)) and is_bracketed and not cells[0]:
                    pairs = enumerate(zip(above[-1], cells, strict=False))
                    series = {i: (name.strip("* "), unit) for i, (name, unit) in pairs if unit}
                    titles = " ".join([sheet.name, *itertools.chain(*above[:-1])])
                    if series and all(name for name, _ in series.values()):
                        return PriceSheet(sheet, line, series, bool(_REAL.search(titles)))
                if filled:
                    above.append(cells)
    except InputError:
        return None  # The wrong delimiter, or a fault that the table reader will name.
    return None


def read_prices(prices: PriceSheet, year: int | None) -> "pd.DataFrame":
    """One row for each series and year, with masses priced in USD/t. Months are averaged."""
    import pandas as pd

    sheet = prices.sheet
    lines, dates, rows = _dated_rows(prices)
    cells = {
        name: [row[i] if i < len(row) else None for row in rows]
        for i, (name, _) in prices.series.items()
    }
    if len(cells) < len(prices.series):
        raise InputError(f"{sheet.place}: two series have one name. Remove or rename one.")
    columns = parse_numbers(cells, sheet.delimiter, lambda row: sheet.at(lines[row]))
    values = np.array(list(columns.values())).T
    rows_of_year: dict[int, list[int]] = {}
    for row, (number, _) in enumerate(dates):
        rows_of_year.setdefault(number, []).append(row)
    if any(month for _, month in dates):
        rows_of_year = {y: own for y, own in rows_of_year.items() if len(own) == _MONTHS}
    if not rows_of_year:
        raise InputError(f"{sheet.place}: no year has all twelve months. Use the annual prices.")
    check_year(year, rows_of_year, sheet.place)
    units = [_in_tonnes(unit, prices.is_real) for _, unit in prices.series.values()]
    figures = [
        (lines[own[0]], "World", name, "Price", number, unit, mean * factor)
        for number, own in rows_of_year.items()
        if year in (None, number)
        for name, (unit, factor), mean in zip(columns, units, values[own].mean(0), strict=True)
        if not np.isnan(mean)
    ]
    names = ["line", "country", "item", "element", "year", "unit", "value"]
    found = pd.DataFrame(figures, columns=names).set_index("line").rename_axis(None)
    found.attrs = {"place": sheet.place, "row": sheet.row_word}
    return found


def _dated_rows(
    prices: PriceSheet,
) -> tuple[list[int], list[tuple[int, int | None]], list[Sequence[Any]]]:
    """Each row of prices, with its line, and its year and month."""
    sheet, line_of, kept = prices.sheet, {}, []
    with closing(sheet.rows()) as rows:
        for line, row in rows:
            if line <= prices.units_line or not row:
                continue
            if date := _date(row[0]):
                if line_of.setdefault(date, line) != line:
                    raise InputError(f"{sheet.at(line)}: repeats {sheet.at(line_of[date])}.")
                kept.append(row)
            elif sum(is_numeral(cell_text(cell)) for cell in row) > len(prices.series) / 2:
                raise InputError(
                    f"{sheet.at(line)}: '{excerpt(cell_text(row[0]))}' is not a year such as "
                    "2020, or a month such as 2020M01. Correct it."
                )
    if not kept:
        raise InputError(f"{sheet.place}: no rows of prices. Download the Pink Sheet again.")
    return list(line_of.values()), list(line_of), kept


def _date(cell: Any) -> tuple[int, int | None] | None:
    if isinstance(cell, datetime.date):
        return cell.year, cell.month
    match = _DATE.fullmatch(cell_text(cell))
    return (int(match[1]), int(match[2]) if match[2] else None) if match else None


def _in_tonnes(unit: str, is_real: bool) -> tuple[str, float]:
    """A series' unit, and the factor that brings its prices to it."""
    money, quantity = split_price_unit(unit)
    dollars = money_factor(money, "USD")
    if not money or dollars is None:
        return unbracketed(unit), 1.0
    currency, mass = "constant USD" if is_real else "USD", tonnes(quantity)
    return (f"{currency}/t", dollars / mass) if mass else (f"{currency}/{quantity}", dollars)
