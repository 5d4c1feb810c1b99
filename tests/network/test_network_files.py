"""A network's model file: exact, versioned, and replaced whole or not at all."""

import itertools
import os
import shutil
import tempfile
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxeq
from jaxeq import InputError, TradeNetwork
from jaxeq._network.equations.data import NetworkData
from jaxeq._network.keys import KEYS
from jaxeq._network.reading.arrays import NetworkArrays

STORED = Path(__file__).parent.parent / "stored" / "network-format-1.toml"
ALPHABET = "aA0 .,;:*=#[]\"'\\/\n\t\0\x7f\u0301\ufeffé中🌾"
FLOWS = (
    "exporter,importer,good,value,import_tariff\nA,A,x,80,0\nB,A,x,20,0.1\nA,B,x,15,0\nB,B,x,50,0\n"
)
OWN = 'kind = "network"\nformat = 1\ntrade_elasticity = 4\n[tables]\nflows = "flows.csv"\n'


def random_network(seed, countries=("A", "B", "C"), goods=("x", "y")):
    """Every key is away from its default, on flows of zero too."""
    rng = np.random.default_rng(seed)
    n, g = len(countries), len(goods)
    foreign = 1 - np.eye(n)[:, :, None]

    def by_flow():
        return rng.random((n, n, g)) * foreign * (rng.random((n, n, g)) < 0.6)

    data = NetworkData(
        flows=by_flow() + 1 - foreign,
        import_tariff=by_flow(),
        input_shares=rng.random((n, g, g)) / (2 * g),
        final_shares=rng.dirichlet(np.ones(g), n),
        output_tax=rng.random((n, g)) / 4,
    )
    quotas = ("import_quota", "tariff_quota", "export_quota")
    deficit = rng.normal(size=n) / 100
    values = {key: np.where(by_flow() > 0, by_flow(), np.inf) for key in quotas}
    values |= {"import_tariff": by_flow(), "over_quota_tariff": foreign + by_flow()}
    values |= {"trade_cost": 1 + by_flow(), "export_tax": -by_flow()}
    values |= {key: rng.random((n, g)) for key in ("productivity", "output_tax", "specific_share")}
    values |= {"deficit": deficit - deficit.mean(), "trade_elasticity": 1 + rng.random(g)}
    assert set(values) == set(KEYS)
    arrays = NetworkArrays(tuple(countries), tuple(goods), data, values)
    return TradeNetwork._of(arrays, 'A "test"\n', "€", {"first group": countries[:2]})


def bits(network):
    leaves, structure = jax.tree.flatten(network)
    return structure, [np.asarray(leaf).tobytes() for leaf in leaves]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def names(least):
    name = st.text(ALPHABET, min_size=1, max_size=6) | st.sampled_from(
        ["NA", "007", "=1+1", "a:b", " a", "'"]
    )
    return st.lists(name, min_size=least, max_size=3, unique=True)


@pytest.mark.filterwarnings("ignore:.*differ only in")
@given(st.integers(0, 1000), names(2), names(1))
def test_a_network_is_read_back_to_the_last_bit(seed, countries, goods):
    network = random_network(seed, countries, [f"{good}." for good in goods])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "new" / "a [model].v2.toml"
        jaxeq.save(network, path)
        assert bits(jaxeq.load(path)) == bits(network)


def test_pandas_reads_the_tables_and_they_rebuild_the_data(tmp_path):
    network = random_network(0)
    jaxeq.save(network, tmp_path / "m.toml")
    files = {name: next(tmp_path.glob(f"m.{name}-*")) for name in ("flows", "inputs", "sectors")}
    flows = pd.read_parquet(files["flows"]).set_index(["importer", "exporter", "good"])
    assert flows.loc[("B", "B", "y"), "value"] == 1
    rebuilt = TradeNetwork(trade_elasticity=4, **files)
    assert rebuilt.imbalance == pytest.approx(network.imbalance)


def test_the_stored_sample_of_format_1_opens():
    network = jaxeq.load(STORED)
    assert (network.countries, network.goods) == (("A", "B"), ("x", "y"))
    assert (network.groups, network.currency) == ({"both": ("A", "B")}, "USD")
    assert network._data.flows[:, :, 0].tolist() == [[80, 20], [15, 50]]
    assert (network._data.import_tariff[0, 1, 0], network.import_tariff[0, 1, 0]) == (0.1, 0.3)
    assert network._data.input_shares[0, 1, 0] == 0.25
    assert network.export_quota[1, 0].tolist() == [np.inf, 7]
    assert network.productivity.tolist() == [[1, 1], [1.5, 1]]
    assert (network.deficit.tolist(), network.trade_elasticity.tolist()) == ([5, -5], [4, 6])


def test_saving_again_leaves_only_the_new_tables(tmp_path):
    for folder, seeds in (("twice", [0, 1]), ("once", [1])):
        for seed in seeds:
            jaxeq.save(random_network(seed), tmp_path / folder / "m.toml")
    assert contents(tmp_path / "twice") == contents(tmp_path / "once")


def test_saving_over_a_copy_spares_the_original(tmp_path):
    jaxeq.save(random_network(0), tmp_path / "m.toml")
    shutil.copy(tmp_path / "m.toml", tmp_path / "copy.toml")
    jaxeq.save(random_network(1), tmp_path / "copy.toml")
    assert bits(jaxeq.load(tmp_path / "m.toml")) == bits(random_network(0))


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_save_that_fails_at_any_write_changes_nothing(step, failure, tmp_path, monkeypatch):
    path, old = tmp_path / "m.toml", random_network(0)
    new = old.with_policy({"import_tariff:A:B": 0.01, "productivity": 2})
    jaxeq.save(old, path)
    before, original = contents(tmp_path), getattr(os, step)
    for allowed in range(6):
        calls = itertools.count()

        def failing(*arguments, calls=calls, allowed=allowed):
            # This is also what a power cut would leave.
            assert bits(jaxeq.load(path)) == bits(old)
            if next(calls) == allowed:
                raise failure
            return original(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(os, step, failing)
            with pytest.raises((InputError, KeyboardInterrupt)):
                jaxeq.save(new, path)
        assert contents(tmp_path) == before
    jaxeq.save(new, path)
    assert bits(jaxeq.load(path)) == bits(new)


def test_a_mixture_of_two_models_never_loads(tmp_path):
    for seed, name in enumerate("ab"):
        jaxeq.save(random_network(seed), tmp_path / f"{name}.toml")
    flows = next(tmp_path.glob("a.flows-*"))
    shutil.copy(next(tmp_path.glob("b.flows-*")), flows)
    with pytest.raises(InputError, match="not the file that was saved with this model"):
        jaxeq.load(tmp_path / "a.toml")
    flows.unlink()
    with pytest.raises(InputError, match="Keep a model's Parquet files beside"):
        jaxeq.load(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 1", "format = 2\nnovelty = 1", "2 is newer than this jaxeq reads"),
        ("format = 1", "", "format: missing"),
        ("currency", "curency", "Did you mean 'currency'"),
        ('"C",', '"D",', "it has 'C', which is not among"),
        ('"C",', '"C", "D",', "the tables have no 'D'"),
        ('"C",', '"C", "C",', "each given once"),
        ("[deficit]\nA =", "[deficit]\nA = 9 #", "deficits do not cancel"),
    ],
)
def test_a_spoilt_file_is_refused(old, new, words, tmp_path):
    path = tmp_path / "m.toml"
    jaxeq.save(random_network(0), path)
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    with pytest.raises(InputError, match=words):
        jaxeq.load(path)


def test_a_file_written_by_hand_points_at_a_users_tables(tmp_path):
    path = tmp_path / "m.toml"
    (tmp_path / "flows.csv").write_text(FLOWS)
    (tmp_path / "goods.csv").write_text("good,trade_elasticity\nx,6\n")
    (tmp_path / "inputs.csv").write_text("country,good,input,share\nB,x,x,0.5\n")
    more = 'inputs = "inputs.csv"\ntrade_elasticity = "goods.csv"\n[groups]\nboth = ["A", "B"]\n'
    path.write_text(OWN.replace("trade_elasticity = 4", "deficit = 0") + more)
    network = jaxeq.load(path)
    assert (network.trade_elasticity.tolist(), network.deficit.tolist()) == ([6], [0, 0])
    assert network._data.input_shares.ravel().tolist() == [0, 0.5]
    assert (network.import_tariff[0, 1, 0], network.groups) == (0.1, {"both": ("A", "B")})
    jaxeq.save(network, path)
    assert (tmp_path / "flows.csv").read_text() == FLOWS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (OWN.replace("trade_elasticity = 4", ""), "trade_elasticity: give it once"),
        (OWN + 'trade_elasticity = "goods.csv"', "trade_elasticity: give it once"),
        (OWN + 'input = "inputs.csv"', "Did you mean 'inputs'"),
        (OWN + 'currency = "USD"', "belongs at the top"),
        (OWN + 'sectors = "sectors.csv"', r"sectors\.csv: no such file"),
        (OWN.partition("[")[0], "name the data once"),
    ],
)
def test_faults_in_a_file_written_by_hand(text, words, tmp_path):
    (tmp_path / "flows.csv").write_text(FLOWS)
    (tmp_path / "m.toml").write_text(text)
    with pytest.raises(InputError, match=rf"m\.toml: .*{words}"):
        jaxeq.load(tmp_path / "m.toml")
