"""The derivative of equilibrium prices.

With z(p, data) = 0 in every market that has a positive price,  J du = -dz,  where u is log p, J
is z's Jacobian in u and dz is the change that the data alone make. Walras' law and the free scale
of prices make J singular by one, which a border of ones removes. Free goods stay free.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._nan_derivative import nan_derivative_unless
from jaxeq._numerics.elimination import invert
from jaxeq._numerics.newton import bordered
from jaxeq._solve.markets.excess_demand import ExcessDemand

# Singular: a change in relative excess demand moves some log price this many times as much.
_SINGULAR = 1e10


class MarketSlopes(NamedTuple):
    jacobian: Float[Array, "goods goods"]  # Of excess demand, in log prices.
    response: Float[Array, "goods goods"]  # From dz to du.
    regular: Bool[Array, ""]


def market_slopes(markets: ExcessDemand, prices: Array) -> MarketSlopes:
    def excess(change: Array) -> tuple[Array, Array]:
        balance = markets.balance(markets.normalise(prices * jnp.exp(change)))
        return balance.excess, balance.scale

    priced = prices > 0
    jacobian, scale = jax.jacfwd(excess, has_aux=True)(jnp.zeros_like(prices))
    jacobian = jnp.where(priced[:, None] & priced[None], jacobian, 0.0)
    if not markets.scale_is_supply:
        scale = jnp.where(jacobian.any(1), abs(jacobian).max(1), 1.0)
    scale = jax.lax.stop_gradient(scale)
    inverse = invert(bordered(-jacobian / scale[:, None], priced))[:-1, :-1]
    response = jnp.where(priced[None], inverse / scale[None], 0.0)
    return MarketSlopes(jacobian, response, (abs(inverse) < _SINGULAR).all())


def price_tangent(markets: ExcessDemand, prices: Array, solved: Array, change: Any) -> Array:
    regime = markets.regime_at(prices)
    slopes = market_slopes(markets.in_regime(regime), prices)
    has_derivative = solved & slopes.regular

    def excess(data: ExcessDemand) -> Array:
        data = nan_derivative_unless(data, has_derivative)
        return data.in_regime(regime).balance(prices).excess

    _, opened = eqx.filter_jvp(excess, (markets,), (change,))
    opened = jnp.zeros_like(prices) if opened is None else jnp.where(prices > 0, opened, 0.0)
    _, tangent = jax.jvp(markets.normalise, (prices,), (prices * (slopes.response @ opened),))
    return tangent * jnp.where(has_derivative, 1.0, jnp.nan)
