"""Ensembles of community models: run them, store them, analyse them."""

import lazy_loader

__version__ = "0.3.0"

# The names of __init__.pyi load on first use, so that `ecosweep --help` never waits for Dask.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
