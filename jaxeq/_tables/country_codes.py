"""ISO 3166 three-letter codes for the ways that publishers name countries."""

import functools
import gettext
import re
import unicodedata

# Spellings of FAO, USDA and the World Bank that ISO's lists lack (model-labelled). EUU and XKX
# are the World Bank's codes for places to which ISO gives none.
# country_converter knows such spellings too, but it is under the GPL and jaxeq is MIT.
_SPELLINGS = {
    "BHS": ["Bahamas, The"],
    "BOL": ["Bolivia (Plurinational State of)"],
    "BRN": ["Brunei"],
    "CHN": ["China, mainland"],
    "CIV": ["Ivory Coast"],
    "COD": ["Congo (Kinshasa)", "Congo, Dem. Rep.", "Democratic Republic of the Congo"],
    "COG": ["Congo (Brazzaville)", "Congo, Rep."],
    "CPV": ["Cape Verde"],
    "EGY": ["Egypt, Arab Rep."],
    "EUU": ["European Union", "European Union (27)", "EU-27", "EUU"],
    "FSM": ["Micronesia", "Micronesia, Fed. Sts."],
    "GMB": ["Gambia, The"],
    "GUF": ["French Guyana"],
    "HKG": ["China, Hong Kong SAR", "Hong Kong SAR, China"],
    "IRN": ["Iran, Islamic Rep."],
    "KNA": ["St. Kitts and Nevis"],
    "KOR": ["Korea, South", "Korea, Rep.", "Republic of Korea"],
    "LAO": ["Lao PDR"],
    "LCA": ["St. Lucia"],
    "MAC": ["China, Macao SAR", "Macao SAR, China", "Macau"],
    "MKD": ["Macedonia", "The former Yugoslav Republic of Macedonia"],
    "MMR": ["Burma"],
    "NLD": ["Netherlands (Kingdom of the)"],
    "PRK": ["Korea, North", "Korea, Dem. People's Rep."],
    "PSE": ["Palestine", "West Bank and Gaza"],
    "RUS": ["Russia"],
    "SHN": ["Saint Helena", "St. Helena"],
    "SWZ": ["Swaziland"],
    "TUR": ["Turkey"],
    "TWN": ["China, Taiwan Province of"],
    "VCT": ["St. Vincent and the Grenadines"],
    "VEN": ["Venezuela, RB"],
    "WSM": ["Western Samoa"],
    "XKX": ["Kosovo", "XKX"],
    "YEM": ["Yemen, Rep.", "Yemen (Sanaa)"],
}


def _letters(name: str) -> str:
    """Drop case, accents and punctuation, in which spellings of one name differ."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name.casefold()))


@functools.cache
def _codes() -> dict[str, str]:
    import pycountry

    codes = {_letters(name): code for code, names in _SPELLINGS.items() for name in names}
    for country in pycountry.countries:
        for field in ("alpha_2", "alpha_3", "numeric", "name", "official_name", "common_name"):
            if name := dict(country).get(field):
                codes[_letters(name)] = country.alpha_3
    return codes


def iso3(name: str) -> str | None:
    """The code for a country's English name or its ISO or M49 code, if it is one."""
    return _codes().get(_letters(name))


@functools.cache
def _translated_codes() -> dict[str, str]:
    import pycountry

    codes = {}
    for language in ("fr", "es"):
        names = gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [language], fallback=True)
        for country in pycountry.countries:
            for field in ("name", "official_name", "common_name"):
                if name := dict(country).get(field):
                    codes[_letters(names.gettext(name))] = country.alpha_3
    return codes


def iso3_of_translation(name: str) -> str | None:
    """The code for a country's French or Spanish name."""
    return _translated_codes().get(_letters(name))


# What people type, but no publisher's table means by these (model-labelled).
_INFORMAL = {"uk": "GBR", "britain": "GBR", "uae": "ARE", "eu": "EUU"}
_INFORMAL |= dict.fromkeys(("row", "restofworld", "restoftheworld"), "ROW")


def place_code(name: str) -> str | None:
    """As `iso3`, for a name in an address, where a number or an operator means something else."""
    if not re.fullmatch(r"[^\d+*=]*[^\d+*=-]", name.strip()):
        return None
    return _INFORMAL.get(_letters(name)) or iso3(name)
