"""Linear expenditure demand that gives the base year's use and the target elasticities.

A class with income m buys x_i = g_i + b_i (m - p.g) / p_i. Write w_i for a budget share,
f = 1 - p.g / m for the supernumerary share of income (that above subsistence), and
d_i = 1 - g_i / x_i for the share of a good that is above subsistence. Then b_i = d_i w_i / f, and

    own-price elasticity = -d_i - b_i (1 - d_i)        income elasticity = d_i / f

Each price elasticity fixes one d_i. That leaves only f, which is set to give the income
elasticity of farm goods taken together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from jaxeq._economy.calibration.accounts import FarmAccounts
from jaxeq._economy.calibration.adjustments import Adjustments

_MAX_FARM_SHARE = 0.7
_MIN_SUPERNUMERARY = 0.05
_TARGET_TOLERANCE = 1e-9  # An elasticity further than this from its target is reported.
_BISECTIONS = 60


@dataclass(frozen=True)
class FittedDemand:
    """`weights` and `subsistence` are [countries, classes, goods], with the numeraire last."""

    weights: np.ndarray
    subsistence: np.ndarray
    price_elasticity: np.ndarray  # [countries, farm goods], as reached
    income_elasticity: np.ndarray


def fit_demand(accounts: FarmAccounts, log: Adjustments) -> FittedDemand:
    """Give every class its country's elasticities, so that the country has them too."""
    prices = accounts.domestic_prices[:, None, :]
    income = (accounts.gdp[:, None] * accounts.shares)[..., None]
    use = _use_by_class(accounts, log)
    budget_shares = prices * use / income
    farm_share = budget_shares.sum(axis=-1, keepdims=True)
    income_elasticity = accounts.parameters["income_elasticity"]
    price_elasticity = np.maximum(accounts.parameters["demand_elasticity"], -1.0)
    target_marginal = (budget_shares * income_elasticity[:, None, :]).sum(axis=-1, keepdims=True)

    def above_subsistence(f: np.ndarray) -> np.ndarray:
        """Each d_i, from its price elasticity."""
        a = budget_shares / f
        e = -price_elasticity[:, None, :]
        # The smaller root of a d^2 - (1 + a) d + e = 0, in the form that is exact at a = 0.
        return np.minimum(2 * e / (1 + a + np.sqrt((1 - a) ** 2 + 4 * a * (1 - e))), 1.0)

    def farm_supernumerary(f: np.ndarray) -> np.ndarray:
        """The part of f that is spent on farm goods."""
        return (above_subsistence(f) * budget_shares).sum(axis=-1, keepdims=True)

    # At the most, the numeraire has no subsistence. At the least, the class could pay double for
    # every farm good, even if its income did not rise.
    other_share = 1 - farm_share
    most = _bisect(
        lambda f: other_share + farm_supernumerary(f) - f, other_share, np.ones_like(farm_share)
    )
    least = np.minimum(np.maximum(farm_share, _MIN_SUPERNUMERARY), most)
    f = _bisect(lambda f: farm_supernumerary(f) / f - target_marginal, least, most)

    d = above_subsistence(f)
    other_supernumerary = f - farm_supernumerary(f)
    other_subsistence = np.maximum(other_share - other_supernumerary, 0) * income
    total_use = np.where(accounts.use > 0, accounts.use, np.nan)
    demand = FittedDemand(
        weights=np.concatenate([d * budget_shares, other_supernumerary], axis=-1) / f,
        subsistence=np.concatenate([(1 - d) * use, other_subsistence], axis=-1),
        price_elasticity=np.where(accounts.use > 0, price_elasticity, np.nan),
        income_elasticity=(use * d / f).sum(axis=1) / total_use,
    )
    for kind, name, reached in (
        ("demand elasticity capped", "demand_elasticity", demand.price_elasticity),
        ("income elasticity", "income_elasticity", demand.income_elasticity),
    ):
        target = accounts.parameters[name]
        for i, j in np.argwhere(np.abs(reached - target) > _TARGET_TOLERANCE):
            names = accounts.countries[i], accounts.goods[j], name
            log.add(kind, *names, float(target[i, j]), float(reached[i, j]))
    return demand


def _use_by_class(accounts: FarmAccounts, log: Adjustments) -> np.ndarray:
    """Classes are equal in size, and use rises with income to the power of its elasticity."""
    shares = accounts.shares[..., None]
    engel = shares ** accounts.parameters["income_elasticity"][:, None, :]
    engel /= engel.sum(axis=1, keepdims=True)
    national = accounts.domestic_prices * accounts.use / accounts.gdp[:, None]
    largest_share = (engel / shares * national[:, None, :]).sum(axis=-1).max(axis=1)
    # Blend with use in proportion to income, at which every class has the national farm share.
    blend = np.zeros_like(largest_share)
    for i in np.flatnonzero(largest_share > _MAX_FARM_SHARE):
        blend[i] = (largest_share[i] - _MAX_FARM_SHARE) / (largest_share[i] - national[i].sum())
        names = accounts.countries[i], "", "largest farm budget share"
        log.add("farm use spread by income", *names, largest_share[i], _MAX_FARM_SHARE)
    return (engel + blend[:, None, None] * (shares - engel)) * accounts.use[:, None, :]


def _bisect(
    decreasing: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Bisect elementwise. Where the bracket holds no root, this gives its nearer end."""
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        below = decreasing(middle) > 0
        low = np.where(below, middle, low)
        high = np.where(below, high, middle)
    return (low + high) / 2
