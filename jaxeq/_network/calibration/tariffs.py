"""A table of tariffs, whose rows may each cover many flows."""

from typing import NamedTuple

import numpy as np

from jaxeq._errors import InputError
from jaxeq._network.calibration.grouping import Grouping
from jaxeq._network.reading.columns import Columns, TableLayout, read_columns
from jaxeq._network.reading.flows import ALIASES, checked_tariffs
from jaxeq._network.reading.names import picks_of
from jaxeq._tables.reader import Source

_AXES = ("importer", "exporter", "good")
_LAYOUT = TableLayout(
    role="tariffs",
    text=_AXES,
    numbers=("import_tariff",),
    optional=("exporter", "good"),
    aliases=ALIASES | {"country": "importer", "reporter": "importer", "partner": "exporter"},
)
_ONE, _GROUP, _ALL = range(3)


class _Cover(NamedTuple):
    """What each row names along one axis."""

    breadth: np.ndarray
    position: np.ndarray  # Among the table's names, among the model's, or 0 for all.


def read_tariffs(source: Source, countries: Grouping, goods: Grouping) -> np.ndarray:
    """[importer, exporter, good], by the table's names. NaN where no row applies.

    Where rows overlap, the one with the narrower importer holds, then exporter, then good.
    """
    table = read_columns(source, _LAYOUT)
    absent = [axis for axis in _AXES if axis not in table.names]
    if absent and table.unused:
        raise InputError(
            f"{table.place}: the column '{table.unused[0]}' is not used, so each rate would apply "
            f"to every {' and '.join(absent)}. Rename it as one of those, or remove it."
        )
    groupings = (countries, countries, goods)
    covers = [_cover(table, *pair) for pair in zip(_AXES, groupings, strict=True)]
    breadths, positions = zip(*covers, strict=True)
    pattern = np.asarray(np.ravel_multi_index(breadths, (3, 3, 3)))
    table.refuse_repeats((pattern, *positions), "Keep one rate for each flow.")
    is_domestic = (breadths[0] == _ONE) & (breadths[1] == _ONE) & (positions[0] == positions[1])
    rates = checked_tariffs(table, is_domestic, np.zeros(len(pattern), bool))

    shape = tuple(len(grouping.members) for grouping in groupings)
    tariff = np.full(shape, np.nan)
    for code in np.unique(pattern)[::-1]:
        rows = pattern == code
        given = np.full(shape, np.nan)
        given[tuple(along[rows] for along in positions)] = rates[rows]
        spread = [
            (np.arange(size), grouping.position, np.zeros(size, int))[breadth[rows][0]]
            for size, grouping, breadth in zip(shape, groupings, breadths, strict=True)
        ]
        covered = given[np.ix_(*spread)]
        tariff = np.where(np.isnan(covered), tariff, covered)
    tariff[np.diag_indices(shape[0])] = 0.0
    return tariff


def _cover(table: Columns, column: str, grouping: Grouping) -> _Cover:
    if column not in table.names:
        return _Cover(np.full(len(table.lines), _ALL), np.zeros(len(table.lines), int))
    labels, codes = table.names[column]
    axis, found = grouping.members, []
    for pick in map(picks_of(axis, table.first_places(column)).get, labels):
        if pick is None:
            found.append((_ALL, 0))
        elif pick.is_group:
            found.append((_GROUP, grouping.names.index(pick.name)))
        else:
            found.append((_ONE, axis.position_of[pick.name]))
    return _Cover(*np.array(found)[codes].T)
