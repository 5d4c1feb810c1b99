"""A network as names and arrays, which is what every reader gives."""

from typing import NamedTuple

import numpy as np

from jaxeq._errors import InputError
from jaxeq._limits import MAX_ARRAY_CELLS
from jaxeq._model.equations import Arrays
from jaxeq._network.equations.data import NetworkData

# An imbalance below this is the rounding of a table's figures.
BALANCED = 1e-6


class NetworkArrays(NamedTuple):
    countries: tuple[str, ...]
    goods: tuple[str, ...]
    data: NetworkData
    # Keys, each at its full shape. `trade_elasticity` must be here. By default `import_tariff` and
    # `output_tax` are the data's, and deficits are imports less exports.
    values: Arrays
    currency: str = ""  # If the tables state one.


def require_size(countries: int, goods: int, place: str) -> None:
    """Flows and input shares are held whole, however few of them are above zero."""
    cells = countries * goods * max(countries, goods)
    if cells > MAX_ARRAY_CELLS:
        raise InputError(
            f"{place}: {countries:,} countries and {goods:,} goods are too many. The limit is "
            f"{MAX_ARRAY_CELLS:,} for countries x countries x goods, and for countries x goods x "
            "goods. Merge some."
        )


def imbalance_of(data: NetworkData) -> float:
    """The gaps between each market's purchases and the demand for them, over world spending."""
    flows, tariff, input_shares, final_shares, output_tax = map(np.asarray, data)
    spending = (flows * (1 + tariff)).sum(1)
    used = np.einsum("cg,cgi->ci", flows.sum(0) * (1 - output_tax), input_shares)
    income = (spending - used).sum(1, keepdims=True)
    return float(abs(spending - used - final_shares * income).sum() / spending.sum())
