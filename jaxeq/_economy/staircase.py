"""Where an equilibrium lies on each border staircase, and whether it sits on a corner.

At a corner two regimes both hold, so a result has a different derivative on each side.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxeq._economy.economy import Economy
from jaxeq._economy.equations.border import Regime

NEAR = 1e-8  # A relative distance that counts as being at a corner.
REGIME_NAMES = np.array([regime.name.lower() for regime in Regime])
STEPS = (Regime.EXPORTING, Regime.IMPORTING, Regime.OVER_QUOTA)


class Position(NamedTuple):
    """Each array is [countries, goods], except for the world's free goods."""

    regime: np.ndarray
    # `regime`, with steps of equal height as one, and the same for all goods that nobody uses.
    piece: np.ndarray
    markup: np.ndarray  # Domestic over desired price.
    switch: np.ndarray  # At a corner: the end of `upright` and of `step`.
    upright: np.ndarray
    step: np.ndarray
    step_height: np.ndarray  # Of the nearer adjoining step.
    tie: np.ndarray  # Between two steps of equal height: a corner as soon as a rate is raised.
    no_trade: np.ndarray
    free: np.ndarray
    barely_free: np.ndarray

    @property
    def signature(self) -> bytes:
        """Equal for two equilibria that lie on the same smooth piece of the model."""
        return self.piece.tobytes() + self.free.tobytes()


def position_of(economy: Economy, allocation: Any) -> Position:
    """`allocation` holds NumPy arrays."""
    key, net = economy._values(), allocation.net_imports
    consumption = allocation.consumption.sum(1)
    size = consumption + abs(allocation.output.sum(1))
    slack, in_use = NEAR * size, (size > 0) & (allocation.desired_prices > 0)
    markup = allocation.domestic_prices / np.where(in_use, allocation.desired_prices, 1.0)
    heights = [1 - key["export_tax"], 1 + key["import_tariff"], 1 + key["over_quota_tariff"]]

    def step_at(quantity: np.ndarray) -> np.ndarray:
        return (quantity > 0).astype(int) + (quantity > key["tariff_quota"])

    below, above = step_at(net - slack), step_at(net + slack)
    least = (key["min_consumption"] > 0) & (consumption <= key["min_consumption"] + slack)
    most = consumption >= key["max_consumption"] - slack
    floor, ceiling = net <= slack - key["export_quota"], net >= key["import_quota"] - slack
    # At these net imports the staircase runs straight up, from `low` to `high`.
    low = np.where(least | floor, -np.inf, np.choose(below, heights))
    high = np.where(most | ceiling, np.inf, np.choose(above, heights))
    tall = high > low + NEAR
    at_low, at_high = abs(markup - low) <= NEAR, abs(markup - high) <= NEAR
    no_trade = abs(net) <= slack
    upright = np.select(
        [least, floor, most, ceiling, no_trade],
        [
            Regime.MIN_CONSUMPTION,
            Regime.EXPORT_QUOTA,
            Regime.MAX_CONSUMPTION,
            Regime.IMPORT_QUOTA,
            Regime.NO_TRADE,
        ],
        Regime.TARIFF_QUOTA,
    )
    nearer = np.where(markup - low < high - markup, below, above)

    piece = regime = np.asarray(allocation.regime)
    for upper in (2, 1):
        level = (piece == STEPS[upper]) & (heights[upper] == heights[upper - 1])
        piece = np.where(level, STEPS[upper - 1], piece)
    free = np.asarray(allocation.world_prices) == 0
    # A solver may leave a good that is only just free at a price that is not quite 0.
    worth = allocation.world_prices * size.sum(0)
    worthless = (size.sum(0) > 0) & (worth <= 0.1 * NEAR * worth.sum())
    return Position(
        regime=regime,
        piece=np.where(in_use, piece, -1).astype("int8"),
        markup=markup,
        switch=in_use & tall & (at_low | at_high),
        upright=upright,
        step=np.array(STEPS)[nearer],
        step_height=np.choose(nearer, heights),
        tie=in_use & ~tall & (below != above),
        no_trade=no_trade,
        free=free,
        barely_free=worthless & (abs(net.sum(0)) <= slack.sum(0)),
    )


def switch_table(economy: Economy, at: Position) -> pd.DataFrame:
    """One row for each corner, with the two regimes that meet there."""
    rows = [
        (economy.countries[c], economy.goods[g], *REGIME_NAMES[[at.step[c, g], at.upright[c, g]]])
        for c, g in np.argwhere(at.switch)
    ]
    rows += [("*", economy.goods[g], "priced", "free") for g in np.flatnonzero(at.barely_free)]
    columns = pd.Index(["country", "good", "between", "and"])
    return pd.DataFrame(rows, columns=columns).set_index(["country", "good"])
