"""How far a sweep has got, on standard error."""

import datetime
import sys
import time

_WORTH_SHOWING = 2.0  # Seconds left.
_REDRAW, _LOG_EVERY = 0.2, 10.0  # Seconds between updates: on a screen, and in a log.
_BAR = 20


class Progress:
    """With `show=None`, appears only on a screen, once the sweep proves to be a long one."""

    def __init__(self, total: int, done: int, show: bool | None) -> None:
        self._total, self._done, self._resumed = total, done, done
        self._screen = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._allowed = self._screen if show is None else show
        self._visible = bool(show)
        self._began = self._drawn = time.monotonic()
        self._first: tuple[float, int] | None = None
        self._width = 0

    def __enter__(self) -> "Progress":
        if self._visible:
            self._draw("resuming" if self._done else "starting")
        return self

    def advance(self, count: int) -> None:
        self._done += count
        if not self._allowed or self._done == self._total:
            return
        now = time.monotonic()
        # The first chunks waited for compilation, which says nothing about the rest.
        if self._first is None or now - self._first[0] < 0.05:
            self._first = (self._first or (now,))[0], self._done
            return
        rate = (self._done - self._first[1]) / (now - self._first[0])
        left = (self._total - self._done) / rate
        self._visible |= left > _WORTH_SHOWING
        if self._visible and now - self._drawn >= (_REDRAW if self._screen else _LOG_EVERY):
            self._draw(f"{_rate(rate)}, {_clock(left)} left")
            self._drawn = now

    def __exit__(self, *_: object) -> None:
        if not self._visible:
            return
        spent = max(time.monotonic() - self._began, 1e-9)
        state = "done in" if self._done == self._total else "stopped after"
        self._draw(
            f"{_rate((self._done - self._resumed) / spent)} overall, {state} {_clock(spent)}"
        )
        if self._screen:
            print(file=sys.stderr)

    def _draw(self, note: str) -> None:
        bar = ("#" * (_BAR * self._done // self._total)).ljust(_BAR, "-")
        line = f"[{bar}] {self._done:,}/{self._total:,}, {note}"
        self._width = max(self._width, len(line))
        text = f"\r{line:{self._width}}" if self._screen else f"{line}\n"
        print(text, end="", file=sys.stderr, flush=True)


def _rate(rate: float) -> str:
    return f"{rate:,.0f}/s" if rate >= 10 else f"{rate:.2g}/s"


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))
