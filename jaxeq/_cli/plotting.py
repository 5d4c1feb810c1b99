"""`--plot FILE`: check the path before the work starts, and save a chart when it ends."""

import io
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxeq._errors import InputError
from jaxeq._writing import FileChange, require_writable, write_files

_FORMATS = (".png", ".svg", ".pdf")
_SIZE, _DPI = (8, 6), 150

PlotOption = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Save a chart, as .png, .svg or .pdf."),
]


def check_plot(path: Path | None) -> None:
    if path is None:
        return
    place, path = f"--plot {path}", path.expanduser()
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{place}: unknown format. End the name in {', '.join(_FORMATS)}.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{place}: there is no folder {path.parent}. Make it, or choose another.")
    if os.path.isdir(path) or not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise InputError(f"{place}: a file cannot be written there. Choose another path.")
    require_writable(path)


def save_plot(path: Path, draw: Callable[..., Any], *arguments: Any, **options: Any) -> None:
    # A bare figure, unlike pyplot, needs no screen.
    from matplotlib.figure import Figure

    figure = Figure(_SIZE, layout="constrained")
    draw(*arguments, **options, ax=figure.subplots())
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=_DPI)
    write_files([FileChange(path, content.getvalue())], f"--plot {path}")
    print(f"The chart is in {path}", file=sys.stderr)


def plot_finding(path: Path | None, name: str, found: Any) -> None:
    """Save the chart `name` of an analysis, or say that there is none."""
    if path is None:
        return
    if found is None or not found.converged:
        print(f"No chart was saved to {path}: there is no result to draw.", file=sys.stderr)
        return
    from jaxeq import plots

    save_plot(path, getattr(plots, name), found)


def plot_sweep(path: Path, results: Any, economy: Any, grid: dict[Any, list[float]] | None) -> None:
    """`grid` holds the axes if the scenarios are a grid and nothing else."""
    from jaxeq import plots

    steps = [values for values in (grid or {}).values() if len(set(values)) > 1]
    once_each = all(len(set(values)) == len(values) for values in (grid or {}).values())
    draw = plots.distribution
    if len(steps) == 1:
        draw = plots.line
    elif len(steps) == 2 and once_each:
        draw = plots.heat_map
    save_plot(path, draw, results, economy=economy)
