"""Units of money and of price: "million USD", "US cents/lb". The spellings are model-labelled."""

import functools
import re
from typing import NamedTuple

from jaxeq._tables.units import is_percent, quantity_unit, split_multiple

_DOLLAR = "$"  # Of whichever country.
_NAMES = {
    **dict.fromkeys(("$", "dollar", "dollars"), _DOLLAR),
    **dict.fromkeys(("us", "us $", "$ us", "us dollar", "us dollars", "usd $", "$ usd"), "USD"),
    **dict.fromkeys(("\u20ac", "euro", "euros"), "EUR"),
    **dict.fromkeys(("\u00a3", "sterling", "pounds sterling"), "GBP"),
}
_SIZES = {
    **dict.fromkeys(("cent", "cents", "c", "ct", "cts", "\u00a2"), 0.01),
    "k": 1e3,
    "m": 1e6,
    "b": 1e9,
}
# Exchanges' names for hundredths, some of which differ from the currency only in case.
_HUNDREDTHS = {"USd": "US cents", "USc": "US cents", "GBp": "GBP cents", "pence": "GBP cents"}
_FILLERS = {"current", "nominal"}
_PER = re.compile(r"/|(?<![a-z])per[ _]", re.IGNORECASE)


class Money(NamedTuple):
    """`size` units of `currency`, which is "" where only a multiple is given."""

    size: float
    currency: str


@functools.cache
def _currency_names() -> dict[str, str]:
    import pycountry

    return {currency.alpha_3: currency.name for currency in pycountry.currencies}


def money_unit(text: str) -> Money:
    """A currency that is not known keeps its words as its name."""
    for short, spelt in _HUNDREDTHS.items():
        text = text.replace(short, spelt)
    size, words = split_multiple(re.sub(r"([$\u20ac\u00a3\u00a2])", r" \1 ", text))
    for word in words:
        size *= _SIZES.get(word, 1.0)
    name = " ".join(word for word in words if word not in _SIZES and word not in _FILLERS)
    return Money(size, _NAMES.get(name, name.upper()))


def money_factor(unit: str, currency: str) -> float | None:
    """How many of `currency` make one `unit`, or None if that takes an exchange rate."""
    if not unit:
        return 1.0
    given, wanted = money_unit(unit), money_unit(currency)
    names = {given.currency, wanted.currency}
    dollars = _DOLLAR in names and any("Dollar" in _currency_names().get(n, "") for n in names)
    if len(names) == 1 or not given.currency or dollars:
        return given.size / wanted.size
    return None


def _is_money(text: str) -> bool:
    size, currency = money_unit(text)
    if not currency:
        return size != 1
    return currency == _DOLLAR or (len(currency) == 3 and currency in _currency_names())


def split_price_unit(text: str) -> tuple[str, str]:
    """The money and the quantity in a price's unit, as written. Either may be missing."""
    text = unbracketed(text)
    if per := _PER.search(text):
        money, quantity = text[: per.start()], text[per.end() :]
        return money.strip(" _"), unbracketed(quantity.replace("_", " "))
    if not quantity_unit(text).is_known and _is_money(text):
        return text, ""
    return "", text


def unbracketed(text: str) -> str:
    text = text.strip()
    inner = text[1:-1]
    enclosed = text[:1] + text[-1:] in ("()", "[]") and not re.search(r"[()\[\]]", inner)
    return inner.strip() if enclosed else text


def is_unit(text: str) -> bool:
    """Whether `text` is surely a unit: of quantity, money or price, a multiple, or percent."""
    money, quantity = split_price_unit(text)
    if money and not _is_money(money):
        return False
    return quantity_unit(quantity).is_known or is_percent(text) if quantity else bool(money)
