"""Madsen's method for the largest of several smooth functions.

Every function is linearised at the centre, and the largest of the linear models is minimised
within a trust region, here a ball. Where one more function is largest at the solution than there
are variables, as at an equilibrium, this is Newton's method and converges quadratically.
Elsewhere linear models crawl, so a `curved` solver adds a quasi-Newton term to them.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._numerics.loop import Evaluation, Step, choose
from jaxeq._numerics.metric import bend
from jaxeq._numerics.scales import Scales
from jaxeq._numerics.simplex_qp import shortest_combination

_ACCEPT, _POOR, _GOOD = 0.01, 0.25, 0.75  # Fractions of the promised fall.
# Linear models get a quadratic term this much too weak to matter, which makes the step unique.
_NEARLY_FLAT = 1e6
_BISECTIONS = 30
_NEAR_EDGE = 0.9  # Of the trust region's radius.


class Move(NamedTuple):
    scaled: Float[Array, " n"]  # The step is `metric @ scaled`.
    weights: Float[Array, " m"]  # The multipliers of the functions.


class MinimaxState(NamedTuple):
    trial: Float[Array, " n"]
    finished: Bool[Array, ""]
    step: Int[Array, ""]
    critical: Bool[Array, ""]  # Finished where a combination of the top gradients vanishes.
    centre: Float[Array, " n"]
    values: Float[Array, " m"]  # Infinite until the first evaluation.
    jacobian: Float[Array, "m n"]
    ceiling: Float[Array, ""]  # See `Yardsticks.scale`.
    metric: Float[Array, "n n"]
    reach: Float[Array, ""]  # The radius of the trust region.
    move: Move
    promise: Float[Array, ""]
    correcting: Bool[Array, ""]  # The trial is a second try at a rejected step.


class MinimaxSolver(eqx.Module):
    """Minimises the largest of the `count` entries of `Observation.value`, from the Jacobian."""

    count: int = eqx.field(static=True)
    scales: Scales
    curved: bool = eqx.field(static=True, default=True)

    def init(self, start: Float[Array, " n"]) -> MinimaxState:
        zero, no = jnp.zeros(()), jnp.zeros((), bool)
        return MinimaxState(
            trial=start,
            finished=no,
            step=jnp.full((), int(Step.START), int),
            critical=no,
            centre=start,
            values=jnp.full(self.count, jnp.inf, float),
            jacobian=jnp.zeros((self.count, start.size)),
            ceiling=zero,
            metric=jnp.eye(start.size),
            reach=self.scales.radius(start),
            move=Move(jnp.zeros_like(start), jnp.zeros(self.count)),
            promise=zero,
            correcting=no,
        )

    def update(self, state: MinimaxState, seen: Evaluation) -> MinimaxState:
        values, jacobian = seen.value, seen.derivative
        assert jacobian is not None
        # The bound keeps products of gradients finite.
        defined = jnp.isfinite(values).all() & jnp.all(jnp.abs(jacobian) < 1e100)
        first = jnp.isinf(state.values[0])
        step = state.trial - state.centre
        distance = jnp.linalg.norm(step)
        delivered = jnp.where(defined, (state.values.max() - values.max()) / state.promise, -1.0)
        accepted = first | (delivered >= _ACCEPT)

        # A step along a curved kink falls off it. The models, shifted to agree with the values
        # just seen, lead back: a second-order correction.
        shifted = values - state.jacobian @ step
        on_kink = state.move.weights @ (state.values - values) >= _POOR * state.promise
        correcting = self.curved & defined & ~accepted & ~state.correcting & on_kink

        reach = jnp.where(delivered > _GOOD, jnp.maximum(2 * distance, state.reach), state.reach)
        reach = jnp.where(delivered < _POOR, distance * jnp.where(accepted, 0.5, 0.25), reach)
        reach = jnp.minimum(reach, jnp.minimum(10 * distance, 3 * self.scales.radius(state.centre)))
        change = state.move.weights @ (jacobian - state.jacobian)
        metric = jnp.where(defined, bend(state.metric, state.move.scaled, change), state.metric)
        # An update flattens only along its step, too slowly where there is no curvature at all.
        # Once the trust region binds, more flattening would only cost digits.
        flat = accepted & (change @ step < _POOR * state.move.scaled @ state.move.scaled)
        flatter = jnp.where(distance < _NEAR_EDGE * state.reach, 1.5 * metric, state.metric)
        metric = jnp.where(flat, flatter, metric)
        moved = state._replace(centre=state.trial, values=values, jacobian=jacobian)
        state = choose(accepted, moved, state)._replace(
            reach=jnp.where(first | correcting, state.reach, reach),
            step=jnp.where(accepted, int(Step.SERIOUS), int(Step.SHORTENED)).astype(int),
        )

        slope = jnp.linalg.norm(state.jacobian[jnp.argmax(state.values)])
        plain = jnp.eye(step.size) * jnp.sqrt(state.reach / jnp.where(slope > 0, slope, 1.0))
        metric = jnp.where(first, plain, metric) if self.curved else plain * _NEARLY_FLAT**0.5
        ceiling = jnp.where(first, values.max() + slope * state.reach, state.ceiling)
        state = state._replace(
            metric=metric, ceiling=ceiling, correcting=correcting, finished=first & ~defined
        )
        return self._plan(state, jnp.where(correcting, shifted, state.values))

    def _plan(self, state: MinimaxState, levels: Float[Array, " m"]) -> MinimaxState:
        move = best_move(levels, state.jacobian, state.metric, state.reach)
        step = state.metric @ move.scaled
        top = state.values.max()
        promise = jnp.where(
            state.correcting, state.promise, top - jnp.max(state.values + state.jacobian @ step)
        )
        # The test uses neither the trust region nor the metric, which can shrink anywhere.
        scale = self.scales.scale(top, state.ceiling)
        slope = jnp.linalg.norm(move.weights @ state.jacobian) * self.scales.radius(state.centre)
        gap = move.weights @ (top - state.values)
        critical = ~state.finished & (gap * scale + slope**2 <= self.scales.tolerance * scale**2)
        trial = state.centre + step
        stuck = ~(promise > 0) | jnp.all(trial == state.centre) | ~jnp.isfinite(trial).all()
        return state._replace(
            trial=trial,
            move=move,
            promise=promise,
            critical=critical,
            finished=state.finished | critical | stuck,
        )


def best_move(
    values: Float[Array, " m"],
    jacobian: Float[Array, "m n"],
    metric: Float[Array, "n n"],
    reach: Float[Array, ""],
) -> Move:
    """Minimise `max(values + jacobian @ step) + |scaled|^2 / 2` for `step = metric @ scaled`.

    If that step is longer than `reach`, the quadratic term is strengthened until the step is
    within a tenth of the boundary. Each strength is a shortest-combination problem, by duality.
    """
    gradients, gaps = jacobian @ metric, values.max() - values
    usable = jnp.broadcast_to(jnp.isfinite(gaps).all(), gaps.shape)

    def attempt(carry: tuple) -> tuple:
        _, ease, low, high, tries, _ = carry
        weights = shortest_combination(gradients, gaps / ease, usable)
        scaled = -ease * (weights @ gradients)
        excess = jnp.linalg.norm(metric @ scaled) / reach
        low, high = jnp.where(excess > 1, low, ease), jnp.where(excess > 1, ease, high)
        again = ((excess > 1) | ((excess < _NEAR_EDGE) & (ease < 1))) & (tries < _BISECTIONS)
        move = Move(scaled / jnp.maximum(excess, 1.0), weights)
        return move, jnp.sqrt(low * high), low, high, tries + 1, again

    # No step is longer than the one down the top function's gradient.
    longest = jnp.linalg.norm(metric) * jnp.linalg.norm(gradients[jnp.argmax(values)])
    one = jnp.ones(())
    blank = Move(jnp.zeros(metric.shape[0]), jnp.zeros_like(values))
    start = (blank, one, jnp.minimum(reach / longest, one), one, 0, True)
    return jax.lax.while_loop(lambda carry: carry[-1], attempt, start)[0]
