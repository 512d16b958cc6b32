"""`ml.load`: populations by code, from an HMD folder or from the data sets that ship with mortlab."""

from __future__ import annotations

import functools
import json
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import platformdirs

from mortlab.data.mortality import Mortality, join
from mortlab.data.table import HINTS, MEASURES
from mortlab.display.names import population_code, population_name
from mortlab.display.progress import shows_progress, with_progress
from mortlab.lifetable.labels import KEYS
from mortlab.reading import files, hmd, pipeline
from mortlab.reading.causes import CauseOptions, read_causes
from mortlab.reading.extract import extract
from mortlab.reading.language import words
from mortlab.reading.language.labels import Period
from mortlab.reading.options import ReadOptions
from mortlab.reading.parts import Extraction, TablePart
from mortlab.reading.records import from_records
from mortlab.reading.sheet import SheetOrigin
from mortlab.reading.tables.assemble import assemble
from mortlab.support.errors import DataError, distinct, require_known, shorten, unknown
from mortlab.support.findings import Finding, collected_warnings, warn
from mortlab.support.running import Work, resumable, stoppable
from mortlab.support.storage import Json, shipped

Folder = str | os.PathLike[str] | None


def hmd_folder(folder: Folder = None) -> Path:
    """Return the folder that is named, or else $MORTLAB_HMD, or else the user's data folder."""
    default = platformdirs.user_data_path("mortlab", appauthor=False) / "hmd"
    return Path(folder or os.environ.get("MORTLAB_HMD") or default).expanduser()


def _files_in(folder: Folder) -> list[files.File]:
    path = hmd_folder(folder)
    is_named = folder or os.environ.get("MORTLAB_HMD")
    return files.list_files(path) if is_named or path.exists() else []


def _codes_in(file: files.File) -> list[str]:
    """Find the populations of a file whose name has no code: in its PopName column, its title, or its folder's name."""
    text = file.content().decode("latin-1")
    if re.search(r"^\W*PopName\b", text[:1000], re.MULTILINE):
        return list(distinct(re.findall(rf'^[ "]*({hmd.CODE})["\s,;]+\d{{4}}', text, re.MULTILINE)))
    identity = hmd.identify(file, text[:200].removeprefix("\xef\xbb\xbf").split("\n")[0])
    in_title = [identity.code] if identity and identity.code else []
    codes = [code for name in [*in_title, *file.path.parts[-2:-4:-1]] if (code := population_code(name))]
    return codes[:1] or in_title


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
    return sorted(hmd.period_files(_files_in(folder), _codes_in))


@stoppable
@shows_progress("Loading")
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
    in_folder = [] if bundled else _files_in(folder)
    at_hand = hmd.period_files(in_folder, _codes_in)
    with resumable("load", names, hmd_folder(folder)) as work, pipeline.without_garbage_collection():
        return join(_load_one(name, at_hand, in_folder, work) for name in with_progress(names, "Populations"))


def _load_one(name: str, at_hand: dict[str, list[files.File]], in_folder: list[files.File], work: Work) -> Mortality:
    if "+" in name:
        return join(_load_one(part.strip(), at_hand, in_folder, work) for part in name.split("+")).pool()
    if name in at_hand:
        # The step is named by its files' state, so that one which has changed since an interruption is read again.
        state = tuple((file.path, file.size, file.modified) for file in at_hand[name])
        return work.once((name, state), _from_files, name, at_hand[name]).with_warnings_issued()
    if name in _manifest():
        return _in_place_of(_load_bundled(name), name, in_folder)
    if not name.isupper() and name in (countries := _load_bundled("WPP")).populations:
        data = countries.select(population=name)
        return _in_place_of(replace(data, notes=(_on_finer_sets(name, at_hand), *data.notes)), name, in_folder)
    raise DataError(
        f"{name!r} is not at hand. Bundled: {', '.join(_manifest())}, and the countries of WPP by name. In the HMD "
        f"folder: {shorten(sorted(at_hand), 60) or 'nothing'}. To get an HMD population, register at "
        f"www.mortality.org, then call ml.download_hmd({name!r}), or save its Deaths_1x1 and Exposures_1x1 files in a "
        "folder and pass folder= or set MORTLAB_HMD. HMD's codes are not ISO's: France is FRATNP, England and Wales "
        "GBRTENW."
    )


def _from_files(code: str, own: list[files.File]) -> pipeline.ReadOutcome:
    options = ReadOptions(population=code)
    found = extract(pipeline.guess_layouts(own, options), options)
    # One file may hold every country. Choosing among them is what was asked for, and needs no warning.
    found.parts, found.warnings = [part for part in found.parts if part.population == code], []
    return pipeline.assembled(found, options)


def _on_finer_sets(name: str, at_hand: dict[str, list[files.File]]) -> Finding:
    note = "This is the UN's coarse set: estimates in five-year age groups, for selected years."
    code = population_code(name)
    if code in _manifest() or code in at_hand:
        note += f' ml.load("{code}") is finer, with single ages in every year.'
    elif code:
        note += f' HMD\'s "{code}" is finer, and ml.download_hmd fetches it.'
    return Finding("coarse set", note)


def _in_place_of(data: Mortality, name: str, in_folder: list[files.File]) -> Mortality:
    """Return a bundled set, with a warning if the folder seems to hold files for the same population."""
    code = population_code(name) or name
    own_names = [f" {words.spaced(each)} " for each in (name, code, population_name(code))]
    passed_over = []
    for file in in_folder:
        path = f" {words.spaced(' '.join(file.path.parts[-3:]))} "
        identity = hmd.identify(file)
        is_of_nobody = identity and not identity.code and not _codes_in(file)
        if is_of_nobody or any(each in path for each in own_names):
            passed_over.append(file.name)
    if not passed_over:
        return data
    text = (
        f"{name} is the bundled set, although the HMD folder has {shorten(passed_over, 4)}. ml.load takes period files "
        f"by HMD's code and under its names, such as {code}.Deaths_1x1.txt. Open others with ml.read, or "
        "pass bundled=True."
    )
    finding = Finding("bundled set", text)
    warn([finding])
    return replace(data, notes=(finding, *data.notes))


@functools.cache
def _manifest() -> dict[str, Json]:
    """Return each bundled set's content, source, terms and notes."""
    entries: dict[str, Json] = json.loads((shipped("data") / "datasets.json").read_text(encoding="utf-8"))
    return entries


def datasets() -> pd.DataFrame:
    """List the data sets that come with mortlab.

    Returns
    -------
    DataFrame
        A row for each set, with its content, source and terms. `ml.load` opens one by name.
    """
    return pd.DataFrame(_manifest()).T[["content", "source", "terms"]].rename_axis("name")


def load_frame(name: str) -> pd.DataFrame:
    """Open a bundled set as the data frame that it is stored as, with its causes of death or its individual records.

    Parameters
    ----------
    name : str
        One of `ml.datasets()`, such as "DNK_causes" for `ml.Causes`, or "Channing" for `ml.from_records`.

    Returns
    -------
    DataFrame
        `attrs["source"]` has its credit, and `attrs["notes"]` what to know about it.
    """
    require_known("bundled set", [name], _manifest())
    entry, frame = _manifest()[name], pd.read_csv(shipped("data") / f"{name}.csv.gz")
    frame.attrs.update(source=f"bundled set {name}: {entry['source']}", notes=list(entry["notes"]))
    return frame


@functools.cache
def _load_bundled(name: str) -> Mortality:
    """Open a bundled set as tables of all causes. Most files are such tables already, so nothing has to be guessed."""
    entry, frame = _manifest()[name], load_frame(name)
    if "entry" in frame:
        with collected_warnings():  # the data's notes name the row that is left out
            return from_records(
                frame, entry="entry", exit="exit", died="died", by="sex", population=name, bad_rows="drop"
            )
    if "cause" in frame:
        return read_causes(frame, CauseOptions({})).all_causes
    origin = SheetOrigin(name, name, source=frame.attrs["source"])
    ages, widths = frame["age"].to_numpy(float), frame["width"].to_numpy(float)
    values = {column: frame[column].to_numpy(float) for column in (*MEASURES, *HINTS) if column in frame}
    parts = []
    for (population, sex, year), rows in sorted(frame.groupby(KEYS).indices.items(), key=lambda item: item[1][0]):
        columns = {column: each[rows] for column, each in values.items()}
        parts.append(
            TablePart(origin, name, population, sex, Period(int(year)), ages[rows], widths[rows], rows + 2, columns)
        )
    return assemble(Extraction(parts, [Finding("source", note) for note in entry["notes"]]), ReadOptions())


def estimates(name: str) -> pd.DataFrame:
    """Open the stored results of one of the papers' studies, as `make reproduce` wrote them.

    Parameters
    ----------
    name : str
        Such as "mixture_italy". An unknown name gives an error that lists them all.

    Returns
    -------
    DataFrame
        `attrs["source"]` names the data behind it, and their vintage.
    """
    folder = shipped("data") / "estimates"
    known = {path.name.split(".")[0]: path for path in sorted(folder.glob("*.csv*"))}
    if name not in known:
        raise unknown("stored estimates", name, known)
    frame = pd.read_csv(known[name])
    frame.attrs["source"] = json.loads((folder / "sources.json").read_text(encoding="utf-8"))[name]["summary"]
    return frame
