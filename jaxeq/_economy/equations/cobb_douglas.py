"""The closed form for a country that acts as one Cobb-Douglas consumer.

At national income M, demand on each step is proportional to M, so net imports are piecewise
linear in M and the trade balance is one rising scalar equation. Newton's method finds its root
exactly once it is on the right piece; a bracket keeps it from cycling between pieces.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._economy.equations.border import BorderPrices, locate, on_step, step_height, unbounded
from jaxeq._economy.equations.country import CountryUnknowns, income_unit
from jaxeq._economy.equations.parameters import Parameters, Stacked, over_goods, ratio


class LinearPiece(NamedTuple):
    """Net imports at one level of national income, and their slope in it."""

    regime: Array
    net_imports: Stacked
    slope: Stacked


def piece_at(parameters: Parameters, wanted: Stacked, income: Stacked) -> LinearPiece:
    """`wanted` is demand per unit of income at desired prices."""
    output = parameters.total_endowment
    steps = (parameters.export_step, parameters.import_step, parameters.over_quota_step)
    rates = [wanted / step if parameters.traits.rates else wanted for step in steps]
    regime, net = locate(
        parameters,
        *(income * rate - output for rate in rates),
        least=parameters.min_consumption - output,
        most=parameters.max_consumption - output,
    )
    slope = wanted / step_height(parameters, regime) if parameters.traits.rates else wanted
    return LinearPiece(regime, net, jnp.where(on_step(regime), slope, 0.0))


def trade_gap(border: BorderPrices, piece: LinearPiece) -> tuple[Stacked, Stacked]:
    """By how much the country overspends at world prices, and the slope of that in income."""
    prices = border.world_prices
    return over_goods(prices * piece.net_imports) - border.deficit, over_goods(prices * piece.slope)


def _tolerance(parameters: Parameters, border: BorderPrices) -> Stacked:
    return 1e-14 * (
        over_goods(border.world_prices * parameters.total_endowment) + abs(border.deficit)
    )


def _find_income(parameters: Parameters, border: BorderPrices, guess: Stacked) -> Stacked:
    wanted = parameters.budget_shares / border.desired_prices
    tolerance, unit = _tolerance(parameters, border), income_unit(parameters, border)

    def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        income, low, high, _, count = carry
        gap, slope = trade_gap(border, piece_at(parameters, wanted, income))
        low, high = jnp.where(gap < 0, income, low), jnp.where(gap > 0, income, high)
        newton = income - gap / slope
        halfway = jnp.where(low == 0, high / 30, jnp.sqrt(low) * jnp.sqrt(high))
        halfway = jnp.where(high == jnp.inf, low * 30, halfway)
        # No income balances trade if a wall stops every good; the search then ends at a limit.
        hopeless = jnp.where(gap < 0, income > 1e50 * unit, income < 1e-50 * unit)
        done = ~(abs(gap) > tolerance) | (abs(gap) <= 1e-15 * slope * income) | hopeless
        better = jnp.where((low < newton) & (newton < high), newton, halfway)
        return jnp.where(done, income, better), low, high, done.all(), count + 1

    start = (guess, 0 * guess, jnp.full_like(guess, jnp.inf), jnp.array(False), jnp.array(0))
    return jax.lax.while_loop(lambda carry: ~carry[3] & (carry[4] < 100), improve, start)[0]


def is_possible(parameters: Parameters, domestic_prices: Stacked) -> Array:
    """Whether some positive price puts each good between its walls, as `piece_at` assumes."""
    output, wanted = parameters.total_endowment, parameters.budget_shares > 0
    least = jnp.maximum(parameters.min_consumption, output - parameters.export_quota)
    most = jnp.minimum(parameters.max_consumption, output + parameters.import_quota)
    fits = (least <= jnp.where(wanted, most, 0.0) + 1e-13 * output) & (~wanted | (most > 0))
    return (fits & ~unbounded(parameters, domestic_prices)).all(1, keepdims=True)


def solve_cobb_douglas(
    parameters: Parameters, border: BorderPrices
) -> tuple[LinearPiece, CountryUnknowns, Array]:
    """Net imports, differentiable in the regime found; the unknowns; and whether trade balances."""
    wanted = parameters.budget_shares / border.desired_prices
    means = over_goods(border.world_prices * parameters.total_endowment) + border.deficit
    unit = income_unit(parameters, border)
    guess = jnp.where(means > 0, means / over_goods(border.world_prices * wanted), unit)
    income = _find_income(*jax.lax.stop_gradient((parameters, border, guess)))
    piece = piece_at(parameters, wanted, income)
    gap, slope = trade_gap(border, piece)
    balanced = abs(gap) <= 1e3 * _tolerance(parameters, border)
    # In a fixed regime one more Newton step is the exact root, so autodiff of it is exact too.
    net = piece.net_imports - piece.slope * jnp.where(balanced, ratio(gap, slope), 0.0)

    consumption = net + parameters.total_endowment
    priced = ~on_step(piece.regime) & (consumption > 0) & (wanted > 0)
    height = jnp.where(
        priced, ratio(income * wanted, consumption), step_height(parameters, piece.regime)
    )
    return (
        piece._replace(net_imports=net),
        CountryUnknowns(jnp.log(height), jnp.log(income / unit)),
        balanced,
    )
