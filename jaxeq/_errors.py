"""The error for bad input, and the look-up of names that raises it."""

import difflib
from collections.abc import Iterable, Sequence
from functools import cached_property


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


def plural(noun: str) -> str:
    if noun.endswith("y"):
        return f"{noun[:-1]}ies"
    return f"{noun}es" if noun.endswith("s") else f"{noun}s"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence offering the known name nearest to `name`, or else a list of them."""
    by_folded = {option.casefold(): option for option in known}
    nearest = difflib.get_close_matches(str(name).strip().casefold(), by_folded, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{by_folded[nearest[0]]}'?"
    options = list(by_folded.values())
    more = f" and {len(options) - 20} more" if len(options) > 20 else ""
    return f"Choose from {', '.join(options[:20])}{more}."


def find(name: str, known: Sequence[str], kind: str, place: str) -> int:
    """The position of `name` in `known`. Case and outer spaces matter only between twins."""
    return NameIndex(known, kind).find(name, place)


class NameIndex:
    """`find` for many names, each in a time that does not grow with the number known."""

    def __init__(self, known: Sequence[str], kind: str) -> None:
        self._known, self._kind = known, kind
        self._position_of = {name: i for i, name in reversed(list(enumerate(known)))}

    @cached_property
    def _by_folded_name(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for position, name in enumerate(self._known):
            found.setdefault(name.casefold(), []).append(position)
        return found

    def find(self, name: str, place: str) -> int:
        if isinstance(name, str) and name in self._position_of:
            return self._position_of[name]
        matches = self._by_folded_name.get(str(name).strip().casefold(), [])
        if len(matches) == 1:
            return matches[0]
        raise InputError(f"{place}: unknown {self._kind} '{name}'. {suggest(name, self._known)}")
