"""A variable metric, held as a factor `L` of the inverse Hessian `L @ L.T`.

A factor stays positive definite under rounding, and `gradients @ L` turns a problem in the
metric into a Euclidean one.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

_MOST_SURPRISE = 10.0
_MOST_FLATTENING = 0.8


def bend(
    metric: Float[Array, "n n"], step: Float[Array, " n"], change: Float[Array, " n"]
) -> Float[Array, "n n"]:
    """The BFGS update for a move of `metric @ step` that changed the gradient by `change`.

    It is damped both ways. A jump of the gradient across a kink looks like unbounded curvature,
    and a concave stretch like negative curvature; the metric takes a bounded part of either.
    """
    surprise = change @ metric - step
    trust = jnp.minimum(1.0, _MOST_SURPRISE * jnp.linalg.norm(step) / jnp.linalg.norm(surprise))
    flattening = -(step @ surprise) / (step @ step)
    trust = jnp.where(trust * flattening > _MOST_FLATTENING, _MOST_FLATTENING / flattening, trust)
    curvature = 1 - trust * flattening
    correction = (jnp.sqrt(curvature) - 1) * step - trust * surprise
    bent = metric + jnp.outer(metric @ step, correction) / (curvature * (step @ step))
    return jnp.where(jnp.isfinite(bent).all(), bent, metric)
