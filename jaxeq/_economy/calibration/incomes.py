"""Tables of GDP and of income shares."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxeq._economy.calibration.sources import (
    LABELS,
    NameIndex,
    ReadContext,
    aliases,
    good_key,
    open_source,
    places,
    refuse_repeats,
    require,
)
from jaxeq._errors import InputError
from jaxeq._tables.reader import Source, Table, canonical, where
from jaxeq._tables.statistics import publisher, read_published, whole_years

_GDP = "NY.GDP.MKTP.CD"
_QUINTILES = {
    f"SI.DST.{code}.20": f"q{i}"
    for i, code in enumerate(["FRST", "02ND", "03RD", "04TH", "05TH"], 1)
}
_PERCENT_THRESHOLD = 10  # Shares that sum to more than this are percentages.
_MAX_SUM_ERROR = 0.03  # Shares whose sum is further from 1 are refused, not rescaled.
_ROUNDING = 1e-9


def read_gdp(source: Source, countries: NameIndex, context: ReadContext) -> np.ndarray:
    """GDP by country, with NaN where the table has none."""
    table = open_source(source, ["country", "gdp"])
    if publisher(table):
        year = context.year or min(context.years_seen, default=None)
        frame = _indicators(read_published(table, year), [_GDP], "GDP in current US dollars")
        frame = context.base_year_rows(frame).rename(columns={"value": "gdp"})
    else:
        frame = context.read_plain(table, ["country"], ["gdp"], gaps=["gdp"]).assign(total=False)
    require(frame, "gdp", frame["gdp"] > 0, "must be above 0 (leave it empty if it is unknown)")
    refuse_repeats(frame["country"], map(countries.key, frame["country"]), places(frame))
    gdp = np.full(len(countries.names), np.nan)
    for name, value, total in zip(frame["country"], frame["gdp"], frame["total"], strict=True):
        # A total is used if the balances treat it as one country, as PSD does the EU.
        if (row := countries.get(name)) is not None:
            gdp[row] = value
        else:
            kind = "regional total" if total else "country without balances"
            context.log.add(kind, name, variable="gdp", before=value)
    if np.isnan(gdp).all():
        raise InputError(
            f"{where(frame)}: no GDP for any country of the balances, such as "
            f"'{countries.names[0]}'. Use the same names, or ISO codes, in both tables."
        )
    return gdp


def _indicators(frame: pd.DataFrame, codes: Sequence[str], meaning: str) -> pd.DataFrame:
    frame = frame.assign(element=frame["element"].str.upper())
    if not any(wanted := frame["element"].isin(codes)):
        raise InputError(
            f"{where(frame)}: the table holds '{frame['item'].iloc[0]}', not {meaning}. "
            f"Download the World Bank's {', '.join(codes)}."
        )
    return frame.loc[wanted]


def read_income_shares(
    sources: Sequence[Source], countries: NameIndex, context: ReadContext
) -> tuple[list[str], np.ndarray]:
    """The classes, and their shares of income as [countries, classes], NaN where missing."""
    if not sources:
        return ["all"], np.ones((len(countries.names), 1))
    parts = [_read_shares(open_source(s, ["country", "class", "share"])) for s in sources]
    frame = pd.concat([part.assign(place=places(part)) for part in parts], ignore_index=True)
    spellings = {good_key(name): name for name in frame["class"].unique()[::-1]}
    frame["class"] = [spellings[good_key(name)] for name in frame["class"]]
    classes = list(frame["class"].unique())
    if set(classes) <= set(_QUINTILES.values()):
        classes.sort()
    frame = frame.assign(key=[countries.key(name) for name in frame["country"]])
    refuse_repeats(
        "the share of " + frame["class"] + " in " + frame["country"],
        zip(frame["key"], frame["class"], frame["year"], strict=True),
        frame["place"],
    )
    shares = np.full((len(countries.names), len(classes)), np.nan)
    for _, surveys in frame.groupby("key", sort=False):
        name = surveys["country"].iloc[0]
        if (row := countries.get(name)) is None:
            context.log.add("country without balances", name, variable="income shares")
        else:
            shares[row] = _nearest_survey(surveys, classes, countries.names[row], context)
    if np.isnan(shares).all():
        raise InputError(
            f"{where(parts[0])}: no income shares for any country of the balances, such as "
            f"'{countries.names[0]}'. Use the same names, or ISO codes, in both tables."
        )
    return classes, shares


def _read_shares(table: Table) -> pd.DataFrame:
    """Rows of country, class, year (0 if none is given) and share, from any of three layouts."""
    names = aliases(table)
    headings = {names.get(name, name): name for name in map(canonical, table.headings) if name}
    if publisher(table):
        frame = _indicators(read_published(table, None), list(_QUINTILES), "income shares")
        classes = [_QUINTILES[code] for code in frame["element"]]
        frame = frame.assign(share=frame["value"], **{"class": classes})
    elif "class" in headings:
        frame = table.read(
            text=["country", "class"], numbers=["share", "year"], optional=["year"], aliases=names
        )
    else:
        classes = [name for name in headings if name not in {"country", "year", *LABELS}]
        wide = table.read(
            text=["country"],
            numbers=[*classes, "year"],
            optional=[*classes, "year"],
            aliases=names,
        )
        if not classes:
            raise InputError(f"{where(wide)}: no shares. Add a column for each class, such as q1.")
        for name in classes:
            if all(wide[name].isna()):
                raise InputError(f"{where(wide)}: column '{name}' is empty. Fill or remove it.")
        labels = [name for name in wide.columns if name not in classes]
        frame = wide.melt(labels, classes, "class", "share", ignore_index=False)
        frame["class"] = frame["class"].str.removesuffix("_pct")
        frame.attrs = wide.attrs
    frame = frame.loc[frame["share"].notna()]
    require(frame, "share", frame["share"] > 0, "must be above 0")
    return frame.assign(year=whole_years(frame) if "year" in frame else 0)


def _nearest_survey(
    surveys: pd.DataFrame, classes: list[str], country: str, context: ReadContext
) -> np.ndarray:
    place, years = surveys["place"].iloc[0], surveys["year"].to_list()
    complete = sorted(year for year in set(years) if years.count(year) == len(classes))
    if not complete:
        raise InputError(
            f"{place}: {country} has shares for only some of {', '.join(classes)}. "
            "Give all of them or none."
        )
    base = context.year or min(context.years_seen, default=None)
    if base is None and len(complete) > 1:
        raise InputError(f"{place}: {country} has several surveys. Choose the base `year`.")
    year = min(complete, key=lambda year: abs(year - (base or 0)))
    if year and base and year != base:
        context.log.add("other survey year", country, variable="year", before=base, after=year)
    survey = surveys.loc[surveys["year"] == year].set_index("class")
    shares = survey.loc[classes, "share"].to_numpy()
    total = shares.sum() / (100 if shares.sum() > _PERCENT_THRESHOLD else 1)
    if abs(total - 1) > _MAX_SUM_ERROR:
        raise InputError(
            f"{place}: the income shares of {country} ({', '.join(classes)}) sum to "
            f"{shares.sum():g}. They should sum to 1 or 100."
        )
    if abs(total - 1) > _ROUNDING:
        context.log.add("income shares rescaled", country, variable="sum", before=total, after=1)
    return shares / shares.sum()
