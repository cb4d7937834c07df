"""A digest of the code behind a model, for the compile cache and for stores."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def source_digest(package: str) -> str:
    """Hash one model's package together with the shared modules that it stands on."""
    root = Path(__file__).parents[1]
    digest = hashlib.sha256()
    own = set((root / package).rglob("*.py"))
    if any("kernels.shared" in path.read_text(encoding="utf-8") for path in own):
        own.update((root / "shared").rglob("*.py"))
    for path in sorted({*root.glob("compiler/*.py"), *own}):
        digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]
