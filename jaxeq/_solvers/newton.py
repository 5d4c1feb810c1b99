"""The regularised whole-Jacobian step, for n equations that hold only n - 1 facts.

The function does not change when a constant is added to every unknown, and one combination of
its values is always zero. Bordering the matrix with ones removes both freedoms.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._solvers.elimination import eliminate

LONGEST_STEP = 2.0


def damping(merit: Array) -> Array:
    """Large far away, where the step follows the function's sign; vanishing near a root."""
    return jnp.clip(0.1 * merit, 1e-13, 1.0)


def bordered(matrix: Float[Array, "n n"], moving: Bool[Array, " n"]) -> Float[Array, "n+1 n+1"]:
    """`matrix` with a border of ones, and the identity for unknowns that are not `moving`."""
    inner = jnp.where(moving[:, None] & moving[None], matrix, jnp.eye(len(moving)))
    ones = 1.0 * moving
    return jnp.block([[inner, ones[:, None]], [ones[None], jnp.zeros((1, 1))]])


def regularised_solve(
    jacobian: Float[Array, "n n"],
    mu: Array,
    targets: Float[Array, "n k"],
    moving: Bool[Array, " n"],
) -> tuple[Float[Array, "n k"], Array]:
    """Solve (mu I - J) d + c = target with sum(d) = 0; also give a sign, +1 for large `mu`."""
    matrix = bordered(mu * jnp.eye(len(moving)) - jacobian, moving)
    padded = jnp.pad(jnp.where(moving[:, None], targets, 0.0), ((0, 1), (0, 0)))
    solution, sign = eliminate(matrix, padded)
    return solution[:-1], -sign


def capped(step: Array, limit: Array | float = LONGEST_STEP) -> Array:
    """`step`, shortened so that no entry along its first axis is beyond `limit`."""
    return step * jnp.minimum(1.0, limit / abs(step).max(0, keepdims=True))
