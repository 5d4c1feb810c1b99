"""The rows of an xlsx workbook's sheets, parsed only as far as they are asked for."""

import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from jaxeq._errors import InputError
from jaxeq._tables.cells import UNCALCULATED, Percentage
from jaxeq._tables.limits import check_cells, check_tables
from jaxeq._tables.units import quantity_unit

_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row [^<>]{0,300}?hidden="(?:1|true)"')
_BATCH_ROWS = 100


class Workbook:
    def __init__(self, content: bytes, place: str) -> None:
        self._content, self._place = content, place
        with self._parsing():
            self._formulas = self._load(data_only=False)
        sheets = self._formulas.worksheets
        check_tables(len(sheets), place)
        self.is_hidden = {sheet.title: sheet.sheet_state != "visible" for sheet in sheets}

    def rows(self, name: str) -> Generator[tuple[int, Sequence[Any]], None, None]:
        rows = self._contents(name)
        while True:
            # In batches, so that the caller's own errors and warnings are left alone.
            with self._parsing():
                batch = list(itertools.islice(rows, _BATCH_ROWS))
            if not batch:
                return
            yield from batch

    def has_hidden_rows(self, name: str) -> bool:
        # openpyxl tells which rows are hidden only if it holds the whole workbook in memory.
        part = getattr(self._formulas[name], "_worksheet_path", None)
        with self._parsing(), zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            return part is not None and _HIDDEN_ROW.search(archive.read(part)) is not None

    def _contents(self, name: str) -> Iterator[tuple[int, list[Any]]]:
        """A formula that was never calculated looks blank among the values, hence two passes."""
        saved_rows, count = None, 0
        for number, row in _numbered_rows(self._formulas[name]):
            count += len(row) + 1
            check_cells(count, self._place)
            contents = [None if cell.value is None else _content(cell) for cell in row]
            formulas = [i for i, cell in enumerate(row) if cell.data_type == "f"]
            if formulas:
                saved_rows = saved_rows or _numbered_rows(self._values[name])
                saved = next(cells for n, cells in saved_rows if n == number)
                for i in formulas:
                    is_missing = saved[i].value is None and saved[i].data_type == "n"
                    contents[i] = UNCALCULATED if is_missing else _content(saved[i])
            yield number, contents

    @functools.cached_property
    def _values(self) -> Any:
        return self._load(data_only=True)

    def _load(self, data_only: bool) -> Any:
        import openpyxl

        file = io.BytesIO(self._content)
        return openpyxl.load_workbook(file, read_only=True, data_only=data_only)

    @contextmanager
    def _parsing(self) -> Generator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # About styles, not values.
                yield
        except InputError:
            raise
        except Exception as error:  # openpyxl lets its parsers' errors through, of many types.
            raise InputError(
                f"{self._place}: damaged workbook ({error}). Save it again."
            ) from error


def _numbered_rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs record a wrong extent.
    return enumerate(sheet.iter_rows(), 1)


def _content(cell: Any) -> Any:
    """A cell's value, with the percent sign or the unit that its format shows."""
    value = cell.value
    if type(value) not in (int, float):
        return value
    code, label = _split_format(cell.number_format or "")
    if "%" in code:
        return Percentage(value, plus_sign="+" in code + label)
    if label.strip("+") == "%":
        return Percentage(value / 100, plus_sign="+" in code + label)
    # A comma after the digits divides what is shown, so the value itself needs no multiple.
    if label and quantity_unit(label).size != 1 and not re.search(r"[0#],(?![0#])", code):
        return f"{value} {label}"
    return value


@functools.lru_cache(maxsize=256)
def _split_format(number_format: str) -> tuple[str, str]:
    """The code, and the literal text, of the format for positive numbers."""
    positive = number_format.partition(";")[0]
    label = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(positive))
    return re.sub(r"\[[^\]]*\]|[_*].", "", _LITERAL.sub("", positive)), label.strip()
