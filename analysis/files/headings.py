"""What people call the columns that the fits need."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Role:
    """Headings that surely name it, then words that suggest it, as regular expressions."""

    sure: str
    likely: str = "$^"

    def score(self, heading: str) -> int:
        """2 for a sure match, 1 for a likely one. A logarithm of the thing is not the thing."""
        if re.search(r"\b(log|ln|sqrt)", words(heading)):
            return 0
        if re.fullmatch(self.sure, words(re.sub(r"[(\[].*", "", heading))):
            return 2
        return int(bool(re.search(rf"\b({self.likely})\b", words(heading))))


def words(heading: str) -> str:
    """Lower case, without accents or punctuation: `IslandArea_km²` becomes `island area km2`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    letters = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


_NUMBER_OF = "(n|no|nr|num|number|total)( of)? ?"

AREA = Role(
    "(island )?area|a",
    r"\w*areas?|area\w*|surface|superficie|flaeche|flache|size|km2|m2|ha|hectares?|acres?",
)
RICHNESS = Role(
    f"(species )?richness|s|{_NUMBER_OF}(species|spp?|taxa)|species (count|number)",
    r"\w*richness|rich|species|spp|sp|sr|taxa|arten\w*|especes|especies|specie|richesse|riqueza",
)
ABUNDANCE = Role(
    f"abundances?|biomass|({_NUMBER_OF})?individuals",
    r"abund\w*|abond\w*|biomass\w*|counts?|individuals|stems|n|number|anzahl|cover|density|total|value",
)
VALUE = Role(
    "values?|lifetimes?|abundances?",
    "sizes?|counts?|durations?|lifetimes?|biomass|freq|frequency|x",
)
FREQUENCY = Role(f"freq|frequency|{_NUMBER_OF}(species|spp)")
CENSORED = Role("censored")
SITE = Role(
    "sites?|islands?|plots?", "sites?|islands?|plots?|samples?|stations?|quadrats?|patch|locality"
)
SPECIES = Role("species|taxon|taxa|spp?", "species|taxon|taxa|spp?")
ROW_NAME = Role(
    r"|unnamed \d+|(row|site|island|plot|species|sample)? ?(id|code|name)|index|rank|row|no|nr|year"
)
TOTAL = Role("(grand |row |column )?(totals?|sum)|mean|average")

KNOWN = (AREA, RICHNESS, ABUNDANCE, VALUE, SITE, SPECIES)
