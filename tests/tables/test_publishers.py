"""Made-up figures in publishers' less usual layouts, and the model made of three downloads."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxeq
from jaxeq._tables.regions import members_of


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        path.write_text("\n".join(lines), "utf-8")
        return path

    return save


def figures(source, *columns, year=None):
    return jaxeq.read_statistics(source, year)[list(columns)].to_numpy().tolist()


def pink_sheet(path, dates=(2019, 2020), steps=(0, 1)):
    book = openpyxl.Workbook()
    book.active.append(["Definitions"])
    for kind, title, level in [("Real", "real 2010", 9), ("Nominal", "nominal", 1)]:
        sheet = book.create_sheet(f"Prices ({kind})")
        sheet.append([f"annual prices, 1960 to present, {title} US dollars"])
        sheet.append(["(series are available in nominal and real 2010 dollars)"])
        sheet.append([None, "Coffee, Arabica", "Coffee, Robusta", "Rice, Thai 5% ", "Plywood **"])
        sheet.append([None, "($/kg)", "($/kg)", "($/mt)", "(¢/sheet)"])
        sheet.append([None, "COFFEE_ARABIC", "COFFEE_ROBUS", "RICE_05", "PLYWOOD"])
        for date, step in zip(dates, steps, strict=True):
            sheet.append([date, level * (3 + step), level * (1 + step), 500, 400 if step else "…"])
    book.save(path)
    return path


PSD_QUERIES = {
    "years": [
        "Commodity,Attribute,Country,2019/2020,2020/2021,Unit Description",
        'Wheat,Production,Egypt,1,"9,000",(1000 MT)',
        ",,Yemen (Sanaa),1,100,(1000 MT)",
        ',,World,2,"9,100",(1000 MT)',
    ],
    "commodities": [
        "Attribute,Year,Country,Wheat,Unit Description",
        'Production,2020/2021,Egypt,"9,000",(1000 MT)',
        "Production,2020/2021,Yemen,100,(1000 MT)",
    ],
    "countries": [
        "Commodity,Attribute,Year,Egypt,Yemen,Unit Description",
        "Wheat,Production,2020/2021,9000,100,(1000 MT)",
    ],
    "attributes": [
        "Commodity,Country,Year,Production,Unit Description",
        "Wheat,Egypt,2020/2021,9000,(1000 MT)",
        "Wheat,Yemen,2020/2021,100,(1000 MT)",
    ],
}


@pytest.mark.parametrize("across", PSD_QUERIES)
def test_a_psd_query_may_have_anything_in_its_columns(saved, across):
    found = figures(saved(*PSD_QUERIES[across]), "country", "item", "element", "value", year=2020)
    assert found == [["EGY", "Wheat", "Production", 9e6], ["YEM", "Wheat", "Production", 1e5]]


GDP = "NY.GDP.MKTP.CD"
DATABANK = {
    "series": [f"Time,Time Code,Country Name,Country Code,GDP [{GDP}]", "2020,YR2020,Kosovo,KSV,7"],
    "countries": [
        "Series Name,Series Code,Time,Time Code,Kosovo [XKX],World [WLD]",
        f"GDP,{GDP},2020,YR2020,7,99",
    ],
    "years, with metadata": [
        "Country Name,Country Code,2019 [YR2019],2020 [YR2020]",
        "Kosovo,XKX,..,7",
        "Data from database: World Development Indicators,,,",
        "Code,License Type,Indicator Name,Long definition,Source",
        f"{GDP},CC BY-4.0,GDP,Words,More words",
    ],
    "scaled": [
        "Country Name,Country Code,Series Name,Series Code,Scale (Precision),2020 [YR2020]",
        f"Kosovo,XKX,GDP,{GDP},Thousands (0.000),0.007",
    ],
}


@pytest.mark.parametrize("layout", DATABANK)
def test_databank_layouts(saved, layout):
    found = figures(saved(*DATABANK[layout]), "country", "element", "year", "value")
    assert found == [["XKX", GDP, 2020, 7]]


FAOSTAT = {
    "French": (
        "Code zone,Zone,Code Élément,Élément,Code Produit,Produit,Année,Unité,Valeur",
        ["195,Sénégal", '41,"Chine, continentale"', "351,Chine", "5000,Monde"],
        ["5511,Production", "5301,Disponibilité intérieure"],
        "Milliers de tonnes",
    ),
    "Spanish": (
        "Código área (M49),Área,Código Elemento,Elemento,Código Producto (FBS),Producto,Año,"
        "Unidad,Valor",
        ["686,Senegal", '156,"China, Continental"', "159,China", "001,Mundo"],
        ["5511,Producción", "5301,Otras palabras"],
        "1000 toneladas",
    ),
    "ISO codes": (
        "Area Code (ISO3),Area,Element Code,Element,Item Code,Item,Year,Unit,Value",
        ["SEN,Misspelt", 'F41,"China, mainland"', "F351,China", "X01,World"],
        ["5511,Production", "5301,Domestic supply quantity"],
        "1000 t",
    ),
}
TWO_GDPS = pd.DataFrame({"country": ["SEN", "CHN"], "gdp": [1e10, 1e12]})


def food_balances(saved, language, items):
    header, areas, elements, unit = FAOSTAT[language]
    rows = [
        f"{area},{element},{item},2020,{unit},{value}"
        for area, values in zip(areas, [(5, 6), (9, 8), (9, 8), (14, 14)], strict=True)
        for element, value in zip(elements, values, strict=True)
        for item in items
    ]
    return saved(header, *rows)


@pytest.mark.parametrize("language", FAOSTAT)
def test_food_balances_count_eggs_and_china_once(saved, language):
    balances = food_balances(saved, language, ["2949,Eggs", "S2744,Eggs"])
    prices = pd.DataFrame({"good": ["Eggs"], "price": [1200]})
    base = jaxeq.calibrate(balances, prices, TWO_GDPS).base
    assert base["production"].to_dict() == {("SEN", "Eggs"): 5000, ("CHN", "Eggs"): 9000}
    assert base["use"].tolist() == [6000, 8000]


def test_a_food_group_is_not_priced_beside_its_member(saved):
    balances = food_balances(saved, "ISO codes", ["2905,Cereals", "2511,Wheat"])
    prices = pd.DataFrame({"good": ["Wheat", "Cereals"], "price": [200, 210]})
    with pytest.raises(jaxeq.InputError, match="'Cereals' includes 'Wheat'"):
        jaxeq.calibrate(balances, prices, TWO_GDPS)


def test_a_rate_per_head_is_not_taken_for_a_mass(saved):
    path = saved("Area,Element,Item,Year,Unit,Value", "Peru,Food (kg/capita/yr),Rice,2020,kg,50")
    assert figures(path, "unit", "value") == [["kg/capita/yr", 50]]


def test_the_pink_sheet_gives_nominal_prices_by_year(tmp_path):
    annual = pink_sheet(tmp_path / "annual.xlsx")
    assert figures(annual, "item", "unit", "value", year=2020) == [
        ["Coffee, Arabica", "USD/t", 4000],
        ["Coffee, Robusta", "USD/t", 2000],
        ["Rice, Thai 5%", "USD/t", 500],
        ["Plywood", "USD/sheet", 4],
    ]
    months = [f"{2020 + i // 12}M{i % 12 + 1:02}" for i in range(14)]
    monthly = pink_sheet(tmp_path / "monthly.xlsx", months, range(14))
    assert figures(monthly, "year", "value")[0] == [2020, 8500]
    assert {year for (year,) in figures(monthly, "year")} == {2020}


@pytest.mark.parametrize(
    ("item", "tonnes"), [("Rice and products", 5000 * 0.67), ("Rice (Milled Equivalent)", 5000)]
)
def test_only_paddy_is_milled(saved, tmp_path, item, tonnes):
    balances = food_balances(saved, "ISO codes", [f"2807,{item}"])
    result = jaxeq.calibrate(balances, pink_sheet(tmp_path / "pink.xlsx"), TWO_GDPS)
    assert result.base.loc[("SEN", "rice"), "production"] == pytest.approx(tonnes)
    assert "rice not converted" not in set(result.report["kind"])


@pytest.fixture
def coffee(saved, tmp_path):
    lines = [
        "Commodity_Description,Country_Name,Market_Year,Attribute_Description,Unit_Description,"
        "Value"
    ]
    for country, values in {"Brazil": (50, 0, 30), "European Union": (0, 30, 0)}.items():
        for name, value in zip(["Production", "Imports", "Exports"], values, strict=True):
            lines.append(f'"Coffee, Green",{country},2020,{name},(1000 60 KG BAGS),{value}')
    with zipfile.ZipFile(tmp_path / "psd.zip", "w") as archive:
        archive.writestr("psd_coffee.csv", "\n".join(lines))
    incomes = saved(
        "Time,Country Name,Country Code,Per head [NY.GDP.PCAP.CD],People [SP.POP.TOTL]",
        *(f"2020,Name,{code},1000,2000000" for code in ["BRA", *members_of("EU")]),
    )
    return tmp_path / "psd.zip", pink_sheet(tmp_path / "pink.xlsx"), incomes


def test_three_downloads_become_a_model(coffee):
    result = jaxeq.calibrate(*coffee)
    economy = result.economy
    assert (economy.countries, economy.goods) == (("BRA", "EUU"), ("coffee", "other"))
    assert result.base["use"].tolist() == pytest.approx([20 * 60, 30 * 60])
    assert economy.start == pytest.approx([3000, 1])
    gdp = np.asarray(economy.endowment)[:, 0] @ np.array([3000, 1])
    assert gdp == pytest.approx([2e9, 27 * 2e9])


def test_a_table_beside_the_pink_sheet_names_the_series(coffee, saved):
    balances, pink, incomes = coffee
    chosen = saved("good,item,series", 'beans,"Coffee, Green","Coffee, Robusta"')
    economy = jaxeq.calibrate(balances, [pink, chosen], incomes).economy
    assert (economy.goods[0], economy.start[0]) == ("beans", 2000)


def test_downloads_in_other_money_or_per_head_are_refused(coffee, saved):
    balances, pink, incomes = coffee
    per_head = saved("Time,Country Code,Per head [NY.GDP.PCAP.CD]", "2020,BRA,1000")
    unnamed = saved("Country Name,Country Code,2020 [YR2020]", "Brazil,BRA,1e12")
    euros = pd.DataFrame({"good": ["Coffee, Green"], "price": [3000]})
    for prices, gdp, currency, message in [
        (f"{pink}#Prices (Real)", incomes, "USD", "constant dollars"),
        (pink, incomes, "EUR", "not in EUR"),
        (euros, incomes, "EUR", "GDP is in USD"),
        (pink, per_head, "USD", "GDP per head, not GDP"),
        (pink, unnamed, "USD", "In DataBank, put Series"),
    ]:
        with pytest.raises(jaxeq.InputError, match=message):
            jaxeq.calibrate(balances, prices, gdp, currency=currency)
