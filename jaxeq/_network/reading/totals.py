"""Names that stand for a sum of other rows, which must not be counted beside them."""

import re
from collections.abc import Sequence

import numpy as np

from jaxeq._tables.country_codes import place_code
from jaxeq._tables.regions import is_plain_total, members_of

_SUM_OF_ALL = re.compile(
    r"(grand |sub)?tot(als?)?|world( total)?|wld"
    r"|all( (countries|goods|products|sectors|commodities|items|industries))?",
    re.IGNORECASE,
)
# Beside a few of its members, a region may mean the others. Beside these it can only be their sum.
_MOST_MEMBERS = 20
_MOST_OF_A_REGION = 0.7
_SAME_SUM = 0.01


def totals_among(names: Sequence[str], sales: np.ndarray) -> list[int]:
    """The positions of totals among countries or goods, given the sales of each."""
    found = []
    for position, name in enumerate(names):
        if _SUM_OF_ALL.fullmatch(name):
            # A model may well have just "Home" and "World".
            parts, enough = np.delete(sales, position), 2
        elif is_plain_total(name):
            # "Total services" may be a good of its own, so only its figures show it to be a sum.
            parts, enough = np.delete(sales, position), len(names)
        elif members := members_of(name):
            parts = sales[[place_code(other) in members for other in names]]
            enough = max(_MOST_MEMBERS, _MOST_OF_A_REGION * len(members))
        else:
            continue
        is_their_sum = abs(parts.sum() - sales[position]) <= _SAME_SUM * sales[position]
        if len(parts) >= enough or (len(parts) > 1 and is_their_sum):
            found.append(position)
    return found
