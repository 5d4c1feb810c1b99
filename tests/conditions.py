"""The equilibrium conditions of docs/model.md, in NumPy, one country and one good at a time."""

import numpy as np


def country_violation(economy, found, c):
    """The largest relative violation in country `c` of an `Allocation`."""

    def get(key):
        return np.asarray(getattr(economy, key))[c]

    count = len(economy.classes[c])
    world, home = np.asarray(found.world_prices), np.asarray(found.domestic_prices)[c]
    bought, income = np.asarray(found.consumption)[c, :count], np.asarray(found.income)[c, :count]

    made = get("endowment")[:count] * get("harvest")
    if economy.numeraire is not None:
        n = economy.goods.index(economy.numeraire)
        eta = np.where(np.arange(len(home)) == n, 0, get("supply_elasticity"))
        relative, base = home / home[n], made
        made = base * (relative / get("supply_prices")) ** eta
        made[:, n] -= (eta / (1 + eta) * (relative * made - get("supply_prices") * base)).sum(1)
    net, size = bought.sum(0) - made.sum(0), np.maximum(bought.sum(0) + abs(made).sum(0), 1e-12)

    earned, transfer, share = made @ home, home @ net, get("share")[:count]
    due = {
        "proportional": earned * (1 + transfer / earned.sum()),
        "fixed_shares": earned + share * transfer,
        "income_targets": share * (earned.sum() + transfer),
    }[economy.tax_systems[c]]
    errors = [
        abs(income - due).max() / income.sum(),
        abs(world @ (net - get("deficit"))) / (world @ size),
        (abs(net - np.asarray(found.net_imports)[c]) / size).max(),
        (-bought / size).max(),
    ]
    for h in range(count):
        weights, needs = get("weights")[h], get("subsistence")[h]
        basket = weights * np.where(weights > 0, home, 1) ** -get("elasticity")[h]
        wanted = needs + basket * (income[h] - home @ needs) / (home @ basket)
        errors.append((abs(bought[h] - wanted) / size).max())

    power = get("transmission")
    desired = (get("exchange_rate") * world) ** power * get("reference_prices") ** (1 - power)
    desired = desired * (1 + get("price_wedge"))
    lows = np.maximum(get("min_consumption") - made.sum(0), -get("export_quota"))
    highs = np.minimum(get("max_consumption") - made.sum(0), get("import_quota"))
    rates = zip(-get("export_tax"), get("import_tariff"), get("over_quota_tariff"), strict=True)
    for g, steps in enumerate(rates):
        near = 1e-10 * size[g]
        corners = np.array([0, get("tariff_quota")[g]])
        least = 0 if net[g] < lows[g] + near else 1 + steps[(corners < net[g] - near).sum()]
        most = np.inf if net[g] > highs[g] - near else 1 + steps[(corners < net[g] + near).sum()]
        if desired[g] > 0:
            errors += [least - home[g] / desired[g], home[g] / desired[g] - most]
        errors += [(lows[g] - net[g]) / size[g], (net[g] - highs[g]) / size[g]]
    return np.max(errors)


def violation(economy, found):
    """The largest relative violation of any condition, world markets included."""
    excess = np.asarray(found.net_imports).sum(0) / np.maximum(found.output, 0).sum((0, 1))
    markets = np.where(np.asarray(found.world_prices) > 0, abs(excess), excess)
    countries = [country_violation(economy, found, c) for c in range(len(economy.countries))]
    return np.max([*markets, *countries])
