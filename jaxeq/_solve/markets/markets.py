"""World markets as a solver sees them, whether they come from an economy or from a function."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._economy.checks import is_valid
from jaxeq._economy.equations.allocation import is_feasible, normalise
from jaxeq._economy.equations.border import BorderPrices, border_prices, unbounded
from jaxeq._economy.equations.cobb_douglas import is_possible, solve_cobb_douglas
from jaxeq._economy.equations.country import CountryUnknowns, accounts_of, market_output
from jaxeq._economy.equations.country_solver import (
    COUNTRY_TOLERANCE,
    CountryEquilibria,
    solve_countries,
    with_derivative,
)
from jaxeq._economy.equations.faults import CountryFailures, failures_of, impossibility
from jaxeq._economy.equations.parameters import EconomyArrays, Parameters, Stacked, parameters_of
from jaxeq._economy.equations.tiles import by_tiles
from jaxeq._economy.fast_paths.response import Response, linearise_countries
from jaxeq._numerics.low_rank import LowRank
from jaxeq._tracing import TracedFunction

_EDGE = -0.999  # Of excess demand over supply.


class MarketBalance(NamedTuple):
    """The state of every market at some prices."""

    excess: Float[Array, " goods"]
    scale: Float[Array, " goods"]  # World supply, or the user's scale for a function.
    gross_imports: Float[Array, " goods"]  # `scale`, for a function.
    # Every country is in equilibrium. If not, `excess` is an extension that can still guide a
    # search: a class short of subsistence buys less, and a trade balance may be left open.
    admissible: Bool[Array, ""]
    failures: CountryFailures | None = None
    unknowns: CountryUnknowns | None = None  # Each country's own equilibrium.


class Markets(eqx.Module):
    @property
    @abc.abstractmethod
    def numeraire(self) -> int | None: ...

    @abc.abstractmethod
    def __call__(self, prices: Float[Array, " goods"]) -> MarketBalance:
        """Differentiable in `prices`, which must be normalised."""

    def normalise(self, prices: Float[Array, " goods"]) -> Float[Array, " goods"]:
        return normalise(prices, self.numeraire)

    def prepared(self) -> "Markets":
        """The same markets, with the work that does not depend on prices done."""
        return self

    def pinned(self, prices: Array) -> "Markets":
        """Markets to be called at `prices` alone, with derivatives in the regime found there."""
        return self

    def precheck(self) -> tuple[Bool[Array, ""], Int[Array, "4"]]:
        """Whether the data are valid, and any proof that there is no equilibrium."""
        return jnp.array(True), jnp.zeros(4, int)


class FunctionMarkets(Markets):
    function: TracedFunction
    scale: Float[Array, " goods"]
    unit: int | None = eqx.field(static=True)

    @property
    def numeraire(self) -> int | None:
        return self.unit

    def __call__(self, prices: Array) -> MarketBalance:
        return MarketBalance(self.function(prices), self.scale, self.scale, jnp.array(True))


class EconomyMarkets(Markets):
    model: EconomyArrays
    parameters: Parameters | None = None
    equilibria: CountryEquilibria | None = None

    @property
    def numeraire(self) -> int | None:
        return self.model.traits.numeraire

    def _parameters(self) -> Parameters:
        return parameters_of(self.model) if self.parameters is None else self.parameters

    def prepared(self) -> "EconomyMarkets":
        return EconomyMarkets(self.model, self._parameters(), self.equilibria)

    def pinned(self, prices: Array) -> "EconomyMarkets":
        parameters, prices = jax.lax.stop_gradient((self._parameters(), prices))
        found = solve_countries(parameters, border_prices(parameters, prices))
        return EconomyMarkets(self.model, self.parameters, found)

    def __call__(self, prices: Array) -> MarketBalance:
        parameters = self._parameters()
        border = border_prices(parameters, prices)
        if self.equilibria is not None:
            return _balance(
                parameters, border, with_derivative(parameters, border, self.equilibria)
            )
        if not parameters.traits.cobb_douglas:
            return _balance(parameters, border, solve_countries(parameters, border))
        piece, unknowns, balanced = solve_cobb_douglas(parameters, border)
        domestic_prices = border.desired_prices * jnp.exp(unknowns.markup)
        possible = is_possible(parameters, domestic_prices)
        failures = CountryFailures(~balanced, jnp.zeros((1, 1, 1)), 1.0 * ~possible)
        net = _with_infinite_demand(parameters, domestic_prices, piece.net_imports)
        return _totals(net, parameters.total_endowment, balanced & possible, failures, unknowns)

    @property
    def is_structured(self) -> bool:
        """Whether `jacobian` applies: the model has no functions of the user's."""
        return not self.model.rules

    def jacobian(self, prices: Array, balance: MarketBalance) -> Float[Array, "goods goods"]:
        """The Jacobian of `imbalance` in log prices, at a point that has been evaluated.

        It equals what autodiff gives, at a fraction of the cost.
        """
        parameters = self._parameters()
        assert balance.unknowns is not None
        border = border_prices(parameters, prices)
        response = by_tiles(
            lambda *at: linearise_countries(*at).response, parameters, border, balance.unknowns
        )
        jacobian = imbalance_slopes(response, balance.excess, balance.scale).dense()
        return jacobian - jnp.outer(jacobian.sum(1), normal(prices, self.numeraire))

    def precheck(self) -> tuple[Array, Array]:
        valid = is_valid(self.model.values, self.model.traits.unchecked)
        return jnp.asarray(valid), impossibility(self._parameters())


def _balance(
    parameters: Parameters, border: BorderPrices, found: CountryEquilibria
) -> MarketBalance:
    accounts = accounts_of(parameters, border, found.unknowns)
    output = market_output(parameters, accounts)
    feasible, failures = is_feasible(parameters, found, accounts), failures_of(found, accounts)
    # Where a country did not settle, slopes at desired prices guide a search better.
    usable = (found.error <= COUNTRY_TOLERANCE) | found.held
    unknowns = CountryUnknowns(*(jnp.where(usable, x, 0.0) for x in found.unknowns))
    net = _with_infinite_demand(parameters, accounts.prices, accounts.net_imports)
    return _totals(net, output, feasible, failures, unknowns)


def _with_infinite_demand(
    parameters: Parameters, domestic_prices: Stacked, net_imports: Stacked
) -> Stacked:
    """A huge figure for infinite demand, which tells a search that the good cannot be free."""
    return jnp.where(unbounded(parameters, domestic_prices), 1e30, net_imports)


def _totals(net_imports: Stacked, output: Stacked, feasible: Array, *rest: Any) -> MarketBalance:
    imports = over_world(jnp.where(net_imports > 0, net_imports, 0.0))
    return MarketBalance(over_world(net_imports), supply_of(output), imports, feasible.all(), *rest)


def over_world(stacked: Stacked) -> Float[Array, "goods *scenarios"]:
    return stacked.sum((0, 2))


def supply_of(output: Stacked) -> Float[Array, "goods *scenarios"]:
    """World supply, as a measure of each market's size. A good that nobody has gets 1."""
    supply = over_world(jnp.where(output > 0, output, 0.0))
    return jnp.where(supply > 0, supply, 1.0)


def relative_residuals(priced: Array, excess: Array, supply: Array) -> Array:
    """How far each market is from clearing. A good that is not `priced` may be in surplus."""
    return jnp.where(priced, abs(excess), jnp.maximum(excess, 0.0)) / supply


def normal(prices: Array, numeraire: int | None) -> Array:
    """The derivative, in log prices, of the unit in which `prices` are normalised."""
    return prices if numeraire is None else jnp.zeros_like(prices).at[numeraire].set(1.0)


def imbalance(excess: Array, supply: Array) -> Array:
    """log(demand / supply), continued as a straight line where demand is nearly nothing."""
    relative = excess / supply
    inside = jnp.where(relative < _EDGE, _EDGE, relative)
    return jnp.log1p(inside) + (relative - inside) / (1 + _EDGE)


def imbalance_slopes(response: Response, excess: Array, supply: Array) -> LowRank:
    """The Jacobian of `imbalance` in log prices, before they are normalised."""
    relative = excess / supply
    on_demand = 1 / (supply * (1 + jnp.maximum(relative, _EDGE)))
    return response.weighted(on_demand, on_demand * (1 + relative))
