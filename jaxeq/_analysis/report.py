"""`report`: one solution as labelled tables."""

from typing import Any

from jaxeq._model.model import Model
from jaxeq._solve.outcomes import equilibrium_of
from jaxeq._solve.solution import Solution


def report(economy: Model, solution: Solution) -> Any:
    """Label one solution of `economy`: pandas tables, and `to_dict()` for JSON."""
    at = equilibrium_of(economy, solution, "report")
    return economy._report(solution, at)
