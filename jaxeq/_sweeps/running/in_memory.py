"""Results held in memory. Inputs and labels are made only if they are asked for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jaxeq._limits import BYTES_A_NUMBER, in_memory
from jaxeq._model.axes import shape_of
from jaxeq._model.model import Model
from jaxeq._sweeps.running.batch_solver import Statuses
from jaxeq._sweeps.running.job import ChunkResults, Job
from jaxeq._sweeps.scenarios.design import Chunk, Design
from jaxeq._sweeps.storage.layout import Layout, empty_numbers

STREAM_INSTEAD = "Stream them to a folder with --out (out= in Python), or ask for fewer."
_NUMBERS_AT_ONCE = 1 << 21
_STATUS_BYTES = sum(array.nbytes for array in Statuses.invalid(1))


class InMemory:
    def __init__(self, job: Job, design: Design) -> None:
        self._job, self._design = job, design
        self.planned = count = design.count
        width = len(job.outputs.columns)
        size = count * (BYTES_A_NUMBER * width + _STATUS_BYTES)
        with in_memory(size, f"sweep: the results of {count:,} scenarios", STREAM_INSTEAD):
            self._outputs = np.empty((count, width))
            self._statuses = Statuses.invalid(count)

    def add(self, chunk: Chunk, results: ChunkResults) -> None:
        pairs = zip(
            (*self._statuses, self._outputs), (*results.statuses, results.outputs), strict=True
        )
        for whole, piece in pairs:
            whole[chunk.start : chunk.stop] = piece

    @property
    def layout(self) -> Layout:
        return self._job.layout

    @property
    def model(self) -> Model:
        return self._job.model

    def headline(self) -> np.ndarray:
        schema = self.model._schema
        shape = shape_of(schema.axes_of_result(schema.headline))
        return self._outputs[:, : np.prod(shape, dtype=int)].reshape(-1, *shape)

    def numbers(self, columns: Sequence[str]) -> np.ndarray:
        values = empty_numbers(len(columns), self.planned)
        wanted = [name for name in columns if name not in self._results]
        inputs = dict(zip(wanted, self._inputs(wanted), strict=True)) if wanted else {}
        for row, name in zip(values, columns, strict=True):
            row[:] = inputs[name] if name in inputs else self._results[name]
        return values.T

    @cached_property
    def _results(self) -> dict[str, np.ndarray]:
        return dict(zip(self._job.outputs.columns, self._outputs.T, strict=True))

    def _inputs(self, columns: Sequence[str]) -> np.ndarray:
        self._design.check_unchanged()
        job, values = self._job, np.empty((len(columns), self.planned))
        picked = [job.input_columns[name] for name in columns]
        step = max(1, _NUMBERS_AT_ONCE // job.numbers_each)
        for start in range(0, self.planned, step):
            chunk = self._design.chunk(start, min(start + step, self.planned))
            values[:, start : chunk.stop] = job.input_values(*job.arrays(chunk)).T[picked]
        return values

    def column(self, name: str) -> np.ndarray:
        if name == "scenario":
            return np.arange(self.planned)
        return (
            self._design.names(0, self.planned) if name == "name" else getattr(self._statuses, name)
        )

    def messages(self, rows: np.ndarray) -> list[str]:
        return [self._job.message(self._statuses, row, self._scenario) for row in rows.tolist()]

    def _scenario(self, row: int) -> dict[str, np.ndarray]:
        self._design.check_unchanged()
        _, arrays = self._job.arrays(self._design.chunk(row, row + 1))
        return {key: array[0] for key, array in arrays.items()}
