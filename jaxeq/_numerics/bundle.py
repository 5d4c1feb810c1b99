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

from jaxeq._numerics.bfgs import bfgs_update
from jaxeq._numerics.cuts import Cuts
from jaxeq._numerics.loop import Evaluation, StepKind, choose
from jaxeq._numerics.scales import LARGEST_SLOPE, Scales
from jaxeq._numerics.simplex_qp import shortest_combination

# The line search. A decrease is measured as a share of the predicted one.
_SUFFICIENT_DECREASE = 0.01  # For a serious step.
_NULL_STEP_DECREASE = 0.5  # A null step's cut must leave no more than this.
_SHORT_LENGTH = 0.01  # Below this fraction of the direction, a decrease alone does not end it.
_MAX_TRIALS = 30
_BACKTRACK_RANGE = (0.2, 0.5)  # Of the last length.
_ROUNDING = 1e-14

# The metric and the trust radius.
_GOOD_DECREASE = 0.5  # A full step that achieves this lengthens the next.
_FAIR_DECREASE = 0.1  # A step that achieves this may widen the trust radius.
_OVERSHOOT = 30.0  # A null step whose cut errs by this many predicted decreases shortens the next.
_METRIC_GROWTH, _METRIC_SHRINK = 2.0, 0.8
_LEAST_SCALING_LENGTH = 0.1  # A shorter step shrinks the metric no more than this one.
_RADIUS_GROWTH = 3
_MAX_RADIUS = 3  # Times `Scales.radius`.
_MOST_CANCELLATION = 1e9
_OVERSIZED_METRIC = 0.01  # A metric that must shrink by this factor may have lost the direction.

_CONCAVITY_MARGIN = 2.0  # The concavity that was observed is only a lower bound.
_CONCAVITY_DECAY = 0.7  # At each serious step.
_RESTART_DECREASE = 3.0  # Another restart needs a decrease of this many tolerances since the last.


class _LineSearch(NamedTuple):
    """A line search from the centre. Lengths are multiples of `direction`."""

    direction: Float[Array, " n"]
    aggregate: Float[Array, " n"]  # The combination of gradients that it came from.
    predicted_decrease: Float[Array, ""]  # By the cuts, at length 1.
    length: Float[Array, ""]
    low: Float[Array, ""]  # The function fell enough at `low`, and did not at `high`.
    high: Float[Array, ""]
    trials: Int[Array, ""]  # Made so far, without ending the search.


class _TrialOutcome(NamedTuple):
    """How a trial point of the line search compares with the centre."""

    decrease_ratio: Float[Array, ""]  # Actual over predicted.
    linearisation_error: Float[Array, ""]  # Of the trial's cut, at the centre.
    distance: Float[Array, ""]
    decreased: Bool[Array, ""]  # By enough.
    serious: Bool[Array, ""]
    null: Bool[Array, ""]


class BundleState(NamedTuple):
    trial: Float[Array, " n"]
    finished: Bool[Array, ""]
    step: Int[Array, ""]
    critical: Bool[Array, ""]  # Finished at a point that stayed critical through a restart.
    centre: Float[Array, " n"]
    value: Float[Array, ""]  # Infinite until the first evaluation.
    ceiling: Float[Array, ""]  # See `Scales.scale`.
    cuts: Cuts
    metric: Float[Array, "n n"]  # `metric @ metric.T` turns a gradient into a step.
    trust_radius: Float[Array, ""]
    concavity: Float[Array, ""]
    restart_value: Float[Array, ""]  # The value at the last restart.
    search: _LineSearch


class _DirectionLoop(NamedTuple):
    state: BundleState
    needs_direction: Bool[Array, ""]


class BundleSolver(eqx.Module):
    """Minimises a scalar `Evaluation.value`, given any one generalised gradient at each point.

    `size` is the number of cuts kept, at least 3.
    """

    scales: Scales
    size: int | None = eqx.field(static=True, default=None)

    def init(self, start: Float[Array, " n"]) -> BundleState:
        zero, infinity, false = jnp.zeros(()), jnp.full((), jnp.inf, float), jnp.zeros((), bool)
        zeros = jnp.zeros_like(start)
        return BundleState(
            trial=start,
            finished=false,
            step=jnp.full((), int(StepKind.START), int),
            critical=false,
            centre=start,
            value=infinity,
            ceiling=zero,
            cuts=Cuts.single(zeros, self.size or min(2 * start.size + 6, 100)),
            metric=jnp.eye(start.size),
            trust_radius=self.scales.radius(start),
            concavity=zero,
            restart_value=infinity,
            search=_LineSearch(zeros, zeros, zero, zero, zero, zero, jnp.zeros((), int)),
        )

    def update(self, state: BundleState, evaluation: Evaluation) -> BundleState:
        value, gradient = evaluation.value, evaluation.derivative
        assert gradient is not None
        defined = jnp.isfinite(value) & jnp.all(jnp.abs(gradient) < LARGEST_SLOPE)
        first = jnp.isinf(state.value)
        state = choose(
            first,
            self._after_start(state, value, gradient),
            self._after_trial(state, value, gradient, defined),
        )
        state = state._replace(finished=state.finished | (first & ~defined))
        state = self._with_direction(state)
        trial = state.centre + state.search.length * state.search.direction
        stuck = jnp.all(trial == state.centre) | ~jnp.isfinite(trial).all()
        return state._replace(trial=trial, finished=state.finished | stuck)

    def _after_start(self, state: BundleState, value: Array, gradient: Array) -> BundleState:
        """Scale the metric so that the first step is as long as the trust radius."""
        slope = jnp.linalg.norm(gradient)
        return state._replace(
            value=value,
            ceiling=value + slope * state.trust_radius,
            cuts=Cuts.single(gradient, state.cuts.age.size),
            metric=state.metric * jnp.sqrt(state.trust_radius / jnp.where(slope > 0, slope, 1.0)),
        )

    def _distance_weight(self, state: BundleState) -> Array:
        """In a cut's locality: the concavity observed, and after a restart also a guess."""
        scale = self.scales.scale(state.value, state.ceiling)
        guess = scale / self.scales.radius(state.centre) ** 2
        before_restart = jnp.isinf(state.restart_value)
        return _CONCAVITY_MARGIN * state.concavity + jnp.where(before_restart, 0.0, guess)

    def _after_trial(
        self, state: BundleState, value: Array, gradient: Array, defined: Array
    ) -> BundleState:
        """Take in a trial point of the line search, and adapt the cuts and the metric."""
        step = state.trial - state.centre
        increase = value - state.value
        variation = jnp.linalg.norm(gradient) * self.scales.radius(state.centre)
        noise = _ROUNDING * (jnp.abs(value) + jnp.abs(state.value) + variation)
        concavity = jnp.where(defined, state.cuts.concavity(step, increase, gradient, noise), 0.0)
        state = state._replace(concavity=jnp.maximum(state.concavity, concavity))

        outcome = self._classify(state, step, increase, gradient, defined)
        serious = outcome.serious
        ended = serious | outcome.null
        search = _narrow_bracket(state.search, outcome, ended)
        metric = _next_metric(state, outcome, gradient)
        max_radius = _MAX_RADIUS * self.scales.radius(state.centre)
        trust_radius = jnp.minimum(_next_trust_radius(state, outcome), max_radius)
        kind = jnp.where(outcome.null, int(StepKind.NULL), int(StepKind.LINE_SEARCH))
        return state._replace(
            finished=search.trials > _MAX_TRIALS,
            step=jnp.where(serious, int(StepKind.SERIOUS), kind).astype(int),
            centre=jnp.where(serious, state.trial, state.centre),
            value=jnp.where(serious, value, state.value),
            cuts=choose(defined, state.cuts.add(step, increase, gradient, serious), state.cuts),
            metric=jnp.where(ended, metric, state.metric),
            trust_radius=jnp.where(ended, trust_radius, state.trust_radius),
            concavity=state.concavity * jnp.where(serious, _CONCAVITY_DECAY, 1.0),
            search=search,
        )

    def _classify(
        self, state: BundleState, step: Array, increase: Array, gradient: Array, defined: Array
    ) -> _TrialOutcome:
        """Mifflin's tests: a serious step, a null step, or neither yet."""
        search = state.search
        predicted_decrease = search.length * search.predicted_decrease
        decrease_ratio = jnp.where(defined, -increase / predicted_decrease, -jnp.inf)
        decreased = decrease_ratio >= _SUFFICIENT_DECREASE

        distance = jnp.linalg.norm(step)
        error = jnp.abs(gradient @ step - increase)
        locality = jnp.maximum(error, self._distance_weight(state) * distance**2)
        cut_change = gradient @ search.direction - locality
        useful_cut = defined & (cut_change >= -_NULL_STEP_DECREASE * search.predicted_decrease)

        # A semismooth function gives one or the other once the bracket is small enough.
        many_trials = search.trials >= _MAX_TRIALS // 3
        long_enough = search.length >= _SHORT_LENGTH
        serious = decreased & (useful_cut | many_trials | long_enough | (search.trials == 0))
        null = useful_cut & ~decreased
        return _TrialOutcome(decrease_ratio, error, distance, decreased, serious, null)

    def _with_direction(self, state: BundleState) -> BundleState:
        """Find a new direction unless a line search is under way; twice if it takes a restart."""
        scale = self.scales.scale(state.value, state.ceiling)
        negligible = self.scales.tolerance * scale

        def attempt(loop: _DirectionLoop) -> _DirectionLoop:
            state = loop.state
            cuts, search = _new_line_search(state, self._distance_weight(state))
            critical = search.predicted_decrease <= negligible
            lower_since_restart = state.value < state.restart_value - _RESTART_DECREASE * negligible
            restart = critical & lower_since_restart
            done = critical & ~restart

            radius = self.scales.radius(state.centre)
            metric_size = radius / jnp.sqrt(jnp.where(scale > 0, scale, 1.0))
            restarted = state._replace(
                step=jnp.full_like(state.step, int(StepKind.RESTART)),
                metric=metric_size * jnp.eye(state.centre.size),
                restart_value=state.value,
            )
            state = state._replace(cuts=cuts, search=search, finished=done, critical=done)

            # A fresh metric can be so long that rounding leaves no direction at all.
            max_scaling = _max_metric_scaling(state)
            no_move = jnp.all(state.centre + search.direction == state.centre)
            cancelled = ~critical & (max_scaling < _OVERSIZED_METRIC) & no_move
            metric = state.metric * jnp.where(cancelled, jnp.sqrt(max_scaling), 1.0)
            state = state._replace(metric=metric)
            return _DirectionLoop(choose(restart, restarted, state), restart | cancelled)

        start = _DirectionLoop(state, (state.search.trials == 0) & ~state.finished)
        return jax.lax.while_loop(lambda loop: loop.needs_direction, attempt, start).state


def _narrow_bracket(search: _LineSearch, outcome: _TrialOutcome, ended: Array) -> _LineSearch:
    """Backtrack to the minimum of a parabola until the function falls, and then bisect."""
    low = jnp.where(outcome.decreased, search.length, search.low)
    high = jnp.where(outcome.decreased, search.high, search.length)
    backtrack = jnp.clip(0.5 / (1 - outcome.decrease_ratio), *_BACKTRACK_RANGE)
    length = jnp.where(low > 0, (low + high) / 2, backtrack * high)
    trials = jnp.where(ended, 0, search.trials + 1)
    return search._replace(length=length, low=low, high=high, trials=trials)


def _next_metric(state: BundleState, outcome: _TrialOutcome, gradient: Array) -> Array:
    """The BFGS update, scaled up after a good full step and down after one that was too long."""
    search = state.search
    good = outcome.serious & (outcome.decrease_ratio > _GOOD_DECREASE) & (search.length == 1)
    overshot = outcome.null & (outcome.linearisation_error > _OVERSHOOT * search.predicted_decrease)
    too_long = overshot | (search.trials > 0)
    scaling = jnp.where(good, _METRIC_GROWTH, jnp.where(too_long, _METRIC_SHRINK, 1.0))
    scaling *= jnp.sqrt(jnp.maximum(search.length, _LEAST_SCALING_LENGTH))
    scaling = jnp.minimum(scaling, _max_metric_scaling(state))
    scaled_step = -search.length * search.aggregate @ state.metric
    return jnp.sqrt(scaling) * bfgs_update(state.metric, scaled_step, gradient - search.aggregate)


def _next_trust_radius(state: BundleState, outcome: _TrialOutcome) -> Array:
    search, distance = state.search, outcome.distance
    fair = outcome.serious & (outcome.decrease_ratio > _FAIR_DECREASE)
    widened = jnp.where(fair, _RADIUS_GROWTH * distance, 0.0)
    kept = jnp.where(search.trials > 0, distance, state.trust_radius)
    rose_steeply = outcome.null & (search.length < 1) & (outcome.decrease_ratio < -1)
    return jnp.where(rose_steeply, distance / 2, jnp.maximum(widened, kept))


def _max_metric_scaling(state: BundleState) -> Array:
    """The direction is what is left when long gradients cancel, and must outweigh rounding."""
    squared_lengths = jnp.sum((state.cuts.gradient @ state.metric) ** 2, axis=1)
    mean_square = state.cuts.weight @ squared_lengths
    return _MOST_CANCELLATION * state.search.predicted_decrease / mean_square


def _new_line_search(state: BundleState, distance_weight: Array) -> tuple[Cuts, _LineSearch]:
    """Solve the direction-finding subproblem. The cuts record their weights in it."""
    cuts = state.cuts
    locality = cuts.locality(distance_weight)
    scaled_gradients = cuts.gradient @ state.metric
    weight = shortest_combination(scaled_gradients, locality, cuts.filled)
    shortest = weight @ scaled_gradients
    direction = -state.metric @ shortest
    length = jnp.minimum(1.0, state.trust_radius / jnp.linalg.norm(direction))
    search = _LineSearch(
        direction=direction,
        aggregate=weight @ cuts.gradient,
        predicted_decrease=shortest @ shortest + weight @ locality,
        length=length,
        low=0 * length,
        high=length,
        trials=state.search.trials,
    )
    return cuts.weighted(weight), search
