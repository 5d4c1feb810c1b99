"""The tables of inputs and of sectors, and the final demand that they imply."""

import logging
from typing import NamedTuple

import numpy as np

from jaxeq._errors import InputError
from jaxeq._network.reading.columns import Columns, TableLayout, read_columns
from jaxeq._network.reading.flows import FlowTable
from jaxeq._tables.reader import Source

_SECTOR_COLUMNS = ("final_share", "specific_share", "output_tax")
_INPUTS = TableLayout("inputs", ("country", "good", "input"), ("share",))
_SECTORS = TableLayout(
    "sectors", ("country", "good"), _SECTOR_COLUMNS, _SECTOR_COLUMNS, allows_others=False
)
# Shares typed to six or seven digits miss an identity by about this much.
_ROUNDING = 1e-6
_FINAL_SUM_NOTED = 0.01
_FRACTIONS = "Write 25% as 0.25, or with its percent sign."


class Located(NamedTuple):
    """A table, with each row's position along the network's axes."""

    table: Columns
    cells: tuple[np.ndarray, ...]

    def array(self, column: str, shape: tuple[int, ...]) -> np.ndarray:
        """An absent column, an absent row and an empty cell are all 0."""
        values = np.zeros(shape)
        values[self.cells] = np.nan_to_num(self.table.numbers.get(column, 0.0))
        return values

    def largest(self, weights: np.ndarray, *positions: int | None) -> int:
        """Among the rows at some positions (None is any), the one with the largest weight."""
        pairs = zip(self.cells, positions, strict=True)
        matches = np.all([along == at for along, at in pairs if at is not None], axis=0)
        return int(np.where(matches, weights[self.cells], -np.inf).argmax())


def _locate(source: "Source | None", layout: TableLayout, flows: FlowTable) -> Located | None:
    if source is None or getattr(source, "shape", (1,))[:1] == (0,):
        return None
    table = read_columns(source, layout)
    axes = {"country": flows.countries, "good": flows.goods, "input": flows.goods}
    index = tuple(table.positions(column, axes[column]) for column in layout.text)
    table.refuse_repeats(index, "Keep one.")
    for column, shares in table.numbers.items():
        if column.endswith("share"):
            table.refuse(shares < 0, column, "is negative ({0:g}). Give 0 or more.")
            table.refuse(shares > 1, column, f"is {{0:g}}, which is above 1. {_FRACTIONS}")
        if column in ("specific_share", "output_tax"):
            table.refuse(shares >= 1, column, f"is {{0:g}}. It must be below 1. {_FRACTIONS}")
    return Located(table, index)


def read_sectors(source: "Source | None", flows: FlowTable) -> Located | None:
    sectors = _locate(source, _SECTORS, flows)
    if sectors is not None and not sectors.table.numbers:
        raise InputError(f"{sectors.table.place}: add any of {', '.join(_SECTOR_COLUMNS)}.")
    return sectors


def read_inputs(source: "Source | None", flows: FlowTable) -> Located | None:
    return _locate(source, _INPUTS, flows)


def input_shares(inputs: Located | None, flows: FlowTable) -> np.ndarray:
    """[country, good, input]"""
    shape = (len(flows.countries), len(flows.goods), len(flows.goods))
    if inputs is None:
        return np.zeros(shape)
    shares = inputs.array("share", shape)
    sums, sales = shares.sum(2), flows.value.sum(0)
    for country, good in np.argwhere(sums > 1 + _ROUNDING)[:1]:
        inputs.table.fail(
            inputs.largest(shares, country, good, None),
            f"this sector's input shares sum to {sums[country, good]:.7g}, which is above 1. "
            "Each is a share of the sector's whole cost, value added included: lower them.",
        )
    for country in np.flatnonzero((sales * (1 - sums)).sum(1) <= _ROUNDING * sales.sum(1)):
        inputs.table.fail(
            inputs.largest(shares, int(country), None, None),
            "this country's input shares sum to 1 in every sector, which leaves no value added. "
            "Divide each input by the sector's whole cost, not by its spending on inputs.",
        )
    is_unsupplied = (sales > 0)[:, :, None] & (flows.value.sum(1) == 0)[:, None, :]
    cause = "is {0:g}, but no flow brings that input to the country. Add one, or remove this row."
    inputs.table.refuse((is_unsupplied & (shares > 0))[inputs.cells], "share", cause)
    return shares / np.maximum(sums, 1)[:, :, None]


def final_shares(
    sectors: Located | None, inputs: Located | None, spending: np.ndarray, uses: np.ndarray
) -> np.ndarray:
    """As given, or else spending less `uses`, which is firms' spending [country, good, input]."""
    given = np.zeros(spending.shape) if sectors is None else _given_shares(sectors, spending)
    is_given = given.any(1, keepdims=True)
    used = uses.sum(1)
    final = np.where(is_given, given, np.maximum(spending - used, 0))
    is_short = ~is_given & (used > spending * (1 + _ROUNDING))
    is_short |= ~final.any(1, keepdims=True) & (used > 0)
    if inputs is not None and is_short.any():
        country, good = np.argwhere(is_short)[0]
        inputs.table.fail(
            inputs.largest(uses, country, None, good),
            f"the country's firms use {used[country, good]:.7g} of this input, most of all in "
            f"this row, but its flows bring {spending[country, good]:.7g}. That leaves a negative "
            "final demand, or none. Lower the shares, or give final_share in `sectors`.",
        )
    return final / final.sum(1, keepdims=True)


def _given_shares(sectors: Located, spending: np.ndarray) -> np.ndarray:
    table, (country, _) = sectors
    given = sectors.array("final_share", spending.shape)
    if "final_share" not in table.numbers:
        return given
    column, shares, sums = "final_share", table.numbers["final_share"], given.sum(1)
    cause = "is empty, though the country has others. Fill it in, with 0 if there is none."
    table.refuse(np.isnan(shares) & (sums > 0)[country], column, cause)
    cause = "is {0:g}, but no flow brings that good to the country. Add one, or set this to 0."
    table.refuse((shares > 0) & (spending == 0)[sectors.cells], column, cause)
    is_off = (sums > 0) & (abs(sums - 1) > _FINAL_SUM_NOTED)
    if is_off.any():
        row = is_off[country].argmax()
        logging.getLogger("jaxeq").warning(
            "%s: the final shares of %s sum to %.4g. Each country's are scaled to sum to 1.",
            *(table.at(row), table.name("country", row), sums[country[row]]),
        )
    return given
