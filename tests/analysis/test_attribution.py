import numpy as np
import pytest
from analysed import FAMINE, FARMS, PAIR, allocation
from pytest import approx
from scipy.integrate import quad

import jaxeq


def assert_adds_up(found, economy, shocks):
    total = allocation(economy.with_policy(shocks)).world_prices - allocation(economy).world_prices
    parts = found.table.drop(columns=["remainder", "total"])
    assert found.converged
    np.testing.assert_allclose(parts.sum(axis=1)[: len(total)], total, atol=1e-7, rtol=0)
    assert abs(found.table["remainder"]).max() < 1e-6


def test_subtotals_across_a_switch_match_the_closed_form():
    economy = PAIR.with_policy({"import_quota:A:y": 0.28})
    shocks = {"endowment:A:all:x": 1.5, "endowment:B:all:y": 1.0}
    found = jaxeq.attribute(economy, shocks, ["price", "welfare"])
    assert_adds_up(found, economy, shocks)

    # In free trade the price of y in x is X / Y, and B offers y_B / 2 - 0.05 / p. Once that is
    # the quota, p = 0.05 / (y_B / 2 - 0.28), which A's harvest no longer moves.
    [(t, *place)] = found.switches.itertuples(index=False)
    assert place == ["A", "y", "importing", "import_quota"]
    assert 0.3 + 0.2 * t - 0.05 * (1 + 0.4 * t) / (1 + 0.6 * t) == approx(0.28, abs=1e-9)
    from_a = quad(lambda s: 0.6 * (1 + 0.4 * s) / (2 + s) ** 2, 0, t)[0]
    assert found.table.loc["price:y", "endowment:A:all:x"] == approx(from_a, abs=1e-8)


@pytest.mark.parametrize(
    "shocks",
    [
        {"import_tariff:South:wheat": 30.0, "harvest:*:rice": 0.8},
        {"export_quota:South:rice": 0, "harvest:North:wheat": 0.7, "elasticity:North": 1.0},
        {"tariff_quota:South:wheat": 1.5, "over_quota_tariff:South:wheat": 2.0},
    ],
)
def test_packages_add_up_in_both_directions(shocks):
    economy = FARMS.with_policy({"import_tariff:South:wheat": 0.05})
    there = jaxeq.attribute(economy, shocks, ["price", "welfare:*:*", "quota_rent:South"])
    assert_adds_up(there, economy, shocks)
    undo = {address.split(":")[0]: getattr(economy, address.split(":")[0]) for address in shocks}
    back = jaxeq.attribute(economy.with_policy(shocks), undo)
    np.testing.assert_allclose(back.table, -there.table[:3], atol=1e-6)


def test_a_group_is_the_sum_of_its_members():
    drought = {"harvest:A:x": 0.8, "harvest:B:y": 0.7}
    apart = jaxeq.attribute(PAIR, drought | {"import_tariff:A:y": 0.3}).table
    together = jaxeq.attribute(PAIR, {"drought": drought, "import_tariff:A:y": 0.3}).table
    np.testing.assert_allclose(together["drought"], apart[list(drought)].sum(axis=1), atol=1e-9)


def test_parts_that_cancel_are_still_accurate():
    found = jaxeq.attribute(PAIR, {"harvest:*:x": 20, "harvest:*:y": 20}, "price:y").table
    # p_y = X / (X + Y) stays at 1/2, with an elasticity of 1/2 in X.
    assert found["harvest:*:x"].item() == approx(np.log(20) / 4, abs=1e-7)


def test_an_unfinished_or_unsolved_path_says_so():
    rough = jaxeq.attribute(PAIR, {"import_tariff:A:y": 40}, max_solves=1)
    assert (rough.converged, rough.status) == (False, "out_of_steps")
    assert abs(rough.table["remainder"]).max() > 1e-3
    assert jaxeq.attribute(FARMS, FAMINE).status == "infeasible"


def test_a_deficit_must_cancel_within_its_part():
    aid = {"deficit:A:x": -0.1, "deficit:B:x": 0.1}
    with pytest.raises(jaxeq.InputError, match="do not cancel"):
        jaxeq.attribute(PAIR, aid)
    # Tastes are the same, so prices stay at 1/2 and the gift is worth 0.05.
    gains = jaxeq.attribute(PAIR, {"aid": aid}, "welfare").table["aid"]
    assert gains.tolist() == approx([-0.05, 0.05])
