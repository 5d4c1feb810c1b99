"""What the names in one table stand for."""

from collections.abc import Mapping

from jaxeq._model.axes import Axis, Pick


def picks_of(axis: Axis, places: Mapping[str, str]) -> dict[str, Pick]:
    """For each name but `*`, given where it first appears.

    A merged group may be named for one of its members, as ROW often is. That name means the member
    if the table names other members too, and otherwise the group.
    """
    picks = {name: axis.find(name, place) for name, place in places.items() if name != "*"}
    singles = {pick.name for pick in picks.values() if not pick.is_group}
    groups = {name.casefold(): Pick(name, members, True) for name, members in axis.groups}
    for name, pick in picks.items():
        group = groups.get(pick.name.casefold())
        if group and singles.intersection(group.labels) == {pick.name}:
            picks[name] = group
    return picks
