"""What a heading or a name says."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


class Role:
    """Regular expressions: the headings that name a role, and words that only suggest it."""

    def __init__(self, names: str, hints: str = "$^") -> None:
        self._names = re.compile(names)
        self._hints = re.compile(rf"\b({hints})\b")

    def says(self, heading: str) -> bool:
        """Whether the heading, without any unit in brackets, is evidence for the role."""
        return bool(self._names.fullmatch(_without_unit(heading)))

    def hints(self, heading: str) -> bool:
        """This is a reason to ask or to offer a column, and never one to read it."""
        return self.says(heading) or bool(self._hints.search(words(heading)))


@lru_cache(maxsize=65536)
def words(heading: str) -> str:
    """Lower case, without accents or punctuation: `IslandArea_km²` becomes `island area km2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading.replace("pH", "ph"))
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


@lru_cache(maxsize=65536)
def _without_unit(heading: str) -> str:
    """A logarithm is no unit, since `Area (log)` is not the area."""
    return words(re.sub(r"[(\[](?!.*(log|ln|sqrt)).*", "", heading))


_NUMBER_OF = "(n|no|nr|num|number|total)( of)? ?"
_CODE = "(id|code|key|no|nr|num|number|name)"
_PLACE = (
    "(site|island|isle|plot|subplot|sample|station|quadrat|patch|fragment|locality|location|"
    "transect|releve|trap|stand|route|lake|pond|insel|isla|ilha|sitio|parcela)s?"
)
_UNIT = "( (in )?(k?m ?2|sq ?(km|m|mi)|ha|hectares|acres))?"
_AREA = f"({_PLACE} ?)?(area|superficie|flaeche|flache){_UNIT}|{_PLACE} ?size{_UNIT}|a"
_RICHNESS = f"(species |spp? )?richness|s|{_NUMBER_OF}(species|spp?|taxa)|species count|sp r|spp"
_COUNT = (
    f"(sum allrawdata |species )?abundances?|abund|({_NUMBER_OF})?individuals|"
    "((individual|observation) ?)?counts?|anzahl|abondance|abundancia|individuos|effectif"
)
_TIME = r"year|yr|month|day|season|week|(\w+ )?date( ?time)?|time|period|visit|census( id)?"
_COORDINATE = "[gpq]?[xy]|lat|lon|long|lng|(decimal )?(latitude|longitude)|easting|northing"
_SIZE = "dbh|diam|diameter|girth|gbh|height|length|width|age|hom|pom"
_VARIABLE = (
    "ph|alt|elev|temp|dist|rep|elevation|altitude|depth|slope|aspect|temperature|rainfall|"
    "precipitation|salinity|moisture|humidity|conductivity|oxygen|distance|isolation|perimeter|"
    "effort|habitat|treatment|block|replicate|zone|region|mass|weight|guild|level|status|sex|"
    "stage|observer|notes?|comments?|remarks|shannon|simpson|evenness|diversity"
)
_QUALIFIER = "(mean|max|min|avg|annual|water|soil|air|body|sampling|index|[kcm]?m|k?g|c|asl|deg)"
_TOTAL = (
    r"(grand |row |column |sub ?)?(totals?|tot|sum|summe|suma|totale|totaal|gesamt)( .*)?|"
    ".* totals?|mean|average|all( (species|sites|taxa|plots|islands))?"
)

AREA = Role(_AREA, r"\w*areas?|area\w*|surface|size|km2|m2|ha|hectares?|acres?")
RICHNESS = Role(
    f"{_RICHNESS}|species( number)?|artenzahl|richesse|riqueza",
    r"\w*richness|rich|species|spp|sp|sr|taxa|arten\w*|especes|especies",
)
COUNT = Role(_COUNT)
ABUNDANCE = Role(
    f"{_COUNT}|(sum allrawdata )?biomass|(percent )?cover",
    r"abund\w*|biomass\w*|counts?|ind\w*|stems|cover|density|quantity|qty|total|value|"
    "n|no|num|number|freq|frequency|mass|weight",
)
COVER = Role("cover", r"cover\w*|class|domin|braun|scale")
VALUE = Role("values?|lifetimes?|abundances?", "sizes?|counts?|durations?|biomass|freq|frequency")
FREQUENCY = Role(f"freq|frequency|counts?|{_NUMBER_OF}(species|spp)")
CENSORED = Role("censored")
PRESENCE = Role("presence|present|presence absence|pa|occurrence( ?status)?|detected|occupied")
SITE = Role(f"(sampling )?{_PLACE}( ?{_CODE})?|sample desc|event ?id", _PLACE)
SPECIES = Role(
    f"(species|spp?|spec|taxon|taxa|otu|asv)( ?{_CODE})?|id species|genus species|mnemonic|"
    "(accepted )?(scientific|valid|latin|sci|accepted) ?name|latin|binomial|especies?|especes?|"
    "art|(common|vernacular|english) ?name",
    "species|taxon|taxa|spp?|otu|name|epithet|genus|family|order|code",
)
GENUS = Role("genus( name)?|genero|genre|gattung")
IDENTIFIER = Role(
    r"unnamed \d+|\w+ id|id|index|rank|row|(stem ?|tree ?)?tag|(catalog|record) number"
)
TIME = Role(_TIME, "year|date|census")
COORDINATE = Role(_COORDINATE)
VARIABLE = Role(
    f"({_QUALIFIER} )*({_VARIABLE}|{_TIME}|{_COORDINATE}|{_SIZE}|{_AREA})( {_QUALIFIER})*",
    f"{_VARIABLE}|{_SIZE}|areas?|index|species|individuals|cover|density|soil|water|stem|leaf|"
    "canopy|litter|moss|rock|bare|sand|silt|clay|wind|rain|[cm]m|jan|feb|jun|jul|aug|sep|oct",
)
"""What describes a site, a species or a record, and is none of them."""
TOTAL = Role(_TOTAL)
SUMMARY = Role(f"{_TOTAL}|{_RICHNESS}|{_COUNT}|species")
KNOWN = (AREA, RICHNESS, ABUNDANCE, VALUE, SITE, SPECIES)

_BINOMIAL = re.compile(
    r"[A-Z](?:[a-z]+|\.)[\s_.]+(?:(?:n|cf|aff|x)[\s_.]+)?"
    r"(?:[a-z-]{2,}(?:a|us|um|is|i|ae|as|ns|x|or|[dpt]es|ile|ense|ale|stre|[fg]er|ps)|ater|spp?)"
    r"(?![a-z])(\D*|.*\d{4}\)?)"
)
NEARLY_LATIN = re.compile(r"[A-Z][a-z]*[\s_.]+[a-z-]*[aeiouysxmn](?![a-z])")
"""Enough for a name that stands among Latin names, but `Bare ground` is not."""
_STAND_IN = re.compile(
    r"(\w+ )*((sp|spp|spe|spec|species|taxon|[mz]?otu|[ae]sv|morpho\w*) ?\d+[a-z]?|\w+ spp?)"
)
_GROUP = re.compile(r"\b(\w+(idae|aceae|inae|ptera|poda)|unknown|unidentified|indet)\b")


def is_binomial(name: str) -> bool:
    """Whether it looks like a Latin name, such as `Poa annua`, `P. annua` or `Poa_sp.`."""
    return bool(_BINOMIAL.fullmatch(name)) and not VARIABLE.hints(name) and not TOTAL.says(name)


def is_species(name: str) -> bool:
    """A Latin name, or a stand-in for one, such as `sp12`."""
    return bool(_STAND_IN.fullmatch(words(name)) and not SUMMARY.says(name)) or is_binomial(name)


@lru_cache(maxsize=65536)
def is_taxon(name: str) -> bool:
    """A species, or a group such as `Carabidae`."""
    return is_species(name) or bool(_GROUP.search(words(name)) and not TOTAL.says(name))


def most(test: Callable[[T], object], names: Iterable[T]) -> bool:
    """Whether over half of the first few hundred pass."""
    passed = [bool(test(name)) for name in islice(names, 300)]
    return 2 * sum(passed) > len(passed)
