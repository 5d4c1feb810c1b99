"""A network's arrays as pandas tables, for both a report and a comparison."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxeq._model.equations import Arrays
from jaxeq._network.equations.staircase import Regime, by_importer
from jaxeq._network.keys import FLOW, SECTOR
from jaxeq._network.names import NetworkNames
from jaxeq._network.regimes import REGIME_NAMES

if TYPE_CHECKING:
    import pandas as pd


def frame(
    names: NetworkNames,
    axes: tuple[str, ...],
    columns: Mapping[str, np.ndarray],
    where: np.ndarray | None = None,
) -> "pd.DataFrame":
    """A row for each entry of arrays over `axes`, or for those `where`."""
    import pandas as pd

    levels = [names.goods if axis == "good" else names.countries for axis in axes]
    where = np.ones([len(level) for level in levels], bool) if where is None else where
    # Levels in the model's order keep the codes sorted, which pandas needs for quick lookups.
    index = pd.MultiIndex(levels, np.nonzero(where), names=axes)
    rows: dict[str, Any] = {name: array[where] for name, array in columns.items()}
    if "regime" in rows:
        rows["regime"] = pd.Categorical.from_codes(rows["regime"], pd.Index(REGIME_NAMES))
    return pd.DataFrame(rows, index if len(axes) > 1 else index.get_level_values(0))


def foreign(flows: np.ndarray) -> np.ndarray:
    """With no domestic sales."""
    return flows * (1 - np.eye(len(flows)))[..., None]


def sectors_in_use(names: NetworkNames, columns: Arrays, outcomes: Arrays) -> "pd.DataFrame":
    """A sector with no sales has no price, so its columns of producer prices are NaN."""
    sells = outcomes["sales"] > 0
    is_producer_price = ("price", "base_price", "price_change")
    columns = {
        name: np.where(sells, array, np.nan) if name in is_producer_price else array
        for name, array in columns.items()
    }
    return frame(names, SECTOR, columns)


def binding_quotas(names: NetworkNames, values: Arrays, outcomes: Arrays) -> "pd.DataFrame":
    """Each under the country that sets it. The `equivalent` key gives the same trade without it."""
    import pandas as pd

    regime, tables = outcomes["regime"], []
    is_over = outcomes["import_volume"] > values["tariff_quota"]
    for instrument, binds, equivalent in (
        ("tariff_quota", regime == Regime.TARIFF_QUOTA, "import_tariff"),
        ("import_quota", (regime == Regime.IMPORT_QUOTA) & ~is_over, "import_tariff"),
        ("import_quota", (regime == Regime.IMPORT_QUOTA) & is_over, "over_quota_tariff"),
        ("export_quota", by_importer(regime == Regime.EXPORT_QUOTA), "export_tax"),
    ):
        rates = "export_tax_equivalent" if equivalent == "export_tax" else "tariff_equivalent"
        columns = {"level": values[instrument], "tariff_equivalent": outcomes[rates]}
        table = frame(names, FLOW, columns, binds)
        tables.append(table.assign(instrument=instrument, equivalent=equivalent))
    return pd.concat(tables).loc[:, ["instrument", "level", "equivalent", "tariff_equivalent"]]
