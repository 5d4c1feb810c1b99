"""The trade network beside two published results: NAFTA and the EU's enlargement.

    python -m benchmarks.published_networks FOLDER

The data's terms do not allow them to be packaged. docs/benchmarks.md says what FOLDER holds and
where each file comes from. If it has a `reference.py`, real incomes are set beside that solver's.
"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import jaxeq

MEMBERS = ["MEX", "CAN", "USA"]
TABLES = {
    2: "Welfare effects",
    3: "Their split by partner",
    5: "Growth of imports",
    6: "Shares of exports, before and after",
}
STATA_TOLERANCE = 1e-6
REFERENCE_TOLERANCE = 1e-8


def network_in(folder):
    files = {path.name.split(".")[0]: path for path in folder.iterdir()}
    return jaxeq.TradeNetwork(
        files["flows"], files["goods"], files.get("inputs"), files.get("sectors")
    )


def with_column(network, key, table, column):
    """The network with `key` set, for each row's importer, exporter and good, to `column`."""
    values = np.array(getattr(network, key))
    countries, goods = pd.Index(network.countries), pd.Index(network.goods)
    good = goods.get_indexer(table["good"]) if "good" in table else 0
    importer, exporter = (countries.get_indexer(table[x]) for x in ("importer", "exporter"))
    values[importer, exporter, good] = table[column]
    return network.with_policy({key: values})


def compare_nafta(folder):
    base = network_in(folder).with_policy(deficit=0)
    later = pd.read_csv(folder / "tariffs_2005.csv.gz")
    inside = later["importer"].isin(MEMBERS) & later["exporter"].isin(MEMBERS)
    # A flow that the table leaves out has no tariff in 2005.
    free = base.with_groups({"NAFTA": MEMBERS}).with_policy({"import_tariff:NAFTA:NAFTA": 0})
    scenario = with_column(free, "import_tariff", later[inside], "import_tariff")
    return jaxeq.compare(base, scenario)


def split_by_partner(found, country):
    """The first-order effects of each partner's trade, as shares of base income."""
    trade = found.trade.reset_index().query("country != partner")
    price_change = found.sectors["price_change"].reindex(
        zip(trade.partner, trade.good, strict=True)
    )
    dearer = trade["base_imports"] * price_change.to_numpy()
    more = trade["base_tariff_equivalent"] * (trade["imports"] - trade["base_imports"] - dearer)
    buys, sells = trade["country"] == country, trade["partner"] == country
    terms = dearer[sells].groupby(trade["country"]).sum()
    terms = terms.sub(dearer[buys].groupby(trade["partner"]).sum(), fill_value=0)
    volume = more[buys].groupby(trade["partner"]).sum()
    effects = pd.DataFrame({"tot": terms, "vot": volume})
    blocs = effects.groupby(lambda partner: "NAFTA" if partner in MEMBERS else "rest").sum()
    return blocs / found.countries.loc[country, "base_income"]


def nafta_figures(found):
    """Fractions, by table, country, detail and measure."""
    figures = {}
    for country in MEMBERS:
        row = found.countries.loc[country]
        terms, volume = row["terms_of_trade_effect"], row["volume_of_trade_effect"]
        effects = {"welfare": terms + volume, "tot": terms, "vot": volume}
        for measure, value in (effects | {"real_wage": row["real_wage_change"]}).items():
            figures[2, country, "", measure] = value
        for (bloc, measure), value in split_by_partner(found, country).stack().items():
            figures[3, country, bloc, measure] = value
        for partner, value in found.partners.loc[country, "imports_change"].items():
            figures[5, country, partner, "import_growth"] = value
        exports = found.trade.xs(country, level="partner").drop(country).groupby("good").sum(True)
        for column, when in {"base_imports": "before", "imports": "after"}.items():
            for good, value in (exports[column] / exports[column].sum()).items():
                figures[6, country, good, f"export_share_{when}"] = value
    return figures


def half_of_last_digit(table):
    """Figures are printed to two decimals, but those of Table 6 from 10 up to one."""
    is_short = (table["table"] == 6) & (table["published"] >= 10)
    return np.where(is_short & (table["published"].round(1) == table["published"]), 0.05, 0.005)


def nafta(folder):
    found = compare_nafta(folder / "nafta")
    figures = nafta_figures(found)
    table = pd.read_csv(folder / "nafta/published.csv").fillna({"detail": ""})
    table = table[table["table"].isin(TABLES)].rename(columns={"percent": "published"})
    labels = table[["table", "country", "detail", "measure"]].itertuples(index=False)
    table["jaxeq"] = [100 * figures[tuple(label)] for label in labels]
    table["matches"] = abs(table["jaxeq"] - table["published"]) <= half_of_last_digit(table)
    for number, title in TABLES.items():
        rows = table[table["table"] == number].drop(columns="table")
        print(f"\nCaliendo and Parro (2015), Table {number}: {title}, %")
        print(rows.to_string(index=False, float_format="{:.3f}".format))
    print(f"\n{table['matches'].sum()} of {len(table)} match to the printed rounding.")

    print("\nChange in real income, %")
    print((100 * found.countries.loc[MEMBERS, "equivalent_share"]).round(4).to_string())
    return table["matches"].all() & agrees_with_reference(folder, found)


def agrees_with_reference(folder, found):
    if not (folder / "reference.py").exists():
        print("There is no reference.py, so real incomes were not checked.")
        return True
    network, tariff, _ = runpy.run_path(str(folder / "reference.py"))["nafta"]()
    before, after = (network.solve(t, deficit=0, tolerance=1e-12) for t in (None, tariff))
    expected = after["real_income"] / before["real_income"]
    ours = 1 + found.countries.loc[network.countries, "equivalent_share"]
    error = abs(ours - expected).max()
    print(f"Largest difference from the reference solver, of all regions: {error:.1e}")
    return error < REFERENCE_TOLERANCE


def enlargement(folder):
    base = network_in(folder)
    published = pd.read_csv(folder / "published.csv")
    found = jaxeq.compare(base, with_column(base, "trade_cost", published, "trade_cost"))
    welfare = published.groupby("exporter")["exporter_welfare_ratio"].first().to_frame("Stata")
    welfare["jaxeq"] = 1 + found.countries["equivalent_share"]
    flows = published.set_index(["importer", "exporter"])["new_value"]
    welfare_error = abs(welfare["jaxeq"] - welfare["Stata"]).max()
    flow_error = abs(found.partners["imports"].loc[flows.index].to_numpy() / flows - 1).max()

    print("\nThe EU's enlargement of 2004: real income after over before")
    print(welfare.sort_values("Stata").to_string(float_format="{:.7f}".format))
    print(f"Largest difference from Stata: {welfare_error:.1e} in welfare")
    print(f"Largest relative difference in a flow: {flow_error:.1e}")
    return max(welfare_error, flow_error) < STATA_TOLERANCE


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    data = Path(sys.argv[1])
    passed = [nafta(data), enlargement(data / "eu-enlargement")]
    sys.exit(0 if all(passed) else 1)
