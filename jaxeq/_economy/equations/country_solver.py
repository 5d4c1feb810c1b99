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
)
from jaxeq._economy.equations.cobb_douglas import solve_cobb_douglas
from jaxeq._economy.equations.country import (
    Accounts,
    CountryUnknowns,
    accounts_of,
    balance,
    gaps,
    price_gap,
    sides,
)
from jaxeq._economy.equations.country_jacobian import (
    Factorisation,
    Slopes,
    factorise,
    refine,
    slopes_of,
    solve_linearised,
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
_MAX_UNKNOWN = 120.0  # In size. The unknowns are logarithms.
_LEAST_ELASTICITY = 0.02  # Of demand, when a regime is predicted.
_FIRST_RADIUS, _MAX_RADIUS = 3.0, 20.0
_INFINITE_STEP = 1e9  # Stands in for one, so that the trust radius can shorten it.
# Damping is this multiple of the error. It rises with the square of the number of steps taken.
_DAMPING, _MAX_DAMPING = 0.05, 0.3
_DAMPING_DELAY = 20  # The square at which it has doubled.


class CountryEquilibria(NamedTuple):
    unknowns: CountryUnknowns
    regime: Array
    trade_is_fixed: Array  # Walls fix all trade, so no change in income can move the trade balance.
    error: Stacked  # The sum of the relative gaps.


class Assessment(NamedTuple):
    """A guess, with its accounts, the regime it points to and its relative gaps."""

    equilibria: CountryEquilibria
    accounts: Accounts
    slopes: Slopes
    goods_error: Stacked  # The error without that of the trade balance.


class _NetImportCurve(NamedTuple):
    """Each good's net imports, linearised in its own log price."""

    slope: Stacked  # Their fall per unit of log price.
    at_min_consumption: Stacked
    at_max_consumption: Stacked


def _size(accounts: Accounts) -> Stacked:
    """Of each domestic market, as the unit of its gap."""
    return abs(accounts.consumption) + abs(accounts.supply.total)


def assess(parameters: Parameters, border: BorderPrices, unknowns: CountryUnknowns) -> Assessment:
    """Predict each good's regime from a guess, and measure the guess's gaps in that regime."""
    accounts = accounts_of(parameters, border, unknowns)
    slopes = slopes_of(parameters, border, unknowns, accounts)
    net_imports = accounts.net_imports
    size = _size(accounts)
    total_value = over_goods(border.world_prices * size)

    # Where each good's own curve meets the staircase.
    curve = _net_import_curve(parameters, accounts, slopes, net_imports, size)
    heights = (parameters.export_step, parameters.import_step, parameters.over_quota_step)
    predicted_regime, predicted_imports = locate(
        parameters,
        *(net_imports - curve.slope * (jnp.log(height) - unknowns.markup) for height in heights),
        least=curve.at_min_consumption,
        most=curve.at_max_consumption,
    )
    least_imports = jnp.maximum(curve.at_min_consumption, -parameters.export_quota)
    most_imports = jnp.minimum(curve.at_max_consumption, parameters.import_quota)

    # Trade can balance only through a good that is on a step and whose quantity responds.
    responsive = _is_responsive(border, slopes)
    trade_is_fixed = over_goods(1.0 * (responsive & on_step(predicted_regime))) == 0

    def put_one_good_on_a_step() -> tuple[Array, Array]:
        overspending = over_goods(border.world_prices * predicted_imports) - border.deficit
        step, chosen = _nearest_step(
            parameters,
            unknowns.markup,
            predicted_imports,
            overspending=ratio(overspending, total_value),
            can_fall=trade_is_fixed & responsive & (predicted_imports > least_imports),
            can_rise=trade_is_fixed & responsive & (predicted_imports < most_imports),
        )
        still_fixed = trade_is_fixed & ~chosen.any(1, keepdims=True)
        return jnp.where(chosen, step, predicted_regime), still_fixed

    regime, trade_is_fixed = jax.lax.cond(
        trade_is_fixed.any(), put_one_good_on_a_step, lambda: (predicted_regime, trade_is_fixed)
    )

    use, available = sides(parameters, accounts, regime)
    price_error = abs(price_gap(parameters, unknowns.markup, regime))
    quantity_error = ratio(abs(use - available), size)
    errors = jnp.where(on_step(regime), price_error, quantity_error)
    # A good that was put on a step to balance trade must still be at that step's corner.
    off_corner = jnp.where(regime == predicted_regime, 0.0, abs(net_imports - predicted_imports))
    bounds_conflict = least_imports - most_imports
    errors = jnp.maximum(errors, ratio(jnp.maximum(bounds_conflict, off_corner), size))
    goods_error = over_goods(errors)

    spending, means = balance(border, accounts)
    balance_error = ratio(abs(spending - means), total_value)
    equilibria = CountryEquilibria(unknowns, regime, trade_is_fixed, goods_error + balance_error)
    return Assessment(equilibria, accounts, slopes, goods_error)


def _net_import_curve(
    parameters: Parameters, accounts: Accounts, slopes: Slopes, net_imports: Stacked, size: Stacked
) -> _NetImportCurve:
    consumption = accounts.consumption
    # At a solution any positive slope gives the same regime, so a floor is harmless.
    least_slope = _LEAST_ELASTICITY * jnp.where(consumption > 0, consumption, size)
    demand_slope = jnp.maximum(slopes.demand_own, least_slope)
    slope = demand_slope + slopes.supply_own

    def at_consumption(bound: Stacked) -> Stacked:
        imports_per_unit = jnp.where(demand_slope > 0, slope / demand_slope, 1.0)
        return net_imports + (bound - consumption) * imports_per_unit

    at_min = at_consumption(parameters.min_consumption)
    at_max = at_consumption(parameters.max_consumption)
    return _NetImportCurve(
        slope,
        at_min_consumption=jnp.where(parameters.min_consumption > 0, at_min, -jnp.inf),
        at_max_consumption=jnp.where(consumption > 0, at_max, jnp.inf),
    )


def _is_responsive(border: BorderPrices, slopes: Slopes) -> Array:
    """Goods that count in the trade balance, and whose demand or supply can move."""
    follows_income = over_classes(slopes.demand_left * slopes.right_level) > 0
    follows_price = slopes.supply_own > 0
    return (follows_income | follows_price) & ~is_free(border.world_prices)


def _nearest_step(
    parameters: Parameters,
    markup: Stacked,
    net_imports: Stacked,
    overspending: Stacked,
    can_fall: Array,
    can_rise: Array,
) -> tuple[Array, Array]:
    """Where no good is free to balance trade: each good's next step, and the good to put on it.

    With every quantity fixed, income only scales domestic prices, until some price meets a step.
    In autarky any such scale will do, and the lowest is taken.
    """
    below, above = adjoining_steps(parameters, net_imports)
    must_fall = overspending > _ROUNDING
    may_fall = (overspending >= -_ROUNDING) & can_fall.any(1, keepdims=True)
    falls = must_fall | may_fall
    step = jnp.where(falls, below, above)
    eligible = jnp.where(falls, can_fall, can_rise)
    distance = price_gap(parameters, markup, step) * jnp.where(falls, 1.0, -1.0)
    nearest = jnp.argmin(jnp.where(eligible, distance, jnp.inf), 1, keepdims=True)
    return step, eligible & (positions(markup, 1) == nearest)


def _in_logs(use: Stacked, available: Stacked) -> tuple[Stacked, Stacked]:
    """The gap and the weight on d(available) that make Newton's step one on log(use / available).

    Demand and supply are close to powers of price, so that step is good from far away.
    """
    positive = (use > 0) & (available > 0)
    weight = jnp.where(positive, use / available, 1.0)
    return jnp.where(positive, use * jnp.log(weight), use - available), weight


def country_newton_step(
    parameters: Parameters,
    border: BorderPrices,
    assessment: Assessment,
    damping: Stacked | float = 0.0,
) -> tuple[Factorisation, CountryUnknowns]:
    """With `damping`, each price moves more as its own gap says, and income as the balance does."""
    unknowns, regime, trade_is_fixed, _ = assessment.equilibria
    accounts = assessment.accounts
    quantity_gaps, output_weight = _in_logs(*sides(parameters, accounts, regime))
    output_weight = jnp.where(on_consumption_bound(regime), 0.0, output_weight)
    price_gaps = price_gap(parameters, unknowns.markup, regime)
    good_gaps = jnp.where(on_step(regime), price_gaps, quantity_gaps)
    balance_gap, _ = _in_logs(*balance(border, accounts))
    # Slopes are floored at a share of consumption alone: far from a solution, output can dwarf it.
    size = jnp.where(accounts.consumption > 0, accounts.consumption, _size(accounts))
    system = factorise(
        assessment.slopes, border, size, on_step(regime), output_weight, trade_is_fixed, damping
    )
    return system, solve_linearised(system, good_gaps, balance_gap)


class _NewtonState(NamedTuple):
    found: CountryEquilibria  # At the last point assessed.
    trial: CountryUnknowns
    last_step: Stacked  # Markups and then the level, along the axis of goods.
    trust_radius: Stacked
    done: Array
    iterations: Array


def _solve_by_newton(
    parameters: Parameters, border: BorderPrices, guess: CountryUnknowns
) -> CountryEquilibria:
    def take_step(state: _NewtonState, assessment: Assessment) -> _NewtonState:
        # Demand at subsistence has no substitution, which can make the Jacobian singular.
        damping_rate = _DAMPING * (1 + state.iterations**2 / _DAMPING_DELAY)
        damping = jnp.minimum(damping_rate * assessment.equilibria.error, _MAX_DAMPING)
        _, change = country_newton_step(parameters, border, assessment, damping)
        step = jnp.concatenate(change, 1)
        step = jnp.nan_to_num(step, nan=0.0, posinf=_INFINITE_STEP, neginf=-_INFINITE_STEP)

        radius = next_radius(state.trust_radius[0, 0], step[0], state.last_step[0], _MAX_RADIUS)
        radius = radius[None, None]
        length = jnp.sqrt(over_goods(step**2))
        step = step * jnp.minimum(1.0, ratio(radius, length))
        step = jnp.where(state.done, 0.0, step)
        trial = CountryUnknowns(
            jnp.clip(state.trial.markup + step[:, :-1], -_MAX_UNKNOWN, _MAX_UNKNOWN),
            jnp.clip(state.trial.level + step[:, -1:], -_MAX_UNKNOWN, _MAX_UNKNOWN),
        )
        return state._replace(trial=trial, last_step=step, trust_radius=radius)

    def advance(state: _NewtonState) -> _NewtonState:
        assessment = assess(parameters, border, state.trial)
        found = assessment.equilibria
        stagnant = found.error > 0.5 * state.found.error
        converged = (found.error <= _ROUNDING) | ((found.error <= COUNTRY_TOLERANCE) & stagnant)
        cannot_balance = found.trade_is_fixed & (assessment.goods_error <= COUNTRY_TOLERANCE)
        done = state.done | converged | cannot_balance | jnp.isnan(found.error)
        state = state._replace(found=found, done=done, iterations=state.iterations + 1)
        return jax.lax.cond(done.all(), lambda: state, lambda: take_step(state, assessment))

    def unfinished(state: _NewtonState) -> Array:
        return ~state.done.all() & (state.iterations < _MAX_STEPS)

    per_country = guess.level.shape
    false = jnp.zeros(per_country, bool)
    start = _NewtonState(
        found=CountryEquilibria(
            unknowns=guess,
            regime=jnp.zeros(guess.markup.shape, "int8"),
            trade_is_fixed=false,
            error=jnp.full(per_country, jnp.inf),
        ),
        trial=guess,
        last_step=jnp.zeros_like(jnp.concatenate(guess, 1)),
        trust_radius=jnp.full(per_country, _FIRST_RADIUS),
        done=false,
        iterations=jnp.array(0),
    )
    return jax.lax.while_loop(unfinished, advance, start).found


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
    found = by_tiles(_solve_by_newton, fixed_parameters, fixed_border, guess)
    return with_derivative(parameters, border, found)


def with_derivative(
    parameters: Parameters, border: BorderPrices, found: CountryEquilibria
) -> CountryEquilibria:
    """`found`, with the derivative that keeps each good in the regime `found.regime`."""
    unknowns = _implicit(
        (parameters, border, found.unknowns), fixed=(found.regime, found.trade_is_fixed)
    )
    return found._replace(unknowns=unknowns)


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
    (parameters, border, _), (regime, trade_is_fixed) = primals[0], fixed
    unknowns = _implicit(primals[0], fixed=fixed)
    accounts = accounts_of(parameters, border, unknowns)

    def gaps_at(parameters: Parameters, border: BorderPrices) -> tuple[Stacked, Stacked]:
        return gaps(parameters, border, unknowns, regime)

    _, opened = eqx.filter_jvp(gaps_at, (parameters, border), tangents[0][:2])
    slopes = slopes_of(parameters, border, unknowns, accounts)
    opened = [
        jnp.zeros_like(like) if gap is None else gap
        for gap, like in zip(opened, unknowns, strict=True)
    ]
    weight = jnp.where(on_consumption_bound(regime), 0.0, 1.0)
    system = factorise(slopes, border, _size(accounts), on_step(regime), weight, trade_is_fixed)
    has_own_slope = parameters.traits.unit_elasticity and not parameters.rules_for("demand")
    return unknowns, (solve_linearised if has_own_slope else refine)(system, *opened)


def reported_regime(parameters: Parameters, regime: Array) -> Array:
    """An unproduced good is solved on the export step, where it has no demand or supply."""
    return jnp.where(
        parameters.unproduced & parameters.traits.supply, jnp.int8(Regime.EXPORT_QUOTA), regime
    )
