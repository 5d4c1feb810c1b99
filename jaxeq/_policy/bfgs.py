"""The last digits of a maximum that may lie on a bound or a kink.

First-order optimisers circle a kink without landing on it. Here a line search closes in on the
kink and brings back the gradient from each side. The shortest mix of those gradients, in a BFGS
metric, then leads along the kink, and is zero at a maximum.
"""

import numpy as np
import scipy.optimize

from jaxeq._policy.objective import Objective, Trial

_ON_KINK = 1e-10  # A line search ends once it has a kink between points this close.
_NEARBY = 1e-8  # A gradient from this close counts as one of the point's own.


def shortest_mix(land: Objective, sides: list[Trial], root: np.ndarray) -> np.ndarray:
    """The shortest average of the gradients, less what bounds hold back, in the norm |root' g|."""
    x, axes = sides[0].x, np.eye(len(root))
    gradients = np.array([side.gradient for side in sides])
    size = abs(gradients @ root).max()
    if size == 0:
        return gradients[0]
    walls = np.concatenate([axes[x <= land.low], -axes[x >= land.high]])
    walls = walls / np.linalg.norm(walls @ root, axis=1, keepdims=True)
    vectors = np.concatenate([gradients / size, walls])
    is_gradient = np.arange(len(vectors)) < len(sides)
    # Asking the weights to sum to 1 by least squares only scales the answer, which is then undone.
    matrix = np.vstack([(vectors @ root).T, is_gradient])
    weights = scipy.optimize.nnls(matrix, np.eye(len(matrix))[-1], maxiter=50 * len(vectors))[0]
    return size * weights @ vectors / weights[is_gradient].sum()


def bfgs_ascent(land: Objective, start: Trial, curvature: np.ndarray) -> list[Trial]:
    """The point reached, followed by its neighbours across any kinks that it lies on."""
    sides, metric = [start], np.diag(1 / curvature)
    for _ in range(100 + 10 * len(start.x)):
        here, root = sides[0], np.linalg.cholesky(metric)
        mix = shortest_mix(land, sides, root)
        direction = metric @ np.where(abs(mix) > land.flat, mix, 0.0)
        blocked = np.where(direction > 0, here.x >= land.high, here.x <= land.low)
        direction = direction * ~blocked / max(1.0, abs(direction).max())
        rise = min(float(side.gradient @ direction) for side in sides)
        if abs(direction).max() < _ON_KINK or rise <= 0:
            break
        reached = _line_search(land, here, direction, rise)
        step, bend = reached[0].x - here.x, here.gradient - reached[0].gradient
        known = {side.signature for side in sides}
        # The newest gradient from each piece is kept.
        nearby = [t for t in (*reached, *sides) if abs(t.x - reached[0].x).max() <= _NEARBY]
        pieces: dict[bytes, Trial] = {}
        for trial in nearby:
            pieces.setdefault(trial.signature, trial)
        sides = [trial for trial in pieces.values() if trial.solved]
        if abs(step).max() < _ON_KINK and all(side.signature in known for side in sides):
            break
        curved = step @ bend > 1e-6 * np.linalg.norm(step) * np.linalg.norm(bend)
        if reached[0].signature == here.signature and curved and abs(step).max() > _NEARBY:
            turn = np.eye(len(step)) - np.outer(step, bend) / (step @ bend)
            updated = turn @ metric @ turn.T + np.outer(step, step) / (step @ bend)
            spectrum = np.linalg.eigvalsh(updated * np.sqrt(np.outer(curvature, curvature)))
            metric = updated if spectrum[0] > 1e-10 * spectrum[-1] else metric
    return sides


def _line_search(land: Objective, start: Trial, direction: np.ndarray, rise: float) -> list[Trial]:
    """A point where the slope has flattened, or the two points either side of a kink."""
    moving = direction != 0
    room = np.where(direction > 0, land.high, land.low) - start.x
    limit, length = (room[moving] / direction[moving]).min(), abs(direction).max()
    low, high, t = (0.0, start), None, min(1.0, limit)
    for _ in range(100):
        trial = land(start.x + t * direction)
        slope, holds = trial.gradient @ direction, trial.value >= low[1].value - land.noise
        if holds and (abs(slope) <= 0.5 * rise or (slope > 0 and t == limit)):
            return [trial]
        low, high = ((t, trial), high) if holds and slope > 0 else (low, (t, trial))
        if high is None:
            t = min(3 * t, limit)
            continue
        width = high[0] - low[0]
        if width * length <= _ON_KINK:
            return [low[1], high[1]]
        t = low[0] + width * _peak_between(land, low[1], high[1])
    return [low[1]]


def _peak_between(land: Objective, left: Trial, right: Trial) -> float:
    """A guess at the maximum, as a share of the way from `left` to `right`."""
    up, down = (trial.gradient @ (right.x - left.x) for trial in (left, right))
    if not up > 0 > down:
        return 0.5
    if left.signature == right.signature:
        return float(np.clip(up / (up - down), 0.1, 0.9))
    if up - down < land.noise:
        return 0.5
    # A kink is close to where the two tangents meet.
    return float(np.clip((right.value - left.value - down) / (up - down), 0.02, 0.98))
