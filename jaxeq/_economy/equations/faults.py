"""Why an economy has no equilibrium: proofs from its data, and failures at given prices."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxeq._economy.equations.country import Accounts
from jaxeq._economy.equations.country_solver import COUNTRY_TOLERANCE, CountryEquilibria
from jaxeq._economy.equations.parameters import Parameters, Stacked, over_classes

Fault = Int[Array, "4"]  # The cause, then the class, good and country to blame.


class Cause(enum.IntEnum):
    NONE = 0
    # Proved from the data: these hold at all prices.
    HOME_SHORTAGE = 1
    HOME_GLUT = 2
    WORLD_SHORTAGE = 3
    # Found at the best prices reached.
    SUBSISTENCE = 4
    TRADE_BALANCE = 5
    COUNTRY = 6
    EXCESS_DEMAND = 7
    EXCESS_SUPPLY = 8
    WALRAS = 9
    UNDEFINED = 10
    FREE_NUMERAIRE = 11


def first_fault(*suspects: tuple[Cause, Stacked]) -> Fault:
    """The first cause whose score is positive anywhere, and the place where it is largest."""
    fault = jnp.zeros(4, int)
    for cause, score in reversed(suspects):
        place = jnp.unravel_index(jnp.argmax(score), score.shape)
        fault = jnp.where((score > 0).any(), jnp.array([cause.value, *place]), fault)
    return fault


def impossibility(parameters: Parameters) -> Fault:
    """A proof that no prices can work, from the least and most that can be used and made."""
    if parameters.rules_for("demand") or parameters.rules_for("supply"):
        return jnp.zeros(4, int)
    subsistence, output = over_classes(parameters.subsistence), parameters.total_endowment
    responds = (parameters.supply_elasticity > 0) & (output > 0) & ~parameters.is_numeraire
    # The numeraire's net output moves with the cost of all other output.
    pays = parameters.is_numeraire & responds.any(1, keepdims=True)
    most_made = jnp.where(responds | pays, jnp.inf, output)
    least_made = jnp.where(pays, -jnp.inf, jnp.where(responds, 0.0, output))
    least_used = jnp.maximum(subsistence, parameters.min_consumption)
    most_used = jnp.minimum(
        jnp.where(parameters.wanted, jnp.inf, subsistence), parameters.max_consumption
    )
    # At any finite price, a class that wants a good buys more of it than its subsistence.
    insatiable = parameters.needed & (subsistence >= parameters.min_consumption)
    slack = 1e-12 * (output + least_used)

    available = jnp.minimum(most_made + parameters.import_quota, most_used)
    short = (least_used > available + slack) | insatiable & (least_used >= available)
    glut = least_made - parameters.export_quota > most_used + slack
    least_net = jnp.maximum(least_used - most_made, -parameters.export_quota)
    beyond = (insatiable & (least_used - most_made >= -parameters.export_quota)).any(
        2, keepdims=True
    )
    world = least_net.sum(2, keepdims=True)
    return first_fault(
        (Cause.HOME_SHORTAGE, short),
        (Cause.HOME_GLUT, glut),
        (Cause.WORLD_SHORTAGE, (world > slack.sum(2, keepdims=True)) | beyond & (world >= 0)),
    )


class CountryFailures(NamedTuple):
    """What keeps countries from equilibrium at some prices. Each is positive where it applies."""

    trade_balance: Stacked
    subsistence: Stacked
    domestic_prices: Stacked

    def fault(self) -> Fault:
        causes = (Cause.TRADE_BALANCE, Cause.SUBSISTENCE, Cause.COUNTRY)
        return first_fault(*zip(causes, self, strict=True))


def failures_of(found: CountryEquilibria, accounts: Accounts) -> CountryFailures:
    spare, unsettled = accounts.demand.spare_income, ~(found.error <= COUNTRY_TOLERANCE)
    return CountryFailures(
        unsettled & (found.held | (found.unknowns.level < -30)),
        jnp.where(accounts.destitute, -spare / (abs(accounts.incomes.income) - spare), 0.0),
        jnp.where(unsettled, 1 + jnp.nan_to_num(abs(found.unknowns.markup)), 0.0),
    )
