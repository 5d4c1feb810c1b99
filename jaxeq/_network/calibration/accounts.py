"""A table's accounts: who sells what to whom, and for which use."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.sparse

from jaxeq._network.calibration import blocks
from jaxeq._network.calibration.adjustments import NetworkAdjustments
from jaxeq._network.calibration.layouts import Label
from jaxeq._network.calibration.wide_table import WideTable
from jaxeq._network.reading.arrays import require_size
from jaxeq._network.reading.flows import FlowTable
from jaxeq._network.reading.totals import totals_among

# OECD splits these by whether firms produce for export.
_SPLIT = {"CHN": re.compile(r"CN[1-4]"), "MEX": re.compile(r"MX[1-3]")}
_Name = TypeVar("_Name", bound=Hashable)


class TableAccounts(NamedTuple):
    """At the sellers' prices. What a table does not state is None."""

    countries: tuple[str, ...]
    goods: tuple[str, ...]
    flows: np.ndarray  # [importer, exporter, good]
    intermediate: np.ndarray | None = None  # [exporter, input, importer, good]
    net_taxes: np.ndarray | None = None  # This and the next two are [country, good].
    value_added: np.ndarray | None = None
    output: np.ndarray | None = None


def accounts_of_flows(
    flows: FlowTable, log: NetworkAdjustments
) -> tuple[TableAccounts, np.ndarray]:
    """Without any totals; and the table's own tariffs."""
    turnover = flows.value.sum((0, 2)) + flows.value.sum((1, 2))
    countries = _without_totals(flows.countries.labels, turnover, "country", log)
    goods = _without_totals(flows.goods.labels, flows.value.sum((0, 1)), "good", log)
    kept = np.ix_(countries, countries, goods)
    accounts = TableAccounts(
        tuple(flows.countries.labels[i] for i in countries),
        tuple(flows.goods.labels[i] for i in goods),
        flows.value[kept],
    )
    return accounts, flows.import_tariff[kept]


def _without_totals(
    names: Sequence[str], sales: np.ndarray, column: str, log: NetworkAdjustments
) -> list[int]:
    totals = totals_among(names, sales)
    for position in totals:
        log.add("total", **{column: names[position]})  # pyright: ignore
    return [position for position in range(len(names)) if position not in totals]


def accounts_of_table(table: WideTable, log: NetworkAdjustments) -> TableAccounts:
    rows = blocks.sector_rows(table)
    columns = blocks.named_columns(table, rows)
    sellers = set(rows.values())
    sectors = {position: label for position, label in columns.items() if label in sellers}
    blocks.require_square(table, rows, columns)
    finals = {position: label for position, label in columns.items() if position not in sectors}
    is_blank = np.isnan(table.cells)
    blanks = is_blank[:, list(columns)].sum(1)
    for position, label in rows.items():
        if blanks[position]:
            log.add("blank", label.country, good=label.code, before=blanks[position])
    cells = np.where(is_blank, 0.0, table.cells) if is_blank.any() else table.cells

    counted_in, goods = _counted_in(cells, rows, log)
    countries = tuple(dict.fromkeys(counted_in.values()))
    require_size(len(countries), len(goods), table.place)
    shape = (len(countries), len(goods))
    sector_names = [(country, good) for country in countries for good in goods]
    by_row = {i: (counted_in.get(label.country), label.code) for i, label in rows.items()}
    by_column = {i: (counted_in.get(label.country), label.code) for i, label in sectors.items()}
    by_buyer = {i: counted_in.get(label.country) for i, label in finals.items()}
    to_sectors = _summing(by_column, sector_names, cells.shape[1]).T
    to_buyers = _summing(by_buyer, countries, cells.shape[1]).toarray().T

    sales = _summing(by_row, sector_names, len(cells)) @ cells
    intermediate = (sales @ to_sectors).reshape(*shape, *shape)
    uses = list(finals)
    for_final_use = sales[:, uses]
    final = (for_final_use @ to_buyers[uses]).reshape(*shape, len(countries))
    flows = (intermediate.sum(3) + final).transpose(2, 0, 1)
    blocks.report_columns(table, sales, columns, finals, log)
    negative = (np.minimum(for_final_use, 0) @ to_buyers[uses]).reshape(final.shape).sum(0).T
    log.add_where(
        "negative final demand", negative < 0, negative, np.nan, country=countries, good=goods
    )

    summaries = blocks.summary_rows(table, cells, rows, log)
    blocks.require_no_value_added(table, summaries, finals)
    if "taxes" in summaries:
        paid = summaries["taxes"] @ to_buyers
        log.add_where("taxes on final demand", paid != 0, paid, 0.0, country=countries)
    stated = [
        (summaries[kind] @ to_sectors).reshape(shape) if kind in summaries else None
        for kind in ("taxes", "value added", "output")
    ]
    return TableAccounts(countries, goods, flows, intermediate, *stated)


def _counted_in(
    cells: np.ndarray, rows: dict[int, Label], log: NetworkAdjustments
) -> tuple[dict[str, str], tuple[str, ...]]:
    """The country that each of the table's is counted in, and the goods. Totals are left out."""
    sales = cells.sum(1)[list(rows)]
    kept = []
    for column, field in (("country", "country"), ("good", "code")):
        labels = [getattr(label, field) for label in rows.values()]
        names = list(dict.fromkeys(labels))
        sums = _summing(dict(enumerate(labels)), names, len(labels)) @ sales
        kept.append([names[i] for i in _without_totals(names, sums, column, log)])
    counted_in = {name: name for name in kept[0]}
    for whole, pattern in _SPLIT.items():
        for part in filter(pattern.fullmatch, kept[0]):
            counted_in[part] = whole
            log.add("split country", part, variable=whole)
    return counted_in, tuple(kept[1])


def _summing(
    targets: dict[int, _Name], names: Sequence[_Name], count: int
) -> scipy.sparse.csr_array:
    """The 0/1 matrix [names, count] that adds each position to its target, if that is named."""
    position_of = {name: position for position, name in enumerate(names)}
    pairs = [(position_of[name], i) for i, name in targets.items() if name in position_of]
    index = tuple(np.array(pairs, int).reshape(-1, 2).T)
    return scipy.sparse.csr_array((np.ones(len(pairs)), index), shape=(len(names), count))
