"""Output that follows prices: y = endowment * (r / r0)^e.

r is the good's domestic price in units of the numeraire, r0 its `supply_prices` and e its
`supply_elasticity`. The owner pays for output beyond the endowment in the numeraire. That cost
is the area under the supply curve, e / (1 + e) * (r y - r0 * endowment), so output maximises
profit and budgets, Walras' law and welfare stay exact. With e = 0, output is the endowment.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxeq._economy.panel import Grid, Panel, over_classes, over_goods, ratio
from jaxeq._economy.rules import override


class Supply(NamedTuple):
    output: Grid  # Of each class; the numeraire's is net of the cost of extra output.
    total: Grid
    response: Grid  # The rise in total output per unit of its own log relative price.
    relative_prices: Grid


def supply(panel: Panel, prices: Grid, log_prices: Grid) -> Supply:
    output, total = panel.endowment, panel.total_endowment
    response = relative = jnp.zeros_like(prices)
    if panel.traits.supply:
        n = panel.traits.numeraire or 0
        elasticity = jnp.where(panel.is_numeraire, 0.0, panel.supply_elasticity)
        log_relative = log_prices - log_prices[:, n : n + 1]
        growth = jnp.exp(elasticity * (log_relative - jnp.log(panel.supply_prices)))
        response = jnp.where(panel.idle, 0.0, elasticity * growth * total)
        # An idle good is made for its export quota alone: none, but with a derivative.
        quota = jnp.where(panel.idle, panel.export_quota, 0.0)
        growth = jnp.where(panel.idle, ratio(quota, total), growth)
        relative = jnp.where(panel.idle, 0.0, prices * (1 / prices[:, n : n + 1]))
        unit_cost = elasticity / (1 + elasticity) * (relative * growth - panel.supply_prices)
        cost = over_goods(panel.endowment * unit_cost)
        output = panel.endowment * growth - jnp.where(panel.is_numeraire, cost, 0.0)
        total = total * growth - jnp.where(panel.is_numeraire, over_classes(cost), 0.0)
    if panel.rules_for("supply"):
        own = override(panel, "supply", jnp.zeros_like(output), prices)
        output = override(panel, "supply", output, prices) + (panel.harvest - 1) * own
        total = over_classes(output)
    return Supply(output, total, response, relative)
