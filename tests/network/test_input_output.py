"""`calibrate_network`, on small tables in the publishers' layouts, against sums done by hand."""

import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxeq
from jaxeq import InputError, calibrate_network

ICIO_2023 = """V1,USA_A01_02,USA_C24,CHN_A01_02,CHN_C24,USA_HFCE,USA_INVNT,CHN_HFCE,CHN_INVNT,OUT
USA_A01_02,10,20,5,0,50,-5,20,0,100
USA_C24,20,40,0,10,110,10,10,0,200
CHN_A01_02,0,10,30,20,10,0,80,0,150
CHN_C24,10,30,15,70,40,0,145,-10,300
TLS,4,10,-3,6,12,0,9,0,38
VA,56,90,103,194,0,0,0,0,443
OUT,100,200,150,300,0,0,0,0,0
"""
# The same world, with China's metals made in two parts of it, and taxes by the country paid.
ICIO_2018 = """,USA_01,USA_24,CHN_01,CHN_24,CN1_01,CN1_24,CN2_01,CN2_24,USA_HFCE,CHN_P33,TOTAL
USA_01,10,20,0,0,5,0,0,0,45,20,100
USA_24,20,40,0,0,0,4,0,6,120,10,200
CHN_01,0,0,0,0,0,0,0,0,0,0,0
CHN_24,0,0,0,0,0,0,0,0,0,0,0
CN1_01,0,10,0,0,30,15,0,5,10,80,150
CN1_24,10,0,0,0,15,50,0,20,0,135,230
CN2_01,0,0,0,0,0,0,0,0,0,0,0
CN2_24,0,30,0,0,0,0,0,0,40,0,70
USA_TAXSUB,4,9,0,0,0,1,0,0,12,0,26
CHN_TAXSUB,0,1,0,0,-3,3,0,2,0,9,12
VALU,56,90,0,0,103,157,0,37,0,0,443
OUTPUT,100,200,0,0,150,230,0,70,0,0,0
"""
FLOWS = [[[75, 180], [20, 80]], [[25, 20], [130, 220]]]  # [importer, exporter, good]
INPUTS = np.array([[[10, 30], [30, 70]], [[35, 15], [20, 80]]])  # [country, good, input]
SALES = np.array([[100, 200], [150, 300]])
NET_TAXES = np.array([[4, 10], [-3, 6]])
FINAL = np.array([[55, 160], [100, 145]])


def frame(text):
    return pd.read_csv(io.StringIO(text))


def wiod_rows(release):
    """The world of ICIO_2023, as WIOD's workbooks have it."""
    figures = frame(ICIO_2023).iloc[:, 1:].to_numpy().tolist()
    is_2016 = release == 2016
    uses = ["CONS_h", "INVEN"] if is_2016 else [None, None]
    total = ["GO", "Total output", "TOT", "c62"] if is_2016 else [None, "Total output", None, None]
    headings = [
        ["AtB", 27] * 2 + uses * 2,
        ["Farms", "Metals"] * 2 + ["Households", "Inventories"] * 2,
        ["USA", "USA", "CHN", "CHN"] * 2,
        ["c1", "c2"] * 2 + ["c37", "c42"] * 2,
    ]
    titles = ["Intercountry Input-Output Table", "in current prices", None, "(millions of US$)"]
    rows = [[], []]
    rows += [
        [t, None, None, None, *h, end] for t, h, end in zip(titles, headings, total, strict=True)
    ]
    for i, country in enumerate(["USA", "USA", "CHN", "CHN"]):
        number = f"{'r' if is_2016 else 'c'}{i % 2 + 1}"
        rows.append([headings[0][i], headings[1][i], country, number, *figures[i]])
    summaries = [
        ("II_fob", "Total intermediate consumption", [40, 100, 50, 100, 160, 5, 255, -10, 0]),
        ("TXSP", "taxes less subsidies on products", figures[4]),
        ("VA", "Value added at basic prices", figures[5]),
        ("IntTTM", "International Transport Margins", [0] * 9),
        ("GO", "Output at basic prices", figures[6]),
    ]
    for code, words, cells in summaries:
        rows.append([code if is_2016 else None, words, "TOT" if is_2016 else None, "r70", *cells])
    return rows


def workbook(path, *sheets):
    book = openpyxl.Workbook(write_only=True)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def wiod_for_r():
    labels = ["IndustryCode", "IndustryDescription", "Country", "RNr", "Year"]
    numbers = ["USA1", "USA2", "CHN1", "CHN2", "USA57", "USA61", "CHN57", "CHN61", "TOT"]
    rows = [[*row[:3], int(row[3][1:]), 2014, *row[4:]] for row in wiod_rows(2016)[6:]]
    return pd.DataFrame(rows, columns=labels + numbers)


def written(path, content):
    path.write_bytes(content)
    return path


SOURCES = {
    "2023": lambda path: written(path, ICIO_2023.encode()),
    "2023 gzip": lambda path: written(path, gzip.compress(ICIO_2023.encode())),
    "2023 titled": lambda path: written(path, f"A table\n\n{ICIO_2023}\nBy OECD".encode("utf-16")),
    "2023 semicolons": lambda p: written(
        p, ICIO_2023.replace(",", ";").replace("45", "45,0").encode()
    ),
    "2023 blanks": lambda path: written(path, ICIO_2023.replace(",0,", ",,").encode()),
    "2023 other case": lambda _: frame(ICIO_2023).rename(columns=str.lower),
    "2023 frame": lambda _: frame(ICIO_2023),
    "2018": lambda path: written(path, ICIO_2018.encode()),
    "2018 indexed": lambda _: pd.read_csv(io.StringIO(ICIO_2018), index_col=0),
    "WIOD 2013": lambda path: workbook(path, wiod_rows(2013)),
    "WIOD spaced": lambda path: workbook(path, [x for row in wiod_rows(2013) for x in (row, [])]),
    "WIOD 2016": lambda path: workbook(path, [["Notes"]], wiod_rows(2016)),
    "WIOD for R": lambda _: wiod_for_r(),
}


def rows_of(calibration, kind, *columns):
    return calibration.report.query("kind == @kind")[list(columns)].to_numpy().tolist()


@pytest.mark.parametrize("layout", SOURCES)
def test_every_layout_gives_the_same_accounts(layout, tmp_path):
    calibration = calibrate_network(SOURCES[layout](tmp_path / "table"), 4)
    network, data = calibration.network, calibration.network._data
    assert network.countries == ("USA", "CHN")
    assert network.goods in [("A01_02", "C24"), ("01", "24"), ("AtB", "27")]
    assert network.currency == ("million USD" if "WIOD" in layout else "")
    assert data.flows.tolist() == FLOWS
    assert network.deficit.tolist() == [55, -55]
    np.testing.assert_allclose(network.output_tax, NET_TAXES / SALES)
    np.testing.assert_allclose(data.input_shares, INPUTS / (SALES - NET_TAXES)[:, :, None])
    np.testing.assert_allclose(data.final_shares, FINAL / [[215], [245]])
    assert rows_of(calibration, "taxes on final demand", "before") == [[12], [9]]
    assert not {"output differs", "value added differs"} & set(calibration.report["kind"])
    parts = rows_of(calibration, "split country", "country", "variable")
    assert parts == ([["CN1", "CHN"], ["CN2", "CHN"]] if "2018" in layout else [])


def test_tariffs_raise_input_costs_and_come_out_of_net_taxes():
    tariffs = frame("importer,exporter,good,tariff\nUnited States,China,C24,0.1\n")
    calibration = calibrate_network(frame(ICIO_2023), 4, tariffs=tariffs)
    network = calibration.network
    # US farms pay 1 on their 10 of Chinese metals, metal makers 3 on 30, and consumers 4 on 40.
    np.testing.assert_allclose(network.output_tax[0], [3 / 100, 7 / 200])
    np.testing.assert_allclose(network._data.input_shares[0, :, 1], [31 / 97, 73 / 193])
    assert rows_of(calibration, "no tariff given", "country", "before") == [
        ["USA", 20],
        ["CHN", 45],
    ]
    solution = jaxeq.solve(network)
    assert solution.converged
    np.testing.assert_allclose(solution.prices, 1, atol=1e-12)
    income = jaxeq.evaluate(network, "income", solution=solution)
    np.testing.assert_allclose(income, [215 + 4, 245])


AWKWARD = """,A_x,A_y,A_z,B_x,B_y,B_z,A_HFCE,A_INVNT,B_HFCE,B_INVNT,DISC
A_x,10,30,0,0,2,0,0,-20,0,-5,1
A_y,0,-1,0,5,0,0,41,0,0,0,0
A_z,0,0,0,0,0,0,0,0,0,0,0
B_x,0,0,0,0,0,0,0,0,4,0,0
B_y,0,0,0,0,0,0,0,0,0,0,0
B_z,0,0,0,0,0,0,0,0,0,0,0
"""


def test_awkward_cells_are_mended_and_each_is_reported():
    calibration = calibrate_network(frame(AWKWARD), {"x": 4, "y": 5})
    expected = {
        "column not used": [["", "", "", 1, None]],
        "negative final demand": [["A", "", "x", -20, None], ["B", "", "x", -5, None]],
        "negative flow": [["B", "A", "x", -3, 0]],
        "empty good": [["", "", "z", None, None]],
        "empty sector": [["B", "", "y", 2, 0]],
        "negative input": [["A", "", "y", -1, 0]],
        "inputs from stocks": [["A", "", "x", 40, 20]],
        "value added raised": [["B", "", "x", -1, 0.04]],
    }
    assert set(calibration.report["kind"]) == {*expected, "final demand"}
    for kind, rows in expected.items():
        found = rows_of(calibration, kind, "country", "partner", "good", "before", "after")
        for row, wanted in zip(found, rows, strict=True):
            assert [None if pd.isna(cell) else cell for cell in row] == pytest.approx(wanted)
        assert kind in repr(calibration)
        assert kind in calibration._repr_html_()
    network = calibration.network
    np.testing.assert_allclose(network._data.input_shares[0, :, 0], [5 / 20, 15 / 45])
    assert network.imbalance < 1e-15
    solution = jaxeq.solve(network)
    assert solution.converged
    np.testing.assert_allclose(solution.prices, 1, atol=1e-12)


def test_empty_cells_are_reported_by_row():
    calibration = calibrate_network(frame(ICIO_2023.replace("20,40,0,10", "20,NaN,,10")), 4)
    assert rows_of(calibration, "blank", "country", "good", "before") == [["USA", "C24", 2]]


def test_stated_totals_that_differ_are_reported():
    table = ICIO_2023.replace("OUT,100", "OUT,110").replace("VA,56", "VA,66")
    calibration = calibrate_network(frame(table), 4)
    assert rows_of(calibration, "output differs", "before", "after") == [[110, 100]]
    assert rows_of(calibration, "value added differs", "before", "after") == [[66, 56]]


def test_merged_goods_keep_tariff_revenue_and_value_added():
    calibration = calibrate_network(
        frame(ICIO_2023),
        {"A01_02": 2, "C24": 8},
        tariffs=frame("importer,good,import_tariff\nUSA,C24,0.1\nCHN,all,0.2\n"),
        good_groups={"all": "*"},
    )
    network = calibration.network
    np.testing.assert_allclose(network.import_tariff[:, :, 0], [[0, 8 / 100], [0.2, 0]])
    np.testing.assert_allclose(network.trade_elasticity, [(2 * 45 + 8 * 100) / 145])
    data = network._data
    cost = SALES.sum(1) * (1 - np.ravel(data.output_tax))
    np.testing.assert_allclose(cost * (1 - np.ravel(data.input_shares)), [56 + 90, 103 + 194])


def long_flows(countries=("USA", "DEU", "FRA", "ROW")):
    """Each exporter sells its place in the list, of each good to each buyer."""
    rows = [(i, n, g, k) for k, i in enumerate(countries, 1) for n in countries for g in "xy"]
    return pd.DataFrame(rows, columns=["exporter", "importer", "good", "value"])


def test_the_narrowest_row_of_tariffs_holds_in_any_order():
    rows = "USA,DEU,x,0.4\nUSA,EU,*,0.3\nUSA,*,x,0.2\n*,*,*,0.1\n"
    tariffs = frame(f"importer,exporter,good,import_tariff\n{rows}")
    for table in (tariffs, tariffs[::-1]):
        calibration = calibrate_network(
            long_flows(), 4, tariffs=table, country_groups=frame("country,group\nFrance,EU\nDEU,eu")
        )
        network = calibration.network
        assert network.countries == ("USA", "EU", "ROW")
        assert network._data.flows[1, :, 0].tolist() == [2, 10, 8]
        by_partner = [[0, 0], [(0.4 * 2 + 0.3 * 3) / 5, 0.3], [0.2, 0.1]]
        np.testing.assert_allclose(network.import_tariff[0], by_partner)
        np.testing.assert_allclose(network.import_tariff[1, :, 0], [0.1, 0, 0.1])
        np.testing.assert_allclose(
            rows_of(calibration, "tariff within a group", "before"), [[0.6], [0.4]]
        )


@pytest.mark.parametrize(("more", "rate"), [("", 0.9), ("USA,DEU,0\n", 0.9 * 4 / 9)])
def test_a_group_named_for_a_member(more, rate):
    tariffs = frame(f"importer,exporter,import_tariff\nUSA,ROW,0.9\n{more}")
    groups = {"USA": ["USA"], "ROW": ["*"]}
    network = calibrate_network(long_flows(), 4, tariffs=tariffs, country_groups=groups).network
    np.testing.assert_allclose(network.import_tariff[0, 1], rate)


def test_totals_among_flows_are_left_out():
    calibration = calibrate_network(long_flows(("USA", "CHN", "World")), 4)
    assert calibration.network.countries == ("USA", "CHN")
    assert rows_of(calibration, "total", "country") == [["World"]]


LINES = ICIO_2023.splitlines(keepends=True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("".join(LINES[:3]), "'CHN_A01_02' has no row.*cut short"),
        ("".join(LINES[:4]), "'CHN_C24' has no row"),
        ("".join(LINES[:5])[:-12], "line 5: 'CHN_C24' has 7 cells for 9"),
        ("".join([*LINES[:2], LINES[3], *LINES[5:]]), "'USA_C24' has value added"),
        (ICIO_2023 + LINES[2], "line 9: 'USA_C24' is a duplicate of .*line 3"),
        (ICIO_2023 + LINES[5], "line 9: 'TLS' gives taxes again"),
        (ICIO_2023.replace("\nCHN_C24", "\nCHN_C42"), "line 5: the row 'CHN_C42' has no column"),
        (ICIO_2023.replace("TLS", "wages"), "line 6: unknown row 'wages'"),
        (ICIO_2023.replace("USA_INVNT", "USA_HFCE"), "'USA_HFCE' is a duplicate"),
        (ICIO_2023.replace("145", "many"), "line 5.*CHN_HFCE.*'many'"),
        (ICIO_2023.replace("145", "inf"), "line 5: 'CHN_HFCE' is infinite"),
        ("a,b\n1,2\n", "no column 'exporter'.*Nor is it an input-output table"),
        ("exporter,importer,good,value\nA,B,x,1\nB,A,x,1\n", "no domestic sales"),
    ],
)
def test_a_spoilt_table_is_refused(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        calibrate_network(written(tmp_path / "table.csv", text.encode()), 4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tariffs": frame("importer,tariff\nUSA,0.1\nUSB,0.1")}, "row 2: unknown country 'USB'"),
        ({"tariffs": frame("importer,tariff\nUSA,0.1\nusa,0.2")}, "row 2 .*duplicate of row 1"),
        ({"tariffs": frame("importer,exporter,tariff\nUSA,USA,0.1")}, "on domestic sales"),
        ({"country_groups": {"a": ["DEU"], "b": ["Germany"]}}, "'DEU' is also at"),
        ({"country_groups": {"USA": ["DEU"]}}, "name of a country outside it"),
        ({"good_groups": {"a": ["z"]}}, "unknown good 'z'"),
    ],
)
def test_faults_in_the_other_tables(options, words):
    with pytest.raises(InputError, match=words):
        calibrate_network(long_flows(), 4, **options)


def test_what_is_given_twice_is_not_guessed(tmp_path):
    flows = long_flows().eval("import_tariff = 0.1 * (importer != exporter)")
    with pytest.raises(InputError, match="only once"):
        calibrate_network(flows, 4, tariffs=frame("importer,tariff\nUSA,0.1"))
    with pytest.raises(InputError, match="Several sheets"):
        calibrate_network(workbook(tmp_path / "w.xlsx", wiod_rows(2013), wiod_rows(2013)), 4)


def test_the_command_writes_the_model_and_its_report(run, tmp_path):
    written(tmp_path / "icio.csv", ICIO_2018.encode())
    written(tmp_path / "tariffs.csv", b"importer,import_tariff\nUSA,5%\n")
    line = "calibrate-network icio.csv --trade-elasticity 4 --tariffs tariffs.csv --out m.toml"
    code, out, _ = run(line)
    assert code == 0
    assert "2 split country: CN1, CN2" in out
    assert jaxeq.load("m.toml").import_tariff[0, 1].tolist() == [0.05, 0.05]
    assert "split country" in set(pd.read_csv("m.report.csv")["kind"])
    code, _, errors = run(line)
    assert (code, "--overwrite" in errors) == (2, True)


def test_saving_spares_the_inputs_and_the_old_report(tmp_path, monkeypatch):
    calibration = calibrate_network(written(tmp_path / "m.report.csv", ICIO_2023.encode()), 4)
    with pytest.raises(InputError, match="one of the input tables"):
        calibration.save(tmp_path / "m.toml")

    def full_disk(*_):
        raise OSError(28, "No space left")

    written(tmp_path / "n.report.csv", b"old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(InputError, match="No space left"):
        calibration.save(tmp_path / "n.toml")
    left = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert left == {"m.report.csv": ICIO_2023, "n.report.csv": "old"}
