"""Fits and plots for ensembles and field data. Names load on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ecosweep.analysis.abundance.octaves import octaves
    from ecosweep.analysis.abundance.pooled.sad import pooled_sad
    from ecosweep.analysis.abundance.ranks import fit_ranks
    from ecosweep.analysis.abundance.sad import fit_sad
    from ecosweep.analysis.area.sar import fit_sar
    from ecosweep.analysis.area.thresholds import fit_thresholds
    from ecosweep.analysis.biodiversity.beta import beta_diversity
    from ecosweep.analysis.biodiversity.by_group import diversity_by
    from ecosweep.analysis.biodiversity.indices import diversity
    from ecosweep.analysis.biodiversity.rarefaction import rarefy
    from ecosweep.analysis.common.errors import DataError
    from ecosweep.analysis.files.field import (
        read_abundances,
        read_islands,
        read_survey,
        read_values,
    )
    from ecosweep.analysis.sweeps.scaling import fit_scaling
    from ecosweep.analysis.sweeps.sobol import sensitivity
    from ecosweep.analysis.tails.fit import fit_tail
    from ecosweep.analysis.tails.survival import kaplan_meier

_HOMES = {
    "DataError": "common.errors",
    "beta_diversity": "biodiversity.beta",
    "diversity": "biodiversity.indices",
    "diversity_by": "biodiversity.by_group",
    "fit_ranks": "abundance.ranks",
    "fit_sad": "abundance.sad",
    "fit_sar": "area.sar",
    "fit_scaling": "sweeps.scaling",
    "fit_tail": "tails.fit",
    "fit_thresholds": "area.thresholds",
    "kaplan_meier": "tails.survival",
    "octaves": "abundance.octaves",
    "pooled_sad": "abundance.pooled.sad",
    "rarefy": "biodiversity.rarefaction",
    "read_abundances": "files.field",
    "read_islands": "files.field",
    "read_survey": "files.field",
    "read_values": "files.field",
    "sensitivity": "sweeps.sobol",
}

__all__ = [
    "DataError",
    "beta_diversity",
    "diversity",
    "diversity_by",
    "fit_ranks",
    "fit_sad",
    "fit_sar",
    "fit_scaling",
    "fit_tail",
    "fit_thresholds",
    "kaplan_meier",
    "octaves",
    "pooled_sad",
    "rarefy",
    "read_abundances",
    "read_islands",
    "read_survey",
    "read_values",
    "sensitivity",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
