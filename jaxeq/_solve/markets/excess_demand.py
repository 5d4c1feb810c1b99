"""World markets as the methods see them: excess demand, as a function of prices."""

import abc
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxeq._model.equations import Equations
from jaxeq._model.faults import Fault

LEAST_RELATIVE_EXCESS = -0.999  # Below this, `imbalance` is a straight line.


class MarketBalance(NamedTuple):
    """The state of every market at some prices."""

    excess: Float[Array, " goods"]
    scale: Float[Array, " goods"]  # World supply, or the user's scale for a function.
    gross_imports: Float[Array, " goods"]  # `scale`, for a function.
    # Everyone behind the markets is in equilibrium. If not, `excess` is an extension that can still
    # guide a search: a class short of subsistence buys less, and a trade balance may be left open.
    admissible: Bool[Array, ""]
    details: Any = None  # A pytree for the kind's own `jacobian` and `fault`.


class ExcessDemand(Equations):
    """The unknowns are prices. Scaling them all changes nothing, and Walras' law holds."""

    stopping_rules = ("relative", "excess")
    scale_is_supply: ClassVar[bool] = False

    @property
    @abc.abstractmethod
    def numeraire(self) -> int | None: ...

    @property
    @abc.abstractmethod
    def market_sizes(self) -> Float[Array, " goods"]:
        """Positive, and the same at all prices."""

    @abc.abstractmethod
    def balance(self, prices: Float[Array, " goods"]) -> MarketBalance:
        """Differentiable in `prices`, which must be normalised."""

    def conditions(self, unknowns: Array) -> Array:
        balance = self.balance(self.normalise(unknowns))
        return -balance.excess / balance.scale

    def bounds(self) -> tuple[ArrayLike, ArrayLike]:
        return 0.0, float("inf")

    def normalise(self, prices: Float[Array, " goods"]) -> Float[Array, " goods"]:
        return normalise(prices, self.numeraire)

    @property
    def evaluation_cost(self) -> int:
        """About how many numbers one evaluation works on."""
        return 1

    @property
    def has_jacobian(self) -> bool:
        return False

    def jacobian(self, prices: Array, balance: MarketBalance) -> Float[Array, "goods goods"]:
        """If `has_jacobian`: that of `imbalance` in log prices, faster than by autodiff."""
        raise NotImplementedError

    def prepared(self) -> Self:
        """The same markets, with the work that does not depend on prices done."""
        return self

    def regime_at(self, prices: Array) -> Any:
        """Whatever `in_regime` needs in order to spare a search behind the markets."""
        return None

    def in_regime(self, regime: Any) -> Self:
        """Markets to be called only at the prices of `regime_at`, with that regime's slopes."""
        return self

    def fault(self, balance: MarketBalance) -> Fault:
        """Why a point is not admissible."""
        return Fault.none()


def normalise(prices: Array, numeraire: int | None) -> Array:
    """Prices, along the first axis, that sum to 1 or in which the numeraire costs 1."""
    unit = prices.sum(0, keepdims=True) if numeraire is None else prices[numeraire][None]
    return prices / unit


def normal(prices: Array, numeraire: int | None) -> Array:
    """The derivative, in log prices, of the unit in which `prices` are normalised."""
    return prices if numeraire is None else jnp.zeros_like(prices).at[numeraire].set(1.0)


def relative_residuals(priced: Array, excess: Array, supply: Array) -> Array:
    """How far each market is from clearing. A good that is not `priced` may be in surplus."""
    return jnp.where(priced, abs(excess), jnp.maximum(excess, 0.0)) / supply


def imbalance(excess: Array, supply: Array) -> Array:
    """log(demand / supply), continued as a straight line where demand is nearly nothing."""
    relative = excess / supply
    inside = jnp.where(relative < LEAST_RELATIVE_EXCESS, LEAST_RELATIVE_EXCESS, relative)
    return jnp.log1p(inside) + (relative - inside) / (1 + LEAST_RELATIVE_EXCESS)
