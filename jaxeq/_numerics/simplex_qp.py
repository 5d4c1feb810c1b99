"""The shortest convex combination of a few gradients, each with a penalty for being used.

An active-set method. The weights are always the best ones on their support. A row that would
lower the objective enters along the direction that keeps this so, until either the objective
stops falling or another weight reaches zero and leaves. A row that depends on the support has
no curvature along its direction and so always pushes another out: no rank test is needed.

The method never forms the Gram matrix, which would square the condition number, and calls no
LAPACK routine. It updates an orthonormal basis of the support's differences instead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._numerics.loop import choose

_PASSES_PER_ROW = 10


class _Face(NamedTuple):
    """A face of the simplex. Rows of `basis` and `images` from `size` on are zero."""

    support: Bool[Array, " k"]
    basis: Float[Array, "rank k"]  # Changes of weights that sum to zero and span the face.
    images: Float[Array, "rank n"]  # `basis @ gradients`, orthonormal.
    size: Int[Array, ""]


class _ActiveSetState(NamedTuple):
    weights: Float[Array, " k"]
    face: _Face
    entering: Int[Array, ""]  # A row that has weight but is not yet in the face, or -1.
    passes: Int[Array, ""]
    done: Bool[Array, ""]


def shortest_combination(
    gradients: Float[Array, "k n"], penalties: Float[Array, " k"], active: Bool[Array, " k"]
) -> Float[Array, " k"]:
    """The weights `w` on the simplex that minimise `|w @ gradients|^2 / 2 + w @ penalties`.

    Rows that are not `active` get no weight and may hold anything. With no active row the
    weights are all zero and the loop does not run.
    """
    count, width = gradients.shape
    gradients = jnp.where(active[:, None], gradients, 0.0)
    penalties = jnp.where(active, penalties, 0.0)
    lengths = jnp.linalg.norm(gradients, axis=1)
    rows = jnp.arange(count)
    rounding = 4 * jnp.finfo(gradients.dtype).eps

    def advance(state: _ActiveSetState) -> _ActiveSetState:
        weights, face, entering, passes, _ = state

        # The row to enter: the one with the most negative reduced cost, beyond rounding error.
        combination = weights @ gradients
        costs = gradients @ combination + penalties
        gains = weights @ costs - costs
        mean_length = weights @ lengths
        noise = (
            (lengths + mean_length) * mean_length
            + jnp.abs(penalties)
            + weights @ jnp.abs(penalties)
        )
        improving = active & ~face.support & (gains > rounding * noise)
        picks_row = entering < 0
        entering = jnp.where(picks_row, jnp.argmax(jnp.where(improving, gains, -1.0)), entering)

        # Differences from the shortest row lose the fewest digits.
        reference = jnp.argmin(jnp.where(face.support, lengths, jnp.inf))
        direction = (rows == entering).astype(weights.dtype) - (rows == reference)
        image = direction @ gradients
        for _ in range(2):  # One pass of Gram-Schmidt is not enough for a nearly dependent row.
            overlap = face.images @ image
            direction = direction - overlap @ face.basis
            image = image - overlap @ face.images
        curvature = image @ image
        descent_rate = jnp.maximum(-(image @ combination + direction @ penalties), 0.0)

        # The ratio test: how far the weights can move before one reaches zero.
        shrinking = face.support & (direction < 0)
        max_lengths = jnp.where(shrinking, weights / jnp.where(shrinking, -direction, 1.0), jnp.inf)
        leaving = jnp.argmin(max_lengths)
        face_is_full = face.size == face.basis.shape[0]
        blocked = (descent_rate >= curvature * max_lengths[leaving]) | face_is_full
        length = jnp.where(blocked, max_lengths[leaving], descent_rate / curvature)
        moved = jnp.maximum(weights + length * direction, 0)
        moved = jnp.where(blocked & (rows == leaving), 0.0, moved)

        vertex = blocked & (face.size == 0)
        smaller = choose(vertex, face._replace(support=rows == entering), _drop(face, leaving))
        norm = jnp.sqrt(curvature)
        larger = _add(face, entering, direction / norm, image / norm)
        optimal = picks_row & ~(improving.any() & (descent_rate > 0))
        return _ActiveSetState(
            weights=jnp.where(optimal, weights, moved / moved.sum()),
            face=choose(blocked, smaller, larger),
            entering=jnp.where(blocked & ~vertex, entering, -1),
            passes=passes + 1,
            done=optimal | (passes >= _PASSES_PER_ROW * count),
        )

    vertex_objectives = jnp.where(active, lengths**2 / 2 + penalties, jnp.inf)
    best_vertex = active & (rows == jnp.argmin(vertex_objectives))
    rank = min(count, width)
    zero = jnp.zeros((), int)
    face = _Face(
        support=best_vertex,
        basis=jnp.zeros((rank, count), gradients.dtype),
        images=jnp.zeros((rank, width), gradients.dtype),
        size=zero,
    )
    start = _ActiveSetState(
        weights=best_vertex.astype(gradients.dtype),
        face=face,
        entering=zero - 1,
        passes=zero,
        done=~best_vertex.any(),
    )
    return jax.lax.while_loop(lambda state: ~state.done, advance, start).weights


def _add(
    face: _Face, row: Array, direction: Float[Array, " k"], image: Float[Array, " n"]
) -> _Face:
    slot = (jnp.arange(face.basis.shape[0]) == face.size)[:, None]
    return _Face(
        face.support | (jnp.arange(face.support.size) == row),
        jnp.where(slot, direction[None], face.basis),
        jnp.where(slot, image[None], face.images),
        face.size + 1,
    )


def _drop(face: _Face, row: Array) -> _Face:
    """Reflect the basis so that only its last vector changes the weight of `row`, and cut that."""
    last = jnp.arange(face.basis.shape[0]) == face.size - 1
    others = jnp.arange(face.support.size) != row
    column = face.basis[:, row]
    householder = column + jnp.where(last, jnp.copysign(jnp.linalg.norm(column), column), 0.0)
    householder = householder * jnp.sqrt(2 / (householder @ householder))

    def reflect(vectors: Array) -> Array:
        return jnp.where(
            last[:, None], 0.0, vectors - jnp.outer(householder, householder @ vectors)
        )

    basis = jnp.where(others[None], reflect(face.basis), 0.0)
    return _Face(face.support & others, basis, reflect(face.images), face.size - 1)
