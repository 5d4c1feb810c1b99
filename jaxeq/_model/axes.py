"""Axes: the names along each dimension of a model's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Axis:
    """One dimension, such as `country` or `good`.

    Attributes:
        labels: Every name along it, in the model's order.
        nested: For an axis whose names depend on an array's first axis, as each country has its
            own classes: the names under each label of that axis. Arrays are padded to the longest.
        takes_lists: A plain list of numbers is read along this axis, if it is an array's last.
    """

    name: str
    labels: tuple[str, ...]
    nested: tuple[tuple[str, ...], ...] | None = None
    takes_lists: bool = False

    def __len__(self) -> int:
        return len(self.labels) if self.nested is None else max(map(len, self.nested))

    @staticmethod
    def of_nested(name: str, nested: tuple[tuple[str, ...], ...]) -> "Axis":
        labels = dict.fromkeys(label for own in nested for label in own)
        return Axis(name, tuple(labels), nested)

    def label_at(self, position: int, first_position: int) -> str:
        """`first_position` is the entry's position along the array's first axis."""
        labels = self.labels if self.nested is None else self.nested[first_position]
        return labels[position] if position < len(labels) else ""


def shape_of(axes: Sequence[Axis]) -> tuple[int, ...]:
    return tuple(map(len, axes))


def labels_at(axes: Sequence[Axis], positions: np.ndarray) -> list[tuple[str, ...]]:
    """The names of some entries, given by their positions in the flattened array."""
    if not axes:
        return [()] * len(positions)
    indices = np.unravel_index(positions, shape_of(axes))
    columns = []
    for axis, along in zip(axes, indices, strict=True):
        if axis.nested is None:
            columns.append(np.array(axis.labels, object)[along].tolist())
        else:
            columns.append(list(map(axis.label_at, along.tolist(), indices[0].tolist())))
    return list(zip(*columns, strict=True))


def numbered_axes(name: str, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    """The axes of an array that has no names of its own."""
    labels = (tuple(map(str, range(length))) for length in shape)
    return tuple(Axis(f"{name}_{number}", own) for number, own in enumerate(labels))
