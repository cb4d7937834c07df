"""Simulation-based inference on arrays: observing runs, learning from them, and checking."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
