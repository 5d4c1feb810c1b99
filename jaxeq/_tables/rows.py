"""Which rows of a sheet are data, and which are titles, notes, comments or the header again."""

import logging
import re
from collections.abc import Collection, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxeq._errors import InputError
from jaxeq._tables.cells import UNCALCULATED, canonical, cell_text, excerpt, is_numeral, is_year
from jaxeq._tables.limits import check_cells
from jaxeq._tables.notes import Note
from jaxeq._tables.sheets import Sheet

_NOTE = re.compile(
    r"(data )?(sources?|notes?|fuentes?|notas?|last updated|data from database)\s*:", re.IGNORECASE
)
_COMMENT = re.compile(r"#([\s#]|$)")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
# A figure with an operator or a unit, which the reader will later take or refuse.
_STARTS_AS_FIGURE = re.compile(r"['=*+\-$ ]{0,4}\.?\d")
_MOST_NOTES = 100
_NOTE_CHARACTERS = 1_000
_FEWEST_CELLS_OF_DATA = 3


class Body(NamedTuple):
    lines: list[int]
    cells: dict[str, list[Any]]  # Raw, by column.
    notes: list[Note]


@dataclass(frozen=True)
class RowReader:
    """Columns are given by position."""

    sheet: Sheet
    header_line: int
    headings: list[str]
    kept: dict[int, str]  # In ascending order.
    required: set[int]
    numbers: set[int]
    names: Collection[str]  # A row that starts with one of these is data.
    unnamed_allowed: bool

    def read(self) -> Body:
        body = Body([], {name: [] for name in self.kept.values()}, [])
        if self.sheet.name:
            body.notes.append(Note(self.sheet.place, self.sheet.name))
        header = [canonical(heading) for heading in self.headings if heading]
        shared: dict[str, str] = {}  # A bulk download repeats a few names millions of times.
        commented: list[int] = []
        with closing(self.sheet.rows()) as rows:
            for line, row in rows:
                first = next(filter(None, map(cell_text, row)), "")
                if not first or line == self.header_line:
                    continue
                if line < self.header_line:
                    self._check_title(line, first, row)
                elif not self.sheet.has_titles or not self._is_note(line, first, row, commented):
                    if not self._repeats(header, first, row):
                        self._add(body, line, row, shared)
                    continue
                if len(body.notes) < _MOST_NOTES:
                    text = ", ".join(filter(None, map(cell_text, row)))
                    body.notes.append(Note(self.sheet.at(line), text[:_NOTE_CHARACTERS]))
        if not body.lines:
            raise InputError(f"{self.sheet.place}: no rows under the header. Add the data.")
        for column in body.cells.values():
            column.extend([None] * (len(body.lines) - len(column)))
        if commented:
            logging.getLogger("jaxeq").warning(
                "%s holds figures but starts with '# ', so it is skipped (%d such in all).",
                self.sheet.at(commented[0]),
                len(commented),
            )
        return body

    def _add(self, body: Body, line: int, row: Sequence[Any], shared: dict[str, str]) -> None:
        width, count = len(self.headings), len(body.lines)
        for i in range(width if self.unnamed_allowed else 0, len(row)):
            if (i >= width or not self.headings[i]) and cell_text(row[i]):
                raise InputError(
                    f"{self.sheet.at(line)}: '{excerpt(row[i])}' is under no heading. Name its "
                    "column, or put quotes round a cell that holds a comma or other delimiter."
                )
        # A short row is padded only when a later one is longer, so that it costs only its length.
        for position, name in self.kept.items():
            if position >= len(row):
                break
            cell, column = row[position], body.cells[name]
            if cell is UNCALCULATED:
                raise InputError(
                    f"{self.sheet.at(line)}, column '{name}': the formula has no saved value. "
                    "Open the workbook in a spreadsheet program and save it."
                )
            if len(column) < count:
                column.extend([None] * (count - len(column)))
            column.append(shared.setdefault(cell, cell) if type(cell) is str else cell)
        body.lines.append(line)
        check_cells((count + 1) * len(self.kept), self.sheet.place)

    def _repeats(self, header: list[str], first: str, row: Sequence[Any]) -> bool:
        """Whether a row is the header again, as in files joined end to end."""
        if not self.sheet.has_titles or first[:1].casefold() not in (header[0][:1], *"([_-."):
            return False
        if canonical(first) != header[0]:
            return False
        return [canonical(cell) for cell in map(cell_text, row) if cell] == header

    def _check_title(self, line: int, first: str, row: Sequence[Any]) -> None:
        """Sorting a sheet can move its header down, and the rows above would be lost."""
        filled = _filled(row)
        if _COMMENT.match(first):
            return
        is_data = self._has_figures(filled, len(row)) and self.required <= filled.keys()
        if not _NOTE.match(first):
            fewest = max(len(self.required), _FEWEST_CELLS_OF_DATA)
            fewest = min(fewest, sum(map(bool, self.headings)))
            is_data |= len(filled) >= fewest and any(map(_is_figure, filled.values()))
        if is_data:
            raise InputError(
                f"{self.sheet.at(line)}: this looks like data, but it is above the header "
                f"({self.sheet.row_word} {self.header_line}). Move it below, or remove it."
            )

    def _is_note(self, line: int, first: str, row: Sequence[Any], commented: list[int]) -> bool:
        starts_with_hash = first.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(first)
        if not (starts_with_hash or _NOTE.match(first)) or first in self.names:
            return False
        filled = _filled(row)
        start = min(filled)
        if row[start] is UNCALCULATED:
            return False
        if starts_with_hash and filled == _filled(self.headings):
            return True
        # A remark in a column of its own leaves the rest of the row to be data.
        is_remark = start not in self.kept and first != "#" and not first.endswith(":")
        is_complete = self._is_full_width(len(row)) and self.required <= filled.keys()
        is_data = self._has_figures(filled, len(row)) or (
            is_remark and is_complete and not self.kept.keys().isdisjoint(filled)
        )
        if not is_data:
            return True
        if not starts_with_hash:
            return False
        if _COMMENT.match(first):
            if is_remark and is_complete:
                raise InputError(
                    f"{self.sheet.at(line)}: '{excerpt(first)}' could be a remark on this "
                    f"{self.sheet.row_word}, or comment it out. Remove the #, or the whole of it."
                )
            commented.append(line)
            return True
        if first[1].isalpha() and start in self.kept:
            logging.getLogger("jaxeq").warning(
                "%s is read as data for '%s'. To skip it, put a space after the #.",
                self.sheet.at(line),
                excerpt(first),
            )
        return False

    def _has_figures(self, filled: dict[int, str], length: int) -> bool:
        """Commas split a note such as "Source: FAO, 2022" too, so a year alone proves nothing."""
        start = min(filled)
        figures = [cell for i, cell in filled.items() if i in self.numbers and i != start]
        if any(map(_is_figure, figures)):
            return True
        has_names = any(not is_numeral(c) for i, c in filled.items() if i != start)
        return (
            has_names
            and self._is_full_width(length)
            and bool(figures)
            and all(map(_STARTS_AS_FIGURE.match, figures))
        )

    def _is_full_width(self, length: int) -> bool:
        """A worksheet's rows end at their last cell, so only those of a text file can be short."""
        return self.sheet.delimiter is None or length == len(self.headings)


def _filled(row: Sequence[Any]) -> dict[int, str]:
    return {i: text for i, cell in enumerate(row) if (text := cell_text(cell))}


def _is_figure(text: str) -> bool:
    return is_numeral(text) and not is_year(text)
