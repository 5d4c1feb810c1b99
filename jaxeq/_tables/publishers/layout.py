"""What publishers' layouts share: labels in some columns, and figures in one or in many."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeq._errors import InputError
from jaxeq._tables.cells import canonical, excerpt, without_accents
from jaxeq._tables.reader import Table, where

if TYPE_CHECKING:
    import pandas as pd

# 2020, FAOSTAT's Y2020, DataBank's "2020 [YR2020]", and USDA's marketing year 2020/2021.
_YEAR = re.compile(r"(?:yr?)?(\d{4})(?:_yr\d{4}|/\d\d|/\d{4}|_0+)?")


def folded(heading: str) -> str:
    """As `canonical`, and without accents."""
    return canonical(without_accents(heading))


def year_in(text: str) -> int | None:
    match = _YEAR.fullmatch(canonical(text))
    return int(match[1]) if match else None


def label_columns(headings: Sequence[str], layout: Mapping[str, str]) -> dict[str, str]:
    """The heading of each of our columns. Of two for one column, the first in `layout` counts."""
    present = {folded(heading): heading for heading in headings}
    columns: dict[str, str] = {}
    for heading, column in layout.items():
        if heading in present:
            columns.setdefault(column, present[heading])
    return columns


def year_columns(headings: Sequence[str]) -> dict[str, dict[str, Any]]:
    return {heading: {"year": year} for heading in headings if (year := year_in(heading))}


def read_figures(
    table: Table,
    labels: Mapping[str, str],
    figures: Mapping[str, Mapping[str, Any]],
    required: Collection[str],
    year: int | None,
    groups_thousands: bool = False,
) -> "pd.DataFrame":
    """One row a figure, indexed by line, with `value`, `year` and the other labels.

    Args:
        labels: the heading of each column of labels.
        figures: the headings of the columns of figures, each with the labels that it gives.
        required: the labels that may not be empty.
    """
    import pandas as pd

    if "year" not in labels:
        check_year(year, {given["year"] for given in figures.values()}, table.sheet.place)
        figures = {h: given for h, given in figures.items() if year in (None, given["year"])}
    numbers = list(map(canonical, figures))
    wide = table.read(
        text=list(map(canonical, labels.values())),
        numbers=numbers,
        gaps=[*numbers, *(canonical(h) for name, h in labels.items() if name not in required)],
        amounts=numbers,
        groups_thousands=groups_thousands,
    )
    values = wide[numbers].to_numpy(float)
    is_wanted = ~np.isnan(values)
    by_row = {name: wide[canonical(heading)].to_numpy() for name, heading in labels.items()}
    if "year" in labels:
        by_row["year"] = _years(wide, canonical(labels["year"]))
        check_year(year, set(by_row["year"].tolist()), where(wide))
        if year is not None:
            is_wanted &= (by_row["year"] == year)[:, None]
    rows, columns = np.nonzero(is_wanted)
    long = {name: cells[rows] for name, cells in by_row.items()}
    for name in next(iter(figures.values())):
        long[name] = np.array([given[name] for given in figures.values()])[columns]
    found = pd.DataFrame(long | {"value": values[rows, columns]}, index=wide.index[rows])
    found.attrs = {"place": wide.attrs["place"], "row": wide.attrs["row"]}
    for line in found.index[np.isinf(found["value"])]:
        raise InputError(f"{where(found, line)}: a figure is infinite. Correct it.")
    if found.empty:
        raise InputError(f"{where(found)}: no figures for {year or 'any year'}. Choose another.")
    return found


def _years(table: "pd.DataFrame", column: str) -> np.ndarray:
    years = {text: year_in(text) for text in set(table[column])}
    for line, text in table[column].items():
        if years[text] is None:
            raise InputError(
                f"{where(table, line)}: '{excerpt(text)}' is not one whole year. Download yearly "
                "figures."
            )
    return np.array([years[text] for text in table[column].tolist()])


def check_year(year: int | None, years: Collection[int], place: str) -> None:
    if year is not None and year not in years:
        raise InputError(f"{place}: no year {year!r}. The table has {min(years)} to {max(years)}.")


def with_blanks(figures: "pd.DataFrame", *columns: str) -> "pd.DataFrame":
    """Add, as empty text, the columns that a download lacks."""
    return figures.assign(**{name: "" for name in columns if name not in figures})


def rows_of(figures: "pd.DataFrame", *columns: str) -> list[tuple[Any, ...]]:
    return list(zip(*(figures[name].tolist() for name in columns), strict=True))
