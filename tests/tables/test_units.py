"""Spellings of units, against their definitions."""

import pytest

from jaxeq._tables.money import money_factor, split_price_unit
from jaxeq._tables.regions import is_named_total, members_of
from jaxeq._tables.units import quantity_factor, tonnes

TONNES = {
    1: "t|MT|(mt)|Tonnes|metric tons|toneladas|t/yr|MT CWE",
    1e3: "1000 tons|'000 t|000 MT|1000t|1,000 metric tonnes|kt|TMT|tonnes (thousands)|000s tonnes"
    "|x1000 t|10^3 t|Milliers de tonnes|miles de toneladas|in 1 000 t|1000 Mt",
    1e6: "Mt|(Mt)|MMT|million tons|mln t|Mio. t|1,000,000 t",
    60: "(1000 60 KG BAGS)",
    0.1: "100 kg|quintals",
    480 * 0.45359237: "1000 480 lb. Bales",
    0.90718474: "short tons",
    None: "kg/capita|t/ha|2020 t|m t|mil t|bu|cwt|1000|%|",
}


@pytest.mark.parametrize("size", TONNES)
def test_masses(size):
    for unit in TONNES[size].split("|"):
        assert tonnes(unit) == (size and pytest.approx(size, rel=1e-12)), unit


def test_counts_convert_only_among_themselves():
    assert quantity_factor("million bushels", "bu") == 1e6
    assert quantity_factor("1000 An", "head") == 1e3
    assert quantity_factor("bu", "t") is None


def test_money():
    dollars = {"$": 1, "US$": 1, "current US dollars": 1, "US cents": 0.01, "¢": 0.01, "USd": 0.01}
    dollars |= {"1000 USD": 1e3, "USD mn": 1e6, "$m": 1e6, "billions": 1e9}
    dollars |= dict.fromkeys(["EUR", "€", "R$", "LCU", "2015 USD", "constant US$", "PPP $"])
    assert {unit: money_factor(unit, "USD") for unit in dollars} == dollars
    assert money_factor("$", "AUD") == 1 and money_factor("$", "EUR") is None
    assert money_factor("crore rupees", "lakh rupees") == 100
    prices = {"($/mt)": ("$", "mt"), "USD per tonne": ("USD", "tonne"), "usd_per_t": ("usd", "t")}
    prices |= {"kgs": ("", "kgs"), "EUR": ("EUR", ""), "per kg": ("", "kg")}
    assert {unit: split_price_unit(unit) for unit in prices} == prices


def test_totals_and_regions():
    totals = ["Total:", "All countries", "WORLD (total)", "Sub-total", "World less China"]
    assert all(map(is_named_total, totals))
    assert not any(map(is_named_total, ["Rest of the world", "Total others", "Albania", "North"]))
    sizes = {"EU": 27, "EU-28": 28, "European Union (15)": 15, "EU27_2020": 27, "OECD": 38}
    sizes |= {"ASEAN": 10, "Rest of EU": 0, "South Africa": 0}
    assert {name: len(members_of(name)) for name in sizes} == sizes
