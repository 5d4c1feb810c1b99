"""The regularised whole-Jacobian step, for n equations of which n - 1 are independent.

The function does not change when a constant is added to every unknown, and one combination of
its values is always zero. Bordering the matrix with ones removes both freedoms.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._numerics.elimination import eliminate

LONGEST_STEP = 2.0
LEAST_REGULARISATION = 1e-13
_REGULARISATION = 0.1  # Times the largest value.
_REVERSAL_COSINE = -0.3  # Two steps at a wider angle than this go back and forth.
_RADIUS_GROWTH = 1.5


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
    mu = jnp.clip(_REGULARISATION * abs(value).max(), LEAST_REGULARISATION, 1.0)
    matrix = bordered(mu * jnp.eye(len(moving)) - jacobian, moving)
    return eliminate(matrix, jnp.append(value, 0.0)[:, None])[:-1, 0]


def capped(step: Array, limit: Array | float) -> Array:
    """`step`, shortened so that no entry is beyond `limit`."""
    return step * jnp.minimum(1.0, limit / abs(step).max())


def next_radius(radius: Array, step: Array, last_step: Array, longest: float) -> Array:
    """The next trust radius, for steps that lie along the first axis.

    Newton's method can jump to and fro across a kink or a plateau. Halving the radius whenever it
    turns back, without having shortened its step, makes it bisect instead.
    """
    length = jnp.sqrt((step**2).sum(0))
    last_length = jnp.sqrt((last_step**2).sum(0))
    reverses = (step * last_step).sum(0) < _REVERSAL_COSINE * length * last_length
    contracts = length <= 0.5 * last_length
    expanded = jnp.minimum(_RADIUS_GROWTH * radius, longest)
    return jnp.where(contracts, radius, jnp.where(reverses, 0.5 * last_length, expanded))
