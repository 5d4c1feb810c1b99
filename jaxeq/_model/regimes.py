"""Regimes: which smooth piece of a model an equilibrium lies on, and where two pieces meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxeq._model.axes import Axis, labels_at

if TYPE_CHECKING:
    import pandas as pd

NEAR = 1e-8  # A relative distance that counts as being at a switch.
UNUSED = -1


@dataclass(frozen=True, eq=False)
class Regimes:
    """The regime of each entry over some axes. A model may give several of these.

    Attributes:
        names: Of the regimes, by number.
        piece_of: [regimes, *axes]. Regimes that now have the same equations, such as steps of
            equal height, share a number. An entry whose regime cannot matter is `UNUSED`.
        on_switch: Two regimes both hold, so derivatives differ on the two sides.
        sides: Those two regimes.
        tie: Between two regimes of one piece: a switch as soon as they part.
    """

    axes: tuple[Axis, ...]
    names: Sequence[str]
    regime: np.ndarray
    piece_of: np.ndarray
    on_switch: np.ndarray
    sides: tuple[np.ndarray, np.ndarray]
    tie: np.ndarray

    @staticmethod
    def distinct(
        axes: tuple[Axis, ...],
        names: Sequence[str],
        regime: np.ndarray,
        on_switch: np.ndarray,
        sides: tuple[np.ndarray | int, np.ndarray | int],
    ) -> "Regimes":
        """For regimes that are each a piece of their own."""
        numbers = np.arange(len(names), dtype=np.int8).reshape(-1, *[1] * regime.ndim)
        piece_of = np.broadcast_to(numbers, (len(names), *regime.shape))
        first, second = (np.broadcast_to(side, regime.shape) for side in sides)
        no_tie = np.zeros(regime.shape, bool)
        return Regimes(axes, names, regime, piece_of, on_switch, (first, second), no_tie)

    @cached_property
    def piece(self) -> np.ndarray:
        return self.pieces(self.regime)

    def pieces(self, regime: np.ndarray) -> np.ndarray:
        return np.take_along_axis(self.piece_of, regime[None].astype(int), 0)[0]

    def rows(
        self, where: np.ndarray, first: np.ndarray, second: np.ndarray, headings: Sequence[str]
    ) -> list[tuple[str, ...]]:
        """For some entries: the label under each heading or else *, and two regimes' names."""
        positions = np.flatnonzero(where)
        rows = []
        for position, labels in zip(positions, labels_at(self.axes, positions), strict=True):
            label_of = {axis.name: label for axis, label in zip(self.axes, labels, strict=True)}
            place = [label_of.get(heading, "*") for heading in headings]
            rows.append(
                (*place, self.names[first.flat[position]], self.names[second.flat[position]])
            )
        return rows


def headings_of(regimes: Sequence[Regimes]) -> list[str]:
    return list(dict.fromkeys(axis.name for block in regimes for axis in block.axes))


def signature_of(regimes: Sequence[Regimes]) -> bytes:
    """Equal for two equilibria that lie on the same smooth piece of the model."""
    return b"".join(block.piece.astype(np.int8).tobytes() for block in regimes)


def switch_table(regimes: Sequence[Regimes]) -> "pd.DataFrame":
    """One row for each switch, with the two regimes that meet there."""
    import pandas as pd

    headings = headings_of(regimes)
    rows = [row for block in regimes for row in block.rows(block.on_switch, *block.sides, headings)]
    table = pd.DataFrame(rows, columns=pd.Index([*headings, "between", "and"]))
    return table.set_index(headings) if headings else table


def changes_of_piece(before: Sequence[Regimes], after: Sequence[Regimes]) -> list[tuple[str, ...]]:
    """Each entry that lies on another piece `after`: its place, and its regimes from and to."""
    headings = headings_of(before)
    rows = []
    for old, new in zip(before, after, strict=True):
        rows += old.rows(old.piece != new.piece, old.regime, new.regime, headings)
    return rows


def regimes_of_bounds(
    axes: tuple[Axis, ...], above_lower: np.ndarray, below_upper: np.ndarray, conditions: np.ndarray
) -> Regimes:
    """Whether each unknown is held by a bound, from its distances to the two."""
    interior, lower, upper = range(3)
    regime = np.select([above_lower < conditions, below_upper < -conditions], [lower, upper])
    on_switch = (np.minimum(above_lower, below_upper) <= NEAR) & (abs(conditions) <= NEAR)
    nearer = np.where(above_lower <= below_upper, lower, upper)
    names = ("interior", "lower_bound", "upper_bound")
    return Regimes.distinct(axes, names, regime, on_switch, (interior, nearer))
