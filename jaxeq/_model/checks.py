"""What makes a model valid. One list of checks serves known values, traced values and batches.

Known values raise an error. Traced ones cannot, so they give the status "invalid".
"""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxeq._model.keys import Key, Measure

_LARGE = 10_000


class Check(NamedTuple):
    keys: tuple[str, ...]  # The first is the one blamed.
    axes: tuple[str, ...]
    broken: Callable[..., Any]  # From the keys' arrays to a mask over `axes`.
    cause: str  # May hold {0}, {1}...: the values, at the place at fault, of keys with `axes`.
    is_range: bool = False  # It can fail only at the least or the greatest value, or at NaN.
    needs_quota: bool = False  # It can fail only where its last key, a quota, is set.


# Checks are part of a compiled program's identity, so a key must always give the same ones.
@functools.cache
def range_checks(name: str, key: Key) -> tuple[Check, ...]:
    as_fraction = "."
    if key.measure in (Measure.RATE, Measure.SHARE):
        as_fraction = f": {key.measure.name.lower()}s are fractions (0.25 is 25%)."
    faults: list[tuple[Callable[..., Any], str]] = [(lambda x: x != x, "is NaN. Give a number.")]
    if key.default != inf:
        faults.append((lambda x: abs(x) == inf, "is infinite. Give a finite number."))
    if key.at_least > -inf:
        cause = f"is {{0:g}}. It must be at least {key.at_least:g}."
        if key.at_least == 0:
            cause = "is negative ({0:g}). Give 0 or more."
        faults.append((lambda x: x < key.at_least, cause))
    if key.above > -inf:
        faults.append((lambda x: x <= key.above, f"is {{0:g}}. It must be above {key.above:g}."))
    if key.below < inf:
        cause = f"is {{0:g}}. It must be below {key.below:g}{as_fraction}"
        faults.append((lambda x: x >= key.below, cause))
    if key.at_most < inf:
        cause = f"is {{0:g}}. It must be at most {key.at_most:g}{as_fraction}"
        faults.append((lambda x: x > key.at_most, cause))
    return tuple(Check((name,), key.axes, broken, cause, True) for broken, cause in faults)


def checks_on(checks: Iterable[Check], keys: Collection[str]) -> tuple[Check, ...]:
    return tuple(check for check in checks if any(key in keys for key in check.keys))


def surely_passes(check: Check, arrays: Sequence[Any]) -> bool:
    """A short cut for large arrays whose values are known."""
    deciding = arrays[-1]
    if not isinstance(deciding, np.ndarray) or deciding.size < _LARGE:
        return False
    if check.is_range:
        return not check.broken(np.array([deciding.min(), deciding.max()])).any()
    return check.needs_quota and deciding.min() == inf


def is_valid(checks: Iterable[Check], values: Mapping[str, Any]) -> Any:
    """Whether all of `checks` pass. The arrays may share leading batch axes."""
    broken: dict[tuple[str, ...], Any] = {}
    with np.errstate(invalid="ignore"), jax.numpy_rank_promotion("allow"):
        for check in checks:
            arrays = [values[key] for key in check.keys]
            if not surely_passes(check, arrays):
                broken[check.axes] = broken.get(check.axes, False) | check.broken(*arrays)
    valid: Any = np.True_
    for axes, mask in broken.items():
        if not isinstance(mask, np.ndarray) or mask.any():
            valid = valid & ~mask.any(tuple(range(-len(axes), 0)))
    return valid
