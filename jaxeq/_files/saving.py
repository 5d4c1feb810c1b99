"""Replacing a model file and its tables, so that the old or the new model loads at every moment."""

import os
import re
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxeq._writing import FileChange, real_path, remove, write_files

_INTERIM = re.compile(r"saving-[0-9a-f]{8}\.(.*)", re.DOTALL)


class ModelFiles(NamedTuple):
    """A model as the content of its files."""

    # The TOML, given the name under which each of `tables` is to be found.
    document: Callable[[Mapping[str, str]], bytes]
    tables: Mapping[str, bytes]  # By file name.
    outdated: Collection[str] = ()  # Files that only the model being replaced has.


def stem_of(path: Path) -> str:
    """What the names of a model's tables start with. run.1 and run.2 must not share theirs."""
    return path.stem if path.suffix.lower() == ".toml" else path.name


def replace_model(path: Path, files: ModelFiles, beside: Sequence[FileChange] = ()) -> None:
    """`beside` are other files that change only if the model does."""
    target = real_path(path)
    # `load` looks beside a link first, so tables that are there must not be left stale.
    folders = dict.fromkeys([target.parent, real_path(path.parent)])
    tables = [
        FileChange(folder / name, content)
        for folder in folders
        for name, content in files.tables.items()
        if folder == target.parent or os.path.exists(folder / name)
    ]
    changes = []
    if os.path.exists(target) and any(map(_alters_a_file, tables)):
        # The new model first takes effect under other names, while the old tables are replaced.
        prefix = f"saving-{uuid.uuid4().hex[:8]}."
        interim = {name: prefix + name for name in files.tables}
        changes += [FileChange(target.parent / interim[n], c) for n, c in files.tables.items()]
        changes.append(FileChange(path, files.document(interim)))
    final = FileChange(path, files.document({name: name for name in files.tables}))
    write_files([*changes, *tables, *beside, final], path, like=target)
    remove(target.parent / name for name in files.outdated)
    _remove_interim_tables(target.parent, files.tables)


def _alters_a_file(change: FileChange) -> bool:
    try:
        return os.path.isfile(change.path) and change.path.read_bytes() != change.content
    except OSError:
        return True


def _remove_interim_tables(folder: Path, tables: Collection[str]) -> None:
    """This save's, and those that a killed one left."""
    with suppress(OSError):
        matches = filter(None, map(_INTERIM.fullmatch, os.listdir(folder) if tables else ()))
        remove(folder / match[0] for match in matches if match[1] in tables)
