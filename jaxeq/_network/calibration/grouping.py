"""Which of the model's countries or goods each of the table's is counted in."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxeq._errors import InputError
from jaxeq._model.axes import Axis
from jaxeq._network.calibration.adjustments import NetworkAdjustments
from jaxeq._network.reading.columns import TableLayout, read_columns
from jaxeq._tables.reader import Source

Groups: TypeAlias = "Mapping[str, Sequence[str]] | Source"


class Grouping(NamedTuple):
    members: Axis  # The table's names, with the groups that were asked for.
    names: tuple[str, ...]  # The model's.
    position: np.ndarray  # Of each member, among `names`.

    @property
    def matrix(self) -> np.ndarray:
        """0 or 1, by [name, member]."""
        return (np.arange(len(self.names))[:, None] == self.position).astype(float)


class _GroupRow(NamedTuple):
    member: str
    group: str
    place: str


def read_grouping(
    groups: "Groups | None", kind: str, labels: tuple[str, ...], log: NetworkAdjustments
) -> Grouping:
    """The member `*` stands for all that no row names. A group has its first member's place."""
    axis = Axis(kind, labels, holds_countries=kind == "country")
    spellings: dict[str, str] = {}
    rows: dict[str, _GroupRow] = {}
    for row in _rows(groups, kind):
        member = "*" if row.member == "*" else axis.find(row.member, row.place).name
        if member in rows:
            raise InputError(f"{row.place}: '{member}' is also at {rows[member].place}. Keep one.")
        if not row.group or row.group == "*":
            raise InputError(f"{row.place}: '{row.group}' cannot be a group's name. Give another.")
        rows[member] = row._replace(group=spellings.setdefault(row.group.casefold(), row.group))

    counted_in, members = [], {}
    for label in labels:
        if row := rows.get(label, rows.get("*")):
            log.add("grouped", **{kind: label}, variable=row.group)  # pyright: ignore
            members.setdefault(row.group, []).append(label)
        elif label.casefold() in spellings:
            raise InputError(
                f"{kind}_groups: the group '{label}' has the name of a {kind} outside it. Rename "
                f"the group, or add that {kind} to it."
            )
        counted_in.append(row.group if row else label)
    names = tuple(dict.fromkeys(counted_in))
    named = tuple((name, tuple(own)) for name, own in members.items())
    with_groups = Axis(kind, labels, holds_countries=axis.holds_countries, groups=named)
    return Grouping(with_groups, names, np.array([names.index(name) for name in counted_in]))


def _rows(groups: "Groups | None", kind: str) -> list[_GroupRow]:
    role = f"{kind}_groups"
    if groups is None:
        return []
    if isinstance(groups, Mapping):
        return [
            _GroupRow(str(member), str(group).strip(), f"{role}['{group}']")
            for group, members in groups.items()
            for member in ([members] if isinstance(members, str | int) else members)
        ]
    table = read_columns(groups, TableLayout(role, (kind, "group"), ()))
    rows = range(len(table.lines))
    return [_GroupRow(table.name(kind, i), table.name("group", i), table.at(i)) for i in rows]
