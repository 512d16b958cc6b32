"""Finding the files that ship with mortlab, and writing files so that a failure leaves the old one whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mortlab.support.errors import DataError
from mortlab.support.source import PACKAGE

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block completes."""
    final = Path(path).expanduser()
    if not final.parent.is_dir() or final.is_dir():
        raise DataError(f"Cannot write {str(path)!r}: it must be a file in a folder that exists.")
    scratch = final.with_name(f".{final.stem}.{secrets.token_hex(4)}{final.suffix}")
    try:
        yield scratch
        scratch.replace(final)
    finally:
        scratch.unlink(missing_ok=True)


def shipped(folder: str) -> Path:
    """Find a folder that sits beside the package in a checkout, and inside it in a wheel."""
    checkout = PACKAGE.parent
    if (checkout / "pyproject.toml").exists() and (checkout / folder).is_dir():
        return checkout / folder
    return PACKAGE / "_shipped" / folder
