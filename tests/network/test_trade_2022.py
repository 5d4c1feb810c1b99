"""The packaged network: its base is an equilibrium, and its sizes are those of the world."""

from pathlib import Path

import numpy as np
import pytest

import jaxeq


@pytest.fixture(scope="module")
def world():
    return jaxeq.load("trade-2022")


def positions(names, wanted):
    return [names.index(name) for name in wanted]


def test_names_and_groups(world):
    assert (len(world.countries), len(world.goods), world.currency) == (77, 23, "million USD")
    sizes = {name: len(world.groups[name]) for name in ("EU", "USMCA", "ASEAN", "G7")}
    assert sizes == {"EU": 27, "USMCA": 3, "ASEAN": 10, "G7": 7}
    assert sorted(world.groups["merchandise"] + world.groups["services"]) == sorted(world.goods)
    changed = world.with_policy("import_tariff:United States:EU:metals+=25%")
    assert (np.asarray(changed.import_tariff) != np.asarray(world.import_tariff)).sum() == 27


def test_value_added_is_near_gdp(world):
    """GDP in 2022 was about 101, 26 and 18 trillion dollars. Value added omits some taxes."""
    flows, _, inputs, _, _ = map(np.asarray, world._data)
    added = (flows.sum(0) * (1 - inputs.sum(2))).sum(1) / 1e6
    usa, china = added[positions(world.countries, ["USA", "CHN"])]
    assert [added.sum(), usa, china] == pytest.approx([101, 26, 18], rel=0.07)


def test_tariffs_follow_the_stated_rules(world):
    tariff = np.asarray(world.import_tariff)
    eu = positions(world.countries, world.groups["EU"])
    assert not tariff[np.ix_(eu, eu)].any()
    assert not tariff[:, :, positions(world.goods, world.groups["services"])].any()
    usa, china = positions(world.countries, ["USA", "CHN"])
    farm, food = tariff[usa, china, positions(world.goods, ["agriculture", "food"])]
    assert food == pytest.approx(farm + 0.05)


def test_the_base_is_an_equilibrium_and_a_tariff_diverts_trade(world):
    assert world.imbalance < 1e-14
    base = jaxeq.solve(world)
    assert base.converged
    np.testing.assert_allclose(base.prices, 1, atol=1e-9)
    countries = jaxeq.compare(world, world.with_policy("import_tariff:USA:CHN+=25%")).countries
    gain = countries["equivalent_share"]
    assert -0.01 < gain["CHN"] < 0 < min(gain["MEX"], gain["VNM"]) < 0.01


def test_the_example_is_copied_with_all_its_files(run, world):
    assert run("examples trade-2022 --out here")[0] == 0
    assert Path("here/trade-2022-terms.md").exists()
    assert sum(path.stat().st_size for path in Path("here").iterdir()) < 2e6
    np.testing.assert_array_equal(jaxeq.load("here/trade-2022.toml")._data.flows, world._data.flows)
