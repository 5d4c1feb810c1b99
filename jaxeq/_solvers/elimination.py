"""Many small matrices inverted at once, with the batch on the trailing axes.

Each elimination step is one vector operation over the whole batch. That beats a LAPACK call for
each small matrix, and a singular one gives infinities in its own result alone.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@jax.custom_jvp
def invert(matrix: Float[Array, "n n *batch"]) -> Float[Array, "n n *batch"]:
    """Gauss-Jordan elimination with partial pivoting."""
    n, batch = len(matrix), matrix.shape[2:]
    index = jnp.arange(n).reshape(n, *(1 for _ in batch))
    identity = jnp.broadcast_to(1.0 * (index[:, None] == index[None]), matrix.shape)

    def eliminate(k: Array, rows: Array) -> Array:
        column = rows[:, k]
        candidates = jnp.where(index >= k, abs(column), -1.0)
        largest = candidates == candidates.max(0, keepdims=True)
        is_pivot = index == jnp.where(largest, index, n).min(0, keepdims=True)
        pivot = jnp.where(is_pivot, column, 0.0).sum(0, keepdims=True)
        pivot_row = jnp.where(is_pivot[:, None], rows, 0.0).sum(0, keepdims=True) / pivot[None]
        swapped = jnp.where(is_pivot[:, None], rows[k][None], rows)
        factor = jnp.where(is_pivot, column[k][None], column)
        return jnp.where((index == k)[:, None], pivot_row, swapped - factor[:, None] * pivot_row)

    return jax.lax.fori_loop(0, n, eliminate, jnp.concatenate([matrix, identity], 1))[:, n:]


@invert.defjvp
def _invert_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = invert(primals[0])
    return inverse, -_product(_product(inverse, tangents[0]), inverse)


def _product(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b[None]).sum(1)
