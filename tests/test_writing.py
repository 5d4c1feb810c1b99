"""A write either finishes or changes nothing, wherever it is interrupted."""

import errno
import itertools
import os
import shutil
import stat
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from tariff_war import T, prices

import jaxeq
from jaxeq import InputError
from jaxeq._files.examples import FOLDER
from jaxeq._sweeps.running.job import Job
from jaxeq._sweeps.storage.folder import read_manifest
from jaxeq._sweeps.storage.parts import is_sound, list_parts
from jaxeq._tables.writer import write_table

WAR = jaxeq.load("tariff-war")
NETWORK = jaxeq.load(Path(__file__).parent / "stored" / "network-format-1.toml")
FULL_DISK = OSError(errno.ENOSPC, "No space left on device")
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links and permissions")


def contents(folder):
    paths = (path for path in folder.rglob("*") if path.name != ".lock")
    return {path: path.is_file() and path.read_bytes() for path in paths}


@contextmanager
def interrupted(number, failure, watch=lambda: None):
    """Moment `number` fails, counting one before and one after each sync and each rename."""
    moments = itertools.count()

    def wrapped(original):
        def step(*arguments):
            if next(moments) == number:
                raise failure
            original(*arguments)
            watch()
            if next(moments) == number:
                raise failure

        return step

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "replace"):
            patch.setattr(os, name, wrapped(getattr(os, name)))
        yield


def interrupt_everywhere(write, folder, failure=FULL_DISK):
    """Returns how many moments there were before `write` could finish."""
    before = contents(folder)
    for number in itertools.count():
        try:
            with interrupted(number, failure):
                write()
        except (InputError, KeyboardInterrupt):
            assert contents(folder) == before
            assert number < 100
        else:
            return number


@given(st.integers(0, 1000), st.sampled_from([FULL_DISK, KeyboardInterrupt()]))
@settings(max_examples=2)
@pytest.mark.parametrize("form", ["toml", "tables", "network"])
def test_a_save_interrupted_at_any_write_changes_nothing(form, seed, failure):
    model, key = (NETWORK, "productivity") if form == "network" else (WAR, "endowment")
    rates = np.random.default_rng(seed).random((2, 2))
    old, new = (model.with_policy({"import_tariff:A": t, key: 1 + x}) for t, x in rates)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        path = folder / "new" / "m.toml"
        for saved in (old, new):  # Into nothing, and then over a model.

            def save(saved=saved):
                jaxeq.save(saved, path, tables=form == "tables")

            assert interrupt_everywhere(save, folder, failure) >= 4
            assert eqx.tree_equal(jaxeq.load(path), saved)
        assert len(contents(path.parent)) == {"toml": 1, "tables": 3, "network": 6}[form]


def test_a_killed_save_leaves_one_whole_model_and_the_next_tidies_up(tmp_path):
    new, live = WAR.with_policy({T: 0.25, "endowment": 5}), tmp_path / "live"
    jaxeq.save(WAR, live / "m.toml", tables=True)
    copies = []

    def copy():
        copies.append(shutil.copytree(live, tmp_path / str(len(copies))))

    with interrupted(None, None, copy):
        jaxeq.save(new, live / "m.toml", tables=True)
    loaded = [jaxeq.load(folder / "m.toml") for folder in copies]
    is_new = [bool(eqx.tree_equal(model, new)) for model in loaded]
    assert is_new == sorted(is_new) and is_new[-1]
    assert all(eqx.tree_equal(model, WAR) for model in loaded[: is_new.index(True)])
    jaxeq.save(WAR, copies[-3] / "m.toml", tables=True)
    assert len(list(copies[-3].glob("[!.]*"))) == 3


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx", "t.parquet"])
def test_a_table_is_whole_or_unchanged(name, tmp_path):
    (tmp_path / name).write_text("mine")
    table = pd.DataFrame({"a": [1]})
    assert interrupt_everywhere(lambda: write_table(table, tmp_path / name), tmp_path) == 4


def test_an_example_is_copied_whole_or_not_at_all(run, tmp_path):
    for name in ("world-2020.toml", "world-2020.classes.csv"):
        (tmp_path / name).write_text("mine")

    def command():
        if run("examples world-2020 --overwrite")[0] == 2:
            raise InputError

    assert interrupt_everywhere(command, tmp_path) >= 16
    for copy in tmp_path.iterdir():
        assert copy.read_bytes() == (FOLDER / copy.name).read_bytes()


def test_a_chart_is_whole_or_unchanged(tmp_path):
    from jaxeq._cli.plotting import save_plot

    path = tmp_path / "chart.svg"
    path.write_text("mine")
    with interrupted(0, FULL_DISK), pytest.raises(InputError, match="No space left"):
        save_plot(path, lambda ax: None)
    assert contents(tmp_path) == {path: b"mine"}


@on_posix
@pytest.mark.parametrize("model", [WAR, NETWORK], ids=["economy", "network"])
def test_a_save_follows_links_and_keeps_files_private(model, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    real, link = tmp_path / "kept" / "real.toml", tmp_path / "link.toml"
    jaxeq.save(model, real, tables=True)
    link.symlink_to(real)
    for path in real.parent.iterdir():
        path.chmod(0o600)
    new = model.with_policy({"import_tariff:A": 0.5})
    jaxeq.save(new, "~/link.toml", tables=True)
    assert link.is_symlink()
    assert eqx.tree_equal(jaxeq.load(real), jaxeq.load(link), new)
    assert {stat.S_IMODE(path.stat().st_mode) for path in real.parent.iterdir()} == {0o600}


@on_posix
def test_only_an_ordinary_file_is_replaced(tmp_path):
    (tmp_path / "folder.toml").mkdir()
    (tmp_path / "m.classes.csv").mkdir()
    os.mkfifo(tmp_path / "pipe.toml")
    before = contents(tmp_path)
    for name in ("folder.toml", "m.toml", "pipe.toml", "pipe.toml/m.toml"):
        with pytest.raises(InputError, match="cannot be written"):
            jaxeq.save(WAR, tmp_path / name, tables=True)
    assert contents(tmp_path) == before


def test_models_that_differ_only_in_their_ending_share_no_tables(tmp_path):
    for number in (1, 2):
        jaxeq.save(WAR.with_policy({T: number}), tmp_path / f"run.{number}", tables=True)
    assert jaxeq.load(tmp_path / "run.1").import_tariff[0, 1] == 1


@pytest.mark.parametrize("before", ["nothing", "a file", "a sweep"])
def test_a_sweep_that_cannot_start_changes_nothing(before, tmp_path, monkeypatch):
    out = tmp_path / "out"
    if before == "a file":
        out.write_text("mine")
    elif before == "a sweep":
        jaxeq.sweep(WAR, {T: [0.1, 0.2]}, out=out)
    found = contents(tmp_path)

    def fail(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Job, "encode", fail)
        jaxeq.sweep(WAR, {T: [0.3]}, out=out, overwrite=True)
    assert contents(tmp_path) == found
    assert len(jaxeq.sweep(WAR, {T: [0.3]}, out=out, overwrite=True)) == 1


def test_an_overwritten_sweep_gives_way_in_one_go(tmp_path):
    jaxeq.sweep(WAR, {T: [0.1, 0.2]}, out=tmp_path, chunk_size=1)

    def overwrite():
        jaxeq.sweep(WAR, {T: [0.3]}, out=tmp_path, overwrite=True)

    assert interrupt_everywhere(overwrite, tmp_path) >= 8
    assert jaxeq.open_sweep(tmp_path)[T].tolist() == [0.3]


def test_damage_anywhere_in_a_part_is_found_or_harmless(tmp_path):
    rates = np.linspace(0, 1, 20)
    expected = jaxeq.sweep(WAR, {T: rates}, out=tmp_path, chunk_size=20).to_pandas()
    (part,), fingerprint = list_parts(tmp_path, 20), read_manifest(tmp_path)["fingerprint"]
    original, rng = part.path.read_bytes(), np.random.default_rng(0)

    def damage(position):
        content = bytearray(original)
        content[position] ^= 1 << rng.integers(8)
        part.path.write_bytes(content)

    for position in rng.choice(len(original), 150, replace=False):
        damage(position)
        if is_sound(part, fingerprint, expected.columns):
            assert jaxeq.open_sweep(tmp_path).to_pandas().equals(expected)
    for position in (len(original) // 8, original.index(fingerprint["model"].encode())):
        damage(position)
        resumed = jaxeq.sweep(WAR, {T: rates}, out=tmp_path, chunk_size=20)
        np.testing.assert_allclose(resumed.prices, prices(rates), rtol=1e-9)
        assert resumed.to_pandas().equals(expected)
