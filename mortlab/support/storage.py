"""The saved file: NetCDF groups of plain arrays, with a JSON description. Nothing in it is ever executed."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from mortlab.support.errors import DataError
from mortlab.support.files import PathLike, replacing

FORMAT_VERSION = 2


class Saved(NamedTuple):
    kind: str
    meta: dict[str, Any]
    groups: dict[str, Any]  # xarray Datasets
    format_version: int = FORMAT_VERSION


class Storable:
    def _saved(self) -> Saved:
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write a NetCDF file for `ml.restore`. An existing file is replaced only once the new one is whole."""
        write(self._saved(), path)


def to_json(meta: Any) -> str:
    return json.dumps(meta, default=lambda value: value.tolist() if hasattr(value, "tolist") else list(value))


def write(saved: Saved, path: PathLike) -> None:
    import xarray as xr

    attrs = {
        "mortlab_format": FORMAT_VERSION,
        "mortlab_version": version("mortlab"),
        "kind": saved.kind,
        "meta": to_json(saved.meta),
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **saved.groups})
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def read(path: PathLike) -> Saved:
    import xarray as xr

    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as tree:
            attrs, groups = dict(tree.attrs), {name: node.to_dataset().load() for name, node in tree.children.items()}
        found = int(attrs["mortlab_format"])
        saved = Saved(attrs["kind"], json.loads(attrs["meta"]), groups, found)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise DataError(f"{file.name} is damaged, or was not saved by mortlab ({error}).") from None
    if found > FORMAT_VERSION:
        raise DataError(
            f"{file.name} has format {found}, and this mortlab reads up to {FORMAT_VERSION}. Upgrade mortlab."
        )
    return saved
