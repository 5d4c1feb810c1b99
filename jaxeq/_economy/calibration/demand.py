"""Linear expenditure demand that gives the base year's use and the target elasticities.

A class with income m buys x_i = g_i + b_i (m - p.g) / p_i. Write w_i for a budget share,
f = 1 - p.g / m for the share of income above subsistence, and d_i = 1 - g_i / x_i for the share
of a good that is above subsistence. Then b_i = d_i w_i / f, and

    own-price elasticity = -d_i - b_i (1 - d_i)        income elasticity = d_i / f

Each price elasticity fixes one d_i. That leaves only f, which is set to give the income
elasticity of farm goods taken together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxeq._economy.calibration.accounts import Accounts
from jaxeq._economy.calibration.adjustments import Adjustments

_MAX_FARM_SHARE = 0.7
_MIN_ROOM = 0.05


@dataclass(frozen=True)
class Demand:
    """`weights` and `subsistence` are [countries, classes, goods], with the numeraire last."""

    weights: np.ndarray
    subsistence: np.ndarray
    price_elasticity: np.ndarray  # [countries, farm goods], as reached
    income_elasticity: np.ndarray


def fit_demand(accounts: Accounts, log: Adjustments) -> Demand:
    """Give every class its country's elasticities, so that the country has them too."""
    prices = accounts.domestic_prices[:, None, :]
    income = (accounts.gdp[:, None] * accounts.shares)[..., None]
    use = _use_by_class(accounts, log)
    budget = prices * use / income
    farm = budget.sum(axis=-1, keepdims=True)
    wanted = accounts.parameters["income_elasticity"]
    price_elasticity = np.maximum(accounts.parameters["demand_elasticity"], -1.0)

    def above_subsistence(room: np.ndarray) -> np.ndarray:
        a, e = budget / room, -price_elasticity[:, None, :]
        # The smaller root of a d^2 - (1 + a) d + e = 0, in the form that is exact at a = 0.
        return np.minimum(2 * e / (1 + a + np.sqrt((1 - a) ** 2 + 4 * a * (1 - e))), 1.0)

    def farm_room(room: np.ndarray) -> np.ndarray:
        return (above_subsistence(room) * budget).sum(axis=-1, keepdims=True)

    # At the most, the numeraire has no subsistence. At the least, the class could pay double for
    # every farm good, even if its income did not rise.
    most = _root(lambda room: 1 - farm + farm_room(room) - room, 1 - farm, np.ones_like(farm))
    least = np.minimum(np.maximum(farm, _MIN_ROOM), most)
    marginal = (budget * wanted[:, None, :]).sum(axis=-1, keepdims=True)
    room = _root(lambda room: farm_room(room) / room - marginal, least, most)

    above = above_subsistence(room)
    other_room = room - farm_room(room)
    total = np.where(accounts.use > 0, accounts.use, np.nan)
    demand = Demand(
        weights=np.concatenate([above * budget, other_room], axis=-1) / room,
        subsistence=np.concatenate(
            [(1 - above) * use, np.maximum(1 - farm - other_room, 0) * income], axis=-1
        ),
        price_elasticity=np.where(accounts.use > 0, price_elasticity, np.nan),
        income_elasticity=(use * above / room).sum(axis=1) / total,
    )
    for kind, name, reached in (
        ("demand elasticity capped", "demand_elasticity", demand.price_elasticity),
        ("income elasticity", "income_elasticity", demand.income_elasticity),
    ):
        target = accounts.parameters[name]
        for i, j in np.argwhere(np.abs(reached - target) > 1e-9):
            names = accounts.countries[i], accounts.goods[j], name
            log.add(kind, *names, float(target[i, j]), float(reached[i, j]))
    return demand


def _use_by_class(accounts: Accounts, log: Adjustments) -> np.ndarray:
    """Classes are equal in size, and use rises with income to the power of its elasticity."""
    shares = accounts.shares[..., None]
    engel = shares ** accounts.parameters["income_elasticity"][:, None, :]
    engel /= engel.sum(axis=1, keepdims=True)
    national = accounts.domestic_prices * accounts.use / accounts.gdp[:, None]
    farm = (engel / shares * national[:, None, :]).sum(axis=-1).max(axis=1)
    # Blend with use in proportion to income, at which every class has the national farm share.
    blend = np.zeros_like(farm)
    for i in np.flatnonzero(farm > _MAX_FARM_SHARE):
        blend[i] = (farm[i] - _MAX_FARM_SHARE) / (farm[i] - national[i].sum())
        names = accounts.countries[i], "", "largest farm budget share"
        log.add("farm use spread by income", *names, farm[i], _MAX_FARM_SHARE)
    return (engel + blend[:, None, None] * (shares - engel)) * accounts.use[:, None, :]


def _root(
    falling: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Bisect elementwise. Where the bracket holds no root, this gives its nearer end."""
    for _ in range(60):
        middle = (low + high) / 2
        below = falling(middle) > 0
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2
