"""The default method: Newton's on the conditions, once the open flows allow an equilibrium."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._model.equations import Arrays, SearchResult, StoppingRule
from jaxeq._model.faults import Fault
from jaxeq._network.equations import faults
from jaxeq._network.equations.conditions import Evaluated, evaluate
from jaxeq._network.equations.data import NetworkData, Packed, Unknowns
from jaxeq._network.equations.linear_systems import newton_step
from jaxeq._network.equations.parameters import parameters_of
from jaxeq._numerics.line_search_newton import line_search_newton
from jaxeq._numerics.loop import choose
from jaxeq._status import Code

_LONGEST_STEP = 1.5  # In the logarithm of any wage or income.
# A step's linear system is solved as accurately as the residuals are small, within these limits.
_ROUGHEST = 1e-3
_FINEST = 1e-7


@eqx.filter_jit
def search(
    data: NetworkData, values: Arrays, start: Packed, stopping: StoppingRule, valid: Array
) -> SearchResult:
    parameters = parameters_of(data, values)
    structural = faults.structural_fault(parameters)

    def residuals_at(unknowns: Packed) -> tuple[Packed, Evaluated]:
        point = evaluate(parameters, unknowns)
        return point.residuals, point

    def step_from(_: Packed, residuals: Packed, point: Evaluated) -> Packed:
        norm = jnp.sqrt(residuals.ravel() @ residuals.ravel())
        step = newton_step(parameters, point, jnp.clip(norm, _FINEST, _ROUGHEST))
        return step * jnp.minimum(1.0, _LONGEST_STEP / abs(step[:, -2:]).max())

    def wages(unknowns: Packed) -> Array:
        return jnp.exp(Unknowns.unpack(unknowns).wage)

    found = line_search_newton(
        residuals_at,
        step_from,
        start,
        stopping.tolerance,
        max_evaluations=stopping.max_evaluations,
        wanted=valid & ~structural.is_found,
        record=wages if stopping.history else None,
    )

    has_steps = found.evaluations < stopping.max_evaluations
    no_income = faults.income_fault(Unknowns.unpack(found.last))
    is_infeasible = structural.is_found | (no_income.is_found & has_steps)
    code = jnp.where(has_steps, int(Code.STALLED), int(Code.OUT_OF_STEPS))
    code = jnp.where(is_infeasible, int(Code.INFEASIBLE), code)
    code = jnp.where(found.solved, int(Code.CONVERGED), code)
    code = jnp.where(valid, code, int(Code.INVALID)).astype(int)

    fault = choose(structural.is_found, structural, no_income)
    fault = choose(is_infeasible, fault, faults.largest_residual(found.residuals))
    fault = choose(found.solved, Fault.none(), fault)
    residual = abs(found.residuals).max()
    return SearchResult(found.best, code, residual, found.evaluations, found.history, fault)
