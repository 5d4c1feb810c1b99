"""How large a model or a sweep may be. docs/model-files.md and docs/sweeps.md state these."""

import os
from collections.abc import Generator
from contextlib import contextmanager

from jaxeq._errors import InputError

# The Jacobian of pooled markets is dense, so a solve's time grows with the cube of the goods.
# A model with more still loads, as every stored model must.
MAX_GOODS = 5_000
MAX_PRICES = 10_000  # Of a user's own function.
MAX_ARRAY_CELLS = 20_000_000
MAX_GROUPS = 1_000
MAX_NAME_CHARACTERS = 10_000  # Three such names fit in a spreadsheet's cell.
MAX_NESTING = 32
MAX_SCENARIOS = 1_000_000_000
MAX_SWEEP_COLUMNS = 2_000_000
MAX_THREADS = 4_096

BYTES_A_NUMBER = 8
_UNPRINTABLE = 10**30  # Python refuses to print integers of thousands of digits.


def require_at_most(count: int, limit: int, things: str, place: str, remedy: str) -> None:
    if count > limit:
        shown = f"{count:,}" if count < _UNPRINTABLE else "over 10^30"
        raise InputError(
            f"{place}: {shown} {things} are too many. The limit is {limit:,}. {remedy}"
        )


def require_combinations(count: int) -> None:
    remedy = "Use fewer steps or draws, or draws in place of a grid."
    require_at_most(count, MAX_SCENARIOS, "scenarios", "sweep", remedy)


def require_columns(count: int, place: str) -> None:
    remedy = "Name fewer countries or goods."
    require_at_most(count, MAX_SWEEP_COLUMNS, "columns", place, remedy)


def too_deep(place: str) -> InputError:
    return InputError(
        f"{place}: nested too deeply. The limit is {MAX_NESTING} levels. Write it with fewer."
    )


def require_memory(size: int, what: str, remedy: str) -> None:
    """`size` is in bytes. The other half of the memory is for working on them."""
    try:
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    except (AttributeError, ValueError, OSError):
        return  # Windows refuses an allocation that it cannot back, which `in_memory` reports.
    if 0 < limit < size:
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB. The limit is half of this machine's memory, "
            f"{limit / 1e9:,.1f} GB. {remedy}"
        )


@contextmanager
def in_memory(size: int, what: str, remedy: str) -> Generator[None, None, None]:
    """Around an allocation of `size` bytes. A process may be allowed less than the machine has."""
    require_memory(size, what, remedy)
    try:
        yield
    except MemoryError:
        raise InputError(
            f"{what} would take {size / 1e9:,.1f} GB, which is over the limit of this process's "
            f"memory. {remedy}"
        ) from None
