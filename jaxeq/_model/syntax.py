"""Cutting an address at its colons and commas, which names may hold too, and joining one.

Cutting at every colon or comma comes first. Only if that names nothing are pieces joined again, and
then they must fit the model's names in just one way. A name in double quotes is always one name.
"""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress

from jaxeq._errors import InputError
from jaxeq._model.axes import Axis, Pick

Listed = tuple[Pick, ...] | None  # None stands for *.
_QUOTE_THEM = 'Put each name in double quotes, as in "EU:27".'
_COMMAS_IN_A_COUNTRY = 2  # In English names, such as "Korea, Rep.".


def read_part(axis: Axis, part: str, place: str) -> Listed:
    """A name, a comma list or *."""
    if part.strip() == "*":
        return None
    readings = _lists(axis, part)
    if len(readings) > 1:
        raise InputError(f"{place}: '{part}' can be cut into names in two ways. {_QUOTE_THEM}")
    return readings[0] if readings else tuple(axis.find(one, place) for one in part.split(","))


def _lists(axis: Axis, part: str) -> list[tuple[Pick, ...]]:
    """Up to two ways to read a part as names."""
    if whole := axis.look_up(part, in_english=False):
        return [(whole,)]
    pieces = part.split(",")
    singles = list(itertools.takewhile(bool, map(axis.look_up, pieces)))
    if len(singles) == len(pieces):
        return [tuple(dict.fromkeys(filter(None, singles)))]
    if whole := axis.look_up(part):
        return [(whole,)]
    longest = 1 + max(axis.most_commas, _COMMAS_IN_A_COUNTRY * axis.holds_countries)
    ending_at: dict[int, list[tuple[Pick, ...]]] = {0: [()]}
    for start in range(len(pieces)):
        if start not in ending_at:
            continue
        for stop in range(start + 1, min(start + longest, len(pieces)) + 1):
            if pick := axis.look_up(",".join(pieces[start:stop])):
                longer = [(*before, pick) for before in ending_at[start]]
                ending_at[stop] = [*ending_at.get(stop, []), *longer][:2]
    return [tuple(dict.fromkeys(listed)) for listed in ending_at.get(len(pieces), [])]


def within(axis: Axis, first_axis: Axis, first: Listed) -> Axis:
    """A nested name need only exist under one of the labels picked along the first axis."""
    if axis.nested is None or first is None:
        return axis
    rows = (first_axis.position_of[label] for pick in first for label in pick.labels)
    return Axis.of_nested(axis.name, tuple(axis.nested[row] for row in rows))


def rejoin(axes: Sequence[Axis], pieces: Sequence[str], place: str) -> tuple[str, ...]:
    """One part for each axis named, from what lies between colons. Else the pieces as they are."""
    if not any(axis.most_colons for axis in axes):
        return tuple(pieces)
    readings = _readings(axes, tuple(pieces), ())
    first = next(readings, tuple(pieces))
    second = None if first == tuple(pieces) else next(readings, None)
    if second is not None:
        raise InputError(f"{place}: this could mean {first} or {second}. {_QUOTE_THEM}")
    return first


def _readings(
    axes: Sequence[Axis], pieces: tuple[str, ...], before: tuple[Listed, ...]
) -> Iterator[tuple[str, ...]]:
    """Shortest parts first. `before` is what the earlier parts name."""
    if not pieces:
        yield ()
    if not pieces or len(before) == len(axes):
        return
    axis = within(axes[len(before)], axes[0], before[0] if before else None)
    is_last = len(before) == len(axes) - 1
    most = _longest_part(axis, pieces)
    for count in range(len(pieces) if is_last else 1, most + 1):
        part = ":".join(pieces[:count])
        for listed in [None] if part.strip() == "*" else _lists(axis, part)[:1]:
            for rest in _readings(axes, pieces[count:], (*before, listed)):
                yield part, *rest


def _longest_part(axis: Axis, pieces: Sequence[str]) -> int:
    """How many pieces a list of names could span. Trying more would take quadratic time."""
    most = min(len(pieces), 1 + axis.most_colons * (len(axis.labels) + len(axis.groups)))
    colons_since_comma = 0
    for count in range(1, most):
        colons_since_comma = 1 if "," in pieces[count - 1] else colons_since_comma + 1
        if colons_since_comma > axis.most_colons:
            return count
    return most


def fits(axes: Sequence[Axis], pieces: Sequence[str]) -> bool:
    """Whether the pieces name something, in any way."""
    return next(_readings(axes, tuple(pieces), ()), None) is not None


def join(name: str, axes: Sequence[Axis], parts: Sequence[str], operator: str = "") -> str:
    """The address that is read back as `parts`, with quotes only if it needs them."""
    text = ":".join((name, *parts)) + operator
    if not operator and text.count(":") == len(parts):
        return text
    pieces = text[len(name) :].split(":")[1:]
    is_a_name = operator and any(a.has_operators for a in axes) and fits(axes, pieces)
    with suppress(InputError):
        pieces = [piece for part in parts for piece in part.split(":")]
        if not is_a_name and rejoin(axes, pieces, text) == tuple(parts):
            return text
    spelt = (_in_quotes(axis, part, text) for axis, part in zip(axes, parts, strict=False))
    return ":".join((name, *spelt)) + operator


def _in_quotes(axis: Axis, part: str, place: str) -> str:
    listed = read_part(axis, part, place)
    return "*" if listed is None else ",".join(axis.in_quotes(pick.name) for pick in listed)
