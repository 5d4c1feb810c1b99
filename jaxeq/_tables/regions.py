"""Names that stand for several countries, and who their members are (model-labelled).

The regions follow the United Nations' M49 list, without the smallest territories.
"""

import functools
import re

from jaxeq._tables.cells import without_accents

EU_FOUNDERS = "BEL DEU FRA ITA LUX NLD"

_EU15 = f"{EU_FOUNDERS} AUT DNK ESP FIN GBR GRC IRL PRT SWE"
_EU25 = f"{_EU15} CYP CZE EST HUN LTU LVA MLT POL SVK SVN"
_EU28 = f"{_EU25} BGR HRV ROU"
_EU27 = _EU28.replace(" GBR", "")
_SUBREGIONS = {
    "northern africa": "DZA EGY ESH LBY MAR SDN TUN",
    "eastern africa": "BDI COM DJI ERI ETH KEN MDG MOZ MUS MWI REU RWA SOM SSD SYC TZA UGA ZMB ZWE",
    "middle africa": "AGO CAF CMR COD COG GAB GNQ STP TCD",
    "southern africa": "BWA LSO NAM SWZ ZAF",
    "western africa": "BEN BFA CIV CPV GHA GIN GMB GNB LBR MLI MRT NER NGA SEN SLE TGO",
    "northern america": "BMU CAN GRL USA",
    "central america": "BLZ CRI GTM HND MEX NIC PAN SLV",
    "caribbean": "ABW ATG BHS BRB CUB DMA DOM GLP GRD HTI JAM KNA LCA MTQ PRI TTO VCT",
    "south america": "ARG BOL BRA CHL COL ECU GUF GUY PER PRY SUR URY VEN",
    "central asia": "KAZ KGZ TJK TKM UZB",
    "eastern asia": "CHN HKG JPN KOR MAC MNG PRK TWN",
    "southern asia": "AFG BGD BTN IND IRN LKA MDV NPL PAK",
    "south eastern asia": "BRN IDN KHM LAO MMR MYS PHL SGP THA TLS VNM",
    "western asia": "ARE ARM AZE BHR CYP GEO IRQ ISR JOR KWT LBN OMN PSE QAT SAU SYR TUR YEM",
    "eastern europe": "BGR BLR CZE HUN MDA POL ROU RUS SVK UKR",
    "northern europe": "DNK EST FIN FRO GBR IRL ISL LTU LVA NOR SWE",
    "southern europe": "ALB AND BIH ESP GRC HRV ITA MKD MLT MNE PRT SMR SRB SVN XKX",
    "western europe": "AUT BEL CHE DEU FRA LIE LUX MCO NLD",
    "australia and new zealand": "AUS NZL",
    "melanesia": "FJI NCL PNG SLB VUT",
    "polynesia": "COK NIU PYF TON TUV WSM",
}
_BLOCS = {
    "eu 15": _EU15,
    "eu 25": _EU25,
    "eu 27": _EU27,
    "eu 28": _EU28,
    "euro area": f"{EU_FOUNDERS} AUT CYP ESP EST FIN GRC HRV IRL LTU LVA MLT PRT SVK SVN",
    "oecd": f"{_EU15} AUS CAN CHE CHL COL CRI CZE EST HUN ISL ISR JPN KOR LTU LVA MEX NOR NZL POL "
    "SVK SVN TUR USA",
    "asean": "BRN IDN KHM LAO MMR MYS PHL SGP THA VNM",
    "mercosur": "ARG BRA PRY URY",
    "nafta": "CAN MEX USA",
    "brics": "BRA CHN IND RUS ZAF",
    "g 7": "CAN DEU FRA GBR ITA JPN USA",
    "middle east": "ARE BHR IRN IRQ ISR JOR KWT LBN OMN PSE QAT SAU SYR YEM",
    "former soviet union": "ARM AZE BLR GEO KAZ KGZ MDA RUS TJK TKM UKR UZB",
}
_SYNONYMS = {
    **dict.fromkeys(("eu", "euu"), "eu 27"),
    **dict.fromkeys(("eurozone", "euro zone"), "euro area"),
    **dict.fromkeys(("america", "ameriques"), "americas"),
    **dict.fromkeys(("southeast asia", "south east asia"), "south eastern asia"),
    "north africa": "northern africa",
    "east africa": "eastern africa",
    "central africa": "middle africa",
    "west africa": "western africa",
    "north america": "northern america",
    "latin america and caribbean": "latin america",
    "east asia": "eastern asia",
    "south asia": "southern asia",
    "west asia": "western asia",
    "oecd members": "oecd",
    "usmca": "nafta",
    "afrique": "africa",
    "asie": "asia",
    "europa": "europe",
    "oceanie": "oceania",
}
_WORLD = re.compile(
    r"world(wide)?|global|wld|monde|mundo|mundial|all( (countries|regions|areas|markets))?"
    r"|world (less|excl\w*|except|without) .*"
)
_TOTAL_WORD = re.compile(r"\b(grand |sub ?)?(total[es]?|totales|sum)\b( (of|for)\b)?")
_REST = re.compile(r"\b(rest|others?|remaining|row|non|excl\w*|except|less|without|nes)\b")


def _words(name: str) -> str:
    text = without_accents(name).casefold().replace("&", " and ")
    text = " ".join(word for word in re.findall(r"[^\W\d_]+|\d+", text) if word != "the")
    return re.sub(r"european union|union europe(enne|a)", "eu", text)


@functools.cache
def _members() -> dict[str, frozenset[str]]:
    members = {name: frozenset(codes.split()) for name, codes in (_SUBREGIONS | _BLOCS).items()}
    for continent in ("africa", "asia", "europe"):
        parts = [members[name] for name in _SUBREGIONS if name.endswith(continent)]
        members[continent] = frozenset().union(*parts)
    members["sub saharan africa"] = members["africa"] - members["northern africa"]
    latin = members["central america"] | members["caribbean"] | members["south america"]
    members["latin america"] = latin
    members["americas"] = latin | members["northern america"]
    islands = members["melanesia"] | members["polynesia"] | {"FSM", "KIR", "MHL", "NRU", "PLW"}
    members["oceania"] = islands | members["australia and new zealand"]
    return members


def members_of(name: str) -> frozenset[str]:
    """The ISO codes of a region's or a bloc's members: none, if the name is not known as one."""
    words = _TOTAL_WORD.sub("", _words(name)).strip()
    words = words.replace("eu eu", "eu").removesuffix(" 2020")  # Eurostat's EU27_2020.
    return _members().get(_SYNONYMS.get(words, words), frozenset())


def is_european_union(name: str) -> bool:
    """Whether it is the Union of today, whose GDP the World Bank gives as EUU."""
    return members_of(name) == _members()["eu 27"]


def is_named_total(name: str) -> bool:
    """Whether a name says that it is a sum: World, All countries, Total: or Subtotal exporters."""
    words = _words(name)
    return bool(_WORLD.fullmatch(words) or (_TOTAL_WORD.search(words) and not is_remainder(name)))


def is_plain_total(name: str) -> bool:
    """As `is_named_total`, but not for "Total Asia", which may stand in for its members."""
    return is_named_total(name) and not members_of(name)


def is_remainder(name: str) -> bool:
    """Whether it stands for the countries that are not listed, as "Rest of Asia" does."""
    return _REST.search(_words(name)) is not None
