"""Adding up tables: over populations, over years, and over the sexes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mortlab.data import lifetable
from mortlab.data.table import Table, require_one_kind
from mortlab.lifetable.labels import gathered
from mortlab.support.arrays import frozen
from mortlab.support.errors import DataError, distinct, period_label, require_count, shorten, spans
from mortlab.support.findings import Finding

_COUNTS = ("deaths", "exposure")


def add_up(tables: Sequence[Table]) -> Table:
    """Add the deaths and exposures of tables on the same ages. The sum has the first table's key."""
    first = tables[0]
    require_one_kind(tables, "added up")
    is_one_count_alone = {tuple(table.columns) for table in tables} in ({("deaths",)}, {("exposure",)})
    for table in tables:
        if not (table.has_counts or is_one_count_alone):
            raise table.error("only deaths and exposures can be added, and this table lacks them.")
        if not (np.array_equal(table.ages, first.ages) and np.array_equal(table.widths, first.widths)):
            raise table.error(f"its age groups differ from those of {first.label}. Align them with regroup().")

    names = [name for name in _COUNTS if name in first.columns]
    stated = [table.stated_deaths for table in tables if table.stated_deaths is not None]
    return replace(
        first,
        columns={name: frozen(sum(table.columns[name] for table in tables)) for name in names},
        warnings=distinct(warning for table in tables for warning in table.warnings),
        unfinished_cohort=any(table.unfinished_cohort for table in tables),
        unclear_last_group=any(table.unclear_last_group for table in tables),
        stated_deaths=sum(stated) if len(stated) == len(tables) else None,
    )


def over_populations(tables: Sequence[Table], group_of: Mapping[str, str]) -> tuple[list[Table], dict[str, str]]:
    """Add up the populations of each group, in the sexes and years that all its members have.

    Also return notes, each with the group that it is about.
    """
    pooled, notes = [], {}
    for name, own in gathered(tables, lambda table: group_of[table.population]).items():
        members = distinct(table.population for table in own)
        alike = gathered(own, lambda table: (table.sex, table.year)).values()
        whole = [each for each in alike if len(each) == len(members)]
        if not whole:
            raise DataError(f"{shorten(members)} share no sex and year, so they cannot be added.")
        for each in whole:
            _require_one_period(each)
            total = add_up(each)
            pooled.append(replace(total, population=name, warnings=(*total.warnings, *about_a_total_among(each))))

        if len(members) > 1:
            notes[f"{name} is the sum of the deaths and exposures of {shorten(members)}."] = name
        if partial := [table for each in alike if len(each) < len(members) for table in each]:
            years = spans(table.year for table in partial if table.year)
            sexes = " and ".join(distinct(table.sex for table in partial))
            notes[f"Left out of {name}, as not every member has them: {sexes} tables of {years or 'no year'}."] = name
    return pooled, notes


def over_years(tables: Sequence[Table], length: int) -> tuple[list[Table], list[Finding]]:
    """Add up each series in runs of so many years, counted from the first year of any. Also return notes."""
    require_count("years", length)
    for table in tables:
        if table.year is None:
            raise table.error("it has no year, so its years cannot be pooled. State one with ml.read(..., year=).")
    first_year = min(table.years_covered[0] for table in tables)

    def run_of(year: int) -> int:
        return (year - first_year) // length

    pooled, incomplete = [], []
    for own in gathered(tables, lambda table: (table.series, run_of(table.years_covered[0]))).values():
        years = [year for table in own for year in table.years_covered]
        if len(set(years)) < len(years):
            raise own[0].error("it overlaps the next period, so a sum would count some deaths twice. Select fewer.")
        if run_of(min(years)) != run_of(max(years)):
            raise own[-1].error(f"it does not lie within one run of {length} years from {first_year}. Change years=.")
        pooled.append(replace(add_up(own), year=min(years), period=period_label(min(years), max(years))))
        if len(years) < length:
            incomplete.append(f"[{', '.join(own[0].series)}: {spans(years)}]")

    notes = [Finding("pooled years", f"Each table is the sum of the deaths and exposures of {length} years.")]
    if incomplete:
        text = f"These sums hold fewer years, as the data lack the others: {shorten(incomplete, 4)}."
        notes.append(Finding("short period", text))
    return pooled, notes


def about_a_total_among(tables: Sequence[Table]) -> list[Finding]:
    """Warn if one of the tables to be added is already the sum of the others, as Total is of Urban and Rural."""
    if len(tables) < 3:  # two may simply be alike
        return []
    name = "exposure" if "exposure" in tables[0].columns else "deaths"
    counts = np.nan_to_num([table.columns[name] for table in tables])
    largest = int(np.argmax(counts.sum(axis=1)))
    others = counts.sum(axis=0) - counts[largest]
    if not np.abs(others - counts[largest]).sum() < 0.001 * others.sum():  # which allows for rounding
        return []
    total = tables[largest].population
    text = f"{total} is the sum of the others, so everyone is counted twice. Leave it out with select()."
    return [Finding("counted twice", text)]


def _require_one_period(tables: Sequence[Table]) -> None:
    for table in tables:
        if table.years_covered != tables[0].years_covered:
            raise table.error(f"its years differ from those of {tables[0].label}. Align them with pool(years=).")


BOYS_PER_GIRL = 1.05  # at birth


@np.errstate(all="ignore")
def together(female: Table, male: Table) -> Table:
    """Add the counts. Without them, add the two life tables, each with its usual share of the births."""
    if female.has_counts and male.has_counts:
        return replace(add_up([female, male]), sex="total")
    if not np.array_equal(female.widths, male.widths) or female.ages[0] != 0 or male.ages[0] != 0:
        raise male.error("without deaths and exposures, the sexes must have the same age groups, from birth.")
    lives = lifetable.build(female), lifetable.build(male)
    lx, dx, lived, total = (
        lives[0].estimate()[name] + BOYS_PER_GIRL * lives[1].estimate()[name] for name in ("lx", "dx", "Lx", "Tx")
    )
    lived_by_survivors = np.where(np.isinf(female.widths), 0, female.widths * (lx - dx))
    ax = np.clip((lived - lived_by_survivors) / dx, 0, female.widths)
    columns = {"mx": dx / lived, "qx": dx / lx, "ax": ax, "ex": total / lx}
    warnings = tuple(dict.fromkeys(text for life in lives for text in life.warnings))
    read_only = {name: frozen(values) for name, values in columns.items()}
    has_computed_ex = female.has_computed_ex or "ex" not in female.columns
    return replace(female, sex="total", columns=read_only, warnings=warnings, has_computed_ex=has_computed_ex)
