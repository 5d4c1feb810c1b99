"""Equilibria of one economy under many policies, with exact derivatives at each.

Python drives the analyses. The solver's compiled program is the one `solve` uses, and the two
programs for derivatives are handed prices, so they hold no solver and serve every question.
"""

import dataclasses
from collections.abc import Collection
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeq._analysis.finding import Unanswered, require_solved
from jaxeq._analysis.results import Arrays, Results
from jaxeq._economy.economy import Economy
from jaxeq._economy.equations.allocation import Allocation, allocate_model
from jaxeq._economy.equations.outcomes import figures_of
from jaxeq._economy.equations.parameters import EconomyArrays, arrays_of_economy
from jaxeq._economy.keys import PARAMETERS
from jaxeq._economy.staircase import Position, position_of
from jaxeq._solve.markets.derivative import differentiable
from jaxeq._solve.markets.markets import EconomyMarkets
from jaxeq._solve.solve import markets_of, method_of, problem_of, solve_problem

# Analyses take differences of nearby equilibria, so they ask for more digits than `solve` does,
# and settle for its default where rounding allows no more.
_TOLERANCES = (1e-13, 1e-10)
NOISE = 1e-11  # The error in a result, as a share of its size.
SINGULAR = (
    "Prices are not pinned down here, so they have no derivative. That happens when tariffs or "
    "quotas stop all trade in a good, or when demand and supply do not respond to its price."
)


@dataclasses.dataclass(frozen=True)
class Point:
    """One equilibrium. Its arrays are NumPy's."""

    economy: Economy
    model: EconomyArrays
    allocation: Any
    base: Allocation | None

    @property
    def parameters(self) -> Arrays:
        return {key: self.model.values[key] for key in PARAMETERS}

    @cached_property
    def figures(self) -> Arrays:
        return jax.device_get(figures_of(self.model, self.allocation, self.base))

    @cached_property
    def position(self) -> Position:
        return position_of(self.economy, self.allocation)

    def gradient(self, results: Results) -> Arrays:
        """The derivative of the results' sum in every key, in the regimes found."""
        direct, weights = results.weights(self)
        weights = {name: np.zeros_like(x) for name, x in self.figures.items()} | weights
        pulled = jax.device_get(_pull(self.model, self.allocation.world_prices, self.base, weights))
        # With no trade and no rates, either step may be reported, but a rate can only be raised,
        # and that changes nothing.
        untouched = self.position.tie & self.position.no_trade
        for key in ("import_tariff", "export_tax"):
            pulled[key] = pulled[key] * ~untouched
        return {key: slope + direct.get(key, 0.0) for key, slope in pulled.items()}

    def slope(self, results: Results, direction: Arrays) -> np.ndarray:
        """The derivative of each result as the keys move in `direction`, in the regimes found."""
        tangent = {key: np.zeros(x.shape) for key, x in self.parameters.items()} | direction
        moved = _push(self.model, self.allocation.world_prices, self.base, tangent)
        return results.change(self, direction, jax.device_get(moved))


class Study:
    """Solves `economy`, which is then the base for welfare, and changed copies of it."""

    def __init__(self, economy: Economy, varying: Collection[str], needs_base: bool) -> None:
        self.varying, self.solves = varying, 0
        _, self._names, self._start = markets_of(economy, None)
        self._base = None
        self.base = self.solve(economy, what="The base")
        # Welfare is left out only where it could be NaN, since that takes a program of its own.
        if needs_base or all(rule.kind != "demand" for rule in economy._rules):
            self._base = self.base.allocation
            self.base = dataclasses.replace(self.base, base=self._base)

    def solve(self, economy: Economy, near: Point | None = None, what: str = "A trial") -> Point:
        """Raises `Unanswered` if no equilibrium is found. `near` is a warm start."""
        model, method = arrays_of_economy(economy, self.varying), method_of("hybrid")
        prices = np.asarray(self._start if near is None else near.allocation.world_prices)
        self.solves += 1

        def attempt(start: Any, tolerance: float) -> Any:
            problem = problem_of(EconomyMarkets(model), self._names, method, tolerance)
            return jax.device_get(solve_problem(problem, method, start))

        solution = attempt(prices, _TOLERANCES[0])
        if not solution.converged and solution.residual <= _TOLERANCES[1]:
            solution = attempt(solution.prices, _TOLERANCES[1])
        require_solved(dataclasses.replace(solution, _names=self._names), what)
        allocation = jax.device_get(allocate_model(model, solution.prices))
        if not allocation.feasible.all():
            country = economy.countries[int(np.argmin(allocation.feasible))]
            raise Unanswered("infeasible", f"{what} is not solved: no prices suit {country}.")
        return Point(economy, model, allocation, self._base)


def _figures_given(
    model: EconomyArrays, prices: jax.Array, base: Allocation | None
) -> tuple[Any, Arrays]:
    """The figures as a function of the keys, around the equilibrium at `prices`; and the keys."""

    def figures(parameters: Arrays) -> Arrays:
        changed = dataclasses.replace(model, values=model.values | parameters)
        markets = EconomyMarkets(changed)
        following = differentiable(markets, prices, jnp.array(True))
        return figures_of(changed, allocate_model(changed, following), base)

    return figures, {key: model.values[key] for key in PARAMETERS}


@jax.jit
def _push(
    model: EconomyArrays, prices: jax.Array, base: Allocation | None, tangent: Arrays
) -> Arrays:
    figures, parameters = _figures_given(model, prices, base)
    return jax.jvp(figures, (parameters,), (tangent,))[1]


@jax.jit
def _pull(
    model: EconomyArrays, prices: jax.Array, base: Allocation | None, weights: Arrays
) -> Arrays:
    figures, parameters = _figures_given(model, prices, base)
    return jax.vjp(figures, parameters)[1](weights)[0]
