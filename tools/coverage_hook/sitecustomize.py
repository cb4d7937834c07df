"""For `make coverage`: the runner kills a model's process, so it must save its data as it goes."""

import sys
import threading
import time


def _keep_saving() -> None:
    import coverage

    while measuring := coverage.Coverage.current():
        time.sleep(0.2)
        measuring.save()


if "ecosweep.runner.worker_process" in sys.orig_argv:
    threading.Thread(target=_keep_saving, daemon=True).start()
