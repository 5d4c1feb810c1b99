"""The Pink Sheet's series for each good, by the names that USDA and FAO give it.

The pairing is model-labelled.
"""

from typing import NamedTuple

from jaxeq._economy.calibration.sources import good_key

MILLING_RATE = 0.67  # Tonnes of milled rice from a tonne of paddy.
MEAN_OF = " & "


class Pairing(NamedTuple):
    good: str
    series: tuple[str, ...]  # The names that the series has had.
    items: str  # Separated by semicolons.


_PAIRINGS = [
    Pairing("wheat", ("Wheat, US HRW",), "Wheat and products"),
    Pairing("maize", ("Maize",), "Corn; Maize and products; Maize (corn)"),
    Pairing(
        "rice",
        ("Rice, Thai 5%",),
        "Rice, Milled; Rice (Milled Equivalent); Rice and products; Rice (Paddy Equivalent); "
        "Rice, paddy",
    ),
    Pairing("barley", ("Barley",), "Barley and products"),
    Pairing("sorghum", ("Sorghum",), "Sorghum and products"),
    Pairing("soybeans", ("Soybeans",), "Oilseed, Soybean; Soyabeans; Soya beans"),
    Pairing("soybean_oil", ("Soybean oil",), "Oil, Soybean; Soyabean Oil; Soya bean oil"),
    Pairing("soybean_meal", ("Soybean meal",), "Meal, Soybean"),
    Pairing("palm_oil", ("Palm oil",), "Oil, Palm"),
    Pairing("palm_kernel_oil", ("Palm kernel oil",), "Oil, Palm Kernel; Palmkernel Oil"),
    Pairing("coconut_oil", ("Coconut oil",), "Oil, Coconut"),
    Pairing("groundnut_oil", ("Groundnut oil",), "Oil, Peanut"),
    Pairing("rapeseed_oil", ("Rapeseed oil",), "Oil, Rapeseed; Rape and Mustard Oil"),
    Pairing("sunflower_oil", ("Sunflower oil",), "Oil, Sunflowerseed; Sunflowerseed Oil"),
    Pairing("sugar", ("Sugar, world",), "Sugar, Centrifugal; Sugar (Raw Equivalent)"),
    Pairing(
        "coffee",
        (f"Coffee, Arabica{MEAN_OF}Coffee, Robusta",),
        "Coffee, Green; Coffee and products",
    ),
    Pairing("cocoa", ("Cocoa",), "Cocoa beans; Cocoa Beans and products"),
    Pairing("tea", ("Tea, avg 3 auctions",), "Tea (including mate)"),
    Pairing("cotton", ("Cotton, A Index",), "Cotton lint; Cotton lint, ginned"),
    Pairing("bananas", ("Banana, US",), "Banana"),
    Pairing("beef", ("Beef",), "Meat, Beef and Veal; Bovine Meat"),
    Pairing("poultry", ("Chicken", "Meat, chicken"), "Meat, Chicken; Poultry Meat"),
    Pairing("sheep_meat", ("Lamb", "Meat, sheep"), "Mutton & Goat Meat"),
]
_BY_ITEM = {
    good_key(item): pairing
    for pairing in _PAIRINGS
    for item in (pairing.good, pairing.good.replace("_", " "), *pairing.items.split(";"))
}
_PADDY = {"rice and products", "rice (paddy equivalent)", "rice, paddy"}


def pairing_of(item: str) -> Pairing | None:
    return _BY_ITEM.get(good_key(item))


def is_paddy(item: str, is_published: bool) -> bool:
    """Among the publishers, only FAO has plain "Rice", and means paddy by it."""
    return good_key(item) in _PADDY or (is_published and good_key(item) == "rice")
