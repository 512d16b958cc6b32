"""Files: saving a result, writing so that a failure leaves the old file whole, and finding what ships with mortlab.

A saved result is NetCDF groups of plain arrays, with a JSON description. Nothing in it is ever executed.
"""

from __future__ import annotations

import io
import json
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mortlab.support.errors import DataError
from mortlab.support.findings import Finding, warn
from mortlab.support.source import PACKAGE, installed_version

if TYPE_CHECKING:
    from xarray import Dataset

FORMAT_VERSION = 8
Json = dict[str, Any]  # what json.loads gives: its values can be of any type


class Saved(NamedTuple):
    """A file's content: the kind of result, its description, and its arrays by group."""

    kind: str
    meta: Json
    groups: dict[str, Dataset]
    format_version: int = FORMAT_VERSION


class Storable:
    """A result that can be saved. A subclass says what to save in `_saved`."""

    def _saved(self) -> Saved:
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file that `ml.restore` opens.

        Parameters
        ----------
        path : str or path
            Where to write, such as "fit.nc". An existing file is replaced only once the new one is whole, and keeps
            its permissions. A failure raises OSError.
        """
        _require_no_table_is_lost(Path(path).expanduser())
        write(self._saved(), path)


def _require_no_table_is_lost(path: Path) -> None:
    """Keep `save` from being taken for `ml.export`, and so from replacing a user's own workbook."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods"):
        return
    advice = f"save() writes NetCDF, for ml.restore, and {path.name} is named as a table. For that, use ml.export."
    if path.is_file():
        netcdf_signature = b"\x89HDF"
        with path.open("rb") as file:
            if file.read(len(netcdf_signature)) != netcdf_signature:
                raise DataError(f"{advice} The file was not replaced.")
    warn([Finding("file name", advice)])


def to_json(meta: object) -> str:
    """Write JSON, with NumPy's values and other collections as plain numbers and lists."""
    return json.dumps(meta, default=_plain)


def _plain(value: Iterable[object] | np.generic) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else list(value)


def write(saved: Saved, path: PathLike) -> None:
    """Write a file in the current format."""
    import h5netcdf
    import xarray as xr

    attrs = {
        "mortlab_format": FORMAT_VERSION,
        "mortlab_version": installed_version(),
        "kind": saved.kind,
        "meta": to_json(saved.meta),
    }
    # The file is made in memory, since HDF5 can crash Python after a write to the disk has failed.
    content = io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        xr.Dataset(attrs=attrs).dump_to_store(xr.backends.H5NetCDFStore(file))
        for name, group in saved.groups.items():
            group.dump_to_store(xr.backends.H5NetCDFStore(file.create_group(name)))
    write_whole(path, content.getbuffer())


def read(path: PathLike) -> Saved:
    """Read a file of this or an earlier format, as it stands."""
    import xarray as xr

    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            attrs = dict(tree.attrs)
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
        saved = Saved(attrs["kind"], json.loads(attrs["meta"]), groups, int(attrs["mortlab_format"]))
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DataError(f"{file.name} is damaged, or was not saved by mortlab ({error}).") from None
    if saved.format_version > FORMAT_VERSION:
        raise DataError(
            f"{file.name} has format {saved.format_version}, and this mortlab reads up to {FORMAT_VERSION}. "
            "Upgrade mortlab."
        )
    return saved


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
