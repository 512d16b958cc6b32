"""What is particular to the Human Mortality Database: its files' names and titles, and its January populations."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mortlab.reading.files import File
from mortlab.reading.language import numbers
from mortlab.reading.sheet import Sheet
from mortlab.support.errors import DataError
from mortlab.support.findings import Finding

CODE = r"[A-Z]{3}[A-Z_]{0,5}"  # of a population, such as SWE or GBR_NIR


@dataclass(frozen=True)
class HmdFile:
    """What a file's name, its folder and its title line say."""

    code: str | None = None
    item: str = ""
    grid: str = ""
    cohort: bool = False
    vintage: str = ""


_NAME = re.compile(
    r"(?:(?P<code>[A-Z]{2,3}[A-Z_]{0,5})[._])?"
    r"(?P<item>c?Deaths|c?Exposures|c?Mx|[fmb]lt(?:per|coh)|Population5?)"
    r"(?:_(?P<grid>\d+x\d+|lexis))?(?: \(\d+\))?\.\w+"
)
_TITLE = re.compile(
    r"^\W*(.+?) ?, (Deaths|Exposure to risk|Death rates|Life tables|Population size)\b.*", re.IGNORECASE
)
_TITLE_ITEMS = {
    "deaths": "Deaths",
    "exposure to risk": "Exposures",
    "death rates": "Mx",
    "population size": "Population",
}


def identify(file: File, title: str = "") -> HmdFile | None:
    """Say which of HMD's files this is, if it is one."""
    name, heading = _NAME.fullmatch(file.name), _TITLE.match(title)
    is_hmd_title = heading and re.search(r"\((period|cohort|lexis|1-year|abridged)|Last modified", title, re.IGNORECASE)
    if not (name and (name["grid"] or name["code"])) and not is_hmd_title:
        return None
    folders = [part for part in file.path.parts[-3:-1] if part != "STATS" and re.fullmatch(CODE, part)]
    code = (name and name["code"]) or (folders[-1] if folders and name else None) or (heading and heading[1]) or None
    item = (heading and _TITLE_ITEMS.get(heading[2].lower())) or (name["item"] if name else "")
    cohort = "(cohort" in title.lower() or bool(name and re.match(r"c|.ltcoh", name["item"]))
    vintage = re.search(r"Last modified: *(\d+[ -]\w+[ -]\d+)", title, re.IGNORECASE)
    return HmdFile(code, item, (name and name["grid"]) or "", cohort, vintage[1] if vintage else "")


def period_files(files: list[File], codes_in: Callable[[File], list[str]] | None = None) -> dict[str, list[File]]:
    """Find each population's period files, on the finest grid at hand. `codes_in` looks into a file without a code."""
    found: dict[str, dict[str, dict[str, File]]] = {}
    for file in files:
        identity = identify(file)
        if identity and identity.grid and not identity.cohort:
            codes = [identity.code] if identity.code else []
            if not codes and codes_in:
                codes = codes_in(file)
            for code in codes:
                found.setdefault(code, {}).setdefault(identity.grid, {}).setdefault(identity.item, file)
    chosen = {}
    for code, grids in found.items():
        complete = {grid: items for grid, items in grids.items() if set(items) not in ({"Deaths"}, {"Exposures"})}
        items = grids[min(complete or grids, key=_coarseness)]
        # Raw rates add nothing to counts, and would clash with a life table's own.
        redundant = {"Mx"} if {"Deaths", "Exposures"} <= set(items) or any("lt" in item for item in items) else set()
        chosen[code] = [file for item, file in items.items() if item not in redundant]
    return chosen


def _coarseness(grid: str) -> tuple[int, int]:
    """Rank a grid such as '5x1' by its years and then by its ages. Lexis triangles come just after 1x1."""
    if grid == "lexis":
        return 1, 2
    ages, years = grid.split("x")
    return int(years), int(ages)


_MEASURES = {"Deaths": "deaths", "Exposures": "exposure", "Mx": "mx", "Population": "exposure"}


def recognised(sheet: Sheet, file: File) -> Sheet:
    """Add what HMD's conventions say about a sheet, if it is one of HMD's."""
    identity = identify(file, sheet.line(0) if len(sheet.cells) else "")
    if identity is None:
        return sheet
    credit = " ".join(filter(None, ["HMD", identity.code]))
    sexes = {"f": "female", "m": "male", "b": "total"}  # by the first letter of a life table's name
    origin = replace(
        sheet.origin,
        population=identity.code or sheet.origin.population,
        is_named_after_file=not identity.code,
        sex=sexes[identity.item[0]] if "lt" in identity.item else None,
        measure=_MEASURES.get(identity.item.removeprefix("c").rstrip("5")),
        is_cohort=identity.cohort,
        source=f"{credit}, last modified {identity.vintage}" if identity.vintage else credit,
        is_documented=True,
    )
    sheet = replace(sheet, origin=origin)
    return _mid_year(sheet) if identity.item.startswith("Population") else sheet


def _mid_year(sheet: Sheet) -> Sheet:
    """Turn populations on 1 January into the mean of each year's two ends.

    Where borders changed, '1914-' closes 1913, and '1914+' opens 1914.
    """
    heading = next((row for row in range(min(len(sheet.cells), 9)) if {"Year", "Age"} <= set(sheet.texts(row))), None)
    if heading is None:
        raise DataError(
            f"{sheet.place} is named as HMD's population is, but lacks the headings Year and Age. Rename it."
        )
    names = sheet.texts(heading)
    year, first_count = names.index("Year"), max(names.index("Year"), names.index("Age")) + 1
    rows = np.array([row for row in range(heading + 1, len(sheet.cells)) if sheet.cells[row, year] != ""], int)
    labels = pd.DataFrame([sheet.texts(row)[:first_count] for row in rows], columns=range(first_count))
    cells = sheet.cells[rows, first_count:]
    decimal, _ = numbers.decimal_mark([cells[:100].ravel()], [False], sheet.delimiter)
    counts, is_unread = numbers.parse(cells.ravel(), decimal)
    is_year = labels[year].str.fullmatch(r"[0-9]{4}[-+]?").to_numpy(bool)
    is_flawed = is_unread.reshape(cells.shape).any(axis=1) | ~is_year | labels.duplicated().to_numpy()
    if is_flawed.any():
        raise DataError(f"{sheet.at(rows[np.argmax(is_flawed)])} is damaged or repeated. Download the file again.")

    dates = labels[year]
    years = dates.str[:4].astype(int)
    opening, closing = labels.copy(), labels.copy()
    opening[year], closing[year] = years.astype(str), (years - 1).astype(str)
    opens, closes = opening[~dates.str.endswith("-")].reset_index(), closing[~dates.str.endswith("+")].reset_index()
    pairs = opens.merge(closes, on=list(labels.columns), suffixes=(" first", " last"))
    counts = counts.reshape(cells.shape)
    means = (counts[pairs["index first"]] + counts[pairs["index last"]]) / 2
    body = np.hstack([pairs[labels.columns].to_numpy(object), np.where(np.isnan(means), "", means.astype(object))])

    note = Finding(
        "approximate exposure", "Exposure is approximated by the mean of the populations on 1 January and a year later."
    )
    origin = sheet.origin.noting(note)
    return replace(sheet, cells=np.vstack([sheet.cells[: heading + 1], body]), origin=origin, lengths=None)
