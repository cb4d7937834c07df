"""Abundance distributions and rank-abundance models."""
