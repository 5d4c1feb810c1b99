"""The interface alone gives a new kind of model everything. Answers are Cournot's closed forms."""

import jax
import numpy as np
import pytest
from cournot import Cournot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pytest import approx

import jaxeq

PAIR = Cournot(["A", "B"])
DUTY = "duty:A:B"


def imports(duty):
    """B's firm leaves A's market at a duty of 1/2."""
    return np.maximum(1 - 2 * np.asarray(duty), 0) / 3


def gain(duty):
    """A's, while B's firm still ships there."""
    return duty / 3 - duty**2 / 2


@pytest.mark.parametrize("duty", [0.2, 0.8], ids=["interior", "on a bound"])
def test_solve_and_its_derivatives(duty):
    def shipped(duty):
        return jaxeq.solve(PAIR.with_policy({DUTY: duty})).prices[0, 1]

    assert shipped(duty) == approx(imports(duty), abs=1e-10)
    slope = -2 / 3 if duty < 0.5 else 0
    assert jax.jit(jax.grad(shipped))(duty) == approx(slope, abs=1e-10)
    assert jax.jit(jax.jacfwd(shipped))(duty) == approx(slope, abs=1e-10)
    curvature = jax.jit(jax.grad(jax.grad(lambda duty: shipped(duty) ** 2)))(duty)
    assert curvature == approx(2 * slope**2, abs=1e-9)


def test_thousands_of_unknowns_need_no_dense_jacobian():
    count = 60
    world = Cournot([f"c{i}" for i in range(count)])

    def shipped(cost):
        return jaxeq.solve(world.with_policy({"cost:c0": cost})).prices[1, 0]

    value_and_slope = jax.jit(jax.value_and_grad(shipped))
    value, slope = value_and_slope(0.01)
    assert value == approx((1 - count * 0.01) / (count + 1), abs=1e-9)
    assert slope == approx(-count / (count + 1), abs=1e-8)
    assert f"{count**2}x{count**2}" not in value_and_slope.lower(0.01).as_text()


def test_failures_and_bad_input_are_put_in_words():
    with pytest.raises(jaxeq.InputError, match="duty:A:B: is negative"):
        PAIR.with_policy({DUTY: -1})
    with pytest.raises(jaxeq.InputError, match="unknown partner 'C'"):
        PAIR.with_policy({"duty:A:C": 1})
    with pytest.raises(jaxeq.InputError, match="searches over world prices"):
        jaxeq.find_equilibria(PAIR)
    rushed = jaxeq.solve(PAIR, max_evaluations=1)
    assert str(rushed.status) == "out_of_steps" and "does not hold" in rushed.message
    traced = jax.jit(lambda duty: jaxeq.solve(PAIR.with_policy({DUTY: duty})))(-1.0)
    assert str(traced.status) == "invalid"


def test_a_stored_sweep_and_its_line(tmp_path):
    duties = np.array([0, 0.2, 0.4, 0.6, -1])
    outputs = ["welfare:A", f"shipment:A:B wrt {DUTY}", {"total": lambda _, at: at.shipment.sum()}]
    jaxeq.sweep(PAIR, {DUTY: duties}, outputs, out=tmp_path)
    stored = jaxeq.open_sweep(tmp_path)
    assert stored.converged.tolist() == [True] * 4 + [False]
    assert "is negative" in stored.explain(4)
    shipments = stored.to_xarray()["shipment"].sel(country="A", partner="B")
    assert_allclose(shipments[:4], imports(duties[:4]), atol=1e-9)
    assert_allclose(stored["welfare:A"][:3], gain(duties[:3]), atol=1e-9)
    assert_allclose(stored[f"shipment:A:B wrt {DUTY}"][:4], [-2 / 3] * 3 + [0], atol=1e-9)
    assert_allclose(stored["total"][:3], (4 - duties[:3]) / 3, atol=1e-9)

    ax = jaxeq.plots.line(stored, "welfare:A", economy=PAIR, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata()[1:4], gain(duties[:3]), atol=1e-9)
    assert ax.get_legend().texts[0].get_text() == "A, B: interior → lower bound"
    assert ax.get_ylabel() == "Welfare: A (the model's money)"


def test_sensitivities_and_attribution():
    found = jaxeq.sensitivities(PAIR.with_policy({DUTY: 0.1}), "welfare:A", "duty")
    # B's duty costs A's firm 2 / 3 of a unit of shipments and of margin, each of which is 1 / 3.
    expected = {DUTY: 1 / 3 - 0.1, "duty:B:A": -4 / 9, "duty:A:A": 0, "duty:B:B": 0}
    assert found.table["derivative"].to_dict() == approx(expected, abs=1e-9)
    parts = jaxeq.attribute(PAIR, {DUTY: 0.8}, "shipment:A:B")
    assert parts.table[DUTY].item() == approx(-1 / 3, abs=1e-7)
    assert parts.switches["applied"].item() == approx(0.5 / 0.8, abs=1e-6)


def test_policy_search_and_a_tariff_war():
    best = jaxeq.search_policy(PAIR, "welfare:A", {DUTY: (0, 0.45)})
    assert (best.status, best.policy[DUTY]) == ("optimum", approx(1 / 3, abs=1e-7))
    war = jaxeq.tariff_war(PAIR.with_policy({"demand:B": 1.2}), {"duty": (0, 0.45)})
    assert war.converged
    assert [war.policy[DUTY], war.policy["duty:B:A"]] == approx([1 / 3, 0.4], abs=1e-7)
