"""Solving a chunk of scenarios: a cheap pass on all, then more care for those that need it."""

import dataclasses
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeq._economy.checks import is_valid, validate
from jaxeq._economy.economy import Economy
from jaxeq._economy.equations.parameters import EconomyArrays, arrays_of_economy
from jaxeq._economy.fast_paths.first_pass import first_pass, start_at
from jaxeq._economy.keys import PARAMETERS
from jaxeq._economy.parts import PerGood
from jaxeq._solve.markets.hybrid import Hybrid
from jaxeq._solve.markets.markets import EconomyMarkets
from jaxeq._solve.markets.search import Method
from jaxeq._solve.solution import Names, Solution
from jaxeq._solve.solve import method_of, problem_of, solve_problem
from jaxeq._status import Code

_MOST_STEPS = 24
_BLOCK_NUMBERS = 6000  # In one array of a block, so that a whole step stays in the CPU's cache.
_CHUNK_NUMBERS = 200_000
# Threads that miss JAX's cache at the same time would each compile the program.
_COMPILING = threading.Lock()


class Solved(NamedTuple):
    prices: np.ndarray
    code: np.ndarray
    residual: np.ndarray
    evaluations: np.ndarray
    fault: np.ndarray


class BatchSolver:
    """Solves scenarios that differ from `economy` in the arrays of `keys`. Thread-safe."""

    def __init__(
        self,
        economy: Economy,
        keys: Sequence[str],
        *,
        method: str | Method = "hybrid",
        tolerance: PerGood = 1e-10,
    ) -> None:
        validate(economy)
        self._keys, self._method = tuple(keys), method_of(method)
        self._values = economy._values()
        self._model = arrays_of_economy(economy, keys)
        self._lean = jax.device_put(arrays_of_economy(economy, keys, lean=True))
        names = Names(economy.goods, economy.countries, economy.classes)
        self._problem = problem_of(EconomyMarkets(self._model), names, self._method, tolerance)
        self._first = np.array(economy.start or np.ones(len(economy.goods)))
        base = solve_problem(self._problem, self._method, self._first)
        self.base: Solution = dataclasses.replace(base, _names=names)
        if base.converged:
            self._first = np.asarray(base.prices)
        self._start = start_at(self._lean, np.asarray(base.prices))
        self._width, self.chunk_size = _sizes(self._lean, self._keys)
        self._compiled: set[Any] = set()

    def __call__(self, arrays: Mapping[str, np.ndarray], device: Any = None) -> Solved:
        count, goods = len(arrays[self._keys[0]]), len(self._first)
        solved = Solved(
            np.full((count, goods), np.nan),
            np.full(count, Code.INVALID.value, np.int8),
            np.full(count, np.nan),
            np.zeros(count, np.int32),
            np.zeros((count, 4), np.int32),
        )
        valid = is_valid(self._values | dict(arrays), self._keys)
        pending = np.flatnonzero(np.broadcast_to(valid, count))
        with jax.default_device(device):
            if isinstance(self._method, Hybrid):
                # The slowest few of each block are regrouped, so as not to hold up the rest.
                for left_over in sorted({self._width // 16, 0}, reverse=True):
                    pending = self._pass(arrays, pending, left_over, solved, device)
            for i in pending.tolist():
                self._solve_one(arrays, i, solved)
        return solved

    def _arguments(self, arrays: Mapping[str, Any], count: int, left_over: int) -> tuple[Any, ...]:
        limits = (np.asarray(self._problem.tolerance), np.int64(_MOST_STEPS), np.int64(left_over))
        return self._lean, self._start, arrays, np.int64(count), limits

    def _pass(
        self,
        arrays: Mapping[str, np.ndarray],
        rows: np.ndarray,
        left_over: int,
        solved: Solved,
        device: Any,
    ) -> np.ndarray:
        """Try `rows` with the first pass, and return those that remain."""
        remaining = [rows[:0]]
        for first in range(0, len(rows), self.chunk_size):
            part = rows[first : first + self.chunk_size]
            chunk = {key: self._padded(arrays[key], part) for key in self._keys}
            arguments = self._arguments(chunk, len(part), left_over)
            if device is not None:
                arguments = jax.device_put(arguments, device)
            if device not in self._compiled:
                with _COMPILING:
                    first_pass(*arguments[:3], arguments[3] * 0, arguments[4], width=self._width)
                self._compiled.add(device)
            found = first_pass(*arguments, width=self._width)
            prices, done, residual, evaluations = (np.asarray(x)[: len(part)] for x in found)
            where = _as_slice(part)
            solved.prices[where] = prices
            solved.residual[where] = residual
            solved.evaluations[where] += evaluations
            solved.code[where] = Code.CONVERGED
            remaining.append(part[~done])
        return np.concatenate(remaining)

    def _padded(self, array: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`rows` of `array` at the compiled size. The last block is filled with copies."""
        if len(rows) == self.chunk_size:
            return np.asarray(array[_as_slice(rows)], float)
        padded = np.zeros((self.chunk_size, *array.shape[1:]))
        filled = np.resize(rows, -(-len(rows) // self._width) * self._width)
        padded[: len(filled)] = array[filled]
        return padded

    def _solve_one(self, arrays: Mapping[str, np.ndarray], i: int, solved: Solved) -> None:
        values = self._model.values | {key: np.asarray(arrays[key][i], float) for key in self._keys}
        markets = EconomyMarkets(EconomyArrays(values, self._model.rules, self._model.traits))
        problem = dataclasses.replace(self._problem, markets=markets)
        found = jax.device_get(solve_problem(problem, self._method, self._first))
        solved.prices[i] = found.prices if found.converged else np.nan
        solved.code[i], solved.residual[i] = found.status.code, found.residual
        solved.evaluations[i] += found.evaluations
        solved.fault[i] = found._fault

    def export(self, platform: str) -> Any:
        """The first pass, lowered by `jax.export` for a platform such as "cuda"."""
        chunk = {key: np.zeros((self.chunk_size, *self._values[key].shape)) for key in self._keys}
        leaves, tree = jax.tree.flatten(self._arguments(chunk, self.chunk_size, 0))
        flat = jax.jit(lambda *x: tuple(first_pass(*tree.unflatten(x), width=self._width)))
        return jax.export.export(flat, platforms=[platform])(*leaves)


def _as_slice(rows: np.ndarray) -> slice | np.ndarray:
    """Rising row numbers as a slice if they have no gaps, which saves a copy."""
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows


def _sizes(model: EconomyArrays, keys: Sequence[str]) -> tuple[int, int]:
    """Scenarios in a block, which are solved in step, and in a chunk, which is one call."""
    countries, classes, goods = model.values["endowment"].shape
    if model.traits.cobb_douglas:
        classes = 1
    fits = _BLOCK_NUMBERS // (countries * classes * goods)
    if jax.default_backend() != "cpu":
        fits *= 64
    width = (
        1 if countries >= 32 and fits < 8 else int(np.clip(2 ** int(np.log2(fits + 1)), 8, 8192))
    )
    inputs = sum(model.values[key].size for key in keys if key in PARAMETERS)
    return width, width * int(np.clip(_CHUNK_NUMBERS // (inputs * width), 1, 32))
