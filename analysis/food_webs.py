"""The statistics of a food web, from its table of links."""

import functools
import itertools
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ecosweep.analysis.common.errors import DataError
from ecosweep.analysis.common.inputs import (
    Groups,
    as_polars,
    column_names,
    is_frame,
    names_in,
    require_columns,
)
from ecosweep.analysis.common.realisations import present
from ecosweep.analysis.common.roles import COMMUNITY, POINT, RUN, SITE

_ENDS = ("predator", "prey")
_WEIGHTS = ("effort", "strength", "weight")
_WEBWORLD = ("effort", "score", "flow")
_COUNTS = ("web_species", "web_links")
_SHARES = ("connectance", "basal", "intermediate", "top", "omnivory", "cannibals")
_LENGTHS = ("chain_length", "mean_trophic_level", "max_trophic_level")
_MAX_SPECIES = 5000
_MAX_STATES = 100_000
Matrix = NDArray[np.bool_]


def food_web(links: Any, *, environment: Any = "auto", groups: Groups = None) -> pl.DataFrame:
    """Give the statistics that food-web papers report, for one web or for each of many.

    Parameters
    ----------
    links : frame
        A row for each link, with the columns `predator` and `prey`. A row whose `effort`,
        `strength` or `weight` is 0 is no link.
    environment : optional
        The prey that is a resource and not a species, or None if there is none. Webworld's is
        recognised. If node 0 of another web could be one, you are asked.
    groups : str or list of str, optional
        The columns that tell webs apart, beside `point`, `replicate`, `time`, `patch` and `site`.

    Returns
    -------
    polars.DataFrame
        A row for each web: the columns that name it, `web_species`, `web_links`, `connectance`,
        the shares of species that are `basal`, `intermediate`, `top`, omnivores (`omnivory`) and
        `cannibals`, the mean `chain_length`, `mean_trophic_level` and `max_trophic_level`.
        What is not defined is null.

    Raises
    ------
    DataError
        If a column or a name is missing, or it is not clear whether node 0 is a species.

    Examples
    --------
    >>> from ecosweep import analysis
    >>> links = {"predator": ["hare", "fox", "fox"], "prey": ["grass", "hare", "grass"]}
    >>> analysis.food_web(links)["web_species", "web_links", "chain_length"].row(0)
    (3, 3, 1.5)
    """
    if not is_frame(links):
        raise DataError("food_web takes a frame with the columns predator and prey.")
    keys = list(dict.fromkeys([*present(links, *RUN, *COMMUNITY, SITE), *names_in(groups, links)]))
    require_columns(links, [*_ENDS, *keys])
    leading = itertools.takewhile(lambda name: name not in _ENDS, column_names(links))
    labels = [name for name in leading if name not in keys] if POINT in keys else []
    weights = [name for name in present(links, *_WEIGHTS) if name not in labels]
    rows = as_polars(links, [*keys, *labels, *_ENDS, *weights])
    for name in weights:
        if rows[name].dtype.is_numeric():
            rows = rows.filter(rows[name].ne_missing(0))
    if rows["predator"].has_nulls() or rows["prey"].has_nulls():
        raise DataError("Some links have no predator or no prey. Name them, or remove those rows.")
    nodes = pl.concat(
        [rows[[name]].rename({name: "node"}) for name in _ENDS], how="vertical_relaxed"
    )
    distinct, codes = np.unique(nodes["node"].to_numpy(), return_inverse=True)
    ends = codes.reshape(2, -1)
    outside = _environment(links, environment, distinct.tolist(), ends)
    webs = pl.DataFrame()
    members: Any = [slice(None)]
    if keys:
        labels = [n for n in labels if rows.n_unique([POINT, n]) == rows[POINT].n_unique()]
        row = pl.int_range(pl.len()).alias("prey")
        webs = rows.with_columns(row).group_by(*keys, *labels, maintain_order=True).agg("prey")
        members = (each.to_numpy() for each in webs.drop_in_place("prey"))
    schema = dict.fromkeys(_COUNTS, pl.Int64) | dict.fromkeys((*_SHARES, *_LENGTHS), pl.Float64)
    found = pl.DataFrame([_statistics(ends[:, m], outside) for m in members], schema, orient="row")
    if not keys:
        return found
    return webs.select(pl.exclude(found.columns)).hstack(found)


def _environment(links: Any, given: Any, nodes: list[Any], ends: NDArray[np.int64]) -> int:
    """Its number among the nodes, or -1."""
    if given == "auto" and len(present(links, *_WEBWORLD)) == len(_WEBWORLD):
        given = 0
    if given != "auto":
        if given is not None and nodes and isinstance(given, str) != isinstance(nodes[0], str):
            raise DataError(f"The nodes are named like {nodes[0]!r}, and not like {given!r}.")
        return nodes.index(given) if given in nodes else -1
    sources = [nodes[code] for code in np.setdiff1d(ends[1], ends[0])]
    if sources == [0] or (0 in sources and present(links, "strength")):
        raise DataError(
            "Node 0 eats nothing. If it is the resource, as in island_web, pass environment=0. "
            "If it is a species, pass environment=None."
        )
    return -1


def _statistics(ends: NDArray[np.int64], outside: int) -> list[float | None]:
    if not ends.size:
        return [0, 0, *[None] * len((*_SHARES, *_LENGTHS))]
    nodes, places = np.unique(ends, return_inverse=True)
    if len(nodes) > _MAX_SPECIES:
        raise DataError(f"A web has over {_MAX_SPECIES:,} species. If it is several, give groups.")
    eats = np.zeros((len(nodes), len(nodes)), bool)
    eats[*places.reshape(2, -1)] = True
    species = nodes != outside
    if eats[~species].any():
        raise DataError("The environment eats something, so it is a species. Check `environment`.")
    grazes = eats[species][:, ~species].any(axis=1)
    eats = eats[species][:, species]
    size = len(eats)
    links = np.count_nonzero(eats)
    cannibals = np.count_nonzero(eats.diagonal())
    np.fill_diagonal(eats, False)
    basal = ~eats.any(axis=1)
    top = ~eats.any(axis=0) & ~basal
    counts = [np.count_nonzero(kind) for kind in (basal, ~basal & ~top, top)]
    found: list[Any] = [size, links, links / size**2, *(count / size for count in counts)]
    shortest = _shortest_levels(eats, basal | grazes)
    if not shortest.all():  # a loop that nothing feeds has no levels
        return [*found, None, cannibals / size, None, None, None]
    foods = eats.sum(axis=1) + grazes
    levels = np.linalg.solve(np.eye(size) - eats / np.maximum(foods, 1)[:, None], np.ones(size))
    # The mean of a species' chains exceeds the shortest only if they differ in length.
    omnivores = np.count_nonzero((foods > 1) & (levels > shortest + 1e-9))
    lengths = [_chain_length(eats, basal | grazes), levels.sum() / size, levels.max()]
    return [*found, omnivores / size, cannibals / size, *lengths]


def _shortest_levels(eats: Matrix, first: Matrix) -> NDArray[np.int64]:
    """0 for a species that no chain reaches."""
    levels = first.astype(np.int64)
    reached = first
    for level in itertools.count(2):
        reached = (eats @ reached) & (levels == 0)
        if not reached.any():
            break
        levels[reached] = level
    return levels


def _chain_length(eats: Matrix, first: Matrix) -> float | None:
    """The mean number of links in the chains that cannot be lengthened without a repeat.

    Chains are counted and not listed. Only loops make that slow, and too many give None.
    """
    predators = [np.flatnonzero(column).tolist() for column in eats.T]
    above = [sum(1 << predator for predator in own) for own in predators]
    for via in range(len(above)):
        above = [mask | above[via] if mask >> via & 1 else mask for mask in above]
    states = itertools.count()

    @functools.cache
    def chains(species: int, visited: int) -> tuple[int, int]:
        """The number of chains from here, and their total length."""
        if next(states) > _MAX_STATES:
            raise RecursionError
        visited |= 1 << species
        number = length = 0
        for predator in predators[species]:
            if not visited >> predator & 1:
                more, longer = chains(predator, visited & above[predator])
                number += more
                length += longer + more
        return number or 1, length

    try:
        found = [chains(start, 0) for start in np.flatnonzero(first).tolist() if predators[start]]
    except RecursionError:
        return None
    return sum(length for _, length in found) / sum(n for n, _ in found) if found else 0.0
