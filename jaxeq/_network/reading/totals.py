"""Names that stand for a sum of other rows, which must not be counted beside them."""

import re
from collections.abc import Sequence

import numpy as np

from jaxeq._tables.country_codes import place_code

EU_MEMBERS = (
    *("AUT", "BEL", "BGR", "CYP", "CZE", "DEU", "DNK", "ESP", "EST", "FIN", "FRA", "GRC", "HRV"),
    *("HUN", "IRL", "ITA", "LTU", "LUX", "LVA", "MLT", "NLD", "POL", "PRT", "ROU", "SVK", "SVN"),
    "SWE",
)
_TOTAL = re.compile(
    r"(grand |sub)?tot(als?)?|world( total)?|wld|all( (countries|goods|products|sectors))?", re.I
)
_EU = re.compile(r"(eu|euu|european union)\W*(2[578]\W*(_?2020)?)?", re.I)
# Beside a few of its members, "EU" may mean the others. Beside this many it can only be their sum.
_MOST_MEMBERS = 20
_SAME_SUM = 0.01


def totals_among(names: Sequence[str], sales: np.ndarray) -> list[int]:
    """The positions of totals among countries or goods, given the sales of each."""
    found = []
    for position, name in enumerate(names):
        if _TOTAL.fullmatch(name):
            # A model may well have just "Home" and "World".
            parts, enough = np.delete(sales, position), 2
        elif _EU.fullmatch(name):
            parts, enough = sales[[place_code(n) in EU_MEMBERS for n in names]], _MOST_MEMBERS
        else:
            continue
        is_their_sum = abs(parts.sum() - sales[position]) <= _SAME_SUM * sales[position]
        if len(parts) >= enough or (len(parts) > 1 and is_their_sum):
            found.append(position)
    return found
