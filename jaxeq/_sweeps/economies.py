"""An economy as the subject of a sweep."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxeq._arrays import is_traced
from jaxeq._economy.checks import validate
from jaxeq._economy.economy import Economy
from jaxeq._economy.equations.allocation import Allocation, allocate, allocate_model
from jaxeq._economy.equations.parameters import EconomyArrays, arrays_of_economy
from jaxeq._economy.keys import PARAMETERS
from jaxeq._errors import InputError
from jaxeq._model.addresses import Address, Selection, select
from jaxeq._solve.markets.markets import EconomyMarkets, Markets
from jaxeq._solve.markets.search import Method
from jaxeq._solve.solution import Names
from jaxeq._sweeps.running.batch_solver import BatchSolver
from jaxeq._sweeps.scenarios.inputs import text_of
from jaxeq._sweeps.subject import Arrays, Own, Reader, Result, Solver, Subject, Sums


class EconomySubject(Subject):
    tied = ("deficit", "share")

    def __init__(self, economy: Economy) -> None:
        if is_traced(economy):
            raise InputError("sweep: it cannot run under jit or grad. Use jax.vmap of `solve`.")
        self.economy, self.size = economy, economy.weights.size
        self.names = Names(economy.goods, economy.countries, economy.classes)

    def base(self, key: str) -> np.ndarray:
        return np.asarray(getattr(self.economy, key))

    def locate(self, address: Address) -> Selection:
        text_of(address)
        return select(self.economy, address)

    def dims(self, key: str) -> tuple[str, ...]:
        return PARAMETERS[key].axes

    def labels(self, key: str, positions: np.ndarray) -> list[tuple[str, ...]]:
        mask = np.zeros(self.base(key).shape, bool)
        mask.flat[positions] = True
        return [address[1:] for address in Selection(key, mask).addresses(self.economy)]

    def solver(self, keys: Sequence[str], method: Method, tolerance: Any) -> Solver:
        return BatchSolver(self.economy, tuple(keys), method=method, tolerance=tolerance)

    def reader(self, keys: Sequence[str], solver: BatchSolver, needs_base: bool) -> Reader:
        if needs_base and not solver.base.converged:
            raise InputError(
                "outputs: welfare and the terms of trade are measured from the base economy, "
                f"which is not solved. {solver.base.message}"
            )
        base = jax.device_get(allocate(self.economy, solver.base.prices)) if needs_base else None
        return _Reader(arrays_of_economy(self.economy, keys), base)

    def result(self, name: str) -> Result:
        from jaxeq._analysis.results import KINDS, Named, expand

        labels, figures, entries = zip(*expand(self.economy, name), strict=True)
        key = labels[0].split(":")[0]
        kind = KINDS[key]
        dims = kind.parts[:1] if kind.adds_up and name.count(":") < 2 else kind.parts
        return Result(
            key,
            dims,
            [label.split(":", len(dims))[1:] for label in labels],
            Sums(figures[0], np.array(entries)),
            Named(self.economy, name).needs_base,
        )

    def own(self, function: Callable[..., Any], keys: Sequence[str]) -> Own:
        def call(arrays: Arrays, figures: Arrays) -> Any:
            return function(self.economy._replace(arrays), Allocation(**figures))

        prices = np.ones(len(self.economy.goods))
        sample = jax.eval_shape(allocate_model, arrays_of_economy(self.economy, keys), prices)
        return Own(call, {key: self.base(key) for key in keys}, _fields(sample))

    def identity(self) -> object:
        economy = self.economy
        # Keys at their defaults are left out, so that a later version may add keys.
        arrays = [
            (k, self.base(k)) for k, p in PARAMETERS.items() if (self.base(k) != p.default).any()
        ]
        rules = [
            (rule.kind, rule.users, rule.function) for rule in arrays_of_economy(economy).rules
        ]
        return self.names, economy.tax_systems, economy.numeraire, economy.start, arrays, rules

    def objection(self, arrays: Arrays) -> str | None:
        try:
            validate(self.economy._replace(arrays), arrays)
        except InputError as error:
            return str(error)
        return None


def _fields(allocation: Allocation) -> dict[str, Any]:
    return {field.name: getattr(allocation, field.name) for field in dataclasses.fields(allocation)}


class _Reader(eqx.Module):
    model: EconomyArrays
    base: Allocation | None

    def _changed(self, arrays: Arrays) -> EconomyArrays:
        return dataclasses.replace(self.model, values=self.model.values | dict(arrays))

    def markets(self, arrays: Arrays) -> Markets:
        return EconomyMarkets(self._changed(arrays))

    def figures(self, arrays: Arrays, prices: Array) -> Arrays:
        from jaxeq._economy.equations.outcomes import figures_of

        model = self._changed(arrays)
        allocation = allocate_model(model, prices)
        return figures_of(model, allocation, self.base) | _fields(allocation)
