"""The World Bank's indicators: the download from an indicator's page, and DataBank's exports."""

import itertools
import re
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from jaxeq._errors import InputError
from jaxeq._tables.cells import cell_text
from jaxeq._tables.country_codes import iso3
from jaxeq._tables.publishers.layout import (
    folded,
    label_columns,
    read_figures,
    rows_of,
    with_blanks,
    year_columns,
)
from jaxeq._tables.reader import Table, where
from jaxeq._tables.regions import is_named_total, members_of
from jaxeq._tables.sheets import Rows
from jaxeq._tables.units import split_multiple

if TYPE_CHECKING:
    import pandas as pd

NAME: str = "World Bank"

LAYOUT = {
    "country_name": "area",
    "country_code": "iso",
    "indicator_name": "item",
    "series_name": "item",
    "indicator_code": "element",
    "series_code": "element",
    "time": "year",
    "time_code": "year",
    "year": "year",
    "value": "value",
    "scale_precision": "scale",
}

_SERIES = re.compile(r"(.*?)\s*\[(\w+(?:\.\w+)+)\]", re.DOTALL)
_COUNTRY = re.compile(r"(.*?)\s*\[([A-Za-z]{3})\]", re.DOTALL)
_DATABANK_YEAR = re.compile(r"\d{4}_yr\d{4}")
_LONGEST_HEADING = 500
# Codes that the Bank has used in place of ISO's, and places that have none there.
_OLD_CODES = {
    "ADO": "AND",
    "IMY": "IMN",
    "KSV": "XKX",
    "ROM": "ROU",
    "TMP": "TLS",
    "WBG": "PSE",
    "ZAR": "COD",
    "ANT": "ANT",
    "CHI": "CHI",
}
_AGGREGATE = re.compile(
    r"income|\b(IDA|IBRD)\b|countries|small states|dividend|fragile|arab world|not classified"
    r"|(asia|europe|america|africa|east)\b.*(&|\band\b|\()",
    re.IGNORECASE,
)


def is_coded(heading: str) -> bool:
    """DataBank heads a column with a name, and its code in square brackets."""
    if not heading.endswith("]") or len(heading) > _LONGEST_HEADING:
        return False
    return bool(_SERIES.fullmatch(heading) or _DATABANK_YEAR.fullmatch(folded(heading)))


def recognises(headings: Sequence[str]) -> bool:
    names = set(map(folded, headings))
    marks = {"indicator_code", "series_code", "series_name", "time_code"}
    return bool(names & marks) or any(map(is_coded, headings))


def has_figures(headings: Sequence[str]) -> bool:
    """Not so the tables of notes that come with a download."""
    is_wide = bool(year_columns(headings)) or any(heading.endswith("]") for heading in headings)
    return is_wide or "value" in map(folded, headings)


def read(table: Table, year: int | None) -> "pd.DataFrame":
    labels = label_columns(table.headings, LAYOUT)
    columns = _figure_columns(table, labels)
    labels.pop("value", None)
    data = replace(table, sheet=replace(table.sheet, rows=partial(_rows_of_data, table)))
    required = ["iso" if "iso" in labels else "area", "year", "element"]
    figures = read_figures(data, labels, columns, required, year)
    if "item" not in figures and "element" not in figures:
        figures = figures.assign(**_only_series(table))
    if "scale" in figures:
        figures["value"] *= _scales(figures)
    figures = with_blanks(figures, "area", "iso", "item", "element", "unit")
    areas = rows_of(figures, "area", "iso")
    identities = {area: _identify(*area) for area in set(areas)}
    return figures.assign(
        country=[identities[area][0] for area in areas],
        total=[identities[area][1] for area in areas],
    )


def _figure_columns(table: Table, labels: dict[str, str]) -> dict[str, dict[str, Any]]:
    """DataBank may spread years, series or countries over the columns."""
    headings = [heading for heading in table.headings if len(heading) <= _LONGEST_HEADING]
    has_country = "area" in labels or "iso" in labels
    columns: dict[str, dict[str, Any]] = {}
    if "year" not in labels:
        columns = year_columns(headings) if has_country else {}
    elif not has_country:
        matches = filter(None, map(_COUNTRY.fullmatch, headings))
        columns = {match[0]: {"area": match[1], "iso": match[2]} for match in matches}
    elif "value" in labels:
        columns = {labels["value"]: {}}
    else:
        matches = filter(None, map(_SERIES.fullmatch, headings))
        columns = {match[0]: {"item": match[1], "element": match[2]} for match in matches}
    if not columns:
        raise InputError(
            f"{table.sheet.place}: the table doesn't show each figure's country and year. Under "
            "Layout in DataBank, put Time in the columns, and Country and Series in the rows."
        )
    return columns


def _starts_metadata(row: Sequence[Any]) -> bool:
    if not row or cell_text(row[0]).casefold() != "code":
        return False
    return not {"indicator_name", "long_name"}.isdisjoint(folded(cell_text(c)) for c in row)


def _rows_of_data(table: Table) -> Rows:
    """A CSV export may end with a second table, which describes its series."""
    in_metadata = False
    for line, row in table.sheet.rows():
        if in_metadata:
            in_metadata = [cell_text(cell) for cell in row] != table.headings
        else:
            in_metadata = _starts_metadata(row)
        if not in_metadata:
            yield line, row


def _only_series(table: Table) -> dict[str, str]:
    """The series of an export that names it only in its metadata. Empty if that is unclear."""
    found = set()
    for sheet in (table.sheet, *table.beside):
        try:
            with closing(sheet.rows()) as rows:
                found |= _described_series(row for _, row in rows)
        except InputError:
            continue  # A text file is also seen split at the wrong delimiters.
    code, name = found.pop() if len(found) == 1 else ("", "")
    return {"element": code, "item": name}


def _described_series(rows: Iterable[Sequence[Any]]) -> set[tuple[str, str]]:
    rows = itertools.dropwhile(lambda row: not _starts_metadata(row), rows)
    header = [folded(cell_text(cell)) for cell in next(rows, ())]
    if "indicator_name" not in header:
        return set()
    position = header.index("indicator_name")
    described = ((cell_text(row[0]), cell_text(row[position])) for row in rows if row[position:])
    return {(code, name) for code, name in described if _SERIES.fullmatch(f"[{code}]")}


def _scales(figures: "pd.DataFrame") -> list[float]:
    """DataBank can show a series in, say, "Millions (0.00)"."""
    scales = {}
    for scale in set(figures["scale"]):
        scales[scale], rest = split_multiple(scale.partition("(")[0])
        if rest not in ([], ["unit"], ["units"]):
            raise InputError(f"{where(figures)}: unknown scale '{scale}'. Export it in units.")
    return [scales[scale] for scale in figures["scale"].tolist()]


def _identify(name: str, code: str) -> tuple[str, bool]:
    """An area's name in the model, and whether it is a total of other areas."""
    code = code.upper()
    found = _OLD_CODES.get(code) or iso3(code) or iso3(name)
    if found or code:
        return found or code, found in (None, "EUU")
    return name, bool(is_named_total(name) or members_of(name) or _AGGREGATE.search(name))
