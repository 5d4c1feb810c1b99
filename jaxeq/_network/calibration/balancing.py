"""From a table's accounts to data that are an equilibrium.

Flows are kept wherever they are not negative. Final demand and value added are what is left over,
and inputs are cut where either would be negative. A cut only raises both, so one pass is enough.
"""

from typing import NamedTuple

import numpy as np

from jaxeq._errors import InputError
from jaxeq._network.calibration.accounts import TableAccounts
from jaxeq._network.calibration.adjustments import NetworkAdjustments
from jaxeq._network.calibration.grouping import Grouping
from jaxeq._network.equations.data import NetworkData

LEAST_VALUE_ADDED = 0.01  # Of cost.
LARGEST_OUTPUT_TAX = 0.5  # Of sales, for a subsidy too.
# Smaller differences from a table's stated figures, as shares of output, are its rounding.
_NOTED_DIFFERENCE = 1e-3
_ROUNDING = 1e-12


class MergedAccounts(NamedTuple):
    """By the model's names. What the table does not state is NaN."""

    countries: tuple[str, ...]
    goods: tuple[str, ...]
    flows: np.ndarray  # [importer, exporter, good]
    import_tariff: np.ndarray
    inputs: np.ndarray  # [country, good, input], with tariffs.
    other_taxes: np.ndarray  # This and the next two are [country, good].
    value_added: np.ndarray
    output: np.ndarray


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0.0)


def merge(
    accounts: TableAccounts,
    tariff: np.ndarray,
    countries: Grouping,
    goods: Grouping,
    log: NetworkAdjustments,
) -> MergedAccounts:
    """Sum members into their groups. A group's tariff raises the revenue that its members' did."""
    names = {"country": accounts.countries, "partner": accounts.countries, "good": accounts.goods}
    log.add_where("negative flow", accounts.flows < 0, accounts.flows, 0.0, **names)
    flows = np.maximum(accounts.flows, 0)
    is_within = (countries.position[:, None] == countries.position)[:, :, None]
    unlisted = (flows * (np.isnan(tariff) & ~is_within)).sum((1, 2))
    log.add_where("no tariff given", unlisted > 0, unlisted, np.nan, country=accounts.countries)
    tariff = np.nan_to_num(tariff)
    lost = (flows * tariff * is_within).sum((1, 2))
    log.add_where("tariff within a group", lost != 0, lost, 0.0, country=accounts.countries)
    tariff = np.where(is_within, 0.0, tariff)

    by_country, by_good = countries.matrix, goods.matrix

    def total(array: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.einsum("an,bi,cj,nij->abc", by_country, second, by_good, array, optimize=True)

    def by_sector(array: np.ndarray | None) -> np.ndarray:
        stated = np.full(flows.shape[1:], np.nan) if array is None else array
        return by_country @ stated @ by_good.T

    # Where nothing is traded, the members count equally.
    merged_flows = total(flows, by_country)
    spread = np.ix_(countries.position, countries.position, goods.position)
    weights = np.where(merged_flows[spread] > 0, flows, 1.0)
    weights = weights / total(weights, by_country)[spread]

    inputs = duties = np.zeros((len(accounts.countries), len(accounts.goods), len(accounts.goods)))
    if accounts.intermediate is not None:
        duties = np.einsum("iknj,nik->njk", accounts.intermediate, tariff)
        inputs = accounts.intermediate.sum(0).transpose(1, 2, 0) + duties
    return MergedAccounts(
        countries=countries.names,
        goods=goods.names,
        flows=merged_flows,
        import_tariff=total(weights * tariff, by_country),
        inputs=total(inputs, by_good),
        other_taxes=by_sector(accounts.net_taxes) - by_sector(duties.sum(2)),
        value_added=by_sector(accounts.value_added),
        output=by_sector(accounts.output),
    )


def drop_empty(accounts: MergedAccounts, log: NetworkAdjustments) -> MergedAccounts:
    sales, purchases = accounts.flows.sum((0, 2)), accounts.flows.sum((1, 2))
    for position in np.flatnonzero((sales > 0) != (purchases > 0)):
        lack = "sells" if sales[position] == 0 else "buys"
        raise InputError(
            f"table: '{accounts.countries[position]}' {lack} nothing, not even at home. Add its "
            "figures, or count it in another country with country_groups."
        )
    is_active, is_sold = sales > 0, accounts.flows.any((0, 1))
    log.add_where("empty country", ~is_active, np.nan, np.nan, country=accounts.countries)
    log.add_where("empty good", ~is_sold, np.nan, np.nan, good=accounts.goods)
    flow, sector = np.ix_(is_active, is_active, is_sold), np.ix_(is_active, is_sold)
    return MergedAccounts(
        countries=tuple(accounts.countries[i] for i in np.flatnonzero(is_active)),
        goods=tuple(accounts.goods[i] for i in np.flatnonzero(is_sold)),
        flows=accounts.flows[flow],
        import_tariff=accounts.import_tariff[flow],
        inputs=accounts.inputs[np.ix_(is_active, is_sold, is_sold)],
        other_taxes=accounts.other_taxes[sector],
        value_added=accounts.value_added[sector],
        output=accounts.output[sector],
    )


def balance(accounts: MergedAccounts, log: NetworkAdjustments) -> NetworkData:
    names = {"country": accounts.countries, "good": accounts.goods}
    flows, inputs = accounts.flows, accounts.inputs
    sales, spending = flows.sum(0), (flows * (1 + accounts.import_tariff)).sum(1)
    log.add_where("empty sector", sales == 0, inputs.sum(2), 0.0, **names)
    inputs = inputs * (sales > 0)[:, :, None]
    log.add_where("negative input", inputs < 0, inputs, 0.0, **names, variable=accounts.goods)
    inputs = np.maximum(inputs, 0)

    used = inputs.sum(1)
    is_short = used > spending * (1 + _ROUNDING)
    log.add_where("inputs from stocks", is_short, used, spending, **names)
    inputs = inputs * np.where(is_short, ratio(spending, used), 1.0)[:, None, :]

    output_tax = _output_tax(accounts, sales, log)
    cost, bought = sales * (1 - output_tax), inputs.sum(2)
    most = (1 - LEAST_VALUE_ADDED) * cost
    log.add_where("value added raised", bought > most, cost - bought, cost - most, **names)
    inputs = inputs * np.where(bought > most, ratio(most, bought), 1.0)[:, :, None]

    for kind, stated, found in (
        ("output differs", accounts.output, sales),
        ("value added differs", accounts.value_added, cost - inputs.sum(2)),
    ):
        log.add_where(kind, abs(stated - found) > _NOTED_DIFFERENCE * sales, stated, found, **names)

    final = spending - inputs.sum(1)
    final = np.where(final > _ROUNDING * spending, final, 0.0)
    for position in np.flatnonzero(~final.any(1)):
        raise InputError(
            f"table: '{accounts.countries[position]}' has no final demand. Add its columns, or "
            "count it in another country with country_groups."
        )
    shares, final_shares = ratio(inputs, cost[:, :, None]), final / final.sum(1, keepdims=True)
    arrays = (flows, accounts.import_tariff, shares, final_shares, output_tax)
    return NetworkData._make(map(np.ascontiguousarray, arrays))


def _output_tax(accounts: MergedAccounts, sales: np.ndarray, log: NetworkAdjustments) -> np.ndarray:
    """Tariffs are among a table's net taxes, and the model already has them in input prices."""
    rate = ratio(np.nan_to_num(accounts.other_taxes), sales)
    capped = rate.clip(-LARGEST_OUTPUT_TAX, LARGEST_OUTPUT_TAX)
    names = {"country": accounts.countries, "good": accounts.goods}
    log.add_where("output tax capped", capped != rate, rate, capped, **names)
    mean = (capped * sales).sum(1) / sales.sum(1)
    log.add_where("net taxes", capped.any(1), np.nan, mean, country=accounts.countries)
    return capped
