"""Elasticities, price transmission and existing border taxes, by country and good."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxeq._economy.calibration.sources import (
    LABELS,
    Names,
    Reading,
    aliases,
    open_source,
    refuse_repeats,
    require,
)
from jaxeq._errors import InputError
from jaxeq._tables.country_codes import iso3
from jaxeq._tables.reader import where

DEFAULTS = {
    "demand_elasticity": -0.3,
    "income_elasticity": 0.4,
    "supply_elasticity": 0.2,
    "transmission": 1.0,
    "import_tariff": 0.0,
    "export_tax": 0.0,
}
_RULES = {
    "demand_elasticity": (lambda x: x < 0, "must be below 0, such as -0.3"),
    "income_elasticity": (lambda x: (x > 0) & (x <= 5), "must be above 0 and at most 5"),
    "supply_elasticity": (lambda x: (x >= 0) & np.isfinite(x), "must be finite, and 0 or more"),
    "transmission": (lambda x: (x >= 0) & (x <= 1), "must be from 0 to 1"),
    "import_tariff": (lambda x: (x >= 0) & (x < 10), "must be from 0 to below 10 (25% is 0.25)"),
    "export_tax": (lambda x: (x >= 0) & (x < 1), "must be from 0 to below 1 (25% is 0.25)"),
}


def read_parameters(
    sources: Sequence[Any],
    countries: Names,
    country_groups: list[str],
    goods: Names,
    good_groups: list[str],
    reading: Reading,
) -> dict[str, np.ndarray]:
    """Each parameter as [countries, goods]. The more specific of two rows wins."""
    entries = []
    for source in sources:
        frame = _read(source, reading)
        for line, row in zip(frame.index, frame.to_dict("records"), strict=True):
            place = where(frame, line)
            country = row.get("country", "")
            if iso3(country) and countries.get(country) is None and country not in country_groups:
                reading.log.add(
                    "country without balances", country, row.get("good", ""), "parameters"
                )
                continue
            if row.get("import_tariff", 0) >= 1:
                names = country, row.get("good", ""), "import_tariff"
                reading.log.add("high tariff", *names, after=row["import_tariff"])
            rows, row_rank = _select(country, countries, country_groups, place)
            columns, column_rank = _select(row.get("good", ""), goods, good_groups, place)
            entries += [
                ((row_rank, column_rank), name, rows, columns, row[name], place)
                for name in DEFAULTS
                if not np.isnan(row.get(name, np.nan))
            ]
    refuse_repeats((e[1] for e in entries), (e[:4] for e in entries), (e[5] for e in entries))
    values = {name: np.full((len(country_groups), len(good_groups)), np.nan) for name in DEFAULTS}
    for _, name, rows, columns, value, _ in sorted(entries, key=lambda entry: entry[0]):
        values[name][np.ix_(rows, columns)] = value
    for name, default in DEFAULTS.items():
        if (missing := np.isnan(values[name])).any():
            values[name][missing] = default
            reading.log.add("default", variable=name, after=default)
    return values


def _read(source: Any, reading: Reading) -> pd.DataFrame:
    is_mapping = isinstance(source, Mapping)
    text, numbers = ["country", "good", *LABELS], [*DEFAULTS, "year"]
    table = open_source(pd.DataFrame([source]) if is_mapping else source, text + numbers)
    # A misspelt heading would leave a default in place of the user's figures, so it is refused.
    frame = table.read(
        text=text,
        numbers=numbers,
        optional=text + numbers,
        aliases=aliases(table),
        others="error",
    )
    if not (given := [name for name in DEFAULTS if name in frame]):
        raise InputError(f"{where(frame)}: no parameters. Add any of {', '.join(DEFAULTS)}.")
    for name in given:
        holds, rule = _RULES[name]
        require(frame, name, holds(frame[name]), rule)
    return reading.base_year(frame)


def _select(
    name: str, members: Names, groups: list[str], place: str
) -> tuple[tuple[int, ...], int]:
    """The positions that a name covers, and how specific it is: all 0, a group 1, a member 2."""
    if name in ("", "*"):
        return tuple(range(len(groups))), 0
    position = members.get(name)
    if position is not None and groups[position].casefold() != name.casefold():
        return (position,), 2
    if group := tuple(i for i, group in enumerate(groups) if group.casefold() == name.casefold()):
        return group, 1 if len(group) > 1 else 2
    return (members.find(name, place),), 2
