"""Each country's own equilibrium at given world prices, and its derivative.

Newton's method on the equations of `country`, for all countries at once. Before each step, every
good is put in the regime where its own linearised net-import curve meets the staircase.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._economy.equations.border import (
    BorderPrices,
    Regime,
    adjoining_steps,
    is_free,
    locate,
    on_consumption_bound,
    on_step,
    step_height,
)
from jaxeq._economy.equations.cobb_douglas import solve_cobb_douglas
from jaxeq._economy.equations.country import (
    Accounts,
    CountryUnknowns,
    accounts_of,
    balance,
    gaps,
    sides,
)
from jaxeq._economy.equations.country_jacobian import (
    Slopes,
    System,
    close,
    factorise,
    refine,
    slopes_of,
)
from jaxeq._economy.equations.parameters import (
    Parameters,
    Stacked,
    over_classes,
    over_goods,
    positions,
    ratio,
)
from jaxeq._economy.equations.tiles import by_tiles
from jaxeq._numerics.newton import next_radius

COUNTRY_TOLERANCE = 1e-11  # The largest error of a country that counts as being in equilibrium.
_ROUNDING = 1e-14
_MAX_STEPS = 80
_LIMIT = 120.0  # On the unknowns, which are logarithms.


class CountryEquilibria(NamedTuple):
    unknowns: CountryUnknowns
    regime: Array
    held: Array  # Walls fix all trade, so no change in income can move the trade balance.
    error: Stacked  # The sum of the relative gaps.


class Assessment(NamedTuple):
    """A guess, with its accounts, the regime it points to and its relative gaps."""

    equilibria: CountryEquilibria
    accounts: Accounts
    slopes: Slopes
    goods_error: Stacked  # The error without that of the trade balance.


def _size(accounts: Accounts) -> Stacked:
    return abs(accounts.consumption) + abs(accounts.supply.total)


def assess(parameters: Parameters, border: BorderPrices, unknowns: CountryUnknowns) -> Assessment:
    accounts = accounts_of(parameters, border, unknowns)
    slopes = slopes_of(parameters, border, unknowns, accounts)
    consumption, net, size = accounts.consumption, accounts.net_imports, _size(accounts)

    # At a solution any positive slope gives the same regime, so a floor is harmless.
    demand_slope = jnp.maximum(
        slopes.demand_own, 0.02 * jnp.where(consumption > 0, consumption, size)
    )
    slope = demand_slope + slopes.supply_own
    steps = (parameters.export_step, parameters.import_step, parameters.over_quota_step)
    least, most = (
        net + (bound - consumption) * jnp.where(demand_slope > 0, slope / demand_slope, 1.0)
        for bound in (parameters.min_consumption, parameters.max_consumption)
    )
    least = jnp.where(parameters.min_consumption > 0, least, -jnp.inf)
    most = jnp.where(consumption > 0, most, jnp.inf)
    regime, expected = locate(
        parameters,
        *(net - slope * (jnp.log(step) - unknowns.markup) for step in steps),
        least=least,
        most=most,
    )
    worth = over_goods(border.world_prices * size)
    floor = jnp.maximum(least, -parameters.export_quota)
    ceiling = jnp.minimum(most, parameters.import_quota)
    moves = (over_classes(slopes.demand_left * slopes.pull) > 0) | (slopes.supply_own > 0)
    moves = moves & ~is_free(border.world_prices)
    fixed = over_goods(1.0 * (moves & on_step(regime))) == 0

    def freed() -> tuple[Array, Array]:
        overspent = ratio(over_goods(border.world_prices * expected) - border.deficit, worth)
        room = (fixed & moves & (expected > floor), fixed & moves & (expected < ceiling))
        step, chosen = _nearest_step(parameters, unknowns.markup, expected, overspent, *room)
        return jnp.where(chosen, step, regime), fixed & ~chosen.any(1, keepdims=True)

    located = regime
    regime, held = jax.lax.cond(fixed.any(), freed, lambda: (regime, fixed))

    use, available = sides(parameters, accounts, regime)
    price_error = abs(unknowns.markup - jnp.log(step_height(parameters, regime)))
    errors = jnp.where(on_step(regime), price_error, ratio(abs(use - available), size))
    # A good that was put on a step to balance trade must still be at that step's corner.
    astray = jnp.where(regime == located, 0.0, abs(net - expected))
    errors = jnp.maximum(errors, ratio(jnp.maximum(floor - ceiling, astray), size))
    spending, means = balance(border, accounts)
    goods_error = over_goods(errors)
    error = goods_error + ratio(abs(spending - means), worth)
    return Assessment(
        CountryEquilibria(unknowns, regime, held, error), accounts, slopes, goods_error
    )


def _nearest_step(
    parameters: Parameters,
    markup: Stacked,
    net: Stacked,
    overspent: Stacked,
    can_fall: Array,
    can_rise: Array,
) -> tuple[Array, Array]:
    """Where no good is free to balance trade: each good's next step, and the good to put on it.

    With every quantity fixed, income only scales domestic prices, until some price meets a step.
    In autarky any such scale will do, and the lowest is taken.
    """
    below, above = adjoining_steps(parameters, net)
    falls = (overspent > _ROUNDING) | (overspent >= -_ROUNDING) & can_fall.any(1, keepdims=True)
    step, able = jnp.where(falls, below, above), jnp.where(falls, can_fall, can_rise)
    distance = (markup - jnp.log(step_height(parameters, step))) * jnp.where(falls, 1.0, -1.0)
    nearest = jnp.argmin(jnp.where(able, distance, jnp.inf), 1, keepdims=True)
    return step, able & (positions(markup, 1) == nearest)


def _in_logs(use: Stacked, available: Stacked) -> tuple[Stacked, Stacked]:
    """The gap and the weight on d(available) that make Newton's step one on log(use / available).

    Demand and supply are close to powers of price, so that step is good from far away.
    """
    positive = (use > 0) & (available > 0)
    weight = jnp.where(positive, use / available, 1.0)
    return jnp.where(positive, use * jnp.log(weight), use - available), weight


def newton_step(
    parameters: Parameters, border: BorderPrices, seen: Assessment, damping: Stacked | float = 0.0
) -> tuple[System, CountryUnknowns]:
    """With `damping`, each price moves more as its own gap says, and income as the balance does."""
    unknowns, regime, held, _ = seen.equilibria
    gap, weight = _in_logs(*sides(parameters, seen.accounts, regime))
    gap = jnp.where(
        on_step(regime), unknowns.markup - jnp.log(step_height(parameters, regime)), gap
    )
    weight = jnp.where(on_consumption_bound(regime), 0.0, weight)
    # A floor of a share of consumption alone: far from a solution, output can dwarf it.
    size = jnp.where(seen.accounts.consumption > 0, seen.accounts.consumption, _size(seen.accounts))
    system = factorise(seen.slopes, border, size, on_step(regime), weight, held, damping)
    return system, close(system, gap, _in_logs(*balance(border, seen.accounts))[0])


class _Search(NamedTuple):
    found: CountryEquilibria
    trial: CountryUnknowns
    last_step: Stacked
    radius: Stacked
    done: Array
    steps: Array


def _search(
    parameters: Parameters, border: BorderPrices, guess: CountryUnknowns
) -> CountryEquilibria:
    def move(search: _Search, seen: Assessment) -> _Search:
        # Demand at subsistence has no substitution, which can make the Jacobian singular.
        damping = jnp.minimum(0.05 * (1 + search.steps**2 / 20) * seen.equilibria.error, 0.3)
        step = jnp.concatenate(newton_step(parameters, border, seen, damping)[1], 1)
        step = jnp.nan_to_num(step, nan=0.0, posinf=1e9, neginf=-1e9)
        radius = next_radius(search.radius[0, 0], step[0], search.last_step[0], 20.0)[None, None]
        length = jnp.sqrt(over_goods(step**2))
        step = jnp.where(search.done, 0.0, step * jnp.minimum(1.0, ratio(radius, length)))
        trial = CountryUnknowns(
            jnp.clip(search.trial.markup + step[:, :-1], -_LIMIT, _LIMIT),
            jnp.clip(search.trial.level + step[:, -1:], -_LIMIT, _LIMIT),
        )
        return search._replace(trial=trial, last_step=step, radius=radius)

    def advance(search: _Search) -> _Search:
        seen = assess(parameters, border, search.trial)
        error, before = seen.equilibria.error, search.found.error
        at_rounding = (error <= _ROUNDING) | (error <= COUNTRY_TOLERANCE) & (error > 0.5 * before)
        stuck = seen.equilibria.held & (seen.goods_error <= COUNTRY_TOLERANCE)
        done = search.done | at_rounding | stuck | jnp.isnan(error)
        search = search._replace(found=seen.equilibria, done=done, steps=search.steps + 1)
        return jax.lax.cond(done.all(), lambda: search, lambda: move(search, seen))

    lanes = guess.level.shape
    blank = CountryEquilibria(
        guess,
        jnp.zeros(guess.markup.shape, "int8"),
        jnp.zeros(lanes, bool),
        jnp.full(lanes, jnp.inf),
    )
    no_step = jnp.zeros_like(jnp.concatenate(guess, 1))
    start = _Search(blank, guess, no_step, jnp.full(lanes, 3.0), blank.held, jnp.array(0))
    return jax.lax.while_loop(
        lambda s: ~s.done.all() & (s.steps < _MAX_STEPS), advance, start
    ).found


def solve_countries(parameters: Parameters, border: BorderPrices) -> CountryEquilibria:
    """Every country's equilibrium. Its derivative is that of the regime found.

    The search always starts from desired prices. A country can have several equilibria, and a
    warm start would make its trade depend on the prices that were tried before.
    """
    fixed_parameters, fixed_border = jax.lax.stop_gradient((parameters, border))
    markup = jnp.zeros_like(fixed_border.desired_prices)
    guess = CountryUnknowns(markup, markup[:, :1])
    if parameters.traits.cobb_douglas:
        guess = solve_cobb_douglas(fixed_parameters, fixed_border)[1]
    return with_derivative(
        parameters, border, by_tiles(_search, fixed_parameters, fixed_border, guess)
    )


def with_derivative(
    parameters: Parameters, border: BorderPrices, found: CountryEquilibria
) -> CountryEquilibria:
    """`found`, with the derivative that keeps each good in the regime `found.regime`."""
    return found._replace(
        unknowns=_implicit((parameters, border, found.unknowns), fixed=(found.regime, found.held))
    )


@eqx.filter_custom_jvp
def _implicit(
    inputs: tuple[Parameters, BorderPrices, CountryUnknowns], *, fixed: tuple[Array, Array]
) -> CountryUnknowns:
    del fixed
    return inputs[2]


@_implicit.def_jvp
def _implicit_jvp(primals: Any, tangents: Any, *, fixed: tuple[Array, Array]) -> Any:
    # gaps(unknowns, data) = 0, so d(unknowns) closes the gaps that d(data) opens. The rule calls
    # `_implicit` for the unknowns, so that differentiating it again gives true second derivatives.
    (parameters, border, _), (regime, held) = primals[0], fixed
    unknowns = _implicit(primals[0], fixed=fixed)
    _, opened = eqx.filter_jvp(
        lambda *data: gaps(data[0], data[1], unknowns, regime),
        (parameters, border),
        tangents[0][:2],
    )
    accounts = accounts_of(parameters, border, unknowns)
    slopes = slopes_of(parameters, border, unknowns, accounts)
    opened = [
        jnp.zeros_like(like) if gap is None else gap
        for gap, like in zip(opened, unknowns, strict=True)
    ]
    weight = jnp.where(on_consumption_bound(regime), 0.0, 1.0)
    system = factorise(slopes, border, _size(accounts), on_step(regime), weight, held)
    has_own_slope = parameters.traits.unit_elasticity and not parameters.rules_for("demand")
    return unknowns, (close if has_own_slope else refine)(system, *opened)


def reported_regime(parameters: Parameters, regime: Array) -> Array:
    """An idle good is solved on the export step, where it has neither demand nor supply."""
    return jnp.where(
        parameters.idle & parameters.traits.supply, jnp.int8(Regime.EXPORT_QUOTA), regime
    )
