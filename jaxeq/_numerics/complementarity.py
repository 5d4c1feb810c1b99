"""A complementarity problem as a system of equations.

The problem is to find x between `lower` and `upper` with f = 0 where x is between them, f >= 0
on the lower bound and f <= 0 on the upper one.
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

_TINY = 1e-300  # Under a square root, it gives a finite derivative at zero.


def natural_residual(x: Array, f: Array, lower: ArrayLike, upper: ArrayLike) -> Array:
    """The median of x - lower, f and x - upper. Its derivative is that of one of the three."""
    above_lower, above_upper = x - lower, x - upper
    inside = jnp.where(f < above_upper, above_upper, f)
    return jnp.where(f > above_lower, above_lower, inside)


def fischer_burmeister(x: Array, f: Array, lower: ArrayLike, upper: ArrayLike) -> Array:
    """A residual with the same zeros, whose sum of squares is smooth."""
    return _smooth_minimum(x - lower, -_smooth_minimum(upper - x, -f))


def _smooth_minimum(distance: ArrayLike, f: Array) -> Array:
    """a + b - sqrt(a^2 + b^2), which has the sign of min(a, b). `distance` may be infinite."""
    unbounded = jnp.isinf(distance)
    distance = jnp.where(unbounded, 0.0, distance)
    total = distance + f
    norm = jnp.sqrt(distance**2 + f**2 + _TINY)
    # The same figure, in a form that loses no digits where the two terms nearly cancel.
    positive = total > 0
    quotient = 2 * distance * f / jnp.where(positive, total + norm, 1.0)
    return jnp.where(unbounded, f, jnp.where(positive, quotient, total - norm))
