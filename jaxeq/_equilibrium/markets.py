"""World markets as a solver sees them, whether they come from an economy or from a function."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxeq._economy.allocation import is_feasible, normalise
from jaxeq._economy.border import terms_of
from jaxeq._economy.checks import is_valid
from jaxeq._economy.cobb_douglas import solve_cobb_douglas
from jaxeq._economy.country import Unknowns, accounts_of
from jaxeq._economy.faults import Trouble, impossibility, trouble_of
from jaxeq._economy.panel import Grid, Model, Panel, panel_of
from jaxeq._economy.settle import SETTLED, Settlement, follow, settle
from jaxeq._hoist import Hoisted


class Balance(NamedTuple):
    """The state of every market at some prices."""

    excess: Float[Array, " goods"]
    scale: Float[Array, " goods"]  # World supply, or the user's scale for a function.
    gross_imports: Float[Array, " goods"]  # `scale`, for a function.
    # Every country is in equilibrium. If not, `excess` is an extension that can still guide a
    # search: a class short of subsistence buys less, and a trade balance may be left open.
    admissible: Bool[Array, ""]
    trouble: Trouble | None = None


class Markets(eqx.Module):
    @property
    @abc.abstractmethod
    def numeraire(self) -> int | None: ...

    @abc.abstractmethod
    def __call__(self, prices: Float[Array, " goods"], memo: Any) -> tuple[Balance, Any]:
        """Differentiable in `prices`, which must be normalised. `memo` is a warm start."""

    def first_memo(self) -> Any:
        return None

    def normalise(self, prices: Float[Array, " goods"]) -> Float[Array, " goods"]:
        return normalise(prices, self.numeraire)

    def prepared(self) -> "Markets":
        """The same markets, with the work that does not depend on prices done."""
        return self

    def pinned(self, prices: Array, memo: Any) -> "Markets":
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

    def __call__(self, prices: Array, memo: None) -> tuple[Balance, None]:
        return Balance(self.function(prices), self.scale, self.scale, jnp.array(True)), None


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

    def pinned(self, prices: Array, memo: Unknowns) -> "EconomyMarkets":
        panel, prices = jax.lax.stop_gradient((self._panel(), prices))
        found = settle(panel, terms_of(panel, prices.reshape(1, -1, 1, 1)), memo)
        return EconomyMarkets(self.model, self.panel, found)

    def first_memo(self) -> Unknowns:
        countries, goods = self.model.values["price_wedge"].shape
        return Unknowns(jnp.zeros((1, goods, countries, 1)), jnp.zeros((1, 1, countries, 1)))

    def __call__(self, prices: Array, memo: Unknowns) -> tuple[Balance, Unknowns]:
        panel = self._panel()
        terms = terms_of(panel, prices.reshape(1, -1, 1, 1))
        if panel.traits.cobb_douglas and self.settlement is None:
            net, memo, feasible = solve_cobb_douglas(panel, terms)
            output, none = panel.total_endowment, jnp.zeros((1, 1, 1, 1))
            trouble = Trouble(~feasible, none, none)
        else:
            if self.settlement is None:
                found = settle(panel, terms, memo)
            else:
                found = follow(panel, terms, self.settlement)
            accounts = accounts_of(panel, terms, found.unknowns)
            net, feasible = accounts.net_imports, is_feasible(found, accounts)
            output = accounts.supply.output if panel.rules_for("supply") else accounts.supply.total
            trouble = trouble_of(found, accounts)
            # A country that did not settle starts afresh next time.
            settled = found.error <= SETTLED
            memo = Unknowns(*(jnp.where(settled, x, 0.0) for x in found.unknowns))
        imports = jnp.where(net > 0, net, 0.0).sum(2)[0, :, 0]
        excess, supply = world_totals(net, output)
        return Balance(excess[:, 0], supply[:, 0], imports, feasible.all(), trouble), memo

    def precheck(self) -> tuple[Array, Array]:
        valid = is_valid(self.model.values, self.model.traits.unchecked)
        return jnp.asarray(valid), impossibility(self._panel())[:, 0]


def world_totals(net_imports: Grid, output: Grid) -> tuple[Array, Array]:
    """Excess demand and supply, as (good, scenario). A good that nobody has gets a supply of 1."""
    supply = jnp.where(output > 0, output, 0.0).sum((0, 2))
    return net_imports.sum((0, 2)), jnp.where(supply > 0, supply, 1.0)


def imbalance(excess: Array, supply: Array) -> Array:
    """log(demand / supply), continued as a straight line where demand is nearly nothing."""
    relative, edge = excess / supply, -0.999
    inside = jnp.where(relative < edge, edge, relative)
    return jnp.log1p(inside) + (relative - inside) / (1 + edge)
