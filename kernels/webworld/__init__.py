"""Webworld: a food web grown by evolution (Drossel, Higgs & McKane 2001)."""
