"""Paths, folders and archives to named bytes, within limits. Nothing is ever extracted to disk."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from mortlab.support.errors import DataError

MAX_FILE_BYTES = 256 * 2**20
MAX_ARCHIVE_BYTES = 8 * 2**30
MAX_MEMBERS = 50_000


_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    NotImplementedError,
    OSError,
    ValueError,
)


@dataclass(frozen=True)
class File:
    """A file, which may lie in an archive. `path` is only a label: inside an archive it is never followed."""

    path: PurePosixPath
    size: int
    fetch: Callable[[], bytes]
    modified: int = 0  # when it, or its archive, was last written, in nanoseconds

    @property
    def name(self) -> str:
        """Its name, without the suffix of its compression."""
        return self.path.name.removesuffix(".gz")

    def content(self) -> bytes:
        """Fetch and unpack it."""
        check_bytes(self.name, self.size)
        try:
            content = self.fetch()
            if content.startswith(b"\x1f\x8b"):
                content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
        except _DAMAGE as error:
            raise DataError(f"{self.name} cannot be opened or unpacked ({error}). Download it again.") from None
        check_bytes(self.name, len(content))
        if not content or content.isspace():
            raise DataError(f"{self.name} is empty.")
        return content


def check_bytes(name: str, size: int, limit: int = MAX_FILE_BYTES) -> None:
    """Refuse what is too large to unpack."""
    if size > limit:
        raise DataError(f"{name} is larger than the limit of {limit // 2**20:,} MB unpacked. Split it, or read a part.")


@contextmanager
def damage_refused(name: str, kind: str, advice: str) -> Iterator[None]:
    """Turn whatever another library's parser raises on a damaged file into a DataError."""
    try:
        yield
    # A deprecation that the user's filters turn into an error is no fault of the file.
    except (DataError, KeyboardInterrupt, SystemExit, DeprecationWarning, FutureWarning):
        raise
    except BaseException as error:  # a panic in a parser written in Rust is no Exception
        raise DataError(f"{name} is not a readable {kind} ({error}). {advice}") from None


def is_collection(path: Path) -> bool:
    """Say whether this is a folder or a zip."""
    return path.is_dir() or path.suffix.lower() == ".zip"


def list_files(path: Path) -> list[File]:
    """List the file itself, or everything in a folder or a zip."""
    if not path.exists():
        raise DataError(f"There is no file or folder {str(path)!r}. Relative paths start at the working directory.")
    if path.is_dir():
        inside = [each for each in sorted(path.rglob("*")) if each.is_file()]
        visible = [each for each in inside if not _hidden(each.relative_to(path).parts)]
        return [file for each in visible for file in list_files(each)]
    label = PurePosixPath(path.resolve().as_posix())
    modified = path.stat().st_mtime_ns
    if not is_collection(path):
        return [File(label, path.stat().st_size, path.read_bytes, modified)]
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
    except _DAMAGE as error:
        raise DataError(f"{path.name} is not a readable zip ({error}). Download it again.") from None
    if len(members) > MAX_MEMBERS:
        raise DataError(f"{path.name} holds more than the limit of {MAX_MEMBERS:,} files. Unpack the ones you need.")
    check_bytes(path.name, sum(member.file_size for member in members), MAX_ARCHIVE_BYTES)
    return [
        File(label.with_suffix("") / each.filename.lstrip("/"), each.file_size, partial(_member, path, each), modified)
        for each in members
        if not _hidden(PurePosixPath(each.filename).parts)
    ]


def _member(path: Path, member: zipfile.ZipInfo) -> bytes:
    with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
        return stream.read(MAX_FILE_BYTES + 1)


def _hidden(parts: tuple[str, ...]) -> bool:
    return any(part.startswith((".", "__MACOSX", "~$")) and part not in (".", "..") for part in parts)
