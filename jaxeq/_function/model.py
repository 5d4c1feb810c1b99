"""Sweeping a user's own excess demand function `z(prices, args)` over a batch of `args`."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxeq._errors import InputError, find
from jaxeq._model.addresses import Address, Selection, pick
from jaxeq._solve.markets.markets import Markets
from jaxeq._solve.markets.search import Method, Problem
from jaxeq._solve.solve import markets_of, problem_of, solve_problem
from jaxeq._status import Code
from jaxeq._sweeps.running.batch_solver import Solved
from jaxeq._sweeps.running.batches import in_batches
from jaxeq._sweeps.scenarios.arrays import Grid, numbers_of
from jaxeq._sweeps.scenarios.draws import Draws
from jaxeq._sweeps.scenarios.inputs import text_of
from jaxeq._sweeps.storage.layout import PRICE, check_names, numbered
from jaxeq._sweeps.subject import Arrays, Own, Reader, Result, Solver, Subject, Sums
from jaxeq._tracing import TracedFunction, trace_function

_BATCH = 64  # A batch waits for its slowest member, which favours small ones.


class Arguments:
    """A pytree of `args`, some of whose leaves have a scenario axis and a name."""

    def __init__(self, scenarios: Any) -> None:
        mix = list(scenarios) if isinstance(scenarios, list | tuple) else [scenarios]
        described = any(isinstance(part, Grid | Draws) for part in mix)
        args = _sample(mix) if described else scenarios
        paths, self._tree = jax.tree.flatten_with_path(args, is_leaf=_is_list_of_numbers)
        self._leaves: list[Any] = [leaf for _, leaf in paths]
        self._slots: dict[str, int] = {}
        arrays = {}
        for slot, (path, leaf) in enumerate(paths):
            if isinstance(leaf, list) or getattr(leaf, "ndim", 0):
                name = jax.tree_util.keystr(path, simple=True, separator=".")
                name = name if name[:1].isalpha() else f"args.{name}".rstrip(".")
                check_names([name], list(arrays))
                arrays[name] = _exact(numbers_of(leaf, name), name)
                self._slots[name], self._leaves[slot] = slot, None
        if not arrays or not all(map(len, arrays.values())):
            raise InputError("sweep: nothing varies. Give args as arrays, with the scenario first.")
        self.first = {name: array[0].copy() for name, array in arrays.items()}
        self.mix = mix if described else [arrays]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"mix": []}  # Workers get their scenarios a chunk at a time.

    def of(self, arrays: Arrays) -> Any:
        leaves = list(self._leaves)
        for name, slot in self._slots.items():
            # Scenarios travel as float64, so integers and booleans get their type back here.
            kind = self.first[name].dtype
            leaves[slot] = arrays[name] if kind.kind == "f" else arrays[name].astype(kind)
        return self._tree.unflatten(leaves)


def _is_list_of_numbers(node: Any) -> bool:
    return isinstance(node, list) and all(
        isinstance(item, numbers.Real) or _is_list_of_numbers(item) for item in node
    )


def _exact(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind in "iu" and array.size and max(-int(array.min()), int(array.max())) > 2**53:
        raise InputError(f"{name}: integers beyond 2^53 would be rounded. Use smaller ones.")
    return array


def _sample(mix: Sequence[Any]) -> dict[str, Any]:
    """With a grid or draws, `args` is a dictionary by name. This has its shapes and types."""
    args = {}
    for part in mix:
        if isinstance(part, Draws):
            args |= {text_of(name): np.zeros(1) for name in part.distributions}
        elif isinstance(part, Grid | Mapping):
            for name, values in (part.axes if isinstance(part, Grid) else part).items():
                args[text_of(name)] = np.atleast_1d(numbers_of(values, name))
        else:
            raise InputError("sweep: beside a grid or draws, give arrays in a dictionary by name.")
    return args


class _AtArguments(eqx.Module):
    function: TracedFunction
    arguments: list[Any]

    def __call__(self, prices: Array) -> Array:
        return self.function(prices, *self.arguments)


class _Reader(eqx.Module):
    first: Markets
    keys: tuple[str, ...] = eqx.field(static=True)

    def markets(self, arrays: Arrays) -> Markets:
        values = [arrays[key] for key in self.keys]
        return eqx.tree_at(lambda markets: markets.function.arguments, self.first, values)

    def figures(self, arrays: Arrays, prices: Array) -> Arrays:
        return {"world_prices": prices}


class FunctionSubject(Subject):
    def __init__(
        self,
        function: Callable[..., Any],
        arguments: Arguments,
        start: Any,
        numeraire: Any,
        scale: Any,
    ) -> None:
        self._given = function, arguments, start, numeraire, scale
        self._arguments, self._keys = arguments, sorted(arguments.first)
        args = arguments.of({key: jax.device_put(self.base(key)) for key in self._keys})
        markets, self.names, self._start = markets_of(function, start, args, numeraire, scale)
        self.size = len(self._start) ** 2

        def excess(prices: Array, *values: Array) -> Array:
            return function(prices, arguments.of(dict(zip(self._keys, values, strict=True))))

        first = [self.base(key) for key in self._keys]
        self._function, _ = trace_function(
            excess, self._start.shape, *(value.shape for value in first)
        )
        self._markets = dataclasses.replace(markets, function=_AtArguments(self._function, first))

    def __reduce__(self) -> Any:
        return FunctionSubject, self._given  # A traced function cannot be pickled.

    def base(self, key: str) -> np.ndarray:
        return np.asarray(self._arguments.first[key], float)

    def locate(self, address: Address) -> Selection:
        key = self._keys[find(text_of(address), self._keys, "argument", "sweep")]
        return Selection(key, np.ones(self.base(key).shape, bool))

    def dims(self, key: str) -> tuple[str, ...]:
        return tuple(numbered(key, self.base(key).shape)[0])

    def labels(self, key: str, positions: np.ndarray) -> list[tuple[str, ...]]:
        labels = numbered(key, self.base(key).shape)[1]
        return [labels[position] for position in positions]

    def solver(self, keys: Sequence[str], method: Method, tolerance: Any) -> Solver:
        problem = problem_of(self._markets, self.names, method, tolerance)

        def solve(arrays: Mapping[str, np.ndarray], device: Any = None) -> Solved:
            values = [arrays[key] for key in self._keys]
            rows, fixed = np.arange(len(values[0])), (problem, method, self._start)
            found = Solved(*in_batches(_solve_batch, fixed, values, rows, _BATCH, device))
            found.prices[found.code != Code.CONVERGED] = np.nan
            return found

        return solve

    def reader(self, keys: Sequence[str], solver: Any, needs_base: bool) -> Reader:
        return _Reader(self._markets, tuple(self._keys))

    def result(self, name: str) -> Result:
        head, _, listed = name.partition(":")
        find(head, [PRICE], "result of a function", "outputs")
        goods = np.flatnonzero(pick(listed or "*", self.names.goods, "good", name))
        labels = [[self.names.goods[good]] for good in goods]
        return Result(PRICE, ["good"], labels, Sums("world_prices", goods[:, None]))

    def own(self, function: Callable[..., Any], keys: Sequence[str]) -> Own:
        def call(arrays: Arrays, figures: Arrays) -> Any:
            return function(figures["world_prices"], self._arguments.of(arrays))

        return Own(call, {key: self.base(key) for key in keys}, {"world_prices": self._start})

    def identity(self) -> object:
        markets: Any = self._markets
        return self._function, self.names.goods, self._start, markets.scale, markets.unit


@eqx.filter_jit
def _solve_batch(fixed: tuple[Problem, Method, Array], batch: list[Array]) -> list[Array]:
    problem, method, start = fixed

    def one(values: list[Array]) -> list[Array]:
        varied = eqx.tree_at(lambda p: p.markets.function.arguments, problem, values)
        found = solve_problem(varied, method, start)
        code: Any = found.status.code
        return [found.prices, code, found.residual, found.evaluations, found._fault]

    return jax.vmap(one)(batch)
