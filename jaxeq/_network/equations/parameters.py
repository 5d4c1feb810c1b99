"""What the equations need from the data and the keys, worked out once for a scenario.

A *sector* is a country's production of a good, and a *market* is its purchases of one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._model.equations import Arrays
from jaxeq._network.equations.data import ByCountry, ByFlow, BySector, NetworkData
from jaxeq._network.equations.staircase import Staircase, is_banned, staircase_of

# Data that do not balance may leave no income. Its unit is at least this share of value added.
_LEAST_INCOME = 0.01
_ROUNDED_DEFICITS = 1e-6  # Their sum may miss 0 by this share of their sizes.


class Totals(NamedTuple):
    """Values in the data, which are the units of the unknowns."""

    spending: BySector  # Tariffs included.
    cost: BySector
    value_added: BySector
    income: ByCountry


class Parameters(NamedTuple):
    totals: Totals
    staircase: Staircase
    elasticity: Float[Array, "1 good"]
    sourcing: ByFlow  # Shares of spending in the data, or 0 where the flow is banned.
    input_shares: Float[Array, "country good input"]
    final_shares: BySector
    labour_share: BySector  # Of cost.
    fixed_share: BySector
    added_share: BySector
    employment: BySector  # Weights on costs whose sum is the demand for labour over its supply.
    log_cost_shift: BySector  # From productivity and the output tax.
    cost_share: BySector  # Of sales.
    deficit: ByCountry
    produces: Bool[Array, "country good"]
    buys: Bool[Array, "country good"]
    has_source: Bool[Array, "country good"]


def divide(numerator: Array, denominator: Array) -> Array:
    """The ratio, for a numerator that is 0 wherever the denominator is."""
    return numerator / jnp.where(denominator > 0, denominator, 1.0)


def totals_of(data: NetworkData) -> Totals:
    spending = (data.flows * (1 + data.import_tariff)).sum(1)
    cost = data.flows.sum(0) * (1 - data.output_tax)
    value_added = cost * (1 - data.input_shares.sum(2))
    final_spending = (spending - cost + value_added).sum(1)
    income = jnp.maximum(final_spending, _LEAST_INCOME * value_added.sum(1))
    return Totals(spending, cost, value_added, income)


def parameters_of(data: NetworkData, values: Arrays) -> Parameters:
    totals = totals_of(data)
    is_open = (data.flows > 0) & ~is_banned(values)
    sourcing = divide(data.flows * (1 + data.import_tariff), totals.spending[:, None])
    produces, buys = _active(data, is_open)

    added_share = 1 - data.input_shares.sum(2)
    fixed_share = added_share * values["specific_share"]
    labour_share = added_share - fixed_share
    # A country that pays only fixed factors has no labour market. Its wage indexes value added.
    has_labour = (labour_share * totals.cost).sum(1, keepdims=True) > 0
    employing = jnp.where(has_labour, labour_share, added_share)

    cost_share = 1 - values["output_tax"]
    return Parameters(
        totals=totals,
        staircase=staircase_of(data, values),
        elasticity=values["trade_elasticity"][None],
        sourcing=jnp.where(is_open, sourcing, 0.0),
        input_shares=data.input_shares,
        final_shares=data.final_shares,
        labour_share=labour_share,
        fixed_share=fixed_share,
        added_share=added_share,
        employment=divide(employing, (employing * totals.cost).sum(1, keepdims=True)),
        log_cost_shift=jnp.log((1 - data.output_tax) / (cost_share * values["productivity"])),
        cost_share=cost_share,
        deficit=_summing_to_zero(values["deficit"]),
        produces=produces,
        buys=buys,
        has_source=is_open.any(1),
    )


def _summing_to_zero(deficit: ByCountry) -> ByCountry:
    """Spreads the rounding in their sum over those that are not 0."""
    excess = divide(deficit.sum(), abs(deficit).sum())
    excess = jnp.where(abs(excess) <= _ROUNDED_DEFICITS, excess, 0.0)
    return deficit - jax.lax.stop_gradient(excess * abs(deficit))


def _active(data: NetworkData, is_open: Array) -> tuple[Array, Array]:
    """The sectors that have a customer, and the markets that have one.

    The others have sales or spending of exactly 0, which no logarithm reaches. A sector that loses
    its customers stops buying inputs, so closures are followed up the supply chain.
    """

    def follow(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, bought, _ = state
        produces = (is_open & bought[:, None]).any(0)
        is_input = ((data.input_shares > 0) & produces[:, :, None]).any(1)
        buys = is_input | (data.final_shares > 0)
        return produces, buys, (buys != bought).any()

    # Markets only ever close, so this ends.
    everywhere = jnp.ones(data.final_shares.shape, bool)
    state = (everywhere, everywhere, jnp.array(True))
    produces, buys, _ = jax.lax.while_loop(lambda state: state[2], follow, state)
    return produces, buys
