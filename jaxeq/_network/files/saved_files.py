"""The files beside a saved network. Each is named for its content, and so is never overwritten.

A save adds its tables beside the old model's, and takes effect when the TOML is renamed into place.
"""

import hashlib
import re
from pathlib import Path

from jaxeq._errors import InputError
from jaxeq._files.saving import stem_of
from jaxeq._files.toml_text import read_toml
from jaxeq._tables.sheets import MAX_BYTES

_DIGITS = 12
_ENDING = rf"\.[a-z_]+-([0-9a-f]{{{_DIGITS}}})\.parquet"


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def file_name(model: Path, table: str, content: bytes) -> str:
    return f"{stem_of(model)}.{table}-{_digest(content)}.parquet"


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


def own_tables(path: Path) -> set[str]:
    """The tables that the model at `path` has under its own name. A copy's are its original's."""
    try:
        names = read_toml(path)["saved"].values()
        return {name for name in names if re.fullmatch(re.escape(stem_of(path)) + _ENDING, name)}
    except (InputError, KeyError, AttributeError, TypeError):
        return set()
