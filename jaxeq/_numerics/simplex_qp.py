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
    """A face of the simplex. Rows of `moves` and `images` from `size` on are zero."""

    support: Bool[Array, " k"]
    moves: Float[Array, "rank k"]  # Changes of weights that sum to zero and span the face.
    images: Float[Array, "rank n"]  # `moves @ gradients`, orthonormal.
    size: Int[Array, ""]


class _Search(NamedTuple):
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

    def advance(search: _Search) -> _Search:
        weights, face, entering, passes, _ = search
        combination = weights @ gradients
        costs = gradients @ combination + penalties
        gains = weights @ costs - costs
        typical = weights @ lengths
        noise = (lengths + typical) * typical + jnp.abs(penalties) + weights @ jnp.abs(penalties)
        useful = active & ~face.support & (gains > rounding * noise)
        fresh = entering < 0
        entering = jnp.where(fresh, jnp.argmax(jnp.where(useful, gains, -1.0)), entering)

        # Differences from the shortest row lose the fewest digits.
        anchor = jnp.argmin(jnp.where(face.support, lengths, jnp.inf))
        move = (rows == entering).astype(weights.dtype) - (rows == anchor)
        image = move @ gradients
        for _ in range(2):  # One pass of Gram-Schmidt is not enough for a nearly dependent row.
            overlap = face.images @ image
            move, image = move - overlap @ face.moves, image - overlap @ face.images
        curvature = image @ image
        fall = jnp.maximum(-(image @ combination + move @ penalties), 0.0)

        shrinking = face.support & (move < 0)
        room = jnp.where(shrinking, weights / jnp.where(shrinking, -move, 1.0), jnp.inf)
        leaving = jnp.argmin(room)
        blocked = (fall >= curvature * room[leaving]) | (face.size == face.moves.shape[0])
        length = jnp.where(blocked, room[leaving], fall / curvature)
        moved = jnp.where(blocked & (rows == leaving), 0.0, jnp.maximum(weights + length * move, 0))

        vertex = blocked & (face.size == 0)
        smaller = choose(vertex, face._replace(support=rows == entering), _drop(face, leaving))
        larger = _add(face, entering, move / jnp.sqrt(curvature), image / jnp.sqrt(curvature))
        optimal = fresh & ~(useful.any() & (fall > 0))
        return _Search(
            jnp.where(optimal, weights, moved / moved.sum()),
            choose(blocked, smaller, larger),
            jnp.where(blocked & ~vertex, entering, -1),
            passes + 1,
            optimal | (passes >= _PASSES_PER_ROW * count),
        )

    first = active & (rows == jnp.argmin(jnp.where(active, lengths**2 / 2 + penalties, jnp.inf)))
    rank = min(count, width)
    zero = jnp.zeros((), int)
    blank = jnp.zeros((rank, count), gradients.dtype), jnp.zeros((rank, width), gradients.dtype)
    start = _Search(
        first.astype(gradients.dtype), _Face(first, *blank, zero), zero - 1, zero, ~first.any()
    )
    return jax.lax.while_loop(lambda search: ~search.done, advance, start).weights


def _add(face: _Face, row: Array, move: Float[Array, " k"], image: Float[Array, " n"]) -> _Face:
    slot = (jnp.arange(face.moves.shape[0]) == face.size)[:, None]
    return _Face(
        face.support | (jnp.arange(face.support.size) == row),
        jnp.where(slot, move[None], face.moves),
        jnp.where(slot, image[None], face.images),
        face.size + 1,
    )


def _drop(face: _Face, row: Array) -> _Face:
    """Reflect the basis so that only its last move changes the weight of `row`, and cut that."""
    last = jnp.arange(face.moves.shape[0]) == face.size - 1
    others = jnp.arange(face.support.size) != row
    column = face.moves[:, row]
    mirror = column + jnp.where(last, jnp.copysign(jnp.linalg.norm(column), column), 0.0)
    mirror = mirror * jnp.sqrt(2 / (mirror @ mirror))

    def reflect(basis: Array) -> Array:
        return jnp.where(last[:, None], 0.0, basis - jnp.outer(mirror, mirror @ basis))

    moves = jnp.where(others[None], reflect(face.moves), 0.0)
    return _Face(face.support & others, moves, reflect(face.images), face.size - 1)
