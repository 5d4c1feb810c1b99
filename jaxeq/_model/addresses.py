"""Entries of a model by name: "export_quota:UKR:wheat", "import_tariff:USA:EU:metals"."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxeq._errors import InputError, find
from jaxeq._model.axes import Axis, Pick, labels_at
from jaxeq._model.schema import Schema

Address: TypeAlias = str | tuple[str, ...]
# The names that an address lists along each axis, as listed. None stands for *.
Picks: TypeAlias = tuple[tuple[Pick, ...] | None, ...]


class Selection(NamedTuple):
    """Some entries of one key's array."""

    key: str
    mask: np.ndarray
    picks: Picks = ()

    def addresses(self, schema: Schema) -> list[str]:
        """The full address of each entry, such as "import_tariff:A:y", in the array's order."""
        labels = labels_at(schema.axes_of_key(self.key), np.flatnonzero(self.mask))
        return [":".join((self.key, *own)) for own in labels]


def parts_of(address: Address) -> tuple[str, ...]:
    if isinstance(address, str):
        return tuple(address.split(":"))
    if isinstance(address, tuple) and address and all(isinstance(part, str) for part in address):
        return address
    raise InputError(f"{address!r} is not an address. Write one like 'import_tariff:A:y'.")


def text_of(address: Address) -> str:
    return ":".join(parts_of(address))


def select(schema: Schema, address: Address) -> Selection:
    """Read KEY[:PART]..., with a part for each axis: a name, a comma list, or * (the default)."""
    place = text_of(address)
    # A function's argument may have a colon in its name.
    name, *parts = (place,) if place in schema.keys else parts_of(address)
    keys = tuple(schema.keys)
    key = keys[find(name, keys, "key", place)]
    axes = schema.axes_of_key(key)
    picks = read_parts(key, axes, parts, place)
    return Selection(key, entries_of(axes, picks, place), picks)


def read_parts(name: str, axes: Sequence[Axis], parts: Sequence[str], place: str) -> Picks:
    """`name` is the key or result that the parts follow."""
    if len(parts) > len(axes):
        written = ":".join([name, *(axis.name.upper() for axis in axes)])
        raise InputError(f"{place}: too many parts. Write {written}.")
    picks: list[tuple[Pick, ...] | None] = []
    for axis, part in zip(axes, [*parts, *"*" * len(axes)], strict=False):
        if part.strip() == "*":
            picks.append(None)
            continue
        if axis.nested is not None:
            # A name need only exist under one of the labels picked along the first axis.
            rows = positions_of(axes[0], picks[0])
            axis = Axis.of_nested(axis.name, tuple(axis.nested[row] for row in rows))
        # A name may itself hold a comma, as in "Korea, Rep.".
        whole = axis.look_up(part)
        listed = [whole] if whole else [axis.find(one, place) for one in part.split(",")]
        picks.append(tuple(dict.fromkeys(listed)))
    return tuple(picks)


def labels_of(picks: Sequence[Pick]) -> list[str]:
    """As listed, with each group's members in its place."""
    return list(dict.fromkeys(label for pick in picks for label in pick.labels))


def positions_of(axis: Axis, picks: Sequence[Pick] | None) -> np.ndarray:
    """As listed. The axis must not be nested."""
    if picks is None:
        return np.arange(len(axis))
    return np.array([axis.position_of[label] for label in labels_of(picks)])


def ranks_along(axes: Sequence[Axis], picks: Picks, position: int) -> np.ndarray:
    """Each entry's place in what is listed for one axis, or -1. It broadcasts over `axes`."""
    axis, listed = axes[position], picks[position]
    shape = [1] * len(axes)
    shape[position] = len(axis)
    if axis.nested is None:
        ranks = np.full(len(axis), -1)
        positions = positions_of(axis, listed)
        ranks[positions] = np.arange(len(positions))
        return ranks.reshape(shape)
    rank_of = {label: rank for rank, label in enumerate(labels_of(listed or ()))}
    ranks = np.full((len(axis.nested), len(axis)), -1)
    for row, labels in zip(ranks, axis.nested, strict=True):
        own = range(len(labels)) if listed is None else [rank_of.get(x, -1) for x in labels]
        row[: len(labels)] = own
    shape[0] = len(ranks)
    return ranks.reshape(shape)


def listed_entries(axes: Sequence[Axis], picks: Picks) -> np.ndarray:
    """A mask of all that `picks` cover, with any diagonal."""
    mask = np.ones([len(axis) for axis in axes], bool)
    for position, axis in enumerate(axes):
        if picks[position] is not None or axis.nested is not None:
            mask &= ranks_along(axes, picks, position) >= 0
    return mask


def entries_of(axes: Sequence[Axis], picks: Picks, place: str) -> np.ndarray:
    """A mask of the entries that `picks` select."""
    mask = listed_entries(axes, picks)
    for position, axis in enumerate(axes):
        if axis.is_other:
            own = np.arange(len(axis))
            np.moveaxis(mask, position, 1)[own, own] = False
            if not mask.any():
                raise InputError(
                    f"{place}: a {axes[0].name} is not its own {axis.name}, and what it sells at "
                    f"home crosses no border. Name another {axis.name}."
                )
    return mask
