"""A variable metric, held as a factor `L` of the inverse Hessian `L @ L.T`.

A factor stays positive definite under rounding, and `gradients @ L` turns a problem in the
metric into a Euclidean one.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

_MOST_SECANT_ERROR = 10.0  # In lengths of the step.
_MOST_FLATTENING = 0.8  # The share of the curvature along the step that one update may remove.


def bfgs_update(
    metric: Float[Array, "n n"], step: Float[Array, " n"], gradient_change: Float[Array, " n"]
) -> Float[Array, "n n"]:
    """The BFGS update for a move of `metric @ step` and the change of gradient over it.

    It is damped both ways. A jump of the gradient across a kink looks like unbounded curvature,
    and a concave stretch like negative curvature; the metric takes a bounded part of either.
    """
    secant_error = gradient_change @ metric - step
    longest_error = _MOST_SECANT_ERROR * jnp.linalg.norm(step)
    damping = jnp.minimum(1.0, longest_error / jnp.linalg.norm(secant_error))
    flattening = -(step @ secant_error) / (step @ step)
    too_flat = damping * flattening > _MOST_FLATTENING
    damping = jnp.where(too_flat, _MOST_FLATTENING / flattening, damping)
    curvature = 1 - damping * flattening
    correction = (jnp.sqrt(curvature) - 1) * step - damping * secant_error
    updated = metric + jnp.outer(metric @ step, correction) / (curvature * (step @ step))
    return jnp.where(jnp.isfinite(updated).all(), updated, metric)
