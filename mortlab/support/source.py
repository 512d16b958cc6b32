"""A fingerprint of the package's source, for whatever is cached and must not outlive the code that made it."""

import functools
import hashlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1]


@functools.cache
def source_digest() -> str:
    """It changes with any edit, pull or upgrade, which the version number does not."""
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py")):
        # An editor's lock file can be a link that leads nowhere.
        if path.is_file():
            digest.update(path.relative_to(PACKAGE).as_posix().encode())
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
