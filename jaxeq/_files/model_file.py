"""`load` and `save`. A model file is TOML, and each kind of model reads and writes its own."""

import os
import tomllib
from pathlib import Path
from typing import Any

from jaxeq._errors import InputError, find, suggest
from jaxeq._files.examples import FOLDER, example_names
from jaxeq._model import kinds
from jaxeq._model.model import Model, require_model

MAX_BYTES = 50_000_000


def load(model: str | os.PathLike[str]) -> Any:
    """Read a model file, or a packaged example by name, such as "klm-test2"."""
    path = locate(model)
    try:
        document = _parse(path)
        names = tuple(kinds.FILE_FORMATS)
        kind = names[find(document.pop("kind", kinds.UNSTATED), names, "kind of model", "kind")]
        return kinds.file_format(kind).read(document, path.parent)
    except InputError as error:
        raise InputError(f"{model}: {error}") from None


def save(economy: Model, path: str | os.PathLike[str], *, tables: bool = False) -> None:
    """Write a model file that `load` reads back exactly, replacing any file of that name.

    With `tables`, per-good numbers go to NAME.countries.csv and NAME.classes.csv beside it.
    """
    require_model(economy, "save")
    kind = economy._schema.kind
    if kind not in kinds.FILE_FORMATS:
        raise InputError(f"save: a {kind} has no file format. Keep the code that builds it.")
    kinds.file_format(kind).write(economy, Path(path), tables)


def locate(model: str | os.PathLike[str]) -> Path:
    """The file that `model` means. A file of that name comes before an example."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"Expected a model file's path or an example's name, not {model!r}.")
    path = Path(model).expanduser()
    if os.path.isfile(path):
        return path
    if str(model) in example_names():
        return FOLDER / f"{model}.toml"
    cause = "is a folder, not a model file" if os.path.isdir(path) else "no such file or example"
    raise InputError(f"{model}: {cause}. {suggest(path.stem, example_names())}")


def _parse(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"larger than {MAX_BYTES // 10**6} MB. Keep the numbers in tables beside it."
            )
        raw = path.read_bytes()
        utf16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(raw.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check its permissions.") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not UTF-8 text. Save the file as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}. Correct the syntax there.") from None
