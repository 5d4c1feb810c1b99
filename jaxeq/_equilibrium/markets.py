"""World markets as a solver sees them, whether they come from an economy or from a function."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._economy.allocation import is_feasible, normalise
from jaxeq._economy.border import Terms, terms_of, unbounded
from jaxeq._economy.checks import is_valid
from jaxeq._economy.cobb_douglas import is_possible, solve_cobb_douglas
from jaxeq._economy.country import Unknowns, accounts_of, market_output
from jaxeq._economy.faults import Trouble, impossibility, trouble_of
from jaxeq._economy.panel import Grid, Model, Panel, panel_of
from jaxeq._economy.response import Response, respond
from jaxeq._economy.settle import SETTLED, Settlement, follow, settle
from jaxeq._economy.tiles import by_tiles
from jaxeq._hoist import Hoisted
from jaxeq._solvers.low_rank import LowRank

_EDGE = -0.999  # Of excess demand over supply.


class Balance(NamedTuple):
    """The state of every market at some prices."""

    excess: Float[Array, " goods"]
    scale: Float[Array, " goods"]  # World supply, or the user's scale for a function.
    gross_imports: Float[Array, " goods"]  # `scale`, for a function.
    # Every country is in equilibrium. If not, `excess` is an extension that can still guide a
    # search: a class short of subsistence buys less, and a trade balance may be left open.
    admissible: Bool[Array, ""]
    trouble: Trouble | None = None
    unknowns: Unknowns | None = None  # Each country's own equilibrium.


class Markets(eqx.Module):
    @property
    @abc.abstractmethod
    def numeraire(self) -> int | None: ...

    @abc.abstractmethod
    def __call__(self, prices: Float[Array, " goods"]) -> Balance:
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
    function: Hoisted
    scale: Float[Array, " goods"]
    unit: int | None = eqx.field(static=True)

    @property
    def numeraire(self) -> int | None:
        return self.unit

    def __call__(self, prices: Array) -> Balance:
        return Balance(self.function(prices), self.scale, self.scale, jnp.array(True))


class EconomyMarkets(Markets):
    model: Model
    panel: Panel | None = None
    settlement: Settlement | None = None

    @property
    def numeraire(self) -> int | None:
        return self.model.traits.numeraire

    def _panel(self) -> Panel:
        return panel_of(self.model) if self.panel is None else self.panel

    def prepared(self) -> "EconomyMarkets":
        return EconomyMarkets(self.model, self._panel(), self.settlement)

    def pinned(self, prices: Array) -> "EconomyMarkets":
        panel, prices = jax.lax.stop_gradient((self._panel(), prices))
        found = settle(panel, terms_of(panel, prices))
        return EconomyMarkets(self.model, self.panel, found)

    def __call__(self, prices: Array) -> Balance:
        panel = self._panel()
        terms = terms_of(panel, prices)
        if self.settlement is not None:
            return _balance(panel, terms, follow(panel, terms, self.settlement))
        if not panel.traits.cobb_douglas:
            return _balance(panel, terms, settle(panel, terms))
        line, unknowns, balanced = solve_cobb_douglas(panel, terms)
        domestic_prices = terms.desired_prices * jnp.exp(unknowns.markup)
        possible = is_possible(panel, domestic_prices)
        trouble = Trouble(~balanced, jnp.zeros((1, 1, 1)), 1.0 * ~possible)
        net = _with_cravings(panel, domestic_prices, line.net_imports)
        return _totals(net, panel.total_endowment, balanced & possible, trouble, unknowns)

    @property
    def is_structured(self) -> bool:
        """Whether `jacobian` applies: the model has no functions of the user's."""
        return not self.model.rules

    def jacobian(self, prices: Array, balance: Balance) -> Float[Array, "goods goods"]:
        """The Jacobian of `imbalance` in log prices, at a point that has been evaluated.

        It equals what autodiff gives, at a fraction of the cost.
        """
        panel = self._panel()
        assert balance.unknowns is not None
        terms = terms_of(panel, prices)
        response = by_tiles(lambda *at: respond(*at).response, panel, terms, balance.unknowns)
        jacobian = imbalance_slopes(response, balance.excess, balance.scale).dense()
        return jacobian - jnp.outer(jacobian.sum(1), normal(prices, self.numeraire))

    def precheck(self) -> tuple[Array, Array]:
        valid = is_valid(self.model.values, self.model.traits.unchecked)
        return jnp.asarray(valid), impossibility(self._panel())


def _balance(panel: Panel, terms: Terms, found: Settlement) -> Balance:
    accounts = accounts_of(panel, terms, found.unknowns)
    output = market_output(panel, accounts)
    feasible, trouble = is_feasible(panel, found, accounts), trouble_of(found, accounts)
    # Where a country did not settle, slopes at desired prices guide a search better.
    usable = (found.error <= SETTLED) | found.held
    unknowns = Unknowns(*(jnp.where(usable, x, 0.0) for x in found.unknowns))
    net = _with_cravings(panel, accounts.prices, accounts.net_imports)
    return _totals(net, output, feasible, trouble, unknowns)


def _with_cravings(panel: Panel, domestic_prices: Grid, net_imports: Grid) -> Grid:
    """A huge figure for infinite demand, which tells a search that the good cannot be free."""
    return jnp.where(unbounded(panel, domestic_prices), 1e30, net_imports)


def _totals(net_imports: Grid, output: Grid, feasible: Array, *rest: Any) -> Balance:
    imports = over_world(jnp.where(net_imports > 0, net_imports, 0.0))
    return Balance(over_world(net_imports), supply_of(output), imports, feasible.all(), *rest)


def over_world(grid: Grid) -> Float[Array, "goods *scenarios"]:
    return grid.sum((0, 2))


def supply_of(output: Grid) -> Float[Array, "goods *scenarios"]:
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
