"""Units of mass as statistics spell them."""

import re

_POUND = 0.00045359237
_TONNES = {
    **dict.fromkeys(("t", "mt", "tonne", "tonnes", "metric ton", "metric tons", "mt cwe"), 1.0),
    "kg": 0.001,
    "kt": 1000.0,
    "lb": _POUND,
    "60 kg bags": 0.06,
    "480 lb bales": 480 * _POUND,
}
_MULTIPLES = {"": 1.0, "1000 ": 1e3, "thousand ": 1e3, "million ": 1e6}


def tonnes(unit: str) -> float | None:
    """Tonnes in one `unit`, or None if it is not a known unit of mass."""
    if unit == "Mt":  # A megatonne, whereas USDA's MT and the World Bank's mt are metric tons.
        return 1e6
    words = " ".join(re.sub(r"[().,]", "", unit.casefold()).split())
    for prefix, multiple in _MULTIPLES.items():
        if words.startswith(prefix) and words.removeprefix(prefix) in _TONNES:
            return multiple * _TONNES[words.removeprefix(prefix)]
    return None
