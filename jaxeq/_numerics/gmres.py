"""Restarted GMRES, preconditioned on the right.

JAX's own version preconditions on the left, so the residual that it stops on is not the system's,
and it compiles the product several times. Here the product and the preconditioner each appear once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float, Int

# A cycle that leaves more than this share of its residual has stagnated.
_STAGNATION = 0.9


class LinearSolution(NamedTuple):
    x: Array
    residual: Float[Array, ""]  # Its norm as a share of the target's, by the recurrence.
    products: Int[Array, ""]


class _Arnoldi(NamedTuple):
    """After `size` steps, rotation @ hessenberg = triangle, the QR factors of the projection."""

    basis: Float[Array, "vectors+1 n"]
    directions: Float[Array, "vectors n"]  # The basis, preconditioned.
    rotation: Float[Array, "vectors+1 vectors+1"]
    triangle: Float[Array, "vectors vectors"]
    size: Int[Array, ""]


class _Cycles(NamedTuple):
    x: Array
    remainder: Array
    norm: Array
    last_norm: Array
    products: Array


def gmres(
    product: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    target: Array,
    tolerance: ArrayLike,
    *,
    vectors: int,
    max_products: int,
) -> LinearSolution:
    """The x, shaped like `target`, that brings product(x) within `tolerance` of it, relatively."""
    vectors = min(vectors, target.size)
    largest = abs(target).max()
    unit = jnp.where(largest > 0, largest, 1.0)
    first = target.ravel() / unit
    first_norm = jnp.linalg.norm(first)
    aim = tolerance * first_norm

    def extend(arnoldi: _Arnoldi) -> _Arnoldi:
        direction = precondition(arnoldi.basis[arnoldi.size].reshape(target.shape))
        return _extend(arnoldi, direction.ravel(), product(direction).ravel())

    def cycle(state: _Cycles) -> _Cycles:
        def unfinished(arnoldi: _Arnoldi) -> Array:
            left = state.norm * abs(arnoldi.rotation[arnoldi.size, 0])
            return (arnoldi.size < vectors) & (left > aim)

        empty = _Arnoldi(
            jnp.zeros((vectors + 1, first.size)).at[0].set(state.remainder / state.norm),
            jnp.zeros((vectors, first.size)),
            jnp.eye(vectors + 1),
            jnp.eye(vectors),
            jnp.zeros((), int),
        )
        basis, directions, rotation, triangle, size = jax.lax.while_loop(unfinished, extend, empty)
        rotated = state.norm * rotation[:, 0]
        reached = jnp.where(jnp.arange(vectors) < size, rotated[:-1], 0.0)
        x = state.x + solve_triangular(triangle, reached) @ directions
        remainder = rotated[size] * (rotation[size] @ basis)
        return _Cycles(x, remainder, abs(rotated[size]), state.norm, state.products + size)

    def unfinished(state: _Cycles) -> Array:
        is_falling = state.norm < _STAGNATION * state.last_norm
        return (state.norm > aim) & is_falling & (state.products < max_products)

    state = _Cycles(
        jnp.zeros_like(first), first, first_norm, jnp.array(jnp.inf), jnp.zeros((), int)
    )
    state = jax.lax.while_loop(unfinished, cycle, state)
    residual = state.norm / jnp.where(largest > 0, first_norm, 1.0)
    return LinearSolution(unit * state.x.reshape(target.shape), residual, state.products)


def _extend(arnoldi: _Arnoldi, direction: Array, image: Array) -> _Arnoldi:
    basis, directions, rotation, triangle, k = arnoldi

    # Gram-Schmidt twice over keeps the basis orthogonal to rounding, in whole-matrix products.
    column = basis @ image
    image = image - column @ basis
    correction = basis @ image
    image = image - correction @ basis
    length = jnp.linalg.norm(image)

    column = rotation @ (column + correction)
    diagonal = jnp.hypot(column[k], length)
    cosine, sine = column[k] / diagonal, length / diagonal
    upper, lower = rotation[k], rotation[k + 1]
    rotated = jnp.stack([cosine * upper + sine * lower, cosine * lower - sine * upper])
    return _Arnoldi(
        basis.at[k + 1].set(image / jnp.where(length > 0, length, 1.0)),
        directions.at[k].set(direction),
        jax.lax.dynamic_update_slice_in_dim(rotation, rotated, k, 0),
        triangle.at[:, k].set(column.at[k].set(diagonal)[:-1]),
        k + 1,
    )
