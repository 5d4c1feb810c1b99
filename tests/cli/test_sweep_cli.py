"""`jaxeq sweep`, called in this process so that it shares compiled programs."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tariff_war import S, T, prices


@pytest.fixture
def run(run):
    return lambda line: run(f"sweep {line}")


@pytest.mark.parametrize(
    ("name", "read"), [("a.csv", pd.read_csv), ("a.xlsx", pd.read_excel), ("a", pd.read_parquet)]
)
def test_a_range_is_written_as_a_labelled_table(run, name, read):
    line = f"tariff-war --set {S}=20% --out {name} --grid {T}="
    code, out, _ = run(f"{line}0..50%")
    assert code == 0
    assert "11 scenarios: 11 solved, 0 unsolved" in out
    assert f"{prices(0.5, 0.2)[0]:.5g}" in out
    table = read(name)
    assert table[T].tolist() == [i / 20 for i in range(11)]
    assert_allclose(table[["price:x", "price:y"]], prices(table[T], 0.2), rtol=1e-9)
    code, _, err = run(f"{line}0..1/3")
    assert (code, len(read(name))) == (2, 11)
    assert "--overwrite" in err
    assert run(f"{line}0..1/3 --overwrite")[0] == 0
    assert read(name)[T].tolist() == [0, 0.5, 1]


def test_a_summary_counts_the_unsolved_and_exits_1(run):
    code, out, err = run(f"tariff-war --grid {S}=0.1,-2 --grid {T}=0..1/20 --quiet")
    assert code == 1
    assert "40 scenarios: 20 solved, 20 unsolved (20 invalid)" in out
    assert f"{prices(np.linspace(0, 1, 20), 0.1)[:, 0].mean():.5g}" in out
    assert err.startswith("Scenario 20, invalid: countries.B.import_tariff.x: is -2")
    assert "15 more are unsolved" in err


def test_list_prints_a_mix_without_solving(run, tmp_path):
    rows = "scenario,instrument,country,good,value\nbase,,,,\nban,export_quota,country1,g2,0\n"
    (tmp_path / "bans.csv").write_text(rows)
    code, out, _ = run(
        "klm-test2 --table bans.csv --random import_tariff:country1,country2=0..50% "
        "--together harvest:*:g1=lognormal(0,0.1) -n 512 --sobol --list"
    )
    table = pd.read_csv(io.StringIO(out))
    assert code == 0
    assert table["name"].tolist() == ["base"] * 512 + ["ban"] * 512
    assert table["export_quota:country1:g2"].tolist() == [np.inf] * 512 + [0] * 512
    assert_allclose(table.filter(like="import_tariff").mean(), np.full(30, 0.25), atol=1e-3)
    assert_allclose(np.log(table["harvest:*:g1"]).std(), 0.1, rtol=0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "Nothing varies"),
        (f"--grid {T}", "no values"),
        (f"--grid {T}=10..50%", "% sign"),
        (f"--grid {T}=0...5", "LOW..HIGH"),
        (f"--grid {T}=0..inf", "finite ends"),
        (f"--grid {T}=0..1/0.1", "number of points"),
        (f"--grid {T}=0,a", "not a number"),
        (f"--grid {T}=0 --grid {T}=1", "twice"),
        (f"--grid {T}=0..1 -n 5", "need --random"),
        (f"--random {T}=0.5", "LOW..HIGH"),
        (f"--random {T}=normal(0,0)", "above 0"),
        (f"--random {T}=0..1 -n 0", "count"),
        ("--grid import_tariff:C=0..1", "unknown country 'C'"),
        (f"--grid {T}=0..1 --output welfair", "Did you mean 'welfare'"),
        ("--table absent.csv", "no such file"),
    ],
)
def test_bad_input_exits_2(run, options, words):
    code, out, err = run(f"tariff-war {options}")
    assert (code, out) == (2, "")
    assert words in err
