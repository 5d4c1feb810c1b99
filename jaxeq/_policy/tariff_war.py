"""Tariff wars: countries answer each other's policies until none would change its own."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxeq._analysis.arguments import require_limits
from jaxeq._analysis.finding import Finding, Unanswered
from jaxeq._analysis.instruments import Instruments
from jaxeq._analysis.results import Result, Results, results_of
from jaxeq._analysis.study import Point, Study
from jaxeq._economy.economy import Economy, require_economy
from jaxeq._errors import InputError, find
from jaxeq._model.addresses import select
from jaxeq._policy.objective import Objective, Trial
from jaxeq._policy.optimality import LocalOptimum, find_local_optimum
from jaxeq._policy.search import policy_space

# Where the check tries each instrument, as shares of its range: most rates that act are low.
_SCAN = np.linspace(0, 1, 9) ** 2
_PATIENCE = 6  # Rounds in which the responses come no closer to the policies.
_DEVIATIONS = 3  # Times that the check may overturn where the rounds ended.


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TariffWar(Finding):
    """Where the war ends. It is `converged` only if that is a checked Nash equilibrium.

    Attributes:
        table: Each instrument's `country`, `start` and `value`; its `best_response` to the
            others' values, searched for afresh over its whole range; and its `state` there.
        countries: Each country's `objective`, the `gain_from_deviating` to its best response,
            and the `status` of that response as a policy search.
        history: The instruments after each round.
        policy: The values by address, for `with_policy`.
        solves: How many equilibria were computed.
    """

    table: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    countries: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    history: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    policy: dict[str, float] = dataclasses.field(default_factory=dict)
    solves: int = 0


class _Player(NamedTuple):
    country: str
    objective: Results
    instruments: Instruments
    bounds: tuple[np.ndarray, np.ndarray]

    def facing(self, study: Study, at: Point) -> Objective:
        return Objective(study, at.economy, self.objective, self.instruments, self.bounds, at)


class _Check(NamedTuple):
    land: Objective
    current: Trial
    response: LocalOptimum

    @property
    def gain(self) -> float:
        return max(self.response.trial.value - self.current.value, 0.0)


def tariff_war(
    economy: Economy,
    instruments: Mapping[str, tuple[float, float]],
    objectives: Mapping[str, Result] | None = None,
    *,
    together: bool = False,
    max_rounds: int = 50,
    tolerance: float = 1e-7,
) -> TariffWar:
    """A Nash equilibrium among the countries whose instruments are named.

    Args:
        instruments: Addresses and their bounds, such as {"import_tariff:A,B:*": (0, 5)}. Each
            country sets its own, and other countries keep their policies.
        objectives: By country, as for `search_policy`. By default each one's own welfare.
        together: A country gives all its entries of an address one value.
        max_rounds: In a round, each country in turn plays its best response.
        tolerance: As for `search_policy`.
    """
    require_economy(economy, "tariff_war")
    require_limits(tolerance, max_rounds=max_rounds)
    players = _players(economy, instruments, objectives or {}, together)
    keys = {key for player in players for key in player.instruments.owners}
    try:
        study = Study(economy, keys, any(player.objective.needs_base for player in players))
        return _fight(study, players, max_rounds, tolerance)
    except Unanswered as failure:
        return TariffWar(failure.status, failure.message)


def _players(economy: Economy, given: Any, objectives: Any, together: bool) -> list[_Player]:
    policy_space(economy, given, together)
    own: dict[str, dict[str, Any]] = {}
    for address, bounds in given.items():
        key, mask = select(economy, address)
        for c in np.flatnonzero(mask.reshape(len(mask), -1).any(1)):
            name = ":".join([key, economy.countries[c], *address.split(":")[2:]])
            own.setdefault(economy.countries[c], {})[name] = bounds
    if len(own) < 2:
        raise InputError(
            "tariff_war: the instruments belong to one country. Name another's too, or use "
            "search_policy."
        )
    if not isinstance(objectives, Mapping):
        raise InputError("objectives: give a dictionary by country, as in {'A': 'welfare:A'}.")
    names = list(own)
    aims = {names[find(c, names, "player", "objectives")]: aim for c, aim in objectives.items()}
    players = []
    for country, addresses in own.items():
        chosen, *bounds = policy_space(economy, addresses, together)
        aim = results_of(economy, aims.get(country, f"welfare:{country}"))
        players.append(_Player(country, aim, chosen, (bounds[0], bounds[1])))
    return players


def _fight(study: Study, players: list[_Player], max_rounds: int, tolerance: float) -> TariffWar:
    def policies(at: Point) -> np.ndarray:
        return np.concatenate([p.instruments.mean(at.economy._values()) for p in players])

    at = study.base
    for player in players:
        at = player.facing(study, at).start().point or at
    history, stride, least_gap, idle = [policies(at)], 1.0, np.inf, 0
    checks: list[_Check] = []
    deviations = 0
    for _ in range(max_rounds):
        gap = 0.0
        for player in players:
            land = player.facing(study, at)
            current = land.start()
            reply = find_local_optimum(land, current, tolerance).trial
            gap = max(gap, abs(reply.x - current.x).max())
            partial = reply if stride == 1 else land(current.x + stride * (reply.x - current.x))
            at = partial.point or reply.point or at
        history.append(policies(at))
        idle, least_gap = (0, gap) if gap < 0.9 * least_gap else (idle + 1, least_gap)
        if idle == _PATIENCE:
            break
        # Responses that overshoot each other settle if each goes only part of the way.
        stride = max(stride / 2, 0.25) if idle >= 2 else stride
        if gap <= 0.1 * tolerance:
            checks = [_check(player.facing(study, at), tolerance) for player in players]
            tempted = [check for check in checks if check.gain > check.land.noise]
            if not tempted:
                break
            at, checks, least_gap = tempted[0].response.trial.point or at, [], np.inf
            deviations += 1
            if deviations == _DEVIATIONS:
                break

    status, message = _verdict(players, checks, idle == _PATIENCE or deviations == _DEVIATIONS)
    checks = checks or [_check(player.facing(study, at), tolerance) for player in players]
    labels = [label for player in players for label in player.instruments.labels]
    columns = {
        "country": [player.country for player in players for _ in player.instruments.labels],
        "start": history[0],
        "value": policies(at),
        "best_response": np.concatenate([c.land.policy(c.response.trial.x) for c in checks]),
        "state": np.concatenate([check.response.states for check in checks]),
    }
    return TariffWar(
        status,
        message,
        table=pd.DataFrame(columns, pd.Index(labels, name="instrument")),
        countries=pd.DataFrame(
            [(check.current.value, check.gain, check.response.status) for check in checks],
            pd.Index([player.country for player in players], name="country"),
            pd.Index(["objective", "gain_from_deviating", "status"]),
        ),
        history=pd.DataFrame(history, pd.RangeIndex(len(history), name="round"), pd.Index(labels)),
        policy=dict(zip(labels, policies(at).tolist(), strict=True)),
        solves=study.solves,
    )


def _check(land: Objective, tolerance: float) -> _Check:
    """The best response over the whole range: rounds alone could rest on a lesser peak."""
    current, span = land.start(), land.high - land.low
    scan = (
        land(np.where(moved, land.low + share * span, current.x))
        for moved in np.eye(len(span), dtype=bool)
        for share in _SCAN
    )
    rival = max(scan, key=lambda trial: trial.value)
    response = find_local_optimum(land, current, tolerance)
    if rival.solved:
        other = find_local_optimum(land, rival, tolerance)
        response = other if other.trial.value > response.trial.value + land.noise else response
    return _Check(land, current, response)


def _verdict(players: list[_Player], checks: list[_Check], stuck: bool) -> tuple[str, str]:
    if stuck:
        return "stalled", (
            "The best responses are not settling; see the history. There may be no Nash "
            "equilibrium in these instruments. Quotas tend to undercut each other to zero."
        )
    if not checks:
        return "out_of_steps", "The countries were still answering each other. Raise max_rounds."
    for player, check in zip(players, checks, strict=True):
        if check.response.status in ("plateau", "stalled"):
            words = check.response.message(player.instruments.labels)
            return check.response.status, f"The rounds ended. For {player.country}: {words}"
    return "converged", "A Nash equilibrium: no country gains by changing its own instruments."
