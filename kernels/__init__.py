"""What a model needs to be fast and to survive a wall time. Ours are written with the same names.

They load on first use, so that checking a spec never waits for Numba.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
