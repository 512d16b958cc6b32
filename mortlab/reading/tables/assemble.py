"""From parts to a `Mortality`: name, merge, close and check each table, and leave out those that are flawed.

The parts of one table may continue each other's ages, or add each other's measures.
"""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.data.table import HINTS, MEASURES, Table, smoothing_ages
from mortlab.reading.options import ReadOptions, Refusal
from mortlab.reading.parts import Extraction, TablePart, grouped
from mortlab.reading.repair import likely_absent_ages, with_ends_of, without_rising_survivors
from mortlab.reading.tables.age_intervals import with_intervals_checked
from mortlab.reading.tables.checking import contradictions, with_columns_checked, with_ends_checked, with_sexes_checked
from mortlab.reading.tables.last_group import read_last_groups
from mortlab.reading.tables.naming import with_populations_named
from mortlab.reading.tables.stacks import are_same
from mortlab.support.arrays import Array, has_any_value
from mortlab.support.errors import DataError, distinct, shorten, spans
from mortlab.support.findings import Finding

UNREADABLE_TABLE = "unreadable table"  # the kind of finding that `remedy.py` adds its calls to


def assemble(extraction: Extraction, options: ReadOptions) -> Mortality:
    """Make the tables, and add the flawed ones to `extraction.left_out`. A file that gives no table is refused."""
    notes = extraction.notes
    parts = with_populations_named(extraction.parts, notes)
    wholes = _whole_tables(parts, options, extraction)
    _report_unknown_ages(wholes, notes)
    _decide_last_groups(wholes, options.open_last, notes)

    tables = with_columns_checked(_as_tables(wholes), wholes, notes)
    tables = with_ends_checked(with_sexes_checked(tables))
    if extraction.is_cohort:
        tables = _as_cohorts(tables)
        notes.append(Finding("cohorts", "These are cohorts: year is the year of birth."))

    order = {name: rank for rank, name in enumerate(distinct(table.population for table in tables))}
    tables.sort(key=lambda table: (order[table.population], table.sex, table.year or 0))
    by_source = grouped(parts, [part.origin.source or part.origin.file for part in parts])
    subjects = {str(source): frozenset(part.population for part in own) for source, own in by_source.items()}
    return Mortality(tuple(tables), tuple(subjects), distinct([*on_left_out(extraction), *notes]), subjects)


def _whole_tables(parts: list[TablePart], options: ReadOptions, extraction: Extraction) -> list[TablePart]:
    by_year: dict[object, TablePart] = {}
    empty, files_read, first_flaws = [], set(), dict[str, Refusal]()
    groups = grouped(parts, [part.key for part in parts]).values()
    # A single year goes before a longer period that starts in it.
    in_order = sorted(groups, key=lambda own: bool(own[0].period and own[0].period.label))
    for own, whole in zip(in_order, _each_merged(in_order, options, extraction.notes)):
        if whole is None:
            empty.append(own[0].label)
            continue
        flaw = whole if isinstance(whole, Refusal) else _claim_its_year(whole, by_year)
        if flaw:
            extraction.left_out[own[0].label] = flaw
            for part in own:
                first_flaws.setdefault(part.origin.file, flaw)
        else:
            files_read.update([part.origin.file for part in own])

    wholes = list(by_year.values())
    for file, first_flaw in first_flaws.items():
        if file not in files_read:
            raise first_flaw
    if not wholes:
        place = parts[0].origin.file if parts else "The file"
        raise DataError(f"{place} holds no values of {', '.join(MEASURES)}.")
    if empty:
        extraction.notes.append(
            Finding(
                "empty tables", f"Left out, as they hold no values: {shorten((f'[{label}]' for label in empty), 3)}."
            )
        )
    return wholes


def _each_merged(
    groups: list[list[TablePart]], options: ReadOptions, notes: list[Finding]
) -> list[TablePart | Refusal | None]:
    """Return the whole table of each group of parts, or the reason why it cannot be read, or None if it is empty."""
    outcomes: list[TablePart | Refusal | None] = []
    for own in groups:
        try:
            outcomes.append(_merged(own, options, notes))
        except Refusal as flaw:
            outcomes.append(flaw)
    flaws = contradictions([each for each in outcomes if isinstance(each, TablePart)])
    return [flaws.get(each, each) if isinstance(each, TablePart) else each for each in outcomes]


def _claim_its_year(whole: TablePart, by_year: dict[object, TablePart]) -> Refusal | None:
    """Add a table to `by_year`, or return why not. A period is known by its first year, so two cannot share one."""
    earlier = by_year.setdefault((whole.population, whole.sex, whole.period and whole.period.year), whole)
    if earlier is whole:
        return None
    return Refusal(
        f"{whole.place}: it starts in the same year as {earlier.label}. Leave one out, as in "
        f"labels={{{str(whole.period)!r}: 'ignore'}}."
    )


def _as_tables(wholes: list[TablePart]) -> list[Table]:
    keys = [(whole.population, whole.sex, whole.period.year if whole.period else None) for whole in wholes]
    starts = smoothing_ages(keys, [whole.ages for whole in wholes], [whole.columns for whole in wholes])
    return [_as_table(whole, start) for whole, start in zip(wholes, starts)]


def _as_table(part: TablePart, smooth_from: float | None) -> Table:
    in_order = (*MEASURES, *HINTS)
    columns = {name: part.columns[name] for name in in_order if name in part.columns}
    for values in (part.ages, part.widths, *columns.values()):
        values.setflags(write=False)
    year, period = part.period or (None, "")
    is_incomplete = not part.has_counts and set(columns) <= {"deaths", "exposure", *HINTS}
    return Table(
        part.population,
        part.sex,
        year,
        part.ages,
        part.widths,
        columns,
        period,
        smooth_from,
        unclear_last_group=part.unclear_last_group,
        unused_columns=part.unused_columns if is_incomplete else (),
        stated_deaths=None if "deaths" in columns else part.totals.get("deaths"),
    )


def _decide_last_groups(wholes: list[TablePart], open_last: bool | None, notes: list[Finding]) -> None:
    """Decide, where neither the file nor the user states it, whether the last group is open."""
    # Tables from one file, on the same ages, very likely end in the same way.
    alike = defaultdict(list)
    for whole in wholes:
        if open_last is not None:
            _end(whole, open_last)
        elif math.isnan(whole.widths[-1]):
            alike[whole.origin.file, whole.ages.tobytes()].append(whole)
    for own in alike.values():
        last_groups = read_last_groups(own)
        for whole, last_group in zip(own, last_groups):
            _end(whole, last_group.is_open)
            whole.unclear_last_group = last_group.is_unclear
        for last_group in dict.fromkeys(last_groups):
            decision = "open" if last_group.is_open else f"closed, as {last_group.reason}"
            notes.append(
                Finding(
                    "open or closed",
                    f"The last age group, {own[0].ages[-1]:g}, is read as {decision}; open_last= overrides this.",
                )
            )


def _end(whole: TablePart, is_open: bool) -> None:
    """Give the last group its width: infinite, or as stated, or else that of the group before it."""
    widths = whole.widths = whole.widths.copy()
    if is_open:
        widths[-1] = np.inf
    elif not math.isfinite(widths[-1]):
        widths[-1] = widths[-2] if len(widths) > 1 else 1.0


def _report_unknown_ages(parts: list[TablePart], notes: list[Finding]) -> None:
    for name, word in {"deaths": "deaths", "exposure": "people"}.items():
        counts = {part: part.unknown[name] for part in parts if name in part.unknown and name in part.columns}
        if not counts:
            continue
        worst = max(counts, key=counts.__getitem__)
        count = counts[worst]
        share = count / (np.nansum(worst.columns[name]) + count) if count > 0 else 0
        most = f"The most are {count:,.0f} ({share:.2%}), in {worst.label}." if count > 0 else "There are none."
        notes.append(Finding("unknown ages", f"Left out: {word} of unknown age. {most}"))


def on_left_out(extraction: Extraction) -> list[Finding]:
    """Word one note on all that could not be read, with the reason for the first."""
    if not extraction.left_out:
        return []
    first, *others = extraction.left_out
    likewise = f" Also left out: {shorten((f'[{label}]' for label in others), 5)}." if others else ""
    text = f"Left out, as it cannot be read: [{first}]. {extraction.left_out[first]}{likewise}"
    return [Finding(UNREADABLE_TABLE, text, first)]


def _as_cohorts(tables: list[Table]) -> list[Table]:
    """Mark the tables as cohorts. One is unfinished if it stops short of the last age, in the last year covered."""
    seen = [has_any_value(table.columns.values()) for table in tables]
    reached = [(table.year or 0) + (table.ages + table.widths)[rows][-1] for table, rows in zip(tables, seen)]
    latest = max((year for year in reached if np.isfinite(year)), default=np.inf)
    return [
        replace(table, is_cohort=True, unfinished_cohort=bool(not rows[-1] and year >= latest - table.widths[rows][-1]))
        for table, rows, year in zip(tables, seen, reached)
    ]


def _merged(parts: list[TablePart], options: ReadOptions, notes: list[Finding]) -> TablePart | None:
    """Return the whole table, or None if it holds no values."""
    for part in parts:
        if part.flaw:
            raise part.flaw
    if len({part.origin.file for part in parts}) < len(parts):
        alike = grouped(parts, [(part.origin.file, *part.columns) for part in parts])
        parts = [_continued(each) for each in alike.values()]
    filled = [part for part in parts if _drop_empty_columns(part)]
    if all(name in HINTS for part in filled for name in part.columns):
        return None
    whole, *others = (with_intervals_checked(part, options, notes) for part in filled)
    for other in others:
        if options.absent_ages:
            whole = with_ends_of(whole, other, options.absent_ages, notes)
            other = with_ends_of(other, whole, options.absent_ages, notes)
        whole = _beside(whole, other, notes)
    if options.bad_values:
        whole = without_rising_survivors(whole, notes)
        _drop_empty_columns(whole)
        if set(whole.columns) <= set(HINTS):
            return None
    if "mx" in whole.columns and "exposure" in whole.columns and "deaths" not in whole.columns:
        whole.columns = {**whole.columns, "deaths": whole.columns["mx"] * whole.columns["exposure"]}
        notes.append(Finding("derived deaths", "Deaths are not in the source: they are mx times exposure."))
    return whole


def _continued(parts: list[TablePart]) -> TablePart:
    """Put the parts that have the same measures end to end."""
    if len(parts) == 1:
        return parts[0]
    return replace(
        parts[0],
        ages=np.concatenate([part.ages for part in parts]),
        widths=np.concatenate([part.widths for part in parts]),
        rows=np.concatenate([part.rows for part in parts]),
        columns={name: np.concatenate([part.columns[name] for part in parts]) for name in parts[0].columns},
        totals={name: total for part in parts for name, total in part.totals.items()},
        years_lived={age: years for part in parts for age, years in part.years_lived.items()},
        unknown={name: count for part in parts for name, count in part.unknown.items()},
    )


def _drop_empty_columns(part: TablePart) -> bool:
    """Keep the columns that have any value, and say whether one is left."""
    if not all(map(_has_a_value, part.columns.values())):
        part.columns = {name: values for name, values in part.columns.items() if _has_a_value(values)}
    return bool(part.columns)


def _has_a_value(values: Array) -> bool:
    return len(values) > 0 and (not math.isnan(values[0]) or not np.isnan(values).all())


def _beside(first: TablePart, second: TablePart, notes: list[Finding]) -> TablePart:
    places = f"two parts of {first.place}" if first.place == second.place else f"{first.place} and {second.place}"
    if both := set(first.columns) & set(second.columns):
        raise Refusal(
            f"{first.label}: {places} both give {shorten(sorted(both))}. Read one of them, or read each with its own "
            "population=, sex= or measure=, and pass the results to ml.read together."
        )
    if not are_same(first.ages, second.ages):
        common = np.intersect1d(first.ages, second.ages)
        if not (_can_add_up(first, second, common) and _can_add_up(second, first, common)):
            differing = spans(np.setxor1d(first.ages, second.ages))
            message = f"{first.label}: {places} have different age groups (at ages {differing})."
            raise Refusal(message, absent_ages=likely_absent_ages(first, second))
        first, second = _added_up(first, common, notes), _added_up(second, common, notes)
    whole = first.copy()
    if second.widths is not first.widths:  # like tables share one array
        whole.widths = np.where(np.isnan(first.widths), second.widths, first.widths)
    whole.columns = {**first.columns, **second.columns}
    whole.totals = {**first.totals, **second.totals}
    whole.unknown = {**first.unknown, **second.unknown}
    whole.years_lived = {**first.years_lived, **second.years_lived}
    whole.addresses = {**first.addresses, **second.addresses}
    whole.warnings = (*first.warnings, *second.warnings)
    return whole


def _can_add_up(part: TablePart, other: TablePart, common: Array) -> bool:
    """Say whether a part's groups add up to the common ones. A last group that takes in others must be open."""
    if np.array_equal(part.ages, common):
        return True
    counts = {"deaths", "exposure"}
    if not len(common) or common[0] != part.ages[0] or not set(part.columns) <= counts:
        return False
    if part.ages[-1] == common[-1]:
        return True
    has_end = np.isfinite(other.widths[-1]) and other.ages[-1] == common[-1]
    if has_end:
        own_end = part.ages[-1] + np.nan_to_num(part.widths[-1], nan=1.0, posinf=np.inf)
        return bool(own_end == other.ages[-1] + other.widths[-1])
    return bool(np.isinf(other.widths[-1]) and not np.isfinite(part.widths[-1]))


def _added_up(part: TablePart, common: Array, notes: list[Finding]) -> TablePart:
    if np.array_equal(part.ages, common):
        return part
    first_rows = np.searchsorted(part.ages, common)
    columns = {name: np.add.reduceat(values, first_rows) for name, values in part.columns.items()}
    last_width = part.ages[-1] + part.widths[-1] - common[-1]
    notes.append(
        Finding(
            "regrouped counts",
            f"The {' and '.join(columns)} in {part.origin.file} are added up to the wider groups of the other counts.",
        )
    )
    return replace(
        part, ages=common, widths=np.append(np.diff(common), last_width), rows=part.rows[first_rows], columns=columns
    )
