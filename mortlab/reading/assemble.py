"""From tidy rows, whatever file they came from, to checked tables."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.data.selection import with_smoothing_ages
from mortlab.data.table import HINTS, KEYS, MEASURES, Table
from mortlab.reading.last_group import read_last_groups
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import DataError
from mortlab.support.text import shorten, spans

NO_YEAR = -1
_OLDEST_AGE = 150


@dataclass
class Rows:
    """One file's content: population, sex, year, period, age, width (NaN if unstated), row, and measures."""

    frame: pd.DataFrame
    file: str
    source: str
    notes: list[str] = field(default_factory=list)
    cohort: bool = False
    named_after_file: bool = False


def assemble(parts: list[Rows], open_last: bool | None = None) -> Mortality:
    """Merge the parts: the same table may have its deaths in one and its exposures in another."""
    if len({part.cohort for part in parts}) > 1:
        raise DataError(f"{shorten(p.file for p in parts)} mix period and cohort data. Read the two kinds apart.")
    merged: dict[tuple[str, str, int | None], tuple[Table, str]] = {}
    for part in parts:
        _check_values(part)
        for table in _split(part):
            earlier = merged.get(table.key)
            merged[table.key] = (_merge(*earlier, table, part.file) if earlier else table), part.file
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    # Tables from one file, on the same ages, very likely end in the same way.
    alike: dict[tuple[str, bytes], list[Table]] = {}
    empty = []
    for table, file in merged.values():
        if any(name in table.columns for name in MEASURES):
            alike.setdefault((file, table.ages.tobytes()), []).append(_finish(table, file, open_last, notes))
        else:
            empty.append(table.label)
    finished = {table.key: table for group in alike.values() for table in _settle_last_groups(group, notes)}
    tables = [finished[key] for key in merged if key in finished]
    if not tables:
        raise DataError(f"{parts[0].file} holds no values of {', '.join(MEASURES)}.")
    if empty:
        notes[f"Left out, as they hold no values: {shorten(empty, 3)}."] = None
    if parts[0].cohort:
        tables = _mark_unfinished(tables)
        notes["These are cohorts: year is the year of birth."] = None
    order = {name: rank for rank, name in enumerate(dict.fromkeys(table.population for table in tables))}
    tables.sort(key=lambda table: (order[table.population], table.sex, table.year or 0))
    return Mortality(with_smoothing_ages(tables), tuple(dict.fromkeys(p.source for p in parts)), tuple(notes))


def _check_values(part: Rows) -> None:
    frame = part.frame
    rules = [(name, frame[name] < 0, "is negative") for name in (*MEASURES, "age") if name in frame]
    rules += [(name, np.isinf(frame[name]), "is infinite") for name in MEASURES if name in frame]
    rules += [
        ("age", frame["age"] > _OLDEST_AGE, "is beyond any human age"),
        ("width", frame["width"] <= 0, "is empty"),
    ]
    if "qx" in frame:
        rules.append(("qx", frame["qx"] > 1, "is above 1. If it is per 1,000 or 100,000, say so with per="))
    if "mx" in frame:
        # Tiny exposures give huge rates at the oldest ages, but nowhere else.
        rules.append(
            ("mx", (frame["mx"] > 3) & (frame["age"] < 85), "is too high for a rate. State its unit with per=")
        )
    for name, broken, problem in rules:
        if broken.any():
            row = frame[broken].iloc[0]
            raise DataError(f"{part.file}, row {row['row']}, age {row['age']:g}: {name} = {row[name]:g} {problem}.")


def _split(part: Rows) -> Iterator[Table]:
    frame = part.frame
    group = frame.groupby(KEYS, sort=False, observed=True).ngroup().to_numpy()
    order = np.lexsort((frame["age"].to_numpy(), group))
    names = [name for name in (*MEASURES, *HINTS) if name in frame]
    values = {name: frozen(frame[name].to_numpy(float)[order]) for name in ("age", "width", *names)}
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    heads = frame[[*KEYS, "period"]].iloc[order[starts]].itertuples(index=False)
    for (population, sex, year, period), start, stop in zip(heads, starts, [*starts[1:], len(order)]):
        columns = {name: values[name][start:stop] for name in names if not np.isnan(values[name][start:stop]).all()}
        ages, widths = values["age"][start:stop], values["width"][start:stop]
        table = Table(str(population), sex, None if year == NO_YEAR else int(year), ages, widths, columns, period)
        repeats = np.flatnonzero(ages[1:] == ages[:-1])
        if len(repeats):
            first, second = frame["row"].iloc[order[start + repeats[0] + np.arange(2)]]
            raise DataError(
                f"{part.file}, rows {first} and {second}: duplicate age {ages[repeats[0]]:g} in {table.label}. Remove "
                "one, or use columns= to name the column (population, sex or year) that tells them apart."
            )
        yield table


def _merge(first: Table, first_file: str, second: Table, second_file: str) -> Table:
    both = set(first.columns) & set(second.columns)
    if both:
        raise first.error(
            f"{first_file} and {second_file} both give {shorten(sorted(both))}. Read one of them, or read each "
            "with its own population= or sex=."
        )
    if not np.array_equal(first.ages, second.ages):
        differing = spans(np.setxor1d(first.ages, second.ages))
        raise first.error(f"{first_file} and {second_file} have different age groups (at ages {differing}).")
    widths = np.where(np.isnan(first.widths), second.widths, first.widths)
    return replace(first, widths=widths, columns={**first.columns, **second.columns})


def _finish(table: Table, file: str, open_last: bool | None, notes: dict[str, None]) -> Table:
    columns = dict(table.columns)
    if "mx" in columns and "exposure" in columns and "deaths" not in columns:
        columns["deaths"] = frozen(columns["mx"] * columns["exposure"])
        notes["Deaths are not in the source: they are mx times exposure."] = None
    table = replace(table, columns=columns, widths=frozen(_widths(table, file, open_last)))
    if "lx" in columns and np.any(rises := np.diff(columns["lx"]) > 0):
        raise DataError(f"{file}: {table.error('lx rises, but survivors can only fall.', int(np.argmax(rises)) + 1)}")
    _check_agreement(table, file)
    return table


@np.errstate(all="ignore")
def _check_agreement(table: Table, file: str) -> None:
    """Lx and qx say the same thing twice, which exposes a wrong unit or a column taken for another."""
    if "lx" in table.columns and "qx" in table.columns:
        lx = table.columns["lx"]
        implied, stated = np.nansum((1 - lx[1:] / lx[:-1])[lx[1:] > 0]), np.nansum(table.columns["qx"][:-1][lx[1:] > 0])
        if not stated / 3 <= implied + 0.01 <= 3 * stated + 0.03:
            raise DataError(f"{file}: {table.label}: qx and lx disagree. Check per=, or set one aside with columns=.")


def _widths(table: Table, file: str, open_last: bool | None) -> Array:
    """The last is NaN if neither the file nor the user states it."""
    ages, stated = table.ages, table.widths
    gaps = ages[1:] - ages[:-1]
    widths = np.append(gaps, stated[-1])
    wrong = np.abs(stated[:-1] - gaps) > 1e-9
    if np.isnan(stated[:-1]).all() and np.mean(gaps == 1) > 0.8 if len(gaps) else False:
        # Among single ages, a jump is a lost row rather than a wide group.
        wrong = (gaps > 1) & (np.append(gaps[1:], 1) == 1)
    if wrong.any():
        row = int(np.argmax(wrong))
        raise DataError(
            f"{file}: {table.label}: the group at age {ages[row]:g} is followed by age {ages[row + 1]:g}, so ages are "
            "missing or overlap. Add the missing rows (their values may be empty), or give a width column."
        )
    if open_last is not None:
        widths[-1] = np.inf if open_last else _closed_width(table)
    return widths


def _closed_width(table: Table) -> float:
    """Of the last group: as stated, or else that of the group before it."""
    if np.isfinite(table.widths[-1]):
        return float(table.widths[-1])
    return float(table.ages[-1] - table.ages[-2]) if len(table.ages) > 1 else 1.0


def _settle_last_groups(tables: list[Table], notes: dict[str, None]) -> list[Table]:
    """Decide, where nothing states it, whether the last group is open."""
    settled = [table for table in tables if not np.isnan(table.widths[-1])]
    unstated = [table for table in tables if np.isnan(table.widths[-1])]
    for table, reading in zip(unstated, read_last_groups(unstated)):
        widths = np.append(table.widths[:-1], np.inf if reading.is_open else _closed_width(table))
        settled.append(replace(table, widths=frozen(widths), unclear_last_group=reading.is_unclear))
        verdict = "open" if reading.is_open else f"closed, as {reading.reason}"
        notes[f"The last age group, {table.ages[-1]:g}, is read as {verdict}; open_last= overrides this."] = None
    return settled


def _mark_unfinished(tables: list[Table]) -> list[Table]:
    """A cohort is unfinished if its data stop short of the last age, in the last calendar year covered."""
    seen = [np.any([np.isfinite(values) for values in table.columns.values()], axis=0) for table in tables]
    reached = [(table.year or 0) + (table.ages + table.widths)[rows][-1] for table, rows in zip(tables, seen)]
    latest = max((year for year in reached if np.isfinite(year)), default=np.inf)
    return [
        replace(table, unfinished_cohort=bool(not rows[-1] and year >= latest - table.widths[rows][-1]))
        for table, rows, year in zip(tables, seen, reached)
    ]
