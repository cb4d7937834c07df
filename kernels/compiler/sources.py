"""A digest of the code behind a model, for the compile cache and for comparing workers."""

import functools
import hashlib
import importlib.util
from pathlib import Path


@functools.cache
def source_digest(package: str) -> str:
    """Hash an installed package of kernels together with the shared code that it stands on."""
    texts = [path.read_bytes() for path in _files_of(package)]
    if any(b"kernels.shared" in text for text in texts):
        texts += [path.read_bytes() for path in _files_of("ecosweep.kernels.shared")]
    texts += [path.read_bytes() for path in _files_of("ecosweep.kernels.compiler")]
    # Git may change the ends of lines on one of the machines.
    return hashlib.sha256(b"".join(texts).replace(b"\r", b"")).hexdigest()[:16]


def _files_of(package: str) -> list[Path]:
    found = importlib.util.find_spec(package) if package else None
    if found is None:
        return []
    if found.submodule_search_locations is None:
        return [Path(found.origin or "")]
    folders = map(Path, found.submodule_search_locations)
    return [path for folder in folders for path in sorted(folder.rglob("*.py"))]
