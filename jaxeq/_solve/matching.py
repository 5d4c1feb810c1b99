"""The allocation at a solution, once the solution is known to be that economy's."""

import jax
import numpy as np

from jaxeq._economy.economy import Economy, require_economy
from jaxeq._economy.equations.allocation import Allocation, allocate
from jaxeq._errors import InputError
from jaxeq._solve.solution import Solution


def allocation_at(economy: Economy, solution: Solution, place: str) -> Allocation | None:
    """As NumPy arrays, or None if unsolved. Another scenario's solution is refused: its tables
    would look right and be wrong."""
    require_economy(economy, place)
    if not isinstance(solution, Solution) or np.shape(solution.prices) != (len(economy.goods),):
        raise InputError(f"{place}: expected one Solution of this economy, as `solve` gives.")
    if not solution.converged:
        return None
    found = jax.device_get(allocate(economy, solution.prices))
    excess, supply = found.net_imports.sum(0), np.maximum(found.output, 0).sum((0, 1))
    # The residual is relative to supply or, under the 1978 rule, in each good's own units.
    allowed = 1.01 * float(solution.residual) * np.maximum(supply, 1) + 1e-9 * supply
    if not (excess <= allowed).all():
        raise InputError(
            f"{place}: its prices do not clear this economy's markets. Pass the same "
            "economy, with the same policy, that was solved."
        )
    return found
