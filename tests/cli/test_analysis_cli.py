import json

from pytest import approx


def test_sensitivities(run):
    code, out, _ = run("sensitivities tariff-war price:y --instrument harvest --top 1")
    assert code == 0
    assert "0.45" in out and "harvest:A:x" in out and "harvest:B" not in out


def test_derivatives(run):
    code, out, _ = run(
        "derivatives tariff-war --set import_quota:A:y=0.25 --along import_quota:A:y=2 --json"
    )
    assert code == 0
    expected = {"value": 0.5, "forward": 0, "backward": 10}
    assert json.loads(out)["table"]["price:y"] == approx(expected, abs=1e-5)


def test_attribute(run):
    code, out, _ = run("attribute tariff-war --set harvest:*:x=3 --set harvest:*:y=1 --json")
    assert code == 0
    assert json.loads(out)["table"]["price:y"]["harvest:*:x"] == approx(0.25)


def test_search_and_its_exit_codes(run):
    line = "search tariff-war --maximise welfare:A --choose import_tariff:A:y"
    code, out, _ = run(f"{line}=0..30%")
    assert code == 0 and "upper bound" in out
    code, out, err = run(f"{line}=30..50 --json")
    assert code == 1 and err.startswith("plateau") and not json.loads(out)["converged"]
    code, out, err = run(f"{line}=5")
    assert (code, out) == (2, "") and "LOW..HIGH" in err


def test_war(run):
    code, out, _ = run("war tariff-war --choose import_tariff=0..25% --together --json")
    assert code == 0
    assert json.loads(out)["policy"] == {"import_tariff:A": 0.25, "import_tariff:B": 0.25}


def test_fit(run, tmp_path):
    # p_y = X / (X + Y), with X = 2.9 + 0.1.
    data = tmp_path / "seasons.csv"
    data.write_text("Year;harvest:*:y;price:y\n2019;1;0,75\n2020;3;0,5\n2021;2;\n")
    code, out, _ = run("fit tariff-war --choose endowment:A:all:x=0..9 --json", str(data))
    assert code == 0
    assert json.loads(out)["parameters"] == approx({"endowment:A:all:x": 2.9})
    assert list(json.loads(out)["residuals"]) == ["2019", "2020"]
