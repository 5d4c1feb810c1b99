"""The effect of a package of shocks, split among its parts.

All parts move together along a straight line from the base, and a part's subtotal is the integral
of the result's derivative in that part, as in GEMPACK.
The total is known from the two ends, so the error of the integral is known too. The stretch with
the largest error is split: at a switch if there is one, and otherwise in half.
"""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxeq._analysis.arguments import require_limits
from jaxeq._analysis.finding import Finding, Unanswered
from jaxeq._analysis.path import Path, Stop
from jaxeq._analysis.results import Result, Results, results_of
from jaxeq._analysis.study import NOISE, SINGULAR
from jaxeq._economy.economy import Economy, require_economy
from jaxeq._economy.staircase import REGIME_NAMES

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# Applied to the slopes at the nodes, it gives the last term of their Legendre series.
_LAST_TERM = 4.5 * _WEIGHTS * np.polynomial.legendre.legval(_NODES, [0, 0, 0, 0, 1])


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Attribution(Finding):
    """Each part's contribution to the change in each result.

    Attributes:
        table: A row for each result. A column for each part, then the `remainder` that the
            parts leave unexplained, and the `total`.
        switches: The switches at which the path was split, with the share of the package
            `applied` by then.
        solves: How many equilibria were computed.
    """

    table: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    switches: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    solves: int = 0


class _Stretch(NamedTuple):
    stops: list[Stop]  # The two ends, with the nodes between them.
    slopes: np.ndarray  # [nodes, results, parts]
    subtotals: np.ndarray
    error: np.ndarray


def attribute(
    economy: Economy,
    shocks: Mapping[str, Any],
    results: Result = "price",
    *,
    tolerance: float = 1e-7,
    max_solves: int = 2000,
) -> Attribution:
    """Split the effect of `shocks`, applied together, among them.

    Args:
        shocks: New values by address, as for `with_policy`; each is one part. To group several,
            give the part a name: {"drought": {"harvest:A:x": 0.9, "harvest:B:x": 0.8}}.
        results: Names such as "welfare:*", a dictionary of names and weights, or a JAX function
            `f(economy, allocation)`.
        tolerance: The error allowed, as a share of the sum of the subtotals' sizes.
        max_solves: Refinement stops after this many equilibria.
    """
    require_economy(economy, "attribute")
    require_limits(tolerance, max_solves=max_solves)
    wanted = results_of(economy, results)
    try:
        return _attribute(Path(economy, shocks, wanted.needs_base), wanted, tolerance, max_solves)
    except Unanswered as failure:
        return Attribution(failure.status, failure.message)


def _attribute(path: Path, results: Results, tolerance: float, max_solves: int) -> Attribution:
    first, last = path.first.point, path.last.point
    total = results.values(last) - results.values(path.study.base)
    rounding = NOISE * np.maximum(results.sizes(first), results.sizes(last)) + 1e-300
    stretches, crossings = [_integrate(path, results, path.first, path.last)], []
    while True:
        subtotals = np.sum([stretch.subtotals for stretch in stretches], 0)
        allowed = tolerance * abs(subtotals).sum(1) + rounding
        errors = np.array([stretch.error / allowed for stretch in stretches])
        settled = errors.sum(0).max() <= 0.5
        if settled or path.study.solves >= max_solves:
            break
        worst = stretches.pop(int(errors.max(1).argmax()))
        before, after = _split(path, worst, allowed)
        crossings += _crossings(path.economy, before, after)
        for start, end in ((worst.stops[0], before), (after, worst.stops[-1])):
            stretches.append(_integrate(path, results, start, end))

    remainder = total - subtotals.sum(1)
    status, message = "converged", "The parts add up to the total."
    if not settled:
        status = "out_of_steps"
        message = "The integrals are not yet within the tolerance. Raise max_solves."
    elif (abs(remainder) > allowed).any():
        status = "stalled"
        message = (
            "The equilibrium jumps along the path, and no part accounts for the jump: it is in "
            "the remainder. The economy may have several equilibria."
        )
    columns = dict(zip(path.parts, subtotals.T, strict=True))
    columns |= {"remainder": remainder, "total": total}
    headings = pd.Index(["applied", "country", "good", "from", "to"])
    return Attribution(
        status,
        message,
        pd.DataFrame(columns, pd.Index(results.labels, name="result")),
        pd.DataFrame(sorted(crossings), columns=headings),
        path.study.solves,
    )


def _integrate(path: Path, results: Results, start: Stop, end: Stop) -> _Stretch:
    half, stops = (end.t - start.t) / 2, [start]
    if half == 0:
        nothing = np.zeros((len(results.labels), len(path.parts)))
        return _Stretch([start, end], nothing[None], nothing, nothing[:, 0])
    for node in _NODES:
        stops.append(path.stop(start.t + half * (1 + node), stops[-1]))
    slopes = np.array(
        [[stop.point.slope(results, part) for part in path.parts.values()] for stop in stops[1:]]
    ).swapaxes(1, 2)
    if not np.isfinite(slopes).all():
        t = stops[1 + int(np.isfinite(slopes).all((1, 2)).argmin())].t
        raise Unanswered("singular", f"At {t:.1%} of the package: {SINGULAR}")
    subtotals = half * np.tensordot(_WEIGHTS, slopes, 1)
    missed = abs(results.values(end.point) - results.values(start.point) - subtotals.sum(1))
    # Errors in the parts could cancel in their sum. If a series falls geometrically, as a smooth
    # slope's does, the square of its last term's share bounds what the rule leaves out.
    last = abs(np.tensordot(_LAST_TERM, slopes, 1)).max(1)
    rough = half * last**2 / (abs(slopes).max((0, 2)) + 1e-300)
    return _Stretch([*stops, end], slopes, subtotals, np.maximum(missed, rough))


def _split(path: Path, stretch: _Stretch, allowed: np.ndarray) -> tuple[Stop, Stop]:
    """Two stops just either side of the stretch's sharpest switch, or its middle twice."""
    pairs = list(itertools.pairwise(stretch.stops))
    bends = (abs(np.diff(stretch.slopes, axis=0)).sum(2) / allowed).max(1)
    # No slope is known at the ends, so a switch beside one comes last.
    bends = np.where([a.signature != b.signature for a, b in pairs], [0, *bends, 0], -1)
    if bends.max() < 0:
        return stretch.stops[3], stretch.stops[3]
    before, after = pairs[int(bends.argmax())]
    # The gap between the two is left out of the integrals, so it must hold next to nothing.
    steepest = (abs(stretch.slopes).sum(2) / allowed).max()
    while after.t - before.t > max(0.003 / (1 + steepest), 1e-14):
        middle = path.stop((before.t + after.t) / 2, before)
        before, after = (
            (middle, after) if middle.signature == before.signature else (before, middle)
        )
    return before, after


def _crossings(economy: Economy, before: Stop, after: Stop) -> list[tuple[Any, ...]]:
    old, new = before.point.position, after.point.position
    # A switch at either end of the path is not crossed.
    if before.t == 0 or after.t == 1:
        return []
    rows = [
        (
            economy.countries[c],
            economy.goods[g],
            *REGIME_NAMES[[old.regime[c, g], new.regime[c, g]]],
        )
        for c, g in np.argwhere(old.piece != new.piece)
    ]
    for g in np.flatnonzero(old.free != new.free):
        rows.append(("*", economy.goods[g], *("free", "priced")[:: 1 if old.free[g] else -1]))
    return [(after.t, *row) for row in rows]
