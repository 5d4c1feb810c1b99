"""Tables of production, trade and use, read into arrays over countries and goods."""

import difflib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxeq._economy.calibration.sources import (
    Names,
    Reading,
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


def read_balances(
    sources: Sequence[Source], prices: pd.DataFrame, reading: Reading
) -> tuple[list[str], dict[str, np.ndarray], list[str]]:
    """The countries, each flow given as [countries, goods] with NaN for gaps, and the units."""
    if not sources:
        raise InputError("No balances were given. Give a table of production, and use or trade.")
    parts = [_figures(open_source(s, ["country", "good", *FLOWS]), reading) for s in sources]
    place = " and ".join(where(part) for part in parts)
    figures = pd.concat([part.assign(place=places(part)) for part in parts], ignore_index=True)
    for name in figures.loc[figures["total"], "country"].unique():
        reading.log.add("regional total", name)
    figures = figures.loc[~figures["total"]]
    everyone = {country_key(name): name for name in figures["country"].unique()[::-1]}
    figures = _in_priced_units(_priced(figures, prices, place, reading), prices, reading)

    keys = {name: country_key(name) for name in figures["country"].unique()}
    countries = Names((everyone[key] for key in dict.fromkeys(keys.values())), "country")
    for key in sorted(everyone.keys() - keys.values()):
        reading.log.add("country without balances", everyone[key])
    positions = {name: countries.get(name) for name in keys}
    figures = figures.assign(row=[positions[name] for name in figures["country"]])
    refuse_repeats(
        figures["flow"] + " of " + figures["item"] + " in " + figures["country"],
        zip(figures["row"], figures["column"], figures["flow"], strict=True),
        figures["place"],
    )
    unsigned = figures["flow"].isin(["production", "imports", "exports"])
    for _, bad in figures.loc[unsigned & (figures["value"] < 0)].iterrows():
        raise InputError(f"{bad['place']}: {bad['flow']} is below zero. Correct it.")

    flows = {}
    for flow in figures["flow"].unique():
        given = figures.loc[figures["flow"] == flow]
        flows[flow] = np.full((len(countries.names), len(prices)), np.nan)
        flows[flow][given["row"], given["column"]] = given["value"]
    has_trade = "net_imports" in flows or {"imports", "exports"} <= flows.keys()
    if "production" not in flows or not (has_trade or "use" in flows):
        raise InputError(
            f"{place}: found only {', '.join(flows)}. Calibration needs production, and either "
            "use, net_imports, or both imports and exports. Add the columns, or a second table."
        )
    units = dict(zip(figures["column"], figures["unit"], strict=True))
    return countries.names, flows, [units[column] for column in range(len(prices))]


def _figures(table: Table, reading: Reading) -> pd.DataFrame:
    """One row a figure: country, item, flow, unit, value, and whether it is a regional total."""
    if publisher(table):
        frame = reading.base_year(read_published(table, reading.year))
        flows = {name: _ELEMENTS.get(canonical(name)) for name in frame["element"].unique()}
        if not any(flows.values()):
            raise InputError(
                f"{where(frame)}: no production, trade or use, only {', '.join(list(flows)[:5])}. "
                "Download Production, Import and Export Quantity, or Domestic supply quantity."
            )
        for name in (name for name, flow in flows.items() if flow is None):
            reading.log.add("column not used", variable=name)
        frame = frame.assign(flow=[flows[name] for name in frame["element"]])
        return frame.loc[frame["flow"].notna()]
    wide = reading.plain(table, ["country", "good", "unit"], FLOWS, optional=["unit", *FLOWS])
    if not (given := [flow for flow in FLOWS if flow in wide]):
        raise InputError(f"{where(wide)}: no quantities. Add columns from {', '.join(FLOWS)}.")
    if "unit" not in wide:
        in_tonnes = any(canonical(heading).endswith("_t") for heading in table.headings)
        wide = wide.assign(unit="t" if in_tonnes else "")
    frame = wide.melt(["country", "good", "unit"], given, var_name="flow", ignore_index=False)
    frame.attrs = wide.attrs
    total = [good_key(name) in _TOTALS for name in frame["country"]]
    return frame.rename(columns={"good": "item"}).assign(total=total)


def _priced(
    figures: pd.DataFrame, prices: pd.DataFrame, place: str, reading: Reading
) -> pd.DataFrame:
    """The figures of goods that have a price, each with the good's position as `column`."""
    items = Names(prices["item"], "good")
    columns = {item: items.get(item) for item in figures["item"].unique()}
    for column, (line, item) in enumerate(prices["item"].items()):
        if column not in columns.values():
            raise InputError(
                f"{where(prices, line)}: '{item}' is not in {place}. {suggest(item, columns)} "
                "An 'item' column can give each good's name in the balances."
            )
    for item in (item for item, column in columns.items() if column is None):
        _refuse_misspelling(figures, item, [name for name in columns if columns[name] is not None])
        reading.log.add("good without price", good=item)
    figures = figures.loc[[columns[item] is not None for item in figures["item"]]]
    return figures.assign(column=[columns[item] for item in figures["item"]])


def _refuse_misspelling(figures: pd.DataFrame, item: str, priced: list[str]) -> None:
    """An unpriced name is a slip if it is nearly a priced one, and no country has both."""
    for near in difflib.get_close_matches(item, priced, n=1, cutoff=0.8):
        rows = figures.loc[figures["item"] == item]
        if set(rows["country"]).isdisjoint(figures.loc[figures["item"] == near, "country"]):
            raise InputError(
                f"{rows['place'].iloc[0]}: '{item}' has no price. Did you mean '{near}'? "
                "Correct the name, price the good, or remove its rows."
            )


def _in_priced_units(figures: pd.DataFrame, prices: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Convert masses to the unit that each price is for: the tonne, unless the prices say."""
    figures = figures.copy()
    for column, good in enumerate(prices.to_dict("records")):
        own = figures["column"] == column
        units = list(figures.loc[own, "unit"].unique())
        priced = good["unit"] or ("t" if any(map(tonnes, units)) else units[0])
        for unit in units:
            rows = own & (figures["unit"] == unit)
            mass, priced_mass = tonnes(unit), tonnes(priced)
            if mass and priced_mass:
                factor = mass / priced_mass
            elif good_key(unit) == good_key(priced) or units == [""]:
                factor = 1.0
            elif _all_repeated(figures.loc[rows], figures.loc[own & (figures["unit"] == priced)]):
                reading.log.add("other unit", good=good["good"], variable=unit)
                factor = 0.0
            else:
                raise InputError(
                    f"{figures.loc[rows, 'place'].iloc[0]}: {good['good']} is in '{unit}', but "
                    f"priced per '{priced}'. Use t, kg or 1000 t, or one unit in both tables."
                )
            figures.loc[rows, "factor"] = factor * good["conversion"]
        figures.loc[own, "unit"] = priced
    figures = figures.loc[figures["factor"] > 0]
    return figures.assign(value=figures["value"] * figures["factor"])


def _all_repeated(figures: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Whether `others` has the same flows, as when FAOSTAT both counts and weighs eggs."""
    mine, theirs = (set(zip(f["country"], f["flow"], strict=True)) for f in (figures, others))
    return mine <= theirs
