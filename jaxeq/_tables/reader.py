"""The one table reader: finds the header, names the columns and types the cells."""

import difflib
import itertools
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from jaxeq._errors import InputError, suggest
from jaxeq._tables.numerals import parse_numbers
from jaxeq._tables.sheets import MAX_CELLS, UNCALCULATED, Sheet, Source, open_sheets
from jaxeq._tables.writer import unescape, write_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Source", "Table", "canonical", "open_table", "read_table", "where", "write_table"]

Others = Literal["ignore", "error", "text", "numbers"]

_HEADER_ROWS = 100
_NOTE = re.compile(r"(data )?(sources?|notes?|last updated|data from database)\s*:", re.I)
_COMMENT = re.compile(r"#([\s#]|$)")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {0xA0: " "}


def read_table(
    source: Source,
    *,
    text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    optional: Collection[str] = (),
    gaps: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
    others: Others = "ignore",
    is_column: Callable[[str], bool] | None = None,
    prefixes: Mapping[str, tuple[str, ...]] | None = None,
) -> "pd.DataFrame":
    """Read a CSV, TSV, xlsx (`book.xlsx#sheet` picks a sheet) or Parquet file, or a DataFrame.

    Args:
        text, numbers: the columns wanted, by their `canonical` names.
        optional: those that may be absent. An absent column is absent from the result too.
        gaps: those that must be there but may have empty cells, as optional ones may. An empty
            cell is "" in text and NaN among numbers. Anywhere else it is an error.
        aliases: other headings that are accepted, each with the column that it stands for.
        others: what to do with the remaining columns. "text" and "numbers" keep them, under
            their headings as written and with gaps allowed. "ignore" lists them in
            `attrs["ignored"]`, but still refuses a near miss of an absent optional column.
        is_column: recognises further headings, which helps to tell the header from titles.
        prefixes: by column of numbers, what its cells may start with. The one found, or "",
            is put in the column NAME_prefix.

    Returns:
        A table whose index is the source's line numbers; `where(table, line)` names one.
    """
    known = {*text, *numbers, *(aliases or {})}
    table = open_table(
        source, lambda cell: canonical(cell) in known or bool(is_column and is_column(cell))
    )
    return table.read(
        text=text,
        numbers=numbers,
        optional=optional,
        gaps=gaps,
        aliases=aliases,
        others=others,
        prefixes=prefixes,
    )


def where(table: "pd.DataFrame", line: Any = None) -> str:
    """The source of a table that `read_table` gave, or one line of it, for an error message."""
    place = table.attrs.get("place", "the table")
    return place if line is None else f"{place}, {table.attrs.get('row', 'line')} {line}"


def canonical(heading: str) -> str:
    """A heading in lower case, with underscores for spaces and punctuation."""
    return re.sub(r"[\s_\-()\[\].]+", "_", heading.casefold()).strip("_")


def _text(cell: Any) -> str:
    if not isinstance(cell, str):
        # A spreadsheet holds the year or code 2020 as the float 2020.0.
        whole = isinstance(cell, float) and cell.is_integer()
        return "" if cell is None else str(int(cell) if whole else cell)
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return cell.strip()


def _name(cell: Any, sheet: Sheet) -> str:
    return unescape(_text(cell)) if sheet.has_titles else _text(cell)


@dataclass(frozen=True)
class Table:
    """A source whose header has been found, so that a caller can see it before reading."""

    sheet: Sheet
    header_line: int
    headings: list[str]

    def read(
        self,
        *,
        text: Sequence[str] = (),
        numbers: Sequence[str] = (),
        optional: Collection[str] = (),
        gaps: Collection[str] = (),
        aliases: Mapping[str, str] | None = None,
        others: Others = "ignore",
        prefixes: Mapping[str, tuple[str, ...]] | None = None,
    ) -> "pd.DataFrame":
        """See `read_table`."""
        import pandas as pd

        wanted = [*text, *numbers]
        positions, ignored = self._match(wanted, optional, aliases or {}, others)
        lines, cells = self._cells(positions, unnamed_allowed=others == "ignore")
        textual = [n for n in cells if n in text or (n not in numbers and others == "text")]
        for name, allowed in (prefixes or {}).items():
            cells[f"{name}_prefix"], cells[name] = _split_prefixes(cells[name], allowed)
            textual.append(f"{name}_prefix")
        columns: dict[str, Any] = parse_numbers(
            {name: cells[name] for name in cells if name not in textual},
            self.sheet.delimiter,
            lambda row: self._at(lines[row]),
        )
        for name in textual:
            cleaned = {c: _name(c, self.sheet) for c in cells[name] if isinstance(c, str)}
            columns[name] = [cleaned[c] if isinstance(c, str) else _text(c) for c in cells[name]]
        table = pd.DataFrame({name: columns[name] for name in cells}, index=pd.Index(lines))
        table.attrs.update(place=self.sheet.place, row=self._row, ignored=ignored)
        for name in wanted:
            if name in optional or name in gaps:
                continue
            empty = table.loc[table[name] == "" if name in text else table[name].isna()].index
            if len(empty):
                hint = "" if self.sheet.has_titles else " (pandas reads the code NA as a gap.)"
                raise InputError(
                    f"{self._at(empty[0])}: column '{name}' is empty. Fill it in, or remove the "
                    f"{self._row}.{hint if name in text else ''}"
                )
        return table

    @property
    def _row(self) -> str:
        return "line" if self.sheet.delimiter else "row"

    def _at(self, line: Any) -> str:
        return f"{self.sheet.place}, {self._row} {line}"

    def _match(
        self,
        wanted: list[str],
        optional: Collection[str],
        aliases: Mapping[str, str],
        others: Others,
    ) -> tuple[dict[str, int], list[str]]:
        """The position of each column to keep, and the headings of the rest."""
        place = self.sheet.place
        positions: dict[str, int] = {}
        rest = []
        names = [canonical(heading) for heading in self.headings]
        for position, (heading, name) in enumerate(zip(self.headings, names, strict=True)):
            name = aliases.get(name, name)
            if name not in wanted:
                if not heading:
                    continue
                if others in ("ignore", "error"):
                    rest.append(heading)
                    continue
                name = heading
            if name in positions:
                raise InputError(
                    f"{place}: columns '{self.headings[positions[name]]}' and '{heading}' both "
                    f"give '{name}'. Remove or rename one."
                )
            positions[name] = position
        spare = {canonical(heading): heading for heading in rest}
        for name in wanted:
            if name in positions:
                continue
            near = difflib.get_close_matches(name, spare, n=1, cutoff=0.85)
            if near:
                raise InputError(
                    f"{place}: unknown column '{spare[near[0]]}'. Did you mean '{name}'? "
                    "Correct the heading, or remove the column."
                )
            if name not in optional:
                found = ", ".join(f"'{heading[:40]}'" for heading in self.headings[:20] if heading)
                needed = ", ".join(n for n in wanted if n not in optional)
                raise InputError(
                    f"{place}: no column '{name}'. It needs {needed}, and its header has {found}."
                )
        if rest and others == "error":
            raise InputError(f"{place}: unknown column '{rest[0]}'. {suggest(rest[0], wanted)}")
        return positions, rest

    def _cells(
        self, positions: dict[str, int], unnamed_allowed: bool
    ) -> tuple[list[int], dict[str, list[Any]]]:
        """The line numbers of the data rows, and the raw cells of the columns kept."""
        width = len(self.headings)
        unnamed = [] if unnamed_allowed else [i for i in range(width) if not self.headings[i]]
        lines: list[int] = []
        cells: dict[str, list[Any]] = {name: [] for name in positions}
        shared: dict[str, str] = {}  # A bulk download repeats a few names millions of times.
        with closing(self.sheet.rows()) as rows:
            for line, row in rows:
                if line < self.header_line:
                    self._check_title(line, row)
                if line <= self.header_line or self._is_not_data(row):
                    continue
                row = [*row, *[None] * (width - len(row))]
                for i in (*unnamed, *range(width, len(row))):
                    if _text(row[i]):
                        raise InputError(
                            f"{self._at(line)}: '{row[i]}' is under no heading. Name its column, "
                            "or put quotes round a cell that holds a comma or other delimiter."
                        )
                lines.append(line)
                for name, position in positions.items():
                    cell = row[position]
                    if cell is UNCALCULATED:
                        raise InputError(
                            f"{self._at(line)}, column '{name}': the formula has no saved value. "
                            "Open the workbook in a spreadsheet program and save it."
                        )
                    cells[name].append(shared.setdefault(cell, cell) if type(cell) is str else cell)
                if len(lines) * len(cells) > MAX_CELLS:
                    raise InputError(f"{self.sheet.place}: over {MAX_CELLS:,} cells. Split it.")
        if not lines:
            raise InputError(f"{self.sheet.place}: no rows under the header. Add the data.")
        return lines, cells

    def _check_title(self, line: int, row: Sequence[Any]) -> None:
        """Sorting a sheet can move its header down, and the rows above would be lost."""
        filled = [cell for cell in map(_text, row) if cell]
        if len(filled) >= sum(map(bool, self.headings)) and any(map(_is_numeral, filled)):
            raise InputError(
                f"{self._at(line)}: this looks like data, but it is above the header "
                f"({self._row} {self.header_line}). Move it below, or remove it."
            )

    def _is_not_data(self, row: Sequence[Any]) -> bool:
        """Whether a row is blank, a note, or the header again (as in files joined end to end)."""
        filled = filter(None, map(_text, row))
        first = next(filled, None)
        if first is None:
            return True
        if not self.sheet.has_titles:
            return False
        if _NOTE.match(first):
            return True
        if _COMMENT.match(first):
            # Commas may split a comment, but only data holds a number or fills every column.
            rest = list(filled)
            return not rest or (len(row) != len(self.headings) and not any(map(_is_numeral, rest)))
        return first in self.headings and [first, *filled] == [h for h in self.headings if h]


def _split_prefixes(cells: list[Any], allowed: tuple[str, ...]) -> tuple[list[str], list[Any]]:
    prefixes, rests = [], []
    for cell in cells:
        text = unescape(cell.strip()) if isinstance(cell, str) else ""
        prefix = next((prefix for prefix in allowed if text.startswith(prefix)), "")
        prefixes.append(prefix)
        rests.append(text.removeprefix(prefix) if prefix else cell)
    return prefixes, rests


def _is_numeral(cell: str) -> bool:
    return re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)? ?%?|inf", cell, re.I) is not None


def open_table(source: Source, is_column: Callable[[str], bool]) -> Table:
    """Find the sheet, delimiter and row that show the most headings that `is_column` knows."""
    sheets = open_sheets(source)
    candidates, failures = [], []
    for sheet in sheets:
        try:
            candidates.extend(_best_header(sheet, is_column))
        except InputError as error:
            failures.append(error)  # Quotes may look unclosed only under the wrong delimiter.
    if failures and not any(known or width > 1 for (known, width), _ in candidates):
        raise failures[0]
    if not candidates:
        raise InputError(f"{sheets[0].place}: the table is empty. Add a header and data.")
    (known, width), table = max(candidates, key=lambda candidate: candidate[0])
    if table.sheet.delimiter is None:
        rivals = [t.sheet.place for (k, _), t in candidates if k == known]
        if len(rivals) > 1:
            raise InputError(f"Several sheets could be the table. Name one: {', '.join(rivals)}.")
    elif width == 1 and len(table.headings) == 1:
        # In a single column a comma is part of a number, not a delimiter.
        table = next((t for _, t in candidates if t.sheet.delimiter == "|"), table)
    return table


def _best_header(
    sheet: Sheet, is_column: Callable[[str], bool]
) -> list[tuple[tuple[int, int], Table]]:
    """The sheet's likeliest header, if it has any row, with its known and filled cell counts."""
    with closing(sheet.rows()) as rows:
        top = itertools.islice(rows, _HEADER_ROWS if sheet.has_titles else 1)
        filled = [(n, cells) for n, row in top if any(cells := [_name(c, sheet) for c in row])]
    candidates = []
    for line, cells in filled:
        names = [cell for cell in cells if cell]
        known = sum(map(is_column, names))
        # Without a known heading, only a row of words can be the header.
        width = len(names) if known or not any(map(_is_numeral, names)) else 0
        candidates.append(((known, width), Table(sheet, line, cells)))
    return [max(candidates, key=lambda candidate: candidate[0])] if candidates else []
