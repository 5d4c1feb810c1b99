"""Results by name, such as "price:wheat" and "welfare:SEN:q1", or as the user's own function.

Either becomes a `Reader`: a JAX function from keys and outcomes to a vector. Sweeps and analyses
evaluate and differentiate the same readers.
"""

import abc
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxeq._errors import InputError, find
from jaxeq._model.addresses import select_entries
from jaxeq._model.axes import labels_at, numbered_axes
from jaxeq._model.equations import Arrays
from jaxeq._model.keys import Result
from jaxeq._model.model import Model
from jaxeq._model.schema import Schema
from jaxeq._tracing import TracedFunction, trace_function

ResultRequest: TypeAlias = str | Sequence[str] | Mapping[str, float] | Callable[..., Any]


class Reader(eqx.Module):
    keys: tuple[str, ...] = eqx.field(static=True)  # The keys and the outcomes that it reads.
    outcomes: tuple[str, ...] = eqx.field(static=True)

    @abc.abstractmethod
    def __call__(self, values: Arrays, outcomes: Arrays) -> Float[Array, " results"]: ...


class Terms(NamedTuple):
    """Entries of one outcome, each added with a weight to one row of the results."""

    rows: np.ndarray
    positions: np.ndarray
    weights: np.ndarray


class WeightedSums(Reader):
    terms: tuple[Terms, ...]  # One for each of `outcomes`.
    count: int = eqx.field(static=True)

    def __call__(self, values: Arrays, outcomes: Arrays) -> Array:
        sums = jnp.zeros(self.count)
        for name, (rows, positions, weights) in zip(self.outcomes, self.terms, strict=True):
            sums = sums.at[rows].add(weights * jnp.ravel(outcomes[name])[positions])
        return sums

    def absolute(self) -> "WeightedSums":
        terms = tuple(own._replace(weights=abs(own.weights)) for own in self.terms)
        return WeightedSums(self.keys, self.outcomes, terms, self.count)


class OwnFunction(Reader):
    function: TracedFunction

    def __call__(self, values: Arrays, outcomes: Arrays) -> Array:
        inputs = [*(values[key] for key in self.keys), *(outcomes[name] for name in self.outcomes)]
        return self.function(*(jnp.asarray(x, float) for x in inputs)).ravel()


class SelectedResult(NamedTuple):
    """The single results that one name covers."""

    name: str
    axes: tuple[str, ...]
    labels: Sequence[tuple[str, ...]]  # Of each, along `axes`.
    read: WeightedSums | OwnFunction
    description: Result | None = None

    @property
    def needs_base(self) -> bool:
        return self.description is not None and self.description.from_base

    @property
    def addresses(self) -> list[str]:
        return [":".join((self.name, *labels)) for labels in self.labels]


def select_result(schema: Schema, address: Any) -> SelectedResult:
    if not isinstance(address, str):
        raise InputError(f"{address!r} is not a result's name. Write it like 'price:wheat'.")
    typed, *parts = address.split(":")
    names = tuple(schema.results)
    name = names[find(typed, names, "result", address)]
    result, axes = schema.results[name], schema.axes_of_result(name)
    mask = select_entries(name, axes, parts, address)
    outcome = result.outcome or name
    positions = np.flatnonzero(mask)
    labelled, rows = positions, np.arange(len(positions))
    if result.has_total and len(parts) < len(axes):
        labelled, rows = np.unique(positions // mask.shape[-1], return_inverse=True)
        axes = axes[:-1]
        if result.total_outcome is not None:
            outcome, positions, rows = result.total_outcome, labelled, np.arange(len(labelled))
    terms = Terms(rows, positions, np.ones(len(positions)))
    read = WeightedSums((), (outcome,), (terms,), len(labelled))
    axis_names = tuple(axis.name for axis in axes)
    return SelectedResult(name, axis_names, labels_at(axes, labelled), read, result)


def trace_result(
    model: Model, name: str, function: Callable[..., Any], keys: Sequence[str]
) -> SelectedResult:
    """`function` of a solution, traced afresh, for scenarios that differ in `keys`."""
    sample = eqx.filter_eval_shape(
        type(equations := model._equations(keys)).outcomes, equations, model._start(None)
    )
    shown = model._shown_outcomes() or tuple(sample)

    def of_floats(*inputs: Array) -> Any:
        arrays = dict(zip(keys, inputs[: len(keys)], strict=True))
        floats = zip(shown, inputs[len(keys) :], strict=True)
        outcomes = {own: array.astype(sample[own].dtype) for own, array in floats}
        return model._replace(arrays)._call(function, outcomes)

    values = model._values()
    shapes = [*(values[key].shape for key in keys), *(sample[own].shape for own in shown)]
    traced, shape = trace_function(of_floats, *shapes, name=name)
    axes = numbered_axes(name, shape)
    labels = labels_at(axes, np.arange(np.prod(shape, dtype=int)))
    read = OwnFunction(tuple(keys), shown, traced)
    return SelectedResult(name, tuple(axis.name for axis in axes), labels, read)


class Results(NamedTuple):
    """What an analysis is asked about: some numbers, each with a label."""

    labels: list[str]
    read: WeightedSums | OwnFunction
    descriptions: Mapping[str, Result]  # By outcome.

    @property
    def needs_base(self) -> bool:
        return any(description.from_base for description in self.descriptions.values())


def results_of(model: Model, wanted: ResultRequest) -> Results:
    """A name, a list of names, a dictionary of names and weights to add up, or a function."""
    if not callable(wanted):
        return named_results(model._schema, wanted)
    name = getattr(wanted, "__name__", "result")
    selected = trace_result(model, name, wanted, tuple(model._schema.keys))
    if len(selected.labels) != 1:
        raise InputError(
            f"{name} returns {len(selected.labels)} numbers. It must return one number."
        )
    return Results([name], selected.read, {})


def named_results(schema: Schema, wanted: Any) -> Results:
    names = [wanted] if isinstance(wanted, str) else wanted
    if not isinstance(names, Sequence | Mapping) or not names:
        raise InputError(f"{wanted!r} names no result. Give a name such as 'price:wheat'.")
    is_sum = isinstance(names, Mapping)
    weights = dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, 1.0)
    row_of: dict[str, int] = {}
    if is_sum:
        row_of[" + ".join(f"{weight} * {name}" for name, weight in weights.items())] = 0
    terms: dict[str, list[Terms]] = {}
    descriptions: dict[str, Result] = {}
    for name, weight in weights.items():
        if not (isinstance(weight, numbers.Real) and np.isfinite(float(weight))):
            raise InputError(f"{name}: its weight, {weight!r}, is not a number. Give one.")
        selected = select_result(schema, name)
        assert isinstance(selected.read, WeightedSums) and selected.description is not None
        (outcome,), (own,) = selected.read.outcomes, selected.read.terms
        rows = 0 * own.rows if is_sum else _new_rows(selected.addresses, row_of)[own.rows]
        kept = rows >= 0
        added = Terms(rows[kept], own.positions[kept], float(weight) * own.weights[kept])
        terms.setdefault(outcome, []).append(added)
        descriptions[outcome] = selected.description
    joined = tuple(jax.tree.map(lambda *x: np.concatenate(x), *own) for own in terms.values())
    return Results(list(row_of), WeightedSums((), tuple(terms), joined, len(row_of)), descriptions)


def _new_rows(labels: list[str], row_of: dict[str, int]) -> np.ndarray:
    """A row for each label, which is entered in `row_of`; -1 for one that is there already."""
    rows = [-1 if label in row_of else row_of.setdefault(label, len(row_of)) for label in labels]
    return np.array(rows, int)
