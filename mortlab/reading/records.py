"""`ml.from_records`: from people's entries and exits to deaths and exposures by age.

Each person is a line on the Lexis diagram, from the age at entry to the age at exit. The part of it within a cell is
exposure there, so late entry and censoring need no adjustment. A death counts at the age last birthday.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.data.table import Table, with_smoothing_ages
from mortlab.display.progress import shows_progress
from mortlab.lifetable.actuarial import AgeGroups
from mortlab.lifetable.labels import as_list
from mortlab.reading.language import labels, words
from mortlab.reading.sheet import notes_of_source
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import DataError, noun, require_known, shorten, spans
from mortlab.support.findings import Finding, warn

_OLDEST = 125


class _Lives(NamedTuple):
    """Each record's ages at entry and exit, whether it ends in death, its time of birth if known, and its group."""

    entry: Array
    exit: Array
    died: Array
    born: Array
    group: Array

    def take(self, rows: Array) -> _Lives:
        return _Lives(*(each[rows] for each in self))


@shows_progress("Counting the records")
def from_records(
    frame: pd.DataFrame,
    *,
    entry: str,
    exit: str,
    died: str,
    birth: str | None = None,
    until: object = None,
    by: str | Sequence[str] = (),
    ages: Sequence[float] | None = None,
    population: str | None = None,
    sex: str | Mapping[Any, str] | None = None,
    bad_rows: str | None = None,
) -> Mortality:
    """Turn individual records into deaths and exposures by age.

    Parameters
    ----------
    frame : DataFrame
        A row for each person, or for each spell in which a person was observed.
    entry, exit : str
        The columns that say when observation began and ended: as exact ages in years, or as dates. Dates may also be
        written as 2019-12-31, or as years such as 2019.5.
    died : str
        The column that is true or 1 if the exit was a death, and false or 0 if it was not.
    birth : str, optional
        The column of dates of birth. Dates of entry and exit need it, and so does a division by calendar year.
    until : date or number, optional
        When the study ends, written as the exits are. It is the exit of those who have none, and of those who leave or
        die later.
    by : str or list of str, optional
        Columns that divide the records into tables. "sex" gives the sexes, and any others name the populations. "year"
        divides each person's time among the calendar years, unless the frame has a column of that name.
    ages : sequence of numbers, optional
        The first ages of the groups that all tables get, of which the last is open. By default each table has single
        ages, from the youngest to the oldest at which it has anybody at risk.
    population, sex : optional
        The value for all the records. `sex` may instead map the column's codes, as {1: "male"}.
    bad_rows : "drop", optional
        Leave impossible rows out, with a warning that names them. By default they are an error.

    Returns
    -------
    Mortality

    Examples
    --------
    >>> people = pd.DataFrame({"age_in": [70.0, 70.5], "age_out": [71.5, 72.0], "dead": [True, False]})
    >>> table = ml.from_records(people, entry="age_in", exit="age_out", died="dead")
    >>> table.to_frame()[["age", "deaths", "exposure"]].to_numpy().tolist()
    [[70.0, 0.0, 1.5], [71.0, 1.0, 1.5]]
    """
    if not isinstance(frame, pd.DataFrame) or not len(frame):
        raise DataError("The records are a data frame with at least one row. Open a file with pd.read_csv first.")
    require_known("value of bad_rows", [bad_rows or "drop"], ["drop"])
    grouping = list(dict.fromkeys(map(str, as_list(by or ()))))
    splits_years = "year" in grouping and "year" not in frame
    if splits_years and birth is None:
        raise DataError("Calendar years need each person's date of birth. Name its column with birth=.")
    columns = [name for name in grouping if not (splits_years and name == "year")]
    require_known("column", [entry, exit, died, *columns, *filter(None, [birth])], list(frame))

    groups = frame.groupby(columns, observed=True).ngroup() if columns else pd.Series(0, frame.index)
    lives = _lives(frame, entry, exit, died, birth, groups.fillna(-1).to_numpy(int))
    if until is not None:
        last_ages = _as_ages(pd.Series([until], name="until"), lives.born if birth else None)
        lives = _cut_off(lives, last_ages, frame[exit].isna().to_numpy())
    is_possible, notes = _checked(lives, frame.index, drops=bad_rows == "drop")
    lives = lives.take(is_possible)
    _, firsts, numbers = np.unique(lives.group, return_index=True, return_inverse=True)
    keys = _keys(frame[columns].iloc[np.flatnonzero(is_possible)[firsts]], population or "records", sex)
    # Two spellings of one sex, such as M and male, make one table.
    merged, distinct_keys = pd.factorize(pd.Series(keys))
    lives, keys = lives._replace(group=merged[numbers]), list(distinct_keys)

    edges = np.arange(_OLDEST + 1.0) if ages is None else AgeGroups.asked_for(ages, "total").ages
    tables = []
    for year, part in _by_year(lives) if splits_years else [(None, lives)]:
        for (name, own_sex, own_year), deaths, exposure in zip(keys, *_counts(part, edges, len(keys))):
            if exposure.any() or deaths.any():
                tables.append(_table((name, own_sex, year or own_year), edges, deaths, exposure, trims=ages is None))
    if not tables:
        raise DataError("Nobody is at risk at these ages.")
    order = {key[:2]: place for place, key in enumerate(keys)}
    tables.sort(key=lambda table: (order[table.series], table.year or 0))
    of_all = _about_open_group(lives, edges[-1]) + (notes if np.mean(~is_possible) > 0.01 else [])
    tables = [replace(table, warnings=(*table.warnings, *of_all)) for table in tables]
    source = frame.attrs.get("source") or f"{len(lives.entry):,} individual records"
    return Mortality(
        with_smoothing_ages(tables), (source,), (*notes_of_source(frame.attrs), *notes, *_notes_on(lives, edges[0]))
    )


def _lives(frame: pd.DataFrame, entry: str, exit: str, died: str, birth: str | None, groups: Array) -> _Lives:
    born = _times(frame[birth]) if birth else None
    ages = _as_ages(frame[entry], born), _as_ages(frame[exit], born)
    return _Lives(*ages, _outcomes(frame[died]), np.zeros(len(frame)) if born is None else born, groups)


def _as_ages(column: pd.Series, born: Array | None) -> Array:
    times, earliest_year = _times(column), 1500  # so that a column of ages in months is not taken for one of years
    if np.sum(times > earliest_year) <= np.sum(times <= earliest_year):
        return times
    if born is None:
        raise DataError(f"{column.name!r} holds dates, so the ages need a date of birth. Name its column with birth=.")
    return np.asarray(np.round(times - born, 10))  # rounding keeps a birthday a whole age


def _cut_off(lives: _Lives, last_ages: Array, has_no_exit: Array) -> _Lives:
    """End every life that is still observed at these ages. One that enters later has no time at risk."""
    is_cut = (lives.exit > last_ages) | (has_no_exit & (lives.died != 1))
    is_cut &= ~(lives.exit < lives.entry)  # which stays impossible
    exit = np.where(is_cut, np.maximum(last_ages, lives.entry), lives.exit)
    return lives._replace(exit=exit, died=np.where(is_cut, 0, lives.died))


def _times(column: pd.Series) -> Array:
    """Return ages as they are, and dates in years. A value that is neither is NaN.

    Every year counts as 365 days, with 29 February in the middle of the 28th. So a birthday is always a whole age.
    """
    if column.dtype.kind != "M":
        numbers = pd.to_numeric(column, errors="coerce") if column.dtype.kind != "m" else column.dt.days / 365.25
        if numbers.notna().sum() >= column.notna().sum() / 2:
            return np.asarray(numbers.to_numpy(float, na_value=np.nan))
        dates = pd.to_datetime(column, errors="coerce", format="ISO8601")
        if dates.isna().all():
            raise DataError(
                f"{column.name!r} holds values such as {column.dropna().iloc[0]!r}, whose day and month could be read "
                "either way. Convert it first, as with pd.to_datetime(column, dayfirst=True)."
            )
        column = dates
    dates = column.dt
    day = (dates.day_of_year - 1 + (column - dates.normalize()) / pd.Timedelta(days=1)).to_numpy(float, na_value=np.nan)
    last_of_february = 58
    extra_day = np.clip(day - last_of_february, 0, 2) / 2 * dates.is_leap_year.to_numpy(bool)
    return np.asarray(dates.year.to_numpy(float, na_value=np.nan) + (day - extra_day) / 365)


def _outcomes(column: pd.Series) -> Array:
    """Return 1 for a death, 0 for any other exit, and NaN where it is missing."""
    meanings = {"1": 1, "true": 1, "yes": 1, "dead": 1, "died": 1}
    meanings |= {"0": 0, "false": 0, "no": 0, "alive": 0, "censored": 0}
    codes, values = pd.factorize(column)
    texts = [words.text(value).lower() for value in values.tolist()]
    if stray := [text for text in texts if text not in meanings]:
        raise DataError(
            f"{column.name!r} must be true or 1 for a death, and false or 0 otherwise, but it has {shorten(stray, 4)}. "
            f"Make such a column, as with frame[{column.name!r}] == code_of_death."
        )
    by_code = np.array([*(meanings[text] for text in texts), np.nan])  # a missing value has the code -1
    return np.asarray(by_code[codes])


def _checked(lives: _Lives, index: pd.Index, drops: bool) -> tuple[Array, list[Finding]]:
    """Mark the records that are possible. Refuse the others by name, or warn that they are left out."""
    faults = {
        "a missing or unreadable value": np.isnan(lives.entry + lives.exit + lives.died + lives.born)
        | (lives.group < 0),
        "an exit before the entry": lives.exit < lives.entry,
        "an entry before birth": lives.entry < 0,
        f"an age over {_OLDEST}, though ages are in years": lives.exit > _OLDEST,
    }
    is_possible = ~np.any(list(faults.values()), axis=0)
    _require_survivors_are_kept(lives)
    if is_possible.all():
        return is_possible, []
    found = [
        f"{noun('row', rows.sum())} {shorten(index[rows])} with {fault}" for fault, rows in faults.items() if rows.any()
    ]
    count = np.sum(~is_possible)
    text = f"{count:,} impossible {noun('record', count)}: {'; '.join(found)}."
    if not (drops and is_possible.any()):
        raise DataError(f"{text} Correct them, or leave them out with bad_rows='drop'.")
    finding = Finding("rows left out", f"Left out {text}")
    warn([finding])
    return is_possible, [finding]


def _require_survivors_are_kept(lives: _Lives) -> None:
    """Refuse blanks that probably mean "still alive". Leaving those rows out would raise every rate."""
    blanks = {
        "have no exit, and no death. If they are still alive, give the end of the study as until=": (
            np.isnan(lives.exit) & (lives.died != 1)
        ),
        "do not say whether the person died. If a blank means alive, fill it with 0": np.isnan(lives.died),
    }
    for text, is_blank in blanks.items():
        if is_blank.sum() > max(0.05 * len(is_blank), 1):
            raise DataError(f"{is_blank.sum():,} of {len(is_blank):,} records {text}.")


def _about_open_group(lives: _Lives, open_age: float) -> list[Finding]:
    share = lives.died[lives.exit >= open_age].sum() / max(lives.died.sum(), 1)
    if share < 0.1:
        return []
    text = (
        f"{share:.0%} of all the deaths are in the open group {open_age:g}+. Life tables and laws take its people "
        "to be spread over the ages as in a life table, and records seldom are. "
        "Extend ages=, or fit only the ages below it."
    )
    return [Finding("open group", text)]


Key = tuple[str, str, int | None]


def _keys(groups: pd.DataFrame, population: str, sex: str | Mapping[Any, str] | None) -> list[Key]:
    """Name each group's population, sex and year, from a row of its values."""
    texts = groups.astype(object).map(words.text)
    of_sex = next((name for name in texts if words.is_only(name, "sex")), None)
    sexes = [sex if isinstance(sex, str) else "total"] * len(texts)
    if of_sex:
        written = texts.pop(of_sex)
        sexes = written.map(labels.sexes_of(written.unique(), sex)).tolist()
    require_known("sex", sexes, ("female", "male", "total"))
    years: list[int | None] = [None] * len(texts)
    if "year" in texts:
        periods = [labels.period(text) for text in texts.pop("year")]
        if not all(periods):
            raise DataError("The column 'year' must hold calendar years. To name populations by it, rename it.")
        years = [period.year for period in periods if period]
    for name in texts:  # a bare number or True would say little
        if groups[name].dtype.kind in "iufb" and name != "population":
            texts[name] = f"{name} " + texts[name]
    names = [", ".join(row) for row in texts.to_numpy()] if texts.shape[1] else [population] * len(texts)
    return list(zip(names, sexes, years))


def _by_year(lives: _Lives) -> Iterator[tuple[int, _Lives]]:
    """Yield the part of each life that lies in each calendar year."""
    first, last = (np.floor(np.round(lives.born + each, 9)) for each in (lives.entry, lives.exit))
    for year in range(int(first.min()), int(last.max()) + 1):
        rows = np.flatnonzero((first <= year) & (year <= last))
        part, ends_here = lives.take(rows), last[rows] == year
        at_new_year = np.round(year - part.born, 10)
        entry = np.clip(at_new_year, part.entry, part.exit)
        yield (
            year,
            part._replace(entry=entry, exit=np.clip(at_new_year + 1, entry, part.exit), died=part.died * ends_here),
        )


def _counts(lives: _Lives, edges: Array, count: int) -> tuple[Array, Array]:
    """Return the (group, age) deaths and exposures, in groups that start at the `edges`."""
    size = len(edges)

    def summed(ages: Array, values: Array) -> Array:
        cells = lives.group * size + np.maximum(np.searchsorted(edges, ages, side="right") - 1, 0)
        return np.bincount(cells, values, count * size).reshape(count, size)

    def lived_until(ages: Array) -> tuple[Array, Array]:
        """Count, in each age group, those who have passed it by these ages, and the years of those still in it."""
        ages = np.maximum(ages, edges[0])
        here = summed(ages, np.ones(len(ages)))
        passed = here.sum(axis=1, keepdims=True) - np.cumsum(here, axis=1)
        return passed, summed(ages, ages - edges[np.searchsorted(edges, ages, side="right") - 1])

    (passed_at_exit, years_at_exit), (passed_at_entry, years_at_entry) = map(lived_until, (lives.exit, lives.entry))
    exposure = (passed_at_exit - passed_at_entry) * np.append(np.diff(edges), 0) + years_at_exit - years_at_entry
    rounding = 1e-7  # years, which is a few seconds
    return summed(lives.exit, lives.died * (lives.exit >= edges[0])), np.where(exposure > rounding, exposure, 0.0)


def _table(key: Key, edges: Array, deaths: Array, exposure: Array, *, trims: bool) -> Table:
    """Make one table. With `trims`, it keeps only the ages from the first to the last with anybody at risk."""
    widths, warnings = np.append(np.diff(edges), np.inf), []
    rows = np.arange(len(edges))
    if trims:
        occupied = np.flatnonzero((exposure > 0) | (deaths > 0))
        rows = rows[occupied[0] : occupied[-1] + 1]
    ages, widths, deaths, exposure = (each[rows] for each in (edges, widths, deaths, exposure))
    if trims and len(rows) > 1 and exposure[-1] == 0:
        # The oldest died on a birthday, with no time at the new age. That death joins the age before, as an open group.
        ages, exposure, widths = ages[:-1], exposure[:-1], np.append(widths[:-2], np.inf)
        deaths = np.append(deaths[:-2], deaths[-2:].sum())
    if (is_unexposed := (deaths > 0) & (exposure == 0)).any():
        text = f"At age {spans(ages[is_unexposed])} there are deaths but no time at risk, so no rate. Use wider ages=."
        warnings.append(Finding("deaths without exposure", text))
    columns = {"deaths": frozen(deaths), "exposure": frozen(exposure)}
    return Table(*key, frozen(ages), frozen(widths), columns, warnings=tuple(warnings))


def _notes_on(lives: _Lives, first_age: float) -> list[Finding]:
    notes = []
    if (is_instant := lives.exit == lives.entry).any():
        count, deaths = is_instant.sum(), lives.died[is_instant].sum()
        text = f"In {count:,} {noun('record', count)} the exit equals the entry, which gives no time at risk."
        text += f" Their {deaths:,.0f} {noun('death', deaths)} still count." if deaths else ""
        notes.append(Finding("no time at risk", text))
    if lives.entry.min() < first_age:
        early_deaths = lives.died[lives.exit < first_age].sum()
        text = (
            f"The time before age {first_age:g} is left out, as are the deaths in it, which number {early_deaths:,.0f}."
        )
        notes.append(Finding("ages left out", text))
    if len(lives.exit) >= 20 and np.all(lives.exit % 1 == 0):
        text = "Every age at exit is a whole number, and is read as exact. If it is the age last birthday, add 0.5."
        notes.append(Finding("whole ages", text))
    return notes
