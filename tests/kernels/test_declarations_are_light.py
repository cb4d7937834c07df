import subprocess
import sys

SCRIPT = """
import sys
from ecosweep.kernels.registry import load_model
for name in ("island_web", "island_individuals", "network"):
    model = load_model(name)
    model.guidance(model.parameters())
print(sorted({"numba", "scipy"} & set(sys.modules)))
"""


def test_validating_an_immigration_model_loads_neither_numba_nor_scipy():
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], text=True).strip() == "[]"
