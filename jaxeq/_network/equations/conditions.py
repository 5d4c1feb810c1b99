"""The conditions of equilibrium. Each is the logarithm of a ratio, so size and units play no part.

    price        = unit cost, with each fixed factor's rent in proportion to its sector's cost
    price index  = (sum over sources of share in the data * buyer's price^-t)^(-1/t)
    spending     = firms' inputs + final share * income
    income:        demand for labour = its supply
    wage:          exports + deficit = imports, across one cut of the world

The budget of each country then holds by Walras' law. It is not itself a condition because, near
autarky, the flows that settle relative wages are lost in the rounding of incomes.

For the same reason trade is not balanced country by country: two blocs that hardly trade with each
other would seem balanced at any relative wage. The cuts are those of the maximum spanning forest
of trade, one for each edge, and every weak link between groups of countries is such an edge. Each
root has the numeraire instead: its bloc keeps the value added that it has in the data. So a world
split in blocs, whose relative wages nothing else determines, still has a regular Jacobian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxeq._network.equations.data import ByCountry, ByFlow, ByPair, BySector, Packed, Unknowns
from jaxeq._network.equations.parameters import Parameters, divide
from jaxeq._network.equations.staircase import Position, locate
from jaxeq._numerics.graphs import Forest, maximum_spanning_forest

# A sum of deficits below this share of their sizes is rounding.
_ROUNDING = 1e-14
# A bloc's deficit below this share of its value added is taken as none.
NEGLIGIBLE_DEFICIT = 1e-11
# Ratios are kept above this, so that a sector priced out of every market has a logarithm.
SMALLEST_RATIO = 1e-150


class Flows(NamedTuple):
    position: Position
    shares: ByFlow  # Of the importer's spending.
    values: ByFlow  # At border prices.
    receipts: ByFlow  # The producer's.
    log_price_index: BySector  # As the buyers' prices imply it.
    spending: BySector


class Accounts(NamedTuple):
    cost: BySector
    trade: ByPair  # Without domestic sales.


class Evaluated(NamedTuple):
    """The conditions at a point, with the by-products that their Jacobian needs."""

    residuals: Packed
    flows: Flows
    accounts: Accounts
    cuts: Forest
    income: ByCountry
    demand: BySector  # What firms and consumers want to spend.
    wage_bill: ByCountry  # As a ratio to the data.
    inflow: ByCountry  # This and the next two are for each country's subtree.
    outflow: ByCountry
    bloc_value_added: ByCountry


def flows_at(parameters: Parameters, unknowns: Unknowns) -> Flows:
    elasticity, staircase = parameters.elasticity, parameters.staircase
    log_demand = unknowns.spending + elasticity * unknowns.price_index
    position = locate(staircase, unknowns.price, log_demand, elasticity)

    # Prices are measured from the cheapest source's, since their powers could overflow.
    is_open, has_source = parameters.sourcing > 0, parameters.has_source
    cheapest = jnp.where(is_open, jax.lax.stop_gradient(position.log_price), jnp.inf).min(1)
    cheapest = jnp.where(has_source, cheapest, 0.0)
    excess = jnp.where(is_open, position.log_price - cheapest[:, None], 0.0)
    weights = parameters.sourcing * jnp.exp(-elasticity[None] * excess)
    total = jnp.where(has_source, weights.sum(1), 1.0)
    shares = weights * (1 / total)[:, None]

    spending = jnp.where(parameters.buys, parameters.totals.spending, 0.0)
    spending = spending * jnp.exp(unknowns.spending)
    net_of_tariff = shares * spending[:, None] * staircase.border_share
    return Flows(
        position=position,
        shares=shares,
        values=net_of_tariff * jnp.exp(-position.import_premium),
        receipts=net_of_tariff * jnp.exp(-position.premium) * staircase.producer_share,
        log_price_index=cheapest - jnp.log(total) / elasticity,
        spending=spending,
    )


def accounts_of(parameters: Parameters, flows: Flows) -> Accounts:
    is_foreign = 1 - jnp.eye(len(flows.values))
    cost = parameters.cost_share * flows.receipts.sum(0)
    return Accounts(cost, is_foreign * flows.values.sum(2))


def cuts_of(trade: ByPair) -> Forest:
    trade = jax.lax.stop_gradient(trade)
    return maximum_spanning_forest(trade + trade.T)


def inflow_and_outflow(cuts: Forest, trade: ByPair, deficit: ByCountry) -> tuple[Array, Array]:
    """The money that enters, and leaves, each subtree. Both are sums of positive terms."""
    inside, outside = cuts.subtree, 1 - cuts.subtree
    exports = ((outside @ trade) * inside).sum(1)
    imports = ((inside @ trade) * outside).sum(1)
    borrowed = inside @ deficit
    is_rounding = abs(borrowed) <= _ROUNDING * (inside @ abs(deficit))
    borrowed = borrowed - jax.lax.stop_gradient(jnp.where(is_rounding, borrowed, 0.0))
    borrows = borrowed > 0
    return exports + jnp.where(borrows, borrowed, 0.0), imports - jnp.where(borrows, 0.0, borrowed)


def evaluate(parameters: Parameters, packed: Packed, cuts: Forest | None = None) -> Evaluated:
    """Trade is balanced across `cuts`, which are by default those of the point's own trade."""
    unknowns, totals = Unknowns.unpack(packed), parameters.totals
    flows = flows_at(parameters, unknowns)
    accounts = accounts_of(parameters, flows)
    cost, wage = accounts.cost, unknowns.wage[:, None]

    # An idle sector's price matters to nobody. It is quoted with a rent that follows the wage.
    rent = jnp.where(parameters.produces, _log_ratio(cost, totals.cost), wage)
    inputs = jnp.einsum("cgk,ck->cg", parameters.input_shares, unknowns.price_index)
    factors = parameters.labour_share * wage + parameters.fixed_share * rent
    unit_cost = parameters.log_cost_shift + factors + inputs

    income = totals.income * jnp.exp(unknowns.income)
    demand = jnp.einsum("cgk,cg->ck", parameters.input_shares, cost)
    demand = demand + parameters.final_shares * income[:, None]
    spending = jnp.where(parameters.buys, _log_ratio(demand, totals.spending), 0.0)
    wage_bill = (parameters.employment * cost).sum(1)

    cuts = cuts_of(accounts.trade) if cuts is None else cuts
    inflow, outflow = inflow_and_outflow(cuts, accounts.trade, parameters.deficit)
    value_added = cuts.subtree @ (parameters.added_share * cost).sum(1)
    # Nothing can finance the deficit of a bloc whose outside trade has underflowed.
    is_closed = abs(inflow - outflow) <= NEGLIGIBLE_DEFICIT * value_added
    numerator = jnp.where(cuts.is_root, jnp.where(is_closed, value_added, jnp.inf), outflow)
    denominator = jnp.where(cuts.is_root, cuts.subtree @ totals.value_added.sum(1), inflow)
    residuals = Unknowns(
        price=unknowns.price - unit_cost,
        price_index=unknowns.price_index - flows.log_price_index,
        spending=unknowns.spending - spending,
        wage=jnp.log(numerator / denominator),
        income=jnp.log(wage_bill) - unknowns.wage,
    ).pack()
    return Evaluated(
        residuals, flows, accounts, cuts, income, demand, wage_bill, inflow, outflow, value_added
    )


def _log_ratio(value: Array, unit: Array) -> Array:
    return jnp.log(divide(value, unit) + SMALLEST_RATIO)
