"""The same mutants, given to the engines and to the literal rules."""

import numpy as np

from ecosweep.kernels.webworld import evolution, mutants, realisation
from ecosweep.kernels.webworld.model import MODEL
from ecosweep.kernels.webworld.web import SPECIES, feature_pool, resized, scratch
from tests.kernels import webworld_literal as literal


class GrownWeb:
    def __init__(self, seed, **given):
        self.params = MODEL.parameters(**given)
        self.state = MODEL.start(self.params, np.random.default_rng(seed))
        MODEL.advance(self.params, self.state, self.params.attempts)
        self.capacity = len(self.state["abundance"]) + 8
        self.web = resized(realisation.web_of(self.state), self.capacity)
        self.plain = literal.LiteralWeb.of(self.web)
        self.scratch = scratch(self.capacity)
        self.pool = feature_pool(self.state["matrix"], self.capacity)
        self.saved = resized(self.web, self.capacity)
        self.mutant_name = self.state["counts"][evolution.ESTABLISHMENTS] + 2

    def mutations(self, count, seed=0):
        rng = np.random.default_rng(seed)
        features = self.params.possible_features
        return [literal.draw_mutation(self.plain, features, rng) for _ in range(count)]

    def copy(self):
        return resized(self.web, self.capacity)

    def rules(self, engine):
        return realisation.rules_of(self.params.model_copy(update={"engine": engine}))

    def apply(self, web, rules, mutation):
        """One attempt by an engine, in place."""
        assert mutants.place_mutant(web, rules, self.scratch[0], self.pool, *mutation)
        counts = self.state["counts"].copy()
        evolution.attempt(web, self.saved, rules, *self.scratch, mutation[0], counts)
        return web

    def by_engine(self, engine, mutation):
        return survivors(self.apply(self.copy(), self.rules(engine), mutation))

    def by_literal(self, mutation):
        matrix = self.state["matrix"]
        after = literal.attempt(self.plain, matrix, self.params, *mutation, self.mutant_name)
        return dict(zip(after.names.tolist(), after.abundance, strict=True))


def survivors(web):
    names = web.identity[: web.size[0], SPECIES].tolist()
    return dict(zip(names, web.abundance, strict=False))
