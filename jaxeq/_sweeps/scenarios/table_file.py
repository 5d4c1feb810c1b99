"""Scenario tables: one row for each change."""

import math

from jaxeq._errors import InputError
from jaxeq._sweeps.scenarios.table import ScenarioTable, TableRow
from jaxeq._tables.reader import Source, canonical, read_table, where

_BASE = ("base", "baseline")
_ALIASES = {"key": "instrument", "policy": "instrument", "commodity": "good"}


def read_scenario_table(source: Source, axes: tuple[str, ...]) -> ScenarioTable:
    table = read_table(
        source,
        text=("scenario", "instrument", *axes),
        numbers=("value",),
        optional=axes,
        gaps=("instrument", "value"),
        aliases=_ALIASES,
    )
    rows = []
    for number, row in zip(table.index, table.to_dict("records"), strict=True):
        place, cells = where(table, number), {axis: row[axis] for axis in axes if axis in row}
        instrument, value = canonical(row["instrument"]), float(row["value"])
        if instrument and math.isnan(value):
            raise InputError(f"{place}: there is no value. Give one, or inf to lift a quota.")
        # Only the base may be a bare name, or any stray line of text would become a scenario.
        bare = math.isnan(value) and not any(cells.values())
        if not instrument and not (bare and row["scenario"].casefold() in _BASE):
            raise InputError(
                f"{place}: there is no instrument. Name one, such as import_tariff. A scenario "
                "that changes nothing is a row that holds only the name 'base'."
            )
        rows.append(TableRow(place, row["scenario"], instrument, cells, value))
    return ScenarioTable(where(table), rows)
