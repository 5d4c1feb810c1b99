"""The scenarios of a user's own function `z(prices, args)`: a batch of `args`."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxeq._arrays import require_shallow
from jaxeq._errors import InputError
from jaxeq._model.addresses import text_of
from jaxeq._model.equations import Arrays
from jaxeq._sweeps.scenarios.arrays import Grid, numbers_of
from jaxeq._sweeps.scenarios.draws import Draws
from jaxeq._sweeps.storage.layout import check_names


class Arguments:
    """A pytree of `args`, some of whose leaves have a scenario axis and a name."""

    def __init__(self, scenarios: Any) -> None:
        require_shallow(scenarios, "sweep")
        listed = list(scenarios) if isinstance(scenarios, list | tuple) else [scenarios]
        described = any(isinstance(part, Grid | Draws) for part in listed)
        args = _sample(listed) if described else scenarios
        paths, self._tree = jax.tree.flatten_with_path(args, is_leaf=_is_list_of_numbers)
        self._leaves: list[Any] = [leaf for _, leaf in paths]
        self._slots: dict[str, int] = {}
        arrays = {}
        for slot, (path, leaf) in enumerate(paths):
            if isinstance(leaf, list) or getattr(leaf, "ndim", 0):
                name = jax.tree_util.keystr(path, simple=True, separator=".")
                name = name if name[:1].isalpha() else f"args.{name}".rstrip(".")
                check_names([name], list(arrays))
                arrays[name] = _exact(numbers_of(leaf, name), name)
                self._slots[name], self._leaves[slot] = slot, None
        if not arrays or not all(map(len, arrays.values())):
            raise InputError("sweep: nothing varies. Give args as arrays, with the scenario first.")
        self.first = {name: array[0].copy() for name, array in arrays.items()}
        self.scenarios = listed if described else [arrays]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"scenarios": []}  # Workers get their scenarios a chunk at a time.

    def of(self, arrays: Arrays) -> Any:
        leaves = list(self._leaves)
        for name, slot in self._slots.items():
            # Scenarios travel as float64, so integers and booleans get their type back here.
            kind = self.first[name].dtype
            leaves[slot] = arrays[name] if kind.kind == "f" else arrays[name].astype(kind)
        return self._tree.unflatten(leaves)


def _is_list_of_numbers(node: Any) -> bool:
    return isinstance(node, list) and all(
        isinstance(item, numbers.Real) or _is_list_of_numbers(item) for item in node
    )


def _exact(array: np.ndarray, name: str) -> np.ndarray:
    if array.dtype.kind in "iu" and array.size and max(-int(array.min()), int(array.max())) > 2**53:
        raise InputError(f"{name}: integers beyond 2^53 would be rounded. Use smaller ones.")
    return array


def _sample(listed: Sequence[Any]) -> dict[str, Any]:
    """With a grid or draws, `args` is a dictionary by name. This has its shapes and types."""
    args = {}
    for part in listed:
        if isinstance(part, Draws):
            args |= {text_of(name): np.zeros(1) for name in part.distributions}
        elif isinstance(part, Grid | Mapping):
            for name, values in (part.axes if isinstance(part, Grid) else part).items():
                args[text_of(name)] = np.atleast_1d(numbers_of(values, name))
        else:
            raise InputError("sweep: beside a grid or draws, give arrays in a dictionary by name.")
    return args
