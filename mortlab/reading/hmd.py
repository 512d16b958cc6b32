"""What is particular to the Human Mortality Database: its file names, its folders, and a fast path for its files."""

import io
import re
from dataclasses import dataclass

import pandas as pd

from mortlab.reading.files import File
from mortlab.reading.interpret import Known
from mortlab.reading.layout import Block

_NAME = re.compile(
    r"(?:(?P<code>[A-Z]{2,3}[A-Z_]{0,5})[._])?"
    r"(?P<item>c?Deaths|c?Exposures|c?Mx|[fmb]lt(?:per|coh)|Population5?)"
    r"(?:_(?P<grid>\d+x\d+|lexis))?(?: \(\d+\))?\.\w+"
)
_MEASURES = {"Deaths": "deaths", "Exposures": "exposure", "Mx": "mx", "Population": "exposure"}
_SEXES = {"f": "female", "m": "male", "b": "total"}
_HEADER = re.compile(r"^ *Year +Age +\w+( +\w+)+ *$", re.MULTILINE)
_TITLE = re.compile(
    r"^\W*(.+?) ?, (Deaths|Exposure to risk|Death rates|Life tables|Population size)\b.*", re.IGNORECASE
)
_TITLE_ITEMS = {
    "deaths": "Deaths",
    "exposure to risk": "Exposures",
    "death rates": "Mx",
    "population size": "Population",
}


@dataclass(frozen=True)
class Identity:
    """What a file's name, its folder and its title line say."""

    code: str | None = None
    item: str = ""
    grid: str = ""
    cohort: bool = False
    vintage: str = ""

    @property
    def known(self) -> Known:
        sex = _SEXES[self.item[0]] if "lt" in self.item else None
        return Known(population=self.code, sex=sex, measure=_MEASURES.get(self.item.removeprefix("c").rstrip("5")))


def identify(file: File, title: str = "") -> Identity | None:
    name, heading = _NAME.fullmatch(file.name), _TITLE.match(title)
    is_hmd_title = heading and re.search(r"\((period|cohort|lexis|1-year|abridged)|Last modified", title, re.IGNORECASE)
    if not (name and (name["grid"] or name["code"])) and not is_hmd_title:
        return None
    folders = [
        part for part in file.path.parts[-3:-1] if part != "STATS" and re.fullmatch(r"[A-Z]{3}[A-Z_]{0,5}", part)
    ]
    code = (name and name["code"]) or (folders[-1] if folders and name else None) or (heading and heading[1]) or None
    item = (heading and _TITLE_ITEMS.get(heading[2].lower())) or (name["item"] if name else "")
    cohort = "(cohort" in title.lower() or bool(name and re.match(r"c|.ltcoh", name["item"]))
    vintage = re.search(r"Last modified: *(\d+[ -]\w+[ -]\d+)", title, re.IGNORECASE)
    return Identity(code, item, (name and name["grid"]) or "", cohort, vintage[1] if vintage else "")


def period_files(files: list[File]) -> dict[str, list[File]]:
    """For each population code, its period files on the finest grid at hand."""
    found: dict[str, dict[str, dict[str, File]]] = {}
    for file in files:
        identity = identify(file)
        if identity and identity.code and identity.grid and not identity.cohort:
            found.setdefault(identity.code, {}).setdefault(identity.grid, {}).setdefault(identity.item, file)
    chosen = {}
    for code, grids in found.items():
        complete = {grid: items for grid, items in grids.items() if set(items) not in ({"Deaths"}, {"Exposures"})}
        finest = min(
            complete or grids, key=lambda grid: [int(step) for step in re.findall(r"\d+", grid)][::-1] or [1, 2]
        )
        items = grids[finest]
        # Raw rates add nothing to counts, and would clash with a life table's own.
        redundant = {"Mx"} if {"Deaths", "Exposures"} <= set(items) or any("lt" in item for item in items) else set()
        chosen[code] = [file for item, file in items.items() if item not in redundant]
    return chosen


def quick_block(text: str) -> Block | None:
    """An untouched HMD file, split by pandas' C parser. Anything irregular is left to the general route."""
    header = _HEADER.search(text[:1000])
    if not header:
        return None
    names, above = header[0].split(), text[: header.start()].split("\n")[:-1]
    kinds = {index: "category" if name in ("Year", "Age", "Cohort") else float for index, name in enumerate(names)}
    lines = io.StringIO(text[header.end() + 1 :].rstrip())
    try:
        body = pd.read_csv(
            lines, sep=r"\s+", header=None, dtype=kinds, na_values=["."], keep_default_na=False, skip_blank_lines=False
        )
    except (ValueError, pd.errors.ParserError):
        return None
    if body.shape[1] != len(names) or not body[0].cat.categories.astype(str).str.match(r"\d{4}").all():
        return None
    gaps = int(body.isna().to_numpy().sum())
    # A short row is padded with missing values, which only the dots may account for.
    if gaps and gaps != len(re.findall(r" \.(?!\S)", text[header.end() :])):
        return None
    body.index += len(above) + 2
    return Block(body, [[name] for name in names], 1, dict(enumerate(above, 1)), r"\s+")


def mid_year(block: Block) -> Block:
    """Populations on 1 January to the mean of each year's two ends. '1914-' closes 1913, and '1914+' opens 1914."""
    label = block.body[0].astype(str)
    counts = block.body.iloc[:, 2:].replace(".", None).astype(float)
    counts.index = pd.MultiIndex.from_arrays([label.str[:4].astype(int), block.body[1].astype(str)])
    opening = counts[~label.str.endswith("-").to_numpy()]
    closing = counts[~label.str.endswith("+").to_numpy()].rename(index=lambda year: year - 1, level=0)
    both = opening.index.intersection(closing.index, sort=False)
    body = ((opening.loc[both] + closing.loc[both]) / 2).reset_index().set_axis(block.body.columns, axis=1)
    body.index += block.body.index[0]
    return Block(body, block.headings, 1, block.captions, block.delimiter)
