"""The table reader and writer, on files as people save them."""

import codecs
import math
import subprocess
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest

from jaxeq import InputError
from jaxeq._tables import sheets
from jaxeq._tables.reader import read_table, where, write_table

CLEAN = "country,output,rate\nCôte d'Ivoire,1234.5,0.25\nNA,2000000,0.07\n"
EXPECTED = {"country": ["Côte d'Ivoire", "NA"], "output": [1234.5, 2e6], "rate": [0.25, 0.07]}
SPELLINGS = {
    "clean": CLEAN.encode(),
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "decomposed accents": CLEAN.replace("ô", "o\u0302").encode(),
    "decimal commas": "country;output;rate\nCôte d'Ivoire;1.234,5;0,25\nNA;2.000.000;7 %".encode(),
    "thousands": CLEAN.replace("1234", '"1,234').replace(".5", '.5"').encode(),
    "spaced thousands": CLEAN.replace("2000000", "2\u202f000\u202f000").encode(),
    "percent": CLEAN.replace("0.25", "25%").replace("0.07", "7%").encode(),
    "titles and notes": f"Output, 2020\n,,\n{CLEAN}\n,,\nSource: FAO, 2022\n".encode(),
    "delimiter line": f"sep=,\n{CLEAN}".encode(),
    "case and spaces": CLEAN.replace("country", " COUNTRY").replace(",", " , ").encode(),
    "trailing delimiters": CLEAN.replace("\n", ",,\n").encode(),
    "header twice": CLEAN.replace("NA,", "country,output,rate\nNA,").encode(),
}


def read(source, **options):
    return read_table(source, text=["country"], numbers=["output", "rate"], **options)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def workbook(path, **worksheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in worksheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_result(saved, spelling):
    assert read(saved(SPELLINGS[spelling])).to_dict("list") == EXPECTED


def test_the_index_is_the_line_in_the_file(saved):
    path = saved('Title\n\ncountry,output,rate\n"A\nB",1,2\n\nC,3,4\n')
    table = read(path)
    assert list(table.index) == [4, 7]
    assert where(table, 7) == f"{path}, line 7"


def test_a_guessed_code_page_is_announced(saved, caplog):
    read(saved(SPELLINGS["Windows"]))
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('country,output,rate\nA,"1,234",1\n', r"line 2.*could be 1.234 or 1234"),
        ("country;output;rate\nA;1.234;1\n", r"line 2.*could be 1.234 or 1234"),
        ("country;output;rate\nA;1,5;1\nB;2.5;1\n", r"line 2 has '1,5'.*line 3 has '2.5'"),
        ("country,output,rate\nA,1,234,0.5\n", r"line 2: '0.5' is under no heading"),
        ("country,output,rate\nA,12 t,1\n", r"line 2, column 'output': '12 t' is not a number"),
        ("country,output,rate\nA,1_0,1\n", "not a number"),
        ("country,output,rate\nA,,1\n", "line 2: column 'output' is empty"),
        ('country,output,rate\nA,1,1\n"B,2,2\nC,3,3\n', "never closed"),
        ("country,output,Output,rate\nA,1,2,3\n", "both give 'output'"),
        ("country,outputs,rate\nA,1,2\n", "Did you mean 'output'"),
        ("country,rate\nA,1\n", "no column 'output'"),
        ("A,1,2\ncountry,output,rate\nB,3,4\n", "line 1: this looks like data"),
        ("country,output,rate\n", "no rows"),
        ("", "empty"),
        ("country,output,rate\nРоссия,1,2\n".encode("cp1251"), "line 2.*CSV UTF-8"),  # noqa: RUF001
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (b"PAR1 cut short", "damaged Parquet"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))


def test_one_clear_cell_settles_the_doubtful_ones(saved):
    assert read(saved("country;output;rate\nA;1.234;0,5\n"))["output"].item() == 1234
    assert read(saved('country,output,rate\nA,"1,234",0.5\n'))["output"].item() == 1234


def test_optional_and_other_columns(saved):
    path = saved("country,output,Quota:UKR\nA,,inf\n")
    table = read(path, optional=["output", "rate"], others="numbers")
    assert list(table) == ["country", "output", "Quota:UKR"]
    assert math.isnan(table["output"].item()) and table["Quota:UKR"].item() == math.inf
    assert read(path, optional=["output", "rate"]).attrs["ignored"] == ["Quota:UKR"]
    with pytest.raises(InputError, match="unknown column 'Quota:UKR'"):
        read(path, optional=["output", "rate"], others="error")


def test_a_workbook_gives_the_sheet_that_has_the_table(tmp_path):
    rows = [["Title"], [], list(EXPECTED), *zip(*EXPECTED.values(), strict=True)]
    path = workbook(tmp_path / "one.xlsx", About=[["Made by us"]], Data=rows)
    assert read(path).to_dict("list") == EXPECTED
    path = workbook(tmp_path / "two.xlsx", Old=rows[:4], New=rows)
    with pytest.raises(InputError, match=r"two.xlsx#Old, .*two.xlsx#New"):
        read(path)
    assert read(f"{path}#new").to_dict("list") == EXPECTED


def test_an_uncalculated_formula_is_not_read_as_a_gap(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[list(EXPECTED), ["A", 1, "=1/4"]])
    with pytest.raises(InputError, match="row 2, column 'rate': the formula has no saved value"):
        read(path, optional=["rate"])


def test_a_dataframe_may_keep_names_in_its_index():
    assert read(pd.DataFrame(EXPECTED).set_index("country")).to_dict("list") == EXPECTED


def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch):
    huge = tmp_path / "huge.csv"
    with huge.open("wb") as file:
        file.truncate(sheets.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit is 1 GB"):
        read(huge)
    monkeypatch.setattr(sheets, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 20_000)
    with pytest.raises(InputError, match="too large"):
        read(tmp_path / "packed.xlsx")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "parquet"])
def test_what_is_written_reads_back(tmp_path, suffix):
    names = ["=1+1", "-a", "@b", "+c", "'=d", "'e", "NA", "007", 'x, "y";\tz', "Türkiye"]
    numbers = [1.234, -0.1, math.inf, math.nan, 1e-300, 1e22, 0.0, 5.0, 0.125, 3.0]
    frame = pd.DataFrame({"country": names, "=output": numbers})
    path = tmp_path / f"table.{suffix}"
    write_table(frame.set_index("country"), path)
    table = read_table(path, text=["country"], others="numbers")
    pd.testing.assert_frame_equal(table.reset_index(drop=True), frame, check_exact=True)
    assert list(tmp_path.iterdir()) == [path]


def test_names_are_not_written_as_formulas(tmp_path):
    frame = pd.DataFrame({"name": ["=1+1"], "change": [-1.5]})
    write_table(frame, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "name,change\n'=1+1,-1.5\n"
    write_table(frame, tmp_path / "a.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "a.xlsx").worksheets[0]["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "a.xlsx"
    path.write_text("old")
    with pytest.raises(InputError, match="cannot hold"):
        write_table(pd.DataFrame({"name": ["\x01"]}), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_importing_the_reader_is_light():
    code = "import sys, jaxeq._tables.reader; assert not {'jax', 'pandas'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
