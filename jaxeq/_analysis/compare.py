"""A scenario beside its base: prices, trade, revenue, rents and welfare."""

import dataclasses
from typing import Any

import pandas as pd

from jaxeq._analysis.finding import Finding, Unanswered, unsolved
from jaxeq._errors import InputError
from jaxeq._model.axes import Groups
from jaxeq._model.equations import Equilibrium
from jaxeq._model.model import Model, require_model
from jaxeq._model.regimes import switch_table
from jaxeq._solve.outcomes import equilibrium_of, with_changes
from jaxeq._solve.solution import Solution
from jaxeq._solve.solve import solve

_BILATERAL = ("groups", "partners", "sectors")
_RANKS = ("equivalent_share", "price_change", "domestic_price_change", "imports_change")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Finding):
    """A scenario beside its base. Changes, shares and rates are fractions (0.25 is 25%).

    In an `Economy`, money is each country's own, at domestic prices, except in the column
    `welfare`: that is equivalent variation at the base's world prices, which may be added across
    countries. A `TradeNetwork` has one money. Tables that a kind of model lacks are empty.

    Attributes:
        markets: By good: world price, output and volume of trade.
        countries: By country: welfare, terms of trade, revenue and rent.
        classes: For an economy, by country and class: income and welfare.
        trade: For an economy, by country and good: net imports, domestic price, regime, revenue
            and rent. For a network, by importer, partner and good, with domestic sales.
        quotas: The scenario's binding quotas and bounds. Setting the key `equivalent` to
            `tariff_equivalent`, in place of the quota, gives the same equilibrium.
        switches: Where the scenario sits exactly between two regimes.
        money: The unit of world prices, or of a network's values.
        units: The unit of each good's quantity, where the model gives one.
        groups: For a network, sums over each group of countries.
        partners: For a network, each country's purchases from each partner, and their shares.
        sectors: For a network, by country and good: output, prices and factor income.
    """

    markets: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    countries: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    classes: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    trade: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    quotas: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    switches: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    money: str = ""
    units: dict[str, str] = dataclasses.field(default_factory=dict)
    groups: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    partners: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    sectors: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    _groups: Groups = ()

    def _fields(self) -> dict[str, Any]:
        fields = super()._fields()
        if self.partners.empty:
            return {name: field for name, field in fields.items() if name not in _BILATERAL}
        # Who gains is a network's first answer, and it has no classes.
        del fields["classes"]
        return {name: fields[name] for name in ("status", "message", "countries")} | fields

    def _shown(self) -> dict[str, pd.DataFrame]:
        # Only the first rows of a long table are shown, so they must be the ones that matter.
        shown = {}
        for name, table in super()._shown().items():
            rank = next((column for column in _RANKS if column in table), None)
            if rank is not None:
                table = table.sort_values(rank, key=abs, ascending=False, kind="stable")
                unit = f", prices in {self.money}" if "price" in table else ""
                name = f"{name}{unit}, largest {rank} first (0.01 is 1%)"
            shown[name] = table
        return shown


def compare(
    base: Model,
    scenario: Model,
    *,
    base_solution: Solution | None = None,
    scenario_solution: Solution | None = None,
) -> Comparison:
    """Solve two models, unless their solutions are given, and set them side by side."""
    require_model(base, "compare")
    require_model(scenario, "compare")
    scenario._require_scenario_of(base, "compare")
    try:
        before = _equilibrium(base, base_solution, "base")
        after = _equilibrium(scenario, scenario_solution, "scenario")
    except Unanswered as failure:
        return Comparison(failure.status, failure.message)
    after = with_changes(after, before.outcomes)
    fields = scenario._compare(base, before, after)
    message = f"Both equilibria were found. {fields.pop('note', '')}".strip()
    return Comparison(
        "converged", message, switches=switch_table(scenario._regimes(after)), **fields
    )


def switches(economy: Model, solution: Solution | None = None) -> pd.DataFrame:
    """The countries and goods that sit exactly between two regimes; usually there are none.

    There, `jax.grad` gives one regime's derivative and `one_sided_derivatives` gives both.
    """
    require_model(economy, "switches")
    try:
        at = _equilibrium(economy, solution, "economy")
    except Unanswered as failure:
        raise InputError(f"switches: {failure.message}") from None
    return switch_table(economy._regimes(at))


def _equilibrium(model: Model, solution: Solution | None, name: str) -> Equilibrium:
    solution = solve(model) if solution is None else solution
    at = equilibrium_of(model, solution, f"The solution given for the {name}")
    if at is None:
        raise unsolved(solution, f"The {name}")
    return at
