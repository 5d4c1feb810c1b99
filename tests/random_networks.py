"""Seeded random trade networks and policies as plain arrays, and a short way to solve them."""

from typing import NamedTuple

import numpy as np

from jaxeq._model.equations import StoppingRule
from jaxeq._network.equations.equations import NetworkData, NetworkEquations

SHOCKS = ("taxes", "quotas", "everything", "145%", "1000%", "bans")
# Deficits that are fixed in the numeraire can leave a country no income after these.
EXTREME = ("everything", "145%", "1000%", "bans")


class Case(NamedTuple):
    data: NetworkData
    values: dict

    def with_values(self, **arrays):
        return Case(self.data, self.values | arrays)


def values_of(data, trade_elasticity=4.0, specific_share=0.0):
    """Every key, as it is in the data."""
    shape = data.flows.shape
    return {
        "import_tariff": data.import_tariff.copy(),
        "import_quota": np.full(shape, np.inf),
        "tariff_quota": np.full(shape, np.inf),
        "over_quota_tariff": np.zeros(shape),
        "trade_cost": np.ones(shape),
        "export_tax": np.zeros(shape),
        "export_quota": np.full(shape, np.inf),
        "productivity": np.ones(shape[1:]),
        "output_tax": data.output_tax.copy(),
        "specific_share": np.zeros(shape[1:]) + specific_share,
        "deficit": data.flows.sum((1, 2)) - data.flows.sum((0, 2)),
        "trade_elasticity": np.zeros(shape[2]) + trade_elasticity,
    }


def gravity(flows, trade_elasticity=4.0):
    """One good and no inputs, from flows [importer, exporter]."""
    flows = np.array(flows, float)[:, :, None]
    ones = np.ones((len(flows), 1))
    data = NetworkData(flows, 0 * flows, 0 * ones[:, :, None], ones, 0 * ones)
    return Case(data, values_of(data, trade_elasticity))


def random_network(seed, countries, goods, *, density=None, elasticities=(0.5, 65.0)):
    """Data that are an equilibrium, with sparse flows, empty sectors and very unequal sizes."""
    rng = np.random.default_rng([seed, 0])
    shape, home = (countries, countries, goods), np.eye(countries, dtype=bool)[:, :, None]
    density = rng.uniform(0.15, 0.9) if density is None else density
    size = np.exp(rng.normal(0, 1.5, countries))

    # The first good is made everywhere and traded round a ring, which keeps the world connected.
    ring = np.roll(np.eye(countries, dtype=bool), 1, axis=0)
    is_traded = (rng.random(shape) < density) & ~home
    is_traded[:, :, 0] |= ring | ring.T
    is_made = rng.random(shape[1:]) > 0.08
    is_made[:, 0] = True
    capacity = is_made * np.where(rng.random(shape[1:]) < 0.04, 1e-11, 1.0)
    capacity[:, 0] = 1
    foreign = is_traded * size[None, :, None] * np.exp(rng.normal(0, 1.5, shape))
    foreign = _shares(foreign * capacity[None], axis=1)
    openness = rng.uniform(0.03, 0.7, (countries, 1, goods))
    sourcing = _shares(openness * foreign + (1 - openness) * home * capacity[None], axis=1)
    is_bought = sourcing.any(1)

    tariff = rng.uniform(0, 0.2, shape) * (sourcing > 0) * ~home
    output_tax = rng.uniform(-0.05, 0.15, shape[1:]) * (rng.random() < 0.5)
    final = _shares(is_bought * rng.gamma(1.0, size=shape[1:]), axis=1)
    uses = rng.gamma(0.5, size=(countries, goods, goods)) * is_bought[:, None]
    inputs = _shares(uses, axis=2) * rng.uniform(0.1, 0.8, (countries, goods, 1))
    inputs *= rng.random() < 0.85

    # Incomes that nearly balance trade, and then the flows that they imply.
    income, sales = 1e12 * size, np.zeros(shape[1:])
    for step in range(400):
        used = np.einsum("ng,ngk->nk", sales * (1 - output_tax), inputs)
        spending = used + final * income[:, None]
        flows = sourcing * spending[:, None] / (1 + tariff)
        sales = flows.sum(0)
        if step < 250:
            exports, imports = (flows * ~home).sum((0, 2)), (flows * ~home).sum((1, 2))
            income = income * (exports / imports) ** 0.2
        elif step == 250:
            income = income * rng.uniform(0.95, 1.05, countries)

    data = NetworkData(flows, tariff, inputs, final, output_tax)
    elasticity = np.exp(rng.uniform(*np.log(elasticities), goods))
    if goods > 2:
        elasticity[-2:] = elasticities
    specific = rng.uniform(0, 0.6, shape[1:]) * (rng.random(shape[1:]) < 0.6)
    return Case(data, values_of(data, elasticity, specific * (rng.random() < 0.6)))


def random_scenario(seed, countries, goods, shock):
    """A random network after one of the `SHOCKS`."""
    data, values = random_network(seed, countries, goods)
    rng = np.random.default_rng([seed, 1])
    shape, is_foreign = data.flows.shape, ~np.eye(countries, dtype=bool)[:, :, None]

    def some(share):
        return (rng.random(shape) < share) & is_foreign

    def quota(share, low, high):
        return np.where(some(share), data.flows * rng.uniform(low, high, shape), np.inf)

    if shock in ("taxes", "everything"):
        values["import_tariff"] += some(0.5) * rng.uniform(-0.05, 0.4, shape)
        values["export_tax"] += some(0.3) * rng.uniform(-0.05, 0.3, shape)
        values["trade_cost"] += some(0.3) * rng.uniform(-0.05, 0.3, shape)
        values["productivity"] *= rng.uniform(0.9, 1.1, shape[1:])
        values["output_tax"] += rng.uniform(-0.03, 0.08, shape[1:])
    if shock in ("145%", "1000%"):
        rate = 1.45 if shock == "145%" else 10.0
        side = rng.permutation(countries) < max(1, countries // 3)
        largest = np.arange(countries) == data.flows.sum((1, 2)).argmax()
        pairs = [
            np.ones((countries, countries), bool),
            side[:, None] != side[None],
            largest[:, None] & ~largest[None],
            rng.random((countries, countries)) < 0.5,
        ][rng.integers(4)]
        values["import_tariff"] = np.where(pairs[:, :, None] & is_foreign, rate, data.import_tariff)
    if shock in ("quotas", "everything", "bans"):
        values["import_quota"] = quota(0.15, 0.2, 1.3)
        values["export_quota"] = quota(0.15, 0.2, 1.3).swapaxes(0, 1)
        values["tariff_quota"] = quota(0.2, 0.0, 1.3)
        values["over_quota_tariff"] = is_foreign * (values["import_tariff"] + rng.random(shape))
    if shock in ("everything", "bans"):
        # Only where there is a domestic source, and never the first good, so that all can adjust.
        can_ban = np.einsum("nng->ng", data.flows)[:, None] > 0.01 * data.flows.sum(1)[:, None]
        can_ban[:, :, 0] = False
        share = 0.4 if shock == "bans" else 0.05
        values["import_quota"][some(share) & can_ban] = 0
        values["export_quota"][(some(share) & can_ban).swapaxes(0, 1)] = 0
        values["tariff_quota"][some(0.05)] = 0
    # A country whose every export is rationed earns more as its prices rise, and there may be no
    # equilibrium. So the ring stays free of limits.
    ring = np.roll(np.eye(countries, dtype=bool), 1, axis=0)
    for key in ("import_quota", "export_quota"):
        values[key][ring | ring.T, 0] = np.inf
    if shock in EXTREME:
        values["deficit"] = np.zeros(countries)
    return Case(data, values)


def with_filled_quotas(values, outcomes, seed):
    """Quotas of each kind at exactly the volumes of an equilibrium, which therefore stays one."""
    volume = np.asarray(outcomes["import_volume"])
    kind = np.random.default_rng([seed, 2]).integers(12, size=volume.shape)
    is_free = (volume > 0) & ~np.eye(len(volume), dtype=bool)[:, :, None]
    for quota in (values["import_quota"], values["tariff_quota"]):
        is_free &= np.isinf(quota)
    is_free &= np.isinf(values["export_quota"]).swapaxes(0, 1)
    as_tier = is_free & (kind == 2)
    return values | {
        "import_quota": np.where(is_free & (kind == 0), volume, values["import_quota"]),
        "export_quota": np.where(
            (is_free & (kind == 1)).swapaxes(0, 1), volume.swapaxes(0, 1), values["export_quota"]
        ),
        "tariff_quota": np.where(as_tier, volume, values["tariff_quota"]),
        "over_quota_tariff": np.where(
            as_tier, values["import_tariff"] + 0.5, values["over_quota_tariff"]
        ),
    }


def _shares(weights, axis):
    total = weights.sum(axis, keepdims=True)
    return weights / np.where(total > 0, total, 1.0)


def search(case, start=None, tolerance=1e-12, max_evaluations=2500, history=False, valid=True):
    """The default method's result, and the outcomes at its best point."""
    equations = NetworkEquations.of(*case)
    stopping = StoppingRule(np.array(tolerance), "relative", max_evaluations, history)
    start = equations.start() if start is None else start
    found = equations.search(start, stopping, np.array(valid))
    outcomes = equations.outcomes(found.unknowns)
    return found, {name: np.asarray(array) for name, array in outcomes.items()}
