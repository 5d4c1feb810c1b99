"""A bundle of earlier gradients and the rows of the current Jacobian, for the goal max |f|.

This is the combination that Keyzer, Lemarechal and Mifflin propose in their Section 5. The rows
model every equation on the centre's side of a kink; earlier gradients show the other side.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._numerics.simplex_qp import shortest_combination

_CAPACITY = 12


class Cuts(NamedTuple):
    """The goal's latest linearisations, newest first. An empty place has a NaN value."""

    points: Float[Array, "k n"]
    values: Float[Array, " k"]
    gradients: Float[Array, "k n"]


def no_cuts(n: int) -> Cuts:
    return Cuts(jnp.zeros((_CAPACITY, n)), jnp.full(_CAPACITY, jnp.nan), jnp.zeros((_CAPACITY, n)))


def remember(cuts: Cuts, x: Array, value: Array, jacobian: Array) -> Cuts:
    worst = jnp.argmax(abs(value))
    newest = (x, abs(value[worst]), jnp.sign(value[worst]) * jacobian[worst])
    return Cuts(*(jnp.concatenate([a[None], b[:-1]]) for a, b in zip(newest, cuts, strict=True)))


def proximal_step(
    cuts: Cuts, x: Array, value: Array, jacobian: Array, reach: Array, wanted: Bool[Array, ""]
) -> tuple[Array, Array]:
    """The point that minimises the model plus |d|^2 / (2 reach), and the fall predicted there."""
    goal, offset = abs(value).max(), x[None] - cuts.points
    # The goal is not convex, so a cut from afar counts as inexact even if it fits at the centre.
    misfit = abs(goal - cuts.values - (cuts.gradients * offset).sum(1))
    errors = jnp.concatenate(
        [goal - value, goal + value, jnp.maximum(misfit, 0.1 * (offset**2).sum(1))]
    )
    gradients = jnp.concatenate([jacobian, -jacobian, cuts.gradients])
    active = wanted & jnp.isfinite(errors)
    errors = jnp.where(active, errors, 0.0)
    weights = shortest_combination(gradients, errors / reach, active)
    step = -reach * (weights @ gradients)
    kept = jnp.minimum(1.0, 1 / abs(step).max())
    return x + kept * step, kept * (step @ step / reach + weights @ errors)
