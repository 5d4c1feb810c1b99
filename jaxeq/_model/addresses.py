"""Entries of a model by name: "export_quota:UKR:wheat", "elasticity:*:q1,q2"."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxeq._arrays import as_floats, by_name, library, per_good
from jaxeq._economy.keys import PARAMETERS
from jaxeq._errors import InputError, find

if TYPE_CHECKING:
    from jaxeq._economy.economy import Economy

Address = str | tuple[str, ...]


class Selection(NamedTuple):
    """Some entries of one key's array, in the array's own order."""

    key: str
    mask: np.ndarray

    def addresses(self, economy: "Economy") -> list[tuple[str, ...]]:
        """The full address of each entry, such as ("import_tariff", "A", "y")."""
        found = []
        for index in np.argwhere(self.mask):
            names = {
                "country": economy.countries,
                "class": economy.classes[index[0]],
                "good": economy.goods,
            }
            axes = PARAMETERS[self.key].axes
            found.append((self.key, *(names[a][i] for a, i in zip(axes, index, strict=True))))
        return found


def select(economy: "Economy", address: Address) -> Selection:
    """Read KEY[:COUNTRY[:CLASS][:GOOD]]. A part is a name, a comma list, or * (the default)."""
    key, *parts = address.split(":") if isinstance(address, str) else address
    place = address if isinstance(address, str) else ":".join(address)
    keys = tuple(PARAMETERS)
    key = keys[find(key, keys, "key", place)]
    axes = PARAMETERS[key].axes
    if len(parts) > len(axes):
        raise InputError(f"{place}: too many parts. Write {key}:{':'.join(axes).upper()}.")
    part = dict.fromkeys(axes, "*") | dict(zip(axes, parts, strict=False))
    mask = pick(part["country"], economy.countries, "country", place)
    if "class" in axes:
        chosen = [n for names, on in zip(economy.classes, mask, strict=True) if on for n in names]
        pool = tuple(dict.fromkeys(chosen))
        wanted = {pool[i] for i in np.flatnonzero(pick(part["class"], pool, "class", place))}
        classes = np.zeros(economy.share.shape, bool)
        for c in np.flatnonzero(mask):
            classes[c, : len(economy.classes[c])] = [n in wanted for n in economy.classes[c]]
        mask = classes
    if "good" in axes:
        mask = mask[..., None] & pick(part["good"], economy.goods, "good", place)
    return Selection(key, mask)


def pick(part: str, names: Sequence[str], kind: str, place: str) -> np.ndarray:
    if part.strip() == "*":
        return np.ones(len(names), bool)
    # A name may itself hold a comma, as in "Korea, Rep.".
    whole = part.strip().casefold() in (name.casefold() for name in names)
    picked = np.zeros(len(names), bool)
    picked[[find(name, names, kind, place) for name in ([part] if whole else part.split(","))]] = 1
    return picked


def assign(economy: "Economy", arrays: dict[str, Any], address: Address, value: Any) -> str:
    """Put `value` at `address` in `arrays`, and return the key that changed."""
    parts = tuple(address.split(":")) if isinstance(address, str) else address
    place = ":".join(parts)
    key, mask = select(economy, parts)
    table = by_name(value)
    if table is not None:
        for name in sorted(table, key=lambda name: name != "*"):
            # The names fill the one * of a whole address, or else its next part.
            whole = len(parts) > len(PARAMETERS[key].axes) and parts.count("*") == 1
            named = tuple(name if x == "*" else x for x in parts) if whole else (*parts, name)
            assign(economy, arrays, named, table[name])
        return key
    if hasattr(value, "columns"):
        raise InputError(f"{place}: label the table's rows with names, or give a plain array.")
    numbers = as_floats(value, place)
    xp = library(numbers, arrays[key])
    has_goods = "good" in PARAMETERS[key].axes
    if numbers.shape in ((), mask.shape):
        spread = numbers
    elif has_goods and numbers.ndim == 1 and mask.any(tuple(range(mask.ndim - 1))).all():
        spread = xp.broadcast_to(per_good(numbers, economy.goods, None, place), mask.shape)
    elif numbers.shape == (mask.sum(),) and not _lists_several(parts):
        spread = numbers[np.maximum(mask.cumsum() - 1, 0).reshape(mask.shape)]
    else:
        axes = ", ".join(PARAMETERS[key].axes)
        raise InputError(
            f"{place}: an array of shape {numbers.shape} does not fit. Give one number, a "
            f"dictionary by name, or an array of shape {mask.shape} ({axes})."
        )
    arrays[key] = xp.where(mask, spread, arrays[key])
    return key


def _lists_several(parts: Sequence[str]) -> bool:
    """Values would follow the model's order, which need not be the order of the list."""
    return any("," in part for part in parts)
