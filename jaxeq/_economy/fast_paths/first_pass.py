"""The cheap pass of a sweep: Newton's method from the base equilibrium, with no safeguards.

World prices and the countries' unknowns move together, so each step costs one look at the
countries where `solve` makes several. A scenario counts as solved only if every country's
equations and every market hold at one evaluated point; the rest go to `solve`.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._economy.equations.allocation import is_feasible, normalise
from jaxeq._economy.equations.border import border_prices
from jaxeq._economy.equations.cobb_douglas import is_possible, solve_cobb_douglas
from jaxeq._economy.equations.country import (
    CountryUnknowns,
    accounts_of,
    income_unit,
    market_output,
)
from jaxeq._economy.equations.country_solver import COUNTRY_TOLERANCE, solve_countries
from jaxeq._economy.equations.parameters import EconomyArrays, Stacked, parameters_of, stack_by_good
from jaxeq._economy.fast_paths.response import linearise_countries
from jaxeq._numerics.newton import next_radius
from jaxeq._solve.markets.markets import (
    imbalance,
    imbalance_slopes,
    normal,
    over_world,
    relative_residuals,
    supply_of,
)

# Markets can clear in the limit of an infinite price. So a point this far from the base, in the
# norm of log prices, is left to `solve`, which can tell.
_FAR = 15.0
_LONGEST_STEP = 3.0
_DAMPING = 0.15  # Times the norm of the imbalances, as `mu` in `newton_step`.


class Start(NamedTuple):
    prices: Float[Array, "goods *scenarios"]
    markup: Array
    log_income: Array


class Passed(NamedTuple):
    prices: Float[Array, "scenarios goods"]
    solved: Bool[Array, " scenarios"]
    residual: Float[Array, " scenarios"]
    evaluations: Int[Array, " scenarios"]


@jax.jit
def start_at(model: EconomyArrays, prices: Float[Array, " goods"]) -> Start:
    parameters = parameters_of(model)
    border = border_prices(parameters, prices)
    if parameters.traits.cobb_douglas:
        found = solve_cobb_douglas(parameters, border)[1]
    else:
        found = solve_countries(parameters, border).unknowns
    return Start(prices, found.markup, found.level + jnp.log(income_unit(parameters, border)))


@partial(jax.jit, static_argnames="width")
def first_pass(
    model: EconomyArrays,
    start: Start,
    scenarios: Mapping[str, Array],
    count: Array,
    limits: tuple[Array, Array, Array],
    width: int,
) -> Passed:
    """Solve the first `count` scenarios, `width` at a time. The rest are padding.

    `limits` are the tolerance, the most evaluations, and how many scenarios of a block may be
    left unsolved rather than keep the others waiting.
    """
    total, goods = len(next(iter(scenarios.values()))), len(start.prices)
    blank = Passed(
        jnp.zeros((total, goods)), jnp.zeros(total, bool), jnp.zeros(total), jnp.zeros(total, int)
    )

    def one_block(i: Array, results: Passed) -> Passed:
        block = {k: jax.lax.dynamic_slice_in_dim(x, i * width, width) for k, x in scenarios.items()}
        found = _solve_block(model, start, block, limits, width)
        put = partial(jax.lax.dynamic_update_slice_in_dim, start_index=i * width, axis=0)
        return jax.tree.map(put, results, found)

    return jax.lax.fori_loop(0, (count + width - 1) // width, one_block, blank)


class _Search(NamedTuple):
    point: Start
    last_step: Array
    radius: Array
    residuals: Array
    solved: Array
    evaluations: Array
    steps: Array


def _solve_block(
    model: EconomyArrays,
    start: Start,
    block: Mapping[str, Array],
    limits: tuple[Array, ...],
    width: int,
) -> Passed:
    tolerance, most, left_over = limits
    if width == 1:
        # XLA is slow on a last axis of length 1, and countries then fill the vectors.
        lanes, values = (), model.values | {key: x[0] for key, x in block.items()}
        parameters = parameters_of(EconomyArrays(values, model.rules, model.traits))
    else:
        lanes, parameters = (width,), parameters_of(model, block)
        start = Start(*(x[..., None] for x in start))
        tolerance = tolerance[:, None]
    numeraire, priced = model.traits.numeraire, start.prices > 0

    def judge(net_imports: Stacked, output: Stacked, settled: Array) -> tuple[Array, Array]:
        residuals = relative_residuals(priced, over_world(net_imports), supply_of(output))
        faults = (1.0 * ~(residuals <= tolerance)).sum(0) + (1.0 * ~settled).sum((0, 1, 2))
        return residuals, faults == 0

    def advance(search: _Search) -> _Search:
        prices, markup, log_income = search.point
        border = border_prices(parameters, prices)
        linearised = linearise_countries(
            parameters,
            border,
            CountryUnknowns(markup, log_income - jnp.log(income_unit(parameters, border))),
        )
        settled = (linearised.error <= COUNTRY_TOLERANCE) & linearised.admissible
        residuals, holds = judge(linearised.net_imports, linearised.output, settled)
        supply, solved = supply_of(linearised.output), search.solved | holds

        excess = over_world(linearised.stepped_net_imports)
        target = jnp.where(priced, imbalance(excess, supply), 0.0)
        mu = jnp.clip(_DAMPING * jnp.sqrt((target**2).sum(0)), 1e-13, 1.0)
        jacobian = imbalance_slopes(linearised.response, excess, supply)
        step = jacobian.regularised_solve(mu, target, normal(prices, numeraire), priced)
        radius = next_radius(search.radius, step, search.last_step, _LONGEST_STEP)
        step = step * jnp.minimum(1.0, radius / jnp.sqrt((step**2).sum(0)))[None]
        moved = prices * jnp.exp(step)
        unit = moved.sum(0, keepdims=True) if numeraire is None else moved[numeraire][None]
        change = linearised.step(stack_by_good(step - jnp.log(unit)))
        point = Start(
            normalise(moved, numeraire), markup + change.markup, log_income + change.level
        )

        def unless(condition: Array, old: Array, new: Array) -> Array:
            return jnp.where(jnp.expand_dims(condition, range(old.ndim - len(lanes))), old, new)

        return _Search(
            point._replace(prices=unless(solved, prices, point.prices)),
            step,
            radius,
            unless(search.solved, search.residuals, residuals),
            solved,
            search.evaluations + ~search.solved,
            search.steps + 1,
        )

    def unfinished(search: _Search) -> Array:
        return (search.steps < most) & ((~search.solved).sum() > left_over)

    first = Start(*(jnp.broadcast_to(x, x.shape[: x.ndim - len(lanes)] + lanes) for x in start))
    nothing, radius = 0 * first.prices, jnp.full(lanes, _LONGEST_STEP)
    counts = (jnp.zeros(lanes, int), jnp.zeros((), int))
    search = _Search(first, nothing, radius, nothing, jnp.zeros(lanes, bool), *counts)
    search = jax.lax.while_loop(unfinished, advance, search)
    prices, residuals, solved = search.point.prices, search.residuals, search.solved
    solved = solved & (
        (jnp.log(jnp.where(priced, prices / start.prices, 1.0)) ** 2).sum(0) < _FAR**2
    )
    if model.traits.cobb_douglas:
        # Only the base's free goods can be free. If a wall gives one a price, `solve` will see it.
        possible = is_possible(parameters, border_prices(parameters, start.prices).desired_prices)
        solved = solved & possible.all((0, 1, 2))
    else:
        # A country may have other equilibria than the one that `solve_countries` defines and reports.
        border = border_prices(parameters, jnp.where(solved[None], prices, start.prices))
        found = solve_countries(parameters, border)
        accounts = accounts_of(parameters, border, found.unknowns)
        output = market_output(parameters, accounts)
        residuals, holds = judge(
            accounts.net_imports, output, is_feasible(parameters, found, accounts)
        )
        solved = solved & holds
    figures = (solved, residuals.max(0), search.evaluations)
    return Passed(prices.T.reshape(width, -1), *(x.reshape(width) for x in figures))
