"""The Jacobian of the conditions, held as shares and applied by matrix products.

All unknowns are logarithms, so slopes are elasticities. A flow is *rationed* if a quota fixes its
volume, and *free* otherwise. With `t` the trade elasticity, the changes at one market are

    rationed price = (spending + t * price index) / (1 + t)
    implied index  = free flows' shares @ prices + rationed share * rationed price
    demand         = spending + t * implied index
    index gap      = t * (implied index - price index)

and a producer's receipts change by `demand - t * price` on a free flow, and by `index gap + price`
on a rationed one. Autodiff gives the same products at ten times the cost, since it goes through
every flow's staircase again.

Arrays here have the good first and a last axis of right-hand sides, for batched matrix products.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeq._network.equations.conditions import SMALLEST_RATIO, Evaluated
from jaxeq._network.equations.parameters import Parameters, divide

Column: TypeAlias = Float[Array, "good country 1"]
Columns: TypeAlias = Float[Array, "good country columns"]
Stacked: TypeAlias = Float[Array, "3*good+2 country columns"]  # Packed unknowns, transposed.


class CountryRows(NamedTuple):
    """The slopes of the conditions that are paired with wages and incomes."""

    balance_by_demand: Float[Array, "cut good country"]
    balance_by_gap: Float[Array, "cut good country"]
    balance_by_price: Float[Array, "cut good country"]
    numeraire: Float[Array, "cut country"]  # On changes in value added.
    by_sales: Float[Array, "2 good country"]  # Of value added, and of the demand for labour.

    def __call__(self, price: Columns, demand: Columns, sales: Columns) -> Array:
        """The changes [2, country, columns], at a given wage and with no gap in price indices."""
        balance = jnp.tensordot(self.balance_by_demand, demand, 2)
        balance = balance + jnp.tensordot(self.balance_by_price, price, 2)
        value_added, labour = jnp.einsum("kgc,gcm->kcm", self.by_sales, sales)
        return jnp.stack([balance + self.numeraire @ value_added, labour])


class Jacobian(NamedTuple):
    elasticity: Float[Array, "good 1 1"]
    sourcing: Float[Array, "good importer exporter"]  # Free flows' shares of spending.
    rationed: Column  # The other flows' share.
    customers: Float[Array, "good exporter importer"]  # Free flows' shares of sales.
    rationed_customers: Float[Array, "good exporter importer"]
    own_price: Column  # The elasticity of sales, at given demand.
    inputs: Float[Array, "country good input"]
    users: Float[Array, "country input good"]  # Each sector's share of the spending on an input.
    final: Column  # Consumers' share of it.
    labour: Column
    fixed: Column
    rows: CountryRows
    by_wage: Float[Array, "2 country country"]  # The same conditions' direct slopes in wages.

    def __call__(self, change: Stacked) -> Stacked:
        price, index, spending, wage, income = unstack(change)
        elasticity = self.elasticity
        rationed_price = (spending + elasticity * index) / (1 + elasticity)
        implied_index = self.sourcing @ price + self.rationed * rationed_price
        demand = spending + elasticity * implied_index
        gap = elasticity * (implied_index - index)
        sales = self.customers @ demand + self.rationed_customers @ gap + self.own_price * price

        cost = self.labour * wage + self.fixed * sales + within_countries(self.inputs, index)
        bought = self.final * income + within_countries(self.users, sales)
        balance, labour = self.rows(price, demand, sales) + self.by_wage @ wage[0]
        balance = balance + jnp.tensordot(self.rows.balance_by_gap, gap, 2)
        by_sector = [price - cost, index - implied_index, spending - bought]
        return jnp.concatenate([*by_sector, balance[None], labour[None]])


def unstack(stacked: Stacked) -> list[Array]:
    """Prices, price indices and spending; then wages and incomes, with a first axis of length 1."""
    goods = len(stacked) // 3
    return jnp.split(stacked, [goods, 2 * goods, 3 * goods, 3 * goods + 1])


def column(array: Float[Array, "country good"]) -> Column:
    return array.T[:, :, None]


def within_countries(matrices: Float[Array, "country good good"], columns: Columns) -> Columns:
    return jnp.swapaxes(matrices @ jnp.swapaxes(columns, 0, 1), 0, 1)


def jacobian_at(parameters: Parameters, point: Evaluated) -> Jacobian:
    flows, totals, cost = point.flows, parameters.totals, point.accounts.cost
    elasticity = column(parameters.elasticity)
    is_rationed = flows.position.at_tier | flows.position.at_limit
    sourcing = jnp.where(is_rationed, 0.0, flows.shares).transpose(2, 0, 1)
    rationed = column(jnp.where(is_rationed, flows.shares, 0.0).sum(1))

    floored_cost = cost + SMALLEST_RATIO * totals.cost
    of_sales = flows.receipts * divide(parameters.cost_share, floored_cost)[None]
    customers = jnp.where(is_rationed, 0.0, of_sales).transpose(2, 1, 0)
    free = customers.sum(2, keepdims=True)

    floored_demand = point.demand + SMALLEST_RATIO * totals.spending
    users = divide(floored_cost[:, :, None] * parameters.input_shares, floored_demand[:, None])
    fixed = jnp.where(parameters.produces, parameters.fixed_share, 0.0)
    return Jacobian(
        elasticity=elasticity,
        sourcing=sourcing,
        rationed=rationed,
        customers=customers,
        rationed_customers=jnp.where(is_rationed, of_sales, 0.0).transpose(2, 1, 0),
        own_price=column(divide(cost, floored_cost)) - (1 + elasticity) * free,
        inputs=parameters.input_shares,
        users=jnp.swapaxes(jnp.where(parameters.buys[:, None], users, 0.0), 1, 2),
        final=column(divide(parameters.final_shares * point.income[:, None], floored_demand)),
        labour=column(parameters.added_share - fixed),
        fixed=column(fixed),
        rows=_country_rows(parameters, point, is_rationed),
        by_wage=jnp.array([0.0, -1.0])[:, None, None] * jnp.eye(len(cost))[None],
    )


def _country_rows(parameters: Parameters, point: Evaluated, is_rationed: Array) -> CountryRows:
    cuts, values, elasticity = point.cuts, point.flows.values, parameters.elasticity[None]
    # Under an export quota the border price is the buyer's, less tariffs, and not the producer's.
    by_exporter = point.flows.position.at_limit & parameters.staircase.quotas.exporter_limits
    by_demand = jnp.where(by_exporter, 1 / (1 + elasticity), ~is_rationed)
    by_price = jnp.where(is_rationed, ~by_exporter, -elasticity)

    inside, outside = cuts.subtree, 1 - cuts.subtree
    per_inflow = divide(1.0 * ~cuts.is_root, point.inflow)[:, None]
    per_outflow = divide(1.0 * ~cuts.is_root, point.outflow)[:, None]

    def across(slopes: Array, of_inside: Array, of_outside: Array) -> Array:
        """Sums of slopes [partner, good, country] over the partners beyond each cut."""
        from_inside = (of_inside * inside)[:, None] * jnp.tensordot(outside, slopes, 1)
        from_outside = (of_outside * outside)[:, None] * jnp.tensordot(inside, slopes, 1)
        return from_inside + from_outside

    def of_importers(slopes: Array) -> Array:
        return across((values * slopes).transpose(1, 2, 0), per_outflow, -per_inflow)

    value_added = parameters.added_share * point.accounts.cost
    employment = parameters.employment * point.accounts.cost
    return CountryRows(
        balance_by_demand=of_importers(by_demand),
        balance_by_gap=of_importers(jnp.where(is_rationed, 1 - by_demand, 0.0)),
        balance_by_price=across((values * by_price).transpose(0, 2, 1), -per_inflow, per_outflow),
        numeraire=divide(cuts.is_root[:, None] * inside, point.bloc_value_added[:, None]),
        by_sales=jnp.stack([value_added.T, divide(employment, point.wage_bill[:, None]).T]),
    )
