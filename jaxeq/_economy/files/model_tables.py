"""The per-good numbers of a large model, as tables with one row for each good of each owner."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxeq._economy.economy import Economy
from jaxeq._economy.keys import CLASS_GOOD, COUNTRY_GOOD, KEYS
from jaxeq._errors import InputError, find
from jaxeq._model.changes import check_percent_column

KINDS = {"countries": COUNTRY_GOOD, "classes": CLASS_GOOD}


def _keys(kind: str) -> list[str]:
    return [key for key, described in KEYS.items() if described.axes == KINDS[kind]]


def merge(countries: dict[str, Any], goods: Sequence[str], kind: str, path: Path) -> None:
    """Add a table's entries to the countries read from TOML. An empty cell is the default."""
    from jaxeq._tables.reader import read_table, where

    axes, keys = KINDS[kind], _keys(kind)
    checks = {"on_percent": partial(check_percent_column, KEYS), "names": countries}
    table = read_table(path, text=axes, numbers=keys, optional=keys, others="error", **checks)
    keys = [key for key in keys if key in table]
    names = tuple(countries)
    seen: dict[tuple[int, str], Any] = {}
    entries: dict[int, dict[str, dict[str, float]]] = {}
    columns = (table[column].tolist() for column in (*axes, *keys))
    for line, *row in zip(table.index, *columns, strict=True):
        place = where(table, line)
        owner = countries[names[find(row[0], names, "country", place)]]
        if "class" in axes:
            labels = tuple(owner["classes"])
            owner = owner["classes"][labels[find(row[1], labels, "class", place)]]
        good = goods[find(row[len(axes) - 1], goods, "good", place)]
        if seen.setdefault((id(owner), good), line) != line:
            raise InputError(f"{place}: repeats line {seen[id(owner), good]}. Remove one of them.")
        mine = entries.setdefault(id(owner), {})
        for key, number in zip(keys, row[len(axes) :], strict=True):
            if math.isnan(number):
                continue
            if key not in mine:
                if key in owner:
                    raise InputError(f"{place}: {key} is in the TOML file too. Keep one of them.")
                owner[key] = mine[key] = {}
            mine[key][good] = number


def write(economy: Economy, kind: str, path: Path) -> None:
    import pandas as pd

    from jaxeq._tables.reader import write_table

    values = economy._values()
    rows: list[tuple[str, ...]] = []
    positions: list[tuple[int, ...]] = []
    for c, country in enumerate(economy.countries):
        owners = [((c,), (country,))]
        if "class" in KINDS[kind]:
            owners = [((c, h), (country, label)) for h, label in enumerate(economy.classes[c])]
        for position, names in owners:
            rows += [(*names, good) for good in economy.goods]
            positions += [(*position, g) for g in range(len(economy.goods))]
    table = pd.DataFrame(rows, columns=pd.Index(KINDS[kind]))
    used = np.zeros(len(rows), bool)
    for key in _keys(kind):
        column = values[key][tuple(np.transpose(positions))]
        differs = column != KEYS[key].default
        if differs.any():
            table[key] = np.where(differs, column, np.nan)
            used |= differs
    # One row is kept even if all are defaults: a table with no rows reads as a mistake.
    used[0] |= not used.any()
    write_table(table.loc[used], path)
