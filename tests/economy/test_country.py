"""Each country's own equilibrium, in every regime and under every tax system."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conditions import country_violation
from hypothesis import given
from hypothesis import strategies as st
from planted import every_regime, plant

import jaxeq
from jaxeq import Country, Economy, IncomeClass, Regime
from jaxeq._solve.markets.excess_demand import imbalance

PLANTED = every_regime()
NAMES = np.array([regime.name.lower() for regime in Regime])


@jax.jit
def forward(economy, prices):
    return jax.jacfwd(lambda p: jaxeq.allocate(economy, p).net_imports)(prices)


def differences(economy, prices, low=-1e-6, high=1e-6):
    def net(g, step):
        moved = prices * np.where(np.arange(len(prices)) == g, 1 + step, 1)
        return np.asarray(jaxeq.allocate(economy, moved).net_imports)

    columns = [(net(g, high) - net(g, low)) / ((high - low) * p) for g, p in enumerate(prices)]
    return np.stack(columns, -1)


def test_the_planted_prices_trade_and_regimes_are_found():
    found = jaxeq.allocate(PLANTED.economy, PLANTED.prices)
    np.testing.assert_array_equal(NAMES[found.regime], PLANTED.regimes)
    np.testing.assert_allclose(found.domestic_prices, PLANTED.domestic_prices, rtol=1e-12)
    np.testing.assert_allclose(found.net_imports, PLANTED.net_imports, atol=1e-11)


@given(st.lists(st.floats(-0.1, 0.1), min_size=8, max_size=8))
def test_walras_law_and_every_budget_close(shift):
    economy = PLANTED.economy
    found = jax.device_get(jaxeq.allocate(economy, PLANTED.prices * np.exp(shift)))
    spent = (found.consumption * found.domestic_prices[:, None]).sum(-1)
    earned = (found.output * found.domestic_prices[:, None]).sum((1, 2))
    np.testing.assert_allclose(spent, found.income, rtol=1e-13)
    np.testing.assert_allclose(found.income.sum(1), earned + found.transfer, rtol=1e-13)
    worth = found.world_prices @ found.output.sum((0, 1))
    assert abs(found.world_prices @ found.net_imports.sum(0)) < 1e-13 * worth
    assert max(country_violation(economy, found, c) for c in range(12)) < 1e-11


def test_jacobians_agree_with_differences_in_both_modes():
    expected = differences(PLANTED.economy, PLANTED.prices)
    np.testing.assert_allclose(forward(PLANTED.economy, PLANTED.prices), expected, atol=1e-6)
    reverse = jax.jit(jax.jacrev(lambda p: jaxeq.allocate(PLANTED.economy, p).net_imports))
    np.testing.assert_allclose(reverse(PLANTED.prices), expected, atol=1e-6)


@pytest.mark.parametrize("nudge", [1 - 1e-15, 1, 1 + 1e-15])
def test_at_a_switch_the_jacobian_is_one_sides(nudge):
    c, g = np.argwhere(PLANTED.regimes == "importing")[0]
    quota = np.array(PLANTED.economy.import_quota)
    quota[c, g] = PLANTED.net_imports[c, g] * nudge
    economy = PLANTED.economy.with_policy(import_quota=quota)
    found = np.asarray(forward(economy, PLANTED.prices))[c, :, g]
    below = differences(economy, PLANTED.prices, -1e-7, 0)[c, :, g]
    above = differences(economy, PLANTED.prices, 0, 1e-7)[c, :, g]
    assert abs(below - above).max() > 0.1
    assert min(abs(found - below).max(), abs(found - above).max()) < 1e-4


@pytest.mark.parametrize("case", ["general", "klm-test4"])
def test_the_solvers_low_rank_jacobian_is_that_of_autodiff(case):
    economy = PLANTED.economy if case == "general" else jaxeq.load(case)
    markets = economy._equations()

    @jax.jit
    def both(logs):
        def measure(logs):
            prices = markets.normalise(jnp.exp(logs))
            balance = markets.balance(prices)
            return imbalance(balance.excess, balance.scale), (prices, balance)

        expected, (prices, balance) = jax.jacfwd(measure, has_aux=True)(logs)
        return markets.jacobian(prices, balance), expected

    start = np.log(PLANTED.prices) if case == "general" else np.zeros(15)
    np.testing.assert_allclose(*both(start + 0.05 * np.cos(np.arange(len(start)))), atol=1e-11)


def test_leontief_and_cobb_douglas_zero_weights_and_empty_classes_have_true_derivatives():
    def build(elasticity, weight):
        classes = {
            "leontief": IncomeClass(
                endowment=[3, 0, 1], weights=[1, 2, weight], elasticity=elasticity
            ),
            "unit": IncomeClass(endowment=[1, 1, 2], weights=[1, 0, 1], elasticity=1 + elasticity),
            "empty": IncomeClass(weights=1),
        }
        return Economy(["a", "b", "c"], {"A": Country(classes=classes, import_quota={"b": 0.2})})

    def consumption(point):
        return jaxeq.allocate(build(*point), [0.5, 0.2, 0.3]).consumption

    at = np.zeros(2)
    value, slope = jax.jit(lambda x: (consumption(x), jax.jacrev(consumption)(x)))(at)
    assert value[0, :, 1].sum() == pytest.approx(1.2) and not value[0, 2].any()
    for i, step in enumerate(1e-5 * np.eye(2)):
        near, far = consumption(at + step), consumption(at + 2 * step)
        np.testing.assert_allclose(slope[..., i], (4 * near - far - 3 * value) / 2e-5, atol=1e-6)


def test_a_tariff_on_exports_does_nothing_and_a_high_one_only_stops_imports():
    economy, prices = jaxeq.load("tariff-war"), [0.5, 0.5]
    idle = jaxeq.allocate(economy.with_policy({"import_tariff:A:x": 3}), prices)
    np.testing.assert_allclose(idle.net_imports[0], [-0.25, 0.25])
    for others in ({}, {"export_tax:A:x": 0.1}, {"import_quota:A": 0, "export_quota:A": 0}):
        shut = jaxeq.allocate(economy.with_policy({"import_tariff:A:y": 9} | others), prices)
        np.testing.assert_allclose(shut.net_imports[0], 0, atol=1e-14)
        # With equal weights, autarky prices are in inverse proportion to the endowment.
        assert shut.domestic_prices[0, 1] / shut.domestic_prices[0, 0] == pytest.approx(0.9 / 0.4)


def test_a_ban_on_a_good_that_nobody_at_home_wants_stops_its_production():
    economy = PLANTED.economy
    changes = {"weights:c0:*:g0": 0, "subsistence:c0:*:g0": 0, "supply_elasticity:c0:g0": 0.3}
    changes |= {"min_consumption:c0": 0, "export_quota:c0": np.inf, "export_quota:c0:g0": 0}
    changed = economy.with_policy(changes)
    found = jaxeq.allocate(changed, PLANTED.prices)
    assert found.domestic_prices[0, 0] == 0 and not found.output[0, :, 0].any()
    assert found.regime[0, 0] == Regime.EXPORT_QUOTA
    assert country_violation(changed, found, 0) < 1e-11


def test_a_country_with_no_equilibrium_gives_nan_and_spoils_no_other():
    found = jaxeq.allocate(jaxeq.load("tariff-war").with_policy({"min_consumption:B": 5}), 1.0)
    assert found.feasible.tolist() == [True, False]
    assert np.isnan(found.net_imports[1]).all() and np.isfinite(found.net_imports[0]).all()


def test_the_program_does_not_grow_with_the_number_of_countries():
    def size(countries):
        economy = plant(0, 4, countries, 2).economy
        return str(jax.make_jaxpr(lambda e: jaxeq.solve(e).prices)(economy)).count(" = ")

    assert size(30) == size(3)
