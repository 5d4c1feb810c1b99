"""`solve`: world prices for an economy, or for any excess demand function."""

import dataclasses
import numbers
from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxeq._arrays import as_floats, by_name, is_traced, per_good
from jaxeq._economy.checks import validate
from jaxeq._economy.economy import Economy, first_prices, require_economy
from jaxeq._economy.equations.faults import Cause
from jaxeq._economy.equations.parameters import arrays_of_economy
from jaxeq._economy.parts import PerGood
from jaxeq._errors import InputError, find
from jaxeq._solve.markets.derivative import differentiable
from jaxeq._solve.markets.hybrid import Hybrid
from jaxeq._solve.markets.markets import EconomyMarkets, FunctionMarkets, Markets
from jaxeq._solve.markets.paper_methods import Bundle, Minimax, Scarf
from jaxeq._solve.markets.search import Method, Point, Problem
from jaxeq._solve.solution import Names, Solution
from jaxeq._status import Code, Status
from jaxeq._tracing import trace_function

METHODS: dict[str, Callable[[], Method]] = {
    "hybrid": Hybrid,
    "bundle": Bundle,
    "minimax": Minimax,
    "scarf": Scarf,
}
_RULES = ("relative", "excess")


def solve(
    economy: Economy | Callable[..., Array],
    start: PerGood | None = None,
    method: str | Method = "hybrid",
    tolerance: PerGood = 1e-10,
    *,
    args: Any = None,
    numeraire: int | str | None = None,
    scale: PerGood | None = None,
    rule: Literal["relative", "excess"] = "relative",
    max_evaluations: int | None = None,
    history: bool = False,
) -> Solution:
    """Find prices at which every market clears, or is in surplus at a price of zero.

    Works under `jit`, `vmap`, `grad` and `jacfwd`. Failure raises nothing: check `converged`.

    Args:
        economy: An economy, or a JAX function `z(prices)` or `z(prices, args)` that gives excess
            demand and obeys Walras' law.
        start: First prices. By default the economy's own, or else equal. A function needs them;
            as a dictionary they also name its goods.
        method: "hybrid", "bundle", "minimax" or "scarf", or a method object with options.
        tolerance: One number, or one for each good.
        args: For a function: any pytree. Prices are differentiable in it and in closed-over values.
        numeraire: For a function: the good whose price is 1. By default prices sum to 1.
        scale: For a function: each market's size, which stands in for its supply. By default 1.
        rule: "relative" stops when |excess demand| / supply is within the tolerance. "excess" is
            the 1978 paper's rule: excess demand, in its own units, is at most the tolerance.
        max_evaluations: By default the method's own limit.
        history: Keep the prices, goal and kind of step at each evaluation.
    """
    markets, names, first = markets_of(economy, start, args, numeraire, scale)
    chosen = method_of(method)
    problem = problem_of(markets, names, chosen, tolerance, rule, max_evaluations, history)
    return dataclasses.replace(solve_problem(problem, chosen, first), _names=names)


def method_of(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    return list(METHODS.values())[find(method, tuple(METHODS), "method", "method")]()


def problem_of(
    markets: Markets,
    names: Names,
    method: Method,
    tolerance: PerGood,
    rule: str = "relative",
    max_evaluations: int | None = None,
    history: bool = False,
) -> Problem:
    limit = method._max_evaluations if max_evaluations is None else max_evaluations
    if not isinstance(limit, numbers.Integral) or not 1 <= int(limit) < 2**31:
        raise InputError(
            f"max_evaluations: {limit!r} is not allowed. Give a whole number from 1 up."
        )
    rule = _RULES[find(rule, _RULES, "rule", "rule")]
    return Problem(markets, positive(tolerance, names, "tolerance"), rule, int(limit), history)


def positive(value: PerGood, names: Names, place: str) -> Any:
    array = per_good(value, names.goods, None, place)
    if not is_traced(array) and not ((array > 0) & np.isfinite(array)).all():
        raise InputError(f"{place}: must be positive and finite for every good.")
    return array


def markets_of(
    economy: Economy | Callable[..., Array],
    start: PerGood | None,
    args: Any = None,
    numeraire: int | str | None = None,
    scale: PerGood | None = None,
) -> tuple[Markets, Names, Any]:
    """The markets to clear, their names, and the first prices."""
    if isinstance(economy, Economy):
        if not (args is None and numeraire is None and scale is None):
            raise InputError(
                "solve: args, numeraire and scale are for a function z(prices). An economy has "
                "its own; change it with `with_policy`."
            )
        require_economy(economy, "solve")
        validate(economy)  # Arrays may have been swapped in with `eqx.tree_at`.
        first = first_prices((economy.start or 1.0) if start is None else start, economy.goods)
        names = Names(economy.goods, economy.countries, economy.classes)
        return EconomyMarkets(arrays_of_economy(economy)), names, first
    if not callable(economy):
        raise InputError(
            f"solve: expected an Economy or a function z(prices), not {economy!r:.60}. "
            "Read a model file with jaxeq.load first."
        )
    table = by_name(start)
    shape = (0,) if start is None or table else as_floats(start, "start").shape
    if not table and (len(shape) != 1 or shape[0] < 2):
        raise InputError("start: a function needs first prices, one for each of two or more goods.")
    names = Names(tuple(table.keys()) if table else tuple(f"good {i}" for i in range(shape[0])))
    count = len(names.goods)
    function, returned = trace_function(economy, (count,), args=() if args is None else (args,))
    if returned != (count,):
        raise InputError(
            f"solve: the function returns shape {returned} for {count} prices. It must return "
            "one excess demand for each good."
        )
    if isinstance(numeraire, str):
        numeraire = find(numeraire, names.goods, "good", "numeraire")
    if numeraire is not None and numeraire not in range(-count, count):
        raise InputError(f"numeraire: there is no good {numeraire}. Give 0 to {count - 1}.")
    sizes = positive(1.0 if scale is None else scale, names, "scale")
    markets = FunctionMarkets(
        function, sizes, None if numeraire is None else int(numeraire) % count
    )
    return markets, names, first_prices(start, names.goods)  # pyright: ignore[reportArgumentType]


@eqx.filter_jit
def solve_problem(problem: Problem, method: Method, start: Any) -> Solution:
    live = problem.markets
    problem, start = jax.lax.stop_gradient((problem, start))
    markets = problem.markets.prepared()
    valid, proof = markets.precheck()
    valid = valid & ((start >= 0) & (start < jnp.inf)).all() & (start > 0).any()
    if markets.numeraire is not None:
        start = start.at[markets.numeraire].max(1e-12 * start.max())
    hopeless = ~valid | (proof[0] != Cause.NONE)
    problem = dataclasses.replace(problem, markets=markets, hopeless=hopeless)
    run = method._search(problem, markets.normalise(start))
    point: Point = run.best.keep

    solved = run.best.solved & ~hopeless
    fault = proof
    if point.balance.failures is not None:
        fault = jnp.where(hopeless, proof, point.balance.failures.fault())
    code = jnp.where(fault[0] != Cause.NONE, Code.INFEASIBLE.value, Code.STALLED.value)
    code = jnp.where(
        run.state.finished | hopeless | (run.best.error <= 1), code, Code.OUT_OF_STEPS.value
    )
    code = jnp.where(valid, jnp.where(solved, Code.CONVERGED.value, code), Code.INVALID.value)
    return Solution(
        prices=differentiable(live, point.prices, solved),
        status=Status(code),
        residual=jnp.where(run.best.error < jnp.inf, point.residuals.max(), jnp.nan),
        evaluations=run.evaluations,
        history=run.history,
        _fault=jnp.where(
            fault[0] != Cause.NONE,
            fault,
            _market_fault(point, markets.numeraire, run.state.finished),
        ),
        _names=Names(()),
    )


def _market_fault(point: Point, numeraire: int | None, stalled: Array) -> Array:
    excess = point.balance.excess
    undefined = ~jnp.isfinite(excess)
    good = jnp.argmax(jnp.where(undefined, jnp.inf, point.residuals))
    cause = jnp.where(excess[good] > 0, Cause.EXCESS_DEMAND.value, Cause.EXCESS_SUPPLY.value)
    leak = abs(point.prices @ excess) > 1e-3 * (point.prices @ abs(excess)) + 1e-9 * (
        point.prices @ point.balance.scale
    )
    cause = jnp.where(
        undefined.any(), Cause.UNDEFINED.value, jnp.where(leak, Cause.WALRAS.value, cause)
    )
    if numeraire is not None:
        glutted = (excess[numeraire] < -1e-3 * point.balance.scale[numeraire]) & stalled & ~leak
        worth = point.prices * point.balance.scale
        worthless = glutted & ((good == numeraire) | (worth[numeraire] < 1e-6 * worth.sum()))
        cause = jnp.where(worthless, Cause.FREE_NUMERAIRE.value, cause)
        good = jnp.where(worthless, numeraire, good)
    return jnp.array([cause, 0, good, 0])
