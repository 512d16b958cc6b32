"""Finding the files that ship with mortlab, and writing files so that a failure leaves the old one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mortlab.support.errors import DataError
from mortlab.support.source import PACKAGE

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file, which takes the place of `path` only if the block completes.

    A link stays a link, and the file that it leads to is replaced. A file that is replaced keeps its permissions.
    """
    final = Path(os.path.realpath(Path(path).expanduser()))
    if not final.parent.is_dir() or (final.exists() and not final.is_file()):
        raise DataError(f"Cannot write {str(path)!r}: it must be a file in a folder that exists.")
    scratch = final.with_name(f".{secrets.token_hex(8)}{final.suffix}")
    try:
        # A private file's new content is private from its first byte.
        scratch.touch(0o600 if final.exists() else 0o666, exist_ok=False)
        yield scratch
        if final.exists():
            _copy_permissions(final, scratch)
        scratch.replace(final)
    finally:
        scratch.unlink(missing_ok=True)


def write_whole(path: PathLike, content: bytes | memoryview) -> None:
    """Write a file, or raise OSError and leave any old one as it was."""
    try:
        with replacing(path) as scratch, scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # some disks report that they are full only now
    except OSError as error:
        raise OSError(error.errno, f"{error.strerror or error}, so nothing was written", str(path)) from None


def _copy_permissions(source: Path, target: Path) -> None:
    if hasattr(os, "chown"):
        owner = source.stat()
        for user in (owner.st_uid, -1):
            with suppress(OSError):  # only root may give a file away, but its owner may set its group
                os.chown(target, user, owner.st_gid)
    with suppress(OSError):  # some file systems have no permissions
        shutil.copymode(source, target)


def shipped(folder: str) -> Path:
    """Find a folder that sits beside the package in a checkout, and inside it in a wheel."""
    checkout = PACKAGE.parent
    if (checkout / "pyproject.toml").exists() and (checkout / folder).is_dir():
        return checkout / folder
    return PACKAGE / "_shipped" / folder
