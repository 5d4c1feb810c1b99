"""Numbers that have a percent sign, which only the table's reader can judge."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxeq._errors import InputError
from jaxeq._tables.cells import Percentage, cell_text
from jaxeq._tables.sheets import Sheet


class PercentCell(NamedTuple):
    """A number that has a percent sign: its own, its format's or its heading's."""

    column: str
    line: int
    place: str
    text: str
    is_formatted: bool  # A spreadsheet keeps no plus sign that was typed.


class NumberColumn(NamedTuple):
    name: str
    lines: list[int]
    cells: list[Any]
    values: list[float]


def read_percents(
    sheet: Sheet,
    column: NumberColumn,
    in_heading: bool,
    inspect: Callable[[PercentCell], None] | None,
) -> None:
    """Divide by 100 the figures that have their percent sign only in the heading."""
    for row, cell in enumerate(column.cells):
        is_formatted = isinstance(cell, Percentage)
        if is_formatted:
            shown = cell.shown
        elif isinstance(cell, str) and "%" in cell:
            shown = cell.strip()
        elif in_heading and math.isfinite(column.values[row]):
            shown = f"{cell_text(cell)}%"
            column.values[row] /= 100
        else:
            continue
        if inspect:
            line = column.lines[row]
            inspect(PercentCell(column.name, line, sheet.at(line), shown, is_formatted))


def refuse_percent(cell: PercentCell) -> None:
    raise InputError(
        f"{cell.place}, column '{cell.column}': '{cell.text}' is a percentage, which has no "
        "meaning here. Give the figure itself."
    )
