"""A bounded bundle of gradients, held as linear models ("cuts") around a centre."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float


class Cuts(NamedTuple):
    """Row 0 is the centre's own cut and is never deleted. A row may be an average of cuts."""

    gradient: Float[Array, "k n"]
    error: Float[Array, " k"]  # The function less the cut, at the centre.
    offset: Float[Array, "k n"]  # From the centre to the (mean) point where it was taken.
    spread: Float[Array, " k"]  # Mean squared distance of an average's points from their mean.
    weight: Float[Array, " k"]  # In the last direction.
    age: Float[Array, " k"]  # Directions since it last had weight; infinite if the row is empty.

    @classmethod
    def single(cls, gradient: Float[Array, " n"], size: int) -> "Cuts":
        rows, zeros = jnp.zeros((size, gradient.size)), jnp.zeros(size)
        age = jnp.where(jnp.arange(size) == 0, zeros, jnp.inf)
        return cls(rows.at[0].set(gradient), zeros, rows, zeros, zeros, age)

    @property
    def filled(self) -> Bool[Array, " k"]:
        return jnp.isfinite(self.age)

    def squared_distances(self, step: Float[Array, " n"]) -> Float[Array, " k"]:
        """From each cut's points to `centre + step`."""
        return jnp.sum((self.offset - step[None]) ** 2, axis=1) + self.spread

    def locality(self, distance_weight: Float[Array, ""]) -> Float[Array, " k"]:
        """How little each cut says about the centre.

        For a convex function the error tells all. Otherwise a cut from afar can pass through the
        centre's value by chance, so distance counts too.
        """
        distances = jnp.sum(self.offset**2, axis=1) + self.spread
        return jnp.maximum(jnp.abs(self.error), distance_weight * distances)

    def concavity(self, step: Array, increase: Array, gradient: Array, noise: Array) -> Array:
        """The downward curvature that a new point proves, by a cut lying above the function."""
        old_at_new = self.gradient @ step - self.error - increase
        old_increases = jnp.sum(self.gradient * self.offset, axis=1) - self.error
        new_at_old = increase + (self.offset - step[None]) @ gradient - old_increases
        # An average of cuts has no one point at which the function's value is known.
        new_at_old = jnp.where(self.spread == 0, new_at_old, 0.0)
        excess = jnp.maximum(old_at_new, new_at_old) - noise
        distances = self.squared_distances(step)
        return jnp.max(excess / distances, where=self.filled & (distances > 0), initial=0.0)

    def weighted(self, weight: Float[Array, " k"]) -> "Cuts":
        return self._replace(weight=weight, age=jnp.where(weight > 0, 0.0, self.age + 1))

    def add(
        self, step: Array, increase: Array, gradient: Array, recentre: Bool[Array, ""]
    ) -> "Cuts":
        """Take in the cut at `centre + step`, where the function is higher by `increase`.

        The cut that has gone unused longest makes room. If all are in use, the two lightest become
        their weighted average, so that the last direction can still be formed.
        """
        rows = jnp.arange(self.age.size)
        dispensability = jnp.where(rows == 0, -jnp.inf, self.age - self.weight)
        slot = jnp.argmax(dispensability)
        runner_up = jnp.argmax(jnp.where(rows == slot, -jnp.inf, dispensability))
        cuts = self._merge(slot, runner_up)
        new = Cuts(gradient, gradient @ step - increase, step, *jnp.zeros(3))

        def insert(old: Array, entry: Array) -> Array:
            at_slot = jnp.where(recentre, old[0], entry)
            return old.at[slot].set(at_slot).at[0].set(jnp.where(recentre, entry, old[0]))

        cuts = jax.tree.map(insert, cuts, new)
        step = jnp.where(recentre, step, 0.0)
        increase = jnp.where(recentre, increase, 0.0)
        error = (cuts.error + increase - cuts.gradient @ step).at[0].set(0.0)
        return cuts._replace(error=error, offset=cuts.offset - step[None])

    def _merge(self, source: Array, target: Array) -> "Cuts":
        total = self.weight[source] + self.weight[target]
        share = jnp.where(self.weight[source] > 0, self.weight[source] / total, 0.0)

        def averaged(rows: Array, extra: Array | float = 0.0) -> Array:
            return rows.at[target].add(share * (rows[source] - rows[target]) + extra)

        squared_distance = jnp.sum((self.offset[source] - self.offset[target]) ** 2)
        return Cuts(
            averaged(self.gradient),
            averaged(self.error),
            averaged(self.offset),
            averaged(self.spread, share * (1 - share) * squared_distance),
            self.weight.at[target].set(total),
            self.age,
        )
