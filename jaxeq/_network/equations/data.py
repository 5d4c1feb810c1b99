"""A network's data, and the layout of its unknowns."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float

ByFlow: TypeAlias = Float[Array, "importer exporter good"]
BySector: TypeAlias = Float[Array, "country good"]
ByCountry: TypeAlias = Float[Array, " country"]
ByPair: TypeAlias = Float[Array, "importer exporter"]
Packed: TypeAlias = Float[Array, "country 3*good+2"]


class NetworkData(NamedTuple):
    """What was observed, with every price at 1. No policy or parameter changes it."""

    flows: ByFlow  # Values at border prices, with domestic sales on the diagonal.
    import_tariff: ByFlow
    input_shares: Float[Array, "country good input"]  # Of cost, which is sales less output tax.
    final_shares: BySector  # Each country's sum to 1.
    output_tax: BySector


class Unknowns(NamedTuple):
    """Logarithms of ratios to the data. Conditions have the same layout, one for each unknown."""

    price: BySector
    price_index: BySector
    spending: BySector
    wage: ByCountry
    income: ByCountry

    @staticmethod
    def unpack(packed: Packed) -> "Unknowns":
        price, price_index, spending = jnp.split(packed[:, :-2], 3, axis=1)
        return Unknowns(price, price_index, spending, packed[:, -2], packed[:, -1])

    def pack(self) -> Packed:
        columns = [self.price, self.price_index, self.spending]
        return jnp.concatenate([*columns, self.wage[:, None], self.income[:, None]], axis=1)
