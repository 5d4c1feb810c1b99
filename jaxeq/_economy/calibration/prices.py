"""The table of world prices, which also decides the model's goods."""

import pandas as pd

from jaxeq._economy.calibration.sources import (
    ReadContext,
    good_key,
    open_source,
    places,
    refuse_repeats,
    require,
)
from jaxeq._tables.reader import Source, canonical


def read_prices(source: Source, context: ReadContext) -> pd.DataFrame:
    """One row a good: its price, the unit priced, its item in the balances and its conversion."""
    text, numbers = ["good", "item", "unit"], ["price", "conversion"]
    table = open_source(source, text + numbers)
    prices = context.read_plain(table, text, numbers, optional=["item", "unit", "conversion"])
    absent = {"item": "", "unit": "", "conversion": float("nan")}
    prices = prices.assign(**{name: absent[name] for name in absent if name not in prices})
    require(prices, "price", prices["price"] > 0, "must be above 0")
    require(prices, "conversion", prices["conversion"] > 0, "must be above 0")
    per_tonne = "price_usd_per_t" in map(canonical, table.headings)
    prices = prices.assign(
        item=[item or good for item, good in zip(prices["item"], prices["good"], strict=True)],
        unit=["t" if per_tonne else unit.rpartition("/")[2].strip() for unit in prices["unit"]],
    )
    for column in ("good", "item"):
        refuse_repeats(prices[column], map(good_key, prices[column]), places(prices))
    for good, conversion in zip(prices["good"], prices["conversion"], strict=True):
        if not pd.isna(conversion):
            context.log.add("conversion", good=good, variable="factor", after=conversion)
        elif good_key(good) == "rice":
            context.log.add("rice not converted", good=good)
    return prices.fillna({"conversion": 1.0})
