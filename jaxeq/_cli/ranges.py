"""Ranges and distributions as they are typed: 0..50%/11, 0,0.1,inf and normal(1,0.05)."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from jaxeq._errors import InputError
from jaxeq._limits import require_combinations
from jaxeq._tables.numerals import parse_number

_POINTS = 11
_MOST_POINTS = 10_000_000
_COUNT = re.compile(r"\s*\d{1,20}\s*")
_CALL = re.compile(r"\s*(normal|lognormal)\(([^,]*),([^,]*)\)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class _Steps:
    low: float
    high: float
    points: int

    def __len__(self) -> int:
        return self.points

    def __iter__(self) -> Iterator[float]:
        steps = self.points - 1
        for i in range(self.points):
            # Rounded, so that the step labelled 0.15 is 0.15 and not 0.15000000000000002.
            yield float(f"{(self.low * (steps - i) + self.high * i) / steps:.15g}")


def parse_grid(options: Sequence[str]) -> dict[Any, list[float]]:
    axes: dict[Any, list[float] | _Steps] = {}
    for option in options:
        address, text, place = _split("--grid", option, axes)
        axes[address] = _steps(text, place) if ".." in text else _numbers(text.split(","), place)
    # Counted before any is listed, since listing millions takes seconds.
    require_combinations(math.prod(map(len, axes.values())))
    return {address: list(values) for address, values in axes.items()}


def _steps(text: str, place: str) -> _Steps:
    text, slash, points = text.partition("/")
    if slash and not (_COUNT.fullmatch(points) and 2 <= int(points) <= _MOST_POINTS):
        raise InputError(
            f"{place}: after / comes the number of points, 2 to {_MOST_POINTS:,}, the limit."
        )
    return _Steps(*_ends(text, place), int(points or _POINTS))


def parse_distributions(
    each: Sequence[str], together: Sequence[str]
) -> tuple[dict[Any, Any], list[str]]:
    """Distributions by address, and the addresses whose entries share a draw."""
    drawn: dict[Any, Any] = {}
    for flag, options in (("--random", each), ("--together", together)):
        for option in options:
            address, text, place = _split(flag, option, drawn)
            drawn[address] = _distribution(text, place)
    return drawn, list(drawn)[len(each) :]


def _split(flag: str, option: str, seen: dict[Any, Any]) -> tuple[str, str, str]:
    address, equals, text = option.rpartition("=")
    place = f"{flag} {option}"
    if not equals:
        raise InputError(f"{place}: no values. Write KEY:COUNTRY:GOOD=LOW..HIGH.")
    if address in seen:
        raise InputError(f"{place}: {address} is given twice. Remove one.")
    return address, text, place


def _distribution(text: str, place: str) -> Any:
    if ".." in text:
        return _ends(text, place)
    if not (call := _CALL.fullmatch(text)):
        raise InputError(f"{place}: write LOW..HIGH, normal(MEAN,SD) or lognormal(MEAN,SD).")
    mean, spread = parse_number(call[2], place), parse_number(call[3], place)
    normal = call[1].lower() == "normal"
    if not (0 < spread < math.inf and abs(mean) < (math.inf if normal else 700)):
        raise InputError(f"{place}: give a finite mean, and a standard deviation above 0.")
    from scipy import stats

    return stats.norm(mean, spread) if normal else stats.lognorm(spread, scale=math.exp(mean))


def _ends(text: str, place: str) -> tuple[float, float]:
    ends = text.split("..")
    if len(ends) != 2 or "..." in text:
        raise InputError(f"{place}: write a range as LOW..HIGH, such as 0..0.5 or 0..50%.")
    low, high = _numbers(ends, place)
    if not math.isfinite(high - low):
        raise InputError(f"{place}: a range needs finite ends. List the values instead: 0,10,inf.")
    return low, high


def _numbers(texts: Sequence[str], place: str) -> list[float]:
    values = [parse_number(text, place) for text in texts]
    if any(map(math.isnan, values)):
        raise InputError(f"{place}: nan is not a value. Give numbers.")
    # In 10..50%, the 10 would be 1000%.
    bare = [v for text, v in zip(texts, values, strict=True) if "%" not in text]
    if len(bare) < len(texts) and any(0 < abs(value) < math.inf for value in bare):
        raise InputError(f"{place}: only some numbers have a % sign. Put it on all, or on none.")
    return values
