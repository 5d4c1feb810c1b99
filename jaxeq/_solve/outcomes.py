"""A solution's outcomes. Every sweep and every analysis gets them, and their derivatives, here."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeq._errors import InputError
from jaxeq._model.equations import Arrays, Equations, Equilibrium
from jaxeq._model.model import Model, require_model
from jaxeq._solve.derivative import differentiable
from jaxeq._solve.solution import Solution


def outcomes_at(equations: Equations, unknowns: Any, base: Arrays | None = None) -> Arrays:
    """With the outcomes of a `base`, they include the changes from it."""
    outcomes = equations.outcomes(unknowns)
    return outcomes if base is None else outcomes | equations.changes(outcomes, base)


def differentiable_outcomes(equations: Equations, unknowns: Any, base: Arrays | None) -> Arrays:
    """As `outcomes_at` a solution, which follows any change in `equations`."""
    return outcomes_at(equations, differentiable(equations, unknowns, jnp.array(True)), base)


def equilibrium_at(equations: Equations, unknowns: Any) -> Equilibrium:
    outcomes = jax.device_get(equations.outcomes(unknowns))
    return Equilibrium(equations, np.asarray(unknowns), outcomes)


def with_changes(at: Equilibrium, base: Arrays) -> Equilibrium:
    changes = jax.device_get(at.equations.changes(at.outcomes, base))
    return at._replace(outcomes=at.outcomes | changes)


def equilibrium_of(model: Model, solution: Solution, place: str) -> Equilibrium | None:
    """None if unsolved. Another scenario's solution is refused: its tables would look right."""
    require_model(model, place)
    shape = np.shape(model._start(None))
    if not isinstance(solution, Solution) or np.shape(solution._unknowns) != shape:
        raise InputError(f"{place}: expected one Solution of this model, as `solve` gives.")
    if not solution.converged:
        return None
    at = equilibrium_at(model._equations(), solution._unknowns)
    if mismatch := model._mismatch(at, float(solution.residual)):
        raise InputError(
            f"{place}: its {mismatch}. Pass the same model, with the same policy, that was solved."
        )
    return at
