"""Results for display: sections to print, and compact HTML in which all text is escaped."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

_ROWS, _COLUMNS, _NAMES = 12, 16, 8
_DASH = "\N{EN DASH}"
# Jupyter would typeset whatever lies between two dollar signs, unless it has these classes.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


class Section(NamedTuple):
    """Something to print: a pandas table under a title, or text alone."""

    text: str
    table: Any = None


def card(title: str, *parts: str, failure: str = "") -> str:
    """A heading over some `text`, `table` and `frame` parts. `failure` says why it is unsolved."""
    # The word carries the warning, and the bar only repeats it.
    warning = (
        '<p style="border-left:4px solid #D55E00;padding-left:0.6em">'
        f"<strong>Unsolved.</strong> {escape(failure)}</p>"
    )
    body = warning * bool(failure) + "".join(parts)
    return f'<div class="jaxeq {_NO_FORMULAS}"><strong>{escape(title)}</strong>{body}</div>'


def text(words: str) -> str:
    return f"<p>{escape(words)}</p>" if words else ""


def listing(names: Sequence[str], separator: str = ", ") -> str:
    more = f" and {len(names) - _NAMES:,} more" if len(names) > _NAMES else ""
    return separator.join(names[:_NAMES]) + more


def rows_shown(count: int) -> int:
    """A table that is only a little too long is shown whole."""
    return count if count <= 2 * _ROWS else _ROWS


def table(
    caption: str,
    labels: Mapping[str, Iterable[Any]],
    columns: Mapping[str, Iterable[Any]],
    count: int,
    *,
    folded: bool = False,
) -> str:
    """The first rows of `count`: `labels` name each row, and `columns` hold its figures."""
    shown = rows_shown(count)
    kept = dict(itertools.islice(columns.items(), _COLUMNS))
    head = "".join(f"<th>{escape(str(name))}</th>" for name in (*labels, *kept))
    cells = [
        [
            f"<{tag}>{escape(figure(value, _DASH))}</{tag}>"
            for value in itertools.islice(values, shown)
        ]
        for tag, group in (("th", labels), ("td", kept))
        for values in group.values()
    ]
    body = "".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
    cuts = [(shown, count, "rows"), (len(kept), len(columns), "columns")]
    left_out = "".join(
        f"; {some} of {whole:,} {kind}" for some, whole, kind in cuts if some < whole
    )
    return (
        f"<details{'' if folded else ' open'}><summary>{escape(caption + left_out)}</summary>"
        f'<div style="overflow-x:auto"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div></details>"
    )


def frame(caption: str, data: Any, *, folded: bool = False) -> str:
    """A pandas table, or nothing if it is empty."""
    if data.empty:
        return ""
    levels = enumerate(data.index.names)
    labels = {name or " " * i: data.index.get_level_values(i) for i, name in levels}
    return table(caption, labels, dict(data.items()), len(data), folded=folded)


def figure(value: Any, missing: str = "") -> str:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return "" if value is None else str(value)
    number = float(value)
    if math.isnan(number):
        return missing
    return f"{number:,.0f}" if 1e4 <= abs(number) < 1e15 else f"{number + 0.0:.5g}"
