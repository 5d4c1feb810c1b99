import numpy as np
import pandas as pd
import pytest
from analysed import FAMINE, FARMS, PAIR, allocation
from pytest import approx

import jaxeq

TRUTH = {
    "elasticity:North:all": 1.6,
    "elasticity:South:poor": 0.2,
    "transmission:South:wheat": 0.45,
    "supply_elasticity:North:wheat": 0.6,
}


def seasons(economy):
    rows = []
    for wheat, rice, quota in [(1, 1, np.inf), (0.7, 1.1, np.inf), (1.2, 0.8, 1.5), (0.9, 0.7, 9)]:
        row = {
            "harvest:North:wheat": wheat,
            "harvest:South:rice": rice,
            "import_quota:South:wheat": quota,
        }
        at = allocation(economy.with_policy(row))
        seen = {
            "price:wheat": at.world_prices[0],
            "price:rice": at.world_prices[1],
            "net_imports:South:rice": at.net_imports[1, 1],
        }
        rows.append(row | {name: float(value) for name, value in seen.items()})
    return pd.DataFrame(rows)


def test_known_parameters_are_recovered():
    data = seasons(FARMS.with_policy(TRUTH))
    data.loc[1, "price:rice"] = np.nan
    found = jaxeq.fit(FARMS, dict.fromkeys(TRUTH, (0, 3)), data)
    assert found.converged
    assert found.parameters == approx(TRUTH, abs=1e-7)
    assert len(found.residuals) == 11
    assert found.error < 1e-9


def test_one_value_for_many_entries_and_a_bound():
    data = seasons(FARMS.with_policy(elasticity=0.6))
    found = jaxeq.fit(FARMS, {"elasticity": (0, 3)}, data, together=True)
    assert found.parameters == approx({"elasticity": 0.6}, abs=1e-7)
    held = jaxeq.fit(FARMS, {"elasticity": (0.8, 3)}, data, together=True)
    assert held.converged
    assert held.table["state"].item() == "lower bound"


def test_the_standard_error_of_a_mean_is_the_textbook_one():
    seen = np.array([0.8, 0.95, 0.7, 0.91])
    found = jaxeq.fit(PAIR, {"endowment:A:all:x": (0.1, 5)}, [{"output:A:x": x} for x in seen])
    assert found.table["value"].item() == approx(seen.mean())
    assert found.table["standard_error"].item() == approx(seen.std(ddof=1) / 2)


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    bounds = {"harvest:A:x": (0.1, 5), "endowment:A:all:x": (0.1, 5)}
    found = jaxeq.fit(PAIR, bounds, [{"price:x": 0.4, "net_imports:A:y": 0.26}])
    assert (found.converged, found.status) == (False, "unidentified")
    assert "harvest:A:x" in found.message


def test_an_unsolved_row_is_named():
    found = jaxeq.fit(FARMS, {"elasticity:North": (0, 3)}, [FAMINE | {"price:rice": 1.0}])
    assert found.status == "infeasible"
    assert "Row 0" in found.message


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"prise:x": 0.5}, "Did you mean 'price'"),
        ({"price": 0.5}, "one observable result"),
        ({"welfare:A": 0.5}, "one observable result"),
        ({"harvest:B:x": 0.5}, "nothing is observed"),
        ({"price:x": 0.5, "harvest:A": 1}, "also being fitted"),
        ({"price:x": "high"}, "other than numbers"),
    ],
)
def test_bad_data_is_refused(row, words):
    with pytest.raises(jaxeq.InputError, match=words):
        jaxeq.fit(PAIR, {"harvest:A:x": (0.1, 5)}, [row])
