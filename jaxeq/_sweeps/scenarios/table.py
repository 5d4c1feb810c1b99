"""Named scenarios, each a list of changes, as a scenario table gives them."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxeq._errors import InputError, find
from jaxeq._model.axes import Axis
from jaxeq._model.changes import Operator
from jaxeq._model.names import warn_of_twins
from jaxeq._model.schema import Schema
from jaxeq._sweeps.scenarios.inputs import Change, Input, KeySpace, Rows
from jaxeq._sweeps.scenarios.overlaps import Claim, check_overlap
from jaxeq._sweeps.scenarios.table_units import Notation, in_model_units


class TableRow(NamedTuple):
    """One change. Without an instrument, it only names a scenario."""

    place: str
    scenario: str
    instrument: str
    cells: Mapping[str, str]  # By axis, for those that the table has a column for.
    operator: Operator
    value: float
    notation: Notation = Notation()


@dataclass(frozen=True)
class ScenarioTable:
    place: str
    rows: Sequence[TableRow]


class TableScenarios:
    def __init__(self, space: KeySpace, table: ScenarioTable) -> None:
        addresses = _AddressNumbers(space)
        scenarios: dict[str, list[tuple[int, TableRow]]] = {}
        for row in table.rows:
            changes = scenarios.setdefault(row.scenario, [])
            if row.instrument:
                number = addresses.number(row)
                varied = addresses.claims[number].input
                value = in_model_units(space, varied, row.value, row.notation, row.place)
                changes.append((number, row._replace(value=value)))
        if not addresses.claims:
            raise InputError(f"{table.place}: no scenario changes anything. Add a change.")
        for changes in scenarios.values():
            _check_overlaps(space, addresses.claims, changes)
        self.count, self.names = len(scenarios), np.array(list(scenarios), object)
        warn_of_twins(scenarios, "scenario", table.place)
        self.inputs = [claim.input for claim in addresses.claims]
        listed = [change for changes in scenarios.values() for change in changes]
        self._starts = np.cumsum([0, *map(len, scenarios.values())])
        self._which = np.array([number for number, _ in listed])
        self._values = np.array([row.value for _, row in listed])
        _check_values(
            space.schema, self.inputs, self._which, self._values, [row for _, row in listed]
        )

    def take(self, rows: Rows) -> list[Change]:
        starts, stops = self._starts[:-1][rows], self._starts[1:][rows]
        counts = stops - starts
        scenario = np.repeat(np.arange(len(counts)), counts)
        listed = np.arange(len(scenario)) + (stops - np.cumsum(counts))[scenario]
        order = np.argsort(self._which[listed], kind="stable")
        numbers, firsts = np.unique(self._which[listed][order], return_index=True)
        return [
            Change(self.inputs[number], scenario[group], self._values[listed[group], None])
            for number, group in zip(numbers, np.split(order, firsts[1:]), strict=False)
        ]

    def identity(self) -> object:
        return self.names.tolist(), self._starts, self._which, self._values


class _AddressNumbers:
    """Numbers the distinct addresses, however each is spelt."""

    def __init__(self, space: KeySpace) -> None:
        self.space = space
        self.claims: list[Claim] = []
        self._by_spelling: dict[tuple[str, ...], int] = {}
        self._by_entries: dict[tuple[str, bytes], int] = {}

    def number(self, row: TableRow) -> int:
        spelling = (row.instrument, row.operator.value, *row.cells.values())
        if spelling not in self._by_spelling:
            varied = self._input(row)
            entries = varied.key + row.operator.value, varied.positions.tobytes()
            if entries not in self._by_entries:
                self._by_entries[entries] = len(self.claims)
                self.claims.append(Claim(varied))
            self._by_spelling[spelling] = self._by_entries[entries]
        return self._by_spelling[spelling]

    def _input(self, row: TableRow) -> Input:
        keys = tuple(self.space.schema.keys)
        key = keys[find(row.instrument, keys, "instrument", row.place)]
        dims = self.space.dims(key)
        for dim in dict.fromkeys([*row.cells, *dims]):
            cell = row.cells.get(dim, "")
            # An empty cell may be a merged or forgotten one, so it never means "all".
            if dim in dims and not cell:
                raise InputError(f"{row.place}: {key} needs a {dim}. Name one, or * for all.")
            if dim not in dims and cell not in ("", "*"):
                raise InputError(f"{row.place}: {key} has no {dim}. Remove '{cell}'.")
        try:
            *parts, last = key, *(row.cells[dim] for dim in dims)
            varied = self.space.input((*parts, last + row.operator.value), together=True)
        except InputError as error:
            raise InputError(f"{row.place}: {error}") from None
        along = zip(*self.space.labels(key, varied.positions), strict=True)
        axes = self.space.schema.axes_of_key(key)
        parts = [
            _spelling(axis, row.cells[axis.name], labels, varied.together)
            for axis, labels in zip(axes, along, strict=True)
        ]
        return self.space.renamed(varied, (key, *parts))


def _spelling(axis: Axis, cell: str, labels: Sequence[str], together: bool) -> str:
    """One part of an input's name."""
    if cell == "*" and together:
        return cell
    pick = axis.look_up(cell)
    if pick is not None and pick.is_group and together:
        return pick.name
    return ",".join(dict.fromkeys(labels))


def _check_overlaps(
    space: KeySpace, claims: list[Claim], changes: list[tuple[int, TableRow]]
) -> None:
    firsts: dict[int, TableRow] = {}
    for number, row in changes:
        first = firsts.setdefault(number, row)
        repeats_a_step = first is not row and row.operator != Operator.SET
        if first.value != row.value or repeats_a_step:
            raise InputError(
                f"{first.place} and {row.place} give scenario '{row.scenario}' two values of "
                f"{claims[number].input.name}. Remove one, or rename its scenario."
            )
    # A single entry is the narrowest address there is, so only wider ones can clash,
    # unless one entry is changed by two operators.
    wide = [number for number in firsts if claims[number].input.together]
    if any(row.operator != Operator.SET for row in firsts.values()):
        wide = list(firsts)
    beside = [claims[number] for number in firsts]
    for a, b in itertools.combinations(wide, 2):
        if (firsts[a].operator, firsts[a].value) != (firsts[b].operator, firsts[b].value):
            places = f"{firsts[a].place} and {firsts[b].place}"
            check_overlap(space, claims[a], claims[b], beside, places)


def _check_values(
    schema: Schema, inputs: list[Input], which: np.ndarray, values: np.ndarray, rows: list[TableRow]
) -> None:
    """A value that no model allows is a slip in the table, so its line is named before solving."""
    keys = np.array([varied.key + varied.operator.value for varied in inputs])[which]
    for check in schema.checks:
        if (
            len(check.keys) == 1
            and (broken := (keys == check.keys[0]) & check.broken(values)).any()
        ):
            row = rows[int(broken.argmax())]
            raise InputError(f"{row.place}: {check.keys[0]} {check.cause.format(row.value)}")
