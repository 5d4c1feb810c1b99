"""What a sweep keeps beside prices. One compiled program, with no solver in it, finds it all."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxeq._errors import InputError
from jaxeq._solve.markets.derivative import differentiable
from jaxeq._status import Code
from jaxeq._sweeps.running.batch_solver import Solved
from jaxeq._sweeps.running.batches import in_batches
from jaxeq._sweeps.scenarios.inputs import Input
from jaxeq._sweeps.storage.layout import PRICE, Field, check_names, field_of, numbered
from jaxeq._sweeps.subject import Arrays, Own, Reader, Result, Subject, Sums

_One: TypeAlias = str | Callable[..., Any] | Mapping[str, Callable[..., Any]]
Wanted: TypeAlias = _One | Sequence[_One]
Measure: TypeAlias = Callable[[Mapping[str, np.ndarray], Solved, Any], np.ndarray]

_WRT = " wrt "
_BATCH_NUMBERS, _BATCH_SCENARIOS = 1 << 16, 64


class Outputs:
    def __init__(
        self, subject: Subject, keys: Sequence[str], taken: Sequence[str], wanted: Wanted
    ) -> None:
        """`keys` vary in the sweep, and its inputs have the names `taken`."""
        self._given = subject, keys, taken, wanted
        self._subject = subject
        names, functions = _listed(wanted)
        check_names([*functions], taken)
        slopes = {name: name.split(_WRT, 1) for name in names if _WRT in name}
        self._wrt = {address: _movable(subject, address) for _, address in slopes.values()}
        self._keys = sorted({*keys, *(moved.key for moved in self._wrt.values())})
        self._own = {name: self._traced(name, function) for name, function in functions.items()}
        levels = {name: self._result(name) for name in names if name not in slopes}
        levels.pop(PRICE, None)  # Prices are always kept.
        self._levels = list(levels.values())
        self._slopes = [(self._result(result), address) for result, address in slopes.values()]
        self.fields = [field_of(name, r.key, r.dims, r.labels) for name, r in levels.items()]
        for (name, (stem, _)), (result, address) in zip(slopes.items(), self._slopes, strict=True):
            of = field_of(stem, result.key, result.dims, result.labels)
            self.fields.append(_derivative_field(name, of, self._field(self._wrt[address])))
        self.columns = [column for field in self.fields for column in field.columns]

    def __reduce__(self) -> Any:
        return Outputs, self._given  # A traced function cannot be pickled.

    def _traced(self, name: str, function: Callable[..., Any]) -> Result:
        try:
            own = self._subject.own(function, self._keys)
        except TypeError as error:  # JAX's complaints about untraceable code are TypeErrors too.
            raise InputError(
                f"outputs: '{name}' cannot be traced by JAX. It takes (economy, allocation), or "
                "(prices, args) in the sweep of a function, and gives one array, using jax.numpy."
                f"\n{str(error).splitlines()[0]}"
            ) from error
        if 0 in own.shape:
            raise InputError(f"outputs: '{name}' gives an empty array. Give one number or more.")
        return Result(name, *numbered(name, own.shape), own)

    def _result(self, name: str) -> Result:
        return self._own[name] if name in self._own else self._subject.result(name)

    def _field(self, moved: Input) -> Field:
        labels = self._subject.labels(moved.key, moved.positions)
        return field_of(moved.name, moved.key, self._subject.dims(moved.key), labels)

    def identity(self) -> object:
        functions = [own.read.function for own in self._own.values() if isinstance(own.read, Own)]
        return [field.name for field in self.fields], functions

    def prepared(self, solver: Any) -> Measure:
        """A function from solved scenarios to [scenarios, columns], with NaN where unsolved."""
        if not self.fields:
            return lambda arrays, solved, device: np.empty((len(solved.code), 0))
        results = [*self._levels, *(result for result, _ in self._slopes)]
        reader = self._subject.reader(self._keys, solver, any(r.needs_base for r in results))
        program = _Program(
            reader,
            {key: self._subject.base(key) for key in self._keys},
            [result.read for result in self._levels],
            [(result.read, list(self._wrt).index(address)) for result, address in self._slopes],
            [(moved.key, moved.positions) for moved in self._wrt.values()],
        )
        numbers = self._subject.size * (1 + sum(moved.width for moved in self._wrt.values()))
        size = int(np.clip(_BATCH_NUMBERS // numbers, 1, _BATCH_SCENARIOS))

        def measure(arrays: Mapping[str, np.ndarray], solved: Solved, device: Any) -> np.ndarray:
            values = np.full((len(solved.code), len(self.columns)), np.nan)
            rows = np.flatnonzero(solved.code == Code.CONVERGED)
            if len(rows):
                given, fixed = [solved.prices, *arrays.values()], (program, tuple(arrays))
                (values[rows],) = in_batches(_measure_batch, fixed, given, rows, size, device)
            return values

        return measure


def _listed(wanted: Any) -> tuple[list[str], dict[str, Callable[..., Any]]]:
    """Every output's name, in order, and the user's own functions among them."""
    names: list[str] = []
    functions: dict[str, Callable[..., Any]] = {}
    for item in wanted if isinstance(wanted, list | tuple) else [wanted]:
        if isinstance(item, str):
            names.append(item.strip())
            continue
        for name, function in _functions(item):
            check_names([name], list(functions))
            names.append(name)
            functions[name] = function
    return list(dict.fromkeys(names)), functions


def _functions(item: Any) -> Iterator[tuple[str, Callable[..., Any]]]:
    named = item if isinstance(item, Mapping) else {getattr(item, "__name__", ""): item}
    for name, function in named.items():
        if not (callable(function) and isinstance(name, str) and name.isidentifier()):
            raise InputError(
                f"outputs: {item!r:.60} is neither a result's name nor a function with a name of "
                "letters, digits and underscores. Write 'net_imports' or {'my_name': function}."
            )
        yield name, function


def _movable(subject: Subject, address: str) -> Input:
    moved = subject.input(address.strip())
    if moved.key in subject.tied:
        raise InputError(
            f"outputs: the entries of {moved.key} have a fixed sum, so there is no derivative in "
            "one alone. Sweep over its values instead."
        )
    return moved


def _derivative_field(name: str, of: Field, wrt: Field) -> Field:
    return Field(
        name,
        False,
        [*of.dims, *(f"wrt_{dim}" for dim in wrt.dims)],
        [[*a, *b] for a, b in itertools.product(of.labels, wrt.labels)],
        [f"{a}{_WRT}{b}" for a, b in itertools.product(of.columns, wrt.columns)],
    )


class _Program(eqx.Module):
    reader: Reader
    base: dict[str, np.ndarray]
    levels: list[Sums | Own]
    slopes: list[tuple[Sums | Own, int]]  # A result, and which of `moved` it is differentiated in.
    moved: list[tuple[str, np.ndarray]]

    def __call__(self, arrays: Arrays, prices: Array) -> Array:
        def read(steps: list[Array]) -> tuple[list[Array], list[Array]]:
            at, following = self.base | dict(arrays), prices
            for (key, positions), step in zip(self.moved, steps, strict=True):
                shift = jnp.zeros(at[key].size).at[positions].set(step)
                at[key] = at[key] + shift.reshape(at[key].shape)
            if steps:
                markets = self.reader.markets(at)
                following = differentiable(markets, prices, jnp.array(True))
            figures = self.reader.figures(at, following)
            return [r(at, figures) for r, _ in self.slopes], [r(at, figures) for r in self.levels]

        if not self.moved:
            return jnp.concatenate(read([])[1])
        rest = [jnp.zeros(len(positions)) for _, positions in self.moved]
        jacobians, levels = jax.jacfwd(read, has_aux=True)(rest)
        slopes = [by_address[i] for by_address, (_, i) in zip(jacobians, self.slopes, strict=True)]
        return jnp.concatenate([*levels, *(slope.ravel() for slope in slopes)])


@eqx.filter_jit
def _measure_batch(fixed: tuple[_Program, tuple[str, ...]], batch: list[Array]) -> list[Array]:
    (program, keys), (prices, *values) = fixed, batch
    return [jax.vmap(program)(dict(zip(keys, values, strict=True)), prices)]
