"""How national income, which includes the transfer, is split among the classes.

All three systems have the form  m = b M + k (v - b V),  where M is national income, v the value
of a class's output and V the sum of v:

    fixed_shares     b = share    k = 1        m = v + share * (M - V)
    proportional     b = v / V    k = M / V    m = M v / V
    income_targets   b = share    k = 0        m = share * M

With these b and k, dm = b dM + k (dv - b dV) too.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxeq._economy.panel import Grid, Panel, over_classes, ratio


class Incomes(NamedTuple):
    income: Grid
    share: Grid  # b
    keep: Grid  # k


def incomes(panel: Panel, earned: Grid, national_income: Grid) -> Incomes:
    total = over_classes(earned)
    share = jnp.where(panel.proportional, ratio(earned, total), panel.share)
    income = share * national_income + jnp.where(panel.fixed_shares, earned - share * total, 0.0)
    keep = jnp.where(panel.proportional, ratio(national_income, total), 1.0 * panel.fixed_shares)
    return Incomes(income, share, keep)
