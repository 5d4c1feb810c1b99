"""`solve`: functions, hard economies, and how it fails."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conditions import violation
from planted import plant

import jaxeq
from jaxeq import InputError

OWNED = np.array([1.0, 2.0, 4.0])
TASTES = np.array([0.2, 0.3, 0.5])
ANSWER = TASTES / OWNED / (TASTES / OWNED).sum()


def cobb_douglas(prices, size=1.0):
    return size * (TASTES * (prices @ OWNED) / prices - OWNED)


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e9])
def test_a_function_is_solved_whatever_its_units(size):
    solution = jaxeq.solve(cobb_douglas, [1e-4, 1, 1e-3], args=size, scale=size)
    assert solution.converged and solution.evaluations < 25
    np.testing.assert_allclose(solution.prices, ANSWER, atol=1e-10)


def test_a_tolerance_below_rounding_error_is_reported_as_unmet():
    solution = jaxeq.solve(cobb_douglas, [1, 1, 1], args=1e12)
    assert bool(solution.converged) == bool(solution.residual <= 1e-10)
    assert solution.evaluations < 50


def test_named_goods_and_a_numeraire():
    solution = jaxeq.solve(cobb_douglas, {"a": 1, "b": 1, "c": 1}, numeraire="c")
    assert solution.goods == ("a", "b", "c")
    np.testing.assert_allclose(solution.prices, ANSWER / ANSWER[2], atol=1e-9)


def test_undefined_points_shorten_the_step_and_an_undefined_start_is_left():
    def fenced(prices):
        first = jnp.tanh(30 * (0.6 - prices[0]))
        excess = jnp.array([first, -first * prices[0] / prices[1]])
        return jnp.where((prices[0] > 0.65) | (prices[0] < 0.2), jnp.nan, excess)

    solution = jaxeq.solve(fenced, [0.45, 0.55], history=True)
    steps = solution.history.to_pandas()
    assert "shortened" in set(steps["step"]) and len(steps) == solution.evaluations
    for found in (solution, jaxeq.solve(fenced, [0.9, 0.1], history=True)):
        np.testing.assert_allclose(found.prices, [0.6, 0.4], atol=1e-10)


def test_a_local_minimum_of_the_goal_is_no_trap():
    def dipped(prices):
        x = jnp.log(prices[0] / prices[1])
        first = jnp.minimum(0.05 + abs(x), 3 - x)
        return first * jnp.array([prices[1], -prices[0]])

    solution = jaxeq.solve(dipped, [0.49, 0.51], history=True)
    assert solution.converged and "pivot" in set(solution.history.to_pandas()["step"])
    assert np.log(solution.prices[0] / solution.prices[1]) == pytest.approx(3)


def test_a_changed_global_is_seen():
    setting = {"owned": OWNED}

    def excess(prices):
        return TASTES * (prices @ setting["owned"]) / prices - setting["owned"]

    jaxeq.solve(excess, [1, 1, 1])
    setting["owned"] = np.ones(3)
    np.testing.assert_allclose(jaxeq.solve(excess, [1, 1, 1]).prices, TASTES, atol=1e-10)


def test_a_function_that_breaks_walras_law_is_told_so():
    solution = jaxeq.solve(lambda prices: cobb_douglas(prices) + 0.1, [1, 1, 1])
    assert not solution.converged and "Walras" in solution.message


@pytest.mark.parametrize("twist", [None, "identical", "untraded", "exact"])
def test_economies_built_around_an_equilibrium_are_solved(twist):
    for seed in range(6):
        economy = plant(seed, 6, 12, 3, twist=twist).economy
        solution = jaxeq.solve(economy)
        assert solution.converged, solution.message
        assert violation(economy, jaxeq.allocate(economy, solution.prices)) < 1e-9


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"subsistence:*:*:g1": 1e3}, "world market for g1 cannot clear"),
        ({"endowment:c2:*:g3": 0, "import_quota:c2:g3": 0}, "c2 cannot get as much g3"),
        ({"max_consumption:c1:g0": 0.01, "export_quota:c1:g0": 0}, "c1 has more g0"),
        ({"endowment:c3:*:g2": 0, "export_quota:*:g2": 0}, "world market for g2 cannot clear"),
        ({"endowment:c0:h1": 0.01, "subsistence:c0:h1": 1}, "class h1 of c0 cannot afford"),
        (
            {
                "max_consumption:c0": 1e3,
                "import_quota:c0": 0,
                "export_quota:c0": 0,
                "deficit:c0:g5": 1,
                "deficit:c1:g5": -1,
            },
            "c0 cannot balance its trade",
        ),
    ],
)
def test_an_economy_with_no_equilibrium_names_the_cause(changes, words):
    unbounded = {"min_consumption": 0, "max_consumption": np.inf, "deficit": 0}
    unbounded |= {"import_quota": np.inf, "export_quota": np.inf}
    economy = plant(0, 6, 12, 3).economy.with_policy(unbounded | changes)
    solution = jaxeq.solve(economy)
    assert not solution.converged and words in solution.message
    assert solution.status == "infeasible"
    with pytest.raises(InputError, match=words):
        _ = jaxeq.report(economy, solution).net_imports


def test_running_out_of_steps_names_the_market():
    solution = jaxeq.solve(cobb_douglas, {"a": 1, "b": 1, "c": 100}, max_evaluations=2)
    assert str(solution.status) == "out_of_steps" and solution.evaluations == 2
    assert "for b" in solution.message or "for a" in solution.message


def test_changing_a_rate_does_not_compile(caplog):
    economy = jaxeq.load("tariff-war")
    jaxeq.solve(economy)
    with jax.log_compiles():
        solution = jaxeq.solve(economy.with_policy({"import_tariff:A:y": 0.3, "export_quota:A": 5}))
    assert solution.converged and "Compiling" not in caplog.text


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jaxeq.solve("tariff-war"), "jaxeq.load"),
        (lambda: jaxeq.solve(cobb_douglas), "needs first prices"),
        (lambda: jaxeq.solve(lambda p: p[:2], [1, 1, 1]), "one excess demand for each good"),
        (lambda: jaxeq.solve(cobb_douglas, [1, -1, 1]), "none negative"),
        (lambda: jaxeq.solve(cobb_douglas, [1, 1, 1], "bundel"), "Did you mean 'bundle'"),
        (lambda: jaxeq.solve(cobb_douglas, [1, 1, 1], tolerance=0), "tolerance: must be positive"),
        (lambda: jaxeq.solve(jaxeq.load("scarf5"), [1, 1]), "2 values for 5 goods"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_report_refuses_another_scenarios_solution():
    economy = jaxeq.load("tariff-war")
    with pytest.raises(InputError, match="clear"):
        jaxeq.report(economy.with_policy({"import_tariff:A:y": 0.3}), jaxeq.solve(economy))
