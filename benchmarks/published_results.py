"""Set world-2020 beside two published results, over a range of assumed elasticities.

    python benchmarks/published_results.py

Nothing here or in the model is fitted to those results. docs/world-2020.md discusses the output.
"""

import numpy as np
from scipy.optimize import brentq

import jaxeq

# Multiples of the model's own demand and supply elasticities.
RESPONSES = [(1, 2), (1, 1), (1, 0), (0.5, 1), (0.5, 0)]

# The ratio of the 2008 to the 2006 mean price in the World Bank's Pink Sheet.
OBSERVED_RISE = {"rice": 650.19 / 304.88, "wheat": 326.03 / 192.04}

# Countries that restricted exports in 2007-08 (model-labelled; not the paper's data).
RESTRICTED = {
    "rice": ["IND", "VNM", "CHN", "EGY", "KHM"],
    "wheat": ["ARG", "RUS", "UKR", "KAZ", "IND", "PAK", "CHN"],
}


def with_elasticities(world, demand, supply):
    """The same base year, with the price elasticities of farm goods scaled."""
    prices = np.asarray(world.start)
    floor, weights = np.asarray(world.subsistence), np.asarray(world.weights)
    spare = (np.asarray(world.endowment) - floor) @ prices
    above = weights * spare[..., None] / prices
    # At given weights b, the elasticity is -b - (1 - b) * above / use. Scaling `above` for every
    # good scales the second term; the first, the income effect, is small for farm goods.
    return world.with_policy(
        subsistence=floor + (1 - demand) * above,
        supply_elasticity=supply * np.asarray(world.supply_elasticity),
    )


def rise(economy, good, changes):
    """The world price of `good` after `changes`, over its base price."""
    solution = jaxeq.solve(economy.with_policy(changes))
    if not solution.converged:
        raise RuntimeError(f"Not solved ({solution.status}): {changes}")
    position = economy.goods.index(good)
    return float(solution.prices[position] / economy.start[position])


def ukraine(economy, transmission, russian_exports=np.inf):
    changes = {
        "transmission:*:wheat": transmission,
        "export_quota:UKR:wheat": 0,
        "export_quota:RUS:wheat": russian_exports,
    }
    return rise(economy, "wheat", changes) - 1


def insulation_share(economy, good, countries, transmission):
    """Size a harvest failure to give the observed rise, then take the insulation away."""
    insulated = {f"transmission:{country}:{good}": transmission for country in countries}
    observed = OBSERVED_RISE[good]

    def miss(harvest):
        return rise(economy, good, insulated | {f"harvest:*:{good}": harvest}) - observed

    # The bracket widens from no failure, because a far deeper one has no equilibrium.
    low = 0.98
    while miss(low) < 0:
        low -= 0.02
    harvest = brentq(miss, low, low + 0.02, xtol=1e-6)
    without = rise(economy, good, {f"harvest:*:{good}": harvest})
    return 1 - np.log(without) / np.log(observed)


def show(title, headings, figures, variants):
    print(f"\n{title}\n\n| Demand | Supply | {' | '.join(headings)} |")
    print("|---" * (2 + len(headings)) + "|")
    for (demand, supply), economy in variants.items():
        cells = " | ".join(f"{figure:.1%}" for figure in figures(economy))
        print(f"| x{demand} | x{supply} | {cells} |", flush=True)


def main():
    world = jaxeq.load("world-2020")
    variants = {response: with_elasticities(world, *response) for response in RESPONSES}
    base = jaxeq.allocate(world, np.asarray(world.start))
    half = -float(base.net_imports[world.countries.index("RUS"), world.goods.index("wheat")]) / 2
    show(
        "The rise in wheat if Ukraine's exports stop. OECD-FAO: 19%, or 34% with Russia's halved.",
        [f"{who}, transmission {t}" for who in ("Ukraine", "And Russia") for t in (1, 0.5)],
        lambda economy: [ukraine(economy, t, quota) for quota in (np.inf, half) for t in (1, 0.5)],
        variants,
    )
    cases = [(good, t) for good in RESTRICTED for t in (0, 0.5)]
    show(
        "Insulation's share of the 2006-08 rise. Martin and Anderson: rice 45%, wheat 30%.",
        [f"{good.capitalize()}, transmission {t}" for good, t in cases],
        lambda economy: [insulation_share(economy, g, RESTRICTED[g], t) for g, t in cases],
        variants,
    )
    for good, countries in RESTRICTED.items():
        use = np.asarray(base.consumption[..., world.goods.index(good)].sum(1))
        share = sum(use[world.countries.index(country)] for country in countries) / use.sum()
        print(f"The insulating countries use {share:.0%} of the world's {good}.")


if __name__ == "__main__":
    main()
