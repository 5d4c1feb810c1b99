"""`calibrate`: the steps from tables to an economy, in order, and their result."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from jaxeq import _display
from jaxeq._economy.calibration.accounts import (
    FarmAccounts,
    close_balances,
    fill_incomes,
    raise_low_gdp,
    trade_gaps,
)
from jaxeq._economy.calibration.adjustments import REASONS, Adjustments
from jaxeq._economy.calibration.assemble import NUMERAIRE, assemble
from jaxeq._economy.calibration.balances import read_balances
from jaxeq._economy.calibration.demand import FittedDemand, fit_demand
from jaxeq._economy.calibration.grouping import Groups, merge, read_groups
from jaxeq._economy.calibration.incomes import read_gdp, read_income_shares
from jaxeq._economy.calibration.parameters import read_parameters
from jaxeq._economy.calibration.prices import read_prices
from jaxeq._economy.calibration.sources import NameIndex, ReadContext, as_list, good_key
from jaxeq._economy.economy import Economy
from jaxeq._errors import InputError
from jaxeq._files.model_file import save
from jaxeq._tables.reader import Source, write_table

REMAINDER = "ROW"
_UNRECORDED = "unrecorded trade"
# Beyond this many classes times goods, a model reads better as tables than as TOML.
_INLINE_CELLS = 500
_NAMES_SHOWN = 5  # For each kind of adjustment, in the summary.


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """A calibrated economy, with the account of how the data became it.

    Attributes:
        economy: its equilibrium is the base year.
        report: one row an adjustment: kind, country, good, variable, before, after and reason.
        base: the balanced quantities, prices and elasticities, by country and farm good.
    """

    economy: Economy
    report: pd.DataFrame
    base: pd.DataFrame

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to `path`, and the report beside it as `NAME.report.csv`."""
        path = Path(path).expanduser()
        write_table(self.report, self._report_path(path))
        save(self.economy, path, tables=self.economy.endowment.size > _INLINE_CELLS)

    @staticmethod
    def _report_path(model: Path) -> Path:
        return model.parent / f"{model.stem}.report.csv"

    def _repr_html_(self) -> str:
        counts = self.report.groupby("kind", sort=False).size()
        columns = {"count": counts, "reason": [REASONS[str(kind)] for kind in counts.index]}
        return _display.card(
            repr(self).splitlines()[0],
            _display.table(
                "Adjustments, listed in report", {"kind": counts.index}, columns, len(counts)
            ),
            _display.frame("base", self.base, folded=True),
        )

    def __repr__(self) -> str:
        size = f"{len(self.economy.countries)} countries and {len(self.economy.goods)} goods"
        lines = [f"Calibrated {size}, with {len(self.report):,} adjustments."]
        for kind, rows in self.report.groupby("kind", sort=False):
            labels = rows[["country", "good", "variable"]].itertuples(index=False)
            names = list(dict.fromkeys(f"{c} {g}".strip() or v for c, g, v in labels))
            some = ", ".join(names[:_NAMES_SHOWN]) + (", ..." if len(names) > _NAMES_SHOWN else "")
            lines += [f"{len(rows):>7,} {kind}: {some}", f"{'':8}{REASONS[str(kind)]}"]
        return "\n".join(lines)


def calibrate(
    balances: "Source | Sequence[Source]",
    prices: Source,
    gdp: Source,
    *,
    income_shares: "Source | Sequence[Source] | None" = None,
    parameters: "Source | Mapping[str, float] | Sequence[Source | Mapping[str, float]]" = (),
    country_groups: "Groups | None" = None,
    good_groups: "Groups | None" = None,
    year: int | None = None,
    currency: str = "USD",
    description: str = "",
) -> Calibration:
    """Build an economy whose equilibrium is the base year. Tables are paths or DataFrames.

    Args:
        balances: country, good, production, and use or trade (net_imports, or imports and
            exports); or FAOSTAT or USDA PSD downloads.
        prices: good and its world price; optionally item (its name in the balances), unit, and
            conversion (priced units in one unit of the balances: about 0.67 for paddy rice).
        gdp: country and gdp, in `currency`; or the World Bank's download.
        income_shares: country, and a column for each of its equally populous classes; or the
            World Bank's quintile downloads. Without it, each country has one class.
        parameters: any of demand_elasticity, income_elasticity, supply_elasticity, transmission,
            import_tariff and export_tax, optionally by country and good. A mapping gives values
            that hold everywhere.
        country_groups, good_groups: each group's members, as a mapping or as a table of country
            (or good) and group. The member "*" stands for all that are not named.
        year: the base year, if the tables hold several.
    """
    if year is not None and not isinstance(year, int | np.integer):
        raise InputError(f"year is {year!r}. Give a whole number, such as 2020.")
    log = Adjustments()
    context = ReadContext(year, log)
    priced = read_prices(prices, context)
    goods = NameIndex(priced["good"], "good")
    names, flows, units = read_balances(as_list(balances), priced, context)
    countries = NameIndex(names, "country")
    production, use = close_balances(flows, countries.names, goods.names, log)
    country_gdp = read_gdp(gdp, countries, context)
    classes, shares = read_income_shares(as_list(income_shares), countries, context)

    groups = read_groups(good_groups, goods, log)
    model_goods = [group or good for group, good in zip(groups, goods.names, strict=True)]
    if NUMERAIRE in map(good_key, model_goods):
        raise InputError(f"'{NUMERAIRE}' names the rest of the economy. Rename that good or group.")
    groups = read_groups(country_groups, countries, log)
    model_countries = _model_countries(groups, countries, country_gdp, log)

    if (gaps := trade_gaps(production, use)).any():
        # One more member of the remainder trades the gaps. It brings GDP of its own, unless the
        # tables already give the remainder's.
        remainder = countries.get(REMAINDER)
        country_gdp = np.append(country_gdp, np.nan if remainder is None else 0.0)
        model_countries.append(REMAINDER if remainder is None else model_countries[remainder])
        countries = NameIndex([*countries.names, _UNRECORDED], "country")
        production = np.vstack([production, np.maximum(-gaps, 0)])
        use = np.vstack([use, np.maximum(gaps, 0)])
        shares = np.vstack([shares, np.full(len(classes), np.nan)])
        for j in np.flatnonzero(gaps):
            log.add(
                "world trade gap", model_countries[-1], goods.names[j], "net_imports", 0, gaps[j]
            )

    values = read_parameters(
        as_list(parameters), countries, model_countries, goods, model_goods, context
    )
    if len(context.years_seen) > 1:
        log.add("different years", variable=", ".join(map(str, sorted(context.years_seen))))
    accounts = FarmAccounts(
        countries=countries.names,
        goods=goods.names,
        units=units,
        prices=priced["price"].to_numpy(),
        production=production,
        use=use,
        gdp=country_gdp,
        shares=shares,
        parameters=values,
    )
    accounts = fill_incomes(accounts, log)
    accounts = merge(accounts, model_countries, model_goods)
    accounts = raise_low_gdp(accounts, log)
    demand = fit_demand(accounts, log)
    economy = assemble(accounts, demand, classes, currency, description)
    return Calibration(economy, log.table(), _base_table(accounts, demand))


def _model_countries(
    groups: list[str | None], countries: NameIndex, gdp: np.ndarray, log: Adjustments
) -> list[str]:
    """The model's country that each country of the data is counted in."""
    model_countries = []
    for name, group, income in zip(countries.names, groups, gdp, strict=True):
        counted_in = group or name
        if group is None and np.isnan(income) and name.upper() != REMAINDER:
            log.add("remainder", name, variable=REMAINDER)
            counted_in = REMAINDER
        model_countries.append(REMAINDER if counted_in.upper() == REMAINDER else counted_in)
    return model_countries


def _base_table(accounts: FarmAccounts, demand: FittedDemand) -> pd.DataFrame:
    supply_elasticity = accounts.parameters["supply_elasticity"]
    columns = {
        "production": accounts.production,
        "use": accounts.use,
        "net_imports": accounts.net_imports,
        "world_price": np.broadcast_to(accounts.prices, accounts.use.shape),
        "domestic_price": accounts.domestic_prices,
        "demand_elasticity": demand.price_elasticity,
        "income_elasticity": demand.income_elasticity,
        "supply_elasticity": np.where(accounts.production > 0, supply_elasticity, np.nan),
    }
    names = [accounts.countries, accounts.goods]
    index = pd.MultiIndex.from_product(names, names=["country", "good"])
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index=index)
