"""`ml.load`: populations by code, from an HMD folder or the bundled sets."""

import os
from collections.abc import Sequence
from pathlib import Path

import platformdirs

from mortlab.data.mortality import Mortality, join
from mortlab.reading import files, hmd
from mortlab.reading.assemble import assemble
from mortlab.reading.bundled import load_bundled, manifest
from mortlab.reading.interpret import Known
from mortlab.reading.read import file_rows
from mortlab.support.errors import DataError
from mortlab.support.text import shorten

Folder = str | os.PathLike[str] | None


def hmd_folder(folder: Folder = None) -> Path:
    default = platformdirs.user_data_path("mortlab", appauthor=False) / "hmd"
    return Path(folder or os.environ.get("MORTLAB_HMD") or default).expanduser()


def _hmd_files(folder: Folder) -> dict[str, list[files.File]]:
    path = hmd_folder(folder)
    is_named = folder or os.environ.get("MORTLAB_HMD")
    return hmd.period_files(files.list_files(path)) if is_named or path.exists() else {}


def hmd_populations(folder: Folder = None) -> list[str]:
    """List the populations that `ml.load` finds in a folder of HMD files.

    Parameters
    ----------
    folder : path, optional
        As for `ml.load`.

    Returns
    -------
    list of str
    """
    return sorted(_hmd_files(folder))


def load(codes: str | Sequence[str], folder: Folder = None, *, bundled: bool = False) -> Mortality:
    """Load populations by name, from a folder of HMD files or from the sets that come with mortlab.

    Parameters
    ----------
    codes : str or list of str
        HMD codes ("SWE"), sums of them ("DEUTE+DEUTW"), bundled sets ("DNK"), or countries of the UN set ("Botswana").
    folder : path, optional
        A folder or zip of HMD files. By default it is $MORTLAB_HMD, or else your user data folder.
    bundled : bool
        Whether to ignore that folder, which otherwise wins over a bundled set of the same name.

    Returns
    -------
    Mortality

    Examples
    --------
    >>> ml.load(["DNK", "FIN"]).populations
    ['DNK', 'FIN']
    """
    names = [codes] if isinstance(codes, str) else list(codes)
    if not names:
        raise DataError("ml.load needs at least one code. ml.datasets() lists the bundled ones.")
    at_hand = {} if bundled else _hmd_files(folder)
    return join(_load_one(name, at_hand) for name in names)


def _load_one(name: str, at_hand: dict[str, list[files.File]]) -> Mortality:
    if "+" in name:
        return join(_load_one(part.strip(), at_hand) for part in name.split("+")).pool()
    if name in at_hand:
        return assemble([rows for file in at_hand[name] for rows in file_rows(file, Known(population=name))])
    if name in manifest():
        return load_bundled(name)
    if not name.isupper() and name in (countries := load_bundled("WPP")).populations:
        return countries.select(population=name)
    raise DataError(
        f"{name!r} is not at hand. Bundled: {', '.join(manifest())}, and the countries of WPP by name. In the HMD "
        f"folder: {shorten(sorted(at_hand), 60) or 'nothing'}. To get an HMD population, register at "
        f"www.mortality.org, "
        f"then call ml.download_hmd({name!r}), or save its Deaths_1x1 and Exposures_1x1 files in a folder and pass "
        "folder= or set MORTLAB_HMD. HMD's codes are not ISO's: France is FRATNP, England and Wales GBRTENW."
    )
