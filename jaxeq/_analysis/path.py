"""A straight line from an economy to the same economy after a package of shocks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxeq._analysis.instruments import check_sums, replaced
from jaxeq._analysis.results import Arrays
from jaxeq._analysis.study import Point, Study
from jaxeq._economy.economy import Economy
from jaxeq._economy.keys import PARAMETERS
from jaxeq._errors import InputError
from jaxeq._model.addresses import assign


class Stop(NamedTuple):
    t: float  # The share of the package applied.
    point: Point

    @property
    def signature(self) -> bytes:
        return self.point.position.signature


class Path:
    """`parts` holds each part's own direction. They add up to the whole line."""

    def __init__(self, economy: Economy, shocks: Any, needs_base: bool) -> None:
        names, end, owners = _read(economy, shocks)
        scenario = replaced(economy, {key: end[key] for key in owners})
        self.economy, self.study = economy, Study(economy, owners, needs_base)
        self.last = Stop(1.0, self.study.solve(scenario, what="The whole package"))
        start = economy._values()
        _bring_in_absent_quotas(start, end, self.study.base, owners)
        _bring_in_absent_quotas(end, start, self.last.point, owners)
        self._start, self._moves = start, {}
        for key in owners:
            moved = end[key] != start[key]
            self._moves[key] = np.where(moved, end[key], 0.0) - np.where(moved, start[key], 0.0)
        self.parts: dict[str, Arrays] = {}
        for number, name in enumerate(names):
            self.parts[name] = {k: move * (owners[k] == number) for k, move in self._moves.items()}
            check_sums(self.parts[name], name)
        self.first = Stop(0.0, self.study.base)

    def stop(self, t: float, near: Stop) -> Stop:
        arrays = {key: self._start[key] + t * move for key, move in self._moves.items()}
        what = f"The path at {t:.1%} of the package"
        return Stop(float(t), self.study.solve(replaced(self.economy, arrays), near.point, what))


def _read(economy: Economy, shocks: Any) -> tuple[list[str], Arrays, Arrays]:
    """The parts' names, the keys after them all, and the last part to change each entry."""
    if not isinstance(shocks, Mapping) or not shocks:
        raise InputError("shocks: give a dictionary such as {'import_tariff:A:y': 0.25}.")
    names, arrays, owners = [], economy._values(), {}
    for number, (name, value) in enumerate(shocks.items()):
        names.append(name if isinstance(name, str) else ":".join(name))
        if names[-1] in ("total", "remainder"):
            raise InputError(f"shocks: '{name}' is a column of the result. Rename that part.")
        is_address = names[-1].split(":")[0].strip().casefold() in PARAMETERS
        grouped = isinstance(value, Mapping) and not is_address
        for address, setting in (value if grouped else {name: value}).items():
            before = dict(arrays)
            key = assign(economy, arrays, address, setting)
            owners[key] = np.where(arrays[key] != before[key], number, owners.get(key, -1))
    if "tariff_quota" in owners:
        # A new tariff quota brings in the over-quota rate, even if that was set all along.
        rates = owners.get("over_quota_tariff", -1)
        owners["over_quota_tariff"] = np.where(rates >= 0, rates, owners["tariff_quota"])
    return names, arrays, owners


def _bring_in_absent_quotas(here: Arrays, there: Arrays, at: Point, owners: Arrays) -> None:
    """No line starts from infinity, so put in `here` the tightest quota that changes nothing."""
    found = at.allocation
    used = {
        "import_quota": found.net_imports,
        "export_quota": -found.net_imports,
        "max_consumption": found.consumption.sum(1),
    }
    for key in used.keys() & owners.keys():
        here[key] = np.where(np.isinf(here[key]), np.maximum(used[key], there[key]), here[key])
    if "tariff_quota" in owners:
        absent = np.isinf(here["tariff_quota"]) & np.isfinite(there["tariff_quota"])
        here["tariff_quota"] = np.where(absent, there["tariff_quota"], here["tariff_quota"])
        rate = np.where(absent, here["import_tariff"], here["over_quota_tariff"])
        here["over_quota_tariff"] = rate
