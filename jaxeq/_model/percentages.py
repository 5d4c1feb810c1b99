"""Where a percent sign means what its writer meant. 25% is always read as 0.25."""

import logging
import re

from jaxeq._errors import InputError
from jaxeq._model.keys import Description, Key, Measure

_RISE = re.compile(r"(?<![\deE])\+\s*[\d.,]+\s*%")
_FALL = re.compile(r"(?<![\deE])[-\u2212\u2013]\s*[\d.,]+\s*%")


def check_percent(name: str, described: Description, operator: str, text: str, place: str) -> None:
    """Refuse a percentage of nothing, and a change written as a level.

    `text` is a value, a range or a list as typed, and `operator` is "", "+=", "-=" or "*=".
    """
    if "%" not in text:
        return
    rises, falls = bool(_RISE.search(text)), bool(_FALL.search(text))
    if operator == "*=":
        if rises or falls:
            raise InputError(
                f"{place}: *= takes the factor itself. Write *=110% for a rise of 10%, and *=90% "
                "for a fall."
            )
        return
    if described.is_amount or described.measure == Measure.PRICE:
        kind = "quantity" if described.is_amount else "price"
        scale = ", or scale it with *=" if isinstance(described, Key) else ""
        raise InputError(
            f"{place}: {name} is a {kind}, not a rate. Give it in its own units{scale}."
        )
    if operator or not isinstance(described, Key):
        return
    if described.is_index:
        raise InputError(
            f"{place}: {name} is 1 in the data, and '{text.strip()}' would be read as its level. "
            "For a rise of 10% write +=10%, or give the level, 1.1."
        )
    if described.measure == Measure.RATE:
        # A rate may be negative, so beside a minus sign a plus sign is only a sign.
        if rises and not falls:
            logging.getLogger("jaxeq").warning(
                "%s: this sets the level of %s. To add to its present level, write +=.", place, name
            )
    elif rises or (falls and max(described.above, described.at_least) >= 0):
        raise InputError(
            f"{place}: '{text.strip()}' looks like a change, but would be read as the level of "
            f"{name}. For a rise of 10% write *=110%, and for a fall *=90%."
        )
