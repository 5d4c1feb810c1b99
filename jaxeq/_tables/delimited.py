"""The rows of a text file, split at one delimiter."""

import csv
import io
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import IO, Any

from jaxeq._errors import InputError
from jaxeq._tables.limits import MAX_COLUMNS, MAX_LINE_CHARACTERS, check_columns

# An unclosed quote swallows the rest of a file without complaint, this added last line included.
_END = "\x04"


def delimited_rows(
    open_bytes: Callable[[], IO[bytes]], place: str, encoding: str, delimiter: str
) -> Generator[tuple[int, Sequence[Any]], None, None]:
    line, row = 1, []
    with io.TextIOWrapper(open_bytes(), encoding=encoding, newline="") as file:
        reader = csv.reader(_lines(file, place), delimiter=delimiter, skipinitialspace=True)
        try:
            for row in reader:
                if row and row[-1].endswith(_END):
                    break
                if len(row) > MAX_COLUMNS:
                    check_columns(len(row), f"{place}, line {line}")
                yield line, row
                line = reader.line_num + 1
        except UnicodeError as error:
            raise InputError(f"{place}: damaged {encoding} text. Save it again.") from error
        except csv.Error as error:
            spans_lines = reader.line_num > line
            raise InputError(
                f"{place}, line {line}: a cell is over the limit of {csv.field_size_limit():,} "
                "characters. Shorten it"
                + (', or look there for a quote (") that is never closed.' if spans_lines else ".")
            ) from error
    if row != [_END]:
        raise InputError(f'{place}, line {line}: a quote (") is never closed. Close or remove it.')


def _lines(file: IO[str], place: str) -> Iterator[str]:
    number = 0
    while line := file.readline(MAX_LINE_CHARACTERS + 1):
        number += 1
        if len(line) > MAX_LINE_CHARACTERS:
            raise InputError(
                f"{place}, line {number}: the line is over the limit of {MAX_LINE_CHARACTERS:,} "
                f"characters. Keep to {MAX_COLUMNS:,} columns, and shorten long cells."
            )
        yield line
    yield _END
