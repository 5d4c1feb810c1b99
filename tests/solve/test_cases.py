"""Economies whose answers were found without jaxeq."""

import json
from pathlib import Path

import numpy as np
import pytest
from conditions import violation

import jaxeq

CASES = Path(__file__).parents[1] / "cases"
ANSWERS = json.loads((CASES / "answers.json").read_text())
EVALUATIONS = {f"klm-test{i}": 20 for i in range(1, 5)} | {f"scarf{n}": 10 for n in (5, 8, 10)}


def load(name):
    return jaxeq.load(name if name in jaxeq.examples() else CASES / f"{name}.toml")


@pytest.mark.parametrize("name", ANSWERS)
def test_the_known_equilibrium_is_found(name):
    economy = load(name)
    solution = jaxeq.solve(economy)
    assert solution.converged and solution.residual <= 1e-10
    assert solution.evaluations <= EVALUATIONS.get(name, np.inf)
    assert violation(economy, jaxeq.allocate(economy, solution.prices)) < 1e-9
    known = np.array(ANSWERS[name]["equilibria"])
    if name.startswith("planted"):  # It may have other equilibria.
        solution = jaxeq.solve(economy, known[0] * (1 + 0.01 * np.cos(np.arange(6))))
    assert abs(known - np.asarray(solution.prices)).max(1).min() < 1e-8


@pytest.mark.parametrize("name", EVALUATIONS)
def test_excess_demand_at_equal_prices(name):
    largest = jaxeq.excess_demand(load(name), 1.0).max()
    assert largest == pytest.approx(ANSWERS[name]["max_excess_at_equal_prices"], rel=1e-12)


@pytest.mark.parametrize("name", [*EVALUATIONS, "scarf-cycle", "three-equilibria"])
def test_random_starts_are_all_solved(name):
    economy, known = load(name), np.array(ANSWERS[name]["equilibria"])
    for start in np.random.default_rng(1).dirichlet(np.ones(len(economy.goods)), 50):
        solution = jaxeq.solve(economy, start)
        assert solution.converged
        assert abs(known - np.asarray(solution.prices)).max(1).min() < 1e-6


def test_a_free_good_costs_exactly_nothing_at_home_and_abroad():
    economy = load("free-good")
    solution = jaxeq.solve(economy)
    assert solution.prices[2] == 0
    assert jaxeq.report(economy, solution).domestic_prices.loc["world", "g3"] == 0


def test_a_good_that_starts_free_but_is_wanted_gets_its_price():
    solution = jaxeq.solve(load("scarf5"), [1, 0, 0, 1, 1])
    np.testing.assert_allclose(solution.prices, ANSWERS["scarf5"]["equilibria"][0], atol=1e-8)


def test_the_search_finds_all_three_equilibria():
    found = jaxeq.find_equilibria(load("three-equilibria"))
    np.testing.assert_allclose(found.prices, ANSWERS["three-equilibria"]["equilibria"], atol=1e-7)
    assert found.index.tolist() == [1, -1, 1]
    assert found.stability == ("stable", "unstable", "stable")
    assert found.starts.sum() == 64 and found.unsolved == 0
