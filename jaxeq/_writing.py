"""Changing files so that either every change is made or none is."""

import os
import re
import shutil
import stat
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxeq._errors import InputError

DRAFT = re.compile(r"\.[0-9a-f]{32}\.tmp")


class FileChange(NamedTuple):
    path: Path
    content: bytes | None  # None removes the file.


class _Step(NamedTuple):
    target: Path
    draft: Path | None
    backup: Path  # It exists only if the target did.


def real_path(path: str | os.PathLike[str]) -> Path:
    """With ~ expanded and links followed, so that a link stays and its target changes."""
    try:
        return Path(os.path.realpath(os.path.expanduser(path)))
    except (TypeError, ValueError):
        raise InputError(f"{path!r:.60} is not a path. Give a file's name.") from None


def require_writable(path: Path) -> None:
    """Find before any work what would stop a file from being written."""
    target = real_path(path)
    nearest = next(place for place in (target, *target.parents) if os.path.lexists(place))
    folder = target.parent if nearest == target else nearest
    if nearest == target and not os.path.isfile(target):
        cause = "it is a folder" if os.path.isdir(target) else "it is not an ordinary file"
    elif not os.path.isdir(folder):
        cause = f"{folder} is not a folder"
    elif not (os.access(folder, os.W_OK) and os.access(nearest, os.W_OK)):
        cause = "it is read-only"
    else:
        return
    raise InputError(f"{path}: cannot be written ({cause}). Choose another path.")


def write_files(changes: Sequence[FileChange], place: object, like: Path | None = None) -> None:
    """As `change_files`, with an `InputError` that names `place` for any failure."""
    for change in changes:
        require_writable(change.path)
    try:
        change_files(changes, like)
    except OSError as error:
        raise InputError(
            f"{place}: cannot be written ({error.strerror or error}). Make room, close it if it is "
            "open, or choose another path."
        ) from error


def change_files(changes: Sequence[FileChange], like: Path | None = None) -> None:
    """Make the changes in order, each in one step. After any failure, undo them in reverse.

    All content is on disk before the first change, so a kill can leave only the state after one of
    the steps. A replaced file keeps its permissions, and a new one takes those of `like`.
    """
    steps: list[_Step] = []
    begun: list[_Step] = []
    new_folders: list[Path] = []
    try:
        for path, content in changes:
            target = path if content is None else real_path(path)
            draft = None if content is None else _draft_beside(target)
            steps.append(_Step(target, draft, _draft_beside(target)))
            if draft is not None and content is not None:
                _make_folders(target.parent, new_folders)
                _write(draft, content, target if target.exists() else like)
        for step in steps:
            if step.draft is not None and step.target.exists():
                _copy(step.target, step.backup)
            begun.append(step)
            if step.draft is None:
                os.replace(step.target, step.backup)
            else:
                os.replace(step.draft, step.target)
    except BaseException:
        # If one step cannot be undone, the earlier ones must stay too.
        with suppress(OSError):
            for step in reversed(begun):
                _undo(step)
        raise
    finally:
        remove(path for step in steps for path in (step.draft, step.backup) if path)
        for folder in reversed(new_folders):
            with suppress(OSError):
                folder.rmdir()  # Only an empty one goes.


def remove(paths: Iterable[Path]) -> None:
    """For files that nothing uses, so that a failure does no harm."""
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _draft_beside(target: Path) -> Path:
    return target.parent / f".{uuid.uuid4().hex}.tmp"


def _make_folders(folder: Path, made: list[Path]) -> None:
    missing = [place for place in (folder, *folder.parents) if not place.exists()]
    for place in reversed(missing):
        made.append(place)
        place.mkdir(exist_ok=True)


def _write(draft: Path, content: bytes, like: Path | None) -> None:
    with draft.open("wb") as file:
        if like is not None:
            _copy_permissions(like, draft)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # Or a power cut could leave the name without the data.


def _copy_permissions(source: Path, target: Path) -> None:
    """Some file systems have none, and only an administrator may give a file away."""
    with suppress(OSError):
        found = source.stat()
        target.chmod(stat.S_IMODE(found.st_mode))
        if hasattr(os, "chown"):
            os.chown(target, -1, found.st_gid)
            os.chown(target, found.st_uid, -1)


def _copy(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:  # The file system has no hard links.
        shutil.copy2(source, target)


def _undo(step: _Step) -> None:
    if step.draft is not None and step.draft.exists():
        return  # The step was not taken.
    if os.path.lexists(step.backup):
        os.replace(step.backup, step.target)
    elif step.draft is not None:
        step.target.unlink()
