"""The files beside a saved network. Each is named for its content, and so is never overwritten.

A save adds its tables beside the old model's, and takes effect when the TOML is renamed into place.
"""

import contextlib
import hashlib
import os
import re
import tomllib
import uuid
from collections.abc import Mapping
from pathlib import Path

from jaxeq._errors import InputError
from jaxeq._tables.sheets import MAX_BYTES

_DIGITS = 12
_ENDING = rf"\.[a-z_]+-([0-9a-f]{{{_DIGITS}}})\.parquet"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def file_name(model: Path, table: str, content: bytes) -> str:
    return f"{model.stem}.{table}-{_digest(content)}.parquet"


def read_saved(path: Path, place: str) -> bytes:
    try:
        content = path.read_bytes() if path.stat().st_size <= MAX_BYTES else b""
    except OSError as error:
        raise InputError(
            f"{place}: {path} cannot be read ({error.strerror}). Keep a model's Parquet files "
            "beside its TOML file."
        ) from None
    named = re.search(f"{_ENDING}$", path.name)
    if named is None or named[1] != _digest(content):
        raise InputError(
            f"{place}: {path} is not the file that was saved with this model. Restore it. Tables "
            "of your own go under [tables], in place of [saved]."
        )
    return content


def replace_model(path: Path, text: str, tables: Mapping[str, bytes]) -> None:
    """Write the TOML `text` and its `tables`, by file name, or else leave the folder as it was."""
    encoded = text.encode()
    outdated = _own_tables(path) - set(tables)
    added = []
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for name, content in tables.items():
            if not (path.parent / name).exists():
                added.append(name)
            _write_whole(path.parent / name, content)
        _write_whole(path, encoded)
    except BaseException as error:
        # An interrupt may come just after the rename, when the new tables are the model's.
        _remove(path.parent, set(added) - _own_tables(path))
        if not isinstance(error, OSError):
            raise
        cause = error.strerror or error
        raise InputError(f"{path}: cannot be written ({cause}). Check the folder.") from None
    _remove(path.parent, outdated)


def _write_whole(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        _remove(draft.parent, {draft.name})


def _own_tables(path: Path) -> set[str]:
    """The tables that the model at `path` has under its own name. A copy's are its original's."""
    try:
        names = tomllib.loads(path.read_text("utf-8"))["saved"].values()
        return {name for name in names if re.fullmatch(re.escape(path.stem) + _ENDING, name)}
    except (OSError, ValueError, KeyError, AttributeError, TypeError, RecursionError):
        return set()


def _remove(folder: Path, names: set[str]) -> None:
    for name in names:
        with contextlib.suppress(OSError):
            (folder / name).unlink()
