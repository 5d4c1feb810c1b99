"""Derivatives through the world equilibrium."""

from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from planted import every_regime

import jaxeq
from jaxeq._economy.keys import KEYS as DESCRIBED

PLANTED = every_regime()
KEYS = list(DESCRIBED)


def direction(key):
    """A change in every entry of one key that keeps the model valid."""
    base = np.asarray(getattr(PLANTED.economy, key))
    change = np.random.default_rng(KEYS.index(key)).uniform(-1, 1, base.shape)
    change = change * np.where(np.isfinite(base), base, 0)
    if key == "deficit":
        return change - change.mean(0)
    return change - base * change.sum(1, keepdims=True) if key == "share" else change


DIRECTIONS = {key: direction(key) for key in KEYS}


def outcome(amounts):
    """A mix of world prices and of every country's figures, after a move along each direction."""
    base = PLANTED.economy
    moved = {key: getattr(base, key) + amounts[i] * DIRECTIONS[key] for i, key in enumerate(KEYS)}
    economy = base.with_policy(**moved)
    prices = jaxeq.solve(economy, PLANTED.prices, tolerance=1e-13).prices
    found = jaxeq.allocate(economy, prices)
    parts = (prices, found.domestic_prices, found.net_imports, found.consumption, found.income)
    return sum(jnp.cos(np.arange(x.size)) @ x.ravel() for x in parts)


@jax.jit
def to_second_order(amounts, along):
    """The value, the gradient by reverse mode, and both again by forward mode `along`."""
    return jax.jvp(jax.value_and_grad(outcome), (amounts,), (along,))


@pytest.mark.parametrize("key", KEYS)
def test_each_parameter_family_to_second_order(key):
    along = np.eye(len(KEYS))[KEYS.index(key)]
    # Away from its `supply_prices`, output depends on its elasticity.
    at = 0.01 * np.eye(len(KEYS))[KEYS.index("supply_prices")]
    (_, gradient), (slope, curvature) = to_second_order(at, along)
    (up, up_gradient), _ = to_second_order(at + 1e-5 * along, along)
    (down, down_gradient), _ = to_second_order(at - 1e-5 * along, along)
    assert abs(slope) > 1e-3
    np.testing.assert_allclose([gradient @ along, slope], (up - down) / 2e-5, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(
        curvature, (up_gradient - down_gradient) / 2e-5, rtol=1e-5, atol=1e-5
    )


def closed_form(tariff):
    """The price of x in `tariff-war` when A taxes imports of y: A's demand for x clears it."""
    share = (1 + tariff) / (2 + tariff)
    relative = (0.4 * share + 0.3) / (1 - 0.9 * share - 0.05)
    return relative / (1 + relative)


def price(tariff, quota=np.inf):
    changes = {"import_tariff:A:y": tariff, "max_consumption:B:y": quota, "export_quota:B:y": quota}
    solution = jaxeq.solve(jaxeq.load("tariff-war").with_policy(changes))
    return solution.prices[0], solution.status


def test_cobb_douglas_closed_form_by_reverse_over_reverse():
    found = jax.jit(jax.value_and_grad(jax.grad(lambda tariff: price(tariff)[0])))(0.3)
    np.testing.assert_allclose(found, jax.value_and_grad(jax.grad(closed_form))(0.3), rtol=1e-8)


@cache
def mixed_batch():
    """Two good scenarios among one with no equilibrium, an invalid one and a singular one."""
    tariffs = np.array([0.1, 0.2, np.nan, 50.0, 0.3])
    quotas = np.array([np.inf, 0.1, np.inf, np.inf, np.inf])
    each = jax.vmap(jax.value_and_grad(price, argnums=(0, 1), has_aux=True))
    return tariffs, jax.jit(each)(tariffs, quotas)


def test_failures_give_nan_derivatives_for_themselves_alone():
    tariffs, ((_, status), (slopes, by_quota)) = mixed_batch()
    assert np.asarray(status).tolist() == [
        "converged", "infeasible", "invalid", "converged", "converged"
    ]  # fmt: skip
    assert np.isnan(slopes[1:3]).all() and np.isnan(by_quota[1:3]).all()
    good = np.array([0, 4])
    np.testing.assert_allclose(slopes[good], jax.vmap(jax.grad(closed_form))(tariffs[good]))
    np.testing.assert_array_equal(by_quota[good], 0)


def test_prices_that_nothing_pins_down_have_nan_derivatives():
    def untraded(prices, taste):
        first = taste * (prices[0] + prices[1]) / prices[0] - 1
        return jnp.array([first, -first * prices[0] / prices[1], 0.0])

    solution, slope = jax.jvp(
        lambda x: jaxeq.solve(untraded, [1, 1, 1], args=x).prices, (0.3,), (1.0,)
    )
    assert solution[0] / solution[1] == pytest.approx(3 / 7)
    assert np.isnan(slope).all()


def leftover(prices, taste):
    """Nobody wants the third good."""
    owned = jnp.array([1.0, 2.0, 5.0])
    wanted = jnp.array([taste, 1 - taste]) * (prices @ owned) / prices[:2]
    return jnp.append(wanted, 0.0) - owned


@pytest.mark.parametrize("method", ["hybrid", "scarf"])
def test_a_free_good_and_any_method(method):
    def prices(taste):
        return jaxeq.solve(lambda p: leftover(p, taste), [1, 1, 1], method).prices

    slope = 2 / 1.3**2  # Of 2 t / (1 + t).
    np.testing.assert_allclose(jax.jacrev(prices)(0.3), [slope, -slope, 0], atol=1e-8)


def test_memory_does_not_grow_with_the_steps_allowed():
    def price(taste):
        return jaxeq.solve(leftover, [1, 1, 1], args=taste, max_evaluations=98765).prices[0]

    program = str(jax.make_jaxpr(jax.grad(price))(0.3))
    assert "98765" in program and "[98765" not in program
