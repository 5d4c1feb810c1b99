"""Rows of raw cells from CSV, TSV, xlsx, Parquet or a DataFrame, within the size limit."""

import csv
import itertools
import os
import warnings
import zipfile
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from jaxeq._errors import InputError, find
from jaxeq._tables.decoding import detect_encoding

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
Rows: TypeAlias = Generator[tuple[int, Sequence[Any]], None, None]

MAX_BYTES = 1_000_000_000
MAX_CELLS = 100_000_000
UNCALCULATED = "#formula without a saved value"


@dataclass(frozen=True)
class Sheet:
    """One way to see a source as numbered rows: a worksheet, or text split at one delimiter."""

    place: str
    rows: Callable[[], Rows]
    delimiter: str | None = None
    has_titles: bool = True  # False where the format itself says which row is the header.


def open_sheets(source: Source) -> list[Sheet]:
    """Every way to see `source`. The content decides the format, since extensions often lie."""
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return [Sheet("the DataFrame", partial(_frame_rows, source), has_titles=False)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a path or a DataFrame, not {type(source).__name__}.")
    path, worksheet = Path(source).expanduser(), None
    try:
        if not path.exists() and ".xlsx#" in str(path).lower():
            name, _, worksheet = str(path).rpartition("#")
            path = Path(name)
        if not path.is_file():
            cause = "this is not a file" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}. Give the path of a CSV, xlsx or Parquet table.")
        _check_size(path, path.stat().st_size)
        with path.open("rb") as file:
            start = file.read(4)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from error
    if start == b"PAR1":
        return [Sheet(str(path), partial(_frame_rows, _read_parquet(path)), has_titles=False)]
    if start == b"PK\x03\x04":
        return _worksheets(path, worksheet)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: an old or password-protected workbook. Save it as plain xlsx.")
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path}: the file is compressed. Unpack it first.")
    encoding = detect_encoding(path)
    return [Sheet(str(path), partial(_text_rows, path, encoding, d), d) for d in ",;\t|"]


def _check_size(path: Path, size: int, cells: int = 0) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        raise InputError(
            f"{path}: too large. The limit is {MAX_BYTES / 1e9:g} GB, unpacked, and "
            f"{MAX_CELLS:,} cells. Keep only the years, goods or scenarios that you need."
        )


def _text_rows(path: Path, encoding: str, delimiter: str) -> Rows:
    # An unclosed quote swallows the rest of a file without complaint, this last line included.
    end = "\x04"
    line, row = 1, []
    with path.open(encoding=encoding, newline="") as file:
        lines = itertools.chain(file, [end])
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if row and row[-1].endswith(end):
                    break
                yield line, row
                line = reader.line_num + 1
        except UnicodeError as error:
            raise InputError(f"{path}: damaged {encoding} text. Save it again.") from error
        except csv.Error:
            row = []
    if row != [end]:
        raise InputError(f'{path}, line {line}: a quote (") is never closed. Close or remove it.')


def _frame_rows(frame: "pd.DataFrame") -> Rows:
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    yield 0, list(frame.columns)
    cells = frame.astype(object).where(frame.notna(), None)
    yield from enumerate(cells.itertuples(index=False, name=None), 1)


def _read_parquet(path: Path) -> "pd.DataFrame":
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            about = file.metadata
            size = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
            _check_size(path, size, about.num_rows * about.num_columns)
            return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path}: damaged Parquet file ({error}). Save it again.") from error


def _worksheets(path: Path, wanted: str | None) -> list[Sheet]:
    try:
        with zipfile.ZipFile(path) as archive:
            _check_size(path, sum(member.file_size for member in archive.infolist()))
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{path}: not an xlsx workbook. Unpack it, or save it as xlsx.")
        sheets = _read_workbook(path, formulas=True)
        formulas = [
            (name, i, j)
            for name, rows in sheets.items()
            for i, row in enumerate(rows)
            for j, cell in enumerate(row)
            if cell is UNCALCULATED
        ]
        if formulas:
            values = _read_workbook(path, formulas=False)
            for name, i, j in formulas:
                sheets[name][i][j] = values[name][i][j]
    except InputError:
        raise
    except Exception as error:  # openpyxl lets its parsers' errors through, of many types.
        raise InputError(f"{path}: damaged workbook ({error}). Save it again.") from error
    names = list(sheets)
    if wanted is not None:
        names = [names[find(wanted, names, "sheet", str(path))]]
    return [
        Sheet(f"{path}#{name}" if len(sheets) > 1 else str(path), partial(_numbered, sheets[name]))
        for name in names
    ]


def _numbered(rows: list[list[Any]]) -> Rows:
    yield from enumerate(rows, 1)


def _read_workbook(path: Path, formulas: bool) -> dict[str, list[list[Any]]]:
    """A formula that was never calculated looks blank among the values, hence the two modes."""
    import openpyxl

    def content(cell: Any) -> Any:
        if formulas:
            return UNCALCULATED if cell.data_type == "f" else cell.value
        return UNCALCULATED if cell.value is None and cell.data_type == "n" else cell.value

    sheets, cells = {}, 0
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles and extensions, not values.
        book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # pyright: ignore  Some programs record a wrong extent.
            rows = sheets[sheet.title] = []
            for row in sheet.iter_rows():
                cells += len(row) + 1
                _check_size(path, 0, cells)
                rows.append([content(cell) for cell in row])
        book.close()
    return sheets
