"""What a release promises: its public names and signatures, and a layout that imports one way."""

import ast
from pathlib import Path

import interface

import jaxeq

PACKAGE = Path(jaxeq.__file__).parent
# From the top. A part may import from its own line and those below.
LAYERS = [
    {"__main__", "_cli", "plots"},
    {"_sweep", "_calibration"},
    {"_files"},
    {"_sweeps"},
    {"_analysis"},
    {"_equilibrium", "goals", "_minimize"},
    {"_economy"},
    {"_solvers"},
    {"__init__", "_arrays", "_display", "_errors", "_hoist", "_poison", "_status"},
]


def test_the_interface_is_the_recorded_one():
    recorded = (Path(__file__).parent / "stored" / "interface.txt").read_text("utf-8").splitlines()
    now = interface.lines()
    assert not set(recorded) - set(now), "Programs written against a release would break."
    assert not set(now) - set(recorded), "If these are to be public for ever, record them."


def test_every_public_name_is_in_the_reference():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text("utf-8")
    assert [name for name in jaxeq.__all__ if f"`{name}" not in page] == []


def test_imports_point_down():
    depth = {part: i for i, parts in enumerate(LAYERS) for part in parts}
    for path in PACKAGE.rglob("*.py"):
        own = depth[path.relative_to(PACKAGE).parts[0].removesuffix(".py")]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("jaxeq"):
                for name in node.names:
                    part = f"{node.module}.{name.name}".split(".")[1]
                    assert depth[part] >= own, f"{path.name} imports {part}"
