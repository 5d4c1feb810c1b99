"""Which heading gives which column, and the unit that a heading may add to the name."""

import difflib
import re
from collections.abc import Collection, Container, Mapping, Sequence
from typing import Literal, NamedTuple

from jaxeq._errors import InputError, suggest
from jaxeq._tables.cells import canonical, excerpt
from jaxeq._tables.money import is_unit, unbracketed
from jaxeq._tables.units import is_percent

Others = Literal["ignore", "error", "text", "numbers"]

_BEFORE_UNIT = re.compile(r"(?<=[^\s_,(\[])[\s_,(\[%]")
_LONGEST_WITH_UNIT = 120
_NEAR_MISS = 0.85
_HEADINGS_SHOWN = 20


class Columns(NamedTuple):
    positions: dict[str, int]
    units: dict[str, str]  # As the headings write them.
    ignored: list[str]


def split_unit(heading: str, names: Container[str]) -> tuple[str, str] | None:
    """One of `names` and its unit, from "Price (USD/t)" or "production_kt"."""
    if len(heading) > _LONGEST_WITH_UNIT:
        return None
    for boundary in reversed(list(_BEFORE_UNIT.finditer(heading))):
        name = canonical(heading[: boundary.start()])
        if name in names:
            rest = heading[boundary.start() :].strip(" \t\r\n_,")
            # Without brackets, further words more often make another column: price_series.
            if rest.startswith(("(", "[")) or is_unit(rest):
                return name, unbracketed(rest)
    return None


def column_name(heading: str, names: Container[str]) -> str | None:
    """The one of `names` that a heading gives, with or without a unit."""
    if (name := canonical(heading)) in names:
        return name
    split = split_unit(heading, names)
    return split[0] if split else None


def match_columns(
    headings: Sequence[str],
    place: str,
    *,
    text: Sequence[str],
    numbers: Sequence[str],
    optional: Collection[str],
    aliases: Mapping[str, str],
    units: Collection[str],
    others: Others,
) -> Columns:
    wanted = dict.fromkeys([*text, *numbers])
    names = [aliases.get(name, name) for name in map(canonical, headings)]
    lacking = set(numbers) - set(names)
    spellings = lacking | {alias for alias, name in aliases.items() if name in lacking}
    found = Columns({}, {}, [])
    for position, (heading, name) in enumerate(zip(headings, names, strict=True)):
        if name not in wanted and (split := split_unit(heading, spellings)):
            bare, unit = aliases.get(split[0], split[0]), split[1]
            if bare not in units and not is_percent(unit) and is_unit(unit):
                raise InputError(
                    f"{place}: column '{heading}' has a unit, which is not converted here. Give "
                    f"the figures in the model's own units, under '{bare}'."
                )
            if bare in units or is_percent(unit):
                name, found.units[bare] = bare, unit
        if name not in wanted:
            if not heading:
                continue
            if others in ("ignore", "error"):
                found.ignored.append(heading)
                continue
            name = heading
        if name in found.positions:
            raise InputError(
                f"{place}: columns '{headings[found.positions[name]]}' and '{heading}' both "
                f"give '{name}'. Remove or rename one."
            )
        found.positions[name] = position
    _require_columns(found, headings, list(wanted), set(optional), place)
    if found.ignored and others == "error":
        unknown = excerpt(found.ignored[0])
        raise InputError(f"{place}: unknown column '{unknown}'. {suggest(unknown, wanted)}")
    return found


def _require_columns(
    found: Columns, headings: Sequence[str], wanted: list[str], optional: set[str], place: str
) -> None:
    spare = {canonical(heading): heading for heading in found.ignored}
    for name in wanted:
        if name in found.positions:
            continue
        if near := difflib.get_close_matches(name, spare, n=1, cutoff=_NEAR_MISS):
            raise InputError(
                f"{place}: unknown column '{spare[near[0]]}'. Did you mean '{name}'? "
                "Correct the heading, or remove the column."
            )
        if name not in optional:
            shown = ", ".join(f"'{excerpt(h)}'" for h in headings[:_HEADINGS_SHOWN] if h)
            needed = ", ".join([n for n in wanted if n not in optional][:_HEADINGS_SHOWN])
            raise InputError(
                f"{place}: no column '{name}'. It needs {needed}, and its header has {shown}."
            )
