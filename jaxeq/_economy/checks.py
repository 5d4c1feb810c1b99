"""What makes a model valid. One list of checks serves known values, traced values and batches.

Known values raise an error. Traced ones cannot, so they give the status "invalid".
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxeq._arrays import is_traced
from jaxeq._economy.keys import COUNTRY_GOOD, PARAMETERS, Parameter
from jaxeq._errors import InputError

if TYPE_CHECKING:
    from jaxeq._economy.economy import Economy

# A staircase may fall by this much, so that finite differences can probe a rate of zero.
_PROBE = 1e-4


class Check(NamedTuple):
    keys: tuple[str, ...]  # The first is the one blamed.
    axes: tuple[str, ...]
    broken: Callable[..., Any]  # From the keys' arrays to a mask over `axes`.
    cause: str  # May hold {0}, {1}...: the values, at the place at fault, of keys with `axes`.


def _ranges(key: str, parameter: Parameter) -> Iterator[Check]:
    axes, default, above, at_least, below = parameter
    yield Check((key,), axes, lambda x: x != x, "is NaN. Give a number.")
    if default != inf:
        yield Check((key,), axes, lambda x: abs(x) == inf, "is infinite. Give a finite number.")
    if at_least > -inf:
        yield Check((key,), axes, lambda x: x < at_least, "is negative ({0:g}). Give 0 or more.")
    if above > -inf:
        yield Check((key,), axes, lambda x: x <= above, f"is {{0:g}}. It must be above {above:g}.")
    if below < inf:
        cause = f"is {{0:g}}. It must be below {below:g}: rates are fractions (0.25 is 25%)."
        yield Check((key,), axes, lambda x: x >= below, cause)


CHECKS = (
    *(check for key, parameter in PARAMETERS.items() for check in _ranges(key, parameter)),
    Check(
        ("min_consumption", "max_consumption"),
        COUNTRY_GOOD,
        lambda low, high: low > high,
        "crossed bounds: {0:g} is above max_consumption, {1:g}. Lower one or raise the other.",
    ),
    Check(
        ("import_tariff", "export_tax"),
        COUNTRY_GOOD,
        lambda tariff, tax: tariff + tax < -_PROBE,
        "a tariff of {0:g} with an export_tax of {1:g} makes imports cheaper at home than "
        "exports, so trade has no one direction. Write a subsidy as a price_wedge.",
    ),
    Check(
        ("over_quota_tariff", "import_tariff", "tariff_quota"),
        COUNTRY_GOOD,
        lambda over, within, quota: (quota < inf) & (over < within - _PROBE),
        "{0:g} is below the import_tariff inside the tariff_quota, {1:g}. Raise it to at least "
        "that, or remove the tariff_quota.",
    ),
    Check(
        ("weights", "built_in_demand"),
        ("country", "class"),
        lambda weights, built_in: built_in & (weights.sum(-1) <= 0),
        "are all zero, so the class can spend nothing. Give at least one good a positive weight.",
    ),
    Check(
        ("share", "proportional"),
        ("country",),
        lambda share, proportional: ~proportional & (abs(share.sum(-1) - 1) > 1e-8),
        "the classes' shares do not sum to 1, as this tax_system needs. Give each class a share, "
        "as a fraction.",
    ),
    Check(
        ("endowment", "proportional", "built_in_supply"),
        ("country",),
        lambda owned, proportional, built_in: (
            proportional & built_in.all(-1) & (owned.sum((-1, -2)) <= 0)
        ),
        "no class owns anything, so transfers cannot be proportional. Give an endowment, or use "
        'tax_system = "fixed_shares".',
    ),
    Check(
        ("deficit", "endowment"),
        ("good",),
        lambda deficit, owned: (
            abs(deficit.sum(-2)) > 1e-11 * (abs(deficit).sum(-2) + owned.sum((-2, -3)))
        ),
        "the deficits do not cancel. One country's deficit is another's surplus: make each good's "
        "entries sum to zero over countries.",
    ),
    Check(
        ("supply_elasticity", "may_respond"),
        COUNTRY_GOOD,
        lambda elasticity, allowed: (elasticity != 0) & ~allowed,
        "extra output is paid for in the numeraire, and the model has none. Name a numeraire.",
    ),
)


def is_valid(values: Mapping[str, Any], changed: Collection[str]) -> Any:
    """Whether the checks on `changed` pass. Those arrays may share leading batch axes."""
    broken: dict[tuple[str, ...], Any] = {}
    with np.errstate(invalid="ignore"), jax.numpy_rank_promotion("allow"):
        for check in CHECKS:
            if any(key in changed for key in check.keys):
                found = check.broken(*(values[key] for key in check.keys))
                broken[check.axes] = broken.get(check.axes, False) | found
    valid: Any = np.True_
    for axes, mask in broken.items():
        if not isinstance(mask, np.ndarray) or mask.any():
            valid = valid & ~mask.any(tuple(range(-len(axes), 0)))
    return valid


def validate(economy: "Economy", changed: Collection[str] = PARAMETERS) -> None:
    """Raise on the first broken check among those on `changed` whose values are known."""
    values = economy._values()
    for check in CHECKS:
        arrays = [values[key] for key in check.keys]
        if not any(key in changed for key in check.keys) or is_traced(arrays):
            continue
        with np.errstate(invalid="ignore"):
            broken = check.broken(*arrays)
        if broken.any():
            index = tuple(np.argwhere(broken)[0])
            figures = [array[index] for array in arrays if array.shape == broken.shape]
            place = _place(economy, check.keys[0], dict(zip(check.axes, index, strict=True)))
            raise InputError(f"{place}: {check.cause.format(*figures)}")


def _place(economy: "Economy", key: str, at: Mapping[str, int]) -> str:
    parts = ["countries", economy.countries[at["country"]] if "country" in at else "*"]
    if "class" in PARAMETERS[key].axes:
        names = economy.classes[at["country"]]
        parts += ["classes", names[at["class"]] if "class" in at else "*"]
    return ".".join([*parts, key, *([economy.goods[at["good"]]] if "good" in at else [])])
