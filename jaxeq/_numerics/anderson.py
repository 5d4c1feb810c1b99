"""Anderson's acceleration of a fixed-point iteration x <- x + step(x).

The next point mixes the last few images of the map, with weights that sum to 1 and make the same
mixture of their steps least. In Pulay's form those weights are in proportion to inverse(G) @ 1,
where G is the Gram matrix of the steps. So the memory holds no differences, and takes one pass.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve
from jaxtyping import Array, Float, Int

_RIDGE = 1e-10  # As a share of the Gram matrix's diagonal.


class Anderson(NamedTuple):
    """Rings, in which the newest row replaces the oldest."""

    images: Float[Array, "depth n"]
    steps: Float[Array, "depth n"]
    gram: Float[Array, "depth depth"]

    @staticmethod
    def empty(size: int, depth: int) -> "Anderson":
        ring = jnp.zeros((depth, size))
        return Anderson(ring, ring, jnp.zeros((depth, depth)))

    def advance(self, point: Array, step: Array, count: Int[Array, ""]) -> tuple[Array, "Anderson"]:
        """The next point, and the memory that includes this one, after `count` earlier calls."""
        depth = len(self.gram)
        row = jax.lax.rem(count, depth)
        steps = jax.lax.dynamic_update_index_in_dim(self.steps, step.ravel(), row, 0)
        # Read back from the ring, or XLA would compute the step again for each use.
        step = steps[row]
        images = jax.lax.dynamic_update_index_in_dim(self.images, point.ravel() + step, row, 0)

        overlaps = steps @ step
        is_new = jnp.arange(depth) == row
        gram = jnp.where(is_new[:, None], overlaps[None], self.gram)
        gram = jnp.where(is_new[None], overlaps[:, None], gram)
        # An empty row gets 1 on the diagonal and 0 on the right, and so a weight of 0.
        ridged = jnp.where(gram > 0, (1 + _RIDGE) * gram, 1.0)
        matrix = jnp.where(jnp.eye(depth, dtype=bool), ridged, gram)
        weights = solve(matrix, 1.0 * (jnp.arange(depth) <= count), assume_a="pos")
        following = (weights / weights.sum()) @ images
        return following.reshape(point.shape), Anderson(images, steps, gram)
