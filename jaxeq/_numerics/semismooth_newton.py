"""Newton's method with backtracking, for bounded unknowns and a Jacobian known by its products.

Each direction is Newton's. Where that cannot be found, or leads to no decrease, one step of
steepest descent on the sum of squares is taken instead. Trials are projected on the bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxeq._numerics.loop import Evaluation, StepKind, choose

_SUFFICIENT_DECREASE = 1e-4
_SHORTEST_LENGTH = 1e-9


class NewtonState(NamedTuple):
    trial: Array
    finished: Array
    step: Array
    centre: Array
    norm: Array  # Of the residual at the centre. Infinite before the first evaluation.
    direction: Array
    length: Array
    steepest_descent: Array  # The direction to fall back on.
    is_newton: Array


class SemismoothNewton(NamedTuple):
    """Finds a zero of `residual`, which must also be the `Evaluation.value` that it is shown.

    `solve_linear(x, product, target)` solves a system in the residual's Jacobian at x.
    """

    residual: Callable[[Array], Array]
    solve_linear: Callable[[Array, Callable[[Array], Array], Array], Array]
    lower: ArrayLike
    upper: ArrayLike

    def init(self, start: Array) -> NewtonState:
        start = jnp.clip(start, self.lower, self.upper)
        no, zeros = jnp.array(False), jnp.zeros_like(start)
        first_step = jnp.array(StepKind.START.value, int)
        norm = jnp.array(jnp.inf, float)
        return NewtonState(start, no, first_step, start, norm, zeros, jnp.zeros(()), zeros, no)

    def update(self, state: NewtonState, evaluation: Evaluation) -> NewtonState:
        norm = jnp.linalg.norm(evaluation.value.ravel())
        accepted = norm < (1 - _SUFFICIENT_DECREASE * state.length) * state.norm
        state = jax.lax.cond(accepted, self._new_direction, _backtrack, state, norm)
        trial = state.centre + state.length * state.direction
        return state._replace(trial=jnp.clip(trial, self.lower, self.upper))

    def _new_direction(self, state: NewtonState, norm: Array) -> NewtonState:
        centre = state.trial
        residual, product = jax.linearize(self.residual, centre)
        newton = self.solve_linear(centre, product, -residual)
        is_newton = jnp.isfinite(newton).all()
        (gradient,) = jax.linear_transpose(product, centre)(residual)
        # Cauchy's length is the best for the linear model.
        cauchy_length = jnp.sum(gradient**2) / jnp.sum(product(gradient) ** 2)
        steepest_descent = -jnp.nan_to_num(cauchy_length * gradient)
        return state._replace(
            step=jnp.array(StepKind.NEWTON.value, int),
            centre=centre,
            norm=norm,
            direction=jnp.where(is_newton, newton, steepest_descent),
            length=jnp.ones(()),
            steepest_descent=steepest_descent,
            is_newton=is_newton,
        )


def _backtrack(state: NewtonState, norm: Array) -> NewtonState:
    state = state._replace(step=jnp.array(StepKind.SHORTENED.value, int), length=state.length / 2)
    exhausted = state.length < _SHORTEST_LENGTH
    fallen_back = state._replace(
        finished=~state.is_newton,
        direction=state.steepest_descent,
        length=jnp.ones(()),
        is_newton=jnp.array(False),
    )
    return choose(exhausted, fallen_back, state)
