"""How large a table may be. docs/tables.md states these."""

from jaxeq._errors import InputError

MAX_CELLS = 100_000_000
MAX_COLUMNS = 20_000
MAX_LINE_CHARACTERS = 10_000_000
MAX_TABLES = 1_000  # Files in a zip, or sheets in a workbook.


class TooManyColumns(InputError):
    """Unlike an unclosed quote, this cannot come from trying the wrong delimiter."""


def check_columns(count: int, place: str) -> None:
    if count > MAX_COLUMNS:
        raise TooManyColumns(
            f"{place}: {count:,} columns, and the limit is {MAX_COLUMNS:,}. Keep only those that "
            "you need, or give the table a row for each figure."
        )


def check_cells(count: int, place: str) -> None:
    if count > MAX_CELLS:
        raise InputError(
            f"{place}: too large. The limit is {MAX_CELLS:,} cells. Keep only the years, goods or "
            "scenarios that you need."
        )


def check_tables(count: int, place: str) -> None:
    if count > MAX_TABLES:
        raise InputError(
            f"{place}: {count:,} files or sheets, and the limit is {MAX_TABLES:,}. Save the table "
            "in a file of its own."
        )
