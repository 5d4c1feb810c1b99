"""How each country's demand and supply respond to world prices, in low-rank form.

Taken at a guess that need not be the country's equilibrium, this is one block of Newton's method
on all countries' equations and the world's together.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._economy.equations.border import (
    BorderPrices,
    border_prices,
    fixed_quantity,
    on_consumption_bound,
)
from jaxeq._economy.equations.cobb_douglas import piece_at, trade_gap
from jaxeq._economy.equations.country import CountryUnknowns, income_unit, market_output
from jaxeq._economy.equations.country_jacobian import close, totals_of
from jaxeq._economy.equations.country_solver import assess, newton_step
from jaxeq._economy.equations.parameters import (
    Parameters,
    Stacked,
    over_goods,
    ratio,
    stack_by_good,
)
from jaxeq._numerics.elimination import product
from jaxeq._numerics.low_rank import LowRank


class Response(NamedTuple):
    """With u the log world prices:  d(consumption) = demand_own * du + demand_left (right . du),
    and likewise for output, which is fixed if `supply_own` is None."""

    demand_own: Stacked
    demand_left: Stacked
    supply_own: Stacked | None
    supply_left: Stacked | None
    right: Stacked

    def weighted(self, on_demand: Array, on_supply: Array) -> LowRank:
        """The Jacobian of world totals of  on_demand * consumption - on_supply * output."""
        diagonal = on_demand * self.demand_own.sum((0, 2))
        left = stack_by_good(on_demand) * self.demand_left
        if self.supply_own is not None and self.supply_left is not None:
            diagonal = diagonal - on_supply * self.supply_own.sum((0, 2))
            left = left - stack_by_good(on_supply) * self.supply_left
        return LowRank(diagonal, left, self.right)


class Linearisation(NamedTuple):
    """The countries at a guess, and as they will be after one Newton step of their own."""

    net_imports: Stacked
    output: Stacked
    error: Stacked
    admissible: Array
    stepped_net_imports: Stacked
    response: Response
    # The step in (markup, log national income), given a change in log world prices as well.
    step: Callable[[Stacked], CountryUnknowns]


def linearise_countries(
    parameters: Parameters, border: BorderPrices, guess: CountryUnknowns
) -> Linearisation:
    return (_cobb_douglas if parameters.traits.cobb_douglas else _general)(
        parameters, border, guess
    )


def _pass_through(parameters: Parameters, border: BorderPrices) -> tuple[Stacked, Stacked]:
    """The slopes, in a good's log world price, of its log desired price and of the deficit.

    Under a user's price rule, cross effects are lumped with the own effect, and a user's deficit
    is taken as fixed. That slows Newton's method but cannot change what it converges to.
    """
    transmission = parameters.transmission
    if parameters.rules_for("desired_prices"):
        prices = border.world_prices[0, :, 0]
        _, transmission = jax.jvp(
            lambda p: jnp.log(border_prices(parameters, p).desired_prices), (prices,), (prices,)
        )
    return transmission, border.world_prices * parameters.deficit


def _cobb_douglas(
    parameters: Parameters, border: BorderPrices, guess: CountryUnknowns
) -> Linearisation:
    transmission, deficit_slope = _pass_through(parameters, border)
    prices, income = border.world_prices, income_unit(parameters, border) * jnp.exp(guess.level)
    piece = piece_at(parameters, parameters.budget_shares / border.desired_prices, income)
    gap, slope = trade_gap(border, piece)
    worth = over_goods(prices * parameters.total_endowment) + abs(border.deficit)
    per_slope = jnp.where(slope > 0, 1 / slope, 0.0)
    own = -transmission * income * piece.slope
    right = (deficit_slope - prices * (piece.net_imports + own)) * per_slope

    def step(change: Stacked) -> CountryUnknowns:
        growth = jnp.where(slope > 0, -gap * per_slope / income, -gap / worth)
        level = jnp.log1p(jnp.maximum(growth, -0.9)) + over_goods(right * change) / income
        return CountryUnknowns(jnp.zeros_like(guess.markup), level)

    return Linearisation(
        net_imports=piece.net_imports,
        output=parameters.total_endowment,
        error=abs(gap) / worth,
        admissible=jnp.ones(gap.shape, bool),
        stepped_net_imports=piece.net_imports - piece.slope * (gap * per_slope),
        response=Response(own, piece.slope, None, None, right),
        step=step,
    )


def _general(parameters: Parameters, border: BorderPrices, guess: CountryUnknowns) -> Linearisation:
    transmission, deficit_slope = _pass_through(parameters, border)
    seen = assess(parameters, border, guess)
    system, own_step = newton_step(parameters, border, seen)
    slopes, accounts, regime = seen.slopes, seen.accounts, seen.equilibria.regime

    # A world price moves the domestic price of its good where that is on a step, and the cost of
    # that good's trade. `slopes.close` on those gaps, for every good at once, gives `right`.
    direct = jnp.where(system.stepped, transmission, 0.0)
    cost = border.world_prices * accounts.net_imports - deficit_slope
    last = jnp.where(system.held, 0.0, system.balance_own * direct - system.unit * cost)
    targets = jnp.concatenate([slopes.right * direct, last])
    right = product(system.inverse[:-1], targets)
    indirect = system.gain * system.left
    responds = parameters.traits.supply or bool(parameters.rules_for("supply"))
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
        system.stepped | on_consumption_bound(regime), net, fixed_quantity(parameters, regime)
    )

    def step(change: Stacked) -> CountryUnknowns:
        induced = close(system, -direct * change, over_goods(cost * change))
        length = jnp.sqrt(over_goods(own_step.markup**2) + own_step.level**2)
        damping = jnp.minimum(1.0, ratio(3.0, length))
        markup = damping * own_step.markup + induced.markup - transmission * change
        return CountryUnknowns(markup, damping * own_step.level + induced.level)

    return Linearisation(
        net_imports=accounts.net_imports,
        output=market_output(parameters, accounts),
        error=seen.equilibria.error,
        admissible=~accounts.destitute.any(0, keepdims=True),
        stepped_net_imports=net,
        response=response,
        step=step,
    )
