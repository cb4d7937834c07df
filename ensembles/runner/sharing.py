"""Whether replicates share their random numbers.

Equal outputs may be chance, and a fixed seed may only build a landscape. So the ensemble's own
results raise a suspicion, and trials then settle it.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ecosweep.errors import DependentRuns
from ecosweep.frames.checks import DECLARE
from ecosweep.models.function.streams import GLOBALS
from ecosweep.runner.differences import is_rich, real_differences
from ecosweep.runner.job import recipe_of
from ecosweep.runner.messages import Sighting
from ecosweep.runner.realise import seeds_of
from ecosweep.runner.trials import AT_LENGTH, TRIED_RUNS, Run, Steps, outputs_of, trial
from ecosweep.spec.validation import Spec
from ecosweep.store.columns import Array, Columns

_MAX_WATCHED = 2000
_TRIALS = {"generators": 2, "rich outputs": 3, "only outputs": 1, "together": 1, "often": 2}
"""How often each kind of sign is looked into."""
_MAX_ROUNDS = 6
_OFTEN = 8
_CHANCE = 1e-4


@dataclass(frozen=True)
class _Seen:
    run: Run
    sighting: Sighting
    signature: int

    def began_with(self, other: "_Seen") -> bool:
        return abs(self.sighting.began - other.sighting.began) < 2


def seed_parameters(names: list[str]) -> list[str]:
    return [name for name in names if re.search(r"(\b|_)seed|^random_state$", name.lower())]


class Sharing:
    def __init__(self, spec: Spec) -> None:
        self._spec, self._recipe = spec, recipe_of(spec)
        self.timings: set[str] = set()
        """Outputs such as the run's duration, which differ even between identical runs."""
        self.has_compared = self.is_unrepeatable = False
        sampled = spec.sample is not None and not seed_parameters(spec.swept)
        self.matters = not spec.settings.deterministic and (spec.max_replicates > 1 or sampled)
        self._left, self._trials = _MAX_WATCHED, Counter(_TRIALS)
        self._by_draw: dict[float, _Seen] = {}
        self._by_point: dict[int, dict[int, _Seen]] = {}
        self._repeats: Counter[tuple[int, int]] = Counter()
        self._has_varied = False

    @property
    def is_watching(self) -> bool:
        return self._left > 0 and not self._spec.settings.deterministic

    def see(self, run: Run, sighting: Sighting) -> Steps[None]:
        """Raises `DependentRuns` if this run shows that random numbers are shared."""
        self._left -= 1
        outputs = self._telling(run, sighting)
        seen = _Seen(run, sighting._replace(outputs=None), _hash_of(outputs))
        earlier = self._by_point.setdefault(run.point, {})
        self.has_compared |= bool(earlier)
        twin = earlier.setdefault(seen.signature, seen)
        self._has_varied |= len(earlier) > 1
        if twin.run != run and outputs and self.matters:
            kind = self._sign(twin, seen, outputs)
            if kind and self._may_try(kind):
                yield from self._settle(twin, seen, outputs)
        for draw in sighting.draws:
            twin = self._by_draw.setdefault(draw, seen)
            if self._should_differ(twin.run, run) and self._may_try("generators"):
                yield from self._settle(twin, seen, outputs)

    def _sign(self, twin: _Seen, seen: _Seen, outputs: Columns) -> str:
        """What, if anything, is suspicious about these two replicates being identical."""
        self._repeats[seen.run.point, seen.signature] += 1
        if any(map(is_rich, outputs.values())):
            return "rich outputs"
        if not self._has_varied:
            return "only outputs"
        if self.is_unrepeatable and twin.began_with(seen):
            return "together"
        is_often = self._repeats[seen.run.point, seen.signature] == _OFTEN
        is_sole = len(self._by_point[seen.run.point]) == 1
        return (
            "often"
            if is_often and is_sole and not all(map(_is_yes_or_no, outputs.values()))
            else ""
        )

    def check_seeds(self, found: list[Sighting | str]) -> None:
        """Raises if one of these traced runs took the time of day for a seed."""
        streams = (seen.streams for seen in found if not isinstance(seen, str))
        has_others = self.matters or (self.is_watching and len(self._spec.points) > 1)
        if has_others and any(each and each.from_clock for each in streams):
            raise self._clock_error()

    def _may_try(self, kind: str) -> bool:
        self._trials[kind] -= 1
        return self._trials[kind] >= 0

    def _should_differ(self, one: Run, other: Run) -> bool:
        if not self._spec.model.shows_generators:
            return False
        if self._spec.settings.common_random_numbers:
            return one.replicate != other.replicate
        return one != other

    def _telling(self, run: Run, sighting: Sighting | str) -> Columns:
        """The outputs, without timings and without those that only repeat the run's own numbers."""
        key = self._spec.points.keys[run.point].tobytes()
        seed = seeds_of(self._recipe, key, run.replicate).integer_seed()
        telling = {}
        for name, values in outputs_of(sighting).items():
            first = values[:1].tolist()
            is_number = first == [run.replicate] and re.search("rep|run|id", name.lower())
            if name not in self.timings and first != [seed] and not is_number:
                telling[name] = values
        return telling

    def _signature(self, run: Run, sighting: Sighting | str) -> int:
        return _hash_of(self._telling(run, sighting))

    def _settle(self, twin: _Seen, seen: _Seen, outputs: Columns) -> Steps[None]:
        if self._spec.model.shows_generators:
            yield from self._settle_by_generators(twin, seen, outputs)
        else:
            yield from self._settle_by_outputs(twin, seen, outputs)

    def _replicates(self, run: Run) -> list[Run]:
        return [Run(run.point, run.replicate + more) for more in range(TRIED_RUNS)]

    def _settle_by_generators(self, twin: _Seen, seen: _Seen, outputs: Columns) -> Steps[None]:
        runs = self._replicates(seen.run)
        first = yield from trial(self._spec.points, runs, traced=AT_LENGTH)
        if isinstance(first[0], str) or first[0].streams is None:
            return
        self.check_seeds(first)
        shared = _shared_ends(first)
        draws = zip(GLOBALS, twin.sighting.draws, seen.sighting.draws, strict=True)
        common = {
            one for name, one, other in draws if one == other and name in first[0].streams.ends
        }
        if not shared and not common:
            is_same = len(set(map(self._signature, runs, first))) == 1
            if (
                self.matters
                and is_same
                and self._spec.model.fixes_seed
                and not first[0].streams.ends
            ):
                raise self._fixed_error("gives a library a fixed seed")
            return
        # A seed from the clock is another a second later, where a fixed seed is not.
        least = len(first)
        later = yield from trial(
            self._spec.points, runs[:least], least=least, traced=AT_LENGTH, on_the_second=True
        )
        if isinstance(later[0], str):
            return
        if shared - _shared_ends(later) or common - set(later[0].draws):
            raise self._clock_error()
        if not (self.matters and shared and len(set(map(self._signature, runs, first))) == 1):
            return
        # A run that also drew numbers of its own may have a landscape, and a rare outcome.
        if not shared.issuperset(first[0].streams.ends.values()):
            if any(map(_is_yes_or_no, outputs.values())) or not any(map(is_rich, outputs.values())):
                return
            if (yield from self._varies_elsewhere()):
                return
        raise self._fixed_error("sets a fixed seed, as np.random.seed(1) or default_rng(1) does")

    def _settle_by_outputs(self, twin: _Seen, seen: _Seen, outputs: Columns) -> Steps[None]:
        """A program's generators are hidden. Under a clock's seed, runs begun together agree."""
        runs, rounds = self._replicates(seen.run), list[list[int]]()
        while len(rounds) < _MAX_ROUNDS:
            found = yield from trial(self._spec.points, runs, on_the_second=True)
            if isinstance(found[0], str):
                return
            now = self._telling(seen.run, found[0])
            changed = real_differences(outputs, now).keys() & outputs.keys() & now.keys()
            if twin.began_with(seen) and any(
                is_rich(outputs[n]) and is_rich(now[n]) for n in changed
            ):
                raise self._clock_error()
            rounds.append(list(map(self._signature, runs, found)))
            if len(set(rounds[-1])) > 1:
                return
            if _chance_of_agreeing(rounds) < _CHANCE:
                raise self._clock_error()
            if len({seen.signature, *(each[0] for each in rounds)}) == 1 and len(rounds) > 1:
                yield from self._settle_constant(outputs)
                return

    def _settle_constant(self, outputs: Columns) -> Steps[None]:
        """A program's replicates are identical at one point, which may be chance."""
        model = self._spec.model
        is_suspect = model.fixes_seed or any(map(is_rich, outputs.values()))
        if not model.has_random_source:
            is_suspect |= not all(map(_is_yes_or_no, outputs.values()))
        if not is_suspect or (yield from self._varies_elsewhere()):
            return
        if model.has_random_source:
            raise self._fixed_error("ignores {seed}, or sets a seed of its own")
        raise self._fixed_error("is not given a seed. Pass it {seed}")

    def _varies_elsewhere(self) -> Steps[bool]:
        """The outcome at one point may be certain, as where a rate is 0."""
        count = len(self._spec.points)
        for point in sorted({count // 2, count - 1} - {0}):
            if not self._has_varied:
                runs = self._replicates(Run(point, 0))
                found = yield from trial(self._spec.points, runs)
                self._has_varied = len(set(map(self._signature, runs, found))) > 1
        return self._has_varied

    def _fixed_error(self, cause: str) -> DependentRuns:
        said = f"The model {cause}."
        if names := seed_parameters([*self._spec.fixed, *self._spec.swept]):
            said = (
                f"The likely cause is that {names[0]} is the same in every replicate. Call it seed "
                "and leave it out of the spec, and each run gets its own. A function that takes "
                'it first, or after a generator, asks for it with @ecosweep.model(inject=["seed"]).'
            )
        elif self._spec.model.shows_generators:
            said += " Remove that seed, or take an argument seed and use it instead."
        return DependentRuns(
            f"Stopped early: the replicates of {self._spec.model.name} are identical, so their "
            f"intervals would mean nothing. {said} {DECLARE}"
        )

    def _clock_error(self) -> DependentRuns:
        remedy = "take an argument seed" if self._spec.model.shows_generators else "pass it {seed}"
        return DependentRuns(
            f"Stopped early: {self._spec.model.name}, or a library that it calls, takes a seed "
            "from the clock, so runs that begin in the same second have identical random numbers. "
            f"Instead, {remedy} and seed with that."
        )


def _hash_of(outputs: Columns) -> int:
    ends = [(len(v), v[:50].tolist(), v[-50:].tolist()) for v in outputs.values()]
    return hash(repr(ends))


def _is_yes_or_no(values: Array) -> bool:
    """Or text, which may also name a rare outcome."""
    return values.dtype.kind not in "if" or bool(np.isin(values, (0, 1)).all())


def _shared_ends(found: list[Sighting | str]) -> set[int]:
    streams = (seen.streams for seen in found if not isinstance(seen, str))
    counts = Counter(end for each in streams if each for end in set(each.ends.values()))
    return {end for end, count in counts.items() if count > 1}


def _chance_of_agreeing(rounds: list[list[int]]) -> float:
    """That independent runs with these outcomes would agree within every round."""
    counts = np.array([*Counter(each for found in rounds for each in found).values()])
    shares = counts / counts.sum()
    return float(np.prod([np.sum(shares ** len(found)) for found in rounds]))
