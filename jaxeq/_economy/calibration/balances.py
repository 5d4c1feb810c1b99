"""Tables of production, trade and use, read into arrays over countries and goods."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxeq._economy.calibration.sources import (
    NameIndex,
    ReadContext,
    country_key,
    good_key,
    open_source,
    places,
    refuse_repeats,
)
from jaxeq._errors import InputError, suggest
from jaxeq._tables.reader import Source, Table, canonical, where
from jaxeq._tables.statistics import publisher, read_published
from jaxeq._tables.units import tonnes

FLOWS = ["production", "imports", "exports", "net_imports", "use", "stock_increase"]

# FAOSTAT's Stock Variation is not read: its sign differs between releases.
_ELEMENTS = {
    "production": "production",
    "production_quantity": "production",
    "import_quantity": "imports",
    "imports": "imports",
    "my_imports": "imports",
    "export_quantity": "exports",
    "exports": "exports",
    "my_exports": "exports",
    "domestic_supply_quantity": "use",
    "domestic_consumption": "use",
    "total_dom_consumption": "use",
    "domestic_use": "use",
}
_TOTALS = {"world", "total", "world total", "grand total"}
_MISSPELLING_SIMILARITY = 0.8


def read_balances(
    sources: Sequence[Source], prices: pd.DataFrame, context: ReadContext
) -> tuple[list[str], dict[str, np.ndarray], list[str]]:
    """The countries, each flow given as [countries, goods] with NaN for gaps, and the units."""
    if not sources:
        raise InputError("No balances were given. Give a table of production, and use or trade.")
    parts = [_read_records(open_source(s, ["country", "good", *FLOWS]), context) for s in sources]
    place = " and ".join(where(part) for part in parts)
    records = pd.concat([part.assign(place=places(part)) for part in parts], ignore_index=True)
    for name in records.loc[records["total"], "country"].unique():
        context.log.add("regional total", name)
    records = records.loc[~records["total"]]
    spellings = {country_key(name): name for name in records["country"].unique()[::-1]}
    records = _keep_priced_goods(records, prices, place, context)
    records = _in_priced_units(records, prices, context)

    keys = {name: country_key(name) for name in records["country"].unique()}
    countries = NameIndex((spellings[key] for key in dict.fromkeys(keys.values())), "country")
    for key in sorted(spellings.keys() - keys.values()):
        context.log.add("country without balances", spellings[key])
    positions = {name: countries.get(name) for name in keys}
    records = records.assign(row=[positions[name] for name in records["country"]])
    refuse_repeats(
        records["flow"] + " of " + records["item"] + " in " + records["country"],
        zip(records["row"], records["column"], records["flow"], strict=True),
        records["place"],
    )
    unsigned = records["flow"].isin(["production", "imports", "exports"])
    for _, bad in records.loc[unsigned & (records["value"] < 0)].iterrows():
        raise InputError(f"{bad['place']}: {bad['flow']} is below zero. Correct it.")

    flows = {}
    for flow in records["flow"].unique():
        given = records.loc[records["flow"] == flow]
        flows[flow] = np.full((len(countries.names), len(prices)), np.nan)
        flows[flow][given["row"], given["column"]] = given["value"]
    has_trade = "net_imports" in flows or {"imports", "exports"} <= flows.keys()
    if "production" not in flows or not (has_trade or "use" in flows):
        raise InputError(
            f"{place}: found only {', '.join(flows)}. Calibration needs production, and either "
            "use, net_imports, or both imports and exports. Add the columns, or a second table."
        )
    units = dict(zip(records["column"], records["unit"], strict=True))
    return countries.names, flows, [units[column] for column in range(len(prices))]


def _read_records(table: Table, context: ReadContext) -> pd.DataFrame:
    """One row a number: country, item, flow, unit, value, and whether it is a regional total."""
    if publisher(table):
        frame = context.base_year_rows(read_published(table, context.year))
        flows = {name: _ELEMENTS.get(canonical(name)) for name in frame["element"].unique()}
        if not any(flows.values()):
            raise InputError(
                f"{where(frame)}: no production, trade or use, only {', '.join(list(flows)[:5])}. "
                "Download Production, Import and Export Quantity, or Domestic supply quantity."
            )
        for name in (name for name, flow in flows.items() if flow is None):
            context.log.add("column not used", variable=name)
        frame = frame.assign(flow=[flows[name] for name in frame["element"]])
        return frame.loc[frame["flow"].notna()]
    wide = context.read_plain(table, ["country", "good", "unit"], FLOWS, optional=["unit", *FLOWS])
    if not (given := [flow for flow in FLOWS if flow in wide]):
        raise InputError(f"{where(wide)}: no quantities. Add columns from {', '.join(FLOWS)}.")
    if "unit" not in wide:
        in_tonnes = any(canonical(heading).endswith("_t") for heading in table.headings)
        wide = wide.assign(unit="t" if in_tonnes else "")
    frame = wide.melt(["country", "good", "unit"], given, var_name="flow", ignore_index=False)
    frame.attrs = wide.attrs
    total = [good_key(name) in _TOTALS for name in frame["country"]]
    return frame.rename(columns={"good": "item"}).assign(total=total)


def _keep_priced_goods(
    records: pd.DataFrame, prices: pd.DataFrame, place: str, context: ReadContext
) -> pd.DataFrame:
    """The records of goods that have a price, each with the good's position as `column`."""
    items = NameIndex(prices["item"], "good")
    columns = {item: items.get(item) for item in records["item"].unique()}
    for column, (line, item) in enumerate(prices["item"].items()):
        if column not in columns.values():
            raise InputError(
                f"{where(prices, line)}: '{item}' is not in {place}. {suggest(item, columns)} "
                "An 'item' column can give each good's name in the balances."
            )
    for item in (item for item, column in columns.items() if column is None):
        _refuse_misspelling(records, item, [name for name in columns if columns[name] is not None])
        context.log.add("good without price", good=item)
    records = records.loc[[columns[item] is not None for item in records["item"]]]
    return records.assign(column=[columns[item] for item in records["item"]])


def _refuse_misspelling(records: pd.DataFrame, item: str, priced: list[str]) -> None:
    """An unpriced name is a slip if it is nearly a priced one, and no country has both."""
    for near in difflib.get_close_matches(item, priced, n=1, cutoff=_MISSPELLING_SIMILARITY):
        rows = records.loc[records["item"] == item]
        if set(rows["country"]).isdisjoint(records.loc[records["item"] == near, "country"]):
            raise InputError(
                f"{rows['place'].iloc[0]}: '{item}' has no price. Did you mean '{near}'? "
                "Correct the name, price the good, or remove its rows."
            )


def _in_priced_units(
    records: pd.DataFrame, prices: pd.DataFrame, context: ReadContext
) -> pd.DataFrame:
    """Convert masses to the unit that each price is for: the tonne, unless the prices say."""
    records = records.copy()
    for column, good in enumerate(prices.to_dict("records")):
        own = records["column"] == column
        units = list(records.loc[own, "unit"].unique())
        priced = good["unit"] or ("t" if any(map(tonnes, units)) else units[0])
        for unit in units:
            rows = own & (records["unit"] == unit)
            mass, priced_mass = tonnes(unit), tonnes(priced)
            if mass and priced_mass:
                factor = mass / priced_mass
            elif good_key(unit) == good_key(priced) or units == [""]:
                factor = 1.0
            elif _all_repeated(records.loc[rows], records.loc[own & (records["unit"] == priced)]):
                context.log.add("other unit", good=good["good"], variable=unit)
                factor = 0.0
            else:
                raise InputError(
                    f"{records.loc[rows, 'place'].iloc[0]}: {good['good']} is in '{unit}', but "
                    f"priced per '{priced}'. Use t, kg or 1000 t, or one unit in both tables."
                )
            records.loc[rows, "factor"] = factor * good["conversion"]
        records.loc[own, "unit"] = priced
    records = records.loc[records["factor"] > 0]
    return records.assign(value=records["value"] * records["factor"])


def _all_repeated(records: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Whether `others` has the same flows, as when FAOSTAT both counts and weighs eggs."""

    def flows(frame: pd.DataFrame) -> set[tuple[str, str]]:
        return set(zip(frame["country"], frame["flow"], strict=True))

    return flows(records) <= flows(others)
