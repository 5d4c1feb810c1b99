"""A network from its long tables."""

from typing import Any

import numpy as np

from jaxeq._network.equations.data import NetworkData
from jaxeq._network.reading.arrays import NetworkArrays


def read_network(flows: Any, trade_elasticity: Any, inputs: Any, sectors: Any) -> NetworkArrays:
    import pandas as pd

    countries = pd.Index(pd.unique(pd.concat([flows["importer"], flows["exporter"]])))
    goods = pd.Index(pd.unique(flows["good"]))

    def array(table: Any, column: str, **axes: Any) -> Any:
        values = np.zeros([len(names) for names in axes.values()])
        if table is not None and column in table:
            index = tuple(names.get_indexer(table[axis]) for axis, names in axes.items())
            values[index] = table[column]
        return values

    flow = {"importer": countries, "exporter": countries, "good": goods}
    value, tariff = array(flows, "value", **flow), array(flows, "import_tariff", **flow)
    shares = array(inputs, "share", country=countries, good=goods, input=goods)
    tax = array(sectors, "output_tax", country=countries, good=goods)
    final = array(sectors, "final_share", country=countries, good=goods)
    if not final.any():
        used = np.einsum("cg,cgi->ci", value.sum(0) * (1 - tax), shares)
        final = (value * (1 + tariff)).sum(1) - used
    data = NetworkData(value, tariff, shares, final / final.sum(1, keepdims=True), tax)
    by_good = trade_elasticity
    if not isinstance(by_good, dict):
        by_good = dict.fromkeys(goods, trade_elasticity)
    values = {
        "trade_elasticity": np.array([by_good[good] for good in goods], float),
        "specific_share": array(sectors, "specific_share", country=countries, good=goods),
    }
    return NetworkArrays(tuple(countries), tuple(goods), data, values)
