"""What an input or a result is called on an axis, and its unit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from jaxeq._errors import InputError, plural
from jaxeq._model.axes import Axis
from jaxeq._model.changes import Operator
from jaxeq._model.keys import Description, Measure
from jaxeq._model.names import unquoted
from jaxeq._model.syntax import fits, rejoin
from jaxeq._model.units import Units

_CHANGES = {Operator.ADD: "Rise in", Operator.SUBTRACT: "Fall in", Operator.MULTIPLY: "Multiple of"}
_POINTS = {"%": "% points"}


class AxisLabel(NamedTuple):
    title: str
    unit: str
    factor: float  # From the model's numbers to the axis's: rates are drawn as percentages.
    names: list[str]  # What tells each column from the others.

    @property
    def label(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title


def key_of(column: str, descriptions: Mapping[str, Description], axes: Mapping[str, Axis]) -> str:
    """Columns with one key are of one kind, and may share an axis."""
    key, *pieces = column.split(":")
    if " wrt " in column and pieces and fits(_axes_of(key, descriptions, axes), pieces):
        return key  # The word is part of a name.
    return " wrt ".join(side.split(":")[0] for side in column.split(" wrt "))


def _axes_of(
    key: str, descriptions: Mapping[str, Description], axes: Mapping[str, Axis]
) -> list[Axis]:
    return [axes[name] for name in descriptions[key].axes] if key in descriptions else []


def _parts(column: str, axes: Sequence[Axis]) -> list[str]:
    pieces = column.split(":")[1:]
    with suppress(InputError):
        return [unquoted(part) or part for part in rejoin(axes, pieces, column)]
    return pieces


def axis_label(
    columns: Sequence[str],
    descriptions: Mapping[str, Description],
    units: Units,
    axes: Mapping[str, Axis],
) -> AxisLabel:
    """A name with no description is the user's own, and is shown as it is."""
    operator = next((x for x in _CHANGES if columns[0].endswith(x.value)), Operator.SET)
    columns = [column.removesuffix(operator.value) for column in columns]
    key = key_of(columns[0], descriptions, axes)
    if " wrt " in key:
        title = columns[0] if len(columns) == 1 else key
        has_rates = any(one.measure == Measure.RATE for one in descriptions.values())
        unit = "per unit of the instrument" + ("; a rate of 1 is 100%" if has_rates else "")
        return AxisLabel(f"Derivative: {title}", unit, 1.0, list(columns))
    description = descriptions.get(key, Description((), Measure.NUMBER))
    parts = [_parts(column, _axes_of(key, descriptions, axes)) for column in columns]
    alike = [i for i in range(min(map(len, parts))) if len({own[i] for own in parts}) == 1]
    shared = [parts[0][i].replace(",", ", ") for i in alike if parts[0][i] != "*"]
    if parts[0][:1] == ["*"] and 0 in alike and description.axes:
        shared.insert(0, f"all {plural(description.axes[0])}")
    names = [", ".join(x for i, x in enumerate(own) if i not in alike) or "total" for own in parts]

    each_unit = [units.of(description, own[-1] if own else "") for own in parts]
    unit = each_unit[0]
    if len(set(each_unit)) > 1:
        names = [f"{name} ({own})" for name, own in zip(names, each_unit, strict=True)]
        unit = "each in its own unit"
    title = description.title or (key.replace("_", " ").capitalize() if unit else key)
    if operator != Operator.SET:
        title = f"{_CHANGES[operator]} {title[:1].lower()}{title[1:]}"
        unit = "1 is the base" if operator == Operator.MULTIPLY else _POINTS.get(unit, unit)
    title += f": {', '.join(shared)}" if shared else ""
    return AxisLabel(title, unit, 100.0 if unit.startswith("%") else 1.0, names)
