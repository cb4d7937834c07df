"""A digest of the code behind a model, for the compile cache and for stores."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def source_digest(package: str) -> str:
    """Hash one model's package together with the modules that all models share."""
    root = Path(__file__).parent
    digest = hashlib.sha256()
    for path in sorted([*root.glob("*.py"), *(root / package).rglob("*.py")]):
        digest.update(path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]
