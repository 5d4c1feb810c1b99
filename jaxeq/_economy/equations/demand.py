"""Class demand: x = g + w p^-s (m - p.g) / sum(w p^(1-s)).

A class that cannot afford its subsistence basket g buys as much of that basket as it can. No
equilibrium is reported there, but demand stays defined and non-negative while solvers search.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxeq._economy.equations.parameters import Parameters, Stacked, over_goods, ratio
from jaxeq._economy.equations.rules import override

_MAX_EXPONENT = 300.0
_ROUNDING = 1e-12  # Of national income.


class Demand(NamedTuple):
    consumption: Stacked
    supernumerary_income: Stacked  # Income less the cost of subsistence.
    marginal: Stacked  # What one more unit of income buys.
    substitution: Stacked  # The fall in consumption per unit of its own log price alone.


def demand(parameters: Parameters, prices: Stacked, log_prices: Stacked, income: Stacked) -> Demand:
    if parameters.traits.unit_elasticity:
        marginal = parameters.weights * (1 / prices)
    else:
        # Powers are taken relative to the cheapest good wanted, so that none overflows.
        cheapest = jnp.where(parameters.weights > 0, log_prices, log_prices.max(1, keepdims=True))
        cheapest = jax.lax.stop_gradient(cheapest.min(1, keepdims=True))
        exponent = -parameters.elasticity * (log_prices - cheapest)
        exponent = jnp.where(exponent > _MAX_EXPONENT, _MAX_EXPONENT, exponent)
        basket = parameters.weights * jnp.exp(exponent)
        marginal = basket * ratio(1.0, over_goods(prices * basket))

    if parameters.traits.subsistence:
        subsistence_cost = over_goods(prices * parameters.subsistence)
    else:
        subsistence_cost = 0 * income
    spare = income - subsistence_cost
    # A rounding error below zero, divided by a tiny price, would be a huge negative purchase.
    noise = (spare < 0) & (spare > -_ROUNDING * income.sum(0, keepdims=True))
    spare = spare - jax.lax.stop_gradient(jnp.where(noise, spare, 0.0))
    destitute = (spare < 0) & (subsistence_cost > 0)
    discretionary = marginal * jnp.where(destitute, 0.0, spare)
    consumption = discretionary
    if parameters.traits.subsistence:
        inverse_cost = 1 / jnp.where(destitute, subsistence_cost, 1.0)
        affordable = jnp.where(destitute, income * inverse_cost, 1.0)
        consumption = discretionary + parameters.subsistence * affordable
        marginal = jnp.where(destitute, parameters.subsistence * inverse_cost, marginal)

    consumption = override(parameters, "demand", consumption, prices, income)
    substitution = discretionary
    if not parameters.traits.unit_elasticity:
        substitution = parameters.elasticity * discretionary
    return Demand(consumption, spare, marginal, substitution)
