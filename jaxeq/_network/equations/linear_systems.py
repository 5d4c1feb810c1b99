"""Linear systems in the Jacobian of the conditions, for Newton's steps and for derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._model.equations import Arrays
from jaxeq._network.equations.conditions import Evaluated, evaluate
from jaxeq._network.equations.data import NetworkData, Packed, Unknowns
from jaxeq._network.equations.jacobian import jacobian_at
from jaxeq._network.equations.parameters import Parameters, parameters_of
from jaxeq._network.equations.preconditioner import preconditioner_of
from jaxeq._numerics.conjugate_residual import conjugate_residual

_STEP_MEMORY = 20
_STEP_PRODUCTS = 100
_DERIVATIVE_MEMORY = 50
_DERIVATIVE_PRODUCTS = 600
_AIM = 1e-13  # For the residual of a derivative's system, as a share of its target.


def newton_step(
    parameters: Parameters, point: Evaluated, accuracy: Array, damping: Array
) -> Packed:
    """With `damping` above 0, it is an implicit step of tâtonnement, of duration 1 / damping."""
    jacobian = jacobian_at(parameters, point)
    by_wage = jacobian.by_wage + damping * _tatonnement(parameters, point)
    jacobian = jacobian._replace(by_wage=by_wage)
    step = conjugate_residual(
        jacobian,
        preconditioner_of(jacobian),
        -point.residuals.T[:, :, None],
        accuracy,
        memory=_STEP_MEMORY,
        max_products=_STEP_PRODUCTS,
    )
    return step[:, :, 0].T


def _tatonnement(parameters: Parameters, point: Evaluated) -> Array:
    """Slopes in wages that tie their rate of change to the imbalances.

    Each cut may keep a surplus in proportion to the rise in its wage against its parent's. A
    country's share of those surpluses is excess demand for its labour, so budgets still hold.
    """
    countries = jnp.arange(len(point.cuts.parent))
    relative_wage = jnp.eye(len(countries)) - (point.cuts.parent[:, None] == countries[None])
    residuals = Unknowns.unpack(point.residuals)
    trade = point.inflow * _per_logarithm(residuals.wage)
    surplus = relative_wage.T @ (trade[:, None] * relative_wage)
    value_added = (parameters.added_share * point.accounts.cost).sum(1)
    value_added = value_added * _per_logarithm(-residuals.income)
    return jnp.stack([relative_wage, -surplus / value_added[:, None]])


def _per_logarithm(log_ratio: Array) -> Array:
    """(ratio - 1) / log(ratio), which turns a residual into a difference of values."""
    return jnp.where(log_ratio == 0, 1.0, jnp.expm1(log_ratio) / log_ratio)


@jax.jit(static_argnames="transposed")
def solve_accurately(
    data: NetworkData, values: Arrays, unknowns: Packed, target: Packed, transposed: bool
) -> Packed:
    """The solution of a system in the Jacobian at `unknowns`, or in its transpose."""
    parameters = parameters_of(data, values)
    jacobian = jacobian_at(parameters, evaluate(parameters, unknowns))
    largest = abs(target).max()
    scaled = target.T[:, :, None] / jnp.where(largest > 0, largest, 1.0)

    def orient(linear: Callable[[Array], Array]) -> Callable[[Array], Array]:
        if not transposed:
            return linear
        pull_back = jax.vjp(lambda x: linear(x), jnp.zeros(scaled.shape))[1]
        return lambda x: pull_back(x)[0]

    x = conjugate_residual(
        orient(jacobian),
        orient(preconditioner_of(jacobian)),
        scaled,
        _AIM,
        memory=_DERIVATIVE_MEMORY,
        max_products=_DERIVATIVE_PRODUCTS,
    )
    return largest * x[:, :, 0].T
