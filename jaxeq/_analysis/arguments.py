"""Checks on the arguments that all analyses share."""

import numbers
from typing import Any

from jaxeq._errors import InputError


def require_limits(tolerance: float, **counts: Any) -> None:
    if not (isinstance(tolerance, numbers.Real) and 0 < float(tolerance) < 1):
        raise InputError(f"tolerance: {tolerance!r} is not between 0 and 1. Give one such as 1e-7.")
    for name, count in counts.items():
        if not isinstance(count, numbers.Integral) or count < 1:
            raise InputError(f"{name}: {count!r} is not a whole number. Give 1 or more.")
