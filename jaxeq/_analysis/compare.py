"""A scenario beside its base: prices, trade, revenue, rents and welfare."""

import dataclasses
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxeq._analysis.finding import Finding, Unanswered, require_solved
from jaxeq._economy.economy import Economy, require_economy
from jaxeq._economy.equations.border import Regime
from jaxeq._economy.equations.outcomes import REVENUES, figures_of
from jaxeq._economy.equations.parameters import arrays_of_economy
from jaxeq._economy.staircase import REGIME_NAMES, STEPS, Position, position_of, switch_table
from jaxeq._errors import InputError
from jaxeq._solve.matching import allocation_at
from jaxeq._solve.solution import Solution
from jaxeq._solve.solve import solve

_EQUIVALENTS = {
    Regime.MIN_CONSUMPTION: "price_wedge",
    Regime.EXPORT_QUOTA: "export_tax",
    Regime.TARIFF_QUOTA: "import_tariff",
    Regime.IMPORT_QUOTA: "import_tariff",
    Regime.MAX_CONSUMPTION: "price_wedge",
}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Finding):
    """A scenario beside its base. Changes, shares and rates are fractions (0.25 is 25%).

    Money is each country's own, at domestic prices, except in the column `welfare`: that is
    equivalent variation at the base's world prices, which may be added across countries.

    Attributes:
        markets: By good: world price, output and volume of trade.
        countries: By country: welfare, terms of trade, revenue and rent.
        classes: By country and class: income and welfare.
        trade: By country and good: net imports, domestic price, regime, revenue and rent.
        quotas: The scenario's binding quotas and bounds. Setting the key `equivalent` to
            `tariff_equivalent`, in place of the quota, gives the same equilibrium.
        switches: Where the scenario sits exactly between two regimes.
        money: The unit of world prices.
        units: The unit of each good's quantity, where the model gives one.
    """

    markets: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    countries: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    classes: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    trade: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    quotas: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    switches: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    money: str = ""
    units: dict[str, str] = dataclasses.field(default_factory=dict)

    def _shown(self) -> dict[str, pd.DataFrame]:
        # Only the first rows of a long table are shown, so they must be the ones that matter.
        ranks = {"markets": "price_change", "trade": "domestic_price_change"}
        ranks |= dict.fromkeys(("countries", "classes"), "equivalent_share")
        shown = {}
        for name, table in super()._shown().items():
            if name in ranks and not table.empty:
                table = table.sort_values(ranks[name], key=abs, ascending=False, kind="stable")
                unit = f", prices in {self.money}" if name == "markets" else ""
                name = f"{name}{unit}, largest {ranks[name]} first (0.01 is 1%)"
            shown[name] = table
        return shown


def compare(
    base: Economy,
    scenario: Economy,
    *,
    base_solution: Solution | None = None,
    scenario_solution: Solution | None = None,
) -> Comparison:
    """Solve two economies, unless their solutions are given, and set them side by side."""
    require_economy(base, "compare")
    require_economy(scenario, "compare")
    for name in ("goods", "countries", "classes", "numeraire"):
        if getattr(base, name) != getattr(scenario, name):
            raise InputError(
                f"compare: the two economies differ in their {name}. Make the scenario from the "
                "base with `with_policy`."
            )
    try:
        before = equilibrium(base, base_solution, "base")
        after = equilibrium(scenario, scenario_solution, "scenario")
    except Unanswered as failure:
        return Comparison(failure.status, failure.message)
    old = jax.device_get(figures_of(arrays_of_economy(base), before, before))
    new = jax.device_get(figures_of(arrays_of_economy(scenario), after, before))
    at = position_of(scenario, after)
    message = "Both equilibria were found."
    if np.isnan(new["equivalent_variation"]).any():
        message += " Welfare is NaN where a demand function of your own has no utility behind it."
    one_of_each = "baskets of one of each good"
    return Comparison(
        "converged",
        message,
        markets=_markets(base, old, new),
        countries=_countries(base, old, new),
        classes=_classes(base, old, new),
        trade=_trade(base, old, new, at),
        quotas=_quotas(scenario, new, at),
        switches=switch_table(scenario, at),
        money=base.currency or (f"units of {base.numeraire}" if base.numeraire else one_of_each),
        units=dict(zip(base.goods, base.units, strict=True)),
    )


def switches(economy: Economy, solution: Solution | None = None) -> pd.DataFrame:
    """The countries and goods that sit exactly between two regimes; usually there are none.

    There, `jax.grad` gives one regime's derivative and `one_sided_derivatives` gives both.
    """
    require_economy(economy, "switches")
    try:
        found = equilibrium(economy, solution, "economy")
    except Unanswered as failure:
        raise InputError(f"switches: {failure.message}") from None
    return switch_table(economy, position_of(economy, found))


def equilibrium(economy: Economy, solution: Solution | None, name: str) -> Any:
    """The allocation at `solution`, as NumPy arrays, once it is known to be this economy's."""
    solution = solve(economy) if solution is None else solution
    found = allocation_at(economy, solution, f"The solution given for the {name}")
    require_solved(solution, f"The {name}")
    return found


def _change(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(new == old, 0.0, new / old - 1)


def _paired(name: str, old: np.ndarray, new: np.ndarray) -> dict[str, np.ndarray]:
    return {f"base_{name}": old, name: new, f"{name}_change": _change(old, new)}


def _net_imports(figures: Any) -> np.ndarray:
    """With no trade shown as 0, not as the rounding error of consumption less output."""
    net = figures["net_imports"]
    return np.where(abs(net) > 1e-12 * figures["consumption"].sum(1), net, 0.0)


def _markets(economy: Economy, old: Any, new: Any) -> pd.DataFrame:
    columns = (
        _paired("price", old["world_prices"], new["world_prices"])
        | _paired("output", *(x["output"].sum((0, 1)) for x in (old, new)))
        | _paired("trade", *(np.maximum(_net_imports(x), 0).sum(0) for x in (old, new)))
    )
    return pd.DataFrame(columns, pd.Index(economy.goods, name="good"))


def _countries(economy: Economy, old: Any, new: Any) -> pd.DataFrame:
    income, compensating = new["income"].sum(1), new["compensating_variation"].sum(1)
    trades = (_net_imports(old) > 0).any(1) & (_net_imports(old) < 0).any(1)
    columns = {
        "base_income": old["income"].sum(1),
        "income": income,
        "equivalent_variation": new["equivalent_variation"].sum(1),
        "equivalent_share": new["national_share"],
        "compensating_variation": compensating,
        "compensating_share": compensating / np.where(income > 0, income, 1.0),
        "welfare": new["at_world_prices"].sum(1),
        "terms_of_trade_change": np.where(trades, new["terms_of_trade"] - 1, np.nan),
    }
    for name in REVENUES:
        columns |= {f"base_{name}": old[name].sum(1), name: new[name].sum(1)}
    return pd.DataFrame(columns, pd.Index(economy.countries, name="country"))


def _classes(economy: Economy, old: Any, new: Any) -> pd.DataFrame:
    counts = np.array([len(names) for names in economy.classes])
    real = np.arange(counts.max()) < counts[:, None]
    labels = [np.repeat(economy.countries, counts), [n for names in economy.classes for n in names]]
    kept = ("equivalent_variation", "equivalent_share", "compensating_variation")
    columns = {
        "base_income": old["income"],
        **{name: new[name] for name in ("income", *kept, "compensating_share")},
        "welfare": new["at_world_prices"],
    }
    index = pd.MultiIndex.from_arrays(labels, names=["country", "class"])
    return pd.DataFrame({name: values[real] for name, values in columns.items()}, index)


def _trade(economy: Economy, old: Any, new: Any, at: Position) -> pd.DataFrame:
    columns = {
        "base_net_imports": _net_imports(old),
        "net_imports": _net_imports(new),
        **_paired("domestic_price", old["domestic_prices"], new["domestic_prices"]),
        "regime": REGIME_NAMES[at.regime],
        **{name: new[name] for name in REVENUES},
    }
    index = pd.MultiIndex.from_product(
        [economy.countries, economy.goods], names=["country", "good"]
    )
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def _quotas(economy: Economy, new: Any, at: Position) -> pd.DataFrame:
    key, rows = economy._values(), []
    for c, g in np.argwhere(~np.isin(at.regime, [*STEPS, Regime.NO_TRADE]) & (at.piece >= 0)):
        instrument, markup = str(REGIME_NAMES[at.regime[c, g]]), at.markup[c, g]
        equivalent = _EQUIVALENTS[Regime(at.regime[c, g])]
        if at.regime[c, g] == Regime.IMPORT_QUOTA and at.step[c, g] == Regime.OVER_QUOTA:
            equivalent = "over_quota_tariff"
        rate = {
            "price_wedge": (1 + key["price_wedge"][c, g]) * markup / at.step_height[c, g] - 1,
            "export_tax": 1 - markup,
        }.get(equivalent, markup - 1)
        place = (economy.countries[c], economy.goods[g])
        level, rent = key[instrument][c, g], new["quota_rent"][c, g]
        rows.append((*place, instrument, level, equivalent, rate, rent))
    columns = ["instrument", "level", "equivalent", "tariff_equivalent", "quota_rent"]
    table = pd.DataFrame(rows, columns=pd.Index(["country", "good", *columns]))
    return table.set_index(["country", "good"])
