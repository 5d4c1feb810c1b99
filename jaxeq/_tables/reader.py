"""The one table reader: finds the header, names the columns and types the cells."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from jaxeq._errors import InputError
from jaxeq._tables.cells import canonical, cell_text
from jaxeq._tables.header import Fits, IsColumn, find_header, name_in
from jaxeq._tables.headings import Others, column_name, match_columns
from jaxeq._tables.numerals import parse_numbers
from jaxeq._tables.percents import NumberColumn, PercentCell, read_percents, refuse_percent
from jaxeq._tables.rows import RowReader
from jaxeq._tables.sheets import Sheet, Source, open_sheets
from jaxeq._tables.units import is_percent
from jaxeq._tables.writer import unescape, write_table

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Source", "Table", "canonical", "open_table", "read_table", "where", "write_table"]


def read_table(
    source: Source,
    *,
    text: Sequence[str] = (),
    numbers: Sequence[str] = (),
    optional: Collection[str] = (),
    gaps: Collection[str] = (),
    aliases: Mapping[str, str] | None = None,
    others: Others = "ignore",
    is_column: IsColumn | None = None,
    prefixes: Mapping[str, tuple[str, ...]] | None = None,
    units: Collection[str] = (),
    amounts: Collection[str] = (),
    on_percent: Callable[[PercentCell], None] | None = None,
    names: Collection[str] = (),
) -> "pd.DataFrame":
    """Read a CSV, TSV, xlsx or Parquet file, zipped or not, or a DataFrame.

    `book.xlsx#sheet` picks a sheet, and `files.zip#table.csv` a file.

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
        units: columns of numbers whose headings may add a unit. The caller must apply
            `attrs["units"]`. Any other may add only (%), which the reader applies.
        amounts: columns of quantities or money, in which a percentage is refused.
        on_percent: is shown every other percentage, and may refuse it.
        names: a row that starts with one of these is data, even if it looks like a comment.

    Returns:
        A table whose index is the source's line numbers; `where(table, line)` names one.
        `attrs["notes"]` has the titles and notes that were skipped.
    """
    aliases = aliases or {}
    known = {*text, *numbers, *aliases}
    required = {*text, *numbers}.difference(optional)

    def fits(headings: list[str]) -> bool:
        found = (column_name(heading, known) or "" for heading in headings)
        has_columns = bool(required) or sum(map(bool, headings)) > 1
        return has_columns and required <= {aliases.get(name, name) for name in found}

    table = open_table(
        source, lambda cell: bool(column_name(cell, known) or (is_column and is_column(cell))), fits
    )
    return table.read(
        text=text,
        numbers=numbers,
        optional=optional,
        gaps=gaps,
        aliases=aliases,
        others=others,
        prefixes=prefixes,
        units=units,
        amounts=amounts,
        on_percent=on_percent,
        names=names,
    )


def where(table: "pd.DataFrame", line: Any = None) -> str:
    """The source of a table that `read_table` gave, or one line of it, for an error message."""
    place = table.attrs.get("place", "the table")
    return place if line is None else f"{place}, {table.attrs.get('row', 'line')} {line}"


@dataclass(frozen=True)
class Table:
    """A source whose header has been found, so that a caller can see it before reading."""

    sheet: Sheet
    header_line: int
    headings: list[str]
    beside: Sequence[Sheet] = ()  # The other sheets of its workbook, or files of its archive.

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
        units: Collection[str] = (),
        amounts: Collection[str] = (),
        on_percent: Callable[[PercentCell], None] | None = None,
        names: Collection[str] = (),
        groups_thousands: bool = False,
    ) -> "pd.DataFrame":
        """See `read_table`, and `parse_numbers` for `groups_thousands`."""
        import pandas as pd

        sheet = self.sheet
        positions, heading_units, ignored = match_columns(
            self.headings,
            sheet.place,
            text=text,
            numbers=numbers,
            optional=optional,
            aliases=aliases or {},
            units=units,
            others=others,
        )
        numeric = set(positions).difference(text) if others == "numbers" else set(numbers)
        required = {*text, *numbers}.difference(optional, gaps)
        lines, cells, notes = RowReader(
            sheet,
            self.header_line,
            self.headings,
            kept={position: name for name, position in positions.items()},
            required={positions[name] for name in required},
            numbers={positions[name] for name in numeric if name in positions},
            names=names,
            unnamed_allowed=others == "ignore",
        ).read()
        for name, allowed in (prefixes or {}).items():
            cells[f"{name}_prefix"], cells[name] = _split_prefixes(cells[name], allowed)

        figures = {name: column for name, column in cells.items() if name in numeric}
        columns: dict[str, list[Any]] = parse_numbers(
            figures, sheet.delimiter, lambda row: sheet.at(lines[row]), groups_thousands
        )
        in_percent = {name for name, unit in heading_units.items() if is_percent(unit)}
        for name in figures:
            inspect = refuse_percent if name in amounts else on_percent
            if inspect or name in in_percent:
                column = NumberColumn(name, lines, cells[name], columns[name])
                read_percents(sheet, column, name in in_percent, inspect)
        for name in cells.keys() - numeric:
            cleaned = {c: name_in(c, sheet) for c in set(filter(_is_text, cells[name]))}
            columns[name] = [cleaned[c] if _is_text(c) else cell_text(c) for c in cells[name]]
        for name in (name for name in (*text, *numbers) if name in required):
            self._require_filled(name, lines, columns[name])

        table = pd.DataFrame({name: columns[name] for name in cells}, index=pd.Index(lines))
        table.attrs.update(
            place=sheet.place,
            row=sheet.row_word,
            ignored=_Constant(ignored),
            notes=_Constant(notes),
            units={name: unit for name, unit in heading_units.items() if name not in in_percent},
        )
        return table

    def _require_filled(self, name: str, lines: list[int], values: list[Any]) -> None:
        for line, value in zip(lines, values, strict=True):
            if value == "" or value != value:
                may_be_namibia = value == "" and not self.sheet.has_titles
                hint = " (pandas reads the code NA as a gap.)" if may_be_namibia else ""
                raise InputError(
                    f"{self.sheet.at(line)}: column '{name}' is empty. Fill it in, or remove the "
                    f"{self.sheet.row_word}.{hint}"
                )


class _Constant(list[Any]):
    """pandas copies `attrs` in depth at every step, which for a long list is most of the work."""

    def __deepcopy__(self, memo: Any) -> "_Constant":
        return self


def _is_text(cell: Any) -> bool:
    return isinstance(cell, str)


def _split_prefixes(cells: list[Any], allowed: tuple[str, ...]) -> tuple[list[str], list[Any]]:
    prefixes, rests = [], []
    for cell in cells:
        text = unescape(cell.strip()) if isinstance(cell, str) else ""
        prefix = next((prefix for prefix in allowed if text.startswith(prefix)), "")
        prefixes.append(prefix)
        rests.append(text.removeprefix(prefix) if prefix else cell)
    return prefixes, rests


def open_table(source: Source, is_column: IsColumn, fits: Fits | None = None) -> Table:
    """Find the sheet, delimiter and row that show the most headings that `is_column` knows.

    `fits` says whether a sheet's headings are enough for the table. Only one sheet's may be.
    """
    return find_table(open_sheets(source), is_column, fits)


def find_table(sheets: Sequence[Sheet], is_column: IsColumn, fits: Fits | None = None) -> Table:
    """As `open_table`, for a source that is already open."""
    header = find_header(sheets, is_column, fits)
    beside = [sheet for sheet in sheets if sheet.place != header.sheet.place]
    return Table(header.sheet, header.line, header.headings, beside)
