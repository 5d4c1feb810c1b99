"""What a sweep can vary: named arrays, each with a base value."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from jaxeq._errors import InputError
from jaxeq._model.addresses import Address, Selection, select
from jaxeq._model.axes import labels_at
from jaxeq._model.model import Model

Rows: TypeAlias = slice | np.ndarray


@dataclass(frozen=True, eq=False)
class Input:
    """Some entries of one key, which vary from scenario to scenario."""

    name: str
    key: str
    positions: np.ndarray  # In the flattened array, ascending.
    together: bool = False  # Several entries share one value.

    @property
    def width(self) -> int:
        """How many numbers one scenario gives."""
        return 1 if self.together else len(self.positions)


class Change(NamedTuple):
    """An input's values in some rows of a chunk."""

    input: Input
    rows: Rows
    values: np.ndarray  # [rows, input.width]


class ScenarioSet(Protocol):
    """A list of scenarios, any of which can be made without the others."""

    count: int
    inputs: list[Input]

    def take(self, rows: Rows) -> list[Change]: ...

    def identity(self) -> object:
        """Everything that decides the scenarios, for a fingerprint."""


class KeySpace:
    """A model's keys, each with a base value."""

    def __init__(self, model: Model) -> None:
        self.schema = model._schema
        self._values = model._values()

    def base(self, key: str) -> np.ndarray:
        return self._values[key]

    def locate(self, address: Address) -> Selection:
        text_of(address)
        return select(self.schema, address)

    def dims(self, key: str) -> tuple[str, ...]:
        return self.schema.keys[key].axes

    def labels(self, key: str, positions: np.ndarray) -> list[tuple[str, ...]]:
        """Each entry's name along every dimension."""
        return labels_at(self.schema.axes_of_key(key), positions)

    def input(self, address: Address, together: bool = False) -> Input:
        key, mask = self.locate(address)
        positions = np.flatnonzero(mask)
        return Input(text_of(address), key, positions, together and len(positions) > 1)

    def column(self, key: str, position: int) -> str:
        return ":".join((key, *self.labels(key, np.array([position]))[0]))


def text_of(address: Address) -> str:
    if isinstance(address, str):
        return address
    if isinstance(address, tuple) and address and all(isinstance(part, str) for part in address):
        return ":".join(address)
    raise InputError(f"sweep: {address!r} is not an address. Write one like 'import_tariff:A:y'.")
