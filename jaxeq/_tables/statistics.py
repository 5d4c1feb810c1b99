"""FAOSTAT, USDA PSD and World Bank downloads, each turned into one long layout."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeq._errors import InputError
from jaxeq._tables.country_codes import iso3
from jaxeq._tables.reader import Source, Table, canonical, open_table, where
from jaxeq._tables.units import tonnes

if TYPE_CHECKING:
    import pandas as pd

# Each publisher's headings for our columns. Those in _MARKS tell the layouts apart.
_LAYOUTS = {
    "FAOSTAT": {
        "area": "name",
        "country": "name",
        "area_code": "fao",
        "area_code_fao": "fao",
        "country_code": "fao",
        "area_code_m49": "m49",
        "item": "item",
        "element": "element",
        "unit": "unit",
        "year": "year",
        "value": "value",
    },
    "USDA PSD": {
        "country_name": "name",
        "commodity_description": "item",
        "attribute_description": "element",
        "unit_description": "unit",
        "market_year": "year",
        "value": "value",
    },
    "World Bank": {
        "country_name": "name",
        "country_code": "iso",
        "indicator_name": "item",
        "series_name": "item",
        "indicator_code": "element",
        "series_code": "element",
    },
}
_MARKS = {
    "element": "FAOSTAT",
    "attribute_description": "USDA PSD",
    "indicator_code": "World Bank",
    "series_code": "World Bank",
}
_YEAR = re.compile(r"y?(\d{4})(_yr\d{4})?")

# FAOSTAT's totals by name, for exports that carry no code by which to tell (model-labelled).
_REGION = re.compile(
    r"(world|((north|south|east|west)ern |south-eastern |middle |central |sub-saharan )?"
    r"(africa|americas?|asia|europe)|south america|caribbean|latin america.*|oceania|melanesia"
    r"|micronesia|polynesia|australia (and|&) new zealand|european union.*|.* (countries|states)"
    r"|oecd|.*\(excluding intra-trade\))( ?\+ ?\(total\))?",
    re.IGNORECASE,
)
# Former states that have an M49 code, but none in ISO's current list.
_FORMER = {"058", "200", "230", "530", "582", "720", "736", "810", "830", "886", "890", "891"}


def read_statistics(source: Source, year: int | None = None) -> "pd.DataFrame":
    """Read a FAOSTAT (long or wide), USDA PSD or World Bank download as it comes.

    Returns:
        One row per figure, with columns country (the ISO3 code, if there is one), item, element,
        year, unit and value. Masses are in tonnes. Regional totals are left out, and named in
        `attrs["totals"]`. `year` keeps that year only.
    """
    table = open_table(source, is_published_column)
    if publisher(table) is None:
        raise InputError(
            f"{table.sheet.place}: not a FAOSTAT, USDA PSD or World Bank download, which has an "
            "'Element', 'Attribute_Description' or 'Indicator Code' column. Give it unedited."
        )
    figures = read_published(table, year)
    countries = figures.loc[~figures["total"]].drop(columns="total").reset_index(drop=True)
    countries.attrs = {"totals": sorted(set(figures.loc[figures["total"], "country"]))}
    return countries


def is_published_column(heading: str) -> bool:
    """Whether one of the publishers uses this heading."""
    return any(canonical(heading) in layout for layout in _LAYOUTS.values())


def publisher(table: Table) -> str | None:
    """Whose layout the table has, if anyone's."""
    return next((_MARKS[n] for n in map(canonical, table.headings) if n in _MARKS), None)


def read_published(table: Table, year: int | None) -> "pd.DataFrame":
    """As `read_statistics`, but indexed by line, and with the totals marked in a column."""
    source = publisher(table)
    assert source is not None
    years = {n: int(m[1]) for n in map(canonical, table.headings) if (m := _YEAR.fullmatch(n))}
    figures = _read_wide(table, source, years, year) if years else _read_long(table, source, year)
    attrs = figures.attrs
    figures = figures.loc[figures["value"].notna()]
    for line in figures.loc[np.isinf(figures["value"])].index:
        raise InputError(f"{where(figures, line)}: a figure is infinite. Correct it.")
    if figures.empty:
        raise InputError(f"{where(figures)}: no figures for {year or 'any year'}. Choose another.")
    figures = figures.assign(**{c: "" for c in ("fao", "m49", "iso", "unit") if c not in figures})

    areas = list(zip(*(figures[c] for c in ("name", "fao", "m49", "iso")), strict=True))
    names = {area[0].casefold() for area in set(areas)}
    identities = {area: _identify(source, *area, names, where(figures)) for area in set(areas)}
    masses = {unit: tonnes(unit) for unit in set(figures["unit"])}
    figures = figures.assign(
        country=[identities[area][0] for area in areas],
        total=[identities[area][1] for area in areas],
        value=figures["value"] * [masses[unit] or 1.0 for unit in figures["unit"]],
        unit=["t" if masses[unit] else unit for unit in figures["unit"]],
    ).loc[:, ["country", "item", "element", "year", "unit", "value", "total"]]
    if source == "USDA PSD":
        figures["total"] |= np.array(_repeats_members(figures))
    figures.attrs = attrs | {"ignored": []}
    return figures


def _repeats_members(figures: "pd.DataFrame") -> list[bool]:
    """PSD mostly has the European Union in place of its members. Beside them, it is a total."""
    founders = figures["country"].isin(["BEL", "DEU", "FRA", "ITA", "LUX", "NLD"])
    members = figures.loc[founders & (figures["value"] != 0)]
    covered = set(zip(members["item"], members["year"], strict=True))
    rows = zip(figures["country"], figures["item"], figures["year"], strict=True)
    return [country == "EUU" and (item, year) in covered for country, item, year in rows]


def _read(table: Table, source: str, numbers: list[str], gaps: list[str]) -> "pd.DataFrame":
    """Read under the publisher's headings, which errors then quote, and rename afterwards."""
    layout = _LAYOUTS[source]
    present = set(map(canonical, table.headings))
    headings: dict[str, str] = {}
    for heading, column in layout.items():
        if heading in present or (column not in headings and column not in ("fao", "m49")):
            headings[column] = heading
    text = [heading for column, heading in headings.items() if column not in ("year", "value")]
    blank = [headings.get(column, column) for column in (*gaps, "unit", "fao", "m49")]
    numbers = [headings.get(column, column) for column in numbers]
    return table.read(text=text, numbers=numbers, gaps=blank).rename(columns=layout)


def _read_long(table: Table, source: str, year: int | None) -> "pd.DataFrame":
    figures = _read(table, source, ["year", "value"], gaps=["value"])
    found = whole_years(figures)
    _check_year(year, set(found), where(figures))
    figures = figures.assign(year=found)
    return figures if year is None else figures.loc[figures["year"] == year]


def _read_wide(
    table: Table, source: str, years: dict[str, int], year: int | None
) -> "pd.DataFrame":
    _check_year(year, years.values(), table.sheet.place)
    columns = [name for name in years if year in (None, years[name])]
    wide = _read(table, source, columns, gaps=columns)
    labels = [name for name in wide.columns if name not in columns]
    figures = wide.melt(labels, columns, var_name="year", ignore_index=False)
    figures = figures.assign(year=[years[name] for name in figures["year"]])
    figures.attrs = wide.attrs
    return figures.sort_index(kind="stable")


def whole_years(table: "pd.DataFrame") -> Any:
    """The `year` column as integers."""
    for line in table.loc[table["year"] % 1 != 0].index:
        raise InputError(f"{where(table, line)}: the year is missing or not whole. Correct it.")
    return table["year"].astype(int)


def _check_year(year: int | None, years: Collection[int], place: str) -> None:
    if year is not None and year not in years:
        raise InputError(f"{place}: no year {year}. The table has {min(years)} to {max(years)}.")


def _identify(
    source: str, name: str, fao: str, m49: str, iso: str, names: set[str], place: str
) -> tuple[str, bool]:
    """An area's name in the model, and whether it is a total of other areas."""
    if source == "World Bank":
        # The Channel Islands have no ISO code, but are no total.
        return iso.upper(), (iso3(iso) is None and iso.upper() != "CHI") or iso.upper() == "EUU"
    if source == "USDA PSD":
        return iso3(name) or name, name.casefold() == "world"
    if name.casefold() == "china":
        # FAOSTAT's China is the sum of the mainland, Hong Kong, Macao and Taiwan.
        if "china, mainland" in names:
            return name, True
        if any(other.startswith("china, ") for other in names):
            raise InputError(
                f"{place}: 'China' includes Hong Kong, Macao and Taiwan, which would be counted "
                "twice. Download 'China, mainland' instead."
            )
        return "CHN", False
    m49 = m49.lstrip("'").zfill(3) if m49 else ""
    code = (iso3(m49) if m49 else None) or iso3(name)
    if (
        (fao.isdigit() and int(fao) >= 5000)
        or name.casefold() == "micronesia"
        or (code is None and (_REGION.fullmatch(name) or (m49 and not fao and m49 not in _FORMER)))
    ):
        return name, True
    return code or name, False
