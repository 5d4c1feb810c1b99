"""Scenario tables: one row for each change."""

import logging
import math
import unicodedata

from jaxeq._errors import InputError
from jaxeq._model.changes import Operator
from jaxeq._sweeps.scenarios.table import ScenarioTable, TableRow
from jaxeq._sweeps.scenarios.table_units import Notation
from jaxeq._tables import notes
from jaxeq._tables.percents import PercentCell
from jaxeq._tables.reader import Source, canonical, read_table, where
from jaxeq._tables.units import is_percent

_OPERATORS = tuple(operator.value for operator in Operator if operator.value)
_PLUS = "+"  # Kept, since beside a unit of % it tells a change from a level.
_BASE = ("base", "baseline")
_ALIASES = {"key": "instrument", "policy": "instrument", "commodity": "good", "units": "unit"}


def read_scenario_table(source: Source, axes: tuple[str, ...]) -> ScenarioTable:
    percents: list[PercentCell] = []
    table = read_table(
        source,
        text=("scenario", "instrument", *axes, "unit"),
        numbers=("value",),
        optional=(*axes, "unit"),
        gaps=("instrument", "value"),
        aliases=_ALIASES,
        prefixes={"value": (*_OPERATORS, _PLUS)},
        units=("value",),
        on_percent=percents.append,
    )
    percent_at = {cell.line: cell for cell in percents}
    heading_unit = table.attrs["units"].get("value", "")
    percent_note = next(iter(notes.stated_units(table, notes.PERCENT)), None)
    quantity_note = next(iter(notes.stated_units(table, notes.QUANTITY)), None)
    rows = []
    for number, row in zip(table.index, table.to_dict("records"), strict=True):
        place, cells = where(table, number), {axis: row[axis] for axis in axes if axis in row}
        sign = _PLUS if row["value_prefix"] == _PLUS else ""
        prefix = "" if sign else row["value_prefix"]
        instrument, operator = _split_operator(row["instrument"], prefix, place)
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
        unit, percent = row.get("unit") or heading_unit, percent_at.get(number)
        if heading_unit not in ("", unit):
            raise InputError(
                f"{place}: the unit is '{unit}', but the heading says '{heading_unit}'. Keep one."
            )
        if is_percent(unit):
            if percent is None and math.isfinite(value):
                percent = PercentCell("value", number, place, f"{value:g}%", is_formatted=False)
                value /= 100
            unit = ""
        if percent:
            percent = percent._replace(text=sign + percent.text)
        notation = Notation(unit, percent, percent_note, quantity_note)
        rows.append(TableRow(place, row["scenario"], instrument, cells, operator, value, notation))
    _warn_of_near_twins(rows)
    return ScenarioTable(where(table), rows)


def _warn_of_near_twins(rows: list[TableRow]) -> None:
    """A slip in a scenario's name takes its row away from that scenario."""
    firsts: dict[str, str] = {}
    for name, place in {row.scenario: row.place for row in rows}.items():
        folded = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (first := firsts.setdefault(folded, name)) != name:
            logging.getLogger("jaxeq").warning(
                "%s: '%s' and '%s' are two scenarios. If they are one, spell them alike.",
                place,
                name,
                first,
            )


def _split_operator(instrument: str, value_prefix: str, place: str) -> tuple[str, Operator]:
    """An operator may follow the instrument, where a spreadsheet won't take it for a formula."""
    if not instrument.endswith(_OPERATORS):
        return canonical(instrument), Operator(value_prefix)
    if value_prefix:
        raise InputError(f"{place}: the instrument and the value both have an operator. Keep one.")
    return canonical(instrument[:-2]), Operator(instrument[-2:])
