"""Calibrated economies reproduce their data, and the report owns up to every change."""

import io

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import jaxeq
from jaxeq._cli.calibrate import calibrate as command


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")), keep_default_na=False, dtype=str)


TABLES = {
    "balances": "country,good,production,use A,wheat,100,60 A,rice,10,30 B,wheat,20,50 "
    "B,rice,80,60 C,wheat,0,10 C,rice,5,5",
    "prices": "good,price wheat,2 rice,5",
    "gdp": "country,gdp A,5000 B,2000 C,300",
    "income_shares": "country,poor,rich A,0.3,0.7 B,20%,80% C,40,60",
    "parameters": "country,good,demand_elasticity,supply_elasticity,import_tariff,export_tax,"
    "transmission *,*,-0.2,0.1,,, *,rice,-0.25,0.3,10%,, B,*,-0.3,,0.5,0.2,0.6 B,rice,-0.35,0,,,",
}
WORLD_PRICES = np.array([2.0, 5.0, 1.0])
USE = np.array([[60, 30], [50, 60], [10, 5]])
PRODUCTION = np.array([[100, 10], [20, 80], [0, 5]])


def calibrate(**changes):
    given = TABLES | changes
    return jaxeq.calibrate(**{k: table(v) if isinstance(v, str) else v for k, v in given.items()})


def entries(result, kind):
    rows = result.report[result.report["kind"] == kind]
    return {(row.country, row.good): (row.before, row.after) for row in rows.itertuples()}


def demand(economy, prices, income):
    """Linear expenditure demand by country, written from its textbook form."""
    floor, weights = np.asarray(economy.subsistence), np.asarray(economy.weights)
    spare = income - (floor * prices[:, None, :]).sum(-1)
    shares = weights / weights.sum(-1, keepdims=True)
    return (floor + shares * spare[..., None] / prices[:, None, :]).sum(1)


@pytest.fixture(scope="module")
def taxed():
    result = calibrate()
    return result, jaxeq.allocate(result.economy, WORLD_PRICES)


def test_the_base_year_is_the_equilibrium(taxed):
    result, base = taxed
    solution = jaxeq.solve(result.economy, start=np.array([3.0, 3.0, 1.0]))
    assert solution.converged
    np.testing.assert_allclose(solution.prices, WORLD_PRICES, rtol=1e-8)
    np.testing.assert_allclose(base.net_imports[:, :2], USE - PRODUCTION, atol=1e-9)
    np.testing.assert_allclose(base.income, [[1500, 3500], [400, 1600], [120, 180]], rtol=1e-10)
    # A's rice pays its tariff, B's wheat too, B's rice its export tax; C doesn't trade rice.
    np.testing.assert_allclose(base.domestic_prices[:, :2], [[2, 5.5], [3, 4], [2, 5.25]])


def test_demand_has_its_target_elasticities(taxed):
    result, base = taxed
    prices, income = np.asarray(base.domestic_prices), np.asarray(base.income)
    # A complex step differentiates to rounding error.
    step = 1e-20j
    for good, targets in enumerate([[-0.2, -0.3, -0.2], [-0.25, -0.35, -0.25]]):
        moved = demand(result.economy, prices * (1 + step * np.eye(3)[good]), income)
        np.testing.assert_allclose(moved.imag[:, good] / 1e-20 / USE[:, good], targets, rtol=1e-10)
    moved = demand(result.economy, prices, income * (1 + step)).imag[:, :2] / 1e-20
    np.testing.assert_allclose((moved / USE).ravel(), result.base["income_elasticity"], rtol=1e-10)
    together = (prices[:, :2] * moved).sum(1) / (prices[:, :2] * USE).sum(1)
    np.testing.assert_allclose(together, 0.4, rtol=1e-10)


def test_supply_has_its_target_elasticities(taxed):
    result, base = taxed
    moved = jaxeq.allocate(result.economy, WORLD_PRICES * [1.01, 1.01, 1])
    growth = np.asarray(moved.output.sum(1)[:2, :2]) / PRODUCTION[:2]
    rise = np.asarray(moved.domestic_prices / base.domestic_prices)[:2, :2]
    np.testing.assert_allclose(rise, [[1.01, 1.01], [1.01**0.6] * 2])
    np.testing.assert_allclose(np.log(growth) / np.log(rise), [[0.1, 0.3], [0.1, 0]], atol=1e-10)


def test_the_poor_use_less_but_spend_more_of_their_income(taxed):
    use = np.asarray(taxed[1].consumption[0, :, 0])
    assert use[0] / use[1] == pytest.approx((0.3 / 0.7) ** 0.4)


def test_messy_data_is_balanced_and_each_change_is_reported():
    result = calibrate(
        balances="country,good,production,imports,exports,use A,wheat,100,0,50,45 "
        "B,wheat,20,30,,50 C,wheat,0,2,6,-4 D,wheat,1,9,0,10 A,rice,100,0,0,100 B,rice,600,0,0,600 "
        "World,rice,700,0,0,700 A,oats,1,0,0,1",
        prices="good,price,conversion wheat,2, rice,5,0.67",
        income_shares="country,poor,rich A,0.3,0.71 B,0.2,0.8",
        parameters={"demand_elasticity": -1.2},
    )
    assert result.economy.countries == ("A", "B", "C", "ROW")
    assert entries(result, "stock change") == {("A", "wheat"): (45, 50)}
    assert entries(result, "negative use") == {("C", "wheat"): (-4, 0)}
    assert entries(result, "supply from stocks") == {("C", "wheat"): (0, 4)}
    assert entries(result, "world trade gap") == {("ROW", "wheat"): (0, 15)}
    assert entries(result, "GDP raised") == {("B", ""): (2000, pytest.approx(2110 / 0.6))}
    assert entries(result, "demand elasticity capped")["A", "wheat"] == (-1.2, -1)
    for kind, place in {
        "remainder": ("D", ""),
        "missing GDP": ("D", ""),
        "zero use": ("C", "wheat"),
        "blank": ("B", "wheat"),
        "conversion": ("", "rice"),
        "regional total": ("World", ""),
        "good without price": ("", "oats"),
        "missing income shares": ("C", ""),
        "income shares rescaled": ("A", ""),
        "farm use spread by income": ("B", ""),
    }.items():
        assert place in entries(result, kind)
    economy = result.economy
    prices = np.tile(WORLD_PRICES, (4, 1))
    use = demand(economy, prices, np.asarray(economy.endowment) @ WORLD_PRICES)
    np.testing.assert_allclose(use[:, :2], [[50, 67], [50, 402], [0, 0], [25, 0]], atol=1e-9)
    np.testing.assert_allclose(use.sum(0), economy.endowment.sum((0, 1)), rtol=1e-12)


def test_groups_sum_values_and_average_parameters():
    groups = {"country_groups": {"AB": ["a", "B"], "Rest": ["*"]}}
    result = calibrate(**groups, good_groups="good,group wheat,grain rice,grain")
    assert result.economy.countries == ("AB", "Rest")
    assert result.economy.goods == ("grain", "other")
    price = (120 * 2 + 95 * 5) / (120 + 95)
    grouped = result.base.loc["AB", "grain"]
    assert grouped["world_price"] == pytest.approx(price)
    assert grouped["use"] * price == pytest.approx(110 * 2 + 90 * 5)
    elasticity = -(120 * 0.2 + 150 * 0.25 + 100 * 0.3 + 300 * 0.35) / 670
    assert grouped["demand_elasticity"] == pytest.approx(elasticity)


def test_units_are_converted_and_countries_match_under_any_spelling():
    result = jaxeq.calibrate(
        table("country,good,unit,production,net_imports NA,tea,kt,1,2 Senegal,TEA,t,5000,-2000"),
        table("good,price,unit Tea,3,USD/kg"),
        table("country,gdp Namibia,1e9 SN,2e9"),
    )
    assert result.base["use"].to_dict() == {("NA", "Tea"): 3e6, ("Senegal", "Tea"): 3e6}
    assert result.economy.units == ("kg", "USD")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"balances": TABLES["balances"] + " a,Wheat,1,1"}, r"row 7: .* twice \(also .*row 1"),
        ({"balances": TABLES["balances"] + " D,wheat,-1,1"}, "row 7: production is below zero"),
        ({"balances": TABLES["balances"] + " D,wheats,1,1"}, "Did you mean 'wheat'"),
        ({"balances": "country,good,production A,wheat,1 A,rice,1"}, "needs production, and"),
        ({"balances": "country,good,production,use A,wheat,1,1 A,rice,0,1"}, "produces rice"),
        (
            {
                "balances": "country,good,unit,production,use A,rice,t,1,1 B,rice,bu,1,1 "
                "A,wheat,t,1,1"
            },
            "in 'bu'",
        ),
        ({"prices": "good,price wheat,0 rice,5"}, "row 1: price is 0"),
        ({"prices": "good,price wheat,2 maize,5"}, "'maize' is not in"),
        ({"gdp": "country,gdp A,0.005 B,0.002 C,0.0003"}, "not in millions"),
        ({"gdp": "country,gdp X,5000"}, "no GDP for any country"),
        ({"income_shares": "country,poor,rich A,0.3,0.3"}, "sum to 0.6"),
        ({"income_shares": "country,poor,rich A,0.3, B,0.5,0.5"}, "only some"),
        ({"parameters": {"demand_elasticity": 0.3}}, "must be below 0"),
        ({"parameters": {"import_tariff": 25}}, "25% is 0.25"),
        ({"parameters": {"suply_elasticity": 0.3}}, "Did you mean 'supply_elasticity'"),
        ({"parameters": "good,export_tax rice,0.1 rice,0.2"}, "twice"),
        ({"country_groups": {"G": ["A"], "H": ["A"]}}, "twice"),
        ({"country_groups": {"G": ["Z"]}}, "unknown country 'Z'"),
        ({"country_groups": {"B": ["A"]}}, "name of a country outside it"),
        ({"good_groups": {"other": ["rice"]}}, "rest of the economy"),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(jaxeq.InputError, match=message):
        calibrate(**changes)


def test_the_command_writes_the_model_and_its_report(tmp_path, taxed):
    app = typer.Typer()
    app.command()(command)
    arguments = ["--out", str(tmp_path / "new" / "model.toml")]
    for name, text in TABLES.items():
        table(text).to_csv(tmp_path / f"{name}.csv", index=False)
        arguments += [f"--{name.replace('_', '-')}", str(tmp_path / f"{name}.csv")]
    run = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert run.exit_code == 0 and "3 countries and 3 goods" in run.stdout
    loaded = jaxeq.load(tmp_path / "new" / "model.toml")
    for key in ("endowment", "weights", "subsistence", "import_tariff", "supply_prices"):
        np.testing.assert_array_equal(getattr(loaded, key), getattr(taxed[0].economy, key))
    report = pd.read_csv(tmp_path / "new" / "model.report.csv")
    assert list(report["kind"]) == list(taxed[0].report["kind"])
