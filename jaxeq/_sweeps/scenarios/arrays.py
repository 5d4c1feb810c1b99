"""Scenarios given as arrays, scenario first, and grids of them."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxeq._arrays import is_traced, refuse_labels
from jaxeq._errors import InputError
from jaxeq._model.addresses import Address, parts_of
from jaxeq._sweeps.scenarios.inputs import Change, Input, KeySpace, Rows, text_of

_COPY_BELOW = 100_000  # Numbers. A larger array is used in place.


@dataclass(frozen=True)
class Grid:
    axes: Mapping[Address, Any]


def grid(axes: Mapping[Address, Any], /) -> Grid:
    """Scenarios for `sweep`: every combination of the values listed, the last varying fastest.

    ```python
    jaxeq.grid({"import_tariff:A:y": [0, 0.1, 0.2], "harvest:*:x": [0.9, 1]})
    ```
    """
    if not isinstance(axes, Mapping) or not axes:
        raise InputError("grid: give a dictionary such as {'import_tariff:A:y': [0, 0.1, 0.2]}.")
    return Grid(dict(axes))


class ArrayScenarios:
    """Arrays of one length, read side by side. A plain number holds in every scenario."""

    def __init__(self, space: KeySpace, arrays: Mapping[Address, Any]) -> None:
        listed = [(address, numbers_of(value, address)) for address, value in _flatten(arrays)]
        lengths = {len(array): text_of(address) for address, array in listed if array.ndim}
        if len(lengths) > 1:
            found = " and ".join(f"{name} has {length}" for length, name in lengths.items())
            raise InputError(
                f"sweep: the arrays differ in their number of scenarios: {found}. Make them "
                "equal, or use jaxeq.grid for every combination."
            )
        self.count = next(iter(lengths), 1)
        if not listed or not self.count:
            raise InputError("sweep: there are no scenarios. Give an array with at least one row.")
        pairs = []
        for address, array in listed:
            if array.size < _COPY_BELOW:
                array = array.copy() if array.ndim else np.broadcast_to(array.copy(), self.count)
            pairs.extend(_inputs(space, address, array))
        self.inputs = [varied for varied, _ in pairs]
        self._arrays = [array for _, array in pairs]
        self._samples = [self._sample(array) for array in self._arrays]

    def take(self, rows: Rows) -> list[Change]:
        return [
            Change(varied, slice(None), np.asarray(array[rows], float).reshape(-1, varied.width))
            for varied, array in zip(self.inputs, self._arrays, strict=True)
        ]

    def identity(self) -> object:
        return self._arrays

    def check_unchanged(self) -> None:
        """Inputs are read again to label results, by when a loop may have reused the array."""
        for varied, array, sample in zip(self.inputs, self._arrays, self._samples, strict=True):
            if self._sample(array) != sample:
                raise InputError(
                    f"{varied.name}: this array has changed since the sweep, so it no longer "
                    "describes the results. Give `sweep` a copy of an array that you reuse."
                )

    def _sample(self, array: np.ndarray) -> bytes:
        return array[:: max(1, self.count // 32)].tobytes()


def _flatten(arrays: Mapping[Any, Any], above: tuple[str, ...] = ()) -> Iterator[tuple[Any, Any]]:
    """{"import_tariff": {"A": {"y": values}}} names entries as it does for `with_policy`."""
    for name, value in arrays.items():
        text_of(name)
        address = (*above, name) if above else name
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            parts = tuple(address.split(":")) if isinstance(address, str) else address
            yield from _flatten(dict(value.items()), parts)
        else:
            yield address, value


def numbers_of(value: Any, address: Address) -> np.ndarray:
    place = text_of(address)
    if not isinstance(value, np.ndarray) and is_traced(value):
        raise InputError(f"{place}: `sweep` cannot run under jit or grad. Use jax.vmap of `solve`.")
    if np.ma.is_masked(value):
        raise InputError(f"{place}: some values are masked. Fill them in, or drop those rows.")
    if not hasattr(value, "iloc"):  # A column's labels name its scenarios.
        refuse_labels(value, place)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiub":
        raise InputError(
            f"{place}: expected an array of numbers, scenario first, not {value!r:.60}. Write "
            "rates as fractions (0.25 is 25%), and use jaxeq.draws for a distribution."
        )
    return array


def _inputs(space: KeySpace, address: Address, array: np.ndarray) -> list[tuple[Input, np.ndarray]]:
    """Match one scenario's shape to the entries named: one value for all, or one for each."""
    key, mask = space.locate(address)
    name, shape, positions = text_of(address), array.shape[1:], np.flatnonzero(mask)
    if not shape:
        return [(Input(name, key, positions, together=len(positions) > 1), array)]
    each = Input(name, key, positions)
    if shape == mask.shape:
        return [(each, array if mask.all() else array[:, mask])]
    dims = space.dims(key)
    used = [mask.any(tuple(j for j in range(mask.ndim) if j != i)) for i in range(mask.ndim)]
    block = tuple(int(along.sum()) for along in used)
    fits = shape in ((each.width,), block, tuple(length for length in block if length > 1))
    fits = fits and array[0].size == each.width
    if (
        shape == mask.shape[-1:]
        and space.schema.axes_of_key(key)[-1].takes_lists
        and used[-1].all()
    ):
        if each.width == shape[0]:
            return [(each, array)]
        return [_along_last_axis(space, address, each, array, column) for column in range(shape[0])]
    if fits and _in_model_order(space, address, each):
        return [(each, array)]
    if fits:
        raise InputError(
            f"{name}: the array's columns follow the model's order, and these names are listed "
            "in another. Put both in the model's order, or give one array for each name."
        )
    raise InputError(
        f"{name}: an array of shape {array.shape} does not fit. Scenarios come first: give "
        f"(scenarios,) to move all {each.width} entries together, (scenarios, {each.width}) for "
        f"one value each, or (scenarios, {', '.join(map(str, mask.shape))}) for {', '.join(dims)}."
    )


def _along_last_axis(
    space: KeySpace, address: Address, each: Input, array: np.ndarray, column: int
) -> tuple[Input, np.ndarray]:
    positions = each.positions[column :: array.shape[1]]
    owners = itertools.chain(_parts(address), itertools.repeat("*"))
    label = space.labels(each.key, positions[:1])[0]
    name = ":".join([each.key, *itertools.islice(owners, len(label) - 1), label[-1]])
    return Input(name, each.key, positions, together=True), array[:, column]


def _parts(address: Address) -> list[str]:
    return list(parts_of(address)[1:])


def _in_model_order(space: KeySpace, address: Address, each: Input) -> bool:
    if not any("," in part for part in _parts(address)):
        return True
    along = zip(*space.labels(each.key, each.positions), strict=True)
    for part, labels in zip(_parts(address), along, strict=False):
        ordered = [label.casefold() for label in dict.fromkeys(labels)]
        listed = [name.strip().casefold() for name in part.split(",")]
        if len(ordered) > 1 and listed not in (["*"], ordered):
            return False
    return True
