"""The packaged world model, against published figures and its own assumptions."""

import numpy as np
import pytest

import jaxeq


@pytest.fixture(scope="module")
def world():
    return jaxeq.load("world-2020")


@pytest.fixture(scope="module")
def base(world):
    return jaxeq.allocate(world, np.asarray(world.start))


def at(world, country, good):
    return world.countries.index(country), world.goods.index(good)


def test_markets_clear_at_the_prices_of_2020(world, base):
    prices = dict(zip(world.goods, world.start, strict=True))
    assert (prices["wheat"], prices["rice"], prices["other"]) == (231.57, 496.75, 1)
    assert np.abs(base.net_imports.sum(0) / world.endowment.sum((0, 1))).max() < 1e-12


def test_trade_is_the_published_trade(world, base):
    assert base.net_imports[at(world, "USA", "maize")] == pytest.approx(-51_222e3, rel=1e-8)
    assert base.net_imports[at(world, "SEN", "rice")] == pytest.approx(1_593e3 * 0.672, rel=1e-8)


def test_demand_has_the_published_elasticities(world, base):
    floor, weights = np.asarray(world.subsistence), np.asarray(world.weights)
    use = np.asarray(base.consumption)
    for country, good, published in [("SEN", "rice", -0.4337), ("USA", "beef", -0.0887)]:
        i, j = at(world, country, good)
        slopes = floor[i, :, j] * (1 - weights[i, :, j]) - use[i, :, j]
        assert slopes.sum() / use[i, :, j].sum() == pytest.approx(published, rel=1e-8)


def test_supply_has_the_assumed_elasticities(world, base):
    dearer = np.asarray(world.start) * np.append(np.full(20, 1.5), 1)
    growth = jaxeq.allocate(world, dearer).output.sum((0, 1)) / base.output.sum((0, 1))
    measured = dict(zip(world.goods, np.log(growth) / np.log(1.5), strict=True))
    assert [measured[good] for good in ("wheat", "rice", "coffee", "beef")] == pytest.approx(
        [0.2, 0.2, 0.1, 0.1], rel=1e-8
    )


def test_every_class_can_afford_double_farm_prices(world, base):
    doubled = np.asarray(world.start) * np.append(np.full(20, 2.0), 1)
    costs = np.asarray(world.subsistence) * doubled
    assert (costs.sum(-1) < np.asarray(base.income)).all()


def test_the_poorest_spend_most_on_farm_goods(world, base):
    shares = np.asarray(base.consumption[..., :-1] @ np.asarray(world.start)[:-1] / base.income)
    assert set(world.classes) == {("q1", "q2", "q3", "q4", "q5")}
    assert (shares[:, 0] > shares[:, -1]).all()
