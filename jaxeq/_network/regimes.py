"""Where each flow lies on its staircase, and whether it sits on a corner."""

import numpy as np

from jaxeq._model.equations import Arrays
from jaxeq._model.regimes import NEAR, UNUSED, Regimes
from jaxeq._network.equations.staircase import Regime, by_importer
from jaxeq._network.names import NetworkNames, axes_of

REGIME_NAMES = tuple(regime.name.lower() for regime in Regime)
QUOTAS = ("tariff_quota", "import_quota", "export_quota")


def regimes_of(names: NetworkNames, values: Arrays, outcomes: Arrays) -> Regimes:
    """Over importer, exporter and good."""
    axes, regime = axes_of(names), outcomes["regime"]
    if all(values[quota].min() == np.inf for quota in QUOTAS):
        nowhere = np.zeros(regime.shape, bool)
        return Regimes.distinct(axes, REGIME_NAMES, regime, nowhere, (0, 0))

    volume, has_flow = outcomes["import_volume"], outcomes["import_volume"] > 0
    within, over = values["import_tariff"], values["over_quota_tariff"]

    def is_filled(quota: np.ndarray) -> np.ndarray:
        return has_flow & (abs(volume - quota) <= NEAR * volume)

    def buyers_pay(tariff: np.ndarray) -> np.ndarray:
        return abs(outcomes["tariff_equivalent"] - tariff) <= NEAR * (1 + tariff)

    at_tier = is_filled(values["tariff_quota"])
    at_export_quota = is_filled(by_importer(values["export_quota"]))
    at_limit = is_filled(values["import_quota"]) | at_export_quota
    extra_export_tax = by_importer(outcomes["export_tax_equivalent"] - values["export_tax"])
    no_export_rent = abs(extra_export_tax) <= NEAR
    beyond_tier = (volume > values["tariff_quota"]) & ~at_tier
    has_riser = over > within + NEAR
    # The foot of a limit's wall, and either end of the tariff quota's riser.
    at_foot = (at_limit | at_tier & has_riser) & buyers_pay(np.where(beyond_tier, over, within))
    at_top = at_tier & has_riser & ~at_limit & buyers_pay(over)
    on_corner = (at_foot | at_top) & no_export_rent

    step = np.where(beyond_tier | at_top, Regime.OVER_QUOTA, Regime.WITHIN_QUOTA)
    limit = np.where(at_export_quota, Regime.EXPORT_QUOTA, Regime.IMPORT_QUOTA)
    wall = np.where(at_limit, limit, Regime.TARIFF_QUOTA)
    piece_of = np.array([np.full(regime.shape, one, np.int8) for one in Regime])
    for upper in (Regime.TARIFF_QUOTA, Regime.OVER_QUOTA):
        piece_of[upper][over == within] = Regime.WITHIN_QUOTA
    piece_of[:, regime == Regime.NO_FLOW] = UNUSED
    tie = at_tier & ~has_riser
    return Regimes(axes, REGIME_NAMES, regime, piece_of, on_corner, (step, wall), tie)
