"""Linear systems whose matrix is known only by its products with vectors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.sparse.linalg import gmres
from jaxtyping import Array

# Up to this many unknowns the matrix is formed, since elimination is surer than iteration.
_MOST_DENSE = 256
_KRYLOV_VECTORS = 60
_RESTARTS = 50
_AIM = 1e-13  # For the residual, as a share of the target.
_ACCEPTED = 1e-8


def solve_by_products(product: Callable[[Array], Array], target: Array) -> Array:
    """The x, shaped like `target`, with product(x) = target. NaN if none was found."""
    size = jnp.linalg.norm(target.ravel())
    scale = jnp.where(size > 0, size, 1.0)
    flat_target = target.ravel() / scale

    def flat_product(x: Array) -> Array:
        return product(x.reshape(target.shape)).ravel()

    if target.size <= _MOST_DENSE:
        matrix = jax.vmap(flat_product, out_axes=1)(jnp.eye(target.size))
        x = jnp.linalg.solve(matrix, flat_target)
    else:
        x, _ = gmres(
            flat_product,
            flat_target,
            tol=_AIM,
            restart=_KRYLOV_VECTORS,
            maxiter=_RESTARTS,
            solve_method="incremental",
        )
    missed = jnp.linalg.norm(flat_product(x) - flat_target)
    return jnp.where(missed <= _ACCEPTED, scale * x, jnp.nan).reshape(target.shape)
