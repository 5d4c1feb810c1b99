"""The border: where the demand for each flow meets the staircase of its tariffs and quotas.

With `q` the buyer's price as a ratio to the data, and `t` the trade elasticity, demand is

    volume = volume in the data * demand * q^-(1 + t),    demand = spending * price_index^t.

So the price at which a quota is just filled has a closed form, and quotas need no unknowns of
their own. The buyer pays the highest price that any part of the staircase asks.
"""

import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxeq._model.equations import Arrays
from jaxeq._network.equations.data import ByFlow, BySector, NetworkData

# Stands in for the logarithm of infinity, whose derivatives would be NaN.
_LOG_INFINITY = 1e9


class Regime(enum.IntEnum):
    """The parts of a flow's staircase, from the bottom. A ban is a quota that binds at 0."""

    NO_FLOW = 0
    WITHIN_QUOTA = 1
    TARIFF_QUOTA = 2
    OVER_QUOTA = 3
    IMPORT_QUOTA = 4
    EXPORT_QUOTA = 5


class Quotas(NamedTuple):
    """A `log_fill` is the logarithm of the volume in the data over a quota."""

    log_fill_of_tier: ByFlow  # For the tariff quota.
    log_fill_of_limit: ByFlow  # For the tighter of the import and the export quota.
    log_step: ByFlow  # The rise in the buyer's price from the over-quota tariff.
    exporter_limits: Bool[Array, "importer exporter good"]  # The export quota is the tighter.
    limit_is_over_tier: Bool[Array, "importer exporter good"]


class Staircase(NamedTuple):
    log_wedge: ByFlow  # The buyer's price over the producer's, below every quota.
    border_share: ByFlow  # The border price over the buyer's, likewise.
    producer_share: ByFlow  # What the producer keeps of that.
    quotas: Quotas


class Position(NamedTuple):
    """Where each flow is. Premiums are logarithms, and 0 below every quota."""

    log_price: ByFlow  # The buyer's.
    premium: ByFlow  # In the buyer's price.
    import_premium: ByFlow  # The part of it that arises after the border.
    at_tier: Bool[Array, "importer exporter good"]
    over_tier: Bool[Array, "importer exporter good"]
    at_limit: Bool[Array, "importer exporter good"]


def by_importer(array: Any) -> Any:
    """From [exporter, importer, good], or back. The array may be NumPy's or JAX's."""
    return array.swapaxes(0, 1)


def is_banned(values: Arrays) -> Bool[Array, "importer exporter good"]:
    return (values["import_quota"] == 0) | (by_importer(values["export_quota"]) == 0)


def price_wedge(
    tariff: Array, tariff_in_data: Array, trade_cost: Array, producer_share: Array
) -> Array:
    """The buyer's price over the producer's, as a ratio to the data."""
    return trade_cost * (1 + tariff) / (producer_share * (1 + tariff_in_data))


def staircase_of(data: NetworkData, values: Arrays) -> Staircase:
    tariff, producer_share = values["import_tariff"], 1 - by_importer(values["export_tax"])
    wedge = price_wedge(tariff, data.import_tariff, values["trade_cost"], producer_share)
    return Staircase(jnp.log(wedge), 1 / (1 + tariff), producer_share, _quotas_of(data, values))


def _quotas_of(data: NetworkData, values: Arrays) -> Quotas:
    tier, export_quota = values["tariff_quota"], by_importer(values["export_quota"])
    # On a tie the importer has the rent.
    exporter_limits = export_quota < values["import_quota"]
    limit = jnp.where(exporter_limits, export_quota, values["import_quota"])

    def log_fill(quota: Array) -> Array:
        is_ordinary = (data.flows > 0) & (quota > 0) & (quota < jnp.inf)
        fill = jnp.where(is_ordinary, data.flows, 1.0) / jnp.where(is_ordinary, quota, 1.0)
        return jnp.where(is_ordinary, jnp.log(fill), -_LOG_INFINITY)

    def logarithms() -> tuple[Array, Array, Array]:
        step = (1 + values["over_quota_tariff"]) / (1 + values["import_tariff"])
        return (
            jnp.where(tier == 0, _LOG_INFINITY, log_fill(tier)),
            log_fill(limit),
            jnp.log(jnp.where(tier < jnp.inf, step, 1.0)),
        )

    def no_quotas() -> tuple[Array, Array, Array]:
        empty = jnp.full(tier.shape, -_LOG_INFINITY)
        return empty, empty, jnp.zeros(tier.shape)

    # Decided as the program runs, so that scenarios with and without quotas share it.
    has_quotas = (jnp.minimum(tier, limit) < jnp.inf).any()
    fill_of_tier, fill_of_limit, log_step = jax.lax.cond(has_quotas, logarithms, no_quotas)
    return Quotas(fill_of_tier, fill_of_limit, log_step, exporter_limits, limit >= tier)


def locate(
    staircase: Staircase, log_price: BySector, log_demand: BySector, elasticity: Array
) -> Position:
    """A tariff wins a tie with a quota, so a quota that is exactly filled counts as slack."""
    quotas = staircase.quotas
    lowest = log_price[None] + staircase.log_wedge
    flexibility = 1 / (1 + elasticity[None])

    def premium_to_fill(log_fill: Array) -> Array:
        return (log_demand[:, None] + log_fill) * flexibility - lowest

    to_tier = premium_to_fill(quotas.log_fill_of_tier)
    reaches_tier = to_tier > 0
    over_tier = reaches_tier & (to_tier >= quotas.log_step)
    premium = jnp.where(over_tier, quotas.log_step, jnp.where(reaches_tier, to_tier, 0.0))

    to_limit = premium_to_fill(quotas.log_fill_of_limit)
    at_limit = to_limit > premium
    premium = jnp.where(at_limit, to_limit, premium)
    over_tier = jnp.where(at_limit, quotas.limit_is_over_tier, over_tier)

    tariff_premium = jnp.where(over_tier, quotas.log_step, 0.0)
    import_premium = jnp.where(at_limit & quotas.exporter_limits, tariff_premium, premium)
    at_tier = reaches_tier & ~over_tier & ~at_limit
    return Position(lowest + premium, premium, import_premium, at_tier, over_tier, at_limit)
