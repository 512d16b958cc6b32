"""`ml.read`: any mix of files, folders, archives and data frames to one container."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, TypeAlias

import pandas as pd

from mortlab.data.mortality import Mortality, join
from mortlab.data.table import MEASURES, SEXES
from mortlab.reading import files, grids, hmd, labels, layout, vocabulary
from mortlab.reading.assemble import Rows, assemble
from mortlab.reading.interpret import Known, interpret
from mortlab.support.errors import DataError, unknown
from mortlab.support.text import shorten

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mortality
Sheets: TypeAlias = str | int | list[str] | None


def read(
    source: Source | Sequence[Source],
    *more: Source,
    columns: Mapping[str, str] | None = None,
    sheet: Sheets = None,
    population: str | None = None,
    sex: str | Mapping[Any, str] | None = None,
    year: int | None = None,
    measure: str | None = None,
    per: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    open_last: bool | None = None,
) -> Mortality:
    """Read files as they were downloaded, or data frames. The options settle what a file leaves open.

    Parameters
    ----------
    source, *more : path, DataFrame, Mortality, or a list of these
        Files, folders or archives. A table's deaths may be in one and its exposures in another.
    columns : dict, optional
        Headings and their roles, as {"Alter": "age"}. The role "ignore" sets a column aside.
    sheet : str, int or list, optional
        The sheets to read, by name or position. By default, all that hold a table.
    population, sex, year : optional
        The value where the file states none. `sex` may instead map the file's codes, as {1: "male"}.
    measure : str, optional
        What the values are, such as "deaths", where the columns are only sexes or years.
    per : number, optional
        The unit of mx or qx, such as 1000.
    decimal, encoding : str, optional
        The decimal mark and the code page of a text file.
    open_last : bool, optional
        Whether the last age group is open.

    Returns
    -------
    Mortality
        Its repr lists every assumption made.

    Examples
    --------
    >>> frame = pd.DataFrame({"age": ["70-79", "80-89", "90+"], "deaths": [300, 450, 250], "exposure": [1e4, 5e3, 1e3]})
    >>> print(ml.read(frame, sex="female").life_table().loc[90, "ex"])
    4.0
    """
    user = Known(_roles(columns or {}), population, sex, year, measure, per, decimal)
    _check(user)
    sources: list[Any] = [*source, *more] if isinstance(source, list | tuple) else [source, *more]
    parts: list[Rows] = []
    for each in sources:
        if isinstance(each, pd.DataFrame):
            parts.append(_frame_rows(each, user))
        elif isinstance(each, str | os.PathLike):
            for file in _files(Path(each).expanduser()):
                parts += file_rows(file, user, sheet, encoding)
        elif not isinstance(each, Mortality):
            raise DataError(f"ml.read takes paths, data frames or Mortality objects, not {type(each).__name__}.")
    containers = [each for each in sources if isinstance(each, Mortality)]
    if not parts and not containers:
        raise DataError("There is nothing to read: no file or data frame was given, or the folder is empty.")
    _share_a_name(parts)
    data = join(containers + ([assemble(parts, open_last)] if parts else []))
    return data.select(sex=sex if isinstance(sex, str) else None, year=year)


def _roles(columns: Mapping[str, str]) -> dict[str, str]:
    """Heading to role. A pair that only makes sense the other way round is taken so."""
    roles: dict[str, str] = {}
    for heading, role in columns.items():
        if role not in vocabulary.ROLES and heading not in vocabulary.ROLES:
            raise unknown("column role", role, vocabulary.ROLES)
        roles |= {labels.text(heading): role} if role in vocabulary.ROLES else {labels.text(role): heading}
    return roles


def _check(user: Known) -> None:
    for sex in user.sex.values() if isinstance(user.sex, Mapping) else [user.sex or "total"]:
        if sex not in SEXES:
            raise unknown("sex", sex, SEXES)
    if user.measure not in (None, *MEASURES):
        raise unknown("measure", user.measure, MEASURES)
    if user.decimal not in (None, ".", ","):
        raise unknown("decimal mark", user.decimal, ".,")
    if user.per is not None and not user.per > 0:
        raise DataError(f"per must be positive, such as 1000, not {user.per!r}.")


def _files(path: Path) -> list[files.File]:
    found = files.list_files(path)
    if files.is_collection(path) and (by_code := hmd.period_files(found)):
        return [file for group in by_code.values() for file in group]
    return found


def _frame_rows(frame: pd.DataFrame, user: Known) -> Rows:
    name = "the data frame"
    if frame.empty:
        raise DataError("The data frame is empty.")
    frame = frame.reset_index(drop=not any(frame.index.names))
    headings = [
        [labels.text(part) for part in (each[::-1] if isinstance(each, tuple) else [each]) if part != ""]
        for each in frame
    ]
    named = "age" in user.roles.values()
    roles = [
        user.roles.get(each[-1]) or (None if named else vocabulary.key_role(each[-1])) if each else None
        for each in headings
    ]
    if "age" in roles:
        body = frame.set_axis(range(frame.shape[1]), axis=1)
        for column in (each for each in body if not (body[each].dtype.kind in "fiu" and body[each].dtype != "Int64")):
            body[column] = body[column].astype(object).where(body[column].notna(), "")
        block = layout.Block(body, headings, roles.index("age"), delimiter=",")
    else:
        cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        block = layout.find_block(grids.Grid([list(frame.columns), *cells]), name, user.roles)
    return replace(interpret(block, name, user, Known(population="data")), source="a data frame")


def file_rows(file: files.File, user: Known, sheet: Sheets = None, encoding: str | None = None) -> Iterator[Rows]:
    content, notes = file.content(), list[str]()
    from_name = Known(population=PurePosixPath(file.name).stem, sex=labels.sex_within(file.name.replace("-", " ")))
    if grids.is_workbook(content):
        blocks = _sheets(content, file.name, sheet, user, notes)
    elif (
        (text := grids.decode(content, file.name, encoding, notes))
        .lstrip()
        .startswith(("<?xml", "<XTbML", "<!DOCTYPE"))
    ):
        from mortlab.reading import xtbml

        block, name = xtbml.read_block(text, file.name, notes)
        blocks, from_name = [block], Known(population=name, sex=labels.sex_within(name))
    else:
        blocks = [hmd.quick_block(text) or layout.find_block(grids.text_grid(text, file.name), file.name, user.roles)]
    parts = []
    for block in blocks:
        identity = hmd.identify(file, block.title)
        place = f"{file.name}, sheet {block.sheet!r}" if len(blocks) > 1 else file.name
        if identity and identity.item.startswith("Population"):
            block = hmd.mid_year(block)
            notes.append("Exposure is approximated by the mean of the populations on 1 January and a year later.")
        known = replace(identity.known, population=identity.code or from_name.population) if identity else from_name
        rows = interpret(block, place, user, known)
        rows.notes, rows.source = notes + rows.notes, file.name
        rows.named_after_file = known.population == PurePosixPath(file.name).stem and not user.population
        if identity:
            rows.cohort = identity.cohort
            rows.source = f"HMD {known.population}"
            if identity.vintage:
                rows.source += f", last modified {identity.vintage}"
            # HMD's columns are documented, so only the exceptions need a note.
            rows.notes = [note for note in rows.notes if not note.startswith(("Read ", "Columns not used"))]
        parts.append((block.sheet, rows))
    if _clash([rows for _, rows in parts]):
        raise DataError(
            f"{file.name}: the sheets {shorten(name for name, _ in parts)} hold tables that no sex or year tells "
            "apart. Choose one with sheet=."
        )
    return (rows for _, rows in parts)


def _sheets(content: bytes, file: str, sheet: Sheets, user: Known, notes: list[str]) -> list[layout.Block]:
    blocks, skipped = [], {}
    for grid in grids.workbook_grids(content, file, sheet):
        try:
            blocks.append(layout.find_block(grid, f"{file}, sheet {grid.sheet!r}", user.roles))
        except layout.NoTable as error:
            skipped[grid.sheet] = error
    if skipped and (not blocks or sheet is not None):
        raise next(iter(skipped.values()))
    if skipped:
        notes.append(f"Sheets without a table by age: {shorten(skipped)}.")
    return blocks


def _contents(rows: Rows, keys: list[str]) -> set[tuple[Any, ...]]:
    tables = rows.frame[keys].drop_duplicates().itertuples(index=False)
    return {(*table, name) for table in tables for name in MEASURES if name in rows.frame}


def _clash(parts: list[Rows], keys: Sequence[str] = ("population", "sex", "year")) -> bool:
    contents = [_contents(rows, list(keys)) for rows in parts] if len(parts) > 1 else []
    return sum(map(len, contents)) > len(set().union(*contents))


def _share_a_name(parts: list[Rows]) -> None:
    """Files that state no population and complete each other, as deaths.csv and exposures.csv do, are one."""
    unnamed = [rows for rows in parts if rows.named_after_file and rows.frame["population"].iloc[0] in rows.source]
    names = list(dict.fromkeys(rows.frame["population"].iloc[0] for rows in unnamed))
    measures = {frozenset(rows.frame.columns.intersection(MEASURES)) for rows in unnamed}
    if len(names) > 1 and len(measures) > 1 and not _clash(unnamed, ("sex", "year")):
        for rows in unnamed:
            rows.frame["population"] = names[0]
        unnamed[0].notes.append(f"{shorten(names)} are read as one population; population= names it.")
