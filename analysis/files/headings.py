"""What a heading or a name says. A SURE heading is evidence, and a LIKELY one is only a hint."""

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
    """Regular expressions: headings that name a role, and words that suggest it."""

    sure: str
    likely: str = "$^"

    def score(self, heading: str) -> int:
        """SURE, LIKELY or 0. A logarithm of the thing is not the thing."""
        return _score(self, heading)


@lru_cache(maxsize=65536)
def _score(role: Role, heading: str) -> int:
    if re.search(r"\b(log|ln|sqrt)", words(heading)):
        return 0
    if re.fullmatch(role.sure, words(re.sub(r"[(\[].*", "", heading))):
        return SURE
    return int(bool(re.search(rf"\b({role.likely})\b", words(heading))))


@lru_cache(maxsize=65536)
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
    "(site|island|isle|plot|subplot|sample|station|quadrat|patch|fragment|locality|location|"
    "transect|releve|trap|stand|route|lake|pond|insel|isla|ilha|sitio|parcela)s?"
)
_SIZE = "dbh|diam|diameter|girth|gbh|height|length|width|age|hom|pom"
_UNIT = "( (in )?(k?m ?2|sq ?(km|m|mi)|ha|hectares|acres))?"

AREA = Role(
    f"({_PLACE} ?)?(area|superficie|flaeche|flache){_UNIT}|{_PLACE} ?size{_UNIT}|a",
    r"\w*areas?|area\w*|surface|size|km2|m2|ha|hectares?|acres?",
)
RICHNESS = Role(
    f"(species |spp? )?richness|s|{_NUMBER_OF}(species|spp?|taxa)|species( count| number)?|spp|"
    "artenzahl|richesse|riqueza",
    r"\w*richness|rich|species|spp|sp|sr|taxa|arten\w*|especes|especies",
)
COUNT = Role(
    f"(sum allrawdata |species )?abundances?|abund|({_NUMBER_OF})?individuals|"
    "((individual|observation) ?)?counts?|anzahl|abondance|abundancia|individuos|effectif"
)
ABUNDANCE = Role(
    f"{COUNT.sure}|(sum allrawdata )?biomass|(percent )?cover",
    r"abund\w*|biomass\w*|counts?|ind\w*|stems|cover|density|quantity|qty|total|value|"
    "n|no|num|number|freq|frequency|mass|weight",
)
AMOUNT = Role("n|no|num|number|total|quantity|qty")
"""These may count, or number the rows, or be anything else."""
VALUE = Role("values?|lifetimes?|abundances?", "sizes?|counts?|durations?|biomass|freq|frequency")
FREQUENCY = Role(f"freq|frequency|{_NUMBER_OF}(species|spp)")
CENSORED = Role("censored")
PRESENCE = Role("presence|present|presence absence|pa|occurrence( ?status)?|detected|occupied")
SITE = Role(f"(sampling )?{_PLACE}( ?{_CODE})?|sample desc|event ?id", _PLACE)
SPECIES = Role(
    f"(species|spp?|spec|taxon|taxa|otu|asv)( ?{_CODE})?|id species|genus species|mnemonic|"
    "(accepted )?(scientific|valid|latin|sci|accepted) ?name|latin|binomial|especies?|especes?|art",
    "species|taxon|taxa|spp?|otu|name|epithet|genus|family|order|code",
)
COMMON_NAME = Role("(common|vernacular|english) ?name")
GENUS = Role("genus( name)?|genero|genre|gattung")
IDENTIFIER = Role(
    r"|unnamed \d+|\w+ id|id|index|rank|row|(stem ?|tree ?)?tag|(catalog|record) number"
)
TIME = Role(
    "year|yr|month|day|season|week|(\\w+ )?date|time|period|visit|census( id)?", "year|date|census"
)
COORDINATE = Role("[gpq]?[xy]|lat|lon|long|lng|(decimal )?(latitude|longitude)|easting|northing")
SIZE = Role(f"({_SIZE})( [cm]?m)?", _SIZE)
VARIABLE = Role(
    "ph|alt|elev|temp|dist|rep|elevation|altitude|depth|slope|aspect|temperature|rainfall|"
    "precipitation|salinity|moisture|humidity|conductivity|oxygen|distance|isolation|perimeter|"
    "effort|habitat|treatment|block|replicate|zone|region|mass|weight|guild|level|status|sex|"
    "stage|observer|notes?|comments?|remarks|shannon|simpson|evenness|diversity"
)
"""What describes a site, a species or a record, and is none of them."""
TOTAL = Role(
    r"(grand |row |column |sub ?)?(totals?|tot|sum|summe|suma|totale|totaal|gesamt)( .*)?|"
    ".* totals?|mean|average|all( (species|sites|taxa|plots|islands))?"
)
DESCRIPTIONS = (VARIABLE, TIME, COORDINATE, SIZE, AREA)
KNOWN = (AREA, RICHNESS, ABUNDANCE, VALUE, SITE, SPECIES)

_QUALIFIER = re.compile(
    r"\b(mean|max|min|avg|annual|water|soil|air|body|sampling|index|[kcm]?m|k?g|c|asl|deg)\b"
)
_BINOMIAL = re.compile(
    r"[A-Z](?:[a-z]+|\.)[ _.]+(?:(?:n|cf|aff|x)[ _.]+)?"
    r"(?:[a-z-]{2,}(?:a|us|um|is|i|ae|as|ns|x|or|[dpt]es|ile|ense|ale|stre|[fg]er|ps)|ater|spp?)(?![a-z])"
)
NEARLY_LATIN = re.compile(r"[A-Z][a-z]*[ _.]+[a-z-]*[aeiouysxmn](?![a-z])")
"""Enough for a name that stands among Latin names, but `Bare ground` is not."""
_NOT_LATIN = {"area", "areas", "index", "species", "individuals", "soil", "water", "stem", "leaf"}
_STAND_IN = re.compile(
    r"\b((sp|spp|spe|spec|species|taxon|[mz]?otu|[ae]sv|morpho\w*) ?\d+[a-z]?|\w+ spp?)\b"
)
_GROUP = re.compile(r"\b(\w+(idae|aceae|inae|ptera|poda)|unknown|unidentified|indet|others?)\b")
_VAGUE = re.compile(r"\b(spp?|unknown|unidentified|undetermined|indet|others?)$")
_LENGTH = re.compile(rf"\b({_SIZE}|[cm]m)\b")


@lru_cache(maxsize=65536)
def is_description(name: str) -> bool:
    """`Mean depth (m)` is one, but `Area A` may be a site and `Day gecko` a species."""
    core = _QUALIFIER.sub("", words(re.sub(r"[(\[].*", "", name)))
    return any(role.score(each) == SURE for role in DESCRIPTIONS for each in (name, core))


def is_summary(name: str) -> bool:
    """Whether it names a total or a number of species."""
    return any(role.score(name) == SURE for role in (TOTAL, RICHNESS, COUNT))


def is_binomial(name: str) -> bool:
    """Whether it looks like a Latin name, such as `Poa annua`, `P. annua` or `Poa_sp.`."""
    if not _BINOMIAL.match(name) or TOTAL.score(name):
        return False
    return not _NOT_LATIN & set(words(name).split())


def is_species(name: str) -> bool:
    """A Latin name, or a stand-in for one, such as `sp12`."""
    return is_binomial(name) or bool(_STAND_IN.search(words(name)))


@lru_cache(maxsize=65536)
def is_taxon(name: str) -> bool:
    """A species, or a group such as `Carabidae`."""
    return is_species(name) or bool(_GROUP.search(words(name)))


def is_vague(name: str) -> bool:
    """Whether several species may share it, as they do `Unknown` or `Bombus sp.`."""
    return bool(_VAGUE.search(words(name)))


def is_length(name: str) -> bool:
    """Whether it names a measurement, even of a species, as `Usnea hirta length (mm)` does."""
    return bool(_LENGTH.search(words(name))) and len(words(name).split()) > 1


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
