"""An economy at given world prices: `allocate`, `excess_demand` and `welfare`."""

from typing import Any

from jaxtyping import Array, Float

from jaxeq._arrays import PerName
from jaxeq._economy.economy import Economy, require_economy
from jaxeq._economy.equations.allocation import Allocation, allocate_model
from jaxeq._economy.equations.welfare import Welfare, welfare_model
from jaxeq._errors import InputError
from jaxeq._solve.markets.markets import per_good


def allocate(economy: Economy, prices: PerName) -> Allocation:
    """Each country's equilibrium at world `prices`, which are first normalised.

    Differentiable in both arguments. At a switch the derivative is that of one regime.
    """
    require_economy(economy, "allocate")
    return allocate_model(economy._arrays(), per_good(prices, economy.goods, None, "prices"))


def excess_demand(economy: Economy, prices: PerName) -> Float[Array, " goods"]:
    """The world's net imports z(p). NaN if some country has no equilibrium at these prices."""
    net_imports: Any = allocate(economy, prices).net_imports
    return net_imports.sum(0)


def welfare(economy: Economy, allocation: Allocation, base_allocation: Allocation) -> Welfare:
    """Equivalent and compensating variation of `allocation`. Works under `jit`, `vmap` and `grad`.

    Both allocations are judged by the tastes of `economy`. A user's own demand function is
    integrated along two price paths; if they disagree it has no utility, and the result is NaN.
    """
    for name, given in (("allocation", allocation), ("base_allocation", base_allocation)):
        if not isinstance(given, Allocation) or given.consumption.shape != economy.weights.shape:
            raise InputError(
                f"welfare: {name} is not one allocation of this economy. Give "
                "jaxeq.allocate(economy, solution.prices), and use jax.vmap for a batch."
            )
    return welfare_model(economy._arrays(), allocation, base_allocation)
