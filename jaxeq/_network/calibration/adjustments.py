"""The record of everything that calibrating a network changes, assumes or leaves out."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

COLUMNS = ["kind", "country", "partner", "good", "variable", "before", "after", "reason"]

# Each kind of adjustment, and why it is made.
REASONS = {
    "total": "A sum of other rows or columns is not counted again.",
    "row not used": "It belongs to no good. In an industry's column it counts as value added.",
    "column not used": "It belongs to no country, so these sales are left out.",
    "final demand": "The columns with this code are summed into each country's final demand.",
    "blank": "This many cells of the row are empty or NaN, and are read as zero.",
    "split country": "It is a part of this country, and is counted in it.",
    "negative final demand": "Stocks run down are netted against other uses of the same flow.",
    "negative flow": "A flow cannot be below zero, so the seller's output is raised.",
    "grouped": "It is counted in a group, as asked.",
    "no tariff given": "Imports of this value have no row among the tariffs, and pay none.",
    "tariff within a group": "Trade within a group is domestic, so this revenue is left out.",
    "empty country": "It neither sells nor buys, so it is not in the model.",
    "empty good": "No country sells it, so it is not in the model.",
    "empty sector": "It sells nothing, and stays shut. Any inputs count as final demand.",
    "negative input": "Firms cannot use less than none of an input.",
    "inputs from stocks": "The model has no stocks, so firms use no more than the country buys.",
    "net taxes": "Net taxes on firms' purchases, less tariffs, become a mean output_tax of this.",
    "output tax capped": "Net taxes are out of proportion to the sector's sales.",
    "taxes on final demand": "The model has no tax on consumers, so income is without it.",
    "value added raised": "Inputs leave little or none, so some of them count as final demand.",
    "output differs": "The model's output is the sum of its flows, not the table's stated total.",
    "value added differs": "The model's is what sales leave after inputs and net taxes.",
    "mean elasticity": "A group's is the mean of its members', weighted by trade.",
}


class NetworkAdjustments:
    """Collects the rows of the report."""

    def __init__(self) -> None:
        self._rows: list[tuple[str, str, str, str, str, float, float, str]] = []

    def add(
        self,
        kind: str,
        country: str = "",
        partner: str = "",
        good: str = "",
        variable: str = "",
        before: float = math.nan,
        after: float = math.nan,
    ) -> None:
        self._rows.append((kind, country, partner, good, variable, before, after, REASONS[kind]))

    def add_where(
        self,
        kind: str,
        mask: Any,
        before: np.ndarray | float,
        after: np.ndarray | float,
        **axes: Sequence[str],
    ) -> None:
        """A row for each entry of `mask`. `axes` gives, in order, a column for each of its axes."""
        figures = [np.broadcast_to(values, mask.shape)[mask] for values in (before, after)]
        for index, old, new in zip(np.argwhere(mask).tolist(), *figures, strict=True):
            names: Any = {column: axes[column][i] for column, i in zip(axes, index, strict=True)}
            self.add(kind, **names, before=old, after=new)

    def table(self) -> pd.DataFrame:
        order = {kind: position for position, kind in enumerate(REASONS)}
        rows = sorted(self._rows, key=lambda row: order[row[0]])
        return pd.DataFrame(rows, columns=COLUMNS).astype({"before": float, "after": float})
