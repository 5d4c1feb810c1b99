"""Scenario tables: one row for each change."""

import math

from jaxeq._errors import InputError
from jaxeq._model.changes import Operator
from jaxeq._sweeps.scenarios.table import ScenarioTable, TableRow
from jaxeq._tables.reader import Source, canonical, read_table, where

_OPERATORS = tuple(operator.value for operator in Operator if operator.value)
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
        prefixes={"value": _OPERATORS},
    )
    rows = []
    for number, row in zip(table.index, table.to_dict("records"), strict=True):
        place, cells = where(table, number), {axis: row[axis] for axis in axes if axis in row}
        instrument, operator = _split_operator(row["instrument"], row["value_prefix"], place)
        value = float(row["value"])
        if instrument and math.isnan(value):
            raise InputError(f"{place}: there is no value. Give one, or inf to lift a quota.")
        # Only the base may be a bare name, or any stray line of text would become a scenario.
        bare = math.isnan(value) and not any(cells.values())
        if not instrument and not (bare and row["scenario"].casefold() in _BASE):
            raise InputError(
                f"{place}: there is no instrument. Name one, such as import_tariff. A scenario "
                "that changes nothing is a row that holds only the name 'base'."
            )
        rows.append(TableRow(place, row["scenario"], instrument, cells, operator, value))
    return ScenarioTable(where(table), rows)


def _split_operator(instrument: str, value_prefix: str, place: str) -> tuple[str, Operator]:
    """An operator may follow the instrument, where a spreadsheet won't take it for a formula."""
    if not instrument.endswith(_OPERATORS):
        return canonical(instrument), Operator(value_prefix)
    if value_prefix:
        raise InputError(f"{place}: the instrument and the value both have an operator. Keep one.")
    return canonical(instrument[:-2]), Operator(instrument[-2:])
