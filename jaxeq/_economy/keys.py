"""Every numeric key of a model: its axes, its default and the values it may take."""

from math import inf
from typing import NamedTuple

CLASS = ("country", "class")
COUNTRY_GOOD = ("country", "good")
CLASS_GOOD = ("country", "class", "good")
TAX_SYSTEMS = ("proportional", "fixed_shares", "income_targets")


class Parameter(NamedTuple):
    axes: tuple[str, ...]
    default: float
    above: float = -inf
    at_least: float = -inf
    below: float = inf


PARAMETERS = {
    "price_wedge": Parameter(COUNTRY_GOOD, 0.0, above=-1.0),
    "import_tariff": Parameter(COUNTRY_GOOD, 0.0, above=-1.0),
    "export_tax": Parameter(COUNTRY_GOOD, 0.0, below=1.0),
    "tariff_quota": Parameter(COUNTRY_GOOD, inf, at_least=0.0),
    "over_quota_tariff": Parameter(COUNTRY_GOOD, 0.0, above=-1.0),
    "import_quota": Parameter(COUNTRY_GOOD, inf, at_least=0.0),
    "export_quota": Parameter(COUNTRY_GOOD, inf, at_least=0.0),
    "min_consumption": Parameter(COUNTRY_GOOD, 0.0, at_least=0.0),
    "max_consumption": Parameter(COUNTRY_GOOD, inf, at_least=0.0),
    "transmission": Parameter(COUNTRY_GOOD, 1.0, at_least=0.0),
    "reference_prices": Parameter(COUNTRY_GOOD, 1.0, above=0.0),
    "exchange_rate": Parameter(("country",), 1.0, above=0.0),
    "deficit": Parameter(COUNTRY_GOOD, 0.0),
    "harvest": Parameter(COUNTRY_GOOD, 1.0, at_least=0.0),
    "supply_elasticity": Parameter(COUNTRY_GOOD, 0.0, at_least=0.0),
    "supply_prices": Parameter(COUNTRY_GOOD, 1.0, above=0.0),
    "endowment": Parameter(CLASS_GOOD, 0.0, at_least=0.0),
    "weights": Parameter(CLASS_GOOD, 0.0, at_least=0.0),
    "subsistence": Parameter(CLASS_GOOD, 0.0, at_least=0.0),
    "elasticity": Parameter(CLASS, 1.0, at_least=0.0),
    "share": Parameter(CLASS, 0.0, at_least=0.0),
}

QUANTITIES = (
    *("tariff_quota", "import_quota", "export_quota", "min_consumption", "max_consumption"),
    *("deficit", "endowment", "subsistence"),
)
CLASS_KEYS = tuple(key for key, parameter in PARAMETERS.items() if "class" in parameter.axes)
COUNTRY_KEYS = tuple(key for key in PARAMETERS if key not in CLASS_KEYS)
