"""The default method: Newton's, with GMRES for each step and a line search."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._model.equations import Arrays, SearchResult, StoppingRule
from jaxeq._model.faults import Fault
from jaxeq._network.equations import faults
from jaxeq._network.equations.conditions import accounts_of, cuts_of, flows_at, residuals_of
from jaxeq._network.equations.data import NetworkData, Packed, Unknowns
from jaxeq._network.equations.parameters import parameters_of
from jaxeq._network.equations.preconditioner import preconditioner_at
from jaxeq._numerics.gmres import gmres
from jaxeq._numerics.loop import History, choose
from jaxeq._status import Code


class _State(NamedTuple):
    point: Array
    residuals: Array
    step: Array
    length: Array
    count: Array
    history: History | None


@eqx.filter_jit
def search(
    data: NetworkData, values: Arrays, start: Packed, stopping: StoppingRule, valid: Array
) -> SearchResult:
    parameters = parameters_of(data, values)
    fault = faults.structural_fault(parameters)

    def advance(state: _State) -> _State:
        trial = state.point + state.length * state.step
        unknowns = Unknowns.unpack(trial)
        flows = flows_at(parameters, unknowns)
        accounts = accounts_of(parameters, flows)
        cuts = cuts_of(accounts.trade)
        residuals = residuals_of(parameters, unknowns, accounts, cuts)
        norm = jnp.linalg.norm(residuals)
        accepted = norm < jnp.linalg.norm(state.residuals)

        def conditions(x: Array) -> Array:
            at = Unknowns.unpack(x)
            return residuals_of(
                parameters, at, accounts_of(parameters, flows_at(parameters, at)), cuts
            )

        def newton() -> _State:
            product = jax.linearize(conditions, trial)[1]
            precondition = preconditioner_at(parameters, unknowns, flows, accounts, cuts)
            step = gmres(product, precondition, -residuals, 1e-4, vectors=40, max_products=200).x
            return state._replace(point=trial, residuals=residuals, step=step, length=jnp.ones(()))

        state = jax.lax.cond(accepted, newton, lambda: state._replace(length=state.length / 2))
        return state._replace(count=state.count + 1)

    def unfinished(state: _State) -> Array:
        going = valid & ~fault.is_found & (state.count < stopping.max_evaluations)
        return going & ~(abs(state.residuals) <= stopping.tolerance).all() & (state.length > 1e-4)

    history = None
    if stopping.history:
        most = stopping.max_evaluations
        history = History(
            jnp.full(most, jnp.nan), jnp.full(most, -1), jnp.full((most, len(start)), jnp.nan)
        )
    state = _State(
        start, jnp.full(start.shape, jnp.inf), 0 * start, jnp.ones(()), jnp.zeros((), int), history
    )
    state = jax.lax.while_loop(unfinished, advance, state)
    solved = (abs(state.residuals) <= stopping.tolerance).all()
    code = jnp.where(
        state.count >= stopping.max_evaluations, Code.OUT_OF_STEPS.value, Code.STALLED.value
    )
    code = jnp.where(
        solved, Code.CONVERGED.value, jnp.where(fault.is_found, Code.INFEASIBLE.value, code)
    )
    fault = choose(
        fault.is_found,
        fault,
        choose(solved, Fault.none(), faults.largest_residual(state.residuals)),
    )
    return SearchResult(
        state.point, code, abs(state.residuals).max(), state.count, state.history, fault
    )
