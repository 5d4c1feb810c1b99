"""Which instruments move a result most, from one reverse pass."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxeq._analysis.finding import Finding, Unanswered
from jaxeq._analysis.instruments import QUOTAS, Instruments
from jaxeq._analysis.results import Result, results_of
from jaxeq._analysis.study import SINGULAR, Study
from jaxeq._economy.economy import Economy, require_economy
from jaxeq._economy.staircase import switch_table
from jaxeq._model.addresses import Selection

_RATES = ("import_tariff", "export_tax", "price_wedge")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sensitivities(Finding):
    """Instruments, ranked by the size of their elasticity.

    Attributes:
        table: Each instrument's `value`, the result's `derivative` in it, and the `elasticity`:
            the result's percentage change for 1% more of the instrument. For a rate, that is
            the rise that moves the taxed price by 1%. Welfare is a percentage of income.
        switches: If any, the derivatives are those of one side.
        result: What was differentiated.
        value: Its value.
    """

    table: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    switches: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    result: str = ""
    value: float = np.nan


def sensitivities(
    economy: Economy, result: Result, instruments: str | Sequence[str] | None = None
) -> Sensitivities:
    """The derivative of a result in many instruments, for about the cost of one more solve.

    Args:
        result: A name such as "price:wheat", a dictionary of names and weights, or a JAX
            function `f(economy, allocation)`. A name that covers several results is their sum.
        instruments: Addresses such as "harvest:*:maize". By default every tariff, export tax and
            price wedge, and every quota and bound that is set.
    """
    require_economy(economy, "sensitivities")
    results = results_of(economy, result)
    listed = [instruments] if isinstance(instruments, str) else instruments
    chosen = Instruments(economy, _border(economy) if listed is None else listed)
    name = result if isinstance(result, str) else " + ".join(results.labels)
    try:
        at = Study(economy, chosen.owners, results.needs_base).base
    except Unanswered as failure:
        return Sensitivities(failure.status, failure.message, result=name)

    key = economy._values()
    slopes, level = chosen.total(at.gradient(results)), results.level(at)
    powers = {rate: 1 + key[rate] for rate in (*_RATES, "over_quota_tariff")}
    size = chosen.total(key | powers | {"export_tax": 1 - key["export_tax"]})
    effects = slopes * np.where(np.isfinite(size), size, 0.0)
    columns = {
        "value": chosen.total(key),
        "derivative": slopes,
        "elasticity": effects / (level if level > 1e-12 * results.sizes(at).sum() else np.nan),
    }
    table = pd.DataFrame(columns, pd.Index(chosen.labels, name="instrument"))
    corners = switch_table(economy, at.position)
    status, message = "converged", f"Derivatives of {name}, the largest elasticity first."
    if not np.isfinite(slopes).all():
        status, message = "singular", SINGULAR
    elif not corners.empty:
        message += (
            " The equilibrium sits on a switch, so each holds on one side only. Ask for the "
            "one-sided derivatives of those that matter."
        )
    ranked = table.iloc[np.lexsort((-abs(slopes), -abs(effects)))]
    return Sensitivities(status, message, ranked, corners, name, float(results.values(at).sum()))


def _border(economy: Economy) -> list[Selection]:
    key = economy._values()
    masks = {rate: np.ones(key[rate].shape, bool) for rate in _RATES}
    masks |= {quota: np.isfinite(key[quota]) for quota in QUOTAS}
    masks |= {
        "over_quota_tariff": masks["tariff_quota"],
        "min_consumption": key["min_consumption"] > 0,
    }
    return [Selection(name, mask) for name, mask in masks.items()]
