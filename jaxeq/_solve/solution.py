"""The result of `solve`, and what it says in words."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxeq import _display
from jaxeq._arrays import is_traced
from jaxeq._economy.equations.faults import Cause
from jaxeq._numerics.loop import History
from jaxeq._status import Code, Status


class Names(NamedTuple):
    goods: tuple[str, ...]
    countries: tuple[str, ...] = ()
    classes: tuple[tuple[str, ...], ...] = ()


_CAUSES = {
    Cause.HOME_SHORTAGE: (
        "No equilibrium exists: {country} cannot get as much {good} as it needs at any price. "
        "Its output plus its import_quota, or its max_consumption, leaves no room above its "
        "subsistence or min_consumption. Raise the quota or the output, or lower the need."
    ),
    Cause.HOME_GLUT: (
        "No equilibrium exists: {country} has more {good} than it can consume or export at any "
        "price. Raise its export_quota or max_consumption, or give it a supply_elasticity."
    ),
    Cause.WORLD_SHORTAGE: (
        "No equilibrium exists: the world market for {good} cannot clear at any price. Needs "
        "(subsistence and min_consumption) take more than is produced and may be exported. Relax "
        "an export_quota, raise output or lower the needs."
    ),
    Cause.SUBSISTENCE: (
        "No equilibrium was found: at the prices that come nearest to clearing markets, class "
        "{group} of {country} cannot afford its subsistence. Try a smaller shock, a lower "
        "subsistence or a larger share of income for that class."
    ),
    Cause.TRADE_BALANCE: (
        "No equilibrium was found: at the best prices reached, {country} cannot balance its "
        "trade. Relax its quotas and consumption bounds, or change its deficit; and check that "
        "it has something to sell."
    ),
    Cause.COUNTRY: (
        "No equilibrium was found: at the best prices reached, no domestic prices suit "
        "{country}; that of {good} strays furthest. Check its quotas and bounds, and that any "
        "demand function of your own spends exactly its income."
    ),
    Cause.EXCESS_DEMAND: "Demand for {good} still exceeds supply (residual {residual:.2g}).",
    Cause.EXCESS_SUPPLY: "Supply of {good} still exceeds demand (residual {residual:.2g}).",
    Cause.WALRAS: (
        "Excess demand breaks Walras' law: its value at the prices reached is not zero, so the "
        "markets cannot all clear ({good} is furthest, residual {residual:.2g}). Check that "
        "every budget closes and that deficits cancel."
    ),
    Cause.FREE_NUMERAIRE: (
        "The numeraire, {good}, stays in surplus however dear the other goods become, so it may "
        "be a free good. Name another numeraire, or none."
    ),
    Cause.UNDEFINED: (
        "Excess demand for {good} was not finite at any prices tried. Give a start at which it "
        "is defined."
    ),
}
_ADVICE = {
    Code.STALLED: (
        "The search stalled. {cause} Try another start or method. If the residual is tiny, "
        "loosen the tolerance; if not, check the quotas and needs in that market."
    ),
    Code.OUT_OF_STEPS: "The search ran out of steps. {cause} Raise max_evaluations to go on.",
    Code.INFEASIBLE: "{cause}",
    Code.INVALID: (
        "The model or the start holds a value that is not allowed, such as NaN, a negative quota "
        "or crossed bounds. Make the same change with `with_policy`, outside `jit`, to see which."
    ),
}


def explain(code: int, fault: np.ndarray, residual: float, names: Names) -> str:
    """What went wrong in one scenario, where, and what to try."""
    if code == Code.CONVERGED:
        return "Converged."
    cause, group, good, country = (int(x) for x in fault)
    classes = names.classes[country] if names.classes else ()
    words = _CAUSES.get(Cause(cause), "").format(
        good=names.goods[good],
        country=names.countries[country] if names.countries else "",
        group=classes[group] if group < len(classes) else "",
        residual=residual,
    )
    if cause in (Cause.WALRAS, Cause.UNDEFINED, Cause.FREE_NUMERAIRE) and code != Code.INVALID:
        return words
    return _ADVICE[Code(code)].format(cause=words)


class Solution(eqx.Module):
    """World prices, and how the search for them ended.

    Unless `converged`, `prices` are only the best point reached, and their derivatives are NaN.
    `residual` is the largest imbalance of any market, measured as the stopping rule does.
    """

    prices: Float[Array, "*batch goods"]
    status: Status
    residual: Float[Array, "*batch"]
    evaluations: Int[Array, "*batch"]
    history: History | None
    _fault: Int[Array, "*batch 4"]
    _names: Names = eqx.field(static=True)

    @property
    def converged(self) -> Bool[Array, "*batch"]:
        """Whether the equilibrium conditions hold at `prices`."""
        return self.status == "converged"

    @property
    def goods(self) -> tuple[str, ...]:
        return self._names.goods

    @property
    def message(self) -> str:
        """The status in words; for a batch, that of the first unsolved member. Not under `jit`."""
        codes = np.ravel(self.status.code)
        first = int(np.argmax(codes != Code.CONVERGED))
        fault, residual = np.reshape(self._fault, (-1, 4))[first], np.ravel(self.residual)[first]
        words = explain(codes[first], fault, residual, self._names)
        if np.ndim(self.residual) and codes.any():
            return f"{np.count_nonzero(codes)} of {codes.size} unsolved. Number {first}: {words}"
        return words

    def _repr_html_(self) -> str | None:
        if is_traced(self):
            return None
        solved = np.ravel(self.converged)
        failure = "" if solved.all() else self.message
        # The best point of a failed search would pass for an equilibrium, so it is not shown.
        prices = np.where(solved[:, None], np.reshape(self.prices, (-1, len(self.goods))), np.nan)
        if np.ndim(self.residual):
            columns = {"status": np.ravel(np.asarray(self.status))}
            columns |= {f"price:{good}": p for good, p in zip(self.goods, prices.T, strict=True)}
            rows = _display.table("Prices", {"number": range(len(solved))}, columns, len(solved))
            return _display.card(f"Batch of {len(solved):,} solutions", rows, failure=failure)
        title = (
            f"Solution: {self.status}; {self.evaluations} evaluations, residual {self.residual:.1e}"
        )
        rows = _display.table(
            "World prices", {"good": self.goods}, {"price": prices[0]}, prices.size
        )
        return _display.card(title, "" if failure else rows, failure=failure)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.residual):
            return f"Solution(prices of shape {self.prices.shape})"
        prices = ", ".join(
            f"{g}={p:.6g}" for g, p in zip(self.goods, self.prices.tolist(), strict=True)
        )
        if self.converged:
            return f"Solution(converged in {self.evaluations} evaluations: {prices})"
        return f"Solution({self.status}: {self.message})"
