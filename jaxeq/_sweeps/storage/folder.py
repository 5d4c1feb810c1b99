"""A sweep on disk: a manifest, and one Parquet file for each finished stretch of scenarios.

Files appear whole or not at all, so the folder itself is the record of what is done. The format
is described in docs/sweeps.md, and every later version must go on reading it.
"""

import json
import os
import re
import uuid
from collections.abc import Generator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxeq._errors import InputError

FORMAT = 1
MANIFEST = "_sweep.json"  # pandas passes over names that start with "_" or ".".
_LOCK = ".lock"
_PART = re.compile(r"part-(\d{12})-(\d{12})\.parquet")
_DRAFT = re.compile(r"\.[0-9a-f]{32}\.tmp")
_AFRESH = "Choose another path, or replace it with --overwrite (overwrite=True in Python)."
_DIFFERENCES = {
    "model": "another model",
    "scenarios": "other scenarios",
    "settings": "other outputs, another method or another tolerance",
}


class PartFile(NamedTuple):
    start: int
    stop: int
    path: Path


def encode(columns: Mapping[str, np.ndarray], fingerprint: Mapping[str, str]) -> bytes:
    """One Parquet file. NaN is written as null, which is what SQL means by a missing figure."""
    text = [name for name, values in columns.items() if values.dtype == object]
    arrays = [
        pa.array(values, pa.string() if values.dtype == object else None, from_pandas=True)
        for values in columns.values()
    ]
    stamp = json.dumps({"format": FORMAT, "fingerprint": fingerprint})
    table = pa.table(arrays, names=list(columns), metadata={"jaxeq": stamp})
    sink = pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        use_dictionary=text,  # pyright: ignore[reportArgumentType]
        write_statistics=["scenario", "status"],  # pyright: ignore[reportArgumentType]
        write_page_checksum=True,
    )
    return sink.getvalue().to_pybytes()


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format"] > FORMAT
        whole = newer or {"scenarios", "fingerprint", "named", "axes", "fields"} <= set(manifest)
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder}: not a stored sweep, which is a folder that holds {MANIFEST}. Give the path "
            "that the sweep was written to."
        ) from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (ValueError, KeyError, TypeError):
        manifest, newer, whole = {}, False, False
    if not whole:
        raise InputError(f"{path}: the file is damaged. Restore it, or sweep with --overwrite.")
    if newer:
        raise InputError(
            f"{path}: format {manifest['format']} is newer than this jaxeq reads ({FORMAT}). "
            "Upgrade jaxeq."
        )
    return manifest


def list_parts(folder: Path, count: int) -> list[PartFile]:
    matches = filter(None, map(_PART.fullmatch, os.listdir(folder)))
    parts = sorted(PartFile(int(match[1]), int(match[2]), folder / match[0]) for match in matches)
    reached = 0
    for part in parts:
        if not reached <= part.start < part.stop <= count:
            raise InputError(
                f"{part.path}: its scenarios are in another file too, or are not this sweep's. "
                "Remove it."
            )
        reached = part.stop
    return parts


class Damaged(InputError):
    pass


def read_part(part: PartFile, fingerprint: Mapping[str, str], columns: Sequence[str]) -> Any:
    try:
        with pq.ParquetFile(part.path, page_checksum_verification=True) as file:
            stamp = json.loads((file.metadata.metadata or {}).get(b"jaxeq", "{}"))
            if stamp.get("fingerprint") != fingerprint:
                raise InputError(
                    f"{part.path}: belongs to another sweep. Remove it, or if the folder was "
                    "overwritten, open it again."
                )
            if file.metadata.num_rows != part.stop - part.start:
                raise pa.ArrowInvalid("it has the wrong number of rows")
            return file.read(list(columns), use_threads=False)
    except (pa.ArrowException, OSError) as error:
        # An error number means that the system refused, which says nothing against the file.
        kind = InputError if getattr(error, "errno", None) else Damaged
        raise kind(
            f"{part.path}: cannot be read ({str(error).strip()}). If it is damaged, remove it and "
            "run the same sweep again."
        ) from None


class Writer:
    """Adds parts to a folder that holds this sweep and nothing else."""

    def __init__(self, folder: Path, manifest: Mapping[str, Any], overwrite: bool) -> None:
        self._folder, self._count = folder, manifest["scenarios"]
        names = os.listdir(folder)
        for name in filter(_DRAFT.fullmatch, names):
            (folder / name).unlink()
        parts = list(filter(_PART.fullmatch, names))
        if overwrite:
            for name in parts:
                (folder / name).unlink()
        elif MANIFEST in names:
            self._check_same(read_manifest(folder)["fingerprint"], manifest["fingerprint"])
        elif parts:
            raise InputError(f"{folder}: holds results but has lost its {MANIFEST}. {_AFRESH}")
        if overwrite or MANIFEST not in names:
            self._write(MANIFEST, json.dumps({"format": FORMAT, **manifest}).encode())
        self._parts = []
        for part in list_parts(folder, self._count):
            try:
                read_part(part, manifest["fingerprint"], ["scenario"])
                self._parts.append(part)
            except Damaged:
                part.path.unlink()

    def _check_same(self, found: Mapping[str, str], wanted: Mapping[str, str]) -> None:
        for key, difference in _DIFFERENCES.items():
            if found.get(key) != wanted[key]:
                raise InputError(f"{self._folder}: holds the results of {difference}. {_AFRESH}")

    def missing(self) -> list[tuple[int, int]]:
        """The stretches of scenarios that were not on disk when the folder was opened."""
        starts = [0, *(part.stop for part in self._parts)]
        stops = [*(part.start for part in self._parts), self._count]
        return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def add(self, start: int, stop: int, content: bytes) -> None:
        with _writing(self._folder):
            self._write(f"part-{start:012}-{stop:012}.parquet", content)

    def _write(self, name: str, content: bytes) -> None:
        draft = self._folder / f".{uuid.uuid4().hex}.tmp"
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())  # Or a power cut could leave the name without the data.
            draft.replace(self._folder / name)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def open_writer(
    folder: Path, manifest: Mapping[str, Any], overwrite: bool
) -> Generator[Writer, None, None]:
    with _writing(folder):
        _claim(folder, overwrite)
        lock_file = (folder / _LOCK).open("ab")
    with lock_file:
        _lock(lock_file.fileno(), folder)
        with _writing(folder):
            writer = Writer(folder, manifest, overwrite)
        yield writer


def _claim(folder: Path, overwrite: bool) -> None:
    if folder.is_file():
        if not overwrite:
            raise InputError(f"{folder}: a file of this name exists. {_AFRESH}")
        folder.unlink()
    folder.mkdir(parents=True, exist_ok=True)
    names = os.listdir(folder)
    foreign = [name for name in names if not (name.startswith(".") or _PART.fullmatch(name))]
    if foreign and MANIFEST not in names:
        raise InputError(
            f"{folder}: holds files that are no sweep's, such as {min(foreign)}. Choose a new or "
            "empty folder."
        )


def _lock(descriptor: int, folder: Path) -> None:
    """The system drops this lock when the process dies, so a killed sweep leaves none behind."""
    try:
        # Not `FileLock`: where the system has no locks it uses a marker, which outlives a kill.
        acquired = filelock.lock_descriptor(descriptor, blocking=False)
    except OSError:
        return  # Some network file systems have no locks.
    if not acquired:
        raise InputError(
            f"{folder}: another sweep is writing here. Wait for it, or choose another path."
        )


@contextmanager
def _writing(folder: Path) -> Generator[None, None, None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be written ({error.strerror or error}). Finished scenarios are "
            "kept. Make room or allow writing, then run it again without --overwrite to resume."
        ) from error
