"""What counts as a long step and as a large change of value, for the minimising solvers."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

LARGEST_SLOPE = 1e100  # Anything steeper counts as undefined, so products of slopes stay finite.
_RELATIVE_FLOOR = 1e-6  # Times the tolerance, still above rounding in the value.


class Scales(eqx.Module):
    """A point is critical if no decrease of `tolerance * scale` is predicted within `radius`."""

    tolerance: Float[Array, ""] | float = 1e-6
    unit: float = 1.0  # Values below this are judged absolutely. Zero if the minimum is zero.
    fixed_radius: float | None = None

    def radius(self, point: Float[Array, " n"]) -> Float[Array, ""]:
        """The distance over which the function may change much."""
        if self.fixed_radius is None:
            return jnp.maximum(jnp.linalg.norm(point), 1.0)
        return jnp.asarray(self.fixed_radius, float)

    def scale(self, value: Float[Array, ""], ceiling: Float[Array, ""]) -> Float[Array, ""]:
        """`unit + |value|`, or the function's known range if that is less.

        `ceiling` is the first value plus the first slope times the radius. Without it a function
        that is small everywhere, or has a large constant added, would pass for a flat one.
        """
        size = jnp.abs(value)
        return jnp.minimum(self.unit + size, ceiling - value + _RELATIVE_FLOOR * size)
