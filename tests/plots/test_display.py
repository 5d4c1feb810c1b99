"""Results as HTML: the right figures, names as typed, short tables and visible failures."""

from xml.etree import ElementTree

import jax
import numpy as np
import pandas as pd
import pytest
from tariff_war import prices

import jaxeq
from jaxeq import Country, Economy, IncomeClass
from jaxeq._analysis.compare import Comparison

GOOD, NAME = "<b>y</b> & $z$", "<script>A</script>"
TARIFF = f"import_tariff:{NAME}:{GOOD}"


def country(endowment):
    return Country(classes={"<i>": IncomeClass(endowment=endowment, weights=1)})


BASE = Economy(
    ["x", GOOD],
    {NAME: country([0.9, 0.4]), "B": country([0.1, 0.6])},
    description="<img src=x>",
    currency="<u>",
    units={"x": "<em>"},
)
TAXED = BASE.with_policy({TARIFF: 0.5})
STARVED = BASE.with_policy(
    {f"import_quota:{NAME}:{GOOD}": 0, f"min_consumption:{NAME}:{GOOD}": 0.9}
)


def page(result):
    """Parsed strictly, so that any name that was not escaped is an error or an unknown tag."""
    root = ElementTree.fromstring(result._repr_html_().replace("<details open>", "<details>"))
    own = {"div", "strong", "p", "details", "summary", "table", "thead", "tbody", "tr", "th", "td"}
    assert {element.tag for element in root.iter()} <= own
    return root


def words(result):
    return " ".join(page(result).itertext())


def rows(result, table=0):
    found = list(page(result).iter("table"))[table]
    return [[cell.text for cell in row] for row in found.iter("tr")]


@pytest.mark.parametrize(
    "make",
    [
        lambda: jaxeq.solve(TAXED),
        lambda: jaxeq.report(TAXED, jaxeq.solve(TAXED)),
        lambda: jaxeq.compare(BASE, TAXED),
        lambda: jaxeq.sweep(BASE, {TARIFF: [0.5]}),
    ],
    ids=["solution", "report", "comparison", "sweep"],
)
def test_a_price_stands_beside_its_name_as_typed(make):
    result = make()
    (row,) = [row for row in rows(result) if row[0].endswith(GOOD)]
    assert f"{prices(0.5)[1]:.5g}" in row
    assert "Unsolved." not in words(result)


def test_an_economy_lists_its_names_and_policies():
    assert rows(TAXED)[1:] == [["x", "1", "<em>"], [GOOD, "1", None]]
    for text in (NAME, "<img src=x>", "<i>", "import_tariff (1)"):
        assert text in words(TAXED)


@pytest.mark.parametrize(
    "make",
    [
        lambda: jaxeq.solve(STARVED),
        lambda: jaxeq.report(STARVED, jaxeq.solve(STARVED)),
        lambda: jaxeq.compare(BASE, STARVED),
        lambda: jaxeq.sensitivities(STARVED, "price:x"),
    ],
    ids=["solution", "report", "comparison", "sensitivities"],
)
def test_an_unsolved_result_gives_the_cause_and_no_figures(make):
    result = make()
    assert "Unsolved." in words(result) and f"{NAME} cannot get" in words(result)
    assert not list(page(result).iter("table"))


def test_a_batch_blanks_the_prices_of_its_unsolved():
    batch = jax.tree.map(lambda *x: np.stack(x), jaxeq.solve(BASE), jaxeq.solve(STARVED))
    blank = "\N{EN DASH}"
    assert rows(batch)[1:] == [["0", "converged", "0.5", "0.5"], ["1", "infeasible", blank, blank]]
    assert "1 of 2 unsolved" in words(batch)


def test_a_sweep_counts_its_unsolved():
    shown = words(jaxeq.sweep(BASE, {TARIFF: [0, -2, 1]}))
    assert "2 solved, 1 unsolved" in shown and "Unsolved.  Scenario 1:" in shown


def test_equilibria_and_histories():
    found = jaxeq.Equilibria(("x", GOOD), np.eye(2), np.ones(2), ("stable",) * 2, np.ones(2), 3)
    assert rows(found)[0][-1] == f"price:{GOOD}"
    assert "3 starts unsolved" in words(found) and "do not sum to 1" in words(found)
    none = jaxeq.Equilibria(("x", GOOD), np.empty((0, 2)), np.empty(0), (), np.empty(0), 3)
    assert "Unsolved." in words(none)
    history = jaxeq.History(np.array([2.0, np.nan]), np.array([0, -1]), np.ones((2, 2)))
    assert rows(history) == [["evaluations", "goal", "step"], ["1", "2", "start"]]


def test_a_calibration_counts_its_adjustments():
    from jaxeq._economy.calibration.adjustments import REASONS

    kind = next(iter(REASONS))
    report = pd.DataFrame({"kind": kind, "country": [NAME, "B"], "good": "x", "variable": "use"})
    calibration = jaxeq.Calibration(BASE, report, pd.DataFrame({"use": [1.0]}, [NAME]))
    assert rows(calibration)[1] == [kind, "2", REASONS[kind]]
    assert rows(calibration, 1)[1] == [NAME, "1"]


def test_long_tables_are_cut_to_the_rows_that_matter():
    world = jaxeq.load("world-2020")
    assert "and 174 more" in words(world) and len(world._repr_html_()) < 4000
    shares = pd.DataFrame({"equivalent_share": -np.arange(182.0)}, pd.Index(world.countries))
    comparison = Comparison("converged", "", countries=shares)
    assert rows(comparison)[1] == [world.countries[-1], "-181"]
    assert len(rows(comparison)) == 13 and "12 of 182 rows" in words(comparison)


def test_traced_values_fall_back_to_text():
    def show(rate):
        assert BASE.with_policy({TARIFF: rate})._repr_html_() is None

    jax.eval_shape(show, 0.5)
