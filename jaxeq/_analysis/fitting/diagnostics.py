"""What a least-squares solution is worth: identification, standard errors and a status."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

# A combination of parameters is unidentified if a natural unit of it moves the scaled data by less.
_MIN_SINGULAR_VALUE = 1e-7
_MIN_LOADING = 1e-3  # A parameter with more weight in such a combination is unidentified too.
_ON_BOUND = 1e-6  # In natural units.
_STATIONARITY = 1e-4  # A smaller Gauss-Newton step, in natural units, is not worth taking.
_OUT_OF_EVALUATIONS = 0  # The status from `least_squares`.
_MAX_NAMES = 5  # In a message.


class Diagnostics(NamedTuple):
    states: np.ndarray  # Of each parameter, in words.
    standard_errors: np.ndarray  # NaN unless the parameter is interior.


def diagnose(
    solution: OptimizeResult, unit: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Diagnostics:
    errors = solution.fun
    jacobian = solution.jac * unit
    count = len(unit)
    # Rows of zeros give a singular value for each parameter, however few the observations.
    padded = np.vstack([jacobian, np.zeros((count, count))])
    _, singular_values, combinations = np.linalg.svd(padded, full_matrices=False)
    identified = singular_values > _MIN_SINGULAR_VALUE * max(1.0, singular_values[0])
    unidentified_parameters = (abs(combinations[~identified]) > _MIN_LOADING).any(0)

    at_low = solution.x - low <= _ON_BOUND * unit
    at_high = high - solution.x <= _ON_BOUND * unit
    gradient = jacobian.T @ errors
    curvature = (jacobian**2).sum(0)
    gradient_terms = abs(jacobian.T) @ abs(errors)
    # Whether a step in the parameter alone would still be worth taking.
    improvable = abs(gradient) > _STATIONARITY * (curvature + gradient_terms)
    blocked = np.where(gradient > 0, at_low, at_high)
    states = np.select(
        [unidentified_parameters, improvable & ~blocked, at_low, at_high],
        ["unidentified", "unsettled", "lower bound", "upper bound"],
        "interior",
    )

    degrees_of_freedom = len(errors) - identified.sum()
    error_variance = errors @ errors / degrees_of_freedom if degrees_of_freedom else np.nan
    # The diagonal of the pseudo-inverse of J'J.
    variance_factors = ((combinations[identified] / singular_values[identified, None]) ** 2).sum(0)
    standard_errors = unit * np.sqrt(error_variance * variance_factors)
    return Diagnostics(states, np.where(states == "interior", standard_errors, np.nan))


def status_of_fit(
    solution: OptimizeResult, labels: list[str], states: np.ndarray, error: float
) -> tuple[str, str]:
    """The status and its message."""

    def named(state: str) -> str:
        return ", ".join(np.array(labels)[states == state][:_MAX_NAMES])

    if solution.status == _OUT_OF_EVALUATIONS:
        return "out_of_steps", "The fit was still improving. Raise max_steps."
    if "unidentified" in states:
        return "unidentified", (
            f"The data cannot tell the values of {named('unidentified')} from others that fit as "
            "well. Observe more results, vary the conditions, or fit fewer parameters."
        )
    if "unsettled" in states:
        return "stalled", (
            f"The error still falls with {named('unsettled')}, but no step could be taken: a "
            "regime switches there, or a row has no equilibrium beyond. Try another start."
        )
    return "converged", f"Fitted, with a root mean square error of {error:.3g} of the scales."
