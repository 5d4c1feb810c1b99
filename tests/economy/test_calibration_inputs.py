"""Calibration honours or refuses every unit, counts nothing twice, and damages no file."""

import numpy as np
import openpyxl
import pytest

import jaxeq
from jaxeq._economy.calibration import saving

TABLES = {
    "balances": "country,good,production,use|Egypt,wheat,9e6,20e6|France,wheat,35e6,24e6",
    "prices": "good,price|wheat,250",
    "gdp": "country,gdp|Egypt,4e11|France,2.6e12",
}
IN_THOUSANDS = "|Egypt,wheat,9e3,20e3{0}|France,wheat,35e3,24e3{0}"
TWO_MEMBERS = "country,good,production,use|France,wheat,30,20|Germany,wheat,20,30|Egypt,wheat,5,5|"
THREE_GDPS = "country,gdp|France,3e6|Germany,4e6|Egypt,1e6|EU,15e6"


@pytest.fixture
def calibrate(tmp_path):
    def run(currency="USD", **changes):
        for name, text in (TABLES | changes).items():
            (tmp_path / f"{name}.csv").write_text(text.replace("|", "\n"), "utf-8")
        paths = {name: tmp_path / f"{name}.csv" for name in TABLES | changes}
        return jaxeq.calibrate(**paths, currency=currency)

    return run


def values(economy):
    """The value of each country's output of each good."""
    return np.asarray(economy.endowment).sum(axis=1) * np.asarray(economy.start)


@pytest.mark.parametrize(
    "changes",
    [
        {"balances": "country,good,production,use,unit" + IN_THOUSANDS.format(",1000 tons")},
        {"balances": "country,good,production,use,Units,scale" + IN_THOUSANDS.format(",t,1000")},
        {"balances": "country,good,Production ('000 t),use_kt" + IN_THOUSANDS.format("")},
        {"prices": "good,price,unit|wheat,25,US cents/kg"},
        {"prices": "good,price,unit|wheat,0.25,1000 USD per tonne"},
        {"prices": "good,price,unit,currency|wheat,25000,cents/t,USD"},
        {"prices": "good,Price ($/100 kg)|wheat,25"},
        {"gdp": "country,GDP (billion USD)|Egypt,400|France,2600"},
        {"gdp": "country,gdp,unit|Egypt,400,USD bn|France,2.6e6,million US$"},
        {"gdp": "country,gdp,unit,scale|Egypt,400,U.S. dollars,Billions|France,2.6e12,USD,Units"},
        {"gdp": "country,GDP per capita (USD),Population (millions)|Egypt,4e3,100|France,4e4,65"},
    ],
)
def test_a_unit_is_honoured_wherever_it_is_written(calibrate, changes):
    in_tonnes = "Wheat in tonnes|" + TABLES["balances"] + "|Note: 5 million tonnes were aid"
    found = values(calibrate(**{"balances": in_tonnes} | changes).economy)
    assert found[:, 0] == pytest.approx([9e6 * 250, 35e6 * 250], rel=1e-12)
    assert found.sum(axis=1) == pytest.approx([4e11, 2.6e12], rel=1e-12)


def in_unit(unit):
    return "country,good,production,use,unit" + IN_THOUSANDS.format(f",{unit}")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"balances": in_unit("tousand t")}, "'tousand t'"),
        ({"balances": in_unit("million bu")}, "doesn't say what it is per"),
        ({"balances": in_unit("kg/capita"), "prices": "good,price,unit|wheat,1,$/kg"}, "a rate"),
        ({"balances": in_unit("kt").replace("production", "production_t")}, "heading says 't'"),
        ({"balances": in_unit("kt").removesuffix("kt")}, "line 3: production has no unit"),
        ({"balances": TABLES["balances"].replace("use", "use (kt)")}, "production has no unit"),
        ({"balances": TABLES["balances"].replace("use", "use_mt")}, "'mt' in the heading"),
        ({"balances": "Thousand tonnes|" + TABLES["balances"]}, "line 1: 'Thousand'"),
        ({"balances": TABLES["balances"] + "|Note: in 1000 t"}, "line 4: '1000'"),
        ({"balances": TABLES["balances"].replace("20e6", "20%")}, "'20%' is a percentage"),
        ({"balances": TABLES["balances"] + "|#Peru,wheat,1,1"}, "'#Peru' is no country"),
        ({"prices": "good,price,unit|wheat,250,EUR/t"}, "'EUR', but the currency is USD"),
        ({"prices": "good,price,currency|wheat,250,EUR"}, "'EUR', but the currency is USD"),
        ({"prices": "good,price_usd_per_t|wheat,250", "currency": "EUR"}, "currency is EUR"),
        ({"prices": "Prices in US cents|good,price|wheat,250"}, "line 1: 'cents'"),
        ({"prices": "Prices in euros|good,price|wheat,250"}, "line 1: price is in 'euros'"),
        ({"prices": "good,price|wheat,250|Wheat,251"}, "twice"),
        ({"balances": in_unit("kt"), "prices": "good,price,conversion|wheat,2,1000"}, "twice"),
        ({"gdp": "country,gdp (constant 2015 US$)|Egypt,4e11"}, "base year's prices"),
        ({"gdp": "country,gdp,unit|Egypt,4e11,USD per capita"}, "per 'capita'"),
        ({"gdp": "country,GDP per capita|Egypt,4000"}, "GDP per head, not GDP"),
        ({"parameters": "demand_elasticity|-0.3%"}, "is a percentage"),
        ({"parameters": "Tariffs (%)|good,import_tariff|wheat,5"}, r"import_tariff \(%\)"),
        ({"parameters": "good,import_tariff (USD/t)|wheat,5"}, "has a unit"),
    ],
)
def test_a_unit_that_cannot_be_honoured_is_refused(calibrate, changes, message):
    with pytest.raises(jaxeq.InputError, match=message):
        calibrate(**changes)


def test_labels_keep_what_was_typed(calibrate):
    economy = calibrate(
        prices="good,price,unit|wheat,250,($/mt)",
        income_shares="country,Rural poor (%),Q5 (richest)|Egypt,30,70",
        parameters="Import tariff (%)|5",
    ).economy
    assert (economy.units[0], economy.classes[0]) == ("mt", ("Rural poor", "Q5 (richest)"))
    assert economy.import_tariff[0, 0] == 0.05


@pytest.mark.parametrize(
    "total",
    [
        "Total:,wheat,55,55",
        "Total,,55,55",
        "All countries,wheat,55,55",
        "European Union,wheat,50,50",
        "Total Europe,wheat,80,70",
        "Western Europe,wheat,50,50|Europe,wheat,50.4,50",
    ],
)
def test_a_total_beside_its_members_is_left_out(calibrate, total):
    result = calibrate(balances=TWO_MEMBERS + total, gdp=THREE_GDPS)
    assert result.economy.countries == ("France", "Germany", "Egypt")
    left_out = result.report.query("kind == 'regional total'")["country"]
    assert total.partition(",")[0] in set(left_out)


def test_a_row_that_may_be_a_total_is_refused_unless_it_says_otherwise(calibrate):
    with pytest.raises(jaxeq.InputError, match="'EU-27' includes France"):
        calibrate(balances=TWO_MEMBERS + "EU-27,wheat,90,90", gdp=THREE_GDPS)
    with pytest.raises(jaxeq.InputError, match=r"'Gesamt' are the sum .* France to Egypt"):
        calibrate(balances=TWO_MEMBERS + "Gesamt,wheat,55,55", gdp=THREE_GDPS)
    others = "Rest of EU,wheat,40,40|Asia,wheat,7,7|Africa,wheat,2,2"
    assert calibrate(balances=TWO_MEMBERS + others, gdp=THREE_GDPS).base["use"].sum() == 104


@pytest.mark.parametrize(
    ("groups", "gdp"),
    [({}, [15e6, 1e6]), ({"country_groups": "country,group|France,South"}, [12e6, 1e6, 3e6])],
)
def test_the_eu_and_its_members_share_one_gdp(calibrate, groups, gdp):
    result = calibrate(
        balances="country,good,production,use|European Union,wheat,9,5|Egypt,wheat,1,5|"
        "France,cotton,2,1|Germany,cotton,0,1",
        prices="good,price|wheat,2|cotton,9",
        gdp=THREE_GDPS,
        **groups,
    )
    assert values(result.economy).sum(axis=1) == pytest.approx(gdp)
    assert result.base["production"].sum() == 12


RICE = (
    "country,good,production,imports,exports|Egypt,paddy,100,0,10|France,paddy,0,10,0|"
    "Egypt,milled rice,60,0,20|France,milled rice,,20,0"
)


def test_a_good_may_take_its_flows_from_several_items(calibrate):
    prices = "good,item,price,conversion,flows|rice,paddy,500,0.6,{}|rice,milled rice,,,trade"
    base = calibrate(balances=RICE, prices=prices.format("production")).base
    assert base[["production", "net_imports"]].to_numpy().tolist() == [[60, -20], [0, 20]]
    result = calibrate(balances=RICE, prices=prices.format(""))
    assert result.base["net_imports"].tolist() == [-26, 26]
    assert "imports: paddy + milled rice" in set(result.report["variable"])
    with pytest.raises(jaxeq.InputError, match="mill it twice"):
        calibrate(balances=RICE, prices="good,item,price,conversion|rice,milled rice,500,0.67")


def test_one_workbook_may_hold_every_table(tmp_path):
    tables = TABLES | {
        "income_shares": "country,poor,rich|Egypt,0.3,0.7",
        "parameters": "country,good,import_tariff|Egypt,wheat,0.1",
        "country_groups": "country,group|France,North",
        "good_groups": "good,group|wheat,grain",
    }
    book = openpyxl.Workbook()
    for number, text in enumerate(tables.values()):
        sheet = book.create_sheet(str(number))
        for line in text.split("|"):
            sheet.append(line.split(","))
    book.save(tmp_path / "all.xlsx")
    economy = jaxeq.calibrate(**dict.fromkeys(tables, tmp_path / "all.xlsx")).economy
    assert (economy.countries, economy.goods) == (("Egypt", "North"), ("grain", "other"))
    assert economy.endowment[0, :, 0] == pytest.approx([2.7e6, 6.3e6])
    assert economy.import_tariff[0, 0] == 0.1


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("suffix", ["toml", "report.csv", "countries.csv", "classes.csv"])
def test_saving_replaces_no_input_and_nothing_unasked(calibrate, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(saving, "_INLINE_CELLS", 0)
    result = calibrate()
    (tmp_path / f"a.{suffix}").symlink_to(tmp_path / "gdp.csv")
    (tmp_path / f"b.{suffix}").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(jaxeq.InputError, match="would replace this input"):
        result.save(tmp_path / "a.toml")
    with pytest.raises(jaxeq.InputError, match="already exists"):
        result._save(tmp_path / "b.toml", overwrite=False)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("step", ["table_bytes", "save_beside"])
@pytest.mark.parametrize("name", ["old.toml", "new.toml"])
def test_an_interrupted_save_changes_nothing(calibrate, tmp_path, monkeypatch, step, name):
    calibrate().save(tmp_path / "old.toml")
    result = calibrate(parameters="import_tariff|0.1")
    before = contents(tmp_path)

    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(saving, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path / name)
    assert contents(tmp_path) == before
