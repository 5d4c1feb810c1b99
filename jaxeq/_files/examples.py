"""The models that come with the package."""

import tomllib
from pathlib import Path

FOLDER = Path(__file__).parent.parent / "_examples"


def example_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def examples() -> dict[str, str]:
    """The name and description of each packaged model. `load` takes these names."""
    return {
        name: tomllib.loads((FOLDER / f"{name}.toml").read_text("utf-8")).get("description", "")
        for name in example_names()
    }
