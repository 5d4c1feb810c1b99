"""Linear systems in the Jacobian of the conditions, for Newton's steps and for derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._network.equations.conditions import Evaluated, evaluate
from jaxeq._network.equations.data import NetworkData, Packed
from jaxeq._model.equations import Arrays
from jaxeq._network.equations.jacobian import jacobian_at
from jaxeq._network.equations.parameters import Parameters, parameters_of
from jaxeq._network.equations.preconditioner import preconditioner_of
from jaxeq._numerics.conjugate_residual import conjugate_residual

_STEP_MEMORY = 20
_STEP_PRODUCTS = 100
_DERIVATIVE_MEMORY = 50
_DERIVATIVE_PRODUCTS = 600
_AIM = 1e-13  # For the residual of a derivative's system, as a share of its target.


def newton_step(parameters: Parameters, point: Evaluated, accuracy: Array) -> Packed:
    jacobian = jacobian_at(parameters, point)
    step = conjugate_residual(
        jacobian,
        preconditioner_of(jacobian),
        -point.residuals.T[:, :, None],
        accuracy,
        memory=_STEP_MEMORY,
        max_products=_STEP_PRODUCTS,
    )
    return step[:, :, 0].T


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
