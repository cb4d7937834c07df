"""The trivial run as a Mesa model, which its worker processes must be able to import."""

import mesa

from benchmarks.runner_peers import trivial


class Trivial(mesa.Model):
    def __init__(self, key, **_):
        super().__init__(rng=key)
        self.value = trivial(self.rng)["value"]
        self.datacollector = mesa.DataCollector({"value": "value"})
        self.datacollector.collect(self)
        self.running = False
