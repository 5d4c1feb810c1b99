"""Newton's method with a non-monotone line search, for large systems with kinks.

The caller supplies the step, so no Jacobian is formed here. A trial point is compared with the
worst of the last few accepted ones (Grippo, Lampariello and Lucidi, 1986), and a very short step is
taken whatever it finds. Both let the search cross a kink at which a monotone one would stop.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._numerics.loop import History, StepKind

_REMEMBERED = 3  # Accepted points whose norms a trial is compared with.
_DECREASE = 1e-4  # Times the length, as in Armijo's rule.
_SHORTEN = 0.4
_MOST_SHORTENINGS = 5
_PROGRESS = 0.9  # An evaluation is idle unless it brings the least norm below this share.
_PATIENCE = 60  # Idle evaluations in a row before the search stalls.
# Below this norm Newton's method converges at once or has met rounding, so it gets less patience.
_NEAR_ROUNDING = 1e-11
_PATIENCE_NEAR_ROUNDING = 3


class NewtonResult(NamedTuple):
    best: Array
    residuals: Array  # At the best point.
    last: Array  # The last point accepted, which shows where a failed search was heading.
    solved: Bool[Array, ""]
    evaluations: Int[Array, ""]
    history: History | None


class _State(NamedTuple):
    result: NewtonResult
    step: Array
    shortenings: Int[Array, ""]
    norms: Float[Array, " remembered"]
    least_norm: Float[Array, ""]
    idle: Int[Array, ""]


def line_search_newton(
    evaluate: Callable[[Array], tuple[Array, Any]],
    newton_step: Callable[[Array, Array, Any], Array],
    start: Array,
    tolerance: Array,
    *,
    max_evaluations: int,
    wanted: Array,
    record: Callable[[Array], Array] | None = None,
) -> NewtonResult:
    """Search until every residual is within `tolerance`, or not at all unless `wanted`.

    `evaluate(x)` gives the residuals and any by-products, and `newton_step(x, residuals,
    by_products)` the step from there. `record(x)`, if given, is the point kept in the history.
    """

    def advance(state: _State) -> _State:
        result = state.result
        is_first = result.evaluations == 0
        length = _SHORTEN**state.shortenings
        trial = result.last + length * state.step
        residuals, by_products = evaluate(trial)
        norm = jnp.sqrt(residuals.ravel() @ residuals.ravel())
        solved = (abs(residuals) <= tolerance).all()

        is_lower = norm < (1 - _DECREASE * length) * state.norms.max()
        is_short = (state.shortenings >= _MOST_SHORTENINGS) & jnp.isfinite(norm)
        accepted = is_lower | is_short | solved
        is_best = is_first | solved | (norm < state.least_norm)
        step = jax.lax.cond(
            accepted & ~solved,
            lambda: newton_step(trial, residuals, by_products),
            lambda: state.step,
        )

        history = result.history
        if history is not None and record is not None:
            kind = jnp.where(accepted, int(StepKind.NEWTON), int(StepKind.SHORTENED))
            kind = jnp.where(is_first, int(StepKind.START), kind)
            entry = History(abs(residuals).max(), kind, record(trial))
            at = result.evaluations
            history = jax.tree.map(lambda rows, row: rows.at[at].set(row), history, entry)

        is_oldest = jnp.arange(_REMEMBERED) == 0
        norms = jnp.where(is_first | is_oldest, norm, jnp.roll(state.norms, 1))
        return _State(
            NewtonResult(
                best=jnp.where(is_best, trial, result.best),
                residuals=jnp.where(is_best, residuals, result.residuals),
                last=jnp.where(accepted, trial, result.last),
                solved=solved,
                evaluations=result.evaluations + 1,
                history=history,
            ),
            step=step,
            shortenings=jnp.where(accepted, 0, state.shortenings + 1),
            norms=jnp.where(accepted, norms, state.norms),
            least_norm=jnp.where(is_best, norm, state.least_norm),
            idle=jnp.where(norm < _PROGRESS * state.least_norm, 0, state.idle + 1),
        )

    def unfinished(state: _State) -> Array:
        is_near = state.least_norm < _NEAR_ROUNDING
        has_patience = state.idle < jnp.where(is_near, _PATIENCE_NEAR_ROUNDING, _PATIENCE)
        has_steps = state.result.evaluations < max_evaluations
        return wanted & ~state.result.solved & has_patience & has_steps

    history = None
    if record is not None:
        history = History(
            jnp.full(max_evaluations, jnp.nan),
            jnp.full(max_evaluations, -1),
            jnp.full((max_evaluations, record(start).size), jnp.nan),
        )
    zero, unknown = jnp.zeros((), int), jnp.full(start.shape, jnp.inf)
    state = _State(
        NewtonResult(start, unknown, start, jnp.array(False), zero, history),
        step=jnp.zeros_like(start),
        shortenings=zero,
        norms=jnp.full(_REMEMBERED, jnp.inf),
        least_norm=jnp.array(jnp.inf),
        idle=zero,
    )
    return jax.lax.while_loop(unfinished, advance, state).result
