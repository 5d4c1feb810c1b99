"""What turns a chunk of scenarios into results, in this process or in a worker."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxeq._solve.markets.search import Method
from jaxeq._solve.solution import explain
from jaxeq._solve.solve import positive
from jaxeq._status import NAMES, Code
from jaxeq._sweeps.running.batch_solver import Solved
from jaxeq._sweeps.running.outputs import Outputs
from jaxeq._sweeps.scenarios.design import Chunk, Design, arrays_of
from jaxeq._sweeps.scenarios.inputs import Change, Input
from jaxeq._sweeps.storage.layout import PRICE, Field, Layout, field_of
from jaxeq._sweeps.subject import Subject


class Block(NamedTuple):
    solved: Solved
    outputs: np.ndarray  # [scenarios, Outputs.columns]


class Job:
    """It holds no scenarios, so that it is small to send. `prepare` comes before any solving."""

    def __init__(
        self, subject: Subject, design: Design, outputs: Outputs, method: Method, tolerance: Any
    ) -> None:
        self.subject, self.outputs = subject, outputs
        self.method, self.tolerance = method, positive(tolerance, subject.names, "tolerance")
        self.keys, self._inputs, self._named = design.keys, design.inputs, design.named
        self.fingerprint: dict[str, str] = {}

    def prepare(self) -> None:
        self._solver = self.subject.solver(self.keys, self.method, self.tolerance)
        self._measure = self.outputs.prepared(self._solver)

    def __getstate__(self) -> dict[str, Any]:
        return {k: value for k, value in vars(self).items() if k not in ("_solver", "_measure")}

    @property
    def numbers_each(self) -> int:
        """How many numbers one scenario takes in and gives out."""
        inputs = sum(self.subject.base(key).size for key in self.keys)
        return inputs + len(self.subject.names.goods) + len(self.outputs.columns)

    def arrays(self, chunk: Chunk) -> tuple[list[Change], dict[str, np.ndarray]]:
        changes = chunk.changes()
        return changes, arrays_of(self.subject, self.keys, changes, chunk.stop - chunk.start)

    def solve(self, chunk: Chunk, device: Any) -> Block:
        return self._solve(self.arrays(chunk)[1], device)

    def _solve(self, arrays: dict[str, np.ndarray], device: Any) -> Block:
        solved = self._solver(arrays, device)
        return Block(solved, self._measure(arrays, solved, device))

    def encode(self, chunk: Chunk, device: Any) -> bytes:
        """The chunk solved, as a Parquet file."""
        from jaxeq._sweeps.storage.folder import encode

        changes, arrays = self.arrays(chunk)
        solved, outputs = self._solve(arrays, device)
        messages = np.full(len(outputs), None, object)
        for row in np.flatnonzero(solved.code).tolist():
            messages[row] = self.message(
                solved, row, lambda i: {k: a[i] for k, a in arrays.items()}
            )
        columns = {
            "scenario": np.arange(chunk.start, chunk.stop, dtype=np.int64),
            **({} if chunk.names is None else {"name": chunk.names}),
            **dict(zip(self.input_columns, self.input_values(changes, arrays).T, strict=True)),
            "status": np.array(NAMES, object)[solved.code],
            **self.result_values(solved, outputs),
            "residual": solved.residual,
            "evaluations": solved.evaluations.astype(np.int32),
            "message": messages,
        }
        return encode(columns, self.fingerprint)

    def message(self, solved: Solved, row: int, scenario: Callable[[int], dict[str, Any]]) -> str:
        code = solved.code[row]
        objection = self.subject.objection(scenario(row)) if code == Code.INVALID else None
        return objection or explain(
            code, solved.fault[row], solved.residual[row], self.subject.names
        )

    @cached_property
    def layout(self) -> Layout:
        names = self.subject.names
        prices = field_of(PRICE, PRICE, ["good"], [[good] for good in names.goods])
        classes = list(dict.fromkeys(name for own in names.classes for name in own))
        axes = {"country": list(names.countries), "class": classes, "good": list(names.goods)}
        fields = [*map(self._field, self._inputs), prices, *self.outputs.fields]
        return Layout(fields, axes, self._named)

    def _field(self, varied: Input) -> Field:
        if varied.together:
            return Field(varied.name, True, [], [[]], [varied.name])
        labels = self.subject.labels(varied.key, varied.positions)
        return field_of(
            varied.name, varied.key, self.subject.dims(varied.key), labels, is_input=True
        )

    def result_values(self, solved: Solved, outputs: np.ndarray) -> dict[str, np.ndarray]:
        names = [*self.layout.fields[len(self._inputs)].columns, *self.outputs.columns]
        return dict(zip(names, [*solved.prices.T, *outputs.T], strict=True))

    @cached_property
    def input_columns(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.layout.columns(inputs=True))}

    @cached_property
    def _entries(self) -> dict[str, tuple[list[int], list[int]]]:
        """For each key, the input columns that show single entries, and those entries."""
        entries: dict[str, tuple[list[int], list[int]]] = {key: ([], []) for key in self.keys}
        for varied, field in zip(self._inputs, self.layout.fields, strict=False):
            if not varied.together:
                entries[varied.key][0].extend(self.input_columns[name] for name in field.columns)
                entries[varied.key][1].extend(varied.positions.tolist())
        return entries

    def input_values(self, changes: list[Change], arrays: dict[str, np.ndarray]) -> np.ndarray:
        """[scenarios, input columns]. A single entry shows the value that was really solved."""
        count = len(arrays[self.keys[0]])
        values = np.full((len(self.input_columns), count), np.nan).T
        for key, (columns, positions) in self._entries.items():
            values[:, columns] = arrays[key].reshape(count, -1)[:, positions]
        for varied, rows, given in changes:
            if varied.together:
                values[rows, self.input_columns[varied.name]] = given[:, 0]
        return values
