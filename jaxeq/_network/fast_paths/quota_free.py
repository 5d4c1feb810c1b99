"""The conditions of a network without quotas, in the form that is fastest to evaluate.

Each flow is a fixed weight, times a term for its market, times a term for its producer. So the
powers of tariffs are taken once a scenario, and an evaluation is five matrix-vector products.
Price indices follow from prices, and are not unknowns here. Trade is balanced country by country.
Arrays have the good first, so that the products need no transposes.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxeq._model.equations import Arrays
from jaxeq._network.equations.conditions import SMALLEST_RATIO
from jaxeq._network.equations.data import ByCountry, ByPair, NetworkData, Packed, Unknowns
from jaxeq._network.equations.parameters import Parameters, divide
from jaxeq._network.equations.staircase import price_wedge
from jaxeq._numerics.elementary import exp, log
from jaxeq._numerics.graphs import Forest

# Rows of prices, rows of spending, wages and incomes.
Reduced = Float[Array, "2*good+2 country"]
Sectors = Float[Array, "good country"]
Weights = Float[Array, "traded importer exporter"]


class Features(NamedTuple):
    """What the base has or a scenario may have. The rest is left out of the program."""

    export_taxes: bool
    fixed_factors: bool
    first_traded: int  # Goods outside this range have no foreign flows, as services often do not.
    after_traded: int

    @property
    def traded(self) -> slice:
        return slice(self.first_traded, self.after_traded)


class Residuals(NamedTuple):
    """Kept apart, since XLA does not vectorise what it fuses with a concatenation."""

    price: Sectors
    spending: Sectors
    balance: ByCountry
    labour: ByCountry


def reduce(packed: Packed) -> Reduced:
    price, _, spending, wage, income = Unknowns.unpack(packed)
    return jnp.concatenate([price.T, spending.T, wage[None], income[None]])


def split(reduced: Reduced) -> list[Array]:
    goods = len(reduced) // 2 - 1
    return jnp.split(reduced, [goods, 2 * goods, 2 * goods + 1])


class Scenario(NamedTuple):
    features: Features
    star: Forest  # Each bloc's root, with its other countries as leaves.
    outlay: Weights  # Of foreign flows, at buyers' prices.
    value: Weights  # At the border.
    receipts: Weights  # After export taxes.
    domestic: Sectors
    elasticity: Float[Array, "good 1"]
    input_shares: Float[Array, "country good input"]
    labour_share: Sectors
    fixed_share: Sectors
    added_share: Sectors
    cost_share: Sectors
    employment: Sectors
    log_cost_shift: Sectors
    spending: Sectors  # In the data, like the next three.
    final_spending: Sectors
    per_spending: Sectors
    per_cost: Sectors
    bloc_value_added: ByCountry
    deficit: ByCountry
    produces: Bool[Array, "good country"]
    has_source: Bool[Array, "good country"]

    def residuals(self, unknowns: Reduced) -> Residuals:
        price, spending, wage, income = split(unknowns)
        supply, demand, index = self._terms(unknowns)
        exports = supply * self._over_importers(self.value, demand)
        imports = demand * self._over_exporters(self.value, supply)
        receipts = exports
        if self.features.export_taxes:
            receipts = supply * self._over_importers(self.receipts, demand)
        cost = self.cost_share * (receipts + self.domestic * supply * demand)

        rent = wage
        if self.features.fixed_factors:
            rent = jnp.where(self.produces, log(cost * self.per_cost + SMALLEST_RATIO), wage)
        unit_cost = self.log_cost_shift + self.labour_share * wage + self.fixed_share * rent
        unit_cost = unit_cost + jnp.einsum("cgk,kc->gc", self.input_shares, index)

        inputs = jnp.einsum("cgk,gc->kc", self.input_shares, cost)
        wanted = (inputs + self.final_spending * exp(income)) * self.per_spending
        wanted = log(jnp.where(self.spending > 0, wanted + SMALLEST_RATIO, 1.0))

        # Sums over goods are written as products, which XLA does faster.
        ones = jnp.ones(len(price))
        inflow = ones @ exports + jnp.maximum(self.deficit, 0.0)
        outflow = ones @ imports - jnp.minimum(self.deficit, 0.0)
        numeraire = self.star.subtree @ (ones @ (self.added_share * cost)) / self.bloc_value_added
        balance = log(jnp.where(self.star.is_root, numeraire, outflow / inflow))
        labour = log(ones @ (self.employment * cost))
        return Residuals(price - unit_cost, spending - wanted, balance, labour - wage[0])

    def complete(self, unknowns: Reduced) -> tuple[Packed, ByPair]:
        """All the unknowns, and the trade between countries."""
        price, spending, wage, income = split(unknowns)
        supply, demand, index = self._terms(unknowns)
        traded = self.features.traded
        flows = self.value * demand[traded, :, None] * supply[traded, None]
        trade = jnp.tensordot(jnp.ones(len(flows)), flows, 1)
        return Unknowns(price.T, index.T, spending.T, wage[0], income[0]).pack(), trade

    def _terms(self, unknowns: Reduced) -> tuple[Sectors, Sectors, Sectors]:
        """The producers' terms, the markets' terms, and the logarithms of price indices."""
        price, spending, _, _ = split(unknowns)
        supply = exp(-self.elasticity * price)
        total = self.domestic * supply + self._over_exporters(self.outlay, supply)
        total = jnp.where(self.has_source, total, 1.0)
        return supply, self.spending * exp(spending) / total, -log(total) / self.elasticity

    def _over_exporters(self, weights: Weights, terms: Sectors) -> Sectors:
        return self._padded(jnp.einsum("gni,gi->gn", weights, terms[self.features.traded]))

    def _over_importers(self, weights: Weights, terms: Sectors) -> Sectors:
        return self._padded(jnp.einsum("gni,gn->gi", weights, terms[self.features.traded]))

    def _padded(self, of_traded: Array) -> Sectors:
        after = len(self.domestic) - self.features.after_traded
        return jnp.pad(of_traded, ((self.features.first_traded, after), (0, 0)))


def scenario_of(
    data: NetworkData, values: Arrays, parameters: Parameters, star: Forest, features: Features
) -> Scenario:
    def of_traded(array: Array) -> Weights:
        return array[:, :, features.traded].transpose(2, 0, 1)

    tariff, trade_cost = of_traded(values["import_tariff"]), of_traded(values["trade_cost"])
    producer_share = 1 - jnp.swapaxes(of_traded(values["export_tax"]), 1, 2)
    wedge = price_wedge(tariff, of_traded(data.import_tariff), trade_cost, producer_share)
    elasticity = values["trade_elasticity"][:, None]
    foreign = of_traded(parameters.sourcing) * (1 - jnp.eye(len(data.flows)))[None]
    outlay = foreign * exp(-elasticity[features.traded, :, None] * log(wedge))
    value = outlay / (1 + tariff)
    totals = parameters.totals
    return Scenario(
        features=features,
        star=star,
        outlay=outlay,
        value=value,
        receipts=value * producer_share,
        domestic=jnp.diagonal(parameters.sourcing),
        elasticity=elasticity,
        input_shares=parameters.input_shares,
        labour_share=parameters.labour_share.T,
        fixed_share=parameters.fixed_share.T,
        added_share=parameters.added_share.T,
        cost_share=parameters.cost_share.T,
        employment=parameters.employment.T,
        log_cost_shift=parameters.log_cost_shift.T,
        spending=jnp.where(parameters.buys, totals.spending, 0.0).T,
        final_spending=(parameters.final_shares * totals.income[:, None]).T,
        per_spending=divide(jnp.ones(()), totals.spending).T,
        per_cost=divide(jnp.ones(()), totals.cost).T,
        bloc_value_added=star.subtree @ totals.value_added.sum(1),
        deficit=parameters.deficit,
        produces=parameters.produces.T,
        has_source=parameters.has_source.T,
    )
