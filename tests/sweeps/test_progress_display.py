"""The progress bar in a terminal, a log and a notebook."""

import io
import itertools
import subprocess
import sys
import types

import pytest

from jaxeq._sweeps.running.progress import Progress

HIDE_CURSOR, SHOW_CURSOR = "\x1b[?25l", "\x1b[?25h"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture(autouse=True)
def slow_sweep_outside_a_notebook(monkeypatch):
    clock = types.SimpleNamespace(monotonic=itertools.count(0, 20).__next__)
    monkeypatch.setattr("jaxeq._sweeps.running.progress.time", clock)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setenv("TERM", "xterm")


def sweep(show):
    with Progress(4000, 0, show) as progress:
        for _ in range(4):
            progress.advance(1000)


def test_a_log_gets_whole_plain_lines(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("COLUMNS", "30")
    sweep(show=None)
    assert capsys.readouterr() == ("", "")
    sweep(show=True)
    out, err = capsys.readouterr()
    assert not out and "\x1b" not in err and "\r" not in err
    assert [line.strip("━╸ ") for line in err.splitlines()] == [
        "0/4,000, starting",
        "2,000/4,000, 50/s, 0:00:40 left",
        "3,000/4,000, 50/s, 0:00:20 left",
        "4,000/4,000, 50/s overall, done in 0:01:20",
    ]


def test_a_log_that_is_not_unicode_gets_ascii(monkeypatch):
    log = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stderr", log)
    sweep(show=True)
    assert b"---- 4,000/4,000" in log.buffer.getvalue()


def test_a_notebook_gets_one_line_without_widgets(capsys, monkeypatch):
    shell = type("ZMQInteractiveShell", (), {})
    monkeypatch.setattr("builtins.get_ipython", shell, raising=False)
    monkeypatch.setitem(sys.modules, "ipykernel", types.ModuleType("ipykernel"))
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    sweep(show=None)
    out, err = capsys.readouterr()
    assert not out and "\x1b" not in err
    assert (err.count("\r"), err.count("\n")) == (3, 1)
    assert "4,000/4,000" in err.split("\r")[-1]


def test_a_terminal_keeps_its_cursor_and_its_streams(capsys, monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    with pytest.raises(KeyboardInterrupt), Progress(4000, 1000, True) as progress:
        progress.advance(1000)
        progress.advance(1000)
        print("a result")
        so_far = terminal.getvalue()
        raise KeyboardInterrupt
    assert "resuming" in so_far and "0:00:20 left" in so_far and "\n" not in so_far
    assert so_far.rfind(SHOW_CURSOR) > so_far.rfind(HIDE_CURSOR)
    assert "stopped after" in terminal.getvalue()
    assert sys.stderr is terminal and capsys.readouterr().out == "a result\n"


def test_a_short_sweep_does_not_import_rich():
    code = (
        "import sys; sys.modules['ipykernel'] = sys\n"
        "from jaxeq._sweeps.running.progress import Progress\n"
        "with Progress(2, 0, None) as progress: progress.advance(1); progress.advance(1)\n"
        "print('rich' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("False\n", "")
