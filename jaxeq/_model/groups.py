"""Named groups of countries or of goods, such as `EU` and `metals`."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxeq._errors import InputError, plural
from jaxeq._model.axes import Axis, Groups


def read_groups(given: Mapping[str, Any], axes: Sequence[Axis]) -> Groups:
    """Each group's members, as labels of one of `axes` and in its order.

    A member may be a group that `axes` already have, or one listed earlier.
    """
    groups: dict[str, tuple[str, ...]] = {}
    for name, members in given.items():
        place = f"groups.{name}"
        _check_name(name, axes, place)
        listed = [] if isinstance(members, str) or not hasattr(members, "__iter__") else [*members]
        if not listed or not all(isinstance(member, str) for member in listed):
            raise InputError(f'{place}: expected a list of names, such as ["DEU", "FRA"].')
        listed = [label for member in listed for label in groups.get(member, [member])]
        known = [sum(axis.look_up(member) is not None for member in listed) for axis in axes]
        axis = axes[known.index(max(known))]
        labels = {label for member in listed for label in axis.find(member, place).labels}
        groups[name] = tuple(sorted(labels, key=axis.position_of.__getitem__))
    return tuple(groups.items())


def _check_name(name: Any, axes: Sequence[Axis], place: str) -> None:
    if not isinstance(name, str) or not name.strip() or any(mark in name for mark in "*:,="):
        raise InputError(
            f"{place}: {name!r} cannot be a group's name. Use text without * : , or =."
        )
    for axis in axes:
        if name.strip().casefold() in (label.casefold() for label in axis.labels):
            raise InputError(
                f"{place}: one of the {plural(axis.name)} has that name. Give the group another."
            )


def groups_of(labels: tuple[str, ...], groups: Groups) -> Groups:
    """Those whose members are all among `labels`."""
    known = set(labels) if groups else set()
    return tuple((name, members) for name, members in groups if known.issuperset(members))
