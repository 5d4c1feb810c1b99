"""Axes: the names along each dimension of a model's arrays, and groups of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxeq._errors import InputError, suggest
from jaxeq._model.names import appearance, escaped, quoted, unquoted
from jaxeq._tables.country_codes import place_code

Groups: TypeAlias = tuple[tuple[str, tuple[str, ...]], ...]  # Each name, with its members.


class Pick(NamedTuple):
    """One name in an address: a label, or a group of labels."""

    name: str
    labels: tuple[str, ...]
    is_group: bool = False


@dataclass(frozen=True)
class Axis:
    """One dimension, such as `country` or `good`.

    Attributes:
        labels: Every name along it, in the model's order.
        nested: For an axis whose names depend on an array's first axis, as each country has its
            own classes: the names under each label of that axis. Arrays are padded to the longest.
        takes_lists: A plain list of numbers is read along this axis, if it is an array's last.
        holds_countries: A country's English name may stand for its code, and the reverse.
        is_other: It names another member of an array's first axis, so the diagonal is no entry.
    """

    name: str
    labels: tuple[str, ...]
    nested: tuple[tuple[str, ...], ...] | None = None
    takes_lists: bool = False
    holds_countries: bool = False
    is_other: bool = False
    groups: Groups = ()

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

    @cached_property
    def position_of(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def look_up(self, name: str, in_english: bool = True) -> Pick | None:
        """Case and outer spaces matter only between twins. A name in double quotes is exact."""
        if name in self._by_name:
            return self._by_name[name]
        name = str(name)
        matches = self._by_folded_name.get(name.strip().casefold(), [])
        if len(matches) != 1 and (exact := unquoted(name)) and exact in self._by_name:
            return self._by_name[exact]
        matches = matches or self._by_appearance.get(appearance(name), [])
        # Punctuation does not count in a country's name, but US:A is not the USA.
        if not matches and in_english and self.holds_countries and ":" not in name:
            matches = self._by_country_code.get(place_code(name), [])
        return matches[0] if len(matches) == 1 else None

    def in_quotes(self, name: str) -> str:
        """Other names may hold quotes themselves, and then only codes are safe."""
        return escaped(name) if self._has_quotes else quoted(name)

    @cached_property
    def most_colons(self) -> int:
        return max((name.count(":") for name in self._by_name), default=0)

    @cached_property
    def has_operators(self) -> bool:
        return any(name.rstrip().endswith(("+", "-", "*", "=")) for name in self._by_name)

    @cached_property
    def most_commas(self) -> int:
        return max((name.count(",") for name in self._by_name), default=0)

    @cached_property
    def _has_quotes(self) -> bool:
        return any('"' in name for name in self._by_name)

    def find(self, name: str, place: str) -> Pick:
        pick = self.look_up(name)
        if pick is None:
            known = [*self.labels, *(group for group, _ in self.groups)]
            cause = f"unknown {self.name} '{name}'"
            if self.holds_countries and ":" not in str(name) and (code := place_code(str(name))):
                cause = f"this model has no {self.name} '{name}'" + f" ({code})" * (code != name)
                raise InputError(f"{place}: {cause}. {suggest('', known)}")
            raise InputError(f"{place}: {cause}. {suggest(name, known)}")
        return pick

    @cached_property
    def _picks(self) -> list[Pick]:
        singles = [Pick(label, (label,)) for label in self.labels]
        return singles + [Pick(name, members, is_group=True) for name, members in self.groups]

    @cached_property
    def _by_name(self) -> dict[str, Pick]:
        """A label comes before a group of the same name."""
        return {pick.name: pick for pick in reversed(self._picks)}

    @cached_property
    def _by_appearance(self) -> dict[str, list[Pick]]:
        found: dict[str, list[Pick]] = {}
        for pick in self._picks:
            found.setdefault(appearance(pick.name), []).append(pick)
        return found

    @cached_property
    def _by_folded_name(self) -> dict[str, list[Pick]]:
        found: dict[str, list[Pick]] = {}
        for pick in self._picks:
            found.setdefault(pick.name.casefold(), []).append(pick)
        return found

    @cached_property
    def _by_country_code(self) -> dict[str | None, list[Pick]]:
        found: dict[str | None, list[Pick]] = {}
        for pick in self._picks:
            if code := place_code(pick.name):
                found.setdefault(code, []).append(pick)
        return found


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
