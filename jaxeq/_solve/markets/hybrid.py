"""The default method: the hybrid solver, on log prices and log(demand / supply)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._numerics.hybrid import HybridSolver
from jaxeq._numerics.loop import Evaluation, Run
from jaxeq._solve.markets.markets import EconomyMarkets, imbalance
from jaxeq._solve.markets.search import Method, Problem

# Prices at which some country has no equilibrium are the slowest to evaluate. Their number times
# the model's size is kept below this, so that a large model with no equilibrium ends in seconds.
_EFFORT = 2_000_000


class Hybrid(Method):
    def _search(self, problem: Problem, start: Array) -> Run:
        markets = problem.markets
        knows_supply = isinstance(markets, EconomyMarkets)
        structured = knows_supply and markets.is_structured
        size = markets.model.values["endowment"].size if knows_supply else 1

        def revise(seen: Evaluation) -> Evaluation:
            point = seen.keep
            seen = seen._replace(goal=point.residuals.max())
            if structured and isinstance(markets, EconomyMarkets):
                jacobian = markets.jacobian(point.prices, point.balance)
                return seen._replace(derivative=jacobian)
            return seen if knows_supply else _unit_free(seen)

        return problem.run(
            HybridSolver(most_inadmissible=max(100, _EFFORT // size)),
            jnp.log(start),
            lambda log_prices: jnp.exp(log_prices - jax.lax.stop_gradient(log_prices.max())),
            lambda _, at: imbalance(at.excess, at.scale) if knows_supply else at.excess,
            derivative=not structured,
            revise=revise,
        )


def _unit_free(seen: Evaluation) -> Evaluation:
    """Measure each excess demand against its own response to prices, whatever its units."""
    assert seen.derivative is not None
    # A function may have an infinite slope at a price of zero; that price is not moved anyway.
    jacobian = jnp.where(seen.keep.prices[None] == 0, 0.0, seen.derivative)
    size = 0.5 * abs(jacobian).sum(1) + 0.25 * abs(seen.value)
    size = jnp.where(size == 0, 1.0, size)
    return seen._replace(value=seen.value / size, derivative=jacobian / size[:, None])
