"""What differs between operating systems. The two modules give the same names."""

import sys

if sys.platform == "win32":
    from ecosweep.system.windows import *  # noqa: F403
else:
    from ecosweep.system.posix import *  # noqa: F403
