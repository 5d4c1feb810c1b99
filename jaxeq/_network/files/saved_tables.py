"""A network's arrays as long Parquet tables, which hold them to the last bit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxeq._errors import InputError
from jaxeq._model.equations import Arrays
from jaxeq._network.equations.data import NetworkData
from jaxeq._network.keys import FLOW, KEYS, SECTOR


class SavedTable(NamedTuple):
    axes: tuple[str, ...]
    columns: Mapping[str, str]  # Each heading, with the field of the data or the key that it holds.


def _keys_along(axes: tuple[str, ...]) -> SavedTable:
    return SavedTable(axes, {name: name for name, key in KEYS.items() if key.axes == axes})


# The data have the headings that `TradeNetwork` takes.
DATA_TABLES = {
    "flows": SavedTable(
        ("importer", "exporter", "good"), {"value": "flows", "import_tariff": "import_tariff"}
    ),
    "inputs": SavedTable(("country", "good", "input"), {"share": "input_shares"}),
    "sectors": SavedTable(SECTOR, {"final_share": "final_shares", "output_tax": "output_tax"}),
}
# These hold only what differs from the data, or from a key's default.
KEY_TABLES = {"flow_keys": _keys_along(FLOW), "sector_keys": _keys_along(SECTOR)}
TABLES = DATA_TABLES | KEY_TABLES


class AxisLabels(NamedTuple):
    countries: tuple[str, ...]
    goods: tuple[str, ...]

    def along(self, axis: str) -> tuple[str, ...]:
        return self.goods if axis in ("good", "input") else self.countries

    def shape(self, table: SavedTable) -> tuple[int, ...]:
        return tuple(len(self.along(axis)) for axis in table.axes)


def _unchanged(key: str, data: Mapping[str, Any]) -> Any:
    return data.get(key, KEYS[key].default)


def to_parquet(labels: AxisLabels, data: NetworkData, values: Arrays) -> dict[str, bytes]:
    """The content of each table that has any rows."""
    observed = {name: np.asarray(array) for name, array in data._asdict().items()}
    contents = {}
    for name, table in DATA_TABLES.items():
        columns = {heading: observed[field] for heading, field in table.columns.items()}
        masks = [_differs(array, 0.0) for array in columns.values()]
        contents[name] = _encode(table, labels, columns, masks)
    for name, table in KEY_TABLES.items():
        changes = {key: _differs(values[key], _unchanged(key, observed)) for key in table.columns}
        columns = {key: np.asarray(values[key]) for key in changes if changes[key].any()}
        contents[name] = _encode(table, labels, columns, list(changes.values()))
    return {name: content for name, content in contents.items() if content}


def _differs(array: Any, other: Any) -> np.ndarray:
    """Bit by bit, since a stored sweep's fingerprint tells -0.0 from 0.0."""
    return np.asarray(array, float).view(np.int64) != np.asarray(other, float).view(np.int64)


def _encode(
    table: SavedTable, labels: AxisLabels, columns: dict[str, np.ndarray], masks: list[np.ndarray]
) -> bytes:
    index = np.nonzero(np.any(masks, axis=0))
    if not len(index[0]):
        return b""
    names = {
        axis: pa.DictionaryArray.from_arrays(along.astype(np.int32), list(labels.along(axis)))
        for axis, along in zip(table.axes, index, strict=True)
    }
    numbers = {heading: array[index] for heading, array in columns.items()}
    sink = pa.BufferOutputStream()
    repeated: Any = list(names)
    pq.write_table(pa.table(names | numbers), sink, compression="zstd", use_dictionary=repeated)
    return sink.getvalue().to_pybytes()


def from_parquet(labels: AxisLabels, contents: Mapping[str, bytes]) -> tuple[NetworkData, Arrays]:
    """The data, and the keys that differ from them."""
    observed: dict[str, Any] = {}
    values: dict[str, Any] = {}
    for name, table in TABLES.items():
        index, columns = _decode(name, labels, contents[name]) if name in contents else ((), {})
        for heading, field in table.columns.items():
            if name in DATA_TABLES:
                array = observed[field] = np.zeros(labels.shape(table))
            else:
                array = values[field] = np.full(labels.shape(table), _unchanged(field, observed))
            if heading in columns:
                array[index] = columns[heading]
    return NetworkData(**observed), values


def _decode(
    name: str, labels: AxisLabels, content: bytes
) -> tuple[tuple[np.ndarray, ...], dict[str, np.ndarray]]:
    table = TABLES[name]
    try:
        rows = pq.ParquetFile(pa.BufferReader(content), read_dictionary=table.axes).read()
        index = tuple(_positions(rows[axis], labels.along(axis), name) for axis in table.axes)
    except (pa.ArrowException, OSError, KeyError):
        raise InputError(f"saved.{name}: not a table of {name}. Save the model again.") from None
    headings = [heading for heading in rows.column_names if heading not in table.axes]
    for heading in headings:
        if heading not in table.columns:
            raise InputError(f"saved.{name}: unknown column '{heading}'. Upgrade jaxeq.")
    return index, {heading: rows[heading].to_numpy() for heading in headings}


def _positions(column: Any, labels: tuple[str, ...], table: str) -> np.ndarray:
    position_of = {label: position for position, label in enumerate(labels)}
    parts = []
    for chunk in column.chunks:
        names = chunk.dictionary.to_pylist()
        for name in names:
            if name not in position_of:
                raise InputError(
                    f"saved.{table}: it has '{name}', which is not among the countries and goods "
                    "that the file lists. Put that name back."
                )
        parts.append(np.array([position_of[name] for name in names])[chunk.indices.to_numpy()])
    return np.concatenate(parts)
