"""A network's long tables: what they mean, and what is refused."""

import gzip
import io

import jax
import numpy as np
import pandas as pd
import pytest

import jaxeq
from jaxeq import InputError, TradeNetwork
from jaxeq._network.reading import columns

FLOWS = """exporter,importer,good,value,import_tariff
USA,USA,steel,60,0
CHN,USA,steel,20,0.25
USA,CHN,steel,10,0.1
CHN,CHN,steel,80,0
USA,USA,cars,150,0
CHN,USA,cars,30,0
CHN,CHN,cars,70,0
"""
INPUTS = "country,good,input,share\nUSA,cars,steel,0.4\nCHN,cars,steel,0.5\n"
SECTORS = "country,good,specific_share,output_tax\nUSA,cars,0.3,0.2\nCHN,steel,,0.1\n"
FINAL = "country,good,final_share\nUSA,steel,0.1\nUSA,cars,0.3\n"


def frame(text):
    return pd.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""])


def build(flows=FLOWS, elasticity=4, inputs=INPUTS, sectors=SECTORS, given=frame):
    return TradeNetwork(
        given(flows), elasticity, inputs and given(inputs), sectors and given(sectors)
    )


@pytest.fixture
def as_file(tmp_path):
    def write(text, encode=str.encode):
        path = tmp_path / f"table{len(list(tmp_path.iterdir()))}.csv"
        path.write_bytes(encode(text))
        return path

    return write


def assert_same(network, other):
    assert jax.tree.structure(network) == jax.tree.structure(other)
    for left, right in zip(jax.tree.leaves(network), jax.tree.leaves(other), strict=True):
        np.testing.assert_array_equal(left, right)


def test_the_tables_mean_what_the_manual_says(caplog):
    network = build(elasticity={"cars": 3, "steel": 5})
    assert (network.countries, network.goods) == (("USA", "CHN"), ("steel", "cars"))
    assert network.import_tariff[:, :, 0].tolist() == [[0, 0.25], [0.1, 0]]
    assert network.deficit.tolist() == [40, -40]
    assert network.trade_elasticity.tolist() == [5, 3]
    assert network.output_tax.tolist() == [[0, 0.2], [0.1, 0]]
    assert network.specific_share.tolist() == [[0, 0.3], [0, 0]]
    # The US buys 60 + 25 of steel. Its car makers use 0.4 of a cost of 120; China's, 50 of 91.
    final = [[37 / 217, 180 / 217], [41 / 111, 70 / 111]]
    np.testing.assert_allclose(network._data.final_shares, final, rtol=1e-14)
    assert network.imbalance < 1e-15
    assert repr(network) == "TradeNetwork(countries=2, goods=2)"
    assert "Imbalance" not in network._repr_html_()
    assert not caplog.records


def test_data_that_do_not_balance_are_allowed_and_measured(caplog):
    network = build(sectors=FINAL)
    # With 25 of steel and 180 of cars left for them, US consumers want a quarter and three.
    np.testing.assert_allclose(network._data.final_shares[0], [0.25, 0.75])
    assert network.imbalance == pytest.approx(2 * (205 / 4 - 25) / (85 + 180 + 91 + 70))
    assert "imbalance=12.3%" in repr(network)
    assert "12.3% of world spending" in network._repr_html_()
    assert network.with_policy(import_tariff=0.5).imbalance == network.imbalance
    assert caplog.text.count("12.3% of world spending") == 1
    assert "final shares of USA sum to 0.4" in caplog.text
    shown = []
    jax.eval_shape(lambda traced: shown.append(repr(traced)), network)
    assert shown == ["TradeNetwork(countries=2, goods=2)"]


FORMS = {
    "plain": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title and percent": lambda text: f"My data\n\n{text.replace('0.25', '25%')}".encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "parquet": lambda text: frame(text).to_parquet(),
    "indexed": lambda text: frame(text).set_index("good").to_parquet(),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_file_gives_the_same_network(form, as_file):
    assert_same(build(given=lambda text: as_file(text, FORMS[form])), build())


@pytest.mark.parametrize("form", ["plain", "gzip", "windows", "parquet", "indexed"])
def test_plain_files_are_not_read_cell_by_cell(form, as_file, monkeypatch):
    sizes, read = [], columns.read_table
    monkeypatch.setattr(columns, "read_table", lambda s, **k: sizes.append(len(s)) or read(s, **k))
    TradeNetwork(as_file(FLOWS, FORMS[form]), 4)
    assert sizes == [1]


def test_names_stay_text_in_their_order_of_first_appearance(as_file):
    text = "importer,exporter,sector,value\n007,NA,01,1\nB,B,1,1\nNA,NA,1,1\n007,007,01,1\n"
    network = TradeNetwork(as_file(text), 4)
    assert (network.countries, network.goods) == (("NA", "007", "B"), ("01", "1"))
    assert network.deficit.tolist() == [-1, 1, 0]


def test_other_tables_may_use_english_names_and_any_case():
    assert_same(build(inputs=INPUTS.replace("CHN,cars", "China,Cars")), build())


def test_every_form_of_elasticity(as_file):
    table = "good,trade_elasticity\ncars,3\nsteel,5\n"
    series = pd.Series({"cars": 3, "steel": 5})
    for given in (series, {"cars": 3, "*": np.float32(5)}, frame(table), as_file(table)):
        assert build(elasticity=given).trade_elasticity.tolist() == [5, 3]


def with_column(name, *cells):
    rows = FLOWS.splitlines()
    cells = [name, *cells, *[cells[-1]] * (len(rows) - 1 - len(cells))]
    return "".join(f"{row},{cell}\n" for row, cell in zip(rows, cells, strict=True))


# The table that is changed, its text, the row at fault, and words of the cause and the remedy.
FAULTS = [
    ("flows", FLOWS + "CHN,USA,steel,1,0\n", 8, r"CHN, USA, steel\): a duplicate of .* Keep one"),
    ("flows", FLOWS.replace(",20,", ",-20,"), 2, r"negative \(-20\). Give 0"),
    ("flows", FLOWS.replace(",20,", ",,"), 2, "'value' is empty"),
    ("flows", FLOWS.replace(",20,", ",inf,"), 2, "infinite"),
    ("flows", FLOWS.replace("CHN,USA,steel", ",USA,steel"), 2, "'exporter' is empty"),
    ("flows", FLOWS.replace("0.25", ""), 2, "import_tariff is empty. Fill"),
    ("flows", FLOWS.replace("0.25", "-1"), 2, "must be above -1"),
    ("flows", FLOWS.replace("80,0", "80,0.1"), 4, "on domestic sales. Set it to 0"),
    ("flows", FLOWS + "CHN,UAS,cars,1,0\n", 8, "'UAS' sells nothing.*Did you mean 'USA'"),
    ("flows", FLOWS + "MEX,USA,cars,1,0\n", 8, "'MEX' buys nothing.*as the importer"),
    ("flows", FLOWS + "World,USA,cars,180,0\n", 8, "'World' is a total"),
    ("flows", FLOWS + "USA,USA,Total,210,0\n", 8, "'Total' is a total"),
    ("flows", FLOWS + "USA,CHN,*,1,0\n", 8, "cannot name a good"),
    ("flows", with_column("unit", "USD", "1000 USD"), 2, "Give all rows for one unit"),
    ("flows", with_column("year", 2020, 2020, 2021), 3, "Give all rows for one year"),
    ("inputs", INPUTS + "USA,cars,stel,0.1\n", 3, "unknown good 'stel'. Did you mean 'steel'"),
    ("inputs", INPUTS + "Atlantis,cars,cars,0.1\n", 3, "unknown country 'Atlantis'"),
    ("inputs", INPUTS + "usa,cars,steel,0.1\n", 3, "a duplicate"),
    ("inputs", INPUTS.replace("0.5", "50"), 2, "50, which is above 1. Write 25% as 0.25"),
    ("inputs", INPUTS.replace("0.5", "-0.5"), 2, "negative"),
    ("inputs", INPUTS + "USA,cars,cars,0.7\n", 3, "sum to 1.1, which is above 1.*lower them"),
    ("inputs", INPUTS.replace("0.4", "0.9"), 1, "use 108 .* bring 85.*give final_share"),
    ("inputs", INPUTS.replace("0.4", "1") + "USA,steel,steel,1\n", 1, "no value added"),
    ("sectors", SECTORS.replace("0.3", "1"), 1, "specific_share is 1. It must be below 1"),
    ("sectors", SECTORS.replace("0.1", "10"), 2, "output_tax is 10"),
    ("sectors", FINAL.replace("0.3", "30"), 2, "final_share is 30, which is above 1"),
    ("sectors", FINAL.replace("0.3", ""), 2, "final_share is empty"),
]


@pytest.mark.parametrize(("table", "text", "row", "words"), FAULTS, ids=[f[3] for f in FAULTS])
def test_a_fault_is_named_with_its_row_and_remedy(table, text, row, words, as_file):
    titled = lambda text: as_file(f"A title\n\n{text}")  # noqa: E731
    for given, place in (
        (frame, f"row {row}"),
        (as_file, f"line {row + 1}"),
        (titled, f"line {row + 3}"),
    ):
        with pytest.raises(InputError, match=rf"^{table}: .*, {place}\b.*{words}"):
            build(**{table: text}, given=given)


def test_a_blank_line_does_not_shift_line_numbers(as_file):
    with pytest.raises(InputError, match=r"line 10 .*duplicate of line 3"):
        TradeNetwork(as_file(FLOWS + "\nCHN,USA,steel,1,0\n"), 4)


def test_demand_for_a_good_that_no_flow_brings_is_refused():
    flows = FLOWS + "USA,USA,oil,5,0\n"
    with pytest.raises(InputError, match=r"row 3 .*no flow brings that input"):
        build(flows, inputs=INPUTS + "CHN,cars,oil,0.1\n")
    with pytest.raises(InputError, match=r"row 3 .*no flow brings that good"):
        build(flows, sectors=FINAL + "CHN,oil,0.1\n")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flows": "exporter,importer,good,value\nA,B,x,1\nB,A,x,1\n"}, "no domestic sales. Add"),
        ({"flows": with_column("export_tax", 0.1)}, "'export_tax' would not be used"),
        ({"sectors": "country,good,productivity\nUSA,cars,2\n"}, "unknown column 'productivity'"),
        ({"elasticity": {"steel": 4}}, "none is given for the good 'cars'"),
        ({"elasticity": {"steel": 4, "car": 4}}, "unknown good 'car'. Did you mean 'cars'"),
        ({"elasticity": {"*": 4, "cars": 4, "Cars": 5}}, "given twice"),
        ({"elasticity": -4}, "is -4. Give a finite number above 0"),
        ({"elasticity": True}, "not a number"),
        ({"elasticity": [4, 5]}, "expected a number, a dictionary"),
    ],
)
def test_faults_of_a_whole_table(changes, words):
    with pytest.raises(InputError, match=words):
        build(**changes)


def test_the_eu_is_not_added_to_its_members():
    def network(eu):
        rows = [(name, name, "x", value) for name, value in (("DEU", 3), ("FRA", 2), ("EU", eu))]
        return TradeNetwork(
            pd.DataFrame(rows, columns=["exporter", "importer", "good", "value"]), 4
        )

    assert network(9).countries == ("DEU", "FRA", "EU")
    with pytest.raises(InputError, match="'EU' is a total"):
        network(5)


@pytest.mark.parametrize(
    ("flows", "words"),
    [
        (with_column("source", "survey"), "columns not used: source"),
        (FLOWS.replace("0.25", "25").replace("0.1", "10"), "most tariffs are read as 100% or more"),
        (FLOWS + "SGP,USA,cars,1,0\nUSA,SGP,cars,1,0\n", "no domestic sales for SGP"),
    ],
)
def test_doubtful_tables_bring_a_warning(flows, words, caplog):
    build(flows)
    assert words in caplog.text


def test_twins_in_case_bring_a_warning():
    with pytest.warns(UserWarning, match="'cars' and 'Cars' differ only in case"):
        build(FLOWS + "USA,USA,Cars,1,0\n")


def test_too_large_a_network_is_refused_before_it_is_built():
    names = [f"c{i}" for i in range(5000)]
    flows = pd.DataFrame({"exporter": names, "importer": names, "good": "x", "value": 1.0})
    with pytest.raises(jaxeq.InputError, match="The limit is 20,000,000"):
        TradeNetwork(flows, 4)
