"""The closed form for a country that acts as one Cobb-Douglas consumer.

At national income M, demand on each step is proportional to M, so net imports are piecewise
linear in M and the trade balance is one rising scalar equation. Newton's method finds its root
exactly once it is on the right piece; a bracket keeps it from cycling between pieces.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._economy.border import Terms, locate, on_step, step_height, unbounded
from jaxeq._economy.country import Unknowns, income_unit
from jaxeq._economy.panel import Grid, Panel, over_goods, ratio


class Line(NamedTuple):
    """Net imports at one level of national income, and their slope in it."""

    regime: Array
    net_imports: Grid
    slope: Grid


def line_at(panel: Panel, wanted: Grid, income: Grid) -> Line:
    """`wanted` is demand per unit of income at desired prices."""
    output = panel.total_endowment
    steps = (panel.export_step, panel.import_step, panel.over_quota_step)
    rates = [wanted / step if panel.traits.rates else wanted for step in steps]
    regime, net = locate(
        panel,
        *(income * rate - output for rate in rates),
        least=panel.min_consumption - output,
        most=panel.max_consumption - output,
    )
    slope = wanted / step_height(panel, regime) if panel.traits.rates else wanted
    return Line(regime, net, jnp.where(on_step(regime), slope, 0.0))


def trade_gap(terms: Terms, line: Line) -> tuple[Grid, Grid]:
    """By how much the country overspends at world prices, and the slope of that in income."""
    prices = terms.world_prices
    return over_goods(prices * line.net_imports) - terms.deficit, over_goods(prices * line.slope)


def _tolerance(panel: Panel, terms: Terms) -> Grid:
    return 1e-14 * (over_goods(terms.world_prices * panel.total_endowment) + abs(terms.deficit))


def _find_income(panel: Panel, terms: Terms, guess: Grid) -> Grid:
    wanted = panel.budget_shares / terms.desired_prices
    tolerance, unit = _tolerance(panel, terms), income_unit(panel, terms)

    def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        income, low, high, _, count = carry
        gap, slope = trade_gap(terms, line_at(panel, wanted, income))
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


def is_possible(panel: Panel, domestic_prices: Grid) -> Array:
    """Whether some positive price puts each good between its walls, as `line_at` assumes."""
    output, wanted = panel.total_endowment, panel.budget_shares > 0
    least = jnp.maximum(panel.min_consumption, output - panel.export_quota)
    most = jnp.minimum(panel.max_consumption, output + panel.import_quota)
    fits = (least <= jnp.where(wanted, most, 0.0) + 1e-13 * output) & (~wanted | (most > 0))
    return (fits & ~unbounded(panel, domestic_prices)).all(1, keepdims=True)


def solve_cobb_douglas(panel: Panel, terms: Terms) -> tuple[Line, Unknowns, Array]:
    """Net imports, differentiable in the regime found; the unknowns; and whether trade balances."""
    wanted = panel.budget_shares / terms.desired_prices
    means = over_goods(terms.world_prices * panel.total_endowment) + terms.deficit
    unit = income_unit(panel, terms)
    guess = jnp.where(means > 0, means / over_goods(terms.world_prices * wanted), unit)
    income = _find_income(*jax.lax.stop_gradient((panel, terms, guess)))
    line = line_at(panel, wanted, income)
    gap, slope = trade_gap(terms, line)
    balanced = abs(gap) <= 1e3 * _tolerance(panel, terms)
    # In a fixed regime one more Newton step is the exact root, so autodiff of it is exact too.
    net = line.net_imports - line.slope * jnp.where(balanced, ratio(gap, slope), 0.0)

    consumption = net + panel.total_endowment
    priced = ~on_step(line.regime) & (consumption > 0) & (wanted > 0)
    height = jnp.where(priced, ratio(income * wanted, consumption), step_height(panel, line.regime))
    return (
        line._replace(net_imports=net),
        Unknowns(jnp.log(height), jnp.log(income / unit)),
        balanced,
    )
