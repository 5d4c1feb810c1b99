"""USDA's Production, Supply and Distribution (PSD): its bulk files, and its query page's export."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxeq._errors import InputError
from jaxeq._tables.cells import cell_text
from jaxeq._tables.country_codes import iso3
from jaxeq._tables.money import unbracketed
from jaxeq._tables.publishers.layout import (
    folded,
    label_columns,
    read_figures,
    rows_of,
    with_blanks,
    year_columns,
)
from jaxeq._tables.reader import Table
from jaxeq._tables.regions import EU_FOUNDERS, is_european_union, is_named_total, members_of
from jaxeq._tables.sheets import Rows

if TYPE_CHECKING:
    import pandas as pd

NAME: str = "USDA PSD"

_BULK = {
    "country_name": "area",
    "commodity_description": "item",
    "attribute_description": "element",
    "unit_description": "unit",
    "market_year": "year",
    "value": "value",
}
_QUERY = {"country": "area", "commodity": "item", "attribute": "element", "year": "year"}
LAYOUT = _BULK | _QUERY | {"unit": "unit"}

_DIMENSIONS = list(_QUERY.values())


def recognises(headings: Sequence[str]) -> bool:
    names = set(map(folded, headings))
    if "attribute_description" in names:
        return True
    shown = len(names & _QUERY.keys())
    return shown >= len(_QUERY) - 1 and ("unit_description" in names or "attribute" in names)


def has_figures(headings: Sequence[str]) -> bool:
    return True


def read(table: Table, year: int | None) -> "pd.DataFrame":
    is_bulk = "attribute_description" in map(folded, table.headings)
    labels = label_columns(table.headings, LAYOUT)
    if is_bulk and not year_columns(table.headings):
        labels = {column: heading for heading, column in _BULK.items()} | labels
    columns = _figure_columns(table, labels)
    labels.pop("value", None)
    if not is_bulk:
        positions = [table.headings.index(labels[name]) for name in _DIMENSIONS if name in labels]
        rows = partial(_filled_down, table, sorted(positions))
        table = replace(table, sheet=replace(table.sheet, rows=rows))
    figures = read_figures(table, labels, columns, _DIMENSIONS, year, groups_thousands=not is_bulk)
    figures = with_blanks(figures, "unit")
    codes = {
        name: "EUU" if is_european_union(name) else iso3(name) or name
        for name in set(figures["area"])
    }
    figures["country"] = [codes[name] for name in figures["area"].tolist()]
    return figures.assign(total=_are_totals(figures))


def _figure_columns(table: Table, labels: dict[str, str]) -> dict[str, dict[str, Any]]:
    """A query may spread any one of its four dimensions over the columns."""
    missing = [name for name in _DIMENSIONS if name not in labels]
    rest = [heading for heading in table.headings if heading and heading not in labels.values()]
    columns: dict[str, dict[str, Any]] = {}
    if not missing and "value" in labels:
        columns = {labels["value"]: {}}
    elif missing == ["year"]:
        columns = year_columns(rest)
    elif missing == ["element"] and "unit" not in labels and "value" not in labels:
        columns = {heading: _attribute_and_unit(heading) for heading in rest}
    elif len(missing) == 1 and "value" not in labels:
        columns = {heading: {missing[0]: heading} for heading in rest}
    if not columns:
        raise InputError(
            f"{table.sheet.place}: a PSD table must show the commodity, attribute, country and "
            "year of each figure. Export it with years in the columns, or take the bulk file."
        )
    return columns


def _attribute_and_unit(heading: str) -> dict[str, Any]:
    attribute, bracket, unit = heading.partition("(")
    return {"element": attribute.strip(), "unit": unbracketed(bracket + unit)}


def _filled_down(table: Table, positions: list[int]) -> Rows:
    """The query page writes an outer label only in the first of its rows."""
    above: Sequence[Any] = ()
    for line, row in table.sheet.rows():
        if line > table.header_line and len(row) > positions[-1] and cell_text(row[positions[-1]]):
            row = list(row)
            for position in positions if above else ():
                if cell_text(row[position]):
                    break
                row[position] = above[position]
            above = row
        yield line, row


def _are_totals(figures: "pd.DataFrame") -> list[bool]:
    """PSD mostly has the European Union in place of its members. Beside them, it is a total."""
    areas = set(figures["country"])
    totals = {area for area in areas if is_named_total(area)}
    parts = {area: members_of(area) for area in areas - totals}
    founders = frozenset(EU_FOUNDERS.split())
    covered = set()
    for region, members in parts.items():
        # Countries are listed beside the Union for the years before they joined it.
        members = founders if founders <= members and region.startswith("EU") else members
        if members:
            rows = figures.loc[figures["country"].isin(list(members)) & (figures["value"] != 0)]
            covered |= {(region, *key) for key in rows_of(rows, "item", "year")}
    keys = rows_of(figures, "country", "item", "year")
    return [key[0] in totals or key in covered for key in keys]
