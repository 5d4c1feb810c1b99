"""Newton's method, with a bundle method behind it and continuation behind that.

The unknowns x are the logarithms of non-negative variables, and each equation may instead hold
as f < 0 with its variable at zero (x = -inf).

1. Regularised Newton steps, for as long as they keep finding better points.
2. Then bundle steps from the best point, which settle on a kink where Newton's steps cycle.
3. If those stall at a local minimum, continuation from a fresh anchor.

Each of the last two hands back to Newton's method once it has made real progress, so convergence
near a regular root is quadratic.
"""

import enum
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._solvers import continuation
from jaxeq._solvers.jacobian_bundle import Cuts, no_cuts, proximal_step, remember
from jaxeq._solvers.loop import Observation, Step, choose
from jaxeq._solvers.newton import capped, damping, regularised_solve

_PATIENCE = 8  # Newton steps without a better point.
_BUNDLE_STEPS = 25
_PATH_STEPS = 120
_ANCHORS = 8
_HALVINGS = 12


class Phase(enum.IntEnum):
    NEWTON = 0
    BUNDLE = 1
    PATH = 2


class Centre(NamedTuple):
    """The best point since the last fresh start."""

    x: Array
    zero: Array
    value: Array
    jacobian: Array
    merit: Array


class State(NamedTuple):
    x: Array
    zero: Array  # Variables held at zero. `x` keeps the values they would return to.
    negligible: Array  # A variable whose share is below this may be tried at zero.
    origin: Array
    last: Array  # The last point where the function was defined; NaN if there is none.
    halvings: Array
    phase: Array
    idle: Array  # Steps in this phase; for Newton's method, since it last made progress.
    centre: Centre
    least_error: Array
    target: Array  # The merit at which Newton's method takes over again.
    cuts: Cuts
    reach: Array
    predicted: Array
    path: continuation.Path
    anchors: Array
    finished: Array
    step: Array

    @property
    def trial(self) -> Array:
        return jnp.where(self.zero, -jnp.inf, self.x)


class HybridSolver(eqx.Module):
    """Needs `seen.keep.shares`, each variable's importance, and `seen.error` <= 1 at a root."""

    def init(self, start: Array) -> State:
        n, zero = len(start), start == -jnp.inf
        x = jnp.where(zero, start.max() - 7, start)
        x = x - x.mean()
        count, far = jnp.zeros((), int), jnp.array(jnp.inf, float)
        return State(
            x=x,
            zero=zero,
            negligible=jnp.full(n, 1e-2),
            origin=x,
            last=jnp.full(n, jnp.nan),
            halvings=count,
            phase=count,
            idle=count,
            centre=Centre(x, zero, jnp.zeros(n), jnp.zeros((n, n)), far),
            least_error=far,
            target=far,
            cuts=no_cuts(n),
            reach=jnp.ones(()),
            predicted=far,
            path=continuation.begin(x),
            anchors=count,
            finished=jnp.array(False),
            step=count,
        )

    def update(self, state: State, seen: Observation) -> State:
        assert seen.derivative is not None
        defined = jnp.isfinite(seen.value).all() & jnp.isfinite(seen.derivative).all()
        wanted = state.zero & ~(defined & (seen.value <= 0))
        released = state._replace(
            zero=state.zero & ~wanted,
            negligible=jnp.where(wanted, 1e-3 * state.negligible, state.negligible),
            step=jnp.array(Step.RESTART.value),
        )
        moved, lost = _move(state, seen, defined & ~wanted.any())
        shortened = state._replace(
            x=(state.x + state.last) / 2,
            halvings=state.halvings + 1,
            predicted=state.predicted / 2,
            reach=state.reach / 2,
            step=jnp.array(Step.SHORTENED.value),
        )
        lost = jnp.where(defined, lost, (state.halvings >= _HALVINGS) | jnp.isnan(state.last).any())
        following = choose(defined, moved, shortened)
        return choose(wanted.any(), released, choose(lost, _start_afresh(following), following))


def _start_afresh(state: State) -> State:
    """Begin a path at the next anchor: the start, then equal values, then scattered points."""
    noise = jnp.sin(12.9898 * (state.anchors + 1) * jnp.arange(1, len(state.x) + 1) ** 1.5)
    anchor = (
        jnp.where(state.anchors % 2 == 0, state.origin, 0.0) + 0.6 * (state.anchors // 2) * noise
    )
    anchor = anchor + 0.01 * noise
    ever_defined = ~jnp.isnan(state.last).any()
    return state._replace(
        x=anchor,
        zero=jnp.zeros_like(state.zero),
        halvings=0 * state.halvings,
        phase=jnp.where(ever_defined, Phase.PATH.value, Phase.NEWTON.value),
        idle=0 * state.idle,
        target=jnp.clip(0.1 * state.centre.merit, 1e-6, 0.03),
        centre=state.centre._replace(merit=jnp.array(jnp.inf, float)),
        path=continuation.begin(anchor),
        anchors=state.anchors + 1,
        finished=state.finished | (state.anchors >= _ANCHORS),
        step=jnp.array(Step.RESTART.value),
    )


def _move(state: State, seen: Observation, live: Array) -> tuple[State, Array]:
    """The next state after a point where the function is defined, and whether to start afresh."""
    assert seen.derivative is not None
    # A variable with a small share, in surplus, and with no way to cure that is tried at zero.
    hopeless = abs(jnp.diag(seen.derivative)) < -0.05 * seen.value
    zero = state.zero | hopeless & (seen.keep.shares < state.negligible)
    value = jnp.where(zero, 0.0, seen.value)
    jacobian = jnp.where(zero[:, None] | zero[None], 0.0, seen.derivative)
    merit = abs(value).max()
    here = Centre(state.x, zero, value, jacobian, merit)

    in_bundle, on_path = state.phase == Phase.BUNDLE, state.phase == Phase.PATH
    serious = merit < state.centre.merit - jnp.where(in_bundle, 0.1 * state.predicted, 0.0)
    centre = choose(serious, here, state.centre)
    progress = (merit < 0.9 * state.centre.merit) | (seen.error < 0.5 * state.least_error)
    idle = jnp.where(progress & (state.phase == Phase.NEWTON), 0, state.idle + 1)

    to_newton = (state.phase != Phase.NEWTON) & (merit < state.target)
    to_newton = to_newton | on_path & (state.path.s > 16)
    to_bundle = (state.phase == Phase.NEWTON) & (idle >= _PATIENCE)
    phase = jnp.where(to_newton, Phase.NEWTON.value, state.phase)
    phase = jnp.where(to_bundle, Phase.BUNDLE.value, phase)
    centre = choose(to_newton, here, centre)
    bundling, following = phase == Phase.BUNDLE, phase == Phase.PATH

    mu, targets = continuation.equations(state.path, state.x, value)
    mu = jnp.where(following, mu, damping(merit))
    solved, sign = regularised_solve(
        jacobian, mu, jnp.where(following, targets, value[:, None]), ~zero
    )
    path, along = continuation.advance(state.path, solved, sign)
    x = state.x + jnp.where(following, along, capped(solved[:, 0]))

    cuts = remember(state.cuts, state.x, value, jacobian)
    reach = jnp.where(to_bundle, 10.0, jnp.minimum(state.reach * jnp.where(serious, 3.0, 0.4), 1e6))
    descent, predicted = jax.lax.cond(
        live & bundling,
        lambda: proximal_step(
            cuts, centre.x, centre.value, centre.jacobian, reach, live & bundling
        ),
        lambda: (x, merit),
    )
    short = capped(descent, 1.0)
    predicted = predicted * jnp.minimum(1.0, 1 / abs(descent).max())
    x = jnp.where(bundling, centre.x + short, x)

    idle = jnp.where(phase == state.phase, idle, 0)
    # A root that the caller does not accept is a dead end too.
    lost = (seen.error <= 1) | ~jnp.isfinite(x).all()
    lost = lost | bundling & ((idle >= _BUNDLE_STEPS) | (predicted < 1e-4 * centre.merit))
    lost = lost | following & ((idle >= _PATH_STEPS) | (path.s < -6))
    kind = jnp.where(serious, Step.SERIOUS.value, Step.NULL.value)
    kind = jnp.where(
        in_bundle, kind, jnp.where(on_path, Step.CONTINUATION.value, Step.NEWTON.value)
    )
    moved = state._replace(
        x=x,
        zero=jnp.where(bundling, centre.zero, zero),
        last=jnp.where(bundling, centre.x, state.x),
        halvings=0 * state.halvings,
        phase=phase,
        idle=idle,
        centre=centre,
        least_error=jnp.where(to_newton, seen.error, jnp.minimum(state.least_error, seen.error)),
        target=jnp.where(to_bundle, 0.3 * centre.merit, state.target),
        cuts=cuts,
        reach=reach,
        predicted=predicted,
        path=choose(following, path, state.path),
        # Rounding error allows nothing better, whatever the tolerance asks.
        finished=(centre.merit < 1e-13) & (idle >= 2) & (seen.error > 1),
        step=kind,
    )
    return moved, lost
