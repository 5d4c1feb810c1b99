"""Tables out: written whole or not at all, with names that a spreadsheet keeps as text."""

import math
import os
import re
import uuid
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxeq._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a CSV cell that starts like this, unless an apostrophe comes first. A name
# that already starts with apostrophes gets one more, so that the reader can always remove one.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_XLSX_ROWS, _XLSX_COLUMNS = 1_048_575, 16_384


def _escape(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def unescape(cell: str) -> str:
    """A name as it was before `write_table` guarded it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_table(frame: "pd.DataFrame", path: str | os.PathLike[str]) -> None:
    """Write .csv, .tsv, .xlsx or .parquet. Named index levels become the first columns."""
    path = Path(path).expanduser()
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise InputError(f"{path}: unknown table format. Use .csv, .tsv, .xlsx or .parquet.")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    frame = frame.set_axis(
        [":".join(map(str, c)).rstrip(":") if isinstance(c, tuple) else str(c) for c in frame],
        axis="columns",
    )
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            if suffix == ".parquet":
                frame.to_parquet(draft, index=False)
            elif suffix == ".xlsx":
                _write_xlsx(frame, draft, path)
            else:
                _write_text(frame, draft, "," if suffix == ".csv" else "\t")
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Close it if it is open, "
            "or choose another path."
        ) from error


def _write_text(frame: "pd.DataFrame", draft: Path, delimiter: str) -> None:
    from pandas.api.types import is_numeric_dtype

    frame = frame.apply(lambda c: c if is_numeric_dtype(c) else c.map(_escape))  # pyright: ignore
    content = frame.rename(columns=_escape).to_csv(index=False, sep=delimiter, lineterminator="\n")
    # Without the byte-order mark, Excel garbles accents.
    draft.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _write_xlsx(frame: "pd.DataFrame", draft: Path, path: Path) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if len(frame) > _XLSX_ROWS or frame.shape[1] > _XLSX_COLUMNS:
        raise InputError(f"{path}: too many rows or columns for a sheet. Use .parquet or .csv.")
    rows = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy()]
    for row in rows:
        for value in row:
            if isinstance(value, str) and ILLEGAL_CHARACTERS_RE.search(value):
                raise InputError(f"{path}: xlsx cannot hold the name {value!r}. Use .parquet.")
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

    with draft.open("wb") as file:
        for row in rows:
            sheet.append([cell(value) for value in row])
        book.save(file)
