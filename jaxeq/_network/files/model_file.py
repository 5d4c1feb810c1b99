"""A network's model file: TOML that points at a user's own `[tables]`, or at `[saved]` ones."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxeq._arrays import per_name
from jaxeq._errors import InputError, suggest
from jaxeq._files.saving import ModelFiles
from jaxeq._files.toml_text import toml_bytes
from jaxeq._model.names import warn_of_twins
from jaxeq._network.files import saved_files
from jaxeq._network.files.saved_tables import TABLES, AxisLabels, from_parquet, to_parquet
from jaxeq._network.network import TradeNetwork
from jaxeq._network.reading.arrays import NetworkArrays, require_size

FORMAT = 1
_LABELS = ("description", "currency")
_COMMON_KEYS = ("format", *_LABELS, "trade_elasticity", "deficit", "groups")
_SAVED_KEYS = (*_COMMON_KEYS, "countries", "goods", "saved")
_OWN_KEYS = (*_COMMON_KEYS, "tables")
_OWN_TABLES = ("flows", "inputs", "sectors", "trade_elasticity")


def read(document: dict[str, Any], folder: Path) -> TradeNetwork:
    version = document.get("format")
    if type(version) is int and version > FORMAT:
        raise InputError(
            f"format: {version} is newer than this jaxeq reads (up to {FORMAT}). Upgrade jaxeq."
        )
    if type(version) is not int or version < 1:
        raise InputError(
            f"format: missing or not a version. Start the file with format = {FORMAT}."
        )
    if ("saved" in document) == ("tables" in document):
        raise InputError(
            'tables: name the data once, as in [tables] flows = "flows.csv". Only a file that '
            "jaxeq wrote has [saved] in its place."
        )
    is_saved = "saved" in document
    _require_keys(document, "", _SAVED_KEYS if is_saved else _OWN_KEYS)
    labels = {key: _text(document.get(key, ""), key) for key in _LABELS}
    arrays = _read_saved(document, folder) if is_saved else _read_own(document, folder)
    if "deficit" in document:
        deficit = per_name(document["deficit"], arrays.countries, "country", None, "deficit")
        arrays = arrays._replace(values=arrays.values | {"deficit": deficit})
    return TradeNetwork._of(arrays, groups=document.get("groups"), **labels)


def _read_own(document: dict[str, Any], folder: Path) -> NetworkArrays:
    from jaxeq._network.reading.long_tables import read_network

    files = _files(document, "tables", _OWN_TABLES, folder)
    if ("trade_elasticity" in files) == ("trade_elasticity" in document):
        raise InputError(
            "trade_elasticity: give it once, as a number or by good above [tables], or as a file "
            "under it."
        )
    elasticity = files.get("trade_elasticity", document.get("trade_elasticity"))
    if isinstance(elasticity, str):
        raise InputError("trade_elasticity: a number has no quotes, and a file goes in [tables].")
    currency = _text(document.get("currency", ""), "currency")
    return read_network(
        files["flows"], elasticity, files.get("inputs"), files.get("sectors"), currency
    )


def _read_saved(document: dict[str, Any], folder: Path) -> NetworkArrays:
    countries, goods = _names(document, "countries", "country"), _names(document, "goods", "good")
    require_size(len(countries), len(goods), "countries")
    files = _files(document, "saved", TABLES, folder)
    if "sectors" not in files or "trade_elasticity" not in document:
        raise InputError("saved.sectors or trade_elasticity is missing. Put it back.")
    contents = {name: saved_files.read_saved(path, f"saved.{name}") for name, path in files.items()}
    data, values = from_parquet(AxisLabels(countries, goods), contents)
    for position in np.flatnonzero(~data.final_shares.any(1)):
        raise InputError(f"countries: the tables have no '{countries[position]}'. Remove it.")
    elasticity = per_name(document["trade_elasticity"], goods, "good", None, "trade_elasticity")
    return NetworkArrays(countries, goods, data, values | {"trade_elasticity": elasticity})


def _require_keys(table: Any, place: str, keys: Collection[str]) -> None:
    if not isinstance(table, dict):
        raise InputError(f"{place}: expected a table, such as [{place}], not {table!r:.40}.")
    for key in table:
        if key not in keys:
            hint = suggest(key, keys)
            if key in _COMMON_KEYS:
                hint = "It belongs at the top of the file, above the first [table]."
            raise InputError(f"{place + '.' if place else ''}{key}: unknown key. {hint}")


def _text(value: Any, place: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{place}: expected text in quotes, not {value!r:.40}.")
    return value


def _names(document: dict[str, Any], key: str, noun: str) -> tuple[str, ...]:
    names = document.get(key)
    is_list = isinstance(names, list) and all(isinstance(name, str) for name in names)
    if not names or not is_list or len(set(names)) < len(names):
        raise InputError(f"{key}: expected a list of names in quotes, each given once.")
    warn_of_twins(names, noun, key)
    return tuple(names)


def _files(
    document: dict[str, Any], key: str, tables: Collection[str], folder: Path
) -> dict[str, Path]:
    _require_keys(document[key], key, tables)
    if "flows" not in document[key]:
        raise InputError(f"{key}.flows: missing. Name the file that holds the flows.")
    files = {name: _text(file, f"{key}.{name}") for name, file in document[key].items()}
    return {name: folder / Path(file).expanduser() for name, file in files.items()}


def encode(network: TradeNetwork, path: Path, tables: bool) -> ModelFiles:
    """A network's numbers are always in tables, whatever `tables` says."""
    network._validate()
    values = network._values()
    contents = to_parquet(AxisLabels(network.countries, network.goods), network._data, values)
    files = {name: saved_files.file_name(path, name, content) for name, content in contents.items()}

    document: dict[str, Any] = {"kind": "network", "format": FORMAT}
    document |= {key: getattr(network, key) for key in _LABELS if getattr(network, key)}
    document |= {"countries": network.countries, "goods": network.goods, "saved": files}
    for key, names in (("trade_elasticity", network.goods), ("deficit", network.countries)):
        document[key] = dict(zip(names, values[key].tolist(), strict=True))
    if network.groups:
        document["groups"] = network.groups

    def with_tables(names: Mapping[str, str]) -> bytes:
        return toml_bytes(document | {"saved": {table: names[files[table]] for table in files}})

    by_file = {files[name]: content for name, content in contents.items()}
    return ModelFiles(with_tables, by_file, saved_files.own_tables(path) - set(by_file))
