"""Output that follows prices: y = endowment * (r / r0)^e.

r is the good's domestic price in units of the numeraire, r0 its `supply_prices` and e its
`supply_elasticity`. The owner pays for output beyond the endowment in the numeraire. That cost
is the area under the supply curve, e / (1 + e) * (r y - r0 * endowment), so output maximises
profit and budgets, Walras' law and welfare stay exact. With e = 0, output is the endowment.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxeq._economy.equations.parameters import Parameters, Stacked, over_classes, over_goods, ratio
from jaxeq._economy.equations.rules import override


class Supply(NamedTuple):
    output: Stacked  # Of each class; the numeraire's is net of the cost of extra output.
    total: Stacked
    response: Stacked  # The rise in total output per unit of its own log relative price.
    relative_prices: Stacked


def supply(parameters: Parameters, prices: Stacked, log_prices: Stacked) -> Supply:
    output, total = parameters.endowment, parameters.total_endowment
    response = relative = jnp.zeros_like(prices)
    if parameters.traits.supply:
        numeraire = parameters.traits.numeraire or 0
        elasticity = jnp.where(parameters.is_numeraire, 0.0, parameters.supply_elasticity)
        log_relative = log_prices - log_prices[:, numeraire : numeraire + 1]
        growth = jnp.exp(elasticity * (log_relative - jnp.log(parameters.supply_prices)))
        response = jnp.where(parameters.unproduced, 0.0, elasticity * growth * total)
        # An unproduced good is made for its export quota alone: none, but with a derivative.
        quota = jnp.where(parameters.unproduced, parameters.export_quota, 0.0)
        growth = jnp.where(parameters.unproduced, ratio(quota, total), growth)
        relative = jnp.where(
            parameters.unproduced, 0.0, prices * (1 / prices[:, numeraire : numeraire + 1])
        )
        unit_cost = elasticity / (1 + elasticity) * (relative * growth - parameters.supply_prices)
        cost = over_goods(parameters.endowment * unit_cost)
        output = parameters.endowment * growth - jnp.where(parameters.is_numeraire, cost, 0.0)
        total = total * growth - jnp.where(parameters.is_numeraire, over_classes(cost), 0.0)
    if parameters.rules_for("supply"):
        user_output = override(parameters, "supply", jnp.zeros_like(output), prices)
        harvest_shock = (parameters.harvest - 1) * user_output
        output = override(parameters, "supply", output, prices) + harvest_shock
        total = over_classes(output)
    return Supply(output, total, response, relative)
