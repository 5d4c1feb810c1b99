"""How each country's demand and supply respond to world prices, in low-rank form.

Taken at a guess that need not be the country's equilibrium, this is one block of Newton's method
on all countries' equations and the world's together.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._economy.border import Terms, fixed_quantity, on_consumption_bound, terms_of
from jaxeq._economy.cobb_douglas import line_at, trade_gap
from jaxeq._economy.country import Unknowns, income_unit, market_output
from jaxeq._economy.panel import Grid, Panel, over_goods, per_good_grid, ratio
from jaxeq._economy.settle import newton_step, review
from jaxeq._economy.slopes import close, totals_of
from jaxeq._solvers.elimination import product
from jaxeq._solvers.low_rank import LowRank


class Response(NamedTuple):
    """With u the log world prices:  d(consumption) = demand_own * du + demand_left (right . du),
    and likewise for output, which is fixed if `supply_own` is None."""

    demand_own: Grid
    demand_left: Grid
    supply_own: Grid | None
    supply_left: Grid | None
    right: Grid

    def weighted(self, on_demand: Array, on_supply: Array) -> LowRank:
        """The Jacobian of world totals of  on_demand * consumption - on_supply * output."""
        diagonal = on_demand * self.demand_own.sum((0, 2))
        left = per_good_grid(on_demand) * self.demand_left
        if self.supply_own is not None and self.supply_left is not None:
            diagonal = diagonal - on_supply * self.supply_own.sum((0, 2))
            left = left - per_good_grid(on_supply) * self.supply_left
        return LowRank(diagonal, left, self.right)


class Local(NamedTuple):
    """The countries at a guess, and as they will be after one Newton step of their own."""

    net_imports: Grid
    output: Grid
    error: Grid
    admissible: Array
    stepped_net_imports: Grid
    response: Response
    # The step in (markup, log national income), given a change in log world prices as well.
    step: Callable[[Grid], Unknowns]


def respond(panel: Panel, terms: Terms, guess: Unknowns) -> Local:
    return (_cobb_douglas if panel.traits.cobb_douglas else _general)(panel, terms, guess)


def _pass_through(panel: Panel, terms: Terms) -> tuple[Grid, Grid]:
    """The slopes, in a good's log world price, of its log desired price and of the deficit.

    Under a user's price rule, cross effects are lumped with the own effect, and a user's deficit
    is taken as fixed. That slows Newton's method but cannot change what it converges to.
    """
    transmission = panel.transmission
    if panel.rules_for("desired_prices"):
        prices = terms.world_prices[0, :, 0]
        _, transmission = jax.jvp(
            lambda p: jnp.log(terms_of(panel, p).desired_prices), (prices,), (prices,)
        )
    return transmission, terms.world_prices * panel.deficit


def _cobb_douglas(panel: Panel, terms: Terms, guess: Unknowns) -> Local:
    transmission, deficit_slope = _pass_through(panel, terms)
    prices, income = terms.world_prices, income_unit(panel, terms) * jnp.exp(guess.level)
    line = line_at(panel, panel.budget_shares / terms.desired_prices, income)
    gap, slope = trade_gap(terms, line)
    worth = over_goods(prices * panel.total_endowment) + abs(terms.deficit)
    per_slope = jnp.where(slope > 0, 1 / slope, 0.0)
    own = -transmission * income * line.slope
    right = (deficit_slope - prices * (line.net_imports + own)) * per_slope

    def step(change: Grid) -> Unknowns:
        growth = jnp.where(slope > 0, -gap * per_slope / income, -gap / worth)
        level = jnp.log1p(jnp.maximum(growth, -0.9)) + over_goods(right * change) / income
        return Unknowns(jnp.zeros_like(guess.markup), level)

    return Local(
        net_imports=line.net_imports,
        output=panel.total_endowment,
        error=abs(gap) / worth,
        admissible=jnp.ones(gap.shape, bool),
        stepped_net_imports=line.net_imports - line.slope * (gap * per_slope),
        response=Response(own, line.slope, None, None, right),
        step=step,
    )


def _general(panel: Panel, terms: Terms, guess: Unknowns) -> Local:
    transmission, deficit_slope = _pass_through(panel, terms)
    seen = review(panel, terms, guess)
    system, own_step = newton_step(panel, terms, seen)
    slopes, accounts, regime = seen.slopes, seen.accounts, seen.settlement.regime

    # A world price moves the domestic price of its good where that is on a step, and the cost of
    # that good's trade. `slopes.close` on those gaps, for every good at once, gives `right`.
    direct = jnp.where(system.stepped, transmission, 0.0)
    cost = terms.world_prices * accounts.net_imports - deficit_slope
    last = jnp.where(system.held, 0.0, system.balance_own * direct - system.unit * cost)
    targets = jnp.concatenate([slopes.right * direct, last])
    right = product(system.inverse[:-1], targets)
    indirect = system.gain * system.left
    responds = panel.traits.supply or bool(panel.rules_for("supply"))
    response = Response(
        -slopes.demand_own * direct,
        slopes.demand_left - slopes.demand_own * indirect,
        slopes.supply_own * direct if responds else None,
        slopes.supply_left + slopes.supply_own * indirect if responds else None,
        right,
    )

    moved = ((slopes.demand_left - slopes.supply_left) * totals_of(slopes, own_step)).sum(0)[None]
    net = accounts.net_imports + moved - (slopes.demand_own + slopes.supply_own) * own_step.markup
    net = jnp.where(
        system.stepped | on_consumption_bound(regime), net, fixed_quantity(panel, regime)
    )

    def step(change: Grid) -> Unknowns:
        induced = close(system, -direct * change, over_goods(cost * change))
        length = jnp.sqrt(over_goods(own_step.markup**2) + own_step.level**2)
        damping = jnp.minimum(1.0, ratio(3.0, length))
        markup = damping * own_step.markup + induced.markup - transmission * change
        return Unknowns(markup, damping * own_step.level + induced.level)

    return Local(
        net_imports=accounts.net_imports,
        output=market_output(panel, accounts),
        error=seen.settlement.error,
        admissible=~accounts.destitute.any(0, keepdims=True),
        stepped_net_imports=net,
        response=response,
        step=step,
    )
