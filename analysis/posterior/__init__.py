"""Simulation-based inference on arrays: observing runs, learning from them, and checking."""
