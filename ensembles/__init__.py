"""Ensembles of community models: run them, store them, analyse them."""
