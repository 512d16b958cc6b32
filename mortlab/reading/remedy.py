"""From a refusal to the calls that work. A call is printed only if it loses no table and passes the checks.

Whoever raises a `Refusal` gives it the arguments of `ml.read` that may resolve it, as its `remedy` and `alternatives`.
None of those may set a table aside, as `rows=` would.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.data.mortality import Mortality
from mortlab.data.table import MEASURES, SEXES, Table
from mortlab.reading import pipeline
from mortlab.reading.options import ReadOptions, Refusal
from mortlab.reading.pipeline import ReadOutcome
from mortlab.reading.tables.assemble import UNREADABLE_TABLE
from mortlab.support.errors import DataError, distinct, shorten


class Reading(NamedTuple):
    """Some options, the data that they give, and the columns that they do not read."""

    options: ReadOptions
    data: Mortality
    unused_columns: Sequence[str]


def find_readings(result: ReadOutcome | Refusal, sources: Sequence[object], options: ReadOptions) -> list[Reading]:
    """Find the readings to suggest for a file that is refused, or of which some tables were left out."""
    if isinstance(result, Refusal):
        found = [each for each in _whole_readings([result], sources, options) if _passes_checks(each.data.tables)]
    else:
        readings = _whole_readings(result.left_out.values(), sources, options)
        found = [each for each in readings if _completes(each.data, result.data)]
    return _in_order(found)


def data_or_refusal(
    result: ReadOutcome | Refusal, readings: Sequence[Reading], sources: Sequence[object], options: ReadOptions
) -> Mortality:
    """Raise a refusal, or issue the warnings and return the data. A message on what is not read gains the calls."""
    if isinstance(result, Refusal):
        raise DataError(f"{result}\n{_advice(readings, sources, options)}")
    warnings = [
        each.worded(f"{each}\n{_advice(readings, sources, options)}") if each.kind == UNREADABLE_TABLE else each
        for each in result.warnings
    ]
    return result._replace(warnings=warnings).with_warnings_issued()


def _completes(whole: Mortality, partial: Mortality) -> bool:
    """Say whether a reading adds sound tables to those that were read, and changes none of those."""
    known = {table.key for table in partial.tables}
    added = [table for table in whole.tables if table.key not in known]
    return bool(added) and _keeps(partial, whole) and _passes_checks(added)


def in_words(readings: Sequence[Reading], call_with: Callable[[ReadOptions], str], colon: str = ":") -> list[str]:
    """Word one reading, or several in a paragraph each: what it gives, and its call. The most usual one comes last."""
    unused = _about_unused_columns(readings)
    if len(readings) == 1:
        return [*unused, f"If this is what the file means, it is read by{colon}{call_with(readings[0].options)}"]
    paragraphs = [f"This gives {_result(each, readings)}:{call_with(each.options)}" for each in reversed(readings)]
    return [*unused, f"{len(readings)} readings fit. Look up in the file's source which is right.", *paragraphs]


def _about_unused_columns(readings: Sequence[Reading]) -> list[str]:
    """Name the columns that no reading uses. Only the user can tell whether they are further tables."""
    names = distinct(readings[0].unused_columns)
    unused = [name for name in names if all(name in each.unused_columns for each in readings)]
    return [f"What follows does not read everything. Columns not used: {shorten(unused, 10)}."] if unused else []


def _in_order(readings: list[Reading]) -> list[Reading]:
    """Move those in which men outlive women to the end. Too many readings are no help, and none is offered."""

    def do_men_live_longer(reading: Reading) -> bool:
        female, male, _ = _life_expectancies_by_sex(reading.data.tables)
        return male > female

    most_readings = 6  # three labels can be given to the sexes in six ways
    return sorted(readings, key=do_men_live_longer) if len(readings) <= most_readings else []


def _whole_readings(refusals: Iterable[Refusal], sources: Sequence[object], options: ReadOptions) -> list[Reading]:
    """Follow each remedy with the next, since an unknown language needs several, until no table is left out."""
    found: list[Reading] = []
    waiting = [(amended, 1) for amended in _next_options(options, refusals)]
    most_trials = 40  # each reads the file again
    for _ in range(most_trials):
        if not waiting:
            break
        options, steps = waiting.pop(0)
        try:
            outcome = pipeline.run(sources, options)
        except Refusal as refusal:
            refusals = [refusal]
        except DataError:
            continue
        else:
            refusals = [*outcome.left_out.values(), *outcome.unread_tables]
            if not refusals and not any(_are_alike(each.data, outcome.data) for each in found):
                found.append(Reading(options, outcome.data, outcome.unused_columns))
        most_steps = 8  # remedies in one call
        if steps < most_steps:
            waiting = [(amended, steps + 1) for amended in _next_options(options, refusals)] + waiting
    # While a reading is untried, the others must not pass for the only ones.
    return [] if waiting else found


def _next_options(options: ReadOptions, refusals: Iterable[Refusal]) -> list[ReadOptions]:
    """Apply the first remedy that changes anything, and each of its alternatives."""
    for refusal in refusals:
        if options.updated(refusal.remedy) != options:
            return [options.updated(remedy) for remedy in (refusal.remedy, *refusal.alternatives)]
    return []


def _passes_checks(tables: Sequence[Table]) -> bool:
    """Say whether tables have most of their values, agree with their file, and give plausible life tables."""
    shares = [max(np.isfinite(values).mean() for values in table.columns.values()) for table in tables]
    if np.mean(shares) < 0.5 or any(table.warnings for table in tables):
        return False
    tables_checked = 20  # each needs a life table, which takes time
    # A wrong unit or measure affects many tables. A few may be implausible as they are: a village, or the year 2200.
    some = tables[:: max(len(tables) // tables_checked, 1)]
    return bool(np.mean([_is_implausible(table) for table in some]) < 1 / 3) and _has_total_between_sexes(tables)


def _is_implausible(table: Table) -> bool:
    try:
        kinds = {warning.kind for warning in lifetable.build(table).warnings}
    except DataError:
        return False  # deaths alone, for instance, have no life table
    fewest_groups_to_close = 4  # a curve for the oldest ages needs three closed groups
    if len(table.ages) < fewest_groups_to_close:
        kinds.discard("too long")  # which says more about the closure than about the reading
    signs_of_misreading = {"too long", "too short", "false zeros", "published ex"}  # kinds of warning of a life table
    return bool(kinds & signs_of_misreading) and "few deaths" not in kinds


def _has_total_between_sexes(tables: Sequence[Table]) -> bool:
    female, male, total = _life_expectancies_by_sex(tables)
    slack = 0.1  # years, for rounding and for the closure
    return bool(np.isnan(female + male + total) or min(female, male) - slack <= total <= max(female, male) + slack)


def _life_expectancies_by_sex(tables: Sequence[Table]) -> list[float]:
    """Return those of females, males and both in the first population and year, with NaN for any that it lacks."""
    first = tables[0]
    together = [table for table in tables if (table.population, table.year) == (first.population, first.year)]
    years = {table.sex: _life_expectancy(table, 0) for table in together}
    return [years.get(sex, np.nan) for sex in SEXES]


def _keeps(before: Mortality, after: Mortality) -> bool:
    """Say whether every table is still there, with the same values."""
    now = {table.key: table.columns for table in after.tables}
    return all(
        name in now.get(table.key, {}) and np.array_equal(values, now[table.key][name], equal_nan=True)
        for table in before.tables
        for name, values in table.columns.items()
    )


def _are_alike(first: Mortality, second: Mortality) -> bool:
    return _keeps(first, second) and _keeps(second, first)


def _life_expectancy(table: Table, row: int) -> float:
    try:
        return float(lifetable.build(table).estimate()["ex"][row])
    except DataError:
        return np.nan


def _result(reading: Reading, readings: Sequence[Reading]) -> str:
    """Describe a reading by the first of its tables that some other reading does not share."""
    others = [each.data for each in readings if each is not reading]
    own = (table for table in reading.data.tables if not all(_keeps(Mortality((table,)), each) for each in others))
    table = next(own, reading.data.tables[0])
    measures = [name for name in MEASURES if name in table.columns]
    # Rates and probabilities differ most in old age.
    rows = [0, *np.flatnonzero(table.ages[1:] == 65) + 1]
    years = {table.ages[row]: _life_expectancy(table, row) for row in rows}
    figures = " and ".join(f"{value:.2f} at age {age:g}" for age, value in years.items())
    if np.isnan(years[table.ages[0]]):
        sums = " and ".join(f"{np.nansum(table.columns[name]):,.10g}" for name in measures)
        return f"[{table.label}] {' and '.join(measures)} that add up to {sums}"
    return f"[{table.label}] a life expectancy of {figures}, from {' and '.join(measures)}"


def _advice(readings: Sequence[Reading], sources: Sequence[object], options: ReadOptions) -> str:
    if not readings:
        return f"To see how far it is understood:\n    {_call('preview', sources, options)}"
    return "\n".join(in_words(readings, lambda amended: f"\n    {_call('read', sources, amended)}"))


def _call(function: str, sources: Sequence[object], options: ReadOptions) -> str:
    written = [_written(source) for source in sources]
    first = written[0] if len(written) == 1 else f"[{', '.join(written)}]"
    return f"ml.{function}({', '.join(filter(None, [first, options.as_arguments()]))})"


def _written(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return repr(os.fspath(source))
    return "frame" if isinstance(source, pd.DataFrame) else "data"
