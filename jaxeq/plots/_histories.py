"""Reading the history of a search."""

from typing import Any, NamedTuple

import numpy as np

from jaxeq._errors import InputError
from jaxeq.plots._canvas import counted


class SearchHistory(NamedTuple):
    goals: np.ndarray
    points: np.ndarray
    caption: str


def history_of(found: Any, name: str, place: str) -> SearchHistory:
    if not hasattr(found, "evaluations") or not hasattr(found, "history"):
        raise InputError(
            f"{place}: expected a solution or a dictionary of them, not a {type(found).__name__}."
        )
    if found.history is None:
        raise InputError(f"{place}: {name or 'the solution'} has no history. Pass history=True.")
    if np.ndim(found.evaluations):
        raise InputError(f"{place}: this is a batch. Give single solutions, in a dictionary.")
    count = int(found.evaluations)
    ending = "" if found.converged else f", unsolved ({found.status})"
    caption = (f"{name}: " if name else "") + counted(count, "evaluation") + ending
    goals, points = np.asarray(found.history.goal), np.asarray(found.history.point)
    return SearchHistory(goals[:count], points[:count], caption)
