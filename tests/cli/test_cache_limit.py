"""The size limit on the command line's cache of compiled programs."""

import os

import pytest

from jaxeq._cli import compilation


@pytest.fixture
def full_cache(tmp_path, monkeypatch):
    """The default folder, with three programs where two fit."""
    for seconds, name in enumerate(["notes.txt", "oldest-cache", "older-cache", "newest-cache"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (seconds, seconds))
    monkeypatch.setattr(compilation, "_LIMIT", 25)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda _: str(tmp_path))
    monkeypatch.setattr("jax.config.update", lambda *_: None)
    monkeypatch.setattr("warnings.showwarning", compilation.warnings.showwarning)
    return tmp_path


def test_the_oldest_programs_are_removed(full_cache, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    compilation.use_compilation_cache()
    assert sorted(os.listdir(full_cache)) == ["newest-cache", "notes.txt", "older-cache"]


def test_a_folder_that_the_user_chose_is_not_trimmed(full_cache, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(full_cache))
    compilation.use_compilation_cache()
    assert len(os.listdir(full_cache)) == 4
