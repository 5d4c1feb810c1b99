"""The derivative of equilibrium prices, from the implicit function theorem.

With z(p, data) = 0 in every market that has a positive price,  J du = -dz,  where u is log p, J
is z's Jacobian in u and dz is the change that the data alone make. Walras' law and the free scale
of prices make J singular by one, which a border of ones removes. Free goods stay free.

No iteration is differentiated, so the result and its memory do not depend on the method.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._nan_derivative import nan_derivative_unless
from jaxeq._numerics.elimination import invert
from jaxeq._numerics.newton import bordered
from jaxeq._solve.markets.markets import EconomyMarkets, Markets

# Singular: a change in relative excess demand moves some log price this many times as much.
SINGULAR = 1e10


def linearise(markets: Markets, prices: Array) -> tuple[Array, Array, Array]:
    """The Jacobian of excess demand in log prices; the matrix from dz to du; and its regularity."""

    def excess(change: Array) -> tuple[Array, Array]:
        balance = markets(markets.normalise(prices * jnp.exp(change)))
        return balance.excess, balance.scale

    priced = prices > 0
    jacobian, scale = jax.jacfwd(excess, has_aux=True)(jnp.zeros_like(prices))
    jacobian = jnp.where(priced[:, None] & priced[None], jacobian, 0.0)
    if not isinstance(markets, EconomyMarkets):
        scale = jnp.where(jacobian.any(1), abs(jacobian).max(1), 1.0)
    scale = jax.lax.stop_gradient(scale)
    inverse = invert(bordered(-jacobian / scale[:, None], priced))[:-1, :-1]
    regular = (abs(inverse) < SINGULAR).all()
    return jacobian, jnp.where(priced[None], inverse / scale[None], 0.0), regular


def differentiable(
    markets: Markets, prices: Float[Array, " goods"], solved: Bool[Array, ""]
) -> Float[Array, " goods"]:
    """`prices`, with derivatives in `markets`. They are NaN unless solved and regular."""
    return _implicit(markets, found=(prices, solved))


@eqx.filter_custom_jvp
def _implicit(markets: Markets, *, found: tuple[Array, Array]) -> Array:
    del markets
    return found[0]


@_implicit.def_jvp
def _implicit_jvp(primals: Any, tangents: Any, *, found: tuple[Array, Array]) -> Any:
    (markets,), (_, solved) = primals, found
    # Calling `_implicit` here gives the prices their own derivative at second order.
    prices = _implicit(markets, found=found)
    pinned = markets.pinned(prices)
    _, response, regular = linearise(pinned, prices)
    healthy = solved & regular

    def excess(data: Markets) -> Array:
        data = nan_derivative_unless(data, healthy)
        if isinstance(data, EconomyMarkets):
            data = EconomyMarkets(data.model, None, pinned.settlement)
        return data(prices).excess

    _, opened = eqx.filter_jvp(excess, (markets,), tangents)
    opened = jnp.zeros_like(prices) if opened is None else jnp.where(prices > 0, opened, 0.0)
    _, change = jax.jvp(markets.normalise, (prices,), (prices * (response @ opened),))
    return prices, change * jnp.where(healthy, 1.0, jnp.nan)
