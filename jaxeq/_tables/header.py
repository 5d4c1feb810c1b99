"""Finding a table's header among sheets, delimiters and titles."""

import functools
import itertools
import logging
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, NamedTuple, TypeAlias

from jaxeq._errors import InputError
from jaxeq._tables.cells import cell_text, is_numeral
from jaxeq._tables.limits import TooManyColumns
from jaxeq._tables.sheets import Sheet
from jaxeq._tables.writer import unescape

IsColumn: TypeAlias = Callable[[str], bool]
Fits: TypeAlias = Callable[[list[str]], bool]

HEADER_ROWS = 100
_RIVALS_SHOWN = 10


class Header(NamedTuple):
    sheet: Sheet
    line: int
    headings: list[str]
    known: int  # How many of the headings are known.
    width: int  # How many are filled, or 0 for a row that cannot be a header.


def name_in(cell: Any, sheet: Sheet) -> str:
    """A cell as a name, without the guard that keeps it text in a spreadsheet."""
    return unescape(cell_text(cell)) if sheet.has_titles else cell_text(cell)


def find_header(sheets: Sequence[Sheet], is_column: IsColumn, fits: Fits | None) -> Header:
    """The one visible table whose headings `fits` accepts, or else that with the most known."""
    headers = _headers(sheets, is_column)
    visible = [header for header in headers if not header.sheet.is_hidden]
    fitting = [header for header in headers if header.known and fits and fits(header.headings)]
    rivals = [header for header in fitting if not header.sheet.is_hidden]
    if not rivals and (fitting or not visible):
        raise InputError(
            f"{(fitting or headers)[0].sheet.place}: only this sheet could be the table, and it "
            "is hidden. Unhide it, or name it as here."
        )
    if not rivals:
        most = max(header.known for header in visible)
        rivals = [header for header in visible if header.known == most]
    if len(rivals) > 1:
        places = ", ".join(header.sheet.place for header in rivals[:_RIVALS_SHOWN])
        raise InputError(f"Several sheets could be the table. Name one: {places}.")
    if rivals[0].sheet.has_hidden_rows():
        logging.getLogger("jaxeq").warning(
            "%s has hidden or filtered rows, which are read like the rest. Delete any that should "
            "not count.",
            rivals[0].sheet.place,
        )
    return rivals[0]


def has_header(sheets: Sequence[Sheet], is_column: IsColumn, fits: Fits) -> bool:
    """Whether any visible sheet has the table."""
    headers = _headers(sheets, is_column)
    return any(not header.sheet.is_hidden and fits(header.headings) for header in headers)


def _headers(sheets: Sequence[Sheet], is_column: IsColumn) -> list[Header]:
    """The likeliest header of each worksheet or text file that has any row."""
    is_column = functools.cache(is_column)
    by_place: dict[str, list[Header]] = {}
    failures = []
    for sheet in sheets:
        try:
            if header := _best_row(sheet, is_column):
                by_place.setdefault(sheet.place, []).append(header)
        except TooManyColumns:
            raise
        except InputError as error:
            failures.append(error)  # Quotes may look unclosed only under the wrong delimiter.
    headers = [_best_delimiter(candidates) for candidates in by_place.values()]
    if failures and not any(header.known or header.width > 1 for header in headers):
        raise failures[0]
    if not headers:
        raise InputError(f"{sheets[0].place}: the table is empty. Add a header and data.")
    return headers


def _best_delimiter(candidates: list[Header]) -> Header:
    best = max(candidates, key=_rank)
    if best.width == 1 and len(best.headings) == 1:
        # In a single column a comma is part of a number, not a delimiter.
        return next((header for header in candidates if header.sheet.delimiter == "|"), best)
    return best


def _best_row(sheet: Sheet, is_column: IsColumn) -> Header | None:
    candidates = []
    with closing(sheet.rows()) as rows:
        for line, row in itertools.islice(rows, HEADER_ROWS if sheet.has_titles else 1):
            cells = [name_in(cell, sheet) for cell in row]
            if names := [cell for cell in cells if cell]:
                known = sum(map(is_column, names))
                # Without a known heading, only a row of words can be the header.
                width = len(names) if known or not any(map(is_numeral, names)) else 0
                candidates.append(Header(sheet, line, cells, known, width))
    return max(candidates, key=_rank, default=None)


def _rank(header: Header) -> tuple[int, int]:
    return header.known, header.width
