"""Made-up figures in the layouts of FAOSTAT, USDA PSD and the World Bank."""

import pandas as pd
import pytest

import jaxeq

# Production, imports and exports of wheat, in thousands of tonnes.
WHEAT = {"CHN": (900, 0, 100), "TUR": (200, 60, 0), "NAM": (10, 40, 0)}
FAO_AREAS = [
    (41, "156", "China, mainland", WHEAT["CHN"]),
    (223, "792", "Turkey", WHEAT["TUR"]),
    (147, "516", "Namibia", WHEAT["NAM"]),
    (351, "159", "China", WHEAT["CHN"]),
    (5100, "002", "Africa", WHEAT["NAM"]),
    (5000, "001", "World", (1110, 100, 100)),
]
FAO_ELEMENTS = ["Production", "Import Quantity", "Export quantity"]


def faostat_long(code="Area Code (M49)", area="Area"):
    lines = [f"\ufeffDomain,{code},{area},Element Code,Element,Item,Year Code,Year,Unit,Value,Flag"]
    for fao, m49, name, figures in FAO_AREAS:
        start = f'"Food Balances","{m49 if "M49" in code else fao}","{name}","5511"'
        for element, value in zip(FAO_ELEMENTS, figures, strict=True):
            for item in ("Wheat and products", "Cereals - Excluding Beer"):
                lines += [
                    f'{start},"{element}","{item}","{year}","{year}","1000 t","{value * k}","E"'
                    for year, k in ((2019, 7), (2020, 1))
                ]
        lines.append(f'{start},"Food supply","Wheat and products",2020,2020,"kcal/cap/d","5","E"')
    return "\n".join(lines)


def faostat_wide():
    lines = ["Area Code,Area Code (M49),Area,Item,Element,Unit,Y2019,Y2019F,Y2020,Y2020F,Y2020N"]
    for fao, m49, name, figures in FAO_AREAS:
        start = f'"{fao}","\'{m49}","{name}","Wheat and products"'
        for element, value in zip(FAO_ELEMENTS, figures, strict=True):
            lines.append(f'{start},"{element}","t",,,"{value}000.000000","A",')
    return "\r\n".join(lines)


def psd(countries=None):
    # PSD's country codes are not ISO's: its CH is China, and its WA Namibia.
    countries = countries or {"CH,China": "CHN", "TU,Turkey": "TUR", "WA,Namibia": "NAM"}
    lines = [
        "Commodity_Description,Country_Code,Country_Name,Market_Year,Calendar_Year,"
        "Attribute_Description,Unit_Description,Value"
    ]
    for country, code in countries.items():
        start = f'"Wheat and products",{country},2020,2025'
        for attribute, value in zip(["Production", "Imports", "Exports"], WHEAT[code], strict=True):
            lines.append(f'{start},"{attribute}","(1000 MT)",{value}.0000')
        lines += [f'{start},"TY Exports","(1000 MT)",7.0000', f'{start},"Yield","(MT/HA)",1.5000']
    return "\n".join(lines)


def world_bank(code, values):
    lines = ['\ufeff"Data Source","World Development Indicators",', ""]
    lines += ['"Last Updated Date","2025-01-28",', ""]
    lines += ['"Country Name","Country Code","Indicator Name","Indicator Code","2018","2020",']
    lines += [
        f'"A name","{c}","An indicator","{code}","{a}","{b}",' for c, (a, b) in values.items()
    ]
    return "\r\n".join(lines)


GDP = {"CHN": (1, 9e9), "TUR": (1, 2e9), "NAM": ("", 1e9), "WLD": (2, 12e9), "EUU": (1, 5e9)}
PRICES = pd.DataFrame({"good": ["wheat"], "item": ["Wheat and products"], "price": [200]})
LAYOUTS = {
    "FAOSTAT long": faostat_long(),
    "FAOSTAT long, older": faostat_long("Country Code", "Country"),
    "FAOSTAT long, names only": faostat_long("Area Code (ISO2)"),
    "FAOSTAT wide": faostat_wide(),
    "PSD": psd(),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_bytes(content.encode())
        return path

    return save


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_calibrates_to_the_same_countries_and_tonnes(saved, layout):
    gdp = saved(world_bank("NY.GDP.MKTP.CD", GDP))
    result = jaxeq.calibrate(saved(LAYOUTS[layout]), PRICES, gdp, year=2020)
    assert result.economy.countries == ("CHN", "TUR", "NAM")
    assert list(result.base["production"]) == [900e3, 200e3, 10e3]
    assert list(result.base["net_imports"]) == [-100e3, 60e3, 40e3]
    output = result.economy.endowment[:, 0]
    assert 200 * output[:, 0] + output[:, 1] == pytest.approx([9e9, 2e9, 1e9])
    totals = set(result.report.query("kind == 'regional total'")["country"])
    assert totals == {"WLD", "EUU"} | (set() if layout == "PSD" else {"China", "Africa", "World"})


def test_read_statistics_gives_one_row_a_figure(saved):
    table = jaxeq.read_statistics(saved(world_bank("SP.POP.TOTL", GDP)))
    assert list(zip(table["country"], table["year"], table["value"], strict=True)) == [
        ("CHN", 2018, 1),
        ("CHN", 2020, 9e9),
        ("TUR", 2018, 1),
        ("TUR", 2020, 2e9),
        ("NAM", 2020, 1e9),
    ]
    assert table.attrs["totals"] == ["EUU", "WLD"]
    assert set(jaxeq.read_statistics(saved(psd()))["unit"]) == {"t", "(MT/HA)"}


def test_the_european_union_counts_only_in_place_of_its_members(saved):
    alone = saved(psd({"E4,European Union": "CHN", "TU,Turkey": "TUR", "WA,Namibia": "NAM"}))
    result = jaxeq.calibrate(alone, PRICES, saved(world_bank("NY.GDP.MKTP.CD", GDP)))
    assert result.economy.countries == ("EUU", "TUR", "NAM")
    beside = saved(psd({"E4,European Union": "CHN", "FR,France": "TUR"}))
    assert set(jaxeq.read_statistics(beside)["country"]) == {"FRA"}


def test_quintiles_come_from_the_nearest_survey(saved):
    shares = {"05TH": 40, "FRST": 5, "02ND": 10, "03RD": 20, "04TH": 25}
    files = [
        saved(world_bank(f"SI.DST.{code}.20", {"CHN": (share, ""), "TUR": (share, 20)}))
        for code, share in shares.items()
    ]
    gdp = saved(world_bank("NY.GDP.MKTP.CD", GDP))
    economy = jaxeq.calibrate(saved(psd()), PRICES, gdp, income_shares=files).economy
    assert economy.endowment[0, :, 0] == pytest.approx([45e3, 90e3, 180e3, 225e3, 360e3])
    assert economy.endowment[1, :, 0] == pytest.approx([40e3] * 5)


@pytest.mark.parametrize(
    ("balances", "indicator", "year", "message"),
    [
        (faostat_long(), "NY.GDP.MKTP.CD", None, "2019 to 2020. Choose one with `year`"),
        (faostat_wide(), "NY.GDP.MKTP.CD", 2021, "no year 2021"),
        (faostat_wide(), "SP.POP.TOTL", 2020, "not GDP"),
        (faostat_wide().replace("Import Q", "Other q"), "NY.GDP.MKTP.CD", 2020, "found only"),
        (faostat_wide().replace("China, mainland", "China, Macao SAR"), "", 2020, "counted twice"),
    ],
    ids=["two years", "absent year", "population", "no imports", "China"],
)
def test_the_wrong_download_is_refused(saved, balances, indicator, year, message):
    with pytest.raises(jaxeq.InputError, match=message):
        jaxeq.calibrate(saved(balances), PRICES, saved(world_bank(indicator, GDP)), year=year)
