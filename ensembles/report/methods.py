"""A paragraph of methods for a paper: what was run, with which software, and what to cite."""

import itertools
import re
from pathlib import PurePath

from ecosweep.analysis.common.formatting import cell, counted, listed
from ecosweep.report.view import View

_BASTOLLA = (
    "Bastolla, U., Lässig, M., Manrubia, S. C. and Valleriani, A. (2001). Diversity patterns from "
    "ecological models at dynamical equilibrium. arXiv:nlin/0009025."
)
PAPERS = {
    "area_glv": "Vikrant, A. and Nilsson Jacobi, M. (2021). Complex ecological communities and the "
    "emergence of island species area relationships. arXiv:2103.07721.",
    "island_individuals": _BASTOLLA,
    "island_web": _BASTOLLA,
    "network": "Solé, R. V., Alonso, D. and McKane, A. (1999). Scaling in a multispecies network "
    "model ecosystem. Santa Fe Institute working paper 1999-08-060.",
    "neutral": "Hubbell, S. P. (2001). The Unified Neutral Theory of Biodiversity and "
    "Biogeography. Princeton University Press. doi:10.1515/9781400837526.",
    "shalom": "Ziv, Y. (2003). Predicting patterns of mammalian species diversity from a "
    "process-based simulation model.",
    "webworld": "Drossel, B., Higgs, P. G. and McKane, A. J. (2001). The influence of "
    "predator-prey population dynamics on the long-term evolution of food web structure. Journal "
    "of Theoretical Biology 208, 91. doi:10.1006/jtbi.2000.2203.",
}
_MAX_VALUES = 8


def methods(view: View) -> str:
    """The paragraph, and then its references."""
    history = view.manifest.history
    releases = listed(dict.fromkeys(each.versions["ecosweep"] for each in history), 99)
    libraries = dict.fromkeys(
        f"{name} {version}"
        for each in history
        for name, version in (each.versions | each.libraries).items()
        if name != "ecosweep"
    )
    references = [f"The ecosweep developers. ecosweep, version {releases}. Software."]
    model = view.reader.model
    if view.manifest.request.builtin and model in PAPERS:
        references.append(PAPERS[model])
        authors, year = re.split(r" \(|\)", PAPERS[model])[:2]
        surnames = re.sub(r",( \w\.)+", "", authors)
        model += f" ({surnames} {year})"
    sentences = [f"We ran the model {model} with ecosweep {releases} ({listed(libraries, 99)})."]
    sentences += _design(view) + _cautions(view)
    for how, names in itertools.groupby(view.reader.derived, view.reader.derived.get):
        sentences.append(f"We added {listed(names, 99)}, {how}.")
    return "\n\n".join([" ".join(sentences), "References", *references])


def _design(view: View) -> list[str]:
    identity = view.manifest.identity
    sweep = view.sweep
    sentences = []
    if identity.sample:
        sentences.append(f"Points were drawn by the method {identity.sample['method']}.")
    for name in sweep.parameters:
        values = sweep.points[name].unique().sort()
        write = cell if values.dtype.is_numeric() else repr
        shown = f"the values {listed(map(write, values), _MAX_VALUES)}"
        if len(values) > _MAX_VALUES:
            shown = f"{len(values):,} values from {write(values[0])} to {write(values[-1])}"
        sentences.append(f"The parameter {name} took {shown}.")
    fixed = [f"{n} = {v!r}" for n, v in identity.fixed.items() if isinstance(v, int | float | str)]
    if fixed:
        sentences.append(f"We fixed {listed(fixed, 99)}.")
    counts = sweep.runs["point"].value_counts()["count"].sort()
    obtained = f"We obtained {counted(sweep.runs.height, 'run')} from the seed {identity.seed}"
    if len(counts) > 1:
        each = " to ".join(f"{count:,}" for count in dict.fromkeys([counts[0], counts[-1]]))
        obtained += f", {each} at each of {len(counts):,} points"
    sentences.append(f"{obtained}.")
    if until := view.manifest.request.until:
        rule = listed((f"{name} = {value}" for name, value in until.items()), 99)
        sentences.append(f"Replicates were added until a mean was precise enough ({rule}).")
    if origin := view.manifest.request.start_from:
        sentences.append(f"Each run began from the matching run of {PurePath(origin).name}.")
    if not sweep.independent:
        sentences.append("Runs with the same replicate number are paired, and not independent.")
    return sentences


def _cautions(view: View) -> list[str]:
    sentences = []
    if failed := view.sweep.failures.height:
        sentences.append(f"A further {counted(failed, 'run')} failed, and are left out.")
    if missing := view.missing_runs:
        sentences.append(f"The ensemble is unfinished, and lacks {counted(missing, 'run')}.")
    if view.manifest.mixes_versions:
        sentences.append("The runs were made by more than one version of the model's code.")
    return sentences
