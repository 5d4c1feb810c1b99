"""Quantities converted to the unit that each good's price is for."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxeq._economy.calibration.sources import ReadContext
from jaxeq._errors import InputError
from jaxeq._tables.money import money_factor
from jaxeq._tables.units import TONNE, quantity_factor, quantity_unit, tonnes


def in_priced_units(
    records: pd.DataFrame, items: pd.DataFrame, context: ReadContext
) -> tuple[pd.DataFrame, list[str]]:
    """Convert quantities to the unit that each price is for: the tonne, unless the prices say."""
    firsts = records.drop_duplicates(["entry", "unit"]).to_dict("records")
    by_column: dict[int, list[dict[Any, Any]]] = {}
    for first in firsts:
        by_column.setdefault(first["column"], []).append(first)
    listed = items.to_dict("records")
    factors, units = {}, []
    for column in range(len(by_column)):
        own = by_column[column]
        priced = listed[own[0]["entry"]]["unit"] or _implied_unit(own, context.currency)
        units.append(priced)
        for first in own:
            item = listed[first["entry"]]
            is_only_unit = sum(other["entry"] == first["entry"] for other in own) == 1
            factor = _factor(first, item, priced, is_only_unit)
            if factor is None and _is_repeat(records, first, priced):
                context.log.add("other unit", good=item["good"], variable=first["unit"])
                factor = 0.0
            elif factor is None:
                raise InputError(
                    f"{first['place']}: {item['good']} is in '{first['unit']}', but priced per "
                    f"'{priced}'. Use t, kg or 1000 t, or one unit in both tables."
                )
            factors[first["entry"], first["unit"]] = factor
    pairs = zip(records["entry"].tolist(), records["unit"].tolist(), strict=True)
    scale = np.array([factors[pair] for pair in pairs])
    return records.assign(value=records["value"] * scale).loc[scale > 0], units


def _implied_unit(firsts: list[dict[Any, Any]], currency: str) -> str:
    """What a price that names no unit is for: the tonne, or else one of what is counted."""
    if any(tonnes(first["unit"]) for first in firsts):
        return TONNE
    unit = firsts[0]["unit"]
    parsed = quantity_unit(unit)
    if not unit or (parsed.is_known and parsed.size == 1) or money_factor(unit, currency) == 1:
        return unit
    raise InputError(
        f"{firsts[0]['place']}: {firsts[0]['item']} is in '{unit}', and its price doesn't say "
        "what it is per. Give totals in t, kg or 1000 t, or give the price's unit too."
    )


def _factor(
    record: dict[Any, Any], item: dict[Any, Any], priced: str, is_only_unit: bool
) -> float | None:
    """Priced units in one of the record's, or None if nothing tells."""
    unit, conversion = record["unit"], item["conversion"]
    is_converted = not math.isnan(conversion)
    if quantity_unit(unit).is_rate:
        raise InputError(
            f"{record['place']}: {item['good']} is in '{unit}', which is a rate. Give each "
            "country's total."
        )
    factor = 1.0 if is_only_unit and not unit else quantity_factor(unit, priced)
    if factor is None:
        # A conversion can bridge two units, unless it leaves open whether it has the multiple.
        is_plain = quantity_unit(unit).is_known and quantity_unit(unit).size == 1
        return conversion if is_converted and is_only_unit and is_plain else None
    if factor != 1 and math.isclose(factor, conversion, rel_tol=1e-3):
        raise InputError(
            f"{item['place']}: '{unit}' is converted to '{priced}' already, so a conversion of "
            f"{conversion:g} would do that twice. Remove it."
        )
    return factor * conversion if is_converted else factor


def _is_repeat(records: pd.DataFrame, first: dict[Any, Any], priced: str) -> bool:
    """Whether its unit's flows are all given in `priced` too, as when FAOSTAT counts eggs."""
    own = records.loc[records["entry"] == first["entry"]]

    def flows(units: list[str]) -> set[tuple[str, str]]:
        rows = own.loc[own["unit"].isin(units)]
        return set(zip(rows["country"], rows["flow"], strict=True))

    convertible = [unit for unit in own["unit"].unique() if quantity_factor(unit, priced)]
    return flows([first["unit"]]) <= flows(convertible)
