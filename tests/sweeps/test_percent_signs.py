"""A percent sign or a unit means the same in an option, a scenario table and a model's tables."""

import openpyxl
import pytest
from typer.testing import CliRunner

import jaxeq
from jaxeq._cli import app
from jaxeq._sweeps.scenarios.inputs import KeySpace
from jaxeq._sweeps.scenarios.table import TableScenarios
from jaxeq._sweeps.scenarios.table_file import read_scenario_table

COUNTRY = jaxeq.Country(classes={"all": jaxeq.IncomeClass(endowment=[1, 2], weights=1)})
MODEL = jaxeq.Economy(["x", "y"], {"A": COUNTRY, "# B": COUNTRY}, units={"x": "t"})
HEADER = "scenario,instrument,country,good,value"


def value_in(path):
    table = read_scenario_table(path, ("country", "good"))
    (change,) = TableScenarios(KeySpace(MODEL), table).take(slice(None))
    return change.values.item()


@pytest.fixture
def value_of(tmp_path):
    def read(header, row):
        (tmp_path / "t.csv").write_text(f"{header}\ns,{row}\n")
        return value_in(tmp_path / "t.csv")

    return read


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("export_quota", "50%", "a quantity, not a rate"),
        ("deficit", "+=5%", "a quantity, not a rate"),
        ("supply_prices", "110%", "a price, not a rate"),
        ("harvest", "+10%", r"\*=110%"),
        ("harvest", "-10%", r"\*=90%"),
        ("harvest", "*=+10%", "the factor itself"),
    ],
)
def test_options_and_tables_refuse_the_same_percentages(value_of, key, value, message):
    with pytest.raises(jaxeq.InputError, match=f"line 2: .*{message}"):
        value_of(HEADER, f"{key},A,x,{value}")
    with pytest.raises(jaxeq.InputError, match=message):
        MODEL.with_policy(f"{key}:A:x{value if '=' in value else '=' + value}")


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        (HEADER, "harvest,A,x,90%", 0.9),
        (HEADER, "harvest,A,x,+=10%", 0.1),
        (HEADER + " (%)", "import_tariff,A,x,25", 0.25),
        (HEADER + ",unit", "import_tariff,A,x,25,%", 0.25),
        (HEADER + ",unit", "import_tariff,A,x,25%,percent", 0.25),
        (HEADER + ",unit", "export_quota,A,x,2,Mt", 2e6),
        (HEADER + " (1000 t)", "export_quota,A,x,2", 2000),
        ("# A war of 200% tariffs\n" + HEADER, "import_tariff,A,x,2", 2),
    ],
)
def test_a_unit_in_a_scenario_table_is_honoured(value_of, header, row, expected):
    assert value_of(header, row) == expected


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        (HEADER + ",unit", "export_quota,A,x,50,%", "a quantity"),
        (HEADER + ",unit", "harvest,A,x,+10,%", "looks like a change"),
        (HEADER + " (%)", "harvest,A,x,+10", "looks like a change"),
        (HEADER + ",unit", "import_tariff,A,x,20,USD/t", "takes a pure number"),
        (HEADER + ",unit", "export_quota,A,y,2,kt", "the unit is 'kt'"),
        ("Tariffs in percent\n" + HEADER, "import_tariff,A,x,25", "line 1: 'percent'"),
        ("Quotas (million tonnes)\n" + HEADER, "export_quota,A,x,2", "line 1: 'million'"),
    ],
)
def test_or_else_it_is_refused(value_of, header, row, message):
    with pytest.raises(jaxeq.InputError, match=message):
        value_of(header, row)


def test_a_rate_with_a_plus_sign_is_a_level_and_says_so(value_of, caplog):
    assert value_of(HEADER, "import_tariff,A,x,+10%") == 0.1
    assert "write +=" in caplog.text


def test_scenarios_whose_names_differ_only_in_case_bring_a_warning(tmp_path, caplog):
    (tmp_path / "t.csv").write_text(f"{HEADER}\nwar,harvest,A,x,1\nWar,harvest,A,y,1\n")
    read_scenario_table(tmp_path / "t.csv", ("country", "good"))
    assert "line 3: 'War' and 'war' are two scenarios" in caplog.text


def test_a_spreadsheet_s_percent_format_is_a_percent_sign(tmp_path, caplog):
    def value(key):
        book = openpyxl.Workbook()
        book.active.append(HEADER.split(","))
        book.active.append(["s", key, "A", "x", 0.1])
        book.active["E2"].number_format = "0%"
        book.save(tmp_path / "t.xlsx")
        return value_in(tmp_path / "t.xlsx")

    with pytest.raises(jaxeq.InputError, match="a quantity, not a rate"):
        value("export_quota")
    assert value("harvest") == 0.1 and "drops a plus sign" in caplog.text


def test_a_model_s_own_tables_and_data_to_fit_follow_the_rule(tmp_path):
    path = tmp_path / "m.toml"
    jaxeq.save(MODEL, path, tables=True)
    table = tmp_path / "m.countries.csv"
    table.write_text("country,good,import_tariff (%)\n# B,x,25\n")
    assert jaxeq.load(path).import_tariff[1, 0] == 0.25
    for column, cell in [("export_quota", "50%"), ("harvest", "+10%"), ("export_quota (kt)", "5")]:
        table.write_text(f"country,good,{column}\nA,x,{cell}\n")
        with pytest.raises(jaxeq.InputError, match=r"m\.countries\.csv.*column"):
            jaxeq.load(path)
    for column, cell in [("net_imports:A:x", "5%"), ("harvest:A:*", "+10%")]:
        table.write_text(f"period,{column}\n1,{cell}\n")
        run = CliRunner().invoke(
            app, ["fit", "tariff-war", str(table), "--choose", "elasticity=1..2"]
        )
        assert f"line 2, column '{column}'" in f"{run.exception} {run.output}"
