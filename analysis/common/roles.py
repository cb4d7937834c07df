"""The names of columns that have a meaning, declared once for Python, the command and the report.

They are the names that a store's tables have, so a frame needs no metadata: it can be filtered,
exported and read back, and still be understood.
"""

POINT = "point"
"""The number of a combination of parameter values. Different points are never pooled."""
REPLICATE = "replicate"
"""The unit of independence. Its runs at different points may share their random numbers."""
RUN = (POINT, REPLICATE)

TIME = "time"
"""When a row was recorded. The rows of one time are a snapshot."""
PATCH = "patch"
COMMUNITY = (TIME, PATCH)
"""These divide a run into communities, each with its own species and individuals."""
SITE = "site"
"""A place in a survey. In a store's table it divides a run, as `patch` does."""
AREA = "area"
"""Islands of different areas are never pooled, any more than points are."""
LEVEL = "level"
"""A species' trophic level."""
NO_PATH = -1
"""The level of a species that has no path to the resource."""

SPECIES = "species"
ABUNDANCE = "abundance"
RICHNESS = ("mean_richness", "richness")
"""The measures of richness, the better first."""

LIFETIME = "lifetime"
CENSORED = "censored"
"""True where a lifetime had not ended, and so is only a lower bound."""
AFTER_BURN_IN = "after_burn_in"
"""False for a lifetime that began before the run had settled."""
