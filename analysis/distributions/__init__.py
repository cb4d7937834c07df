"""Probability distributions, and the one routine that fits them by maximum likelihood."""
