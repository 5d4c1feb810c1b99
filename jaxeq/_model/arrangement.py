"""Which number of an array goes to which entry of an address.

Values follow the names as they are listed. A shape that can be read in two ways is refused.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxeq._errors import InputError, plural
from jaxeq._model.addresses import Selection, labels_of, ranks_along
from jaxeq._model.axes import Axis


class Arrangement(NamedTuple):
    # For each entry selected, in the key's own order: its place in the flattened values. None if
    # the values are shaped like the key's whole array.
    sources: np.ndarray | None
    words: str
    along_last_axis: bool = False  # There is one value for each name along it.


def arrange(
    selection: Selection, axes: Sequence[Axis], shape: tuple[int, ...], place: str
) -> Arrangement | None:
    """None if an array of this shape fits in no way."""
    mask, picks = selection.mask, selection.picks
    is_listed = [listed is not None and len(labels_of(listed)) > 1 for listed in picks]
    if shape == mask.shape and not any(is_listed):
        return Arrangement(None, "as the whole array")
    readings = list(_readings(selection, axes, shape, is_listed))
    if not readings:
        return Arrangement(None, "as the whole array") if shape == mask.shape else None
    first = readings[0]
    for other in readings[1:]:
        if not np.array_equal(first.sources, other.sources):  # pyright: ignore[reportArgumentType]
            raise InputError(
                f"{place}: these values could be read {first.words}, or {other.words}. Give a "
                "dictionary by name, or one address for each name."
            )
    return first


def _readings(
    selection: Selection, axes: Sequence[Axis], shape: tuple[int, ...], is_listed: list[bool]
) -> Iterator[Arrangement]:
    mask = selection.mask
    ranks = [
        np.broadcast_to(ranks_along(axes, selection.picks, position), mask.shape)[mask]
        for position in range(len(axes))
    ]
    block = tuple(
        len(axis) if listed is None else len(labels_of(listed))
        for axis, listed in zip(axes, selection.picks, strict=True)
    )
    for position in reversed(range(len(axes))):
        is_last = position == len(axes) - 1
        takes_a_list = is_listed[position] or (is_last and axes[position].takes_lists)
        if takes_a_list and shape == (block[position],):
            words = f"as one for each of the {plural(axes[position].name)}"
            yield Arrangement(ranks[position], words, along_last_axis=is_last)
    in_block = np.ravel_multi_index(ranks, block)
    if shape in (block, tuple(length for length in block if length > 1)):
        yield Arrangement(in_block, "as a table in the order of the names")
    elif math.prod(shape) == len(in_block) and shape in _packed_shapes(ranks):
        yield Arrangement(np.argsort(np.argsort(in_block)), "as one for each entry")


def _packed_shapes(ranks: list[np.ndarray]) -> list[tuple[int, ...]]:
    """Shapes that leave no room for padding or for a diagonal."""
    used = tuple(len(np.unique(along)) for along in ranks)
    return [(len(ranks[0]),), used, tuple(length for length in used if length > 1)]
