"""Safeguards around Newton steps that the caller computes, for large systems with kinks.

The first attempt has a non-monotone line search (Grippo, Lampariello and Lucidi, 1986): a trial
point is compared with the worst of the last few accepted ones, and a very short step is taken
whatever it finds. So it crosses kinks at which a monotone search would stop.

No line search gets past a fold, where the residuals have a local minimum. So later attempts start
again and take every step that is finite. The caller damps those steps, as in pseudo-transient
continuation (Kelley and Keyes, 1998), so that they follow a stable adjustment process.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._numerics.loop import History, StepKind

_REMEMBERED = 3  # Accepted points whose norms a trial is compared with.
_DECREASE = 1e-4  # Times the length, as in Armijo's rule.
_SHORTEN = 0.4
_MOST_SHORTENINGS = 5
_PROGRESS = 0.9  # An evaluation is idle unless it brings the least norm below this share.
# Below this norm Newton's method converges at once or has met rounding, so it gets little patience.
_NEAR_ROUNDING = 1e-11
_PATIENCE_NEAR_ROUNDING = 3


class System(Protocol):
    def evaluate(self, x: Array, /) -> tuple[Array, Any]:
        """The residuals, and any by-products that `step` needs."""
        ...

    def step(self, by_products: Any, norm: Array, attempt: Array, /) -> Array:
        """From a point whose residuals have this norm. Attempts are counted from 0."""
        ...

    def has_diverged(self, x: Array, /) -> Bool[Array, ""]:
        """Whether an attempt that has come to x should be given up."""
        ...

    def record(self, x: Array, /) -> Array:
        """What the history keeps of a point."""
        ...


class NewtonResult(NamedTuple):
    best: Array
    residuals: Array  # At the best point.
    last: Array  # The last point accepted, which shows where a failed search was heading.
    solved: Bool[Array, ""]
    evaluations: Int[Array, ""]
    history: History | None


class _State(NamedTuple):
    result: NewtonResult
    best_norm: Float[Array, ""]
    attempt: Int[Array, ""]
    is_fresh: Bool[Array, ""]  # The attempt has made no evaluation yet.
    step: Array
    shortenings: Int[Array, ""]
    norms: Float[Array, " remembered"]
    least_norm: Float[Array, ""]  # In this attempt.
    idle: Int[Array, ""]


def inexact_newton(
    system: System,
    start: Array,
    restart: Array,
    tolerance: Array,
    *,
    patience: tuple[int, ...],
    max_evaluations: int,
    wanted: Array,
    history: bool,
) -> NewtonResult:
    """Search until every residual is within `tolerance`, or not at all unless `wanted`.

    `patience` has, for each attempt, the idle evaluations in a row that end it. The first attempt
    is from `start`, and the others are from `restart`.
    """

    def advance(state: _State) -> _State:
        result, is_fresh = state.result, state.is_fresh
        length = _SHORTEN**state.shortenings
        origin = jnp.where(state.attempt == 0, start, restart)
        trial = jnp.where(is_fresh, origin, result.last + length * state.step)
        residuals, by_products = system.evaluate(trial)
        norm = jnp.sqrt(residuals.ravel() @ residuals.ravel())
        solved = (abs(residuals) <= tolerance).all()

        is_lower = norm < (1 - _DECREASE * length) * state.norms.max()
        is_forced = is_fresh | (state.attempt > 0) | (state.shortenings >= _MOST_SHORTENINGS)
        accepted = solved | is_lower | (is_forced & jnp.isfinite(norm))
        step = jax.lax.cond(
            accepted & ~solved,
            lambda: system.step(by_products, norm, state.attempt),
            lambda: state.step,
        )

        least_norm = jnp.where(is_fresh, jnp.inf, state.least_norm)
        idle = jnp.where(norm < _PROGRESS * least_norm, 0, state.idle + 1)
        is_exhausted = idle >= jnp.array(patience)[state.attempt]
        is_stuck = (is_fresh | (state.shortenings > _MOST_SHORTENINGS)) & ~accepted
        gives_up = is_exhausted | is_stuck | (accepted & system.has_diverged(trial))

        is_best = (result.evaluations == 0) | solved | (norm < state.best_norm)
        is_newest = jnp.arange(_REMEMBERED) == 0
        norms = jnp.where(is_fresh | is_newest, norm, jnp.roll(state.norms, 1))
        return _State(
            NewtonResult(
                best=jnp.where(is_best, trial, result.best),
                residuals=jnp.where(is_best, residuals, result.residuals),
                last=jnp.where(accepted, trial, result.last),
                solved=solved,
                evaluations=result.evaluations + 1,
                history=_recorded(state, residuals, accepted, system.record(trial)),
            ),
            best_norm=jnp.where(norm < state.best_norm, norm, state.best_norm),
            attempt=state.attempt + gives_up,
            is_fresh=gives_up,
            step=step,
            shortenings=jnp.where(accepted | gives_up, 0, state.shortenings + 1),
            norms=jnp.where(accepted, norms, state.norms),
            least_norm=jnp.where(norm < least_norm, norm, least_norm),
            idle=idle,
        )

    def unfinished(state: _State) -> Array:
        is_rounding = (state.best_norm < _NEAR_ROUNDING) & (state.idle >= _PATIENCE_NEAR_ROUNDING)
        can_go_on = (state.attempt < len(patience)) & (state.result.evaluations < max_evaluations)
        return wanted & ~state.result.solved & ~is_rounding & can_go_on

    rows = None
    if history:
        points = jnp.full((max_evaluations, system.record(start).size), jnp.nan)
        rows = History(jnp.full(max_evaluations, jnp.nan), jnp.full(max_evaluations, -1), points)
    zero, infinity = jnp.zeros((), int), jnp.array(jnp.inf)
    state = _State(
        NewtonResult(start, jnp.full(start.shape, jnp.inf), start, jnp.array(False), zero, rows),
        best_norm=infinity,
        attempt=zero,
        is_fresh=jnp.array(True),
        step=jnp.zeros_like(start),
        shortenings=zero,
        norms=jnp.full(_REMEMBERED, jnp.inf),
        least_norm=infinity,
        idle=zero,
    )
    return jax.lax.while_loop(unfinished, advance, state).result


def _recorded(state: _State, residuals: Array, accepted: Array, point: Array) -> History | None:
    history, row = state.result.history, state.result.evaluations
    if history is None:
        return None
    kind = jnp.where(accepted, int(StepKind.NEWTON), int(StepKind.SHORTENED))
    kind = jnp.where(state.is_fresh, int(StepKind.RESTART), kind)
    kind = jnp.where(row == 0, int(StepKind.START), kind)
    entry = History(abs(residuals).max(), kind, point)
    return jax.tree.map(lambda rows, value: rows.at[row].set(value), history, entry)
