"""Abundance distributions, rank-abundance models and diversity."""
