"""An objective as a function of some instruments, within their bounds."""

from functools import cached_property

import numpy as np

from jaxeq._analysis.finding import Unanswered
from jaxeq._analysis.instruments import Instruments, natural_units
from jaxeq._analysis.results import Results
from jaxeq._analysis.study import NOISE, Point, Study
from jaxeq._economy.economy import Economy
from jaxeq._errors import InputError


class Trial:
    """One policy. Where it has no equilibrium, its value is minus infinity."""

    def __init__(self, landscape: "Objective", x: np.ndarray, point: Point | None) -> None:
        self._landscape, self.x, self.point = landscape, x, point
        value = np.nan if point is None else landscape.objective.values(point).sum()
        self.solved = bool(np.isfinite(value))
        self.value = float(value) if self.solved else -np.inf
        self.signature = b"" if point is None else point.position.signature

    @cached_property
    def _gradient(self) -> np.ndarray:
        if self.point is None or not self.solved:
            return np.full(len(self.x), np.nan)
        land = self._landscape
        return land.instruments.total(self.point.gradient(land.objective)) * land.unit

    @property
    def regular(self) -> bool:
        return bool(np.isfinite(self._gradient).all())

    @property
    def gradient(self) -> np.ndarray:
        """Zero where there is none. That is where trade has stopped, which is a plateau."""
        return self._gradient if self.regular else np.zeros(len(self.x))


class Objective:
    """Coordinates are the instruments over `unit`, so that a step of 1 is large for each."""

    def __init__(
        self,
        study: Study,
        economy: Economy,
        objective: Results,
        instruments: Instruments,
        bounds: tuple[np.ndarray, np.ndarray],
        near: Point,
    ) -> None:
        self.study, self.economy, self._near = study, economy, near
        self.objective, self.instruments, self._bounds = objective, instruments, bounds
        low, high = bounds
        self.unit = np.minimum(instruments.mean(natural_units(study.base)), high - low)
        self.low, self.high = low / self.unit, high / self.unit
        size = objective.sizes(study.base).sum()
        self.noise, self.flat = NOISE * size, 1e-14 * size

    def policy(self, x: np.ndarray) -> np.ndarray:
        low, high = self._bounds
        return np.where(x <= self.low, low, np.where(x >= self.high, high, x * self.unit))

    def start(self) -> Trial:
        """The economy's own policy, brought within the bounds. It must have an equilibrium."""
        x = np.clip(self.instruments.mean(self.economy._values()) / self.unit, self.low, self.high)
        first = Trial(self, x, self._solve(x, "The starting policy"))
        if not first.solved:
            raise InputError("The objective is not finite at the starting policy. Start elsewhere.")
        return first

    def __call__(self, x: np.ndarray) -> Trial:
        x = np.where(x < self.low + 1e-12, self.low, np.where(x > self.high - 1e-12, self.high, x))
        try:
            return Trial(self, x, self._solve(x, "A trial"))
        except (Unanswered, InputError):  # Bounds can enclose invalid mixes, such as crossed rates.
            return Trial(self, x, None)

    def _solve(self, x: np.ndarray, what: str) -> Point:
        changed = self.instruments.apply(self.economy, self.policy(x))
        self._near = self.study.solve(changed, self._near, what)
        return self._near
