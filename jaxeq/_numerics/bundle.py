"""A bundle method for nonsmooth, nonconvex functions: Algorithm 1 of Keyzer, Lemarechal and
Mifflin (1978), with a variable metric.

The direction is the shortest convex combination of stored gradients, each penalised for being
far from the centre. A line search along it ends with a serious step, which moves the centre, or
a null step, which only adds a gradient that turns the next direction. When the combination
vanishes the centre looks critical. That may be an artefact of old gradients or of a shrunken
metric, so the method restarts, and stops only if the restart finds nothing lower.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._numerics.cuts import Cuts
from jaxeq._numerics.loop import Evaluation, Step, choose
from jaxeq._numerics.metric import bend
from jaxeq._numerics.scales import Scales
from jaxeq._numerics.simplex_qp import shortest_combination

_DESCENT = 0.01  # Of the promised fall, for a serious step.
_TURN = 0.5  # Of the promised fall: a null step's cut must take away the rest.
_SHORT = 0.01  # Below this fraction of the direction, a fall alone does not end a line search.
_SEARCH_LIMIT = 30
_GOOD = 0.5  # A step that delivers this much of its promise lengthens the next.
_GROWTH = 2.0
_OVERSHOOT = 30.0  # A null step whose cut is this many promises out shortens the next.
_SHRINK = 0.8
_CAUTION = 2.0  # The concavity that was observed is only a lower bound.
_FORGET = 0.7  # It fades by this factor at each serious step.
_MOST_CANCELLATION = 1e9
_RESTART = 3.0  # Another restart needs a fall of this many tolerances since the last.


class _Line(NamedTuple):
    """A line search from the centre. Lengths are multiples of `direction`."""

    direction: Float[Array, " n"]
    aggregate: Float[Array, " n"]  # The combination of gradients that it came from.
    promise: Float[Array, ""]  # The fall that the cuts predict at length 1.
    length: Float[Array, ""]
    low: Float[Array, ""]  # The function fell enough at `low`, and did not at `high`.
    high: Float[Array, ""]
    tries: Int[Array, ""]


class BundleState(NamedTuple):
    trial: Float[Array, " n"]
    finished: Bool[Array, ""]
    step: Int[Array, ""]
    critical: Bool[Array, ""]  # Finished at a point that stayed critical through a restart.
    centre: Float[Array, " n"]
    value: Float[Array, ""]  # Infinite until the first evaluation.
    ceiling: Float[Array, ""]  # See `Yardsticks.scale`.
    cuts: Cuts
    metric: Float[Array, "n n"]  # `metric @ metric.T` turns a gradient into a step.
    reach: Float[Array, ""]  # The longest step allowed.
    concavity: Float[Array, ""]
    restarted_at: Float[Array, ""]  # The value at the last restart.
    line: _Line


class BundleSolver(eqx.Module):
    """Minimises a scalar `Observation.value`, given any one generalised gradient at each point.

    `size` is the number of cuts kept, at least 3.
    """

    scales: Scales
    size: int | None = eqx.field(static=True, default=None)

    def init(self, start: Float[Array, " n"]) -> BundleState:
        zero, never, no = jnp.zeros(()), jnp.full((), jnp.inf, float), jnp.zeros((), bool)
        nowhere = jnp.zeros_like(start)
        return BundleState(
            trial=start,
            finished=no,
            step=jnp.full((), int(Step.START), int),
            critical=no,
            centre=start,
            value=never,
            ceiling=zero,
            cuts=Cuts.single(nowhere, self.size or min(2 * start.size + 6, 100)),
            metric=jnp.eye(start.size),
            reach=self.scales.radius(start),
            concavity=zero,
            restarted_at=never,
            line=_Line(nowhere, nowhere, zero, zero, zero, zero, jnp.zeros((), int)),
        )

    def update(self, state: BundleState, seen: Evaluation) -> BundleState:
        value, gradient = seen.value, seen.derivative
        assert gradient is not None
        # The bound keeps products of gradients finite.
        defined = jnp.isfinite(value) & jnp.all(jnp.abs(gradient) < 1e100)
        first = jnp.isinf(state.value)
        state = choose(
            first, self._begin(state, value, gradient), self._learn(state, value, gradient, defined)
        )
        state = self._plan(state._replace(finished=state.finished | (first & ~defined)))
        trial = state.centre + state.line.length * state.line.direction
        stuck = jnp.all(trial == state.centre) | ~jnp.isfinite(trial).all()
        return state._replace(trial=trial, finished=state.finished | stuck)

    def _begin(self, state: BundleState, value: Array, gradient: Array) -> BundleState:
        slope = jnp.linalg.norm(gradient)
        return state._replace(
            value=value,
            ceiling=value + slope * state.reach,
            cuts=Cuts.single(gradient, state.cuts.idle.size),
            metric=state.metric * jnp.sqrt(state.reach / jnp.where(slope > 0, slope, 1.0)),
        )

    def _concavity(self, state: BundleState) -> Array:
        """The weight of distance: what was observed, and after a restart also a guess."""
        scale = self.scales.scale(state.value, state.ceiling)
        guess = scale / self.scales.radius(state.centre) ** 2
        return _CAUTION * state.concavity + jnp.where(jnp.isinf(state.restarted_at), 0.0, guess)

    def _learn(
        self, state: BundleState, value: Array, gradient: Array, defined: Array
    ) -> BundleState:
        """Judge a trial point as Mifflin's line search does, and adapt the cuts and the metric."""
        line = state.line
        step, rise = state.trial - state.centre, value - state.value
        distance = jnp.linalg.norm(step)
        sway = jnp.linalg.norm(gradient) * self.scales.radius(state.centre)
        noise = 1e-14 * (jnp.abs(value) + jnp.abs(state.value) + sway)
        concavity = jnp.where(defined, state.cuts.concavity(step, rise, gradient, noise), 0.0)
        state = state._replace(concavity=jnp.maximum(state.concavity, concavity))

        delivered = jnp.where(defined, -rise / (line.length * line.promise), -jnp.inf)
        fell = delivered >= _DESCENT
        error = jnp.abs(gradient @ step - rise)
        locality = jnp.maximum(error, self._concavity(state) * distance**2)
        turns = defined & (gradient @ line.direction - locality >= -_TURN * line.promise)
        # A semismooth function gives one or the other once the bracket is small enough.
        late = line.tries >= _SEARCH_LIMIT // 3
        serious = fell & (turns | late | (line.length >= _SHORT) | (line.tries == 0))
        null = turns & ~fell
        ended = serious | null

        low = jnp.where(fell, line.length, line.low)
        high = jnp.where(fell, line.high, line.length)
        parabola = jnp.clip(0.5 / (1 - delivered), 0.2, 0.5)
        length = jnp.where(low > 0, (low + high) / 2, parabola * high)
        tries = jnp.where(ended, 0, line.tries + 1)

        good = serious & (delivered > _GOOD) & (line.length == 1)
        overshot = null & (error > _OVERSHOOT * line.promise)
        stretch = jnp.where(good, _GROWTH, jnp.where(overshot | (line.tries > 0), _SHRINK, 1.0))
        stretch *= jnp.sqrt(jnp.maximum(line.length, 0.1))
        stretch = jnp.minimum(stretch, _most_stretch(state))
        scaled_step = -line.length * line.aggregate @ state.metric
        metric = jnp.sqrt(stretch) * bend(state.metric, scaled_step, gradient - line.aggregate)
        reach = jnp.where(serious & (delivered > 0.1), 3 * distance, 0.0)
        reach = jnp.maximum(reach, jnp.where(line.tries > 0, distance, state.reach))
        reach = jnp.where(null & (line.length < 1) & (delivered < -1), distance / 2, reach)
        kind = jnp.where(null, int(Step.NULL), int(Step.LINE_SEARCH))
        return state._replace(
            finished=tries > _SEARCH_LIMIT,
            step=jnp.where(serious, int(Step.SERIOUS), kind).astype(int),
            centre=jnp.where(serious, state.trial, state.centre),
            value=jnp.where(serious, value, state.value),
            cuts=choose(defined, state.cuts.add(step, rise, gradient, serious), state.cuts),
            metric=jnp.where(ended, metric, state.metric),
            reach=jnp.where(
                ended, jnp.minimum(reach, 3 * self.scales.radius(state.centre)), state.reach
            ),
            concavity=state.concavity * jnp.where(serious, _FORGET, 1.0),
            line=line._replace(length=length, low=low, high=high, tries=tries),
        )

    def _plan(self, state: BundleState) -> BundleState:
        """Find a new direction unless a line search is under way; twice if it takes a restart."""
        scale = self.scales.scale(state.value, state.ceiling)
        negligible = self.scales.tolerance * scale

        def attempt(carry: tuple[BundleState, Array]) -> tuple[BundleState, Array]:
            state, _ = carry
            cuts, line = _direction(state, self._concavity(state))
            critical = line.promise <= negligible
            restart = critical & (state.value < state.restarted_at - _RESTART * negligible)
            done = critical & ~restart
            radius = self.scales.radius(state.centre)
            fresh = radius / jnp.sqrt(jnp.where(scale > 0, scale, 1.0))
            restarted = state._replace(
                step=jnp.full_like(state.step, int(Step.RESTART)),
                metric=fresh * jnp.eye(state.centre.size),
                restarted_at=state.value,
            )
            state = state._replace(cuts=cuts, line=line, finished=done, critical=done)
            # A fresh metric can be so long that rounding leaves no direction at all.
            room = _most_stretch(state)
            lost = (
                ~critical & (room < 0.01) & jnp.all(state.centre + line.direction == state.centre)
            )
            state = state._replace(metric=state.metric * jnp.where(lost, jnp.sqrt(room), 1.0))
            return choose(restart, restarted, state), restart | lost

        wanted = (state.line.tries == 0) & ~state.finished
        return jax.lax.while_loop(lambda carry: carry[1], attempt, (state, wanted))[0]


def _most_stretch(state: BundleState) -> Array:
    """The direction is what is left when long gradients cancel, and must outweigh rounding."""
    bulk = state.cuts.weight @ jnp.sum((state.cuts.gradient @ state.metric) ** 2, axis=1)
    return _MOST_CANCELLATION * state.line.promise / bulk


def _direction(state: BundleState, concavity: Array) -> tuple[Cuts, _Line]:
    cuts = state.cuts
    locality = cuts.locality(concavity)
    scaled = cuts.gradient @ state.metric
    weight = shortest_combination(scaled, locality, cuts.filled)
    shortest = weight @ scaled
    direction = -state.metric @ shortest
    promise = shortest @ shortest + weight @ locality
    length = jnp.minimum(1.0, state.reach / jnp.linalg.norm(direction))
    line = _Line(
        direction, weight @ cuts.gradient, promise, length, 0 * length, length, state.line.tries
    )
    return cuts.weighted(weight), line
