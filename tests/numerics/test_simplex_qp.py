"""The shortest convex combination, checked by closed forms and by its optimality conditions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxeq._numerics.simplex_qp import shortest_combination

solve = jax.jit(shortest_combination)
solve_many = jax.jit(jax.vmap(shortest_combination))


@pytest.mark.parametrize(
    ("gradients", "penalties", "expected"),
    [
        ([[1, 0], [0, 2], [5, 5]], [0, 0, 0], [0.8, 0.2, 0]),
        ([[1, 0], [-1, 1], [-1, -1]], [0, 0, 0], [0.5, 0.25, 0.25]),
        ([[1, 0], [-1, 0], [9, 0]], [0, 1, 0], [0.75, 0.25, 0]),
        ([[1, 1], [1, 1], [1, 1]], [3, 1, 2], [0, 1, 0]),
        ([[0, 0], [0, 0], [0, 0]], [3, 2, 1], [0, 0, 1]),
        ([[1, 0], [0, 0], [-1, 0]], [0, 0.1, 0], [0.5, 0, 0.5]),
    ],
)
def test_closed_forms(gradients, penalties, expected):
    weights = solve(jnp.array(gradients, float), jnp.array(penalties, float), jnp.ones(3, bool))
    np.testing.assert_allclose(weights, expected, atol=1e-15)


def test_inactive_rows_are_ignored_whatever_they_hold():
    gradients = jnp.array([[1, 0], [jnp.nan, jnp.inf], [0, 1]])
    penalties = jnp.array([0, jnp.nan, 0])
    some = solve(gradients, penalties, jnp.array([True, False, True]))
    np.testing.assert_allclose(some, [0.5, 0, 0.5])
    np.testing.assert_array_equal(solve(gradients, penalties, jnp.zeros(3, bool)), 0)


@pytest.mark.parametrize("kind", ["general", "duplicate", "low rank", "near", "scaled", "integer"])
@pytest.mark.parametrize("penalty", [0, 1e-9, 1])
def test_the_duality_gap_closes(kind, penalty):
    random = np.random.default_rng(0)
    gradients = random.normal(size=(200, 20, 7)) + random.normal(size=(200, 1, 7)) / 2
    gradients = {
        "general": gradients,
        "duplicate": gradients[:, random.integers(6, size=20)],
        "low rank": gradients[..., :3] @ random.normal(size=(200, 3, 7)),
        "near": gradients[:, random.integers(6, size=20)] + 1e-9 * gradients,
        "scaled": gradients * 10 ** random.uniform(-5, 5, size=(200, 20, 1)),
        "integer": np.round(gradients),
    }[kind]
    penalties = penalty * random.uniform(size=(200, 20))
    active = random.uniform(size=(200, 20)) < 0.8
    weights = np.asarray(solve_many(gradients, penalties, active))

    assert (weights >= 0).all() and (weights[~active] == 0).all()
    np.testing.assert_allclose(weights.sum(1), 1, atol=1e-14)
    costs = np.einsum("bkn,bjn,bj->bk", gradients, gradients, weights) + penalties
    gaps = (weights * costs).sum(1, keepdims=True) - costs
    lengths = np.linalg.norm(gradients, axis=2)
    typical = (weights * lengths).sum(1, keepdims=True)
    assert (gaps <= 1e-11 * ((lengths + typical) * typical + penalty))[active].all()
