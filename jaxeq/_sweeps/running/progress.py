"""How far a sweep has got, on standard error. Rich draws the bar; this file decides when."""

import datetime
import sys
import time

_WORTH_SHOWING = 2.0  # Seconds left.
_SCREEN_INTERVAL = 0.2  # Seconds between updates.
_LOG_INTERVAL = 10.0
_WARM_UP = 0.05  # Chunks that end within these seconds of the first also waited for compilation.
_BAR_WIDTH = 20
_LINE_WIDTH = 200  # Outside a terminal. No line is this long, so none is wrapped.


class Progress:
    """With `show=None`, appears only on a screen, once the sweep proves to be a long one."""

    def __init__(self, total: int, done: int, show: bool | None) -> None:
        self._total = total
        self._done = done
        self._done_at_start = done
        self._on_screen = "ipykernel" in sys.modules or _in_terminal()
        self._allowed = self._on_screen if show is None else show
        self._visible = bool(show)
        self._bar: _Bar | None = None
        self._start_time = self._draw_time = time.monotonic()
        self._first_chunk_time: float | None = None
        self._done_in_warm_up = done

    def __enter__(self) -> "Progress":
        if self._visible:
            self._draw("resuming" if self._done else "starting")
        return self

    def advance(self, count: int) -> None:
        self._done += count
        if not self._allowed or self._done == self._total:
            return
        now = time.monotonic()
        if self._first_chunk_time is None:
            self._first_chunk_time = now
        # Rich's own estimate would count the chunks that waited for compilation.
        elapsed = now - self._first_chunk_time
        if elapsed < _WARM_UP:
            self._done_in_warm_up = self._done
            return
        rate = (self._done - self._done_in_warm_up) / elapsed
        seconds_left = (self._total - self._done) / rate
        if seconds_left > _WORTH_SHOWING:
            self._visible = True
        interval = _SCREEN_INTERVAL if self._on_screen else _LOG_INTERVAL
        if self._visible and now - self._draw_time >= interval:
            self._draw(f"{_format_rate(rate)}, {_format_duration(seconds_left)} left")
            self._draw_time = now

    def __exit__(self, *_: object) -> None:
        if not self._visible:
            return
        elapsed = max(time.monotonic() - self._start_time, 1e-9)
        rate = (self._done - self._done_at_start) / elapsed
        ending = "done in" if self._done == self._total else "stopped after"
        bar = self._draw(f"{_format_rate(rate)} overall, {ending} {_format_duration(elapsed)}")
        bar.close()

    def _draw(self, note: str) -> "_Bar":
        if self._bar is None:
            self._bar = _Bar(self._total, self._on_screen)
        self._bar.draw(self._done, note)
        return self._bar


class _Bar:
    """Live in a terminal. Elsewhere it is plain text: one line in a notebook, many in a log."""

    def __init__(self, total: int, on_screen: bool) -> None:
        # Imported here, so that a sweep that shows nothing does not pay for it.
        import rich.console
        import rich.progress

        terminal = _in_terminal()
        self._console = rich.console.Console(
            stderr=True,
            force_terminal=terminal,
            force_jupyter=False,  # Rich's display for notebooks needs ipywidgets.
            width=None if terminal else _LINE_WIDTH,
        )
        self._display = rich.progress.Progress(
            # In 16 colours, the default for a finished bar is the grey of an empty one.
            rich.progress.BarColumn(_BAR_WIDTH, finished_style="green"),
            rich.progress.TextColumn("{task.completed:,}/{task.total:,}, {task.description}"),
            console=self._console,
            auto_refresh=False,
            redirect_stdout=False,  # It may be going to a file.
        )
        self._task = self._display.add_task("", total=total)
        self._on_screen = on_screen
        self._longest_line = 0

    def draw(self, done: int, note: str) -> None:
        self._display.update(self._task, completed=done, description=note)
        if not self._console.is_interactive:
            self._print_line()
        elif self._display.live.is_started:
            self._display.refresh()
        else:
            self._display.start()
            self._console.show_cursor()  # Or a killed sweep would leave it hidden.

    def _print_line(self) -> None:
        with self._console.capture() as captured:
            self._console.print(self._display)
        line = captured.get().rstrip()
        self._longest_line = max(self._longest_line, len(line))
        text = f"\r{line:{self._longest_line}}" if self._on_screen else f"{line}\n"
        print(text, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._console.is_interactive:
            self._display.stop()
        elif self._on_screen:
            print(file=sys.stderr)


def _in_terminal() -> bool:
    return bool(sys.stderr and sys.stderr.isatty())


def _format_rate(rate: float) -> str:
    return f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s"


def _format_duration(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))
