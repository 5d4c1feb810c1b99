"""Entries of a model, named by address, as one vector that an analysis can move."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxeq._analysis.results import Arrays
from jaxeq._analysis.study import Point
from jaxeq._arrays import as_floats, on_device
from jaxeq._economy.checks import validate
from jaxeq._economy.economy import Economy
from jaxeq._errors import InputError
from jaxeq._model.addresses import Selection, select

QUOTAS = ("tariff_quota", "import_quota", "export_quota", "max_consumption")
# The entries of these keys have a fixed sum, over this axis.
TIED = {"deficit": 0, "share": 1}


class Instruments:
    """Each entry is one variable or, if `together`, each address is."""

    def __init__(
        self, economy: Economy, addresses: Sequence[str | Selection], together: bool = False
    ) -> None:
        self.labels: list[str] = []
        self.source: list[int] = []  # The address that each variable came from.
        self.owners: dict[str, np.ndarray] = {}  # The variable of each entry of a key, or -1.
        for number, address in enumerate(addresses):
            if not isinstance(address, str | Selection):
                raise InputError(f"{address!r} is not an address. Write 'import_tariff:A:y'.")
            key, mask = chosen = select(economy, address) if isinstance(address, str) else address
            if key in TIED:
                raise InputError(
                    f"{address}: the entries of {key} have a fixed sum, so one cannot move alone. "
                    "Move them together with one_sided_derivatives or attribute."
                )
            owners = self.owners.setdefault(key, np.full(mask.shape, -1))
            if (owners[mask] >= 0).any():
                raise InputError(f"{address}: overlaps an earlier address. Name each entry once.")
            labels = (
                [str(address)] if together else [":".join(a) for a in chosen.addresses(economy)]
            )
            owners[mask] = len(self.labels) + np.arange(len(labels))
            self.labels += labels
            self.source += [number] * len(labels)
        if not self.labels:
            raise InputError("No instrument is named. Give an address such as 'import_tariff:A:y'.")

    def total(self, arrays: Arrays) -> np.ndarray:
        """The sum over each variable's entries."""
        totals = np.zeros(len(self.labels))
        for key, owners in self.owners.items():
            np.add.at(totals, owners[owners >= 0], np.asarray(arrays[key])[owners >= 0])
        return totals

    def mean(self, arrays: Arrays) -> np.ndarray:
        return self.total(arrays) / self.total({k: x >= 0 for k, x in self.owners.items()})

    def spread(self, values: np.ndarray, elsewhere: Arrays | None = None) -> Arrays:
        """Whole arrays, with `values` at the variables' entries and by default 0 elsewhere."""
        return {
            key: np.where(owners >= 0, values[owners], elsewhere[key] if elsewhere else 0.0)
            for key, owners in self.owners.items()
        }

    def apply(self, economy: Economy, values: np.ndarray) -> Economy:
        return replaced(economy, self.spread(values, economy._values()))

    def bounds(self, given: Mapping[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        """Each variable's lower and upper bound, from a pair for each address."""
        pairs = [as_floats(pair, str(address)) for address, pair in given.items()]
        for address, pair in zip(given, pairs, strict=True):
            if pair.shape != (2,) or not np.isfinite(pair).all() or pair[0] >= pair[1]:
                raise InputError(
                    f"{address}: {given[address]!r} is not a range. Give a finite lower bound and "
                    "a larger upper bound, such as (0, 5)."
                )
        low, high = np.array(pairs)[self.source].T
        return low, high


def bounded(economy: Economy, given: Any, together: bool) -> tuple[Instruments, Any, Any]:
    if not isinstance(given, Mapping):
        raise InputError("Give each address with its bounds, as in {'import_tariff:A:y': (0, 5)}.")
    instruments = Instruments(economy, list(given), together)
    return instruments, *instruments.bounds(given)


def replaced(economy: Economy, arrays: Arrays) -> Economy:
    changed = economy._replace({key: on_device(array) for key, array in arrays.items()})
    validate(changed, arrays)
    return changed


def natural_units(at: Point) -> Arrays:
    """For each entry, a change that is large for it: 1 for a rate, the market for a quota."""
    key, found = at.economy._values(), at.allocation
    by_class = np.maximum(found.consumption, abs(found.output))
    national = np.maximum(found.consumption.sum(1), abs(found.output.sum(1)))
    world = np.where(national.any(0), national.mean(0), 1.0)
    weights = key["weights"]
    return {
        **{name: np.ones(x.shape) for name, x in at.parameters.items()},
        **dict.fromkeys(
            (*QUOTAS, "min_consumption", "deficit"), np.where(national > 0, national, world)
        ),
        **dict.fromkeys(("endowment", "subsistence"), np.where(by_class > 0, by_class, world)),
        **{name: key[name] for name in ("exchange_rate", "reference_prices", "supply_prices")},
        "weights": np.where(weights > 0, weights, weights.max(-1, keepdims=True).clip(1e-300)),
    }


def check_sums(direction: Arrays, place: str) -> None:
    for key, axis in TIED.items():
        moved = direction.get(key)
        if moved is not None and (abs(moved.sum(axis)) > 1e-8 * abs(moved).sum(axis)).any():
            raise InputError(
                f"{place}: the changes in {key} do not cancel. Change entries that offset each "
                "other together."
            )
