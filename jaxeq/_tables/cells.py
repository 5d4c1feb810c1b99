"""Single cells: their text, and what they look like."""

import re
import unicodedata
from typing import Any, Self

UNCALCULATED = "#formula without a saved value"

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a")) | {0xA0: " "}
_NUMERAL = re.compile(r"[+-]?[.,]?\d[\d.,]*(e[+-]?\d+)? ?%?|inf", re.IGNORECASE)
_YEAR = re.compile(r"(19|20)\d\d\.?")
_SHOWN_CHARACTERS = 60


class Percentage(float):
    """A fraction that a spreadsheet shows, and its author typed, with a percent sign."""

    shown: str

    def __new__(cls, fraction: float, plus_sign: bool = False) -> Self:
        number = super().__new__(cls, fraction)
        number.shown = f"{100 * fraction:+g}%" if plus_sign else f"{100 * fraction:g}%"
        return number


def cell_text(cell: Any) -> str:
    """A cell as text, without outer spaces and invisible marks."""
    if not isinstance(cell, str):
        # A spreadsheet holds the year or code 2020 as the float 2020.0.
        whole = isinstance(cell, float) and cell.is_integer()
        return "" if cell is None else str(int(cell) if whole else cell)
    if not cell.isascii() or "\x1a" in cell:
        cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
    return cell.strip()


def canonical(heading: str) -> str:
    """A heading in lower case, with underscores for spaces and punctuation."""
    return re.sub(r"[\s_\-()\[\].]+", "_", heading.casefold()).strip("_")


def without_accents(text: str) -> str:
    if text.isascii():
        return text
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def is_numeral(text: str) -> bool:
    return _NUMERAL.fullmatch(text) is not None


def is_year(text: str) -> bool:
    return _YEAR.fullmatch(text) is not None


def excerpt(cell: Any) -> str:
    """As much of a cell as a message has room for."""
    text = str(cell)
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."
