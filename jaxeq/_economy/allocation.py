"""Who produces, consumes and trades what at given world prices."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._arrays import per_good
from jaxeq._economy.border import Terms, is_free, on_step, terms_of, unbounded
from jaxeq._economy.country import Accounts, accounts_of
from jaxeq._economy.economy import Economy, require_economy
from jaxeq._economy.panel import (
    Grid,
    Model,
    Panel,
    from_grid,
    model_of,
    over_goods,
    panel_of,
    per_good_grid,
)
from jaxeq._economy.parameters import CLASS_GOOD, COUNTRY_GOOD
from jaxeq._economy.parts import PerGood
from jaxeq._economy.settle import SETTLED, Settlement, reported_regime, settle
from jaxeq._poison import poison


class Allocation(eqx.Module):
    """Every country's equilibrium at given world prices. Money is in domestic prices.

    A country with no equilibrium at these prices has `feasible` false and NaN for its figures.
    """

    world_prices: Float[Array, " goods"]
    desired_prices: Float[Array, "countries goods"]
    domestic_prices: Float[Array, "countries goods"]
    net_imports: Float[Array, "countries goods"]
    output: Float[Array, "countries classes goods"]
    consumption: Float[Array, "countries classes goods"]
    income: Float[Array, "countries classes"]
    transfer: Float[Array, " countries"]
    regime: Int[Array, "countries goods"]
    feasible: Bool[Array, " countries"]


def normalise(prices: Array, numeraire: int | None) -> Array:
    """Prices, along the first axis, that sum to 1 or in which the numeraire costs 1."""
    unit = prices.sum(0, keepdims=True) if numeraire is None else prices[numeraire][None]
    return prices / unit


def is_feasible(panel: Panel, found: Settlement, accounts: Accounts) -> Grid:
    bounded = ~unbounded(panel, accounts.prices).any(1, keepdims=True)
    return (found.error <= SETTLED) & bounded & ~accounts.destitute.any(0, keepdims=True)


def allocation_of(panel: Panel, prices: Array, terms: Terms, found: Settlement) -> Allocation:
    accounts = accounts_of(panel, terms, found.unknowns)
    feasible = is_feasible(panel, found, accounts)

    def figures(grid: Grid, *axes: str) -> Array:
        return from_grid(grid * jnp.where(feasible, 1.0, jnp.nan), axes)

    free = per_good_grid(prices == 0) & is_free(terms.desired_prices)

    def zeroed(grid: Grid, where: Array) -> Grid:
        return grid - jnp.where(where, jax.lax.stop_gradient(grid), 0.0)

    domestic = zeroed(accounts.prices, free & on_step(found.regime))
    if panel.traits.supply:
        domestic = jnp.where(panel.idle, 0.0, domestic)
    return Allocation(
        world_prices=prices,
        desired_prices=from_grid(zeroed(terms.desired_prices, free), COUNTRY_GOOD),
        domestic_prices=figures(domestic, *COUNTRY_GOOD),
        net_imports=figures(accounts.net_imports, *COUNTRY_GOOD),
        output=figures(accounts.supply.output, *CLASS_GOOD),
        consumption=figures(accounts.demand.consumption, *CLASS_GOOD),
        income=figures(accounts.incomes.income, "country", "class"),
        transfer=figures(over_goods(domestic * accounts.net_imports), "country"),
        regime=from_grid(reported_regime(panel, found.regime), COUNTRY_GOOD),
        feasible=from_grid(feasible, ("country",)),
    )


@jax.jit
def allocate_model(model: Model, prices: Float[Array, " goods"]) -> Allocation:
    model, prices = poison((model, prices), jnp.isfinite(prices).all())
    panel = panel_of(model)
    prices = normalise(prices, model.traits.numeraire)
    terms = terms_of(panel, prices)
    return allocation_of(panel, prices, terms, settle(panel, terms))


def allocate(economy: Economy, prices: PerGood) -> Allocation:
    """Each country's equilibrium at world `prices`, which are first normalised.

    Differentiable in both arguments. At a switch the derivative is that of one regime.
    """
    require_economy(economy, "allocate")
    return allocate_model(model_of(economy), per_good(prices, economy.goods, None, "prices"))


def excess_demand(economy: Economy, prices: PerGood) -> Float[Array, " goods"]:
    """The world's net imports z(p). NaN if some country has no equilibrium at these prices."""
    net_imports: Any = allocate(economy, prices).net_imports
    return net_imports.sum(0)
