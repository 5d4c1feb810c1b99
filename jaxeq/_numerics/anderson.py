"""Anderson's acceleration of a fixed-point iteration x <- x + step(x).

The next point mixes the last few images of the map, with the weights that make the same mixture of
their steps least (Walker and Ni, 2011). The memory is a ring, and its Gram matrix is kept with it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve
from jaxtyping import Array, Float, Int

_RIDGE = 1e-10  # As a share of the Gram matrix's diagonal.


class Anderson(NamedTuple):
    image: Float[Array, " n"]  # The last point plus its step.
    step: Float[Array, " n"]
    image_changes: Float[Array, "depth n"]
    step_changes: Float[Array, "depth n"]
    gram: Float[Array, "depth depth"]

    @staticmethod
    def empty(size: int, depth: int) -> "Anderson":
        vector, ring = jnp.zeros(size), jnp.zeros((depth, size))
        return Anderson(vector, vector, ring, ring, jnp.zeros((depth, depth)))

    def advance(self, point: Array, step: Array, count: Int[Array, ""]) -> tuple[Array, "Anderson"]:
        """The next point, and the memory that includes this one, after `count` earlier calls."""
        depth, shape = len(self.gram), point.shape
        image, step = (point + step).ravel(), step.ravel()
        image_change = jnp.where(count > 0, image - self.image, 0.0)
        step_change = jnp.where(count > 0, step - self.step, 0.0)
        row = count % depth
        image_changes = jax.lax.dynamic_update_index_in_dim(
            self.image_changes, image_change, row, 0
        )
        step_changes = jax.lax.dynamic_update_index_in_dim(self.step_changes, step_change, row, 0)

        overlaps = step_changes @ step_changes[row]
        is_new = jnp.arange(depth) == row
        gram = jnp.where(is_new[:, None], overlaps[None], self.gram)
        gram = jnp.where(is_new[None], overlaps[:, None], gram)
        # An empty row gets 1 on the diagonal, and so a weight of 0.
        ridged = jnp.where(gram > 0, (1 + _RIDGE) * gram, 1.0)
        matrix = jnp.where(jnp.eye(depth, dtype=bool), ridged, gram)
        weights = solve(matrix, step_changes @ step, assume_a="pos")
        following = (image - weights @ image_changes).reshape(shape)
        return following, Anderson(image, step, image_changes, step_changes, gram)
