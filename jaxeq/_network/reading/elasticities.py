"""Trade elasticities, from a number, a dictionary, a Series or a table."""

import math
import numbers
import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxeq._errors import InputError
from jaxeq._model.axes import Axis
from jaxeq._network.reading.columns import TableLayout, read_columns
from jaxeq._network.reading.names import picks_of

_KEY = "trade_elasticity"
_ALIASES = {"sector": "good", "industry": "good", "elasticity": _KEY, "theta": _KEY}
_LAYOUT = TableLayout(_KEY, ("good",), (_KEY,), aliases=_ALIASES)


class _Entry(NamedTuple):
    good: str
    value: Any
    place: str


def read_elasticities(given: Any, goods: Axis, needed: np.ndarray | None = None) -> np.ndarray:
    """One for each good, and NaN for any that is neither given nor `needed`.

    A good's own entry comes before its group's, and that before the entry for `*`.
    """
    values = np.full(len(goods), np.nan)
    found: dict[str, tuple[int, list[int], float]] = {}
    entries = _entries(given)
    picks = picks_of(goods, {entry.good: entry.place for entry in reversed(entries)})
    for name, value, place in entries:
        pick = picks.get(name)
        labels = goods.labels if pick is None else pick.labels
        breadth = 2 if pick is None else int(pick.is_group)
        if (label := name if pick is None else pick.name) in found:
            raise InputError(f"{place}: a duplicate: '{label}' is given twice. Keep one.")
        found[label] = breadth, [goods.position_of[g] for g in labels], _positive(value, place)
    for _, positions, value in sorted(found.values(), reverse=True):
        values[positions] = value
    missing = np.flatnonzero(np.isnan(values) & (True if needed is None else needed))
    if len(missing):
        more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
        raise InputError(
            f"{_KEY}: none is given for the good '{goods.labels[missing[0]]}'{more}. Add it, or "
            "give one for the good *, which stands for all the others."
        )
    return values


def _entries(given: Any) -> list[_Entry]:
    if isinstance(given, Mapping | pd.Series):
        return [_Entry(str(name), value, f"{_KEY}['{name}']") for name, value in given.items()]
    if isinstance(given, str | os.PathLike | pd.DataFrame):
        table = read_columns(given, _LAYOUT)
        rows = enumerate(table.numbers[_KEY])
        return [_Entry(table.name("good", row), value, table.at(row)) for row, value in rows]
    if isinstance(given, numbers.Real) or getattr(given, "shape", None) == ():
        return [_Entry("*", given, _KEY)]
    raise InputError(
        f"{_KEY}: expected a number, a dictionary by good, or a table with the columns good and "
        f"{_KEY}, not {given!r:.40}."
    )


def _positive(value: Any, place: str) -> float:
    if getattr(value, "shape", None) == ():
        try:
            value = value.item()
        except TypeError:
            raise InputError(
                f"{place}: it is traced. Build the network first, then vary it by with_policy."
            ) from None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{place}: {value!r:.40} is not a number. Give one, such as 4.")
    if not 0 < float(value) < math.inf:
        raise InputError(
            f"{place}: the trade elasticity is {value:g}. Give a finite number above 0: it is 4 "
            "where a price 1% higher loses 4% of sales to other sources."
        )
    return float(value)
