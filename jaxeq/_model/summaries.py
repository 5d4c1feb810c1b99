"""What the kinds of model share in making tables, and in cutting them to the rows that matter."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxeq._display import Section, figure

ROWS = 5  # Of each list in a summary.
VISIBLE = 5e-6  # A smaller change would print as 0.000%.


def relative_change(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(new == old, 0.0, new / old - 1)


def paired(name: str, old: np.ndarray, new: np.ndarray) -> dict[str, np.ndarray]:
    return {f"base_{name}": old, name: new, f"{name}_change": relative_change(old, new)}


def nested(table: Any) -> Any:
    """A pandas table as plain data, by its row labels and then by column."""
    rows = table.to_dict("records")
    if table.index.names == [None] and len(table.columns):
        return rows
    found: dict[Any, Any] = {}
    for label, row in zip(table.index.tolist(), rows, strict=True):
        *outer, last = label if isinstance(label, tuple) else (label,)
        place = found
        for name in outer:
            place = place.setdefault(name, {})
        place[last] = row
    return found


def largest(table: Any, column: str, count: int) -> Any:
    moved = table[abs(table[column]) > VISIBLE]
    return moved.sort_values(column, key=abs, ascending=False, kind="stable").head(count)


def both_ends(table: Any, column: str) -> Any:
    """Those who lose most, and then those who gain most."""
    ranked = largest(table, column, len(table)).sort_values(column)
    count = len(ranked)
    return ranked.iloc[[row for row in range(count) if not ROWS <= row < count - ROWS]]


def formatted(title: str, table: Any, **columns: tuple[str, Callable[[Any], str]]) -> Section:
    """Each of `columns` that the table has, under a heading and written by a function."""
    shown = table[[]].copy()
    for name, (heading, write) in columns.items():
        if name in table:
            cells = [write(value) for value in table[name]]
            width = 0 if write is str else max(map(len, [heading, *cells]))
            shown[heading] = [cell.rjust(width) for cell in cells]
    return Section(title, shown)


def percent(share: float) -> str:
    """With its sign."""
    if math.isnan(share):
        return ""
    if math.isinf(share):
        return "no finite rate"
    digits = 1 if abs(share) >= 0.1 else 2 if abs(share) >= 1e-3 else 3
    return f"{round(100 * share, digits) + 0.0:+.{digits}f}%"


def rate(share: float) -> str:
    return percent(share).lstrip("+")


def amount(value: float) -> str:
    for size, word in ((1e12, "trillion"), (1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{value / size:.4g} {word}"
    return figure(value)


def quota_section(quotas: Any) -> Section:
    return formatted(
        f"Binding quotas ({len(quotas):,})",
        largest(quotas, "tariff_equivalent", ROWS),
        instrument=("instrument", str),
        level=("level", amount),
        equivalent=("acts like", str),
        tariff_equivalent=("of", rate),
    )
