"""Fits and plots for ensembles and field data."""
