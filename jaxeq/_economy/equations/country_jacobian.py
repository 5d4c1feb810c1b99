"""The Jacobian of a country's equations, and linear systems in it.

A good's price moves its own demand and supply directly, and other goods only through a few
totals: each class's purchasing power, the numeraire's price and the cost of production. So the
Jacobian is diagonal plus low rank, and a solve costs one small system, not one of goods x goods.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._economy.equations.border import BorderPrices
from jaxeq._economy.equations.country import Accounts, CountryUnknowns, accounts_of
from jaxeq._economy.equations.parameters import Parameters, Stacked, over_classes, over_goods, ratio
from jaxeq._numerics.elimination import identity, invert


class Slopes(NamedTuple):
    """With  totals = right . d(markup) + pull * d(level),  one on each row of the first axis:

    d(consumption) = -demand_own * d(markup) + sum of demand_left * totals
    d(output)      =  supply_own * d(markup) + sum of supply_left * totals
    """

    demand_own: Stacked
    supply_own: Stacked
    demand_left: Stacked
    supply_left: Stacked
    right: Stacked
    pull: Stacked


def slopes_of(
    parameters: Parameters, border: BorderPrices, unknowns: CountryUnknowns, accounts: Accounts
) -> Slopes:
    if parameters.rules_for("demand") or parameters.rules_for("supply"):
        return _by_autodiff(parameters, border, unknowns)
    prices, income, made, split, bought, _ = accounts
    # Each class's total is the change in its income less the extra cost of what it buys, as a
    # share of national income. Changes in output add nothing to income: profit is at its maximum.
    earned = split.keep * (made.output - split.share * made.total)
    right = prices * (1 / income) * (earned - bought.consumption + bought.substitution)
    left, pull = bought.marginal * income, jnp.broadcast_to(split.share, right[:, :1].shape)
    own, zero = over_classes(bought.substitution), jnp.zeros_like(prices)
    if not parameters.traits.supply:
        return Slopes(own, zero, left, jnp.zeros_like(left), right, pull)
    numeraire = zero + parameters.is_numeraire
    cost = made.relative_prices * made.response
    total_cost = over_goods(cost)
    return Slopes(
        own,
        made.response + numeraire * total_cost,
        jnp.concatenate([left, zero, zero]),
        jnp.concatenate([jnp.zeros_like(left), -made.response, -numeraire * total_cost]),
        jnp.concatenate([right, numeraire, ratio(cost, total_cost)]),
        jnp.concatenate([pull, zero[:, :1], zero[:, :1]]),
    )


def _by_autodiff(parameters: Parameters, border: BorderPrices, unknowns: CountryUnknowns) -> Slopes:
    """For users' functions, whose structure is unknown: each unknown is a total of its own."""
    markup, level = unknowns
    basis = identity(markup.shape[1] + 1, markup.ndim)
    right = jnp.broadcast_to(basis[:, :-1], (len(basis), *markup.shape[1:]))
    pull = jnp.broadcast_to(basis[:, -1:], (len(basis), *level.shape[1:]))

    def quantities(point: CountryUnknowns) -> tuple[Stacked, Stacked]:
        accounts = accounts_of(parameters, border, point)
        return accounts.consumption[0], accounts.supply.total[0]

    def along(d_markup: Array, d_level: Array) -> tuple[Stacked, Stacked]:
        return jax.jvp(quantities, (unknowns,), (CountryUnknowns(d_markup[None], d_level[None]),))[
            1
        ]

    demand, supply = jax.vmap(along)(right, pull)
    demand_own = jnp.maximum(-over_classes(demand * right), 0.0)
    supply_own = jnp.maximum(over_classes(supply * right), 0.0)
    return Slopes(
        demand_own,
        supply_own,
        demand + demand_own * right,
        supply - supply_own * right,
        right,
        pull,
    )


class System(NamedTuple):
    """A country's linearised equations, ready to be solved for any gaps."""

    slopes: Slopes
    stepped: Array
    held: Array
    own: Stacked
    left: Stacked
    gain: Stacked
    balance_own: Stacked
    balance_left: Stacked
    unit: Stacked
    inverse: Array


def factorise(
    slopes: Slopes,
    border: BorderPrices,
    size: Stacked,
    stepped: Array,
    output_weight: Stacked,
    held: Array,
    damping: Stacked | float = 0.0,
) -> System:
    """Linearise: d(markup) for a `stepped` good, else d(consumption) - weight * d(output).

    The last equation is the trade balance, or where `held`, that national income does not move.
    """
    own = slopes.demand_own + output_weight * slopes.supply_own
    left = slopes.demand_left - output_weight * slopes.supply_left
    # Leontief demand has no slope of its own. `refine` removes the error of this floor.
    floor = 1e-8 * size
    gain = jnp.where(stepped, 0.0, ratio(1.0, jnp.where(own < floor, floor, own) + damping * size))
    unit = ratio(1.0, over_goods(border.world_prices * size))
    balance_own = border.world_prices * unit * (slopes.demand_own + slopes.supply_own)
    balance_left = (
        over_goods(border.world_prices * (slopes.demand_left - slopes.supply_left)) * unit
    )

    count = len(left)
    rows = jnp.concatenate([slopes.right, balance_own])
    coupling = (rows[:, None] * (gain * left)[None]).sum(2)
    direct = jnp.broadcast_to(identity(count, left.ndim), coupling[:-1].shape)
    top = jnp.concatenate([direct - coupling[:-1], -slopes.pull], 1)
    last = jnp.where(held, 0.0, balance_left.swapaxes(0, 1) - coupling[-1:])
    matrix = jnp.concatenate([top, jnp.concatenate([last, jnp.where(held, 1.0, 0.1 * damping)], 1)])
    return System(
        slopes, stepped, held, own, left, gain, balance_own, balance_left, unit, invert(matrix)
    )


def totals_of(slopes: Slopes, change: CountryUnknowns) -> Stacked:
    return over_goods(slopes.right * change.markup) + slopes.pull * change.level


def close(system: System, good_gaps: Stacked, balance_gap: Stacked) -> CountryUnknowns:
    """The change in the unknowns that closes the gaps to first order. Linear in the gaps."""
    direct = jnp.where(system.stepped, -good_gaps, system.gain * good_gaps)
    last = over_goods(system.balance_own * direct) - system.unit * balance_gap
    targets = jnp.concatenate(
        [over_goods(system.slopes.right * direct), jnp.where(system.held, 0.0, last)]
    )
    totals = over_goods(system.inverse * targets.swapaxes(0, 1))
    return CountryUnknowns(
        direct + system.gain * over_classes(system.left * totals[:-1]), totals[-1:]
    )


def refine(system: System, good_gaps: Stacked, balance_gap: Stacked) -> CountryUnknowns:
    """`close`, and then close what is left, which makes it exact whatever the slopes."""
    first = close(system, good_gaps, balance_gap)
    totals = totals_of(system.slopes, first)
    moved = over_classes(system.left * totals) - system.own * first.markup
    spent = over_classes(system.balance_left * totals)
    spent = spent - over_goods(system.balance_own * first.markup)
    good_gaps = good_gaps + jnp.where(system.stepped, first.markup, moved)
    second = close(system, good_gaps, balance_gap + spent * (1 / system.unit))
    return CountryUnknowns(first.markup + second.markup, first.level + second.level)
