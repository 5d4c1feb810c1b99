"""The lock that keeps two sweeps from writing to one folder."""

import errno
import os
import subprocess
import sys

import pytest

import jaxeq
from jaxeq._sweeps.storage.folder import open_writer

MANIFEST = {"scenarios": 1, "fingerprint": {}}


def write_to(folder):
    with open_writer(folder, MANIFEST, overwrite=True) as writer:
        assert writer.missing() == [(0, 1)]


def test_a_killed_sweep_leaves_no_lock(tmp_path):
    code = (
        "import pathlib, sys\n"
        "from jaxeq._sweeps.storage.folder import open_writer\n"
        f"with open_writer(pathlib.Path(sys.argv[1]), {MANIFEST}, False):\n"
        "    print(flush=True); input()"
    )
    command = [sys.executable, "-c", code, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline()
        with pytest.raises(jaxeq.InputError, match="another sweep is writing"):
            write_to(tmp_path)
        other.kill()
        other.wait()
    write_to(tmp_path)


def test_the_lock_is_the_one_that_the_first_release_takes(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    with (tmp_path / ".lock").open("ab") as lock_file:
        with open_writer(tmp_path, MANIFEST, overwrite=False), pytest.raises(BlockingIOError):
            fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        with pytest.raises(jaxeq.InputError, match="another sweep is writing"):
            write_to(tmp_path)


@pytest.mark.parametrize("name", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_file_system_without_locks_is_written_to(tmp_path, monkeypatch, name):
    fcntl = pytest.importorskip("fcntl")
    number = getattr(errno, name)

    def refuse(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", refuse)
    write_to(tmp_path)
    write_to(tmp_path)  # The lock file from the first run is no obstacle.
