"""The last digits of a maximum that may lie on a bound or a kink: BFGS with a bundle of gradients.

First-order optimisers zigzag across a kink. Here a line search brackets the kink and returns the
gradient from each side. Those gradients are the bundle. Their convex combination of least norm,
in the BFGS metric, points along the kink, and is zero at a maximum.
"""

import numpy as np
import scipy.optimize

from jaxeq._policy.line_search import KINK_WIDTH, line_search
from jaxeq._policy.objective import Objective, Trial

_BUNDLE_RADIUS = 1e-8  # A gradient from this close counts as one of the point's own.
_SAME_GRADIENT = 1e-4  # Relatively.
_BASE_STEPS = 100
_STEPS_PER_INSTRUMENT = 10
_NNLS_STEPS_PER_VECTOR = 50
_MIN_COSINE = 1e-6  # Between a step and the fall in the gradient, for a BFGS update.
_MIN_RECIPROCAL_CONDITION = 1e-10  # Of the scaled inverse Hessian.


def bfgs_ascent(objective: Objective, start: Trial, curvature: np.ndarray) -> list[Trial]:
    """The bundle: the point reached, followed by its neighbours across any kinks it lies on."""
    bundle = [start]
    inverse_hessian = np.diag(1 / curvature)
    for _ in range(_BASE_STEPS + _STEPS_PER_INSTRUMENT * len(start.x)):
        current = bundle[0]
        direction = _ascent_direction(objective, bundle, inverse_hessian)
        slope = min(float(trial.gradient @ direction) for trial in bundle)
        if abs(direction).max() < KINK_WIDTH or slope <= 0:
            break

        reached = line_search(objective, current, direction, slope)
        new = reached[0]
        step = new.x - current.x
        step_length = abs(step).max()
        old_bundle, bundle = bundle, _bundle_around(new, [*reached, *bundle])
        found_new_piece = not all(_has_piece_of(old_bundle, trial) for trial in bundle)
        if step_length < KINK_WIDTH and not found_new_piece:
            break

        # A change in the gradient across a kink says nothing about curvature.
        if new.signature == current.signature and step_length > _BUNDLE_RADIUS:
            gradient_fall = current.gradient - new.gradient
            inverse_hessian = _bfgs_update(inverse_hessian, step, gradient_fall, curvature)
    return bundle


def min_norm_subgradient(
    objective: Objective, bundle: list[Trial], metric_root: np.ndarray
) -> np.ndarray:
    """The shortest average of the bundle's gradients, less what bounds hold back.

    The length of g is |metric_root' g|.
    """
    gradients = np.array([trial.gradient for trial in bundle])
    size = abs(gradients @ metric_root).max()
    if size == 0:
        return gradients[0]
    x = bundle[0].x
    axes = np.eye(len(x))
    # The inward normals of the active bounds.
    normals = np.concatenate([axes[x <= objective.low], -axes[x >= objective.high]])
    normals = normals / np.linalg.norm(normals @ metric_root, axis=1, keepdims=True)
    vectors = np.concatenate([gradients / size, normals])
    is_gradient = np.arange(len(vectors)) < len(bundle)
    # Asking the weights to sum to 1 by least squares only scales the answer, which is then undone.
    matrix = np.vstack([(vectors @ metric_root).T, is_gradient])
    target = np.append(np.zeros(len(x)), 1.0)
    weights, _ = scipy.optimize.nnls(matrix, target, maxiter=_NNLS_STEPS_PER_VECTOR * len(vectors))
    return size * weights @ vectors / weights[is_gradient].sum()


def _ascent_direction(
    objective: Objective, bundle: list[Trial], inverse_hessian: np.ndarray
) -> np.ndarray:
    """The quasi-Newton direction, at most 1 in any coordinate and 0 where a bound blocks it."""
    subgradient = min_norm_subgradient(objective, bundle, np.linalg.cholesky(inverse_hessian))
    subgradient = np.where(abs(subgradient) > objective.gradient_noise, subgradient, 0.0)
    direction = inverse_hessian @ subgradient
    free = ~objective.blocked(bundle[0].x, direction)
    return direction * free / max(1.0, abs(direction).max())


def _bundle_around(centre: Trial, newest_first: list[Trial]) -> list[Trial]:
    """The newest trial from each smooth piece of the objective that touches `centre`."""
    bundle: list[Trial] = []
    for trial in newest_first:
        is_near = abs(trial.x - centre.x).max() <= _BUNDLE_RADIUS
        if trial.solved and is_near and not _has_piece_of(bundle, trial):
            bundle.append(trial)
    return bundle


def _has_piece_of(bundle: list[Trial], trial: Trial) -> bool:
    alike = [other for other in bundle if other.signature == trial.signature]
    if trial.point is None or not trial.point.is_on_switch:
        return bool(alike)
    # Exactly on a kink, rounding can give the signature of one side and the gradient of the other.
    allowed = _SAME_GRADIENT * abs(trial.gradient).max()
    return any(abs(other.gradient - trial.gradient).max() <= allowed for other in alike)


def _bfgs_update(
    inverse_hessian: np.ndarray, step: np.ndarray, gradient_fall: np.ndarray, curvature: np.ndarray
) -> np.ndarray:
    """The update is skipped unless it leaves the matrix safely positive definite."""
    inner = step @ gradient_fall
    concave = inner > _MIN_COSINE * np.linalg.norm(step) * np.linalg.norm(gradient_fall)
    if not concave:
        return inverse_hessian
    projection = np.eye(len(step)) - np.outer(step, gradient_fall) / inner
    updated = projection @ inverse_hessian @ projection.T + np.outer(step, step) / inner
    scaled = updated * np.sqrt(np.outer(curvature, curvature))
    eigenvalues = np.linalg.eigvalsh(scaled)
    well_conditioned = eigenvalues[0] > _MIN_RECIPROCAL_CONDITION * eigenvalues[-1]
    return updated if well_conditioned else inverse_hessian
