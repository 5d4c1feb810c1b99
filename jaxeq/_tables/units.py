"""Units of quantity as statistics spell them. The spellings are model-labelled."""

import re
from typing import NamedTuple

from jaxeq._tables.cells import without_accents

TONNE = "t"

_POUND = 0.00045359237
# Keyed by the singular, and without the word "metric". A bare ton is the metric one.
_TONNES = {
    **dict.fromkeys(("t", "mt", "tonne", "ton", "tonelada", "mt cwe", "t cwe"), 1.0),
    **dict.fromkeys(("kt", "kton", "ktonne", "kiloton", "kilotonne", "tmt", "kmt"), 1e3),
    **dict.fromkeys(("mmt", "megaton", "megatonne"), 1e6),
    **dict.fromkeys(("kg", "kilo", "kilogram", "kilogramme", "kg bag"), 0.001),
    **dict.fromkeys(("lb", "pound", "lb bale"), _POUND),
    "quintal": 0.1,
    "short ton": 2000 * _POUND,
    "long ton": 2240 * _POUND,
}
# Units that need no conversion if the price is for the same one.
_COUNTS = {
    **dict.fromkeys(("head", "an", "animal"), "head"),
    **dict.fromkeys(("bu", "bushel"), "bu"),
    **dict.fromkeys(("l", "litre", "liter"), "l"),
    **dict.fromkeys(("bbl", "barrel"), "bbl"),
    **dict.fromkeys(("m3", "cubic meter", "cubic metre"), "m3"),
    **dict.fromkeys(("no", "number", "unit", "piece"), "unit"),
    **{name: name for name in ("bag", "bale", "cwt", "dozen", "gallon", "hl", "kwh", "mwh")},
}
_MULTIPLES = {
    "hundred": 1e2,
    **dict.fromkeys(("thousand", "thou", "thsd", "ths", "millier", "miles"), 1e3),
    "lakh": 1e5,
    **dict.fromkeys(("million", "mn", "mln", "mio", "millon", "millones"), 1e6),
    "crore": 1e7,
    **dict.fromkeys(("billion", "bn", "bln", "milliard"), 1e9),
    "trillion": 1e12,
}
_FILLERS = {"in", "of", "de", "en", "x", "metric", "metrique", "metricas"}
_PERCENT = {"%", "percent", "per cent", "pct", "percentage"}
_EACH_YEAR = re.compile(r"( ?/ ?| per )(yr|year|annum)$")
_RATE = re.compile(r"/|\bper\b|%|\b(percent|pct|capita|cap|index)\b")
_LONGEST = 100  # Characters. No unit is longer, and so no pattern meets a long text.


class Unit(NamedTuple):
    """`size` times `base`, which is the tonne for every mass, and "" for a bare multiple."""

    size: float
    base: str

    @property
    def is_known(self) -> bool:
        return self.base == TONNE or self.base in _COUNTS.values()

    @property
    def is_rate(self) -> bool:
        """Whether it is per head, per hectare or a percentage, and so no total."""
        return _RATE.search(self.base) is not None


def split_multiple(text: str) -> tuple[float, list[str]]:
    """The multiple in a unit, such as 1000 in "'000 t", and its other words in lower case."""
    if len(text) > _LONGEST:
        return 1.0, [text]
    text = without_accents(text).casefold()
    text = re.sub(r"(?<=\d)[ ,.'\u2019](?=000(?!\d))", "", text)
    text = re.sub(r"\b(?:10\^|1e\+?)(\d)\b", lambda power: "1" + "0" * int(power[1]), text)
    text = re.sub(r"(?<!\d)\.|\.(?!\d)|['\u2019`]|(?<=000)'?s\b|\bx(?=\d)", "", text)
    text = re.sub(r"[()\[\],_\-\u00d7*]|(?<=\d)(?=[a-z])", " ", text)
    words = _EACH_YEAR.sub("", " ".join(text.split())).split()
    multiple, rest = 1.0, []
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if re.fullmatch(r"10*|(000)+", word):
            multiple *= 10.0 ** word.count("0")
        elif re.fullmatch(r"[1-9]\d{0,2}", word) and following in ("kg", "lb"):
            multiple *= int(word)  # The weight of a bag or a bale.
        elif size := _MULTIPLES.get(word) or _MULTIPLES.get(word.removesuffix("s")):
            multiple *= size
        elif word not in _FILLERS:
            rest.append(word)
    return multiple, rest


def quantity_unit(text: str) -> Unit:
    """A unit's size and base. One that is not known keeps its words as its base."""
    multiple, words = split_multiple(text)
    name = " ".join(words)
    # Mt is a megatonne, whereas USDA's MT and the World Bank's mt are metric tons.
    if name == "mt" and multiple == 1 and "Mt" in text:
        return Unit(1e6, TONNE)
    singular = name.removesuffix("s")
    if singular in _TONNES:
        return Unit(multiple * _TONNES[singular], TONNE)
    return Unit(multiple, _COUNTS.get(singular, name))


def tonnes(unit: str) -> float | None:
    """Tonnes in one `unit`, or None if it is not a known unit of mass."""
    size, base = quantity_unit(unit)
    return size if base == TONNE else None


def quantity_factor(unit: str, wanted: str) -> float | None:
    """How many of `wanted` make one `unit`, or None if they measure different things."""
    given, target = quantity_unit(unit), quantity_unit(wanted)
    return given.size / target.size if given.base == target.base else None


def is_percent(text: str) -> bool:
    multiple, words = split_multiple(text)
    return multiple == 1 and " ".join(words) in _PERCENT
