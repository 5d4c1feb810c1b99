"""Where, along a sweep, a country's trade in a good passes from one regime to another."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxeq._economy.economy import Economy
from jaxeq._economy.equations.allocation import allocate_model
from jaxeq._economy.equations.border import Regime
from jaxeq._economy.equations.parameters import arrays_of_economy
from jaxeq._economy.staircase import REGIME_NAMES, STEPS, position_of
from jaxeq._errors import InputError
from jaxeq._model.addresses import select
from jaxeq.plots._scenarios import Scenarios

_AROUND_ZERO = {Regime.EXPORTING, Regime.NO_TRADE, Regime.IMPORTING}


class Crossing(NamedTuple):
    """The switches that lie between two neighbouring scenarios."""

    before: int
    after: int
    switches: list[str]


class _State(NamedTuple):
    regime: np.ndarray
    in_use: np.ndarray
    balanced: np.ndarray  # No trade and no gap between the steps, so rounding picked the regime.
    heights: np.ndarray  # [regimes, countries, goods]: domestic over desired price; NaN off a step.


def crossings(scenarios: Scenarios, economy: Economy, rows: np.ndarray) -> list[Crossing]:
    """`rows` are solved scenarios, in their order along the axis."""
    found, last = [], None
    for i, state in enumerate(_states(scenarios, economy, rows)):
        if last is not None and (switches := _switches(economy, last, state)):
            found.append(Crossing(rows[i - 1], rows[i], switches))
        last = state
    return found


def _switches(economy: Economy, old: _State, new: _State) -> list[str]:
    words = []
    for c, g in np.argwhere((old.regime != new.regime) & old.in_use & new.in_use):
        a, b = int(old.regime[c, g]), int(new.regime[c, g])
        if (old.balanced[c, g] or new.balanced[c, g]) and {a, b} <= _AROUND_ZERO:
            continue
        # Trade that changes direction under one price passes no corner.
        if not all(at.heights[a, c, g] == at.heights[b, c, g] for at in (old, new)):
            change = f"{REGIME_NAMES[a]} \N{RIGHTWARDS ARROW} {REGIME_NAMES[b]}".replace("_", " ")
            words.append(f"{economy.countries[c]}, {economy.goods[g]}: {change}")
    return words


def _states(scenarios: Scenarios, base: Economy, rows: np.ndarray) -> Iterator[_State]:
    """A sweep keeps no regimes, so each scenario is rebuilt and allocated at its prices."""
    results, inputs = scenarios.results, scenarios.inputs
    selections = {name: select(base, name) for name in inputs}
    # The narrower address wins, as in the sweep.
    order = sorted(inputs, key=lambda name: -selections[name].mask.sum())
    keys = {selection.key for selection in selections.values()}
    start, residuals = base._values(), results.residual
    for row in rows:
        arrays = {key: start[key].copy() for key in keys}
        for name in order:
            if not np.isnan(inputs[name][row]):
                arrays[selections[name].key][selections[name].mask] = inputs[name][row]
        economy = base._replace(arrays)
        found = jax.device_get(
            allocate_model(arrays_of_economy(economy, keys), results.prices[row])
        )
        supply = np.maximum(found.output, 0).sum((0, 1))
        if not (found.net_imports.sum(0) <= (1.01 * residuals[row] + 1e-8) * supply).all():
            raise InputError(
                f"{scenarios.place}: the sweep's prices do not clear this economy's markets. Give "
                "the economy that was swept, with the same policy, or set switches=False."
            )
        key = start | arrays
        heights = np.full((len(REGIME_NAMES), *found.regime.shape), np.nan)
        heights[list(STEPS)] = -key["export_tax"], key["import_tariff"], key["over_quota_tariff"]
        at = position_of(economy, found)
        yield _State(found.regime, at.piece >= 0, at.tie & at.no_trade, 1 + heights)
