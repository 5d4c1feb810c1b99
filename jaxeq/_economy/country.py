"""A country's accounts at given domestic prices and income, and the equations they must meet.

There is one equation for each good, which puts it on its part of the staircase, and the trade
balance. The unknowns are each good's domestic price and national income.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._economy.border import Terms, fixed_quantity, on_consumption_bound, on_step, step_height
from jaxeq._economy.demand import Demand, demand
from jaxeq._economy.panel import Grid, Panel, over_classes, over_goods
from jaxeq._economy.supply import Supply, supply
from jaxeq._economy.taxes import Incomes, incomes


class Unknowns(NamedTuple):
    """Both are relative to desired prices, so they are still a good guess at other world prices."""

    markup: Grid  # log(domestic price / desired price)
    level: Grid  # log(national income / `income_unit`)


class Accounts(NamedTuple):
    prices: Grid
    national_income: Grid
    supply: Supply
    incomes: Incomes
    demand: Demand
    consumption: Grid  # Of all classes.

    @property
    def net_imports(self) -> Grid:
        return self.consumption - self.supply.total

    @property
    def destitute(self) -> Array:
        """Classes that cannot afford their subsistence."""
        return self.demand.spare_income < 0


def income_unit(panel: Panel, terms: Terms) -> Grid:
    """A positive sum of money near national income."""
    worth = over_goods(terms.desired_prices * (panel.total_endowment + abs(panel.deficit)))
    return jnp.where(worth > 0, worth, over_goods(terms.desired_prices))


def accounts_of(panel: Panel, terms: Terms, unknowns: Unknowns) -> Accounts:
    prices = terms.desired_prices * jnp.exp(unknowns.markup)
    log_prices = jnp.log(terms.desired_prices) + unknowns.markup
    national_income = income_unit(panel, terms) * jnp.exp(unknowns.level)
    made = supply(panel, prices, log_prices)
    paid = jnp.where(panel.idle, 0.0, prices) if panel.traits.supply else prices
    split = incomes(panel, over_goods(paid * made.output), national_income)
    bought = demand(panel, prices, log_prices, split.income)
    return Accounts(prices, national_income, made, split, bought, over_classes(bought.consumption))


def market_output(panel: Panel, accounts: Accounts) -> Grid:
    """Output as a measure of a market's size. Under a user's supply it is kept by class, since
    one class's inputs can cancel another's output."""
    return accounts.supply.output if panel.rules_for("supply") else accounts.supply.total


def sides(panel: Panel, accounts: Accounts, regime: Array) -> tuple[Grid, Grid]:
    """Use and availability, which are equal for a good on a wall or a riser."""
    fixed = fixed_quantity(panel, regime)
    output = jnp.where(on_consumption_bound(regime), 0.0, accounts.supply.total)
    exported = jnp.where(fixed < 0, -fixed, 0.0)
    return accounts.consumption + exported, output + (fixed + exported)


def balance(terms: Terms, accounts: Accounts) -> tuple[Grid, Grid]:
    """Spending and means at world prices, which are equal when trade is in balance."""
    means = over_goods(terms.world_prices * accounts.supply.total) + terms.deficit
    return over_goods(terms.world_prices * accounts.consumption), means


def gaps(panel: Panel, terms: Terms, unknowns: Unknowns, regime: Array) -> tuple[Grid, Grid]:
    """By how much each good's equation, and the trade balance, fail in a given regime."""
    accounts = accounts_of(panel, terms, unknowns)
    use, available = sides(panel, accounts, regime)
    price_gap = unknowns.markup - jnp.log(step_height(panel, regime))
    spending, means = balance(terms, accounts)
    return jnp.where(on_step(regime), price_gap, use - available), spending - means
