"""Entries of a model by name: "export_quota:UKR:wheat", "elasticity:*:q1,q2"."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from jaxeq._arrays import as_floats, by_name, library, per_name
from jaxeq._errors import InputError, find
from jaxeq._model.axes import Axis, labels_at
from jaxeq._model.schema import Schema

Address: TypeAlias = str | tuple[str, ...]


class Selection(NamedTuple):
    """Some entries of one key's array, in the array's own order."""

    key: str
    mask: np.ndarray

    def addresses(self, schema: Schema) -> list[str]:
        """The full address of each entry, such as "import_tariff:A:y"."""
        labels = labels_at(schema.axes_of_key(self.key), np.flatnonzero(self.mask))
        return [":".join((self.key, *own)) for own in labels]


def parts_of(address: Address) -> tuple[str, ...]:
    return tuple(address.split(":")) if isinstance(address, str) else address


def select(schema: Schema, address: Address) -> Selection:
    """Read KEY[:PART]..., with a part for each axis: a name, a comma list, or * (the default)."""
    place = ":".join(parts_of(address))
    # A function's argument may have a colon in its name.
    name, *parts = (place,) if place in schema.keys else parts_of(address)
    keys = tuple(schema.keys)
    key = keys[find(name, keys, "key", place)]
    return Selection(key, select_entries(key, schema.axes_of_key(key), parts, place))


def select_entries(name: str, axes: Sequence[Axis], parts: Sequence[str], place: str) -> np.ndarray:
    """The entries of the key or result `name` that the parts of an address match."""
    if len(parts) > len(axes):
        written = ":".join([name, *(axis.name.upper() for axis in axes)])
        raise InputError(f"{place}: too many parts. Write {written}.")
    mask = np.ones((), bool)
    for position, axis in enumerate(axes):
        part = parts[position] if position < len(parts) else "*"
        if axis.nested is None:
            mask = mask[..., None] & pick(part, axis.labels, axis.name, place)
        else:
            mask = _pick_nested(part, axis, mask, place)
    return mask


def pick(part: str, names: Sequence[str], noun: str, place: str) -> np.ndarray:
    if part.strip() == "*":
        return np.ones(len(names), bool)
    # A name may itself hold a comma, as in "Korea, Rep.".
    is_one_name = part.strip().casefold() in (name.casefold() for name in names)
    listed = [part] if is_one_name else part.split(",")
    picked = np.zeros(len(names), bool)
    picked[[find(name, names, noun, place) for name in listed]] = True
    return picked


def _pick_nested(part: str, axis: Axis, first_axis: np.ndarray, place: str) -> np.ndarray:
    """A name need only exist under one of the labels picked along the first axis."""
    assert axis.nested is not None
    rows = np.flatnonzero(first_axis)
    known = tuple(dict.fromkeys(label for row in rows for label in axis.nested[row]))
    wanted = {known[i] for i in np.flatnonzero(pick(part, known, axis.name, place))}
    mask = np.zeros((len(first_axis), len(axis)), bool)
    for row in rows:
        labels = axis.nested[row]
        mask[row, : len(labels)] = [label in wanted for label in labels]
    return mask


def assign(schema: Schema, arrays: dict[str, Any], address: Address, value: Any) -> str:
    """Put `value` at `address` in `arrays`, and return the key that changed."""
    parts = parts_of(address)
    key, mask = select(schema, parts)
    axes = schema.axes_of_key(key)
    table = by_name(value)
    if table is None:
        values = _spread(value, mask, axes, parts)
        arrays[key] = library(values, arrays[key]).where(mask, values, arrays[key])
        return key
    # The names fill the one * of a whole address, or else its next part.
    fills_star = len(parts) > len(axes) and parts.count("*") == 1
    for name in sorted(table, key=lambda name: name != "*"):
        filled = tuple(name if part == "*" else part for part in parts)
        assign(schema, arrays, filled if fills_star else (*parts, name), table[name])
    return key


def _spread(value: Any, mask: np.ndarray, axes: Sequence[Axis], parts: Sequence[str]) -> Any:
    """`value` as a number, or as an array shaped like `mask`."""
    place = ":".join(parts)
    if hasattr(value, "columns"):
        raise InputError(f"{place}: label the table's rows with names, or give a plain array.")
    numbers = as_floats(value, place)
    if numbers.shape in ((), mask.shape):
        return numbers
    covers_last_axis = mask.any(tuple(range(mask.ndim - 1))).all()
    if numbers.ndim == 1 and axes[-1].takes_lists and covers_last_axis:
        listed = per_name(numbers, axes[-1].labels, axes[-1].name, None, place)
        return library(listed).broadcast_to(listed, mask.shape)
    # Values would follow the model's order, which need not be the order of a comma list.
    lists_several = any("," in part for part in parts)
    if numbers.shape == (mask.sum(),) and not lists_several:
        return numbers[np.maximum(mask.cumsum() - 1, 0).reshape(mask.shape)]
    raise InputError(
        f"{place}: an array of shape {numbers.shape} does not fit. Give one number, a dictionary "
        f"by name, or an array of shape {mask.shape} ({', '.join(axis.name for axis in axes)})."
    )
