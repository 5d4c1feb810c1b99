"""Rebuild the packaged network trade-2022.

    python scripts/build_trade_2022.py DATA_FOLDER

docs/trade-2022.md lists the files that DATA_FOLDER must hold, and gives the reasons for each step.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxeq
from jaxeq._tables.regions import members_of

MODEL = Path(__file__).parent.parent / "jaxeq" / "_examples" / "trade-2022.toml"
DESCRIPTION = "Bilateral trade and supply chains of 77 regions in 23 goods, with tariffs, in 2022"

# Each good, with its ISIC codes in either source. Every other code is a service.
CODES = {
    "agriculture": ("A01", "A02", "A01_02"),
    "fishing": ("A03",),
    "fossil_fuels": ("B05", "B06", "B05_06"),
    "mining": ("B07", "B08", "B07_08"),
    "mining_services": ("B09",),
    "food": ("C10T12",),
    "textiles": ("C13T15",),
    "wood": ("C16",),
    "paper": ("C17_18",),
    "petroleum": ("C19",),
    "chemicals": ("C20",),
    "pharmaceuticals": ("C21",),
    "plastics": ("C22",),
    "minerals": ("C23",),
    "metals": ("C24A", "C24B", "C24"),
    "metal_products": ("C25",),
    "electronics": ("C26",),
    "electrical": ("C27",),
    "machinery": ("C28",),
    "vehicles": ("C29",),
    "other_transport": ("C301", "C302T309", "C30"),
    "other_manufactures": ("C31T33",),
    "other_services": (),
}
GOODS = list(CODES)
GOOD_OF = {code: good for good, codes in CODES.items() for code in codes}
PRIMARY = GOODS[:4]
MANUFACTURES = GOODS[GOODS.index("food") : -1]
SERVICES = ["mining_services", "other_services"]
GROUPS = {
    "EU": sorted(members_of("EU")),
    "USMCA": ("CAN", "MEX", "USA"),
    "ASEAN": ("BRN", "IDN", "KHM", "LAO", "MMR", "MYS", "PHL", "SGP", "THA", "VNM"),
    "G7": ("CAN", "DEU", "FRA", "GBR", "ITA", "JPN", "USA"),
    "primary": PRIMARY,
    "manufactures": MANUFACTURES,
    "merchandise": PRIMARY + MANUFACTURES,
    "services": SERVICES,
}

ELASTICITIES = "FGO"
FOOD_MARGIN = 0.05  # How far a tariff on food may exceed the same pair's tariff on farm goods.
RAS_ROUNDS = 200
MOST_INPUTS = 0.95  # Of a sector's sales.
# Gives every good some final demand, so that each market can take up what its firms do not.
LEAST_FINAL_SHARE = 1e-6


def good_of(codes: pd.Series) -> pd.Series:
    return codes.map(GOOD_OF).fillna("other_services")


def mend_tariffs(trade: pd.DataFrame) -> pd.Series:
    pair = pd.MultiIndex.from_frame(trade[["importer", "exporter"]])
    on_farm_goods = trade[trade["sector"] == "A01"].set_index(["importer", "exporter"])["tariff"]
    cap = on_farm_goods.reindex(pair).to_numpy() + FOOD_MARGIN
    tariff = trade["tariff"].where(trade["good"] != "food", np.minimum(trade["tariff"], cap))
    return tariff.where(~trade["good"].isin(SERVICES), 0.0)


def merge_flows(trade: pd.DataFrame, countries: list[str]) -> pd.DataFrame:
    """Regions without input shares join ROW. Tariffs are averaged over the flows that pay them."""
    trade = trade.assign(duty=trade["value_musd"] * mend_tariffs(trade))
    for side in ("importer", "exporter"):
        trade[side] = pd.Categorical(
            trade[side].where(trade[side].isin(countries), "ROW"), countries
        )
    trade["good"] = pd.Categorical(trade["good"], GOODS)
    sums = trade.groupby(["importer", "exporter", "good"], observed=False)[["value_musd", "duty"]]
    flows = sums.sum().reset_index()
    rate = (flows["duty"] / flows["value_musd"]).fillna(0.0).round(5)
    flows["import_tariff"] = rate.where(flows["importer"] != flows["exporter"], 0.0)
    flows["value"] = flows["value_musd"].round(4)
    return flows[["importer", "exporter", "good", "value", "import_tariff"]]


def merge_elasticities(folder: Path, trade: pd.DataFrame) -> pd.Series:
    """The mean over a good's codes, weighted by world trade."""
    by_code = pd.read_csv(folder / "trade_elasticities.csv", index_col="sector")[ELASTICITIES]
    abroad = trade[trade["importer"] != trade["exporter"]]
    weighted = abroad["value_musd"] * abroad["sector"].map(by_code)
    sums = abroad.assign(weighted=weighted).groupby("good")[["weighted", "value_musd"]].sum()
    return (sums["weighted"] / sums["value_musd"]).round(2)


def merged_shares(
    shares: pd.DataFrame, final: pd.Series, sales: np.ndarray, spending: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One country's input shares [good, input] and final shares in 2020, with services merged.

    The source has no output by service. Services are weighted by the output that would meet the
    demand for them at home, from firms and from final buyers.
    """
    matrix = shares.loc[final.index, final.index].to_numpy()
    goods = good_of(final.index.to_series()).to_numpy()
    members = (np.array(GOODS)[:, None] == goods).astype(float)
    is_service = goods == "other_services"
    output = np.where(is_service, 0.0, sales @ members)
    leontief = np.eye(is_service.sum()) - matrix[np.ix_(is_service, is_service)].T
    for_firms = np.linalg.solve(leontief, (output @ matrix)[is_service])
    for_final = np.linalg.solve(leontief, final.to_numpy()[is_service])
    income = max(spending[-1] - for_firms.sum(), 0.0) / for_final.sum()
    weights = members.copy()
    weights[-1, is_service] = for_firms + income * for_final
    weights /= weights.sum(1, keepdims=True)
    return weights @ matrix @ members.T, members @ final.to_numpy()


def balanced_shares(
    shares: np.ndarray, final: np.ndarray, sales: np.ndarray, spending: np.ndarray
) -> np.ndarray:
    """One country's input shares, fitted to its purchases in 2022 by RAS.

    Each sector aims to keep its share of value added, and each good's uses sum to its purchases.
    """
    uses = shares * sales[:, None]
    income = spending.sum() - uses.sum()
    uses = np.vstack([uses, income * np.maximum(final, LEAST_FINAL_SHARE)])
    budgets = uses.sum(1)
    for _ in range(RAS_ROUNDS):
        uses *= ratio(budgets, uses.sum(1))[:, None]
        uses *= ratio(spending, uses.sum(0))
    fitted = ratio(uses[:-1], sales[:, None])
    fitted *= np.minimum(1, ratio(MOST_INPUTS, fitted.sum(1, keepdims=True)))
    # Rounding down keeps the file small, and final demand takes up the difference.
    return np.floor(fitted * 1e7) / 1e7


def ratio(numerator: np.ndarray | float, denominator: np.ndarray) -> np.ndarray:
    return np.where(denominator > 0, numerator / np.where(denominator > 0, denominator, 1), 0.0)


def build(folder: Path) -> jaxeq.TradeNetwork:
    trade = pd.read_csv(folder / "trade_2022.csv.gz")
    trade["good"] = good_of(trade["sector"])
    inputs = pd.read_csv(folder / "input_shares_2020.csv.gz")
    inputs = inputs.pivot(index=["country", "sector"], columns="input", values="share_of_output")
    sectors = pd.read_csv(folder / "value_added_and_final_shares_2020.csv")
    final = sectors.set_index(["country", "sector"])["final_demand_share"].sort_index()
    countries = [*sorted(set(sectors["country"]) - {"ROW"}), "ROW"]

    flows = merge_flows(trade, countries)
    shape = (len(countries), len(countries), len(GOODS))
    value, tariff = (flows[name].to_numpy().reshape(shape) for name in ("value", "import_tariff"))
    totals = zip(countries, value.sum(0), (value * (1 + tariff)).sum(1), strict=True)
    fitted = []
    for country, sales, spending in totals:
        in_2020 = merged_shares(inputs.loc[country], final.loc[country], sales, spending)
        fitted.append(balanced_shares(*in_2020, sales, spending))
    index = pd.MultiIndex.from_product(
        [countries, GOODS, GOODS], names=["country", "good", "input"]
    )
    return jaxeq.TradeNetwork(
        flows,
        merge_elasticities(folder, trade),
        pd.DataFrame({"share": np.ravel(fitted)}, index).reset_index(),
        description=DESCRIPTION,
        currency="million USD",
        groups=GROUPS,
    )


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    network = build(Path(sys.argv[1]))
    jaxeq.save(network, MODEL)
    print(f"Wrote {network} to {MODEL}, with an imbalance of {network.imbalance:.1g}.")
