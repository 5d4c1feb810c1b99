"""Input to a network that could be read in a way that its writer did not mean."""

import numpy as np
import pandas as pd
import pytest
from gravity import FLOWS, THETA, WORLD, long_table
from numpy.testing import assert_allclose

import jaxeq
from jaxeq import InputError, TradeNetwork

TABLE = long_table(FLOWS + np.diag([1, 0], 1))  # A's deficit is 1.


def rate_named(*names):
    return pd.Series([0.1], pd.MultiIndex.from_tuples([("B", "A", "x")], names=names))


def test_the_names_of_an_index_must_agree_with_the_key():
    by_exporter = rate_named("exporter", "importer", "good")
    assert WORLD.with_policy(export_tax=by_exporter).export_tax[1, 0, 0] == 0.1
    by_importer = by_exporter.reorder_levels(["importer", "exporter", "good"])
    assert WORLD.with_policy(import_tariff=by_importer).import_tariff[0, 1, 0] == 0.1
    matrix = by_exporter.droplevel("good").unstack()
    for swapped in (by_exporter, matrix, rate_named("partner", "country", "good")):
        with pytest.raises(InputError, match="Put the importer first"):
            WORLD.with_policy(import_tariff=swapped)


def test_a_members_value_overrides_its_groups_in_any_order():
    for rates in ({"B": 0.1, "South": 0.2}, {"South": 0.2, "B": 0.1}):
        assert_allclose(
            WORLD.with_policy({"import_tariff:A": rates}).import_tariff[0, :, 0], [0, 0.1, 0.2]
        )


@pytest.mark.parametrize("address", ["trade_cost:A:B", "productivity:A"])
def test_a_percentage_is_no_level_of_an_index(address):
    with pytest.raises(InputError, match=r"write \+=10%"):
        WORLD.with_policy(f"{address}=10%")
    assert getattr(WORLD.with_policy(f"{address}+=10%"), address.split(":")[0]).max() == 1.1


@pytest.mark.parametrize(
    "build", [TradeNetwork, lambda *a, **k: jaxeq.calibrate_network(*a, **k).network]
)
def test_the_unit_of_flows_is_converted_kept_or_refused(build):
    in_thousands = TABLE.assign(unit="1000 USD")
    assert build(in_thousands, THETA, currency="million USD").deficit[0] == pytest.approx(1e-3)
    assert build(TABLE.assign(unit="1000", currency="USD"), THETA).currency == "1000 USD"
    with pytest.raises(InputError, match="Convert them"):
        build(in_thousands, THETA, currency="EUR")
    with pytest.raises(InputError, match="flows are values"):
        build(TABLE.assign(unit="tonnes"), THETA)


def test_a_quota_may_be_given_in_a_multiple_of_the_currency():
    from jaxeq._sweeps.sweep import describe

    columns = ["scenario", "instrument", "country", "partner", "good", "value", "unit"]
    table = pd.DataFrame([("s", "import_quota", "A", "B", "x", 2, "billion USD")], columns=columns)
    job, design = describe(TradeNetwork(TABLE, THETA, currency="million USD"), table)
    assert job.arrays(design.chunk(0, 1))[1]["import_quota"][0, 0, 1, 0] == 2000


@pytest.mark.parametrize("name", ["All Commodities", "Total merchandise"])
def test_a_total_of_goods_is_refused(name):
    total = TABLE.assign(good=name, value=2 * TABLE["value"])
    with pytest.raises(InputError, match=f"'{name}' is a total"):
        TradeNetwork(pd.concat([TABLE, TABLE.assign(good="y"), total]), THETA)


def test_headings_that_could_misplace_a_tariff_or_a_flow_are_refused():
    tariffs = pd.DataFrame({"importer": ["A"], "partner_iso3": ["B"], "import_tariff": [0.25]})
    with pytest.raises(InputError, match="every exporter and good"):
        jaxeq.calibrate_network(TABLE, THETA, tariffs=tariffs)
    reported = TABLE.rename(columns={"importer": "reporter", "exporter": "partner"})
    with pytest.raises(InputError, match="A reporter is the importer in a table of imports"):
        TradeNetwork(reported, THETA)


def test_networks_of_different_data_are_not_compared():
    with pytest.raises(InputError, match="different data"):
        jaxeq.compare(WORLD, TradeNetwork(TABLE, THETA))
