"""The error for bad input, and the look-up of names that raises it."""

import difflib
from collections.abc import Iterable, Sequence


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
    if name in known:
        return known.index(name)
    folded = str(name).strip().casefold()
    matches = [i for i, option in enumerate(known) if option.casefold() == folded]
    if len(matches) == 1:
        return matches[0]
    raise InputError(f"{place}: unknown {kind} '{name}'. {suggest(name, known)}")
