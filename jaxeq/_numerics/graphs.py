"""Spanning forests and reachability, for graphs given as dense matrices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int


class Forest(NamedTuple):
    """Rooted trees. Row k of `subtree` has a 1 for node k and each node below it."""

    subtree: Float[Array, "nodes nodes"]
    parent: Int[Array, " nodes"]  # A root is its own parent.

    @property
    def is_root(self) -> Bool[Array, " nodes"]:
        return self.parent == jnp.arange(len(self.parent))


def maximum_spanning_forest(weights: Float[Array, "nodes nodes"]) -> Forest:
    """Prim's method on symmetric weights, where 0 is no edge. A tree's heaviest node is its root.

    No edge that leaves a subtree is heavier than the one to its parent.
    """
    nodes = jnp.arange(len(weights))
    # Negative, so that a new tree starts only when no edge is left, and rising with the weight.
    strength = weights.sum(1)
    priority = strength / jnp.where(strength.max() > 0, strength.max(), 1.0) - 2

    def attach(_: Array, state: tuple[Array, Array, Array, Array]) -> tuple[Array, ...]:
        ancestors, parent, link, is_outside = state
        node = jnp.argmax(jnp.where(is_outside, link, -jnp.inf))
        is_node = nodes == node
        ancestors = ancestors.at[node].set(ancestors[parent[node]] | is_node)
        is_outside = is_outside & ~is_node
        is_closer = is_outside & (weights[node] > jnp.maximum(link, 0.0))
        parent = jnp.where(is_closer, node, parent)
        return ancestors, parent, jnp.where(is_closer, weights[node], link), is_outside

    state = (jnp.zeros(weights.shape, bool), nodes, priority, jnp.ones(len(nodes), bool))
    ancestors, parent, _, _ = jax.lax.fori_loop(0, len(nodes), attach, state)
    return Forest(ancestors.T.astype(float), parent)


def reachable(edges: Bool[Array, "nodes nodes"]) -> Bool[Array, "nodes nodes"]:
    """Whether a path, perhaps empty, leads from the row's node to the column's."""

    def square(_: Array, paths: Array) -> Array:
        return jnp.minimum(paths @ paths, 1.0)

    paths = jnp.maximum(edges.astype(float), jnp.eye(len(edges)))
    return jax.lax.fori_loop(0, len(edges).bit_length(), square, paths) > 0
