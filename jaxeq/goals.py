"""Goal functions and scalings of Keyzer, Lemarechal and Mifflin (1978).

A scaling makes the excess demands of different goods comparable. A goal turns them into one
number which, by Walras' law, is never negative and is zero only at an equilibrium. All are jitted
and act on the last axis. At a tie, the derivative is that of one piece, never an average.
"""

import jax as _jax
import jax.numpy as _jnp
from jaxtyping import Array as _Array
from jaxtyping import Float as _Float

_Goods = _Float[_Array, "*batch goods"]
_Number = _Float[_Array, "*batch"]

__all__ = [
    "barrier",
    "by_endowment",
    "by_gross_imports",
    "by_price_blend",
    "by_tolerance",
    "maximum",
    "positive_squares",
    "positive_sum",
    "price_weighted",
    "project",
]


def _positive_part(excess: _Goods) -> _Goods:
    excess = _jnp.asarray(excess)
    return _jnp.where(excess <= 0, 0.0, excess)  # In this order, a NaN stays one.


@_jax.jit
def maximum(excess: _Goods) -> _Number:
    """The largest excess demand."""
    excess = _jnp.asarray(excess)
    largest = _jnp.argmax(excess, axis=-1, keepdims=True)
    return _jnp.take_along_axis(excess, largest, axis=-1)[..., 0]


@_jax.jit
def positive_sum(excess: _Goods) -> _Number:
    """The sum of the positive excess demands."""
    return _positive_part(excess).sum(-1)


@_jax.jit
def positive_squares(excess: _Goods) -> _Number:
    """The sum of their squares, which is differentiable wherever excess demand is."""
    return (_positive_part(excess) ** 2).sum(-1)


@_jax.jit
def price_weighted(excess: _Goods, prices: _Goods) -> _Number:
    """`sum(prices * |excess|)`. It can be small far from equilibrium, where a price is near 0."""
    excess, prices = _aligned(excess, prices)
    return (prices * _jnp.abs(excess)).sum(-1)


@_jax.jit
def by_tolerance(excess: _Goods, tolerance: _Goods | float) -> _Goods:
    """Excess demand in tolerances: the stopping rule holds when the largest is at most 1."""
    return _jnp.divide(*_aligned(excess, tolerance))


@_jax.jit
def by_endowment(excess: _Goods, endowment: _Goods) -> _Goods:
    """Excess demand as a share of the world's endowment."""
    return _jnp.divide(*_aligned(excess, endowment))


@_jax.jit
def by_price_blend(excess: _Goods, prices: _Goods, guess: _Goods, weight: float = 0.5) -> _Goods:
    """Excess demand valued at `weight * prices + (1 - weight) * guess`, for a positive `guess`."""
    excess, prices, guess = _aligned(excess, prices, guess)
    return (weight * prices + (1 - weight) * guess) * excess


@_jax.jit
def by_gross_imports(excess: _Goods, gross_imports: _Goods, floor: _Goods | float) -> _Goods:
    """Excess demand as a share of `floor` plus the sum of the countries' positive net imports.

    Without a positive `floor` this is undefined for a good that nobody imports, and is 1 for a
    good that nobody exports, however near its market is to clearing.
    """
    excess, gross_imports, floor = _aligned(excess, gross_imports, floor)
    return excess / (gross_imports + floor)


@_jax.jit
def barrier(prices: _Goods, delta: float = 1e-4) -> _Number:
    """The sum of `log(delta / price)^2` over prices below `delta`; infinite from zero down."""
    prices = _jnp.asarray(prices)
    low = _jnp.where((prices <= 0) | (prices >= delta), delta, prices)
    return _jnp.where(prices <= 0, _jnp.inf, _jnp.log(delta / low) ** 2).sum(-1)


@_jax.jit
def project(gradient: _Goods) -> _Goods:
    """The gradient less its mean, so that a step along it keeps the sum of prices."""
    gradient = _jnp.asarray(gradient)
    return gradient - gradient.mean(-1, keepdims=True)


def _aligned(*values: _Goods | float) -> list[_Array]:
    return _jnp.broadcast_arrays(*map(_jnp.asarray, values))
