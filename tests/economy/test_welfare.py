"""Welfare against direct expenditure minimisation, on made-up allocations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

import jaxeq
from jaxeq import Country, IncomeClass

WEIGHTS, NEEDS = np.array([0.5, 0.3, 0.2]), np.array([0.2, 0.0, 0.1])
BEFORE, AFTER = (np.array([1.0, 2.0, 0.5]), 3.0), (np.array([1.7, 1.1, 0.9]), 4.0)


def economy_with(**tastes):
    """A's second class is padding."""
    studied = IncomeClass(endowment=1, **({"weights": WEIGHTS, "subsistence": NEEDS} | tastes))
    other = IncomeClass(endowment=1, weights=[1, 1, 0])
    countries = {
        "A": Country(classes={"all": studied}),
        "B": Country(classes={"poor": other, "rich": other}),
    }
    return jaxeq.Economy(["x", "y", "z"], countries)


def allocation(prices, income, money=1.0):
    home = jnp.stack([money * prices, prices])
    incomes = jnp.array([[money * income, 0.0], [1.0, 2.0]])
    basket = (incomes / home.sum(-1, keepdims=True))[..., None] * jnp.ones((1, 1, 3))
    return jaxeq.Allocation(
        world_prices=prices,
        desired_prices=home,
        domestic_prices=home,
        net_imports=0 * home,
        output=basket,
        consumption=basket,
        income=incomes,
        transfer=jnp.zeros(2),
        regime=jnp.zeros((2, 3), "int8"),
        feasible=jnp.ones(2, bool),
    )


def log_utility(basket, elasticity):
    spare = basket - NEEDS
    if elasticity == 1:
        return WEIGHTS @ np.log(spare)
    power = (elasticity - 1) / elasticity
    return np.log(WEIGHTS ** (1 / elasticity) @ spare**power) / power


def optimum(cost, constraint):
    return minimize(
        cost,
        NEEDS + 0.7,
        method="SLSQP",
        bounds=[(need + 1e-9, None) for need in NEEDS],
        constraints={"type": "eq", "fun": constraint},
        options={"ftol": 1e-15, "maxiter": 500},
    ).fun


def cost_of_living(prices, as_well_off_as, elasticity):
    then, income = as_well_off_as
    utility = -optimum(lambda x: -log_utility(x, elasticity), lambda x: then @ x - income)
    return optimum(lambda x: prices @ x, lambda x: log_utility(x, elasticity) - utility)


@pytest.mark.parametrize("elasticity", [0.3, 1, 1.01, 2.5])
def test_variations_match_direct_expenditure_minimisation(elasticity):
    economy = economy_with(elasticity=elasticity)
    found = jaxeq.welfare(economy, allocation(*AFTER), allocation(*BEFORE))
    equivalent = cost_of_living(BEFORE[0], AFTER, elasticity) - BEFORE[1]
    compensating = AFTER[1] - cost_of_living(AFTER[0], BEFORE, elasticity)
    assert found.equivalent_variation[0, 0] == pytest.approx(equivalent, abs=1e-9)
    assert found.compensating_variation[0, 0] == pytest.approx(compensating, abs=1e-9)
    assert found.equivalent_share[0, 0] == pytest.approx(equivalent / BEFORE[1], abs=1e-9)
    assert found.compensating_share[0, 0] == pytest.approx(compensating / AFTER[1], abs=1e-9)
    assert all(leaf[0, 1] == 0 for leaf in jax.tree.leaves(found))


def test_leontief_with_a_free_good_counts_baskets():
    after = np.array([1.7, 1.1, 0.0])
    found = jaxeq.welfare(economy_with(elasticity=0), allocation(after, 4.0), allocation(*BEFORE))
    baskets = (4.0 - after @ NEEDS) / (after @ WEIGHTS)
    expected = BEFORE[0] @ (NEEDS + baskets * WEIGHTS) - BEFORE[1]
    assert found.equivalent_variation[0, 0] == pytest.approx(expected, rel=1e-13)


def test_domestic_price_levels_change_neither_shares_nor_world_money():
    economy = economy_with(elasticity=0.5)
    plain = jaxeq.welfare(economy, allocation(*AFTER), allocation(*BEFORE))
    scaled = jaxeq.welfare(economy, allocation(*AFTER, money=7), allocation(*BEFORE, money=100))
    for name in ("equivalent_share", "compensating_share", "at_world_prices"):
        np.testing.assert_allclose(getattr(scaled, name), getattr(plain, name), atol=1e-13)
    assert scaled.equivalent_variation[0, 0] == pytest.approx(100 * plain.at_world_prices[0, 0])


def total(elasticity, prices, economy):
    changed = economy.with_policy({"elasticity:A": elasticity})
    found = jaxeq.welfare(changed, allocation(prices, 4.0), allocation(*BEFORE))
    return sum(leaf.sum() for leaf in jax.tree.leaves(found))


value_and_slopes = jax.jit(jax.value_and_grad(total, (0, 1)))


@pytest.mark.parametrize("elasticity", [0.0, 1.0, 1.0005, 40.0])
def test_gradient_in_the_elasticity_matches_differences(elasticity):
    economy, step = economy_with(), 1e-5
    at = [value_and_slopes(elasticity + k * step, AFTER[0], economy) for k in range(3)]
    difference = (-3 * at[0][0] + 4 * at[1][0] - at[2][0]) / (2 * step)
    assert at[0][1][0] == pytest.approx(float(difference), abs=1e-8)


@pytest.mark.parametrize(
    ("elasticity", "weights"), [(0.0, WEIGHTS), (1.0, [1, 1, 0]), (9.0, [1, 1, 0])]
)
def test_gradient_is_finite_with_a_free_good(elasticity, weights):
    found = value_and_slopes(elasticity, np.array([1.7, 1.1, 0.0]), economy_with(weights=weights))
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))


def test_own_demand_is_integrated_to_the_same_answer():
    def demand(prices, income):
        basket = WEIGHTS * prices**-0.4
        return NEEDS + basket * (income - prices @ NEEDS) / (prices @ basket)

    pair = allocation(*AFTER), allocation(*BEFORE)
    own = jaxeq.welfare(economy_with(demand=demand, weights=0, subsistence=0), *pair)
    built_in = jaxeq.welfare(economy_with(elasticity=0.4), *pair)
    np.testing.assert_allclose(jax.tree.leaves(own), jax.tree.leaves(built_in), atol=1e-8)


def test_own_demand_with_no_utility_behind_it_gives_nan():
    def demand(prices, income):
        return jnp.roll(prices, 1) / prices.sum() * income / prices

    found = jaxeq.welfare(economy_with(demand=demand), allocation(*AFTER), allocation(*BEFORE))
    assert np.isnan(found.equivalent_variation[0, 0])
    assert np.isfinite(found.equivalent_variation[1]).all()


def test_something_other_than_an_allocation_is_refused():
    with pytest.raises(jaxeq.InputError, match=r"base_allocation .* jaxeq\.allocate"):
        jaxeq.welfare(economy_with(), allocation(*AFTER), BEFORE[0])
