"""The papers' claims, each tested by an experiment."""
