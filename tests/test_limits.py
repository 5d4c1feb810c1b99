"""Too large an input is refused at once, with the limit named."""

import functools
import time

import numpy as np
import pytest
from tariff_war import S, T

import jaxeq
from jaxeq import Country, Economy, IncomeClass, InputError
from jaxeq._sweeps.sweep import describe

WAR = jaxeq.load("tariff-war")
PEOPLE = IncomeClass(endowment=1, weights=1)
DEEP_LIST = functools.reduce(lambda inner, _: [inner], range(5000), 1.0)
DEEP_DICTIONARY = functools.reduce(lambda inner, _: {"harvest": inner}, range(5000), 1.0)


def numbered(count, value=None):
    return dict.fromkeys((f"n{i}" for i in range(count)), value)


def economy(goods=2, countries=1, classes=1):
    country = Country(classes=numbered(classes, PEOPLE))
    return Economy(list(numbered(goods)), numbered(countries, country))


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        (".".join(["x"] * 30_000) + " = 1", "32 levels"),
        ("[" + " . ".join(['"x.#"'] * 30_000) + "]", "32 levels"),
        ("start = " + "[" * 5000 + "]" * 5000, "32 levels"),
        ("start = " + "{a = " * 40 + "1" + "}" * 40, "32 levels"),
        ("start = " + "1" * 5000, "308 digits"),
        ("numeraire = 0x" + "f" * 5000, "308 digits"),
        ("start = 0." + "1" * 1_000_000, "10,000 characters"),
    ],
    ids=range(7),
)
def test_absurd_model_files(line, limit, tmp_path):
    (tmp_path / "m.toml").write_text(f'format = 1\ngoods = ["x", "y"]\n{line}\n')
    with pytest.raises(InputError, match=f"The limit is {limit}"):
        jaxeq.load(tmp_path / "m.toml")


def test_dots_in_text_and_in_numbers_are_no_nesting(tmp_path):
    dotted = ".".join("x" * 100)
    (tmp_path / "m.toml").write_text(
        f"format = 1 # {dotted}\ndescription = '''it's\n{dotted}'''\n"
        f"goods = {[*numbered(99), dotted]}\n"
        f'[countries."\\"{dotted}".classes.all]\nweights = 1\nendowment = {[1.5] * 100}\n'
    )
    assert jaxeq.load(tmp_path / "m.toml").countries == (f'"{dotted}',)


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: jaxeq.solve(economy(goods=5001)), "5,000"),
        (lambda: economy(2000, 101, 100), "20,000,000"),
        (lambda: Economy(["x", "y" * 10_001], {}), "10,000"),
        (lambda: WAR.with_groups(numbered(1001, ["A"])), "1,000"),
        (lambda: jaxeq.solve(lambda prices: prices, np.ones(10_001)), "10,000"),
        (lambda: WAR.with_policy(harvest=DEEP_LIST), "32 levels"),
        (lambda: jaxeq.sweep(WAR, DEEP_DICTIONARY), "32 levels"),
        (lambda: jaxeq.sweep(lambda p, _: p, DEEP_DICTIONARY, start=[1, 1]), "32 levels"),
        (lambda: jaxeq.draws({T: (0, 1)}, 10**5000), "1,000,000,000"),
        (lambda: jaxeq.sweep(WAR, jaxeq.grid({T: range(10**5), S: range(10**5)})), "1,000,000,000"),
        (lambda: jaxeq.sweep(WAR, {T: [0]}, threads=10**9), "4,096"),
        (lambda: describe(economy(100, 100), {"harvest": [1]}, "output wrt harvest"), "2,000,000"),
    ],
)
def test_limits_are_named(call, limit):
    with pytest.raises(InputError, match=f"The limit is {limit}"):
        call()


@pytest.mark.parametrize("options", ["", "--out t.csv", "--out t --chunk-size 1000000000"])
def test_results_beyond_the_machines_memory_are_refused(options, run, monkeypatch, tmp_path):
    monkeypatch.setattr("os.sysconf", {"SC_PHYS_PAGES": 10**6, "SC_PAGE_SIZE": 4000}.get)
    code, _, said = run(f"sweep tariff-war --random {T}=0..1 -n 1000000000 {options}")
    assert code == 2 and "half of this machine's memory, 2.0 GB" in said
    assert not list(tmp_path.iterdir())


def test_a_grid_is_counted_before_it_is_listed(run):
    start = time.process_time()
    code, _, said = run(f"sweep tariff-war --grid {T}=0..1/10000000 --grid {S}=0..1/10000000")
    assert code == 2 and "The limit is 1,000,000,000" in said
    assert time.process_time() - start < 2


def test_an_address_of_many_colons_is_refused_at_once():
    coded, start = WAR._replace({"countries": ("EU:27", "B")}), time.process_time()
    with pytest.raises(InputError, match="too many parts"):
        coded.with_policy("harvest" + ":a" * 20_000 + "=1")
    assert time.process_time() - start < 2


def test_a_column_for_each_entry_needs_no_comparison_of_pairs(monkeypatch):
    pairs = []
    monkeypatch.setattr("jaxeq._sweeps.scenarios.design.check_overlap", lambda *x: pairs.append(x))
    columns = {f"harvest:n{c}:n{g}": [1] for c in range(10) for g in range(10)}
    assert len(describe(economy(10, 10), columns)[1].inputs) == 100
    assert not pairs
