"""What a heading or a name suggests. The contents of a column are weighed beside this."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

SURE, LIKELY = 2, 1


@dataclass(frozen=True)
class Role:
    """Regular expressions: headings that name a role, and words that suggest or rule it out."""

    sure: str
    likely: str = "$^"
    never: str = "$^"

    def score(self, heading: str) -> int:
        """SURE, LIKELY or 0. A logarithm of the thing is not the thing."""
        return _score(self, heading)


@lru_cache(maxsize=65536)
def _score(role: Role, heading: str) -> int:
    if re.search(r"\b(log|ln|sqrt)", words(heading)):
        return 0
    if re.fullmatch(role.sure, words(re.sub(r"[(\[].*", "", heading))):
        return SURE
    suggested = re.search(rf"\b({role.likely})\b", words(heading))
    return int(bool(suggested) and not re.search(rf"\b({role.never})\b", words(heading)))


@lru_cache(maxsize=4096)
def words(heading: str) -> str:
    """Lower case, without accents or punctuation: `IslandArea_km²` becomes `island area km2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.replace("pH", "ph"))
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


_NUMBER_OF = "(n|no|nr|num|number|total)( of)? ?"
_CODE = "(id|code|key|no|nr|num|number|name)"
_PLACE = (
    "(site|island|isle|plot|sample|station|quadrat|patch|fragment|locality|location|transect|"
    "releve|trap|stand|route|lake|pond)s?"
)
_SIZE = "dbh|diam|diameter|girth|gbh|height|length|width|age|hom|pom"

AREA = Role(
    "(island )?area|a",
    r"\w*areas?|area\w*|surface|superficie|flaeche|flache|size|km2|m2|ha|hectares?|acres?",
    "body|source",
)
RICHNESS = Role(
    f"(species )?richness|s|{_NUMBER_OF}(species|spp?|taxa)|species (count|number)",
    r"\w*richness|rich|species|spp|sp|sr|taxa|arten\w*|especes|especies|specie|richesse|riqueza",
    "id|code|key",
)
ABUNDANCE = Role(
    f"(sum allrawdata )?(abundances?|biomass)|({_NUMBER_OF})?individuals|individual ?count",
    r"abund\w*|abond\w*|biomass\w*|counts?|individuals|stems|anzahl|cover|density|quantity|"
    r"^(total|value|n|no|nr|num|number|qty)$|^(n|no|nr|num|number|total) (?!species|spp?\b)\w+",
    f"id|code|tag|date|canopy|n spp?|{_SIZE}",
)
VALUE = Role(
    "values?|lifetimes?|abundances?",
    "sizes?|counts?|durations?|lifetimes?|biomass|freq|frequency|^x$",
)
FREQUENCY = Role(f"freq|frequency|{_NUMBER_OF}(species|spp)")
CENSORED = Role("censored")
PRESENCE = Role("presence|present|presence absence|pa|occurrence( ?status)?|detected|occupied")
SITE = Role(
    f"{_PLACE}( ?{_CODE})?",
    f"{_PLACE}|sample desc|event ?id",
    "area|size|type|date|effort|uncertainty|remarks",
)
SPECIES = Role(
    f"(species|spp?|spec|taxon|taxa)( ?{_CODE})?|id species|genus species|mnemonic|binomial|"
    "(accepted )?(scientific|valid|latin|sci|accepted) ?name|latin|especies?|especes?|art",
    "species|taxon|taxa|spp?|otu|(common|vernacular|english) ?name|(specific )?epithet",
    "rank|group|type|status|class|authority|author|authorship|remarks|notes?|richness|number|of",
)
GENUS = Role("genus( name)?|genero|genre|gattung")
IDENTIFIER = Role(
    rf"|unnamed \d+|(row|record|stem|tree|tag)? ?{_CODE}|index|rank|row|tag",
    "id|ids|key|tag|(catalog|record|census|stem|field) (no|number)",
)
TIME = Role("year|yr|month|day|season|week|date|time|period|visit", "year|date|census")
COORDINATE = Role(
    "[gpq]?[xy]|lat|lon|long|lng", "latitude|longitude|easting|northing|utm|coord(inate)?s?"
)
SIZE = Role(_SIZE, _SIZE)
VARIABLE = Role(
    "a|ph|alt|elev|temp|dist|do|ec|rep",
    "(island|plot|site|patch)?areas?|surface|superficie|flaeche|flache|hectares|acres|km2|m2|ha|"
    "size|elevation|altitude|depth|slope|aspect|temperature|rainfall|precipitation|salinity|"
    "moisture|humidity|conductivity|oxygen|distance|isolation|perimeter|effort|habitat|treatment|"
    "block|replicate|group|zone|region|canopy|mass|weight|frequency|occupancy|family|genus|order|"
    "guild|level|status|sex|stage|observer|notes?|comments?|remarks|"
    "shannon|simpson|evenness|diversity",
)
"""What describes a site, a species or a record, and is none of them."""
TOTAL = Role(
    r"(grand |row |column |sub ?)?(totals?|tot|sum|summe|suma|totale|totaal|gesamt)( .*)?|"
    ".* totals?|mean|average|all( (species|sites|taxa|plots|islands))?"
)

QUALIFIER = re.compile(
    "mean|max|min|avg|annual|total|water|soil|air|body|island|site|plot|sampling|sample|of|to|in|"
    "mainland|nearest|[kcm]?m|k?g|c|asl|deg|decimal|type|class|cover|index"
)
"""Words that may stand beside the name of a variable, as in `Mean water depth m`."""

KNOWN = (AREA, RICHNESS, ABUNDANCE, VALUE, SITE, SPECIES)

_BINOMIAL = re.compile(
    r"[A-Z](?:[a-z]+|\.)[ _.]+(?:(?:n|cf|aff|x)[ _.]+)?"
    r"(?:[a-z-]{2,}(?:a|us|um|is|i|ae|ns|x|or|es)|spp?)(?![a-z])"
)
_TAXON = re.compile(
    r"\b((sp|spp|spe|spec|species|taxon|otu|asv|morpho\w*) ?\d+[a-z]?|\w+ spp?|"
    r"\w+(idae|aceae|inae|ptera|poda)|unknown|unidentified|indet|others?)\b"
)
_LANDSCAPE = re.compile(
    rf"\b({_PLACE}|north|south|east|west|upper|lower|control|wet|dry|forests?|woods?|meadows?|"
    r"marsh|bay|river|creek|hill|valley|reef)( ?\d+\w*)?$"
)


def is_binomial(name: str) -> bool:
    """Whether it looks like a Latin name, such as `Poa annua`, `P. annua` or `Poa_sp.`."""
    return bool(_BINOMIAL.match(name)) and not (
        TOTAL.score(name) or {"area", "index"} & set(words(name).split())
    )


def is_taxon(name: str) -> bool:
    """A Latin name, or a stand-in for one, such as `sp12` or `Carabidae`."""
    return is_binomial(name) or bool(_TAXON.search(words(name)))


def is_place(name: str) -> bool:
    """Whether it looks like the name of a site, such as `12`, `plot 3` or `North Wood`."""
    return not re.search("[a-z]", words(name)) or bool(_LANDSCAPE.search(words(name)))


def share(test: Callable[[T], object], names: Iterable[T]) -> float:
    """The share of the first few hundred names that pass."""
    passed = [bool(test(name)) for name in islice(names, 300)]
    return sum(passed) / max(len(passed), 1)


def style(name: str) -> str:
    """The pattern of capitals, small letters and digits: `Plot_12` becomes `Aa_9`."""
    kinds = (
        "A" if c.isupper() else "a" if c.isalpha() else "9" if c.isdigit() else c for c in name
    )
    return "binomial" if is_binomial(name) else re.sub(r"(.)\1+", r"\1", "".join(kinds))
