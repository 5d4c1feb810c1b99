"""Newton's method, with a bundle method behind it and a simplicial homotopy behind that.

The unknowns x are the logarithms of non-negative variables, and each equation may instead hold
as f < 0 with its variable at zero (x = -inf).

1. Regularised Newton steps, for as long as they keep finding better points.
2. Then bundle steps from the best point, which settle on a kink where Newton's steps cycle.
3. If those stall at a local minimum or on a plateau, Scarf's path of simplices. It minimises
   nothing and needs no slopes, so neither can trap it.
4. If paths fail too, as they can where the function jumps or only touches zero, a fresh start.

The second and third hand back to Newton's method once it has made real progress, so convergence
near a regular root is quadratic.
"""

import enum
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._numerics.jacobian_bundle import Cuts, no_cuts, proximal_step, remember
from jaxeq._numerics.loop import Evaluation, Step, choose
from jaxeq._numerics.newton import LONGEST_STEP, capped, newton_step, next_radius
from jaxeq._numerics.scarf import ScarfSolver, ScarfState

_PATIENCE = 10  # Newton steps without a better point.
_BUNDLE_STEPS = 25
_HALVINGS = 12
_ATTEMPTS = 48  # Fresh starts. One after a root that the caller rejects counts as twelve.
_DEPTH = 25.0  # On a path, a variable this far below the largest counts as zero.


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
    last: Array  # The point that the step to `x` began at; NaN after a fresh start.
    halvings: Array
    radius: Array
    phase: Array
    idle: Array  # Steps in this phase; for Newton's method, since it last made progress.
    centre: Centre
    least_error: Array
    target: Array  # The merit at which Newton's method takes over again.
    cuts: Cuts
    reach: Array
    predicted: Array
    path: ScarfState
    paths: Array
    attempts: Array
    inadmissible: Array
    finished: Array
    step: Array

    @property
    def trial(self) -> Array:
        return jnp.where(self.zero, -jnp.inf, self.x)


class HybridSolver(eqx.Module):
    """Needs `seen.error` <= 1 at a root, and in `seen.keep` each variable's importance, `shares`,
    and whether the point is `admissible`. It gives up after `most_inadmissible` that are not."""

    most_inadmissible: int = eqx.field(static=True)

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
            radius=jnp.array(LONGEST_STEP, float),
            phase=count,
            idle=count,
            centre=Centre(x, zero, jnp.zeros(n), jnp.zeros((n, n)), far),
            least_error=far,
            target=far,
            cuts=no_cuts(n),
            reach=jnp.ones(()),
            predicted=far,
            path=ScarfSolver().init(x[:-1]),
            paths=count,
            attempts=count,
            inadmissible=count,
            finished=jnp.array(False),
            step=count,
        )

    def update(self, state: State, seen: Evaluation) -> State:
        assert seen.derivative is not None
        defined = jnp.isfinite(seen.value).all() & jnp.isfinite(seen.derivative).all()
        wanted = state.zero & ~(defined & (seen.value <= 0))
        live = defined & ~wanted.any()
        moved = _descend(state, seen, live)
        # Trouble is rare, so outside `vmap` its handling costs nothing.
        troubled = ~live | (moved.phase == Phase.PATH) | (seen.error <= 1)
        after = jax.lax.cond(
            troubled, lambda: _recover(state, moved, seen, defined, wanted), lambda: moved
        )
        inadmissible = state.inadmissible + ~seen.keep.admissible
        finished = after.finished | (inadmissible >= self.most_inadmissible)
        return after._replace(inadmissible=inadmissible, finished=finished)


def _descend(state: State, seen: Evaluation, live: Array) -> State:
    """A Newton or bundle step from a point where the function is defined, or a change of phase."""
    assert seen.derivative is not None
    in_newton, in_bundle, on_path = (state.phase == phase for phase in Phase)
    # A variable with a small share, in surplus, and with no way to cure that is tried at zero.
    hopeless = abs(jnp.diag(seen.derivative)) < -0.05 * seen.value
    zero = state.zero | hopeless & (seen.keep.shares < state.negligible)
    value = jnp.where(zero, 0.0, seen.value)
    jacobian = jnp.where(zero[:, None] | zero[None], 0.0, seen.derivative)
    merit = abs(value).max()

    resumed = (in_bundle | on_path & state.path.between_grids) & (merit < state.target)
    serious = merit < state.centre.merit - jnp.where(in_bundle, 0.1 * state.predicted, 0.0)
    centre = choose(serious | resumed, Centre(state.x, zero, value, jacobian, merit), state.centre)
    progress = (merit < 0.9 * state.centre.merit) | (seen.error < 0.5 * state.least_error)
    idle = jnp.where(progress & in_newton | resumed, 0, state.idle + 1)
    to_bundle = in_newton & (idle >= _PATIENCE)
    bundling = to_bundle | in_bundle & ~resumed

    step = newton_step(value, jacobian, ~zero)
    last_step = jnp.where(in_newton, jnp.nan_to_num(state.x - state.last), 0.0)
    radius = next_radius(jnp.where(in_newton, state.radius, 0.3), step, last_step, LONGEST_STEP)

    cuts = remember(state.cuts, state.x, value, jacobian)
    reach = jnp.where(to_bundle, 10.0, jnp.minimum(state.reach * jnp.where(serious, 3.0, 0.4), 1e6))
    model = (centre.x, centre.value, centre.jacobian)
    x, predicted = jax.lax.cond(
        live & bundling,
        lambda: proximal_step(cuts, *model, reach, live & bundling),
        lambda: (state.x + capped(step, radius), merit),
    )

    idle = jnp.where(to_bundle, 0, idle)
    stalled = bundling & ((idle >= _BUNDLE_STEPS) | (predicted < 1e-4 * centre.merit))
    to_path = stalled | on_path & ~resumed | ~jnp.isfinite(x).all()
    kind = jnp.where(serious, Step.SERIOUS.value, Step.NULL.value)
    return state._replace(
        x=x,
        zero=jnp.where(bundling, centre.zero, zero),
        last=jnp.where(bundling, centre.x, state.x),
        halvings=0 * state.halvings,
        radius=radius,
        phase=jnp.where(to_path, Phase.PATH.value, bundling * Phase.BUNDLE.value),
        idle=idle,
        centre=centre,
        least_error=jnp.where(resumed, seen.error, jnp.minimum(state.least_error, seen.error)),
        target=jnp.where(to_bundle, 0.3 * centre.merit, state.target),
        cuts=cuts,
        reach=reach,
        predicted=predicted,
        # Rounding error allows nothing better, whatever the tolerance asks.
        finished=(centre.merit < 1e-13) & (idle >= 2),
        step=jnp.where(in_bundle, kind, jnp.where(on_path, Step.PIVOT.value, Step.NEWTON.value)),
    )


def _recover(state: State, moved: State, seen: Evaluation, defined: Array, wanted: Array) -> State:
    """What follows anything but an ordinary step."""
    restart = jnp.array(Step.RESTART.value)
    released = state._replace(
        zero=state.zero & ~wanted,
        negligible=jnp.where(wanted, 1e-3 * state.negligible, state.negligible),
        step=restart,
    )
    shortened = state._replace(
        x=(state.x + state.last) / 2,
        halvings=state.halvings + 1,
        predicted=state.predicted / 2,
        reach=state.reach / 2,
        step=jnp.array(Step.SHORTENED.value),
    )
    on_path, rejected = state.phase == Phase.PATH, seen.error <= 1
    nowhere = ~defined & ~on_path & jnp.isnan(state.last).any()
    walk = jnp.where(defined, moved.phase == Phase.PATH, on_path | (state.halvings >= _HALVINGS))
    following = choose(defined, moved, shortened)
    walked, spent = _walk(state, following, seen)
    following = choose(walk, walked, following)
    following = choose(nowhere | rejected | walk & spent, _start_afresh(state, rejected), following)
    return choose(wanted.any(), released, following)


def _scatter(n: int, seed: Array) -> Array:
    return jnp.sin(12.9898 * (seed + 1) * jnp.arange(1, n + 1) ** 1.5)


def _walk(state: State, moved: State, seen: Evaluation) -> tuple[State, Array]:
    """The next vertex, or the first of a new path from the best point; and if none is left.

    The path sees each value less the last. Where those vanish all values are equal, and so zero.
    """
    on_path = state.phase == Phase.PATH
    pressure = seen.value + jnp.maximum(state.x.max() - state.x - _DEPTH, 0.0)
    onward = ScarfSolver().update(state.path, seen._replace(value=pressure[:-1] - pressure[-1]))
    begins = ~on_path | onward.finished | (state.idle > 60 + 2 * len(state.x) ** 2)
    anchor = moved.centre.x
    first = ScarfSolver().init(anchor[:-1] - anchor[-1])
    path = choose(begins, first._replace(mesh=first.mesh * 0.5 ** (1 + state.paths % 3)), onward)
    walked = moved._replace(
        x=jnp.append(path.trial, 0.0),
        zero=jnp.zeros_like(state.zero),
        phase=jnp.array(Phase.PATH.value),
        target=jnp.where(begins, 0.2 * moved.centre.merit, state.target),
        path=path,
        paths=state.paths + begins,
        idle=jnp.where(begins, 0, state.idle + 1),
        step=jnp.where(begins, Step.RESTART.value, Step.PIVOT.value),
    )
    return walked, begins & (state.paths >= 2 + state.attempts // 12)


def _start_afresh(state: State, rejected: Array) -> State:
    """Newton's method again, from near the start, the last best point and equal values in turn."""
    turn = state.attempts + 1
    near = jnp.stack([state.origin, state.centre.x, 0 * state.x])[turn % 3]
    spread = jnp.where(rejected, 0.5, 0.3 + 0.03 * turn) * _scatter(len(state.x), turn)
    attempts = state.attempts + jnp.where(rejected, 12, 1)
    return state._replace(
        x=jnp.where(rejected, state.origin, near) + spread,
        zero=jnp.zeros_like(state.zero),
        last=jnp.full_like(state.last, jnp.nan),
        radius=jnp.array(LONGEST_STEP, float),
        phase=jnp.array(Phase.NEWTON.value),
        idle=0 * state.idle,
        centre=state.centre._replace(merit=jnp.array(jnp.inf, float)),
        attempts=attempts,
        finished=attempts >= _ATTEMPTS,
        step=jnp.array(Step.RESTART.value),
    )
