"""A Nash equilibrium by damped Gauss-Seidel iteration on the players' best responses.

Responses within a round are local. Where the rounds converge, each player searches its whole
range, and the rounds go on from any profitable deviation that it finds.
"""

from typing import Literal, NamedTuple

import numpy as np

from jaxeq._analysis.instruments import Instruments
from jaxeq._analysis.study import SolvedModel, Study
from jaxeq._model.results import Results
from jaxeq._policy.objective import Objective, Trial
from jaxeq._policy.optimality import LocalOptimum, find_local_optimum

# Where a global search tries each instrument, as shares of its range: most rates that act are low.
_GRID = np.linspace(0, 1, 9) ** 2
# The gap is the largest distance from a policy to its best response.
_GAP_TOLERANCE = 0.1  # The rounds have converged when the gap is this share of the tolerance.
_PROGRESS = 0.9  # A round makes progress if its gap is under this share of the least so far.
_ROUNDS_BEFORE_DAMPING = 2  # Without progress.
_ROUNDS_BEFORE_STALLING = 6  # Without progress.
_MIN_STEP_SIZE = 0.25
_MAX_DEVIATIONS = 3  # Times that a global search may overturn where the rounds converged.


class Player(NamedTuple):
    country: str
    results: Results  # The player maximises their sum.
    instruments: Instruments
    bounds: tuple[np.ndarray, np.ndarray]

    def objective(self, study: Study, point: SolvedModel) -> Objective:
        """The player's objective, with the others' policies fixed as at `point`."""
        return Objective(study, point.model, self.results, self.instruments, self.bounds, point)


class BestResponse(NamedTuple):
    """A player's best policy over its whole range, beside its current one."""

    objective: Objective
    current: Trial
    optimum: LocalOptimum

    @property
    def policy(self) -> np.ndarray:
        return self.objective.policy(self.optimum.trial.x)

    @property
    def gain(self) -> float:
        return max(self.optimum.trial.value - self.current.value, 0.0)

    @property
    def is_profitable(self) -> bool:
        return self.gain > self.objective.value_noise


class Rounds(NamedTuple):
    status: Literal["converged", "stalled", "out_of_steps"]
    history: list[np.ndarray]  # All the players' instruments, at the start and after each round.
    policies: np.ndarray  # At the end.
    responses: list[BestResponse]  # Each player's, to those policies.


def iterate_best_responses(
    study: Study, players: list[Player], max_rounds: int, tolerance: float
) -> Rounds:
    def policies_at(point: SolvedModel) -> np.ndarray:
        values = point.model._values()
        return np.concatenate([player.instruments.mean(values) for player in players])

    def responses_to(point: SolvedModel) -> list[BestResponse]:
        return [_global_response(player.objective(study, point), tolerance) for player in players]

    point = study.base
    for player in players:
        within_bounds = player.objective(study, point).start()
        point = within_bounds.point or point

    history = [policies_at(point)]
    step_size = 1.0
    least_gap = np.inf
    rounds_without_progress = 0
    deviations = 0
    status = "out_of_steps"
    for _ in range(max_rounds):
        point, gap = _play_round(study, players, point, step_size, tolerance)
        history.append(policies_at(point))
        if gap < _PROGRESS * least_gap:
            least_gap = gap
            rounds_without_progress = 0
        else:
            rounds_without_progress += 1
        if rounds_without_progress == _ROUNDS_BEFORE_STALLING:
            status = "stalled"
            break
        if rounds_without_progress >= _ROUNDS_BEFORE_DAMPING:
            # Responses that overshoot each other settle if each goes only part of the way.
            step_size = max(step_size / 2, _MIN_STEP_SIZE)
        if gap > _GAP_TOLERANCE * tolerance:
            continue

        responses = responses_to(point)
        profitable = [response for response in responses if response.is_profitable]
        if not profitable:
            return Rounds("converged", history, policies_at(point), responses)
        point = profitable[0].optimum.trial.point or point
        least_gap = np.inf
        deviations += 1
        if deviations == _MAX_DEVIATIONS:
            status = "stalled"
            break
    return Rounds(status, history, policies_at(point), responses_to(point))


def _play_round(
    study: Study, players: list[Player], point: SolvedModel, step_size: float, tolerance: float
) -> tuple[SolvedModel, float]:
    """Each player in turn moves towards its local best response. Gives the end and the gap."""
    gap = 0.0
    for player in players:
        objective = player.objective(study, point)
        current = objective.start()
        response = find_local_optimum(objective, current, tolerance).trial
        full_step = response.x - current.x
        gap = max(gap, abs(full_step).max())
        damped = response if step_size == 1 else objective(current.x + step_size * full_step)
        point = damped.point or response.point or point
    return point, gap


def _global_response(objective: Objective, tolerance: float) -> BestResponse:
    """The better of two local searches: from the current policy, and from the best on a grid."""
    current = objective.start()
    span = objective.high - objective.low
    grid = (
        objective(np.where(moved, objective.low + share * span, current.x))
        for moved in np.eye(len(span), dtype=bool)
        for share in _GRID
    )
    best_on_grid = max(grid, key=lambda trial: trial.value)
    optimum = find_local_optimum(objective, current, tolerance)
    if best_on_grid.solved:
        other = find_local_optimum(objective, best_on_grid, tolerance)
        if objective.is_better(other.trial, optimum.trial):
            optimum = other
    return BestResponse(objective, current, optimum)
