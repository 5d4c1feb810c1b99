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


class PathPoint(NamedTuple):
    t: float  # The share of the package applied.
    point: Point

    @property
    def signature(self) -> bytes:
        return self.point.position.signature


class Path:
    """`parts` holds each part's own direction. They add up to the whole line."""

    def __init__(self, economy: Economy, shocks: Any, needs_base: bool) -> None:
        names, end, part_ids = _read_shocks(economy, shocks)
        scenario = replaced(economy, {key: end[key] for key in part_ids})
        self.economy = economy
        self.study = Study(economy, part_ids, needs_base)
        self.first = PathPoint(0.0, self.study.base)
        self.last = PathPoint(1.0, self.study.solve(scenario, what="The whole package"))

        start = economy._values()
        _make_quotas_finite(start, end, self.first.point, part_ids)
        _make_quotas_finite(end, start, self.last.point, part_ids)
        self._start = start
        self._changes = {key: _difference(end[key], start[key]) for key in part_ids}
        self.parts: dict[str, Arrays] = {}
        for part_id, name in enumerate(names):
            direction = {
                key: change * (part_ids[key] == part_id) for key, change in self._changes.items()
            }
            check_sums(direction, name)
            self.parts[name] = direction

    def solve(self, t: float, near: PathPoint) -> PathPoint:
        """The equilibrium with the share `t` of the package applied. `near` is a warm start."""
        arrays = {key: self._start[key] + t * change for key, change in self._changes.items()}
        economy = replaced(self.economy, arrays)
        point = self.study.solve(economy, near.point, f"The path at {t:.1%} of the package")
        return PathPoint(float(t), point)


def _difference(end: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Zero where the two are equal, even if they are infinite."""
    changed = end != start
    return np.where(changed, end, 0.0) - np.where(changed, start, 0.0)


def _read_shocks(economy: Economy, shocks: Any) -> tuple[list[str], Arrays, Arrays]:
    """The parts' names, the keys after them all, and the last part to change each entry, or -1."""
    if not isinstance(shocks, Mapping) or not shocks:
        raise InputError("shocks: give a dictionary such as {'import_tariff:A:y': 0.25}.")
    names = []
    arrays = economy._values()
    part_ids: Arrays = {}
    for part_id, (part, value) in enumerate(shocks.items()):
        name = part if isinstance(part, str) else ":".join(part)
        if name in ("total", "remainder"):
            raise InputError(f"shocks: '{part}' is a column of the result. Rename that part.")
        names.append(name)
        is_address = name.split(":")[0].strip().casefold() in PARAMETERS
        is_group = isinstance(value, Mapping) and not is_address
        settings = value if is_group else {part: value}
        for address, setting in settings.items():
            before = dict(arrays)
            key = assign(economy, arrays, address, setting)
            changed = arrays[key] != before[key]
            part_ids[key] = np.where(changed, part_id, part_ids.get(key, -1))
    if "tariff_quota" in part_ids:
        # A new tariff quota brings in the over-quota rate, even if that was set all along.
        rate_ids = part_ids.get("over_quota_tariff", -1)
        part_ids["over_quota_tariff"] = np.where(rate_ids >= 0, rate_ids, part_ids["tariff_quota"])
    return names, arrays, part_ids


def _make_quotas_finite(this_end: Arrays, other_end: Arrays, point: Point, shocked: Arrays) -> None:
    """No line starts from infinity, so give `this_end` the tightest quota that changes nothing.

    `point` is the equilibrium at this end.
    """
    allocation = point.allocation
    quantities = {
        "import_quota": allocation.net_imports,
        "export_quota": -allocation.net_imports,
        "max_consumption": allocation.consumption.sum(1),
    }
    for key in quantities.keys() & shocked.keys():
        tightest = np.maximum(quantities[key], other_end[key])
        this_end[key] = np.where(np.isinf(this_end[key]), tightest, this_end[key])
    if "tariff_quota" in shocked:
        # A tariff quota changes nothing while its two rates are equal.
        quota = this_end["tariff_quota"]
        absent = np.isinf(quota) & np.isfinite(other_end["tariff_quota"])
        this_end["tariff_quota"] = np.where(absent, other_end["tariff_quota"], quota)
        rate = np.where(absent, this_end["import_tariff"], this_end["over_quota_tariff"])
        this_end["over_quota_tariff"] = rate
