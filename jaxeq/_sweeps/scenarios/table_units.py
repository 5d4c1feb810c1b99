"""The percent signs and units of a scenario table's values."""

import math
from typing import NamedTuple

from jaxeq._errors import InputError
from jaxeq._model.changes import Operator, check_percent_cell
from jaxeq._model.keys import Measure
from jaxeq._sweeps.scenarios.inputs import Input, KeySpace
from jaxeq._tables.money import money_factor
from jaxeq._tables.notes import Note
from jaxeq._tables.percents import PercentCell
from jaxeq._tables.units import quantity_factor

_NO_UNIT = {"", "-", "1", "factor", "fraction", "index", "number", "rate", "ratio", "share"}
# A bare rate of 1, or any other pure number of 2, is likelier to be a percentage than to be meant.
_LARGE_RATE, _LARGE_NUMBER = 1.0, 2.0


class Notation(NamedTuple):
    """What a table says about one value, beside the number."""

    unit: str = ""
    percent: PercentCell | None = None
    percent_note: Note | None = None  # A title or a note that speaks of percent.
    quantity_note: Note | None = None  # One that names a multiple or a mass.


def in_model_units(
    space: KeySpace, varied: Input, value: float, notation: Notation, place: str
) -> float:
    key = space.schema.keys[varied.key]
    has_unit = key.is_amount or key.measure == Measure.PRICE
    has_unit &= varied.operator != Operator.MULTIPLY
    if notation.percent:
        check_percent_cell(varied.key, key, varied.operator, notation.percent, place)
    if value == 0 or math.isinf(value):
        return value
    if notation.unit.casefold() not in _NO_UNIT:
        return value * _factor(space, varied, notation.unit, has_unit, place)
    is_large = abs(value) >= (_LARGE_RATE if key.measure == Measure.RATE else _LARGE_NUMBER)
    percent_note = notation.percent_note if is_large else None
    note = notation.quantity_note if has_unit else percent_note
    if note and not (notation.percent or notation.unit):
        raise InputError(
            f"{note.place}: '{note.text}' looks like the unit of {place}, but titles and notes "
            "are not applied. Give each value's unit in a column 'unit'."
        )
    return value


def _factor(space: KeySpace, varied: Input, unit: str, has_unit: bool, place: str) -> float:
    if not has_unit:
        raise InputError(
            f"{place}: the unit is '{unit}', but {varied.name} takes a pure number. Give a "
            "fraction or a percentage, and % or nothing as its unit."
        )
    key = space.schema.keys[varied.key]
    goods = {labels[-1] for labels in space.labels(varied.key, varied.positions)}
    own = {space.units.of(key, good) for good in goods}
    factors = {quantity_factor(unit, wanted) or money_factor(unit, wanted) for wanted in own}
    factor = factors.pop()
    if factor is None or factors:
        raise InputError(
            f"{place}: the unit is '{unit}', but the model has {varied.name} in "
            f"{' and '.join(sorted(own)) or 'no stated unit'}. Give it so, with no unit, or "
            "state the model's units."
        )
    return factor
