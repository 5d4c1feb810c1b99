"""The look that all the charts share."""

import numbers
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxeq._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours. Series also differ in dash or marker, so none relies on hue alone.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GAIN, LOSS = COLOURS[:2]
INK, GREY = "#333333", "#BBBBBB"
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MARKERS = ("o", "s", "D", "^", "v", "P", "X", "<", ">", "*")
SIZE = (7.5, 4.8)
# Without this, Matplotlib reads whatever lies between two dollar signs as a formula.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_for(ax: "Axes | None", rows: int = 0) -> "Axes":
    """`ax`, or new axes that are tall enough for `rows` labelled rows."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        size = (SIZE[0], 2.2 + 0.22 * rows) if rows else SIZE
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"ax: expected one Matplotlib Axes, not {ax!r:.60}. Or leave it out.")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def require(value: Any, kind: type, place: str, maker: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{place}: expected the result of {maker}, not a {type(value).__name__}.")


def require_count(top: Any, place: str) -> None:
    if not isinstance(top, numbers.Integral) or top < 1:
        raise InputError(f"{place}: top is {top!r}. Give a whole number from 1 up.")


def by_label(series: Any, place: str) -> dict[str, Any]:
    """One series, or several in a dictionary."""
    if not isinstance(series, Mapping):
        return {"": series}
    if not series:
        raise InputError(f"{place}: the dictionary is empty. Give at least one entry.")
    return {str(name): one for name, one in series.items()}


def style(number: int) -> dict[str, Any]:
    turns, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": DASHES[(colour + turns) % len(DASHES)]}


def label(axis: Any, text: str, width: int = 80) -> None:
    """Name an axis, and write its numbers in full: an offset in a corner is easily missed."""
    from matplotlib.ticker import FuncFormatter

    axis.set_label_text(textwrap.fill(text, width), **AS_TYPED)
    if axis.get_scale() == "linear":
        axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value, axis)))


def _tick(value: float, axis: Any) -> str:
    low, high = axis.get_view_interval()
    value = 0.0 if abs(value) < 1e-9 * abs(high - low) else value
    for size, suffix in ((1e12, " tn"), (1e9, " bn"), (1e6, " m")):
        if value and max(abs(low), abs(high)) >= size:
            return _signed(f"{value / size:,.12g}{suffix}")
    return _signed(f"{value:,.12g}")


def _signed(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")


def name_rows(ax: "Axes", names: Sequence[str]) -> None:
    """Label rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(names)), names, fontsize="small", **AS_TYPED)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.grid(axis="x", color="#E5E5E5")


def legend(ax: "Axes", entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    if not entries:
        return
    # Matplotlib would drop a label that starts with an underscore, so the names go in afterwards.
    handles = [handle for handle, _ in entries]
    box = ax.legend(handles, ["x"] * len(entries), fontsize="small", edgecolor="none", **options)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, **AS_TYPED)


def footnote(ax: "Axes", notes: Sequence[str], stressed: bool = False) -> None:
    """What the reader must know of the data, such as what could not be drawn."""
    if text := " ".join(filter(None, notes)):
        ax.annotate(
            textwrap.fill(text, 75),
            (0.5, 0),
            (0, -7),
            xycoords=("axes fraction", ax.xaxis.label),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize="small",
            color=INK,
            weight="bold" if stressed else "normal",
            **AS_TYPED,
        )


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
