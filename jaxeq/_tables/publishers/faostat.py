"""FAOSTAT's downloads, long or wide, in English, French or Spanish."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxeq._errors import InputError
from jaxeq._tables.cells import without_accents
from jaxeq._tables.country_codes import iso3, iso3_of_translation
from jaxeq._tables.publishers.layout import (
    folded,
    label_columns,
    read_figures,
    rows_of,
    with_blanks,
    year_columns,
)
from jaxeq._tables.reader import Table, where
from jaxeq._tables.regions import is_named_total, members_of

if TYPE_CHECKING:
    import pandas as pd

NAME: str = "FAOSTAT"

# The words, and the lists of totals and groups below, are model-labelled.
_WORDS = {
    "area": ("area", "country", "zone", "pays", "pais"),
    "item": ("item", "produit", "producto", "indicator", "indicateur", "indicador"),
    "element": ("element", "elemento"),
    "unit": ("unit", "unite", "unidad"),
    "year": ("year", "annee", "ano"),
    "value": ("value", "valeur", "valor"),
    "sex": ("sex", "sexe", "sexo"),
    "months": ("months", "mois", "meses"),
}
_CODES = ("{}_code", "code_{}", "codigo_{}", "codigo_del_{}", "codigo_de_{}", "code_de_la_{}")
_CODE_LISTS = {
    "area": {"": "fao", "_fao": "fao", "_m49": "m49", "_iso3": "iso", "_iso2": "iso"},
    "item": dict.fromkeys(("", "_fao", "_fbs"), "item_code"),
    "element": {"": "element_code"},
}
LAYOUT = {word: column for column, words in _WORDS.items() for word in words} | {
    code.format(word) + suffix: column
    for label, suffixes in _CODE_LISTS.items()
    for word in _WORDS[label]
    for code in _CODES
    for suffix, column in suffixes.items()
}

# Totals by name, for exports that carry no code by which to tell.
_REGION = re.compile(
    r"micronesi[ae]|european union.*|union europe.*|latin america.*|.* (countries|states)"
    r"|(pays|paises) (?!bas|bajos).*|(afrique|amerique|asie|europe|africa|america|asia|europa) .*"
    r"|caraibes|caribe|.*\(excluding intra-trade\)|.*\(total\)"
)
_CHINA = re.compile(r"chin[ae]")
_PART_OF_CHINA = re.compile(r"chin[ae]\W+(?!.*intra).+")
_MAINLAND = re.compile(r"chin[ae]\W+(mainland|continentale?)\W*")
_FIRST_REGION_CODE = 5000
_OTHER_REGION_CODES = {"261", "265", "266", "268", "269", "420", "429"}
# Former states that have an M49 code, but none in ISO's current list.
_FORMER = {"058", "200", "230", "530", "582", "720", "736", "810", "830", "886", "890", "891"}
_RATE_IN_ELEMENT = re.compile(r"\(([^()]*/[^()]*)\)")
_GROUP_OF_ONE = re.compile(r"eggs|milk|(oe|\u0153)ufs|lait|huevos|leche", re.IGNORECASE)

# The food balances' groups, each with the ranges of its members' codes.
_GROUPS = {
    2901: [(2500, 2899), (2903, 2961)],
    2903: [(2500, 2699), (2745, 2745), (2804, 2807), (2905, 2928)],
    2905: [(2511, 2520), (2804, 2807)],
    2907: [(2531, 2535)],
    2908: [(2536, 2537)],
    2909: [(2541, 2543), (2745, 2745)],
    2911: [(2546, 2549)],
    2912: [(2551, 2551)],
    2913: [(2552, 2570)],
    2914: [(2571, 2586)],
    2918: [(2601, 2605)],
    2919: [(2611, 2625)],
    2922: [(2630, 2635)],
    2923: [(2640, 2645)],
    2924: [(2655, 2659)],
    2941: [(2731, 2744), (2761, 2782), (2848, 2848), (2943, 2961)],
    2943: [(2731, 2735)],
    2945: [(2736, 2736)],
    2946: [(2737, 2743), (2781, 2782)],
    2960: [(2761, 2767)],
}
_GROUP_CODES = range(2900, 3000)


def recognises(headings: Sequence[str]) -> bool:
    return any(folded(heading) in _WORDS["element"] for heading in headings)


def has_figures(headings: Sequence[str]) -> bool:
    return "value" in label_columns(headings, LAYOUT) or bool(year_columns(headings))


def item_number(code: str) -> int:
    """FAO's code for an item, which newer exports start with S. It is 0 if there is none."""
    digits = code.lstrip("'S")
    return int(digits) if re.fullmatch(r"\d{1,6}", digits) else 0


def group_holds(group: int, item: int) -> bool:
    return any(first <= item <= last for first, last in _GROUPS.get(group, ()))


def read(table: Table, year: int | None) -> "pd.DataFrame":
    years = year_columns(table.headings)
    required = ["area", "item", "element", *([] if years else ["year"])]
    labels = {name: name for name in (*required, "unit")} | label_columns(table.headings, LAYOUT)
    value = labels.pop("value", "value")
    if years:
        labels.pop("year", None)
    figures = read_figures(table, labels, years or {value: {}}, required, year)
    figures = with_blanks(figures, "fao", "m49", "iso", "item_code", "element_code")
    for column in ("sex", "months"):
        if column in figures and len(set(figures[column])) > 1:
            figures["element"] += ", " + figures[column]

    areas = rows_of(figures, "area", "fao", "m49", "iso")
    names = {without_accents(area[0]).casefold() for area in set(areas)}
    identities = {area: _identify(area, names, where(figures)) for area in set(areas)}
    measures = rows_of(figures, "element", "unit")
    units = {measure: _full_unit(*measure) for measure in set(measures)}
    figures = figures.assign(
        country=[identities[area][0] for area in areas],
        total=[identities[area][1] for area in areas],
        unit=[units[measure] for measure in measures],
    )
    return _without_groups_of_one(figures)


def _full_unit(element: str, unit: str) -> str:
    """Older exports give "Food supply quantity (kg/capita/yr)" the unit kg."""
    rate = _RATE_IN_ELEMENT.search(element)
    return rate[1] if rate and "/" not in unit else unit


def _without_groups_of_one(figures: "pd.DataFrame") -> "pd.DataFrame":
    """Food balances list eggs and milk twice: as an item, and as a group of the same name."""
    twins = {item for item in set(figures["item"]) if _GROUP_OF_ONE.match(item)}
    may_repeat = figures["item"].isin(list(twins)).to_numpy(copy=True)
    rows = figures.loc[may_repeat]
    keys = rows_of(rows, "area", "item", "element", "year", "unit")
    numbers = [item_number(code) for code in rows["item_code"].tolist()]
    if any(numbers):
        is_group = [number in _GROUP_CODES for number in numbers]
        as_item = {key for key, group in zip(keys, is_group, strict=True) if not group}
        repeats = [group and key in as_item for key, group in zip(keys, is_group, strict=True)]
    else:
        repeats = rows.duplicated(["area", "item", "element", "year", "unit", "value"]).tolist()
    may_repeat[may_repeat.nonzero()] = repeats
    return figures.loc[~may_repeat]


def _identify(area: tuple[str, ...], names: set[str], place: str) -> tuple[str, bool]:
    """An area's name in the model, and whether it is a total of other areas."""
    name, fao, m49, iso = area
    plain = without_accents(name).casefold()
    if _CHINA.fullmatch(plain):
        # FAOSTAT's China is the sum of the mainland, Hong Kong, Macao and Taiwan.
        if any(map(_MAINLAND.fullmatch, names)):
            return name, True
        if any(map(_PART_OF_CHINA.fullmatch, names)):
            raise InputError(
                f"{place}: 'China' includes Hong Kong, Macao and Taiwan, which would be counted "
                "twice. Download 'China, mainland' instead."
            )
        return "CHN", False
    if _MAINLAND.fullmatch(plain):
        return "CHN", False
    m49 = m49.lstrip("'").zfill(3) if m49 else ""
    # Where ISO has no code, the column of ISO codes has FAO's own after an F.
    fao = fao or iso.removeprefix("F")
    is_region = fao.isdecimal() and (int(fao[:9]) >= _FIRST_REGION_CODE)
    if is_region or fao in _OTHER_REGION_CODES or plain in ("micronesia", "micronesie"):
        return name, True
    code = iso3(m49) or iso3(name) or (iso3(iso) if iso.isalpha() else None)
    code = code or iso3_of_translation(name)
    if code is not None and code != "EUU":
        return code, False
    is_unlisted = bool(m49) and not fao and m49 not in _FORMER
    is_named = is_named_total(name) or members_of(name) or _REGION.fullmatch(plain)
    return name, is_unlisted or bool(is_named)
