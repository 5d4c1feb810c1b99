"""The generalised conjugate residual method of Eisenstat, Elman and Schultz (1983), truncated.

Until its memory is full it takes the steps of GMRES preconditioned on the right. It needs no
Hessenberg matrix and no restarts, so it compiles to a fraction of the code. Unlike GMRES it cannot
recover from a step that gains nothing, so it is for systems with a good preconditioner.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int


class _State(NamedTuple):
    x: Float[Array, " n"]
    residual: Float[Array, " n"]
    directions: Float[Array, "memory n"]
    images: Float[Array, "memory n"]  # The matrix times each direction. They are orthonormal.
    products: Int[Array, ""]


def conjugate_residual(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    target: Array,
    tolerance: ArrayLike,
    *,
    memory: int,
    max_products: int,
) -> Array:
    """An x whose product is within `tolerance` of `target`, relatively, or else the nearest found.

    The squares of the target's entries must not overflow or underflow.
    """
    flat = target.ravel()
    aim = tolerance**2 * (flat @ flat)

    def advance(state: _State) -> _State:
        direction = precondition(state.residual.reshape(target.shape))
        image = product(direction).ravel()
        overlap = state.images @ image
        image = image - overlap @ state.images
        direction = direction.ravel() - overlap @ state.directions

        squared_length = image @ image
        scale = jnp.where(squared_length > 0, jax.lax.rsqrt(squared_length), 0.0)
        image, direction = scale * image, scale * direction
        distance = image @ state.residual
        row = state.products % memory
        return _State(
            x=state.x + distance * direction,
            residual=state.residual - distance * image,
            directions=jax.lax.dynamic_update_index_in_dim(state.directions, direction, row, 0),
            images=jax.lax.dynamic_update_index_in_dim(state.images, image, row, 0),
            products=state.products + 1,
        )

    def unfinished(state: _State) -> Array:
        return (state.residual @ state.residual > aim) & (state.products < max_products)

    empty = jnp.zeros((memory, flat.size))
    state = _State(jnp.zeros_like(flat), flat, empty, empty, jnp.zeros((), int))
    return jax.lax.while_loop(unfinished, advance, state).x.reshape(target.shape)
