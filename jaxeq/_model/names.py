"""What a name may be, and how one is written where its own characters would be misread."""

import json
import re
import warnings
from collections.abc import Iterable
from typing import Any

from jaxeq._errors import InputError, plural
from jaxeq._limits import MAX_NAME_CHARACTERS, require_at_most
from jaxeq._tables.cells import cell_text

_SURROGATE = re.compile("[\ud800-\udfff]")


def checked_names(names: Any, place: str) -> tuple[str, ...]:
    if isinstance(names, str) or not hasattr(names, "__iter__"):
        raise InputError(f'{place}: expected a list of names, such as ["wheat", "rice"].')
    seen: dict[str, None] = {}
    for name in names:
        check_name(name, place)
        if name in seen:
            raise InputError(f"{place}: '{name}' is listed twice. Rename or remove one.")
        seen[str(name)] = None
    return tuple(seen)


def check_name(name: Any, place: str) -> None:
    if not isinstance(name, str) or name.strip() in ("", "*"):
        raise InputError(f"{place}: {name!r:.60} cannot be a name. Use text other than '*'.")
    require_at_most(len(name), MAX_NAME_CHARACTERS, "characters in a name", place, "Shorten it.")
    if _SURROGATE.search(name):
        raise InputError(
            f"{place}: {name!r:.60} is not valid text, so no file can hold it. Read its source "
            "again in the right encoding."
        )


def appearance(name: str) -> str:
    """What is left without case, outer spaces, invisible marks and the way accents are stored."""
    return cell_text(name).casefold()


def warn_of_twins(names: Iterable[str], noun: str, place: str) -> None:
    """One warning, for the first two names that are likelier to be a slip than to be meant."""
    first_spelling: dict[str, str] = {}
    pairs = ((first_spelling.setdefault(appearance(name), name), name) for name in names)
    twins = [(first, name) for first, name in pairs if first != name]
    if twins:
        first, name = twins[0]
        how = "case" if first.casefold() == name.casefold() else "spaces or invisible marks"
        more = f" There are {len(twins) - 1:,} more such." if twins[1:] else ""
        warnings.warn(
            f"{place}: {first!r} and {name!r} differ only in {how}, and are read as two "
            f"{plural(noun)}. Spell them alike if they are one.{more}",
            stacklevel=4,
        )


def quoted(name: str) -> str:
    """As a JSON string."""
    return json.dumps(name, ensure_ascii=False)


def escaped(name: str) -> str:
    """As a JSON string that holds only codes, which nothing can misread."""
    units = name.encode("utf-16-be").hex(" ", 2).split()
    return '"' + "".join(f"\\u{unit}" for unit in units) + '"'


def unquoted(text: str) -> str | None:
    """The name that `quoted` or `escaped` wrote, if `text` is such."""
    text = text.strip()
    if not (text.startswith('"') and text.endswith('"')):
        return None
    try:
        return json.loads(text, strict=False)
    except ValueError:
        return None
