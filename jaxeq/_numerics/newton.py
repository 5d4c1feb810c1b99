"""The regularised whole-Jacobian step, for n equations that hold only n - 1 facts.

The function does not change when a constant is added to every unknown, and one combination of
its values is always zero. Bordering the matrix with ones removes both freedoms.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._numerics.elimination import eliminate

LONGEST_STEP = 2.0


def bordered(matrix: Float[Array, "n n"], moving: Bool[Array, " n"]) -> Float[Array, "n+1 n+1"]:
    """`matrix` with a border of ones, and the identity for unknowns that are not `moving`."""
    inner = jnp.where(moving[:, None] & moving[None], matrix, jnp.eye(len(moving)))
    ones = 1.0 * moving
    return jnp.block([[inner, ones[:, None]], [ones[None], jnp.zeros((1, 1))]])


def newton_step(
    value: Float[Array, " n"], jacobian: Float[Array, "n n"], moving: Bool[Array, " n"]
) -> Float[Array, " n"]:
    """Solve (mu I - J) d + c = value with sum(d) = 0.

    Far from a root mu is large and the step follows the values' signs. It vanishes near one.
    """
    mu = jnp.clip(0.1 * abs(value).max(), 1e-13, 1.0)
    matrix = bordered(mu * jnp.eye(len(moving)) - jacobian, moving)
    return eliminate(matrix, jnp.append(value, 0.0)[:, None])[:-1, 0]


def capped(step: Array, limit: Array | float) -> Array:
    """`step`, shortened so that no entry is beyond `limit`."""
    return step * jnp.minimum(1.0, limit / abs(step).max())


def next_radius(radius: Array, step: Array, last_step: Array, longest: float) -> Array:
    """A limit on the length of steps, which lie along the first axis.

    Newton's method can jump to and fro across a kink or a plateau. Halving the limit whenever it
    turns back, without having shortened its step, makes it bisect instead.
    """
    length, last = (jnp.sqrt((x**2).sum(0)) for x in (step, last_step))
    turned = (step * last_step).sum(0) < -0.3 * length * last
    changed = jnp.where(turned, 0.5 * last, jnp.minimum(1.5 * radius, longest))
    return jnp.where(length <= 0.5 * last, radius, changed)
