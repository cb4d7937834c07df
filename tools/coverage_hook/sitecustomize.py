"""For `make coverage`: the runner kills a model's process, so it must save its data as it goes."""

import os
import sys
import threading
import time


def _keep_saving() -> None:
    import coverage

    while measuring := coverage.Coverage.current():
        time.sleep(0.2)
        measuring.save()


if "ecosweep.runner.supervisor" in sys.orig_argv:
    os.register_at_fork(
        after_in_child=lambda: threading.Thread(target=_keep_saving, daemon=True).start()
    )
