"""Tables out: written whole or not at all, with names that a spreadsheet keeps as text."""

import csv
import io
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxeq._errors import InputError
from jaxeq._writing import FileChange, write_files

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a CSV cell that starts like this, unless an apostrophe comes first. A name
# that already starts with apostrophes gets one more, so that the reader can always remove one.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
# Unquoted, such a cell would be cut in two by a reader that ends lines or cells at these marks.
_NEEDS_QUOTES = re.compile(r"\r|[;,\t]\s*[=+\-@]")
XLSX_ROWS, XLSX_COLUMNS = 1_048_575, 16_384
_XLSX_CHARACTERS = 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def _escape(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(cell: str) -> str:
    """A name as it was before `write_table` guarded it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def csv_line(cells: Sequence[Any]) -> str:
    """One row, with its names guarded as in a file."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n", quoting=_quoting(cells)).writerow(map(_escape, cells))
    return line.getvalue()


def _quoting(cells: Sequence[Any]) -> Any:
    at_risk = any(isinstance(cell, str) and _NEEDS_QUOTES.search(cell) for cell in cells)
    return csv.QUOTE_NONNUMERIC if at_risk else csv.QUOTE_MINIMAL


def write_table(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write .csv, .tsv, .xlsx or .parquet. Named index levels become the first columns."""
    write_files([FileChange(Path(path), table_bytes(frame, Path(path)))], path)


def table_bytes(frame: "pd.DataFrame", path: Path) -> bytes:
    """The content that `write_table` would give the file `path`."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise InputError(f"{path}: unknown table format. Use .csv, .tsv, .xlsx or .parquet.")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    frame = frame.set_axis([_heading(column) for column in frame], axis="columns")
    if suffix == ".parquet":
        return frame.to_parquet(None, index=False)
    if suffix != ".xlsx":
        return _text_bytes(frame, "," if suffix == ".csv" else "\t")
    try:
        return _xlsx_bytes(frame, path)
    except OSError as error:  # openpyxl builds a sheet in the folder for temporary files.
        raise InputError(f"{path}: cannot be written ({error.strerror}). Make room.") from error


def _heading(column: Any) -> str:
    levels = [str(level) for level in column] if isinstance(column, tuple) else [str(column)]
    while levels and not levels[-1]:
        levels.pop()
    return ":".join(levels)


def _text_bytes(frame: "pd.DataFrame", delimiter: str) -> bytes:
    from pandas.api.types import is_numeric_dtype

    texts = [cell for _, own in frame.items() if not is_numeric_dtype(own) for cell in own]
    quoting = _quoting([*frame.columns, *texts])
    frame = frame.apply(lambda c: c if is_numeric_dtype(c) else c.map(_escape))  # pyright: ignore
    frame = frame.rename(columns=_escape)
    content = frame.to_csv(index=False, sep=delimiter, lineterminator="\n", quoting=quoting)
    # Without the byte-order mark, Excel garbles accents.
    return content.encode("ascii" if content.isascii() else "utf-8-sig")


def _xlsx_bytes(frame: "pd.DataFrame", path: Path) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import WriteOnlyCell

    if len(frame) > XLSX_ROWS or frame.shape[1] > XLSX_COLUMNS:
        raise too_large_for_a_sheet(path, ".parquet or .csv")
    rows = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy()]
    check_xlsx_texts([value for row in rows for value in row if isinstance(value, str)], path)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, _escape(value) if value.startswith("'") else value)
        text.data_type = "s"  # openpyxl would store "=..." as a formula.
        return text

    for row in rows:
        sheet.append([cell(value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def check_xlsx_texts(texts: Sequence[str], path: Path) -> None:
    for text in texts:
        if len(text) > _XLSX_CHARACTERS or _NOT_IN_XML.search(text):
            raise InputError(f"{path}: xlsx cannot hold the name {text!r:.60}. Use .csv.")


def too_large_for_a_sheet(path: Path, instead: str) -> InputError:
    return InputError(
        f"{path}: too many rows or columns for a sheet. The limit is {XLSX_ROWS:,} by "
        f"{XLSX_COLUMNS:,}. Use {instead}."
    )
