"""Writing a calibrated model and its report: both or neither, and never over an input."""

import os
import shutil
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from jaxeq._economy.economy import Economy
from jaxeq._economy.files.model_tables import KINDS
from jaxeq._errors import InputError
from jaxeq._files.model_file import save
from jaxeq._tables.reader import write_table
from jaxeq._tables.sheets import split_source

# Beyond this many classes times goods, a model reads better as tables than as TOML.
_INLINE_CELLS = 500


def paths_of(sources: Iterable[Any]) -> tuple[Path, ...]:
    """The files among `sources`, in a form that outlasts a change of the working folder."""
    files = (source for source in sources if isinstance(source, str | os.PathLike))
    return tuple(split_source(file)[0].resolve() for file in files)


def save_with_report(
    economy: Economy, report: pd.DataFrame, path: Path, inputs: Sequence[Path], overwrite: bool
) -> Path:
    """Returns the report's path."""
    path = path.expanduser()
    has_tables = economy.endowment.size > _INLINE_CELLS
    report_path = path.parent / f"{path.stem}.report.csv"
    tables = [path.parent / f"{path.stem}.{kind}.csv" for kind in KINDS if has_tables]
    for target in (path, report_path, *tables):
        _check_target(target, inputs, overwrite)

    # The old report is kept until the model is saved, which either finishes or changes nothing.
    target = Path(os.path.realpath(report_path))
    draft, old = (target.with_name(f".{uuid.uuid4().hex}.csv") for _ in range(2))
    try:
        try:
            write_table(report, draft)
        except InputError as error:
            raise InputError(str(error).replace(str(draft), str(report_path))) from None
        if target.exists():
            shutil.copymode(target, draft)
            target.replace(old)
        draft.replace(target)
        try:
            save(economy, path, tables=has_tables)
        except BaseException:
            target.unlink()
            raise
        with suppress(OSError):
            old.unlink()
    except OSError as error:
        raise InputError(
            f"{report_path}: cannot be written ({error.strerror or error}). Close it if it is "
            "open, or choose another path."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
        if os.path.exists(old) and not os.path.exists(target):
            old.replace(target)
    return report_path


def _check_target(target: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    if not os.path.exists(target):
        return
    if any(source.exists() and target.samefile(source) for source in inputs):
        raise InputError(
            f"{target}: saving would replace this input of the calibration. Give the model "
            "another name."
        )
    if target.is_dir():
        raise InputError(f"{target}: this is a folder. Give the model another name.")
    if not overwrite:
        raise InputError(f"{target}: already exists. Choose another name, or add --overwrite.")
