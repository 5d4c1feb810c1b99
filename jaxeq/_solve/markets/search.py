"""What every method for world prices shares: the problem, the stopping rule and the loop."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeq._numerics.loop import Evaluation, Run, Solver, iterate
from jaxeq._solve.markets.markets import MarketBalance, Markets, relative_residuals


class Point(NamedTuple):
    """What is kept of an evaluation."""

    prices: Float[Array, " goods"]
    balance: MarketBalance
    residuals: Float[Array, " goods"]
    shares: Float[Array, " goods"]  # Of the value of world supply; 1 for the numeraire.

    @property
    def admissible(self) -> Array:
        return self.balance.admissible


class Problem(eqx.Module):
    markets: Markets
    tolerance: Float[Array, " goods"]
    rule: str = eqx.field(static=True)
    max_evaluations: int = eqx.field(static=True)
    history: bool = eqx.field(static=True)
    hopeless: Array | None = None  # Known to have no solution: one evaluation is made.

    def _point(self, prices: Array, balance: MarketBalance) -> Point:
        residuals = jnp.maximum(balance.excess, 0.0)
        if self.rule == "relative":
            residuals = relative_residuals(prices > 0, balance.excess, balance.scale)
        worth = prices * balance.scale
        is_numeraire = jnp.arange(len(prices)) == (
            -1 if self.markets.numeraire is None else self.markets.numeraire
        )
        shares = jnp.where(is_numeraire, 1.0, worth / worth.sum())
        return Point(prices, balance, residuals, shares)

    def run(
        self,
        solver: Solver,
        start: Any,
        prices_of: Callable[[Any], Array],
        value_of: Callable[[Array, MarketBalance], Array],
        *,
        derivative: bool = True,
        revise: Callable[[Evaluation], Evaluation] = lambda seen: seen,
    ) -> Run:
        """Drive `solver` until the stopping rule holds.

        `prices_of(trial)` gives prices on any scale. The solver is shown `value_of(prices,
        balance)`, at normalised prices, and its derivative in the trial. The history's goal is
        the largest value, unless `revise` changes the observation.
        """

        def measure(trial: Any) -> tuple[Array, tuple[Array, Point]]:
            prices = self.markets.normalise(prices_of(trial))
            balance = self.markets(prices)
            value = value_of(prices, balance)
            return value, (value, self._point(*jax.lax.stop_gradient((prices, balance))))

        def evaluate(trial: Any) -> Evaluation:
            if derivative:
                slope, (value, point) = jax.jacfwd(measure, has_aux=True)(trial)
            else:
                slope, (value, point) = None, measure(trial)[1]
            # The maximum of an array does not always pass on a NaN, so that is tested apart.
            defined = jnp.isfinite(point.balance.excess).all() & (point.prices >= 0).all()
            error = jnp.where(defined, (point.residuals / self.tolerance).max(), jnp.inf)
            solved = (error <= 1) & point.admissible
            solved = solved if self.hopeless is None else solved | self.hopeless
            return revise(Evaluation(value, slope, value.max(), error, solved, point))

        record = (lambda _, seen: seen.keep.prices) if self.history else None
        return iterate(solver, evaluate, start, self.max_evaluations, record=record)


class Method(eqx.Module):
    """A way to find world prices. To add one, subclass this and list it in `solve.METHODS`."""

    @property
    def _max_evaluations(self) -> int:
        """Used when `solve` is given no limit."""
        return 2500

    @abc.abstractmethod
    def _search(self, problem: Problem, start: Float[Array, " goods"]) -> Run:
        """Call `problem.run`. `start` is normalised, and may hold zeros."""
