"""`jaxeq examples`: list the packaged models, or copy one out to edit."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from jaxeq._errors import InputError, find
from jaxeq._files import examples as packaged


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    out: Annotated[Path, typer.Option(help="The folder, or .toml file, to copy it to.")] = Path(),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
) -> None:
    """List the packaged models, or copy one out to edit."""
    if name is None:
        for example, description in packaged.examples().items():
            print(f"{example:18}{description}")
        return
    names = packaged.example_names()
    name = names[find(name, names, "example", "examples")]
    model = out if out.suffix == ".toml" else out / f"{name}.toml"
    # A large model brings its tables and the terms of its data.
    endings = (".*.csv", ".*.parquet", "-terms.md")
    extras = [file for ending in endings for file in sorted(packaged.FOLDER.glob(name + ending))]
    copies = {packaged.FOLDER / f"{name}.toml": model} | {e: model.parent / e.name for e in extras}
    for target in copies.values():
        if target.exists() and not overwrite:
            raise InputError(f"{target}: already exists. Choose another --out, or add --overwrite.")
    try:
        model.parent.mkdir(parents=True, exist_ok=True)
        for source, target in copies.items():
            print(shutil.copyfile(source, target))
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}). Change --out.") from None
