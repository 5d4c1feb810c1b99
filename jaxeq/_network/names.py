"""A network's names and units, which its tables need beside its numbers."""

import functools
from typing import NamedTuple

from jaxeq._model.axes import Axis, Groups
from jaxeq._model.groups import groups_of


class NetworkNames(NamedTuple):
    countries: tuple[str, ...]
    goods: tuple[str, ...]
    currency: str
    groups: Groups

    @property
    def money(self) -> str:
        return self.currency or "the data's money"


@functools.lru_cache(maxsize=32)
def axes_of(names: NetworkNames) -> tuple[Axis, Axis, Axis]:
    blocs = groups_of(names.countries, names.groups)
    return (
        Axis("country", names.countries, holds_countries=True, groups=blocs),
        Axis("partner", names.countries, holds_countries=True, is_other=True, groups=blocs),
        Axis("good", names.goods, takes_lists=True, groups=groups_of(names.goods, names.groups)),
    )
