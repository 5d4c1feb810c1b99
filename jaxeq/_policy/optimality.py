"""Whether a policy is a local optimum, and of which kind.

A zero gradient proves little: it also holds at a minimum, at a saddle and wherever a tariff is
prohibitive. So each instrument is moved a little both ways, and one that has no effect nearby is
moved as far as its bounds. Any gain found restarts the ascent.
"""

from typing import NamedTuple

import numpy as np

from jaxeq._analysis.instruments import QUOTAS
from jaxeq._policy.bfgs import bfgs_ascent, shortest_mix
from jaxeq._policy.objective import Objective, Trial

_PROBE = 1e-4
_RESTARTS = 12

MESSAGES = {
    "optimum": "A local optimum: the gradient is zero, and no small change does better.",
    "bound": "A local optimum at a bound ({names}). Wider bounds may do better.",
    "kink": (
        "A local optimum on a kink, where a regime switches: the objective falls on both sides, "
        "although its gradient is not zero."
    ),
    "plateau": (
        "Not an optimum but a plateau: the objective does not respond here to {names}, as with a "
        "prohibitive tariff or a quota that does not bind. Nothing better was found beyond its "
        "edge. Narrow the bounds to where the instrument acts, or leave it out."
    ),
    "stalled": (
        "Not an optimum: the objective still rises in {names}, but no step could be taken. The "
        "policies beyond may have no equilibrium, or the equilibrium may jump. Narrow the bounds."
    ),
}


class LocalOptimum(NamedTuple):
    trial: Trial
    status: str
    states: np.ndarray  # Of each instrument, in words.

    def message(self, labels: list[str]) -> str:
        meant = {"bound": "bound", "stalled": "rising"}.get(self.status, self.status)
        names = [label for label, state in zip(labels, self.states, strict=True) if meant in state]
        names = names or labels
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        return MESSAGES[self.status].format(names=", ".join(names[:3]) + more)


class _Survey(NamedTuple):
    better: Trial | None
    hessian: np.ndarray  # Columns are zero where the instrument was not moved within its piece.
    level: np.ndarray  # The objective is flat on at least one side.


def find_local_optimum(land: Objective, start: Trial, tolerance: float) -> LocalOptimum:
    curvature = np.full(len(start.x), 10 * abs(start.gradient).max() + land.noise or 1.0)
    states, stuck = np.full(len(start.x), "rising", object), 0
    for _ in range(_RESTARTS):
        sides = bfgs_ascent(land, start, curvature)
        here, survey = sides[0], _survey(land, sides[0])
        measured = abs(np.diag(survey.hessian))
        steepest = np.max([abs(side.gradient) for side in sides], 0)
        curvature = np.where(measured > land.noise, measured, curvature)
        mix = shortest_mix(land, sides, np.diag(curvature**-0.5))
        rising = abs(mix) > tolerance * (measured + steepest) + land.flat
        states = np.where(rising, "rising", "interior").astype(object)
        better = survey.better or _leave_saddle(land, here, survey.hessian)
        if better is None and survey.level.any():
            better, matters = _leave_plateau(land, here, survey.level)
            states[survey.level] = np.where(matters, "plateau", "no effect")[survey.level]
        if better is not None or rising.any():
            stuck = stuck + 1 if (better or here).value <= start.value + land.noise else 0
            start = better or here
            if stuck == 3:
                break
            continue
        bends = np.ptp([side.gradient for side in sides], axis=0) > 1e-5 * (measured + steepest)
        states[~survey.level & bends] = "kink"
        states[~survey.level & (here.x <= land.low)] = "lower bound"
        states[~survey.level & (here.x >= land.high)] = "upper bound"
        return LocalOptimum(here, _status(set(states)), states)
    return LocalOptimum(start, "stalled", states)


def _status(states: set[str]) -> str:
    if "plateau" in states or states == {"no effect"}:
        return "plateau"
    if "kink" in states:
        return "kink"
    return "bound" if states & {"lower bound", "upper bound"} else "optimum"


def _survey(land: Objective, here: Trial) -> _Survey:
    count, best = len(here.x), here
    hessian, level = np.zeros((count, count)), np.zeros(count, bool)
    pressed = np.where(here.gradient > 0, here.x >= land.high, here.x <= land.low)
    # A bound that clearly holds an instrument back needs no second look, unless on a switch.
    pressed &= abs(here.gradient) * _PROBE > land.noise
    pressed &= here.point is not None and not here.point.position.switch.any()
    for i in np.flatnonzero(~pressed):
        for side in (-_PROBE, _PROBE):
            x = here.x.copy()
            x[i] = np.clip(x[i] + side, land.low[i], land.high[i])
            if abs(x[i] - here.x[i]) < 1e-3 * _PROBE or not (probe := land(x)).solved:
                continue
            best = probe if probe.value > best.value else best
            # A lower plateau close by does not make this point one.
            as_high = probe.value >= here.value - land.noise or not here.regular
            level[i] |= as_high and abs(probe.gradient[i]) <= land.flat
            if probe.signature == here.signature and probe.regular:
                hessian[:, i] = (probe.gradient - here.gradient) / (x[i] - here.x[i])
    return _Survey(best if best.value > here.value + land.noise else None, hessian, level)


def _leave_saddle(land: Objective, here: Trial, hessian: np.ndarray) -> Trial | None:
    """A better point along the direction that curves upward most, if there is one."""
    moved = hessian.any(0)
    block = hessian * np.outer(moved, moved)
    curvatures, directions = np.linalg.eigh(block + block.T)
    if curvatures[-1] <= 1e-6 * abs(curvatures).max() + land.noise:
        return None
    for length in (0.1, -0.1, 0.01, -0.01, 0.001, -0.001):
        trial = land(here.x + length * directions[:, -1])
        if trial.value > here.value + land.noise:
            return trial
    return None


def _leave_plateau(
    land: Objective, here: Trial, level: np.ndarray
) -> tuple[Trial | None, np.ndarray]:
    """A better point beyond the plateau's edge; and which instruments act somewhere in bounds."""
    matters, each = np.zeros(len(level), bool), np.eye(len(level), dtype=bool)
    quotas = np.array([label.split(":")[0] in QUOTAS for label in land.instruments.labels])
    moves = [(each[i], bound) for i in np.flatnonzero(level) for bound in (land.low, land.high)]
    if level.sum() > 1:
        # One barrier can hide another, so the most open border is tried too.
        moves.append((level, np.where(quotas, land.high, land.low)))
    for moved, bound in moves:
        inner, outer = here.x, np.where(moved, bound, here.x)
        acts, trial = False, land(outer)
        # Bisection for the edge passes ever closer to it, on the side where the objective moves.
        while abs(outer - inner).max() > 1e-6:
            if trial.value > here.value + land.noise:
                return trial, matters
            if trial.value < here.value - land.noise:
                acts, outer = True, trial.x
            else:
                inner = trial.x
            trial = land((inner + outer) / 2) if acts else trial
        if acts and not (matters & moved).any():
            matters |= moved
    return None, matters
