"""Tables of GDP, or of GDP per head and population."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxeq._economy.calibration.sources import (
    NameIndex,
    ReadContext,
    TableKind,
    aliases,
    places,
    refuse_repeats,
    require,
)
from jaxeq._economy.calibration.stated_units import MONEY_COLUMNS, money_units, quantity_units
from jaxeq._errors import InputError
from jaxeq._tables.headings import column_name
from jaxeq._tables.money import money_factor
from jaxeq._tables.publishers import world_bank
from jaxeq._tables.reader import Source, Table, where
from jaxeq._tables.regions import is_european_union, is_plain_total, members_of
from jaxeq._tables.statistics import publisher_of, read_published
from jaxeq._tables.units import quantity_unit

_INDICATORS = {
    "NY.GDP.MKTP.CD": "gdp",
    "NY.GDP.PCAP.CD": "gdp_per_capita",
    "SP.POP.TOTL": "population",
}
_MEASURES = list(_INDICATORS.values())
_KIND = TableKind(
    ["country", *_MEASURES],
    lambda columns: "country" in columns and not columns.isdisjoint(_MEASURES),
    [world_bank.NAME],
)
_PERSONS = {"", "head", "unit", "person", "persons", "people", "inhabitants", "capita", "total"}


def read_gdp(sources: Sequence[Source], countries: NameIndex, context: ReadContext) -> np.ndarray:
    """GDP by country, with NaN where the tables have none."""
    if not sources:
        raise InputError("No GDP was given. Give a table of country and gdp.")
    parts = [_read_measures(_KIND.open(source), context) for source in sources]
    place = " and ".join(where(part) for part in parts)
    frame = pd.concat([part.assign(place=places(part)) for part in parts], ignore_index=True)
    frame["key"] = [
        "EUU" if is_european_union(name) else countries.key(name) for name in frame["country"]
    ]
    refuse_repeats(
        frame["country"], zip(frame["key"], frame["measure"], strict=True), frame["place"]
    )
    known = _gdp_by_key(frame, place, context)

    keys = ["EUU" if is_european_union(name) else countries.key(name) for name in countries.names]
    members = members_of("EUU")
    if "EUU" in keys and "EUU" not in known and members <= known.keys():
        known["EUU"] = sum(known[member] for member in sorted(members))
        context.log.add("GDP of members", "EUU", variable="gdp", after=known["EUU"])
    # A total is used if the balances treat it as one country, as PSD does the EU.
    for row in frame.loc[~frame["key"].isin(keys)].drop_duplicates("key").to_dict("records"):
        kind = "regional total" if row["total"] else "country without balances"
        context.log.add(kind, row["country"], variable="gdp", before=known.get(row["key"], np.nan))
    gdp = np.array([known.get(key, np.nan) for key in keys])
    if np.isnan(gdp).all():
        raise InputError(
            f"{place}: no GDP for any country of the balances, such as "
            f"'{countries.names[0]}'. Use the same names, or ISO codes, in both tables."
        )
    return gdp


def _gdp_by_key(frame: pd.DataFrame, place: str, context: ReadContext) -> dict[str, float]:
    given: dict[str, dict[str, float]] = {measure: {} for measure in _MEASURES}
    for key, measure, value in zip(frame["key"], frame["measure"], frame["value"], strict=True):
        if not np.isnan(value):
            given[measure][key] = value
    gdp, per_head, population = given.values()
    if not gdp and bool(per_head) != bool(population):
        held = "GDP per head" if per_head else "population"
        raise InputError(
            f"{place}: found {held}, not GDP. Give GDP (the World Bank's NY.GDP.MKTP.CD), or both "
            "GDP per head (NY.GDP.PCAP.CD) and population (SP.POP.TOTL)."
        )
    products = {key: per_head[key] * population[key] for key in per_head if key in population}
    if products.keys() - gdp.keys():
        context.log.add("GDP per head", variable="gdp")
    return products | gdp


def _read_measures(table: Table, context: ReadContext) -> pd.DataFrame:
    """One row a figure: country, measure, value, and whether it is a regional total."""
    if not publisher_of(table.headings):
        return _read_plain(table, context)
    frame = read_published(table, context.base_year)
    frame = keep_indicators(frame, list(_INDICATORS), "GDP in current US dollars")
    frame = context.base_year_rows(frame)
    frame = frame.assign(measure=[_INDICATORS[code] for code in frame["element"]])
    require(frame, "value", frame["value"] > 0, "must be above 0 (leave it empty if it is unknown)")
    is_money = np.asarray(frame["measure"] != "population")
    factor = money_factor("USD", context.currency) if is_money.any() else 1.0
    if factor is None:
        raise InputError(
            f"{where(frame)}: the World Bank's GDP is in USD, but the currency is "
            f"{context.currency}. Give prices in USD, or a table of GDP in {context.currency}."
        )
    return frame.assign(value=frame["value"] * np.where(is_money, factor, 1.0))


def _read_plain(table: Table, context: ReadContext) -> pd.DataFrame:
    spellings = {name: name for name in _MEASURES} | aliases(table)
    present = {spellings.get(column_name(h, spellings) or "") for h in table.headings}
    measures = [name for name in _MEASURES if name in present]
    if "gdp" in measures or not measures:
        measures = ["gdp"]
    text = ["country", *MONEY_COLUMNS]
    wide = context.read_plain(table, text, measures, MONEY_COLUMNS, measures, amounts=measures)
    is_total = wide["country"].map(is_plain_total).astype(bool)
    for name in wide.loc[is_total, "country"]:
        context.log.add("regional total", name, variable="gdp")
    wide = wide.loc[~is_total]
    for name in measures:
        require(wide, name, wide[name] > 0, "must be above 0 (leave it empty if it is unknown)")
    parts = [
        wide[["country"]].assign(measure=name, value=wide[name] * _factors(wide, name, context))
        for name in measures
    ]
    frame = pd.concat(parts).assign(total=False)
    frame.attrs = wide.attrs
    return frame


def _factors(table: pd.DataFrame, measure: str, context: ReadContext) -> np.ndarray:
    """What brings each figure to units of the currency, or to persons."""
    if measure == "population":
        # Beside GDP per head, the columns of units are about that.
        own = table.loc[:, [measure]] if "gdp_per_capita" in table else table.copy()
        stated = {name: unit for name, unit in table.attrs["units"].items() if name == measure}
        own.attrs = table.attrs | {"units": stated}
        units = quantity_units(own, measure)
        factors = np.array([quantity_unit(unit).size for unit in units])
    else:
        factors, units = money_units(table, measure, context.currency)
    allowed = {"", "year", "yr"} if measure == "gdp" else _PERSONS
    for line, unit in zip(table.index, units, strict=True):
        size, base = quantity_unit(unit)
        if base not in allowed or (size != 1 and measure != "population"):
            raise InputError(
                f"{where(table, line)}: {measure} cannot be in or per '{unit}'. Give gdp in "
                f"{context.currency}, or the columns gdp_per_capita and population."
            )
    return factors


def keep_indicators(frame: pd.DataFrame, codes: Sequence[str], meaning: str) -> pd.DataFrame:
    """The rows of a World Bank download that are of the series with these codes."""
    frame = frame.assign(element=frame["element"].str.upper())
    if any(wanted := frame["element"].isin(codes)):
        return frame.loc[wanted]
    if not any(frame["element"]):
        raise InputError(
            f"{where(frame)}: the table doesn't give its series' code, so it may not be {meaning}. "
            "In DataBank, put Series in the rows, and download both codes and names."
        )
    raise InputError(
        f"{where(frame)}: the table holds '{frame['item'].iloc[0]}', not {meaning}. "
        f"Download the World Bank's {', '.join(codes)}."
    )
