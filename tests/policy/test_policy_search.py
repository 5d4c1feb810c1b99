"""Policy search and tariff wars, against closed forms and searches that use no derivative."""

import numpy as np
import optax
import pytest
from analysed import FAMINE, FARMS, PAIR, allocation, pair_with_tariff
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import jaxeq

TARIFF = "import_tariff:A:y"
# The optimal tariff is one over the elasticity of B's offer, which is 0.05 / (p * imports).
BEST = brentq(lambda t: t - np.prod(pair_with_tariff(t)) / 0.05, 0, 5, xtol=1e-14)


@pytest.mark.parametrize(
    "optimizer",
    [None, optax.sgd(0.5, momentum=0.8), optax.adam(30.0), optax.lbfgs()],
    ids=["default", "sgd", "reckless", "lbfgs"],
)
def test_any_optimiser_finds_the_optimal_tariff(optimizer):
    found = jaxeq.search_policy(PAIR, "welfare:A", {TARIFF: (0, 50)}, optimizer=optimizer)
    assert (found.converged, found.status) == (True, "optimum")
    assert found.policy[TARIFF] == approx(BEST, abs=1e-7)


def test_the_optimiser_given_takes_the_steps():
    found = jaxeq.search_policy(PAIR, "welfare:A", {TARIFF: (0, 5)}, optimizer=optax.sgd(0.4))
    assert found.history[TARIFF][1] == approx(0.4)


def test_an_optimum_at_a_bound():
    found = jaxeq.search_policy(PAIR, "welfare:A", {TARIFF: (0, 0.3)})
    assert (found.status, found.policy[TARIFF]) == ("bound", 0.3)
    assert found.table["state"].item() == "upper bound"
    # Free trade is best for the world. Its gradient is zero there, but that is no plateau.
    world = jaxeq.search_policy(PAIR, "welfare:*", {TARIFF: (0, 5)})
    assert (world.status, world.policy[TARIFF]) == ("bound", 0)


def test_an_optimum_on_a_kink():
    # B's quota bends its offer at 0.05 of x for 0.15 of y. There A values y at 0.85 / 0.55.
    economy, wedge = PAIR.with_policy({"import_quota:B:x": 0.05}), 3 * 0.85 / 0.55
    found = jaxeq.search_policy(economy, "welfare:A", {TARIFF: (0, 10)})
    assert (found.converged, found.status) == (True, "kink")
    assert found.policy[TARIFF] == approx(wedge - 1, abs=1e-7)


def test_an_optimum_along_a_curved_kink():
    # Both taxes act only through (1 + t) / (1 - e), so the kink is a curve. Prefer e = 0.3 on it.
    def objective(economy, at):
        utility = at.consumption[0, 0].prod() ** 0.5
        return utility - 0.01 * (economy.export_tax[0, 0] - 0.3) ** 2

    economy = PAIR.with_policy({"import_quota:B:x": 0.05})
    found = jaxeq.search_policy(economy, objective, {TARIFF: (0, 10), "export_tax:A:x": (0, 0.9)})
    assert found.status == "kink"
    assert [*found.policy.values()] == approx([0.7 * 3 * 0.85 / 0.55 - 1, 0.3], abs=1e-5)


def test_a_prohibitive_tariff_is_left_or_reported_as_a_plateau():
    closed = PAIR.with_policy({TARIFF: 40})
    left = jaxeq.search_policy(closed, "welfare:A", {"import_tariff:A:*": (0, 50)})
    assert left.policy[TARIFF] == approx(BEST, abs=1e-7)
    assert left.table["state"].tolist() == ["no effect", "interior"]
    for economy, objective, bounds in [
        (closed, "welfare:A", (30, 50)),
        (PAIR, {"net_imports:A:y": -1}, (0, 50)),
        (closed.with_policy({"import_tariff:B:x": 40}), "welfare:A", (0, 50)),
    ]:
        found = jaxeq.search_policy(economy, objective, {TARIFF: bounds})
        assert (found.converged, found.status) == (False, "plateau")


def test_one_barrier_does_not_hide_another():
    closed = PAIR.with_policy({TARIFF: 40, "import_quota:A:y": 0})
    found = jaxeq.search_policy(closed, "welfare:A", {TARIFF: (0, 50), "import_quota:A:y": (0, 1)})
    imports = allocation(closed.with_policy(found.policy)).net_imports[0, 1]
    assert imports == approx(pair_with_tariff(BEST)[1], abs=1e-6)


def test_a_minimum_is_not_taken_for_an_optimum():
    start = PAIR.with_policy({TARIFF: BEST})
    found = jaxeq.search_policy(start, {"welfare:A": -1}, {TARIFF: (1, 3)})
    assert found.status == "bound"
    assert found.objective > 0


def test_class_weighted_welfare_matches_a_search_without_derivatives():
    base, address = allocation(FARMS), "import_tariff:South:wheat"

    def loss(tariff):
        economy = FARMS.with_policy({address: tariff})
        gains = jaxeq.welfare(economy, allocation(economy), base).at_world_prices
        return -float(3 * gains[1, 0] + gains[1, 1])

    weights = {"welfare:South:poor": 3, "welfare:South:rich": 1}
    found = jaxeq.search_policy(FARMS, weights, {address: (0, 4)})
    expected = minimize_scalar(loss, bounds=(0, 4), options={"xatol": 1e-8})
    assert found.status == "optimum"
    assert found.policy[address] == approx(expected.x, abs=1e-5)


def test_unsolved_trials_are_backed_away_from():
    # Below a harvest of 0.25, South's closed market cannot feed the poor.
    closed, harvest = FARMS.with_policy({"import_quota:South:wheat": 0}), "harvest:South:wheat"

    def objective(_, at):
        return -((at.consumption[1, :, 0].sum() - 0.6) ** 2)

    found = jaxeq.search_policy(closed, objective, {harvest: (0, 2)}, optimizer=optax.sgd(5.0))
    assert found.status == "optimum"
    assert found.policy[harvest] == approx(0.6 / 0.8, abs=1e-7)


def test_failures_are_reported():
    rushed = jaxeq.search_policy(PAIR, "welfare:A", {TARIFF: (0, 5)}, max_steps=2)
    assert (rushed.converged, rushed.status) == (False, "out_of_steps")
    starving = FARMS.with_policy(FAMINE)
    assert jaxeq.search_policy(starving, "welfare", {"export_tax": (0, 0.5)}).status == "infeasible"


@pytest.mark.parametrize(
    ("instruments", "words"),
    [
        ({TARIFF: (2, 1)}, "not a range"),
        ({TARIFF: (0, np.inf)}, "finite"),
        ({"export_tax:A:x": (0, 25)}, "upper bounds.*fractions"),
        ([TARIFF], "with its bounds"),
    ],
)
def test_bad_bounds_are_refused(instruments, words):
    with pytest.raises(jaxeq.InputError, match=words):
        jaxeq.search_policy(PAIR, "welfare:A", instruments)


def test_nash_tariffs_match_the_closed_form():
    found = jaxeq.tariff_war(PAIR, {"import_tariff": (0, 100)})
    assert found.converged
    assert found.policy[TARIFF] == approx(np.sqrt(6) - 1, abs=1e-7)
    assert found.policy["import_tariff:B:x"] == approx(0.5, abs=1e-7)
    np.testing.assert_allclose(found.table["best_response"], found.table["value"], atol=1e-7)
    assert found.countries["gain_from_deviating"].max() < 1e-11
    # The larger country wins the war.
    assert found.countries.loc["A", "objective"] > 0 > found.countries.loc["B", "objective"]


def test_a_war_that_is_unfinished_or_frozen_is_not_converged():
    both = {"import_tariff": (0, 100)}
    unfinished = jaxeq.tariff_war(PAIR, both, together=True, max_rounds=1)
    assert unfinished.status == "out_of_steps"
    assert unfinished.countries.loc["A", "gain_from_deviating"] > 1e-5
    assert jaxeq.tariff_war(PAIR.with_policy(import_tariff=50), both).status == "plateau"
    with pytest.raises(jaxeq.InputError, match="one country"):
        jaxeq.tariff_war(PAIR, {TARIFF: (0, 5)})
