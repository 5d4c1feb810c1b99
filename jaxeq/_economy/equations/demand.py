"""Class demand: x = g + w p^-s (m - p.g) / sum(w p^(1-s)).

A class that cannot afford its subsistence basket g buys as much of that basket as it can. No
equilibrium is reported there, but demand stays defined and non-negative while solvers search.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxeq._economy.equations.parameters import Parameters, Stacked, over_goods, ratio
from jaxeq._economy.equations.rules import override


class Demand(NamedTuple):
    consumption: Stacked
    spare_income: Stacked  # Income less the cost of subsistence.
    marginal: Stacked  # What one more unit of income buys.
    substitution: (
        Stacked  # The fall in consumption per unit of its own log price, other things fixed.
    )


def demand(parameters: Parameters, prices: Stacked, log_prices: Stacked, income: Stacked) -> Demand:
    if parameters.traits.unit_elasticity:
        marginal = parameters.weights * (1 / prices)
    else:
        # Powers are taken relative to the cheapest good wanted, so that none overflows.
        cheapest = jnp.where(parameters.weights > 0, log_prices, log_prices.max(1, keepdims=True))
        cheapest = jax.lax.stop_gradient(cheapest.min(1, keepdims=True))
        power = -parameters.elasticity * (log_prices - cheapest)
        basket = parameters.weights * jnp.exp(jnp.where(power > 300, 300.0, power))
        marginal = basket * ratio(1.0, over_goods(prices * basket))

    needs = (
        over_goods(prices * parameters.subsistence) if parameters.traits.subsistence else 0 * income
    )
    spare = income - needs
    # A rounding error below zero, divided by a tiny price, would be a huge negative purchase.
    noise = (spare < 0) & (spare > -1e-12 * income.sum(0, keepdims=True))
    spare = spare - jax.lax.stop_gradient(jnp.where(noise, spare, 0.0))
    short = (spare < 0) & (needs > 0)
    chosen = marginal * jnp.where(short, 0.0, spare)
    consumption = chosen
    if parameters.traits.subsistence:
        per_need = 1 / jnp.where(short, needs, 1.0)
        consumption = chosen + parameters.subsistence * jnp.where(short, income * per_need, 1.0)
        marginal = jnp.where(short, parameters.subsistence * per_need, marginal)

    consumption = override(parameters, "demand", consumption, prices, income)
    substitution = chosen if parameters.traits.unit_elasticity else parameters.elasticity * chosen
    return Demand(consumption, spare, marginal, substitution)
