"""No row is lost or taken by mistake, in whatever the table is packed, and within stated limits."""

import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from jaxeq import InputError
from jaxeq._tables import limits, sheets
from jaxeq._tables.reader import read_table

TABLE = "country,output,rate\nA,1,0.5\nB,2,0.25\n"
REMARKS = "remark,country,output,rate\n,A,1,0.5\n"


def read(source, **options):
    return read_table(source, text=["country"], numbers=["output", "rate"], **options)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(hidden=(), formats=None, hidden_rows=(), **tables):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cell, number_format in (formats or {}).items():
            sheet[cell].number_format = number_format
        for row in hidden_rows:
            sheet.row_dimensions[row].hidden = True
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


HEADER = ["country", "output", "rate"]


@pytest.mark.parametrize(
    ("text", "countries"),
    [
        (REMARKS + "Source: WTO,B,2,0.25\n", ["A", "B"]),
        (REMARKS + "Note: guessed,B,2020,2000\n", ["A", "B"]),
        (REMARKS + "Notes:,B,2,0.25\n", ["A", "B"]),
        (REMARKS + "#2,B,2,0.25\n", ["A", "B"]),
        (TABLE + "Note: C,3,1\n", ["A", "B", "Note: C"]),
        (TABLE + "#1,3,1\n", ["A", "B", "#1"]),
    ],
)
def test_a_row_of_data_is_kept_whatever_it_starts_with(saved, text, countries):
    assert read(saved(text))["country"].tolist() == countries


@pytest.mark.parametrize(
    "row",
    [
        "Source: FAO, 2021, 2022",
        "Source:,FAO,",
        "Note: wheat, rice, maize, and others",
        "# C,3,1",
        "#",
        "#check these",
        "# rates of 0.1, 0.2, 0.3, 0.4",
        "COUNTRY,Output,Rate",
    ],
)
def test_notes_comments_and_a_repeated_header_are_skipped_anywhere(saved, row):
    lines = TABLE.splitlines()
    for position in (0, 2, 3):
        text = "\n".join([*lines[:position], row, *lines[position:]])
        assert read(saved(text))["country"].tolist() == ["A", "B"]


def test_a_doubtful_hash_is_never_settled_in_silence(saved, caplog):
    read(saved(TABLE + "# C,3,1\n#D,4,1\n"))
    assert "line 4 holds figures" in caplog.text and "line 5 is read as data" in caplog.text
    assert read(saved(TABLE + "# C,3,1\n"), names=["# C"])["output"].tolist() == [1, 2, 3]
    with pytest.raises(InputError, match=r"line 3.*could be a remark"):
        read(saved(REMARKS + "# of WTO,B,2,0.25\n"))


def test_a_partly_filled_row_above_the_header_is_not_a_title(saved):
    with pytest.raises(InputError, match="line 1: this looks like data"):
        read(saved("C,3,\n" + TABLE), optional=["rate"])
    titled = saved("GDP, 2020\ncountry,gdp\nA,5\n")
    assert read_table(titled, text=["country"], numbers=["gdp"])["gdp"].tolist() == [5]


def test_only_one_visible_sheet_may_have_the_table(saved, caplog):
    new, old = [HEADER[:2], ["new", 1]], [HEADER, ["old", 2, 3]]
    path = saved(workbook(New=new, Old=old, hidden=["Old"]), "a.xlsx")
    assert read(path, optional=["rate"])["country"].tolist() == ["new"]
    assert read(f"{path}#Old")["country"].tolist() == ["old"]
    with pytest.raises(InputError, match=r"a.xlsx#Old.* hidden"):
        read(path)
    with pytest.raises(InputError, match=r"Name one: .*#New, .*#Old"):
        read(saved(workbook(New=new, Old=old), "b.xlsx"), optional=["rate"])
    assert not caplog.text
    assert len(read(saved(workbook(Data=[*old, ["x", 1, 1]], hidden_rows=[2]), "c.xlsx"))) == 2
    assert "hidden or filtered rows" in caplog.text


def test_a_percent_sign_counts_once_wherever_it_stands(saved):
    for heading in ("rate (%)", "Rate %", "rate_pct", '"Rate, percent"'):
        table = read(saved(f"country,output,{heading}\nA,1,7\nB,2,25%\n"))
        assert table["rate"].tolist() == [0.07, 0.25]
    rows = [["country", "output", "rate (%)"], ["A", 1, 0.07], ["B", 2, 25], ["C", 3, 50]]
    path = saved(workbook(Data=rows, formats={"C2": "0.0%", "C3": '0"%"'}), "a.xlsx")
    assert read(path)["rate"].tolist() == [0.07, 0.25, 0.5]
    with pytest.raises(InputError, match="row 2, column 'rate': '7%' is a percentage"):
        read(path, amounts=["rate"])


def test_any_other_unit_goes_to_the_caller_or_is_refused(saved):
    path = saved("country,Output (1000 t),rate\nA,1,1\n")
    assert read(path, units=["output"]).attrs["units"] == {"output": "1000 t"}
    with pytest.raises(InputError, match="has a unit"):
        read(path, optional=["output"])
    shown_in_kt = workbook(Data=[HEADER, ["A", 12, 1]], formats={"B2": '0 "kt"'})
    with pytest.raises(InputError, match="'12 kt' is not a number"):
        read(saved(shown_in_kt, "a.xlsx"))


ARCHIVES = {
    "gzip": gzip.compress(TABLE.encode("utf-16")),
    "zip": zipped(**{"in/t.csv": TABLE, "__MACOSX/in/._t.csv": b"\0\5", "read.pdf": "%PDF"}),
    "zip with notes": zipped(**{"notes.csv": "country,region\nA,N\n", "t.csv": TABLE}),
    "zip with and without flags": zipped(**{"t.csv": TABLE, "t_NOFLAG.csv": TABLE}),
    "zipped workbook": zipped(**{"t.xlsx": workbook(Data=[HEADER, ["A", 1, 1], ["B", 2, 1]])}),
}


@pytest.mark.parametrize("kind", ARCHIVES)
def test_an_archive_gives_its_one_table(saved, kind):
    assert read(saved(ARCHIVES[kind], "packed"))["output"].tolist() == [1, 2]


def test_a_file_in_a_zip_is_named_if_several_could_be_the_table(saved):
    path = saved(zipped(**{"a.csv": TABLE, "b.csv": TABLE.replace("A,", "Z,")}), "two.zip")
    with pytest.raises(InputError, match=r"two.zip#a.csv, .*two.zip#b.csv"):
        read(path)
    assert read(f"{path}#b.csv")["country"].tolist() == ["Z", "B"]


BEYOND_LIMITS = {
    "131,072 characters. Shorten it.$": TABLE + "x" * 200_000 + ",1,1\n",
    "131,072 characters.*never closed": TABLE + '"C,1,1\n' + "D,1,1\n" * 30_000,
    "limit is 20,000": "country;output;rate" + ";more words" * 20_000 + "\nA;1;1\n",
    "10,000,000 characters": "," * 10_000_001,
    "limit is 1,000": zipped(**{f"{i}.csv": "" for i in range(1001)}),
    "archive in an archive": gzip.compress(gzip.compress(TABLE.encode())),
    "damaged": gzip.compress(TABLE.encode())[:-9],
    "holds no CSV": zipped(**{"a.pdf": "", "b.pdf": ""}),
}


@pytest.mark.parametrize("message", BEYOND_LIMITS)
def test_a_file_beyond_a_limit_is_refused_by_name(saved, message):
    with pytest.raises(InputError, match=message):
        read(saved(BEYOND_LIMITS[message]))


def test_sizes_count_unpacked_and_padded(saved, monkeypatch):
    with pytest.raises(InputError, match="limit is 20,000"):
        read(pd.DataFrame([range(20_001)]))
    monkeypatch.setattr(limits, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="cells"):
        read(saved("country,output,rate\nA\nB\n"))
    monkeypatch.setattr(sheets, "MAX_BYTES", 10_000)
    long = TABLE + "\n" * 10_000
    for packed in (gzip.compress(long.encode()), zipped(**{"t.csv": long})):
        with pytest.raises(InputError, match="too large"):
            read(saved(packed))
