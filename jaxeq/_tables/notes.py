"""Units that only a title or a note states. Prose is too loose to convert by, so it is refused."""

import re
from typing import TYPE_CHECKING, NamedTuple

from jaxeq._errors import InputError

if TYPE_CHECKING:
    import pandas as pd


class Note(NamedTuple):
    """A row that was skipped, or a sheet's name."""

    place: str
    text: str


_MULTIPLE = (
    r"\b(thousand|million|billion|trillion|millier|lakh|crore)s?\b|\b(mn|mln|mio|bn|miles de)\b"
    r"|(?<![\d.,])(1[ ,.]?|['\u2019])?000(s\b|\)|(?= ?(t\b|mt\b|ton|metric|head|us|\$|60 ?kg)))"
)
_MASS = r"\b(kt|(?-i:Mt)|mmt|tmt|kgs?|kilo\w+|megaton\w*|lbs?|bushels?|bags?|bales?|cwt)\b"
_PER_HEAD = r"(\bper |/)(capita|head|person)\b"

QUANTITY = re.compile(f"{_MULTIPLE}|{_MASS}|{_PER_HEAD}", re.IGNORECASE)
MONEY = re.compile(rf"{_MULTIPLE}|{_PER_HEAD}|\bcents\b|\u00a2|\$ ?(m|bn)\b", re.IGNORECASE)
TONNES = re.compile(r"\b(tonnes?|tons?|(?-i:MT|mt))\b|[(/]t\b", re.IGNORECASE)
PERCENT = re.compile(r"%|\bper ?cent\b", re.IGNORECASE)
CURRENCY = re.compile(
    r"US ?\$|[$\u20ac\u00a3]|\b([Ee]uros?|USD|EUR|GBP|JPY|CNY|INR|BRL|CHF|CAD|AUD|LCU)\b"
)

# "5 million tonnes" and "25%" are figures in a sentence, whereas "2020, million tonnes" is a unit.
_AFTER_FIGURE = re.compile(r"(?<![\d/-])(?!(19|20)\d\d(?!\d))\d+([.,]\d+)* ?$")
_FIGURE_CHARACTERS = 20


def stated_units(table: "pd.DataFrame", pattern: re.Pattern[str]) -> list[Note]:
    """The words that match `pattern` in the titles and notes of a table from `read_table`."""
    return [
        Note(note.place, match[0].strip("()/ "))
        for note in table.attrs.get("notes", ())
        for match in pattern.finditer(note.text)
        if not _AFTER_FIGURE.search(note.text[: match.start()][-_FIGURE_CHARACTERS:])
    ]


def refuse_stated_unit(table: "pd.DataFrame", pattern: re.Pattern[str], remedy: str) -> None:
    for place, unit in stated_units(table, pattern):
        raise InputError(
            f"{place}: '{unit}' looks like the figures' unit, but titles and notes are not "
            f"applied. {remedy}"
        )
