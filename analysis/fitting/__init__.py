"""Fits and rankings, the bootstrap, intervals, likelihoods and optimisers."""
