"""A country's accounts at given domestic prices and income, and the equations they must meet.

There is one equation for each good, which puts it on its part of the staircase, and the trade
balance. The unknowns are each good's domestic price and national income.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._economy.equations.border import (
    BorderPrices,
    fixed_quantity,
    on_consumption_bound,
    on_step,
    step_height,
)
from jaxeq._economy.equations.demand import Demand, demand
from jaxeq._economy.equations.parameters import Parameters, Stacked, over_classes, over_goods
from jaxeq._economy.equations.supply import Supply, supply
from jaxeq._economy.equations.taxes import Incomes, incomes


class CountryUnknowns(NamedTuple):
    """Both are relative to desired prices, so they are still a good guess at other world prices."""

    markup: Stacked  # log(domestic price / desired price)
    level: Stacked  # log(national income / `income_unit`)


class Accounts(NamedTuple):
    prices: Stacked
    national_income: Stacked
    supply: Supply
    incomes: Incomes
    demand: Demand
    consumption: Stacked  # Of all classes.

    @property
    def net_imports(self) -> Stacked:
        return self.consumption - self.supply.total

    @property
    def destitute(self) -> Array:
        """Classes that cannot afford their subsistence."""
        return self.demand.supernumerary_income < 0


def income_unit(parameters: Parameters, border: BorderPrices) -> Stacked:
    """A positive sum of money near national income."""
    resources = parameters.total_endowment + abs(parameters.deficit)
    value = over_goods(border.desired_prices * resources)
    return jnp.where(value > 0, value, over_goods(border.desired_prices))


def accounts_of(
    parameters: Parameters, border: BorderPrices, unknowns: CountryUnknowns
) -> Accounts:
    prices = border.desired_prices * jnp.exp(unknowns.markup)
    log_prices = jnp.log(border.desired_prices) + unknowns.markup
    national_income = income_unit(parameters, border) * jnp.exp(unknowns.level)
    supplied = supply(parameters, prices, log_prices)
    producer_prices = prices
    if parameters.traits.supply:
        producer_prices = jnp.where(parameters.unproduced, 0.0, prices)
    earnings = over_goods(producer_prices * supplied.output)
    class_incomes = incomes(parameters, earnings, national_income)
    demanded = demand(parameters, prices, log_prices, class_incomes.income)
    consumption = over_classes(demanded.consumption)
    return Accounts(prices, national_income, supplied, class_incomes, demanded, consumption)


def market_output(parameters: Parameters, accounts: Accounts) -> Stacked:
    """Output as a measure of a market's size. Under a user's supply it is kept by class, since
    one class's inputs can cancel another's output."""
    return accounts.supply.output if parameters.rules_for("supply") else accounts.supply.total


def sides(parameters: Parameters, accounts: Accounts, regime: Array) -> tuple[Stacked, Stacked]:
    """Use and availability, which are equal for a good on a wall or a riser."""
    fixed = fixed_quantity(parameters, regime)
    output = jnp.where(on_consumption_bound(regime), 0.0, accounts.supply.total)
    exported = jnp.where(fixed < 0, -fixed, 0.0)
    return accounts.consumption + exported, output + (fixed + exported)


def price_gap(parameters: Parameters, markup: Stacked, regime: Array) -> Stacked:
    """The log of the domestic price over the price on a step, which is zero for a good on it."""
    return markup - jnp.log(step_height(parameters, regime))


def balance(border: BorderPrices, accounts: Accounts) -> tuple[Stacked, Stacked]:
    """Spending and means at world prices, which are equal when trade is in balance."""
    means = over_goods(border.world_prices * accounts.supply.total) + border.deficit
    return over_goods(border.world_prices * accounts.consumption), means


def gaps(
    parameters: Parameters, border: BorderPrices, unknowns: CountryUnknowns, regime: Array
) -> tuple[Stacked, Stacked]:
    """By how much each good's equation, and the trade balance, fail in a given regime."""
    accounts = accounts_of(parameters, border, unknowns)
    use, available = sides(parameters, accounts, regime)
    price_gaps = price_gap(parameters, unknowns.markup, regime)
    spending, means = balance(border, accounts)
    return jnp.where(on_step(regime), price_gaps, use - available), spending - means
