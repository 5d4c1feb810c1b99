"""What a sweep needs from the thing that it solves, be that an economy or a function."""

import abc
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxeq._solve.markets.markets import Markets
from jaxeq._solve.markets.search import Method
from jaxeq._solve.solution import Names
from jaxeq._sweeps.running.batch_solver import Solved
from jaxeq._sweeps.scenarios.inputs import Space
from jaxeq._tracing import TracedFunction, trace_function

Arrays = Mapping[str, Any]


class Solver(Protocol):
    def __call__(self, arrays: Mapping[str, np.ndarray], device: Any = None) -> Solved: ...


class Reader(Protocol):
    """A pytree that describes one scenario, given its arrays."""

    def markets(self, arrays: Arrays) -> Markets: ...

    def figures(self, arrays: Arrays, prices: Array) -> Arrays: ...


class Sums(eqx.Module):
    """A named result: each of its numbers is a sum of entries of one figure."""

    figure: str = eqx.field(static=True)
    entries: np.ndarray  # [numbers, terms]

    def __call__(self, arrays: Arrays, figures: Arrays) -> Array:
        return figures[self.figure].ravel()[self.entries].sum(-1)


class Own(eqx.Module):
    """A user's function of some arrays and figures, traced afresh for each sweep."""

    function: TracedFunction
    keys: tuple[str, ...] = eqx.field(static=True)
    figures: tuple[str, ...] = eqx.field(static=True)
    shape: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self, function: Callable[[Arrays, Arrays], Any], arrays: Arrays, figures: Arrays
    ) -> None:
        """`arrays` and `figures` are samples, for their shapes and types."""
        self.keys, self.figures = keys, names = tuple(arrays), tuple(figures)

        def of_floats(*values: Array) -> Any:
            found = zip(names, values[len(keys) :], strict=True)
            typed = {name: value.astype(figures[name].dtype) for name, value in found}
            return function(dict(zip(keys, values, strict=False)), typed)

        samples = [*arrays.values(), *figures.values()]
        self.function, self.shape = trace_function(of_floats, *(sample.shape for sample in samples))

    def __call__(self, arrays: Arrays, figures: Arrays) -> Array:
        values = [*(arrays[key] for key in self.keys), *(figures[name] for name in self.figures)]
        return self.function(*(value.astype(float) for value in values)).ravel()


class Result(NamedTuple):
    key: str
    dims: Sequence[str]
    labels: Sequence[Sequence[str]]
    read: Sums | Own
    needs_base: bool = False


class Subject(Space):
    names: Names
    size: int  # About how many numbers describe one solved scenario.
    tied: tuple[str, ...] = ()  # Keys whose entries have a fixed sum.

    @abc.abstractmethod
    def solver(self, keys: Sequence[str], method: Method, tolerance: Any) -> Solver: ...

    @abc.abstractmethod
    def reader(self, keys: Sequence[str], solver: Any, needs_base: bool) -> Reader: ...

    @abc.abstractmethod
    def result(self, name: str) -> Result: ...

    @abc.abstractmethod
    def own(self, function: Callable[..., Any], keys: Sequence[str]) -> Own: ...

    @abc.abstractmethod
    def identity(self) -> object:
        """Everything that decides the model, for a fingerprint."""

    def objection(self, arrays: Arrays) -> str | None:
        """Which value of an invalid scenario is not allowed."""
        return None
