"""Keeping a region, or a sum of rows, from being counted beside its own members."""

import numpy as np
import pandas as pd

from jaxeq._economy.calibration.adjustments import Adjustments
from jaxeq._errors import InputError
from jaxeq._tables.country_codes import iso3
from jaxeq._tables.regions import is_european_union, is_named_total, is_remainder, members_of

_ROUNDED_TOTAL = 0.02  # How far a region's published figure may be from the sum of its members'.
_SAME_SUM = 1e-3  # The same for a row that only its figures show to be a total.


def without_regional_totals(records: pd.DataFrame, log: Adjustments) -> pd.DataFrame:
    """Leave out a region's figures for a good if its members' add up to them.

    A region that is smaller than its listed members stands for the others. One that is larger
    may or may not include them, so it is refused. Publishers' own totals are known beforehand.
    """
    names = dict(zip(records["key"].tolist(), records["country"].tolist(), strict=True))
    regions = {key: members for key, name in names.items() if (members := members_of(name))}
    for key in sorted(regions, key=lambda key: len(regions[key])):
        inside = regions[key] | {other for other in regions if regions[other] < regions[key]}
        members = records.loc[records["key"].isin(list(inside)) & (records["value"].abs() > 0)]
        is_region = records["key"] == key
        totals = []
        for column, own in records.loc[is_region].groupby("column"):
            listed = members.loc[members["column"] == column]
            if not listed.empty and _is_total(own, listed):
                totals.append(column)
        if totals:
            log.add("regional total", names[key])
            records = records.loc[~(is_region & records["column"].isin(totals))]
    return records


def _is_total(own: pd.DataFrame, members: pd.DataFrame) -> bool:
    region = own["country"].iloc[0]
    if is_named_total(region):
        return True
    whole, parts = _sums(own), _sums(members)
    # Trade within a region may have been netted out of its total.
    flows = [flow for flow in ("production", "use") if whole.get(flow, 0) > 0 and flow in parts]
    ratios = np.array([parts[flow] / whole[flow] for flow in flows])
    if flows and (abs(ratios - 1) <= _ROUNDED_TOTAL).all():
        return True
    from_one_publisher = all(own["is_published"]) and all(members["is_published"])
    from_one_publisher &= _files(own) == _files(members)
    if (ratios > 1 + _ROUNDED_TOTAL).any() or from_one_publisher:
        return False
    raise InputError(
        f"{own['place'].iloc[0]}: '{region}' includes {members['country'].iloc[0]}, whose "
        f"{own['item'].iloc[0]} would be counted twice. Remove one of them. If it stands for the "
        f"other members only, name it 'Rest of {region}'."
    )


def _sums(records: pd.DataFrame) -> dict[str, float]:
    sums: dict[str, float] = {}
    for flow, value in zip(records["flow"], records["value"], strict=True):
        if not np.isnan(value):
            sums[flow] = sums.get(flow, 0.0) + value
    return sums


def _files(records: pd.DataFrame) -> set[str]:
    return {place.rpartition(", ")[0] for place in records["place"].tolist()}


def refuse_unnamed_totals(
    countries: list[str], production: np.ndarray, use: np.ndarray, gdp: np.ndarray
) -> None:
    """A row that is no known place, has no GDP, and is the sum of those next to it is a total."""
    figures = np.hstack([production, use])
    for order in (np.arange(len(countries)), np.arange(len(countries))[::-1]):
        sums = np.vstack([np.zeros(figures.shape[1]), figures[order].cumsum(axis=0)])
        sizes = sums.sum(axis=1)
        for stop, i in enumerate(order):
            name = countries[i]
            if not np.isnan(gdp[i]) or iso3(name) or is_remainder(name):
                continue
            start = np.searchsorted(sizes, sizes[stop] - (1 + _SAME_SUM) * figures[i].sum())
            if start >= stop - 1:
                continue
            parts = [j for j in order[start:stop] if figures[j].any()]
            is_sum = np.allclose(sums[stop] - sums[start], figures[i], rtol=_SAME_SUM, atol=0)
            if len(parts) > 1 and is_sum:
                raise InputError(
                    f"The balances of '{name}' are the sum of those from {countries[min(parts)]} "
                    f"to {countries[max(parts)]}, which would be counted twice. Remove its rows, "
                    "or give its GDP if it is a country."
                )


def count_union_once(
    countries: list[str], groups: list[str | None], gdp: np.ndarray, log: Adjustments
) -> tuple[list[str | None], np.ndarray]:
    """The groups and GDP, where balances have the EU for some goods and its members for others.

    A member joins the Union. If it was put in another group, it takes its GDP there.
    """
    union = next((i for i, name in enumerate(countries) if is_european_union(name)), None)
    if union is None or np.isnan(gdp[union]):
        return groups, gdp
    members = [i for i, name in enumerate(countries) if iso3(name) in members_of("EUU")]
    groups, gdp = list(groups), gdp.copy()
    home = groups[union] or countries[union]
    for i in members:
        groups[i] = groups[i] or home
        log.add("member of the EU", countries[i], variable=groups[i] or "", before=gdp[i])
        if groups[i] == home:
            gdp[i] = 0.0
        elif not np.isnan(gdp[i]):
            gdp[union] -= gdp[i]
    if gdp[union] <= 0:
        raise InputError(
            f"The members of '{countries[union]}' that are in other groups have all of its GDP. "
            "Put them in its group."
        )
    return groups, gdp
