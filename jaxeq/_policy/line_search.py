"""A strong Wolfe line search for a maximum, which brackets a kink if it meets one."""

import numpy as np

from jaxeq._policy.objective import Objective, Trial

KINK_WIDTH = 1e-10  # The search ends once it has a kink between points this close.
_MAX_TRIALS = 100
_WOLFE_CURVATURE = 0.5  # A step is taken once the slope is down to this share of the first.
_EXPANSION = 3  # The step grows by this factor until a maximum is bracketed.
# Interpolation stays within these shares of the bracket, so that the bracket keeps shrinking.
_SMOOTH_SAFEGUARD = (0.1, 0.9)
_KINK_SAFEGUARD = (0.02, 0.98)


def line_search(
    objective: Objective, start: Trial, direction: np.ndarray, start_slope: float
) -> list[Trial]:
    """A point where the slope has flattened, or the two points either side of a kink."""
    moving = direction != 0
    to_bounds = np.where(direction > 0, objective.high, objective.low) - start.x
    max_step_size = (to_bounds[moving] / direction[moving]).min()
    length = abs(direction).max()
    # The maximum lies between `left` and `right`.
    left, left_step_size = start, 0.0
    right, right_step_size = None, np.inf
    step_size = min(1.0, max_step_size)
    for _ in range(_MAX_TRIALS):
        trial = objective(start.x + step_size * direction)
        slope = trial.gradient @ direction
        no_worse = not objective.is_worse(trial, left)
        flattened = abs(slope) <= _WOLFE_CURVATURE * start_slope
        stopped_by_bound = slope > 0 and step_size == max_step_size
        if no_worse and (flattened or stopped_by_bound):
            return [trial]
        if no_worse and slope > 0:
            left, left_step_size = trial, step_size
        else:
            right, right_step_size = trial, step_size
        if right is None:
            step_size = min(_EXPANSION * step_size, max_step_size)
            continue
        width = right_step_size - left_step_size
        if width * length <= KINK_WIDTH:
            return [left, right]
        step_size = left_step_size + width * _interpolate_maximum(objective, left, right)
    return [left]


def _interpolate_maximum(objective: Objective, left: Trial, right: Trial) -> float:
    """A guess at the maximum, as a share of the way from `left` to `right`."""
    step = right.x - left.x
    left_slope = left.gradient @ step
    right_slope = right.gradient @ step
    if not left_slope > 0 > right_slope:
        return 0.5
    fall_in_slope = left_slope - right_slope
    if left.signature == right.signature:
        secant_root = left_slope / fall_in_slope
        return float(np.clip(secant_root, *_SMOOTH_SAFEGUARD))
    if fall_in_slope < objective.value_noise:
        return 0.5
    # A kink is close to where the two tangents meet.
    intersection = (right.value - left.value - right_slope) / fall_in_slope
    return float(np.clip(intersection, *_KINK_SAFEGUARD))
