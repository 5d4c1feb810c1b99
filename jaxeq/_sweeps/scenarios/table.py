"""Named scenarios, each a list of changes, as a scenario table gives them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxeq._economy.checks import CHECKS
from jaxeq._economy.keys import PARAMETERS
from jaxeq._errors import InputError, find
from jaxeq._sweeps.scenarios.inputs import Change, Input, Rows, Space
from jaxeq._sweeps.scenarios.overlaps import Claim, check_overlap


class TableRow(NamedTuple):
    """One change. Without an instrument, it only names a scenario."""

    place: str
    scenario: str
    instrument: str
    cells: Mapping[str, str]  # Under "country", "class" and "good".
    value: float


@dataclass(frozen=True)
class ScenarioTable:
    place: str
    lines: Sequence[TableRow]


class TableScenarios:
    def __init__(self, space: Space, table: ScenarioTable) -> None:
        reader = _Reader(space)
        scenarios: dict[str, list[tuple[int, TableRow]]] = {}
        for line in table.lines:
            changes = scenarios.setdefault(line.scenario, [])
            if line.instrument:
                changes.append((reader.number(line), line))
        if not reader.claims:
            raise InputError(f"{table.place}: no scenario changes anything. Add a change.")
        for changes in scenarios.values():
            _check_overlaps(space, reader.claims, changes)
        self.count, self.names = len(scenarios), np.array(list(scenarios), object)
        self.inputs = [claim.input for claim in reader.claims]
        listed = [change for changes in scenarios.values() for change in changes]
        self._starts = np.cumsum([0, *map(len, scenarios.values())])
        self._which = np.array([number for number, _ in listed])
        self._values = np.array([line.value for _, line in listed])
        _check_values(self.inputs, self._which, self._values, [line for _, line in listed])

    def take(self, rows: Rows) -> list[Change]:
        starts, stops = self._starts[:-1][rows], self._starts[1:][rows]
        counts = stops - starts
        row = np.repeat(np.arange(len(counts)), counts)
        line = np.arange(len(row)) + (stops - np.cumsum(counts))[row]
        order = np.argsort(self._which[line], kind="stable")
        numbers, firsts = np.unique(self._which[line][order], return_index=True)
        return [
            Change(self.inputs[number], row[group], self._values[line[group], None])
            for number, group in zip(numbers, np.split(order, firsts[1:]), strict=False)
        ]

    def identity(self) -> object:
        return self.names.tolist(), self._starts, self._which, self._values


class _Reader:
    """Numbers the distinct addresses, however each is spelt."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.claims: list[Claim] = []
        self._by_spelling: dict[tuple[str, ...], int] = {}
        self._by_entries: dict[tuple[str, bytes], int] = {}

    def number(self, line: TableRow) -> int:
        spelling = (line.instrument, *line.cells.values())
        if spelling not in self._by_spelling:
            varied = self._input(line)
            entries = varied.key, varied.positions.tobytes()
            if entries not in self._by_entries:
                self._by_entries[entries] = len(self.claims)
                self.claims.append(Claim(varied))
            self._by_spelling[spelling] = self._by_entries[entries]
        return self._by_spelling[spelling]

    def _input(self, line: TableRow) -> Input:
        keys = tuple(PARAMETERS)
        key = keys[find(line.instrument, keys, "instrument", line.place)]
        dims = self.space.dims(key)
        for dim, cell in line.cells.items():
            # An empty cell may be a merged or forgotten one, so it never means "all".
            if dim in dims and not cell:
                raise InputError(f"{line.place}: {key} needs a {dim}. Name one, or * for all.")
            if dim not in dims and cell not in ("", "*"):
                raise InputError(f"{line.place}: {key} has no {dim}. Remove '{cell}'.")
        try:
            varied = self.space.input((key, *(line.cells[dim] for dim in dims)), together=True)
        except InputError as error:
            raise InputError(f"{line.place}: {error}") from None
        along = zip(*self.space.labels(key, varied.positions), strict=True)
        parts = [
            "*" if line.cells[dim] == "*" and varied.together else ",".join(dict.fromkeys(labels))
            for dim, labels in zip(dims, along, strict=True)
        ]
        return Input(":".join([key, *parts]), key, varied.positions, varied.together)


def _check_overlaps(space: Space, claims: list[Claim], changes: list[tuple[int, TableRow]]) -> None:
    firsts: dict[int, TableRow] = {}
    for number, line in changes:
        first = firsts.setdefault(number, line)
        if first.value != line.value:
            raise InputError(
                f"{first.place} and {line.place} give scenario '{line.scenario}' two values of "
                f"{claims[number].input.name}. Remove one, or rename its scenario."
            )
    # A single entry is the narrowest address there is, so only wider ones can clash.
    wide = [number for number in firsts if claims[number].input.together]
    beside = [claims[number] for number in firsts]
    for a, b in itertools.combinations(wide, 2):
        if firsts[a].value != firsts[b].value:
            places = f"{firsts[a].place} and {firsts[b].place}"
            check_overlap(space, claims[a], claims[b], beside, places)


def _check_values(
    inputs: list[Input], which: np.ndarray, values: np.ndarray, lines: list[TableRow]
) -> None:
    """A value that no model allows is a slip in the table, so its line is named before solving."""
    keys = np.array([varied.key for varied in inputs])[which]
    for check in CHECKS:
        if (
            len(check.keys) == 1
            and (broken := (keys == check.keys[0]) & check.broken(values)).any()
        ):
            line = lines[int(broken.argmax())]
            raise InputError(f"{line.place}: {check.keys[0]} {check.cause.format(line.value)}")
