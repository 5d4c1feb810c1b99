"""A network from its long tables."""

import logging
from typing import Any

import numpy as np

from jaxeq._network.equations.data import NetworkData
from jaxeq._network.reading.arrays import BALANCED, NetworkArrays, imbalance_of
from jaxeq._network.reading.elasticities import read_elasticities
from jaxeq._network.reading.flows import check_countries, check_names, read_flows
from jaxeq._network.reading.sectors import final_shares, input_shares, read_inputs, read_sectors


def read_network(
    flows: Any, trade_elasticity: Any, inputs: Any, sectors: Any, currency: str
) -> NetworkArrays:
    """The arguments are those of `TradeNetwork`."""
    trade = read_flows(flows, currency)
    check_names(trade)
    check_countries(trade)
    elasticities = read_elasticities(trade_elasticity, trade.goods)
    input_rows, sector_rows = read_inputs(inputs, trade), read_sectors(sectors, trade)

    shape = (len(trade.countries), len(trade.goods))
    output_tax, specific_share = (
        np.zeros(shape) if sector_rows is None else sector_rows.array(column, shape)
        for column in ("output_tax", "specific_share")
    )
    shares = input_shares(input_rows, trade)
    spending = (trade.value * (1 + trade.import_tariff)).sum(1)
    cost = trade.value.sum(0) * (1 - output_tax)
    final = final_shares(sector_rows, input_rows, spending, shares * cost[:, :, None])

    data: Any = NetworkData._make((trade.value, trade.import_tariff, shares, final, output_tax))
    if (imbalance := imbalance_of(data)) > BALANCED:
        logging.getLogger("jaxeq").warning(
            "The data do not balance: purchases differ from firms' inputs plus final demand by "
            "%.3g%% of world spending. The base of every comparison is the solved network, which "
            "differs from the data.",
            100 * imbalance,
        )
    values: Any = {"trade_elasticity": elasticities, "specific_share": specific_share}
    return NetworkArrays(trade.countries.labels, trade.goods.labels, data, values, trade.currency)
