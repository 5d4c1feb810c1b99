"""The unit of a key or a result, in words."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxeq._model.keys import Description, Measure


@dataclass(frozen=True)
class Units:
    """A model's units. The defaults suit a model that is not at hand."""

    money: str = "the model's money"
    local_money: str = "the country's money"
    world_price: str = ""  # Replaces "money per unit" where world prices are not in any money.
    quantities: Mapping[str, str] = field(default_factory=dict)  # By the last part of an address.

    def of(self, description: Description, last_label: str) -> str:
        """A unit that starts with % is that of a figure shown as a percentage."""
        if description.unit is not None:
            return description.unit
        quantity = self.quantities.get(last_label)
        money = self.local_money if description.local_money else self.money
        match description.measure:
            case Measure.RATE | Measure.SHARE:
                return "%"
            case Measure.QUOTA | Measure.QUANTITY:
                return quantity or "units of the good"
            case Measure.MONEY:
                return money
            case Measure.PRICE if self.world_price and not description.local_money:
                return self.world_price
            case Measure.PRICE:
                return f"{money} per {quantity or 'unit'}"
            case _:
                return ""
