"""Probability laws, and the one routine that fits them by maximum likelihood."""
