"""Derivatives of a trade network's equilibrium, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from random_networks import Case, random_network, random_scenario, search

from jaxeq._network.equations.equations import NetworkEquations, Regime
from jaxeq._solve.derivative import differentiable
from jaxeq._status import Code

SHAPE = (6, 4)
FOREIGN = 1 - np.eye(6)[:, :, None]
CASE = random_scenario(5, *SHAPE, "everything")
STEP = 1e-6
RESULTS = ("real_income", "price", "output", "imports", "duty", "quota_rent", "import_volume")


def measures(case, outcomes):
    """Figures of about 1, that between them depend on every kind of outcome."""
    weights = np.random.default_rng(0).random(6)
    by_country = [outcomes[name].reshape(6, -1).sum(1) for name in RESULTS]
    units = [4 if name == "price" else case.data.flows.sum((1, 2)) for name in RESULTS]
    return [(figure / unit) @ weights for figure, unit in zip(by_country, units, strict=True)]


def at_solution(case, unknowns, values):
    equations = NetworkEquations.of(case.data, values)
    outcomes = equations.outcomes(differentiable(equations, unknowns, jnp.array(True)))
    return jnp.stack(measures(case, outcomes))


@jax.jit
def forward(case, unknowns, directions):
    def along(direction):
        return jax.jvp(lambda v: at_solution(case, unknowns, v), (case.values,), (direction,))[1]

    return jax.vmap(along)(directions)


@jax.jit
def reverse_and_second(case, unknowns, direction):
    gradient = jax.grad(lambda values: at_solution(case, unknowns, values).sum())
    return jax.jvp(gradient, (case.values,), (direction,))


def solution(case):
    found, outcomes = search(case, tolerance=1e-13)
    assert found.code == Code.CONVERGED
    return found.unknowns, outcomes


def directions_of(case):
    """For each key, a change in all its entries that keeps the values allowed."""
    rng, directions = np.random.default_rng(1), {}
    for key, array in case.values.items():
        direction = rng.uniform(-1, 1, array.shape)
        if key.endswith("quota"):
            direction *= np.where(np.isfinite(array), array, 0.0)
        if key == "deficit":
            direction = 0.1 * abs(array).max() * (direction - direction.mean())
        zeros = {name: np.zeros(other.shape) for name, other in case.values.items()}
        directions[key] = zeros | {key: direction * FOREIGN if array.ndim == 3 else direction}
    return directions


def moved(case, direction, step):
    return Case(case.data, jax.tree.map(lambda x, d: x + step * d, case.values, direction))


def difference(function, case, direction):
    ahead, behind = (function(moved(case, direction, step)) for step in (STEP, -STEP))
    return jax.tree.map(lambda a, b: (np.asarray(a) - np.asarray(b)) / (2 * STEP), ahead, behind)


def inner(gradient, direction):
    return sum((np.asarray(gradient[key]) * direction[key]).sum() for key in direction)


def split_in_blocs():
    case = random_network(3, *SHAPE, density=1.0, elasticities=(2.0, 8.0))
    bloc = np.array([0, 0, 0, 1, 1, 2])
    case.data.flows[np.arange(6), np.arange(6)] += 0.1 * case.data.flows.sum(1)
    quotas = np.where((bloc[:, None] != bloc[None])[:, :, None], 0, case.values["import_quota"])
    return case.with_values(import_quota=quotas, deficit=np.zeros(6))


def near_autarky():
    case = split_in_blocs()
    costs = np.where(case.values["import_quota"] == 0, 1e9, 1.0)
    return case.with_values(import_quota=np.full(costs.shape, np.inf), trade_cost=costs)


CASES = {
    "every regime": CASE,
    "deficits": random_scenario(0, *SHAPE, "quotas"),
    "blocs": split_in_blocs(),
    "near autarky": near_autarky(),
}


def test_the_case_has_every_regime_and_bans():
    assert set(solution(CASE)[1]["regime"].ravel()) == set(Regime)
    assert ((CASE.values["import_quota"] == 0) & (CASE.data.flows > 0)).any()


@pytest.mark.parametrize("name", CASES)
def test_both_modes_match_finite_differences_in_every_key(name):
    case = CASES[name]
    unknowns, directions = solution(case)[0], directions_of(case)
    stacked = jax.tree.map(lambda *rows: np.stack(rows), *directions.values())
    slopes = np.asarray(forward(case, unknowns, stacked))
    gradient, _ = reverse_and_second(case, unknowns, directions["deficit"])
    assert all(np.isfinite(array).all() for array in gradient.values())
    for slope, (key, direction) in zip(slopes, directions.items(), strict=True):
        expected = difference(lambda c: np.array(measures(c, solution(c)[1])), case, direction)
        np.testing.assert_allclose(slope, expected, rtol=1e-5, atol=1e-7, err_msg=key)
        assert inner(gradient, direction) == pytest.approx(slope.sum(), rel=1e-8, abs=1e-11), key


@pytest.mark.parametrize("name", ["every regime", "deficits"])
def test_second_derivatives_match_differences_of_gradients(name):
    case = CASES[name]
    directions = directions_of(case)
    mixed = jax.tree.map(lambda *parts: sum(parts), *directions.values())
    _, curvature = reverse_and_second(case, solution(case)[0], mixed)
    expected = difference(lambda c: reverse_and_second(c, solution(c)[0], mixed)[0], case, mixed)
    for key, direction in directions.items():
        found = inner(curvature, direction)
        assert found == pytest.approx(inner(expected, direction), rel=1e-4, abs=1e-6), key


def test_a_system_that_was_not_solved_gives_nan():
    equations, target = NetworkEquations.of(*CASE), jnp.ones((6, 14))
    assert np.isnan(equations.solve_linear(solution(CASE)[0], lambda x: x, target, False)).all()
