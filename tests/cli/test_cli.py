"""`jaxeq solve` and `jaxeq examples`, as a user runs them."""

import json
import os
import subprocess
import sys

import pytest


def test_json_holds_the_contract(run):
    code, out, _ = run("solve tariff-war --json")
    result = json.loads(out)
    assert (code, result["status"], result["prices"]) == (0, "converged", {"x": 0.5, "y": 0.5})
    country = result["countries"]["A"]
    assert country["net_imports"] == pytest.approx({"x": -0.25, "y": 0.25})
    assert country["classes"]["all"]["income"] == pytest.approx(0.65)
    assert country["classes"]["all"]["consumption"] == pytest.approx({"x": 0.65, "y": 0.65})


def test_tables_show_quotas_and_who_gains(run):
    code, out, _ = run("solve tariff-war --set import_quota:A:y=0.2 --set export_tax:*:y=5%")
    assert code == 0
    for words in ("World prices", "Net imports", "Domestic prices", "import_quota", "affected"):
        assert words in out


def test_no_equilibrium_exits_1_and_prints_no_tables(run):
    code, out, err = run("solve tariff-war --set min_consumption:*:x=0.6")
    assert (code, out) == (1, "") and "market for x cannot clear" in err


def test_several_equilibria(run):
    code, out, _ = run("solve three-equilibria --equilibria 64 --json")
    assert code == 0 and [e["index"] for e in json.loads(out)["equilibria"]] == [1, -1, 1]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve nothing.toml", "nothing.toml: no such file"),
        ("solve tariff-war --set import_tariff:A:z=1", "unknown good 'z'"),
        ("solve tariff-war --set import_tariff:A:y", "no value"),
        ("solve tariff-war --set import_tariff:A:y=high", "'high' is not a number"),
        ("solve tariff-war --set import_tariff:A:y=nan", "is NaN"),
        ("solve tariff-war --method newtn", "unknown method"),
        ("examples scarf", "Did you mean 'scarf"),
    ],
)
def test_bad_input_exits_2(run, line, words):
    code, out, err = run(line)
    assert (code, out) == (2, "") and words in err and "Traceback" not in err


def test_examples_are_listed_and_copied_but_never_over_an_edit(run, tmp_path):
    assert "klm-test2" in run("examples")[1]
    assert run("examples tariff-war")[0] == 0
    assert run("solve tariff-war.toml")[0] == 0
    (tmp_path / "tariff-war.toml").write_text("mine")
    assert run("examples tariff-war")[0] == 2
    assert (tmp_path / "tariff-war.toml").read_text() == "mine"
    assert run("examples world-2020 --out big")[0] == 0
    assert (tmp_path / "big" / "world-2020.classes.csv").exists()


def python(code, **variables):
    environment = os.environ | variables
    return subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True
    )


def test_help_imports_nothing_heavy():
    heavy = "{'jax', 'pandas', 'matplotlib'} & set(sys.modules)"
    done = python(
        f"import sys, atexit; atexit.register(lambda: print({heavy}));"
        "from jaxeq._cli import main; sys.argv = ['jaxeq', '--help']; main()"
    )
    assert done.returncode == 0 and "sweep" in done.stdout and done.stdout.endswith("set()\n")


def test_a_damaged_or_unwritable_cache_stops_nothing(tmp_path):
    code = (
        "from jaxeq._cli.compilation import use_compilation_cache as use; use();"
        "import jax; print(jax.jit(lambda x: 2 * x)(1.5))"
    )

    def outcome(folder):
        done = python(code, JAX_COMPILATION_CACHE_DIR=str(folder))
        return done.returncode, done.stdout, done.stderr

    assert outcome(tmp_path) == (0, "3.0\n", "")
    (entry,) = tmp_path.glob("*lambda*-cache")
    entry.write_bytes(b"damaged")
    assert outcome(tmp_path) == (0, "3.0\n", "")
    assert entry.read_bytes() != b"damaged"
    assert outcome(entry / "below a file") == (0, "3.0\n", "")
