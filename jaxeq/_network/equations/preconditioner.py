"""An approximate inverse of the Jacobian of the conditions, on two levels.

Given wages and incomes, the conditions of sectors and markets are close to a contraction: costs
pass down the supply chain and demand passes up it. A few Gauss-Seidel sweeps solve them roughly.
Wages and incomes are few but strongly coupled, so their Schur complement is formed and inverted.

Arrays here have the good first and a last axis of right-hand sides, for batched matrix products.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxeq._network.equations.conditions import Accounts, Flows, demand_of, inflow_and_outflow
from jaxeq._network.equations.data import Packed, Unknowns
from jaxeq._network.equations.parameters import Parameters, divide
from jaxeq._numerics.graphs import Forest

_SWEEPS = 3

Column = Float[Array, "good country 1"]
Columns = Float[Array, "good country columns"]


class Slopes(NamedTuple):
    """Elasticities of the conditions' parts. A flow is *free* unless a quota fixes its volume."""

    elasticity: Float[Array, "good 1 1"]
    sourcing: Float[Array, "good importer exporter"]  # Free flows' shares of spending.
    rationed: Column  # The other flows' share.
    customers: Float[Array, "good exporter importer"]  # Free flows' shares of sales.
    own_price: Column  # Of sales, at given demand.
    inputs: Float[Array, "country good input"]
    users: Float[Array, "country input good"]  # Each sector's share of the spending on an input.
    final: Column  # Consumers' share of it.
    labour: Column
    fixed: Column
    supply_inverse: Float[Array, "good country country"]


class Changes(NamedTuple):
    price: Columns
    price_index: Columns
    spending: Columns
    sales: Columns
    demand: Columns


class CountryRows(NamedTuple):
    """The slopes of the conditions that are paired with wages and incomes."""

    balance_by_demand: Float[Array, "cut good country"]
    balance_by_price: Float[Array, "cut good country"]
    numeraire: Float[Array, "cut country"]  # On changes in value added.
    value_added: Column
    employment: Column


class Preconditioner(NamedTuple):
    slopes: Slopes
    rows: CountryRows
    responses: Float[Array, "country 3*good+2 2*country"]  # Of all unknowns to each coarse one.
    schur_inverse: Float[Array, "2*country 2*country"]

    def __call__(self, packed: Packed) -> Packed:
        target = Unknowns.unpack(packed)
        sources = Changes(*(_column(x) for x in target[:3]), *2 * [jnp.zeros(())])
        nothing = jnp.zeros(sources.price.shape)
        found = _relax(self.slopes, sources, Changes(*5 * [nothing]))
        left = jnp.concatenate([target.wage, target.income]) - _apply(self.rows, found)[:, 0]
        unmoved = jnp.zeros((len(packed), 1))
        return _pack(found, unmoved, unmoved)[..., 0] + self.responses @ (self.schur_inverse @ left)


def preconditioner_at(
    parameters: Parameters, unknowns: Unknowns, flows: Flows, accounts: Accounts, cuts: Forest
) -> Preconditioner:
    slopes = _slopes_at(parameters, unknowns, flows, accounts)
    rows = _rows_at(parameters, flows, accounts, cuts)

    # The sweeps start from the responses under autarky, where a country's values all follow its
    # wage and its spending follows its income. So homogeneity survives their truncation.
    goods, countries, _ = slopes.labour.shape
    identity = jnp.eye(countries)
    wage = jnp.concatenate([identity, 0 * identity], axis=1)
    income = jnp.concatenate([identity, identity], axis=1)
    nominal, real = (jnp.broadcast_to(x, (goods, *x.shape)) for x in (wage, income))
    zero = jnp.zeros(())
    sources = Changes(slopes.labour * nominal, zero, slopes.final * real, zero, zero)
    found = _relax(slopes, sources, Changes(nominal, nominal, real, real, real))
    schur = _apply(rows, found) - jnp.concatenate([0 * wage, wage])
    return Preconditioner(slopes, rows, _pack(found, wage, income), jnp.linalg.inv(schur))


def _column(array: Array) -> Column:
    return array.T[:, :, None]


def _pack(changes: Changes, wage: Array, income: Array) -> Array:
    by_sector = [jnp.swapaxes(x, 0, 1) for x in changes[:3]]
    return jnp.concatenate([*by_sector, wage[:, None], income[:, None]], axis=1)


def _slopes_at(
    parameters: Parameters, unknowns: Unknowns, flows: Flows, accounts: Accounts
) -> Slopes:
    elasticity = _column(parameters.elasticity)
    is_rationed = flows.position.at_tier | flows.position.at_limit
    sourcing = jnp.where(is_rationed, 0.0, flows.shares).transpose(2, 0, 1)
    rationed = _column(jnp.where(is_rationed, flows.shares, 0.0).sum(1))
    sales = accounts.cost / parameters.cost_share
    customers = divide(jnp.where(is_rationed, 0.0, flows.receipts), sales[None]).transpose(2, 1, 0)
    free = customers.sum(2, keepdims=True)
    own_price = _column(sales > 0) - (1 + elasticity) * free

    demand = demand_of(parameters, accounts.cost, unknowns.income)
    users = divide(accounts.cost[:, :, None] * parameters.input_shares, demand[:, None])
    income = parameters.totals.income * jnp.exp(unknowns.income)
    fixed = jnp.where(parameters.produces, parameters.fixed_share, 0.0)
    labour = parameters.added_share - fixed
    fixed = _column(fixed)

    identity = jnp.broadcast_to(jnp.eye(len(sales)), sourcing.shape)

    def invert_supply() -> Array:
        rivals = customers @ (_index_multiplier(elasticity, rationed) * sourcing)
        return jnp.linalg.inv(identity - fixed * (elasticity * rivals + own_price * identity))

    return Slopes(
        elasticity=elasticity,
        sourcing=sourcing,
        rationed=rationed,
        customers=customers,
        own_price=own_price,
        inputs=parameters.input_shares,
        users=jnp.swapaxes(users, 1, 2),
        final=_column(divide(parameters.final_shares * income[:, None], demand)),
        labour=_column(labour),
        fixed=fixed,
        supply_inverse=jax.lax.cond((fixed > 0).any(), invert_supply, lambda: identity),
    )


def _index_multiplier(elasticity: Array, rationed: Array) -> Array:
    """A higher price index raises demand, and with it the price of rationed flows."""
    return 1 / (1 - rationed * elasticity / (1 + elasticity))


def _within_countries(matrices: Array, columns: Columns) -> Columns:
    return jnp.swapaxes(matrices @ jnp.swapaxes(columns, 0, 1), 0, 1)


def _relax(slopes: Slopes, sources: Changes, start: Changes) -> Changes:
    elasticity = slopes.elasticity
    multiplier = _index_multiplier(elasticity, slopes.rationed)

    def markets(price: Columns, spending: Columns) -> Changes:
        scarcity = slopes.rationed * spending / (1 + elasticity)
        index = multiplier * (slopes.sourcing @ price + scarcity + sources.price_index)
        demand = spending + elasticity * (index - sources.price_index)
        sales = slopes.customers @ demand + slopes.own_price * price
        return Changes(price, index, spending, sales, demand)

    def sweep(last: Changes, _: None) -> tuple[Changes, None]:
        cost = sources.price + _within_countries(slopes.inputs, last.price_index)
        spending = sources.spending + _within_countries(slopes.users, last.sales)
        at_last_price = markets(last.price, spending)
        gap = cost + slopes.fixed * at_last_price.sales - last.price
        return markets(last.price + slopes.supply_inverse @ gap, spending), None

    return jax.lax.scan(sweep, start, length=_SWEEPS)[0]


def _rows_at(parameters: Parameters, flows: Flows, accounts: Accounts, cuts: Forest) -> CountryRows:
    position, elasticity = flows.position, parameters.elasticity[None]
    is_rationed = position.at_tier | position.at_limit
    by_exporter = position.at_limit & parameters.staircase.quotas.exporter_limits
    values = flows.values * (1 - jnp.eye(len(flows.values)))[:, :, None]
    by_demand = values * jnp.where(by_exporter, 1 / (1 + elasticity), ~is_rationed)
    by_price = values * jnp.where(is_rationed, ~by_exporter, -elasticity)

    inflow, outflow = inflow_and_outflow(cuts, accounts.trade, parameters.deficit)
    inside, outside = cuts.subtree, 1 - cuts.subtree
    per_inflow, per_outflow = (divide(~cuts.is_root * 1.0, x)[:, None] for x in (inflow, outflow))

    def across(slopes: Array, of_inside: Array, of_outside: Array) -> Array:
        """For slopes [partner, good, country]: sums over the partners beyond each cut."""
        partners_outside = jnp.tensordot(outside, slopes, 1)
        partners_inside = jnp.tensordot(inside, slopes, 1)
        return (of_inside * inside)[:, None] * partners_outside + (of_outside * outside)[
            :, None
        ] * partners_inside

    value_added = parameters.added_share * accounts.cost
    employment = parameters.employment * accounts.cost
    return CountryRows(
        balance_by_demand=across(by_demand.transpose(1, 2, 0), per_outflow, -per_inflow),
        balance_by_price=across(by_price.transpose(0, 2, 1), -per_inflow, per_outflow),
        numeraire=divide(cuts.is_root[:, None] * inside, (inside @ value_added.sum(1))[:, None]),
        value_added=_column(value_added),
        employment=_column(divide(employment, employment.sum(1, keepdims=True))),
    )


def _apply(rows: CountryRows, changes: Changes) -> Float[Array, "2*country columns"]:
    balance = jnp.tensordot(rows.balance_by_demand, changes.demand, 2)
    balance = balance + jnp.tensordot(rows.balance_by_price, changes.price, 2)
    numeraire = rows.numeraire @ (rows.value_added * changes.sales).sum(0)
    return jnp.concatenate([balance + numeraire, (rows.employment * changes.sales).sum(0)])
