"""A bundle of earlier gradients and the rows of the current Jacobian, for the goal max |f|.

This is the combination that Keyzer, Lemarechal and Mifflin propose in their Section 5. The rows
model every equation on the centre's side of a kink; earlier gradients show the other side.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._numerics.simplex_qp import shortest_combination

_CAPACITY = 12
_DISTANCE_WEIGHT = 0.1  # Of a cut's squared distance, as a floor on its linearisation error.


class RecentCuts(NamedTuple):
    """The goal's latest linearisations, newest first. An empty place has a NaN value."""

    points: Float[Array, "k n"]
    values: Float[Array, " k"]
    gradients: Float[Array, "k n"]


def no_cuts(n: int) -> RecentCuts:
    return RecentCuts(
        points=jnp.zeros((_CAPACITY, n)),
        values=jnp.full(_CAPACITY, jnp.nan),
        gradients=jnp.zeros((_CAPACITY, n)),
    )


def add_cut(cuts: RecentCuts, x: Array, value: Array, jacobian: Array) -> RecentCuts:
    """Put the linearisation at `x` first, and drop the oldest."""
    worst = jnp.argmax(abs(value))
    newest = RecentCuts(x, abs(value[worst]), jnp.sign(value[worst]) * jacobian[worst])
    return jax.tree.map(lambda new, old: jnp.concatenate([new[None], old[:-1]]), newest, cuts)


def proximal_step(
    cuts: RecentCuts,
    x: Array,
    value: Array,
    jacobian: Array,
    step_size: Array,
    enabled: Bool[Array, ""],
) -> tuple[Array, Array]:
    """The point that minimises the model plus |d|^2 / (2 step_size), and its predicted decrease.

    Unless `enabled`, the subproblem is empty, so it costs nothing where `vmap` runs both branches.
    """
    goal = abs(value).max()
    offset = x[None] - cuts.points
    linearisation_error = abs(goal - cuts.values - (cuts.gradients * offset).sum(1))
    # The goal is not convex, so a cut from afar counts as inexact even if it fits at the centre.
    locality = jnp.maximum(linearisation_error, _DISTANCE_WEIGHT * (offset**2).sum(1))
    errors = jnp.concatenate([goal - value, goal + value, locality])
    gradients = jnp.concatenate([jacobian, -jacobian, cuts.gradients])
    active = enabled & jnp.isfinite(errors)
    errors = jnp.where(active, errors, 0.0)

    weights = shortest_combination(gradients, errors / step_size, active)
    step = -step_size * (weights @ gradients)
    predicted_decrease = step @ step / step_size + weights @ errors
    fraction = jnp.minimum(1.0, 1 / abs(step).max())
    return x + fraction * step, fraction * predicted_decrease
