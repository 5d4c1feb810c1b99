"""Parameters fitted to observed prices and trade, by least squares with exact Jacobians."""

import dataclasses
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.optimize

from jaxeq._analysis.arguments import require_limits
from jaxeq._analysis.finding import Finding, Unanswered
from jaxeq._analysis.instruments import Instruments, bounded, natural_units
from jaxeq._analysis.results import KINDS, Named
from jaxeq._analysis.study import SINGULAR, Point, Study
from jaxeq._economy.economy import Economy, require_economy
from jaxeq._economy.keys import PARAMETERS
from jaxeq._errors import InputError, find
from jaxeq._model.addresses import select

# A mix of parameters that moves the scaled data less than this, for a natural unit, is not seen.
_VISIBLE = 1e-7


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Finding):
    """The parameters that bring the model nearest to the data.

    Attributes:
        table: Each parameter's `start`, `value`, `standard_error` and `state`: interior, at a
            bound, or unidentified. Standard errors take the scaled errors to be independent and
            alike.
        residuals: For each row of the data and each result: `observed`, `fitted`, and the
            `error`, which is their difference over the result's scale.
        parameters: The values by address, for `with_policy`.
        error: The root mean square of the errors.
        solves: How many equilibria were computed.
    """

    table: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    residuals: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    parameters: dict[str, float] = dataclasses.field(default_factory=dict)
    error: float = np.nan
    solves: int = 0


class _Episode(NamedTuple):
    """One row of the data: its own policies and harvests, and what was seen."""

    name: Any
    economy: Economy
    results: Named
    observed: np.ndarray


def fit(
    economy: Economy,
    parameters: Mapping[str, tuple[float, float]],
    data: "pd.DataFrame | Sequence[Mapping[str, float]]",
    *,
    together: bool = False,
    scales: Mapping[str, float] | None = None,
    max_steps: int = 100,
    tolerance: float = 1e-10,
) -> Fit:
    """Fit parameters to data, starting from the economy's own values. The fit is local.

    Args:
        parameters: Addresses and their bounds, such as {"elasticity:A": (0.1, 5)}.
        data: A row for each period or episode. A column named by an address, such as
            "harvest:A:x", sets that period's conditions. One named by a result, such as
            "price:x", is what was observed. NaN is a gap.
        together: Give all the entries of an address one value.
        scales: By result, what its errors are divided by. By default its root mean square.
        max_steps: Trials of the parameters; each solves every row.
        tolerance: The fit ends when a step changes the parameters or the error by this share.
    """
    require_economy(economy, "fit")
    require_limits(tolerance, max_steps=max_steps)
    chosen, low, high = bounded(economy, parameters, together)
    start = np.clip(chosen.mean(economy._values()), low, high)
    episodes, keys = _episodes(economy, chosen, data)
    rows = [(episode.name, label) for episode in episodes for label in episode.results.labels]
    observed = np.concatenate([episode.observed for episode in episodes])
    table = pd.DataFrame(
        {"observed": observed}, pd.MultiIndex.from_tuples(rows, names=["row", "result"])
    )
    try:
        study = Study(chosen.apply(economy, start), keys, needs_base=False)
        scale = _scales(study.base, [label for _, label in rows], observed, scales or {})
        errors = _Errors(study, chosen, episodes, observed, scale)
        errors.solve(start)
        unit = np.minimum(chosen.mean(natural_units(study.base)), high - low)
        found: Any = scipy.optimize.least_squares(
            errors,
            start,
            errors.jacobian,  # pyright: ignore[reportArgumentType]
            (low, high),
            x_scale=unit,
            xtol=tolerance,
            ftol=tolerance,
            gtol=1e-15,
            max_nfev=max_steps,
        )
    except Unanswered as failure:
        return Fit(failure.status, failure.message)

    states, spread = _examine(found, unit, low, high)
    error = float(np.sqrt(np.mean(found.fun**2)))
    status, message = _verdict(found, chosen.labels, states, error)
    columns = {"start": start, "value": found.x, "standard_error": spread, "state": states}
    return Fit(
        status,
        message,
        pd.DataFrame(columns, pd.Index(chosen.labels, name="parameter")),
        table.assign(fitted=observed + found.fun * scale, error=found.fun),
        dict(zip(chosen.labels, found.x.tolist(), strict=True)),
        error,
        study.solves,
    )


def _episodes(economy: Economy, chosen: Instruments, data: Any) -> tuple[list[_Episode], set[str]]:
    try:
        table = pd.DataFrame(data)
    except (TypeError, ValueError):
        raise InputError("data: give a table, or a list with a dictionary for each row.") from None
    if not (table.index.is_unique and table.columns.is_unique):
        raise InputError("data: two rows or two columns have the same label. Rename one.")
    keys, heads, seen = set(chosen.owners), (*KINDS, *PARAMETERS), {}
    for column in table.columns:
        head = heads[find(str(column).split(":")[0], heads, "result or key", f"data, {column}")]
        if table[column].dtype.kind not in "fiu":
            raise InputError(f"data, {column}: holds something other than numbers. Remove it.")
        if head in PARAMETERS:
            keys.add(head)
            if (
                head in chosen.owners
                and (chosen.owners[head][select(economy, column).mask] >= 0).any()
            ):
                raise InputError(f"data, {column}: is also being fitted. Remove one of the two.")
            continue
        result = Named(economy, column)
        if len(result.labels) != 1 or result.needs_base or result.labels[0] in seen.values():
            raise InputError(
                f"data, {column}: a column must be one observable result, given once, such as "
                "'price:wheat' or 'net_imports:A:wheat'."
            )
        if np.isinf(table[column]).any():
            raise InputError(f"data, {column}: holds an infinite value. Leave that cell empty.")
        seen[column] = result.labels[0]
    episodes = []
    for name, row in zip(table.index.tolist(), table.to_dict("records"), strict=True):
        given: dict[Any, Any] = {column: x for column, x in row.items() if not pd.isna(x)}
        measured = {seen[column]: given.pop(column) for column in seen if column in given}
        try:
            changed = economy.with_policy(given)
        except InputError as error:
            raise InputError(f"data, row {name}: {error}") from None
        if measured:
            values = np.array([*measured.values()], float)
            episodes.append(_Episode(name, changed, Named(economy, [*measured]), values))
    if not episodes:
        raise InputError("data: nothing is observed. Add a column such as 'price:wheat'.")
    return episodes, keys


def _scales(base: Point, labels: list[str], observed: np.ndarray, given: Any) -> np.ndarray:
    names, rows = np.unique(labels, return_inverse=True)
    typical = np.sqrt(np.bincount(rows, observed**2) / np.bincount(rows))
    # A result that was always 0, such as banned trade, is set against its market instead.
    sizes = Named(base.economy, names.tolist()).sizes(base)
    scales = np.where(typical > 1e-9 * sizes, typical, np.where(sizes > 0, sizes, 1.0))
    for name, scale in given.items():
        if not (isinstance(scale, numbers.Real) and 0 < float(scale) < np.inf):
            raise InputError(f"scales, {name}: {scale!r} is not a positive number. Give one.")
        scales[np.isin(names, Named(base.economy, name).labels)] = scale
    return scales[rows]


@dataclasses.dataclass
class _Errors:
    """Scaled errors as a function of the parameters. Each row starts from its last prices."""

    study: Study
    chosen: Instruments
    episodes: list[_Episode]
    observed: np.ndarray
    scale: np.ndarray
    _at: Any = None
    _points: Sequence[Point] = ()

    def solve(self, x: np.ndarray) -> list[tuple[_Episode, Point]]:
        if not np.array_equal(x, self._at):
            starts = self._points or [self.study.base] * len(self.episodes)
            self._points = [
                self.study.solve(self.chosen.apply(e.economy, x), near, f"Row {e.name} of the data")
                for e, near in zip(self.episodes, starts, strict=True)
            ]
            self._at = x.copy()
        return list(zip(self.episodes, self._points, strict=True))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        try:
            fitted = np.concatenate([e.results.values(at) for e, at in self.solve(x)])
        except (Unanswered, InputError):
            return np.full(len(self.observed), np.nan)  # The trust region then shrinks.
        return (fitted - self.observed) / self.scale

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        blocks = []
        for episode, at in self.solve(x):
            slopes = [
                at.slope(episode.results, self.chosen.spread(axis)) for axis in np.eye(len(x))
            ]
            if not np.isfinite(slopes).all():
                raise Unanswered("singular", f"Row {episode.name} of the data: {SINGULAR}")
            blocks.append(np.transpose(slopes))
        return np.concatenate(blocks) / self.scale[:, None]


def _examine(found: Any, unit: np.ndarray, low: Any, high: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's state and standard error."""
    jacobian, count = found.jac * unit, len(unit)
    _, strengths, mixes = np.linalg.svd(np.vstack([jacobian, np.zeros((count, count))]), False)
    seen = strengths > _VISIBLE * max(1.0, strengths[0])
    at_low, at_high = found.x - low <= 1e-6 * unit, high - found.x <= 1e-6 * unit
    slope = jacobian.T @ found.fun
    # The step that would still be worth taking in each parameter alone, in natural units.
    pending = abs(slope) > 1e-4 * (jacobian**2).sum(0) + 1e-4 * abs(jacobian.T) @ abs(found.fun)
    pending &= ~np.where(slope > 0, at_low, at_high)
    states = np.select(
        [(abs(mixes[~seen]) > 1e-3).any(0), pending, at_low, at_high],
        ["unidentified", "unsettled", "lower bound", "upper bound"],
        "interior",
    )
    spare = len(found.fun) - seen.sum()
    variance = found.fun @ found.fun / spare if spare else np.nan
    spread = unit * np.sqrt(variance * ((mixes[seen] / strengths[seen, None]) ** 2).sum(0))
    return states, np.where(states == "interior", spread, np.nan)


def _verdict(found: Any, labels: list[str], states: np.ndarray, error: float) -> tuple[str, str]:
    def named(state: str) -> str:
        return ", ".join(np.array(labels)[states == state][:5])

    if found.status == 0:
        return "out_of_steps", "The fit was still improving. Raise max_steps."
    if "unidentified" in states:
        return "unidentified", (
            f"The data cannot tell the values of {named('unidentified')} from others that fit as "
            "well. Observe more results, vary the conditions, or fit fewer parameters."
        )
    if "unsettled" in states:
        return "stalled", (
            f"The error still falls with {named('unsettled')}, but no step could be taken: a "
            "regime switches there, or a row has no equilibrium beyond. Try another start."
        )
    return "converged", f"Fitted, with a root mean square error of {error:.3g} of the scales."
