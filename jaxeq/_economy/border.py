"""The border: desired prices, and the staircase on which price and net imports lie."""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeq._economy.panel import Grid, Panel, over_goods, per_good_grid
from jaxeq._economy.rules import override

# Stands in for a world price of zero, so that logarithms stay finite.
FREE = 1e-40


class Regime(enum.IntEnum):
    """The parts of the staircase, from the bottom. On a step the price is set by policy and trade
    adjusts; on a wall or a riser the quantity is set and the price adjusts."""

    MIN_CONSUMPTION = 0
    EXPORT_QUOTA = 1
    EXPORTING = 2
    NO_TRADE = 3
    IMPORTING = 4
    TARIFF_QUOTA = 5
    OVER_QUOTA = 6
    IMPORT_QUOTA = 7
    MAX_CONSUMPTION = 8


class Terms(NamedTuple):
    """What world prices mean for each country."""

    world_prices: Grid
    desired_prices: Grid
    deficit: Grid  # Its value at world prices.


def terms_of(panel: Panel, world_prices: Float[Array, "goods *scenarios"]) -> Terms:
    free = per_good_grid(world_prices == 0)
    prices = per_good_grid(world_prices) + jnp.where(free, FREE, 0.0)
    # Any transmission at all makes a free good free at home.
    transmission = panel.transmission
    log_prices = jnp.log(prices)
    passed = jnp.where(free & (transmission > 0), log_prices, transmission * log_prices)
    desired = override(panel, "desired_prices", jnp.exp(passed + panel.anchor), prices)
    deficit = override(panel, "deficit", over_goods(prices * panel.deficit), prices)
    return Terms(prices, panel.wedge * desired, deficit)


def locate(
    panel: Panel, exporting: Grid, importing: Grid, over_quota: Grid, least: Grid, most: Grid
) -> tuple[Array, Grid]:
    """Where a falling net-import curve meets the staircase: the regime and net imports there.

    The curve is given by its net imports at the price of each step, and at the prices that put
    consumption on its lower and upper bounds. A step wins a tie with a wall or a riser.
    """
    regime, net = jnp.full(exporting.shape, Regime.EXPORTING.value, "int8"), exporting

    def move(when: Array, to: Regime, there: Any) -> tuple[Array, Grid]:
        return jnp.where(when, jnp.int8(to), regime), jnp.where(when, there, net)

    if panel.traits.rates:
        regime, net = move(exporting > 0, Regime.NO_TRADE, 0.0)
        regime, net = move(
            (importing > 0) | (importing == 0) & (exporting > 0), Regime.IMPORTING, importing
        )
    if panel.traits.tariff_quotas:
        regime, net = move(importing > panel.tariff_quota, Regime.TARIFF_QUOTA, panel.tariff_quota)
        beyond = (regime == Regime.TARIFF_QUOTA) & (over_quota >= panel.tariff_quota)
        regime, net = move(beyond, Regime.OVER_QUOTA, over_quota)
    if panel.traits.trade_quotas:
        regime, net = move(net < -panel.export_quota, Regime.EXPORT_QUOTA, -panel.export_quota)
    if panel.traits.consumption_bounds:
        regime, net = move(net < least, Regime.MIN_CONSUMPTION, least)
    if panel.traits.trade_quotas:
        regime, net = move(net > panel.import_quota, Regime.IMPORT_QUOTA, panel.import_quota)
    if panel.traits.consumption_bounds:
        regime, net = move(net > most, Regime.MAX_CONSUMPTION, most)
    return regime, net


def on_step(regime: Array) -> Array:
    return (
        (regime == Regime.EXPORTING) | (regime == Regime.IMPORTING) | (regime == Regime.OVER_QUOTA)
    )


def on_consumption_bound(regime: Array) -> Array:
    return (regime == Regime.MIN_CONSUMPTION) | (regime == Regime.MAX_CONSUMPTION)


def is_free(prices: Grid) -> Array:
    """Whether a price is that of a free good, whatever tariffs and wedges have multiplied it."""
    return prices < 1e10 * FREE


def unbounded(panel: Panel, domestic_prices: Grid) -> Array:
    """Goods that are free at home and craved. Their demand is infinite, even if a class whose
    income vanishes with their price makes it look finite."""
    return panel.craved & is_free(domestic_prices)


def step_height(panel: Panel, regime: Array) -> Grid:
    """Domestic over desired price, on a step."""
    upper = jnp.where(regime == Regime.IMPORTING, panel.import_step, panel.over_quota_step)
    return jnp.where(regime == Regime.EXPORTING, panel.export_step, upper)


def fixed_quantity(panel: Panel, regime: Array) -> Grid:
    """Consumption on a consumption bound, net imports on any other wall or riser, else 0."""
    quantity = jnp.zeros(regime.shape)
    for where, value in (
        (Regime.MIN_CONSUMPTION, panel.min_consumption),
        (Regime.EXPORT_QUOTA, -panel.export_quota),
        (Regime.TARIFF_QUOTA, panel.tariff_quota),
        (Regime.IMPORT_QUOTA, panel.import_quota),
        (Regime.MAX_CONSUMPTION, panel.max_consumption),
    ):
        quantity = jnp.where(regime == where, value, quantity)
    return quantity


def adjoining_steps(panel: Panel, net: Grid) -> tuple[Array, Array]:
    """The steps on which net imports lie if they fall, and if they rise, a little from `net`."""

    def step(imports: Array, over: Array) -> Array:
        upper = jnp.where(over, jnp.int8(Regime.OVER_QUOTA), jnp.int8(Regime.IMPORTING))
        return jnp.where(imports, upper, jnp.int8(Regime.EXPORTING))

    return step(net > 0, net > panel.tariff_quota), step(net >= 0, net >= panel.tariff_quota)
