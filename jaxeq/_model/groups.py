"""Named groups of countries or of goods, such as `EU` and `metals`."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxeq._errors import InputError, plural
from jaxeq._limits import MAX_GROUPS, require_at_most
from jaxeq._model.axes import Axis, Groups
from jaxeq._model.names import check_name, warn_of_twins


def read_groups(given: Mapping[str, Any], axes: Sequence[Axis]) -> Groups:
    """Each group's members, as labels of one of `axes` and in its order.

    A member may be a group that `axes` already have, or one listed earlier.
    """
    earlier = [name for axis in axes for name, _ in axis.groups]
    require_at_most(len({*earlier, *given}), MAX_GROUPS, "groups", "groups", "Remove some.")
    axis_of = {label.casefold(): axis for axis in axes for label in axis.labels} if given else {}
    groups: dict[str, tuple[str, ...]] = {}
    for name, members in given.items():
        place = f"groups.{name}"
        _check_name(name, axis_of, place)
        listed = [] if isinstance(members, str) or not hasattr(members, "__iter__") else [*members]
        if not listed or not all(isinstance(member, str) for member in listed):
            raise InputError(f'{place}: expected a list of names, such as ["DEU", "FRA"].')
        listed = [label for member in listed for label in groups.get(member, [member])]
        known = [sum(axis.look_up(member) is not None for member in listed) for axis in axes]
        axis = axes[known.index(max(known))]
        labels = {label for member in listed for label in axis.find(member, place).labels}
        groups[name] = tuple(sorted(labels, key=axis.position_of.__getitem__))
    if given:
        warn_of_twins(dict.fromkeys([*earlier, *groups]), "group", "groups")
    return tuple(groups.items())


def _check_name(name: Any, axis_of: Mapping[str, Axis], place: str) -> None:
    """`axis_of` is by folded label."""
    check_name(name, "groups")
    if (axis := axis_of.get(name.strip().casefold())) is not None:
        raise InputError(
            f"{place}: one of the {plural(axis.name)} has that name. Give the group another."
        )


def groups_of(labels: tuple[str, ...], groups: Groups) -> Groups:
    """Those whose members are all among `labels`."""
    known = set(labels) if groups else set()
    return tuple((name, members) for name, members in groups if known.issuperset(members))
