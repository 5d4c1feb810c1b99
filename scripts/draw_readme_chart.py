"""Draw the README's chart: every country in `world-2020` raises its tariff on wheat.

python scripts/draw_readme_chart.py [FILE]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxeq
from jaxeq import plots

CHART = Path(__file__).resolve().parent.parent / "docs" / "wheat-tariff.png"


def draw(path: Path) -> None:
    tariffs = {"import_tariff:*:wheat": np.linspace(0, 0.5, 101)}
    results = jaxeq.sweep(jaxeq.load("world-2020"), tariffs)
    figure = Figure((9, 4.6), layout="constrained")
    ax = plots.line(results, "price:wheat", ax=figure.subplots())
    ax.set_title("If every country taxed its imports of wheat", pad=20)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    draw(Path(sys.argv[1]) if len(sys.argv) > 1 else CHART)
