"""A network as names and arrays, which is what every reader gives."""

from typing import NamedTuple

from jaxeq._model.equations import Arrays
from jaxeq._network.equations.data import NetworkData


class NetworkArrays(NamedTuple):
    countries: tuple[str, ...]
    goods: tuple[str, ...]
    data: NetworkData
    # Keys, each at its full shape. `trade_elasticity` must be here. By default `import_tariff` and
    # `output_tax` are the data's, and deficits are imports less exports.
    values: Arrays
