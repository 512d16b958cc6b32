"""Sullivan's (1971) healthy life expectancy: each age's years lived, times the share of people who are healthy there.

The variance from a survey's prevalences is that of the guide by Jagger, Van Oyen and Robine (2014).
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mortlab.lifetable.labels import KEYS, Labelled, population_named
from mortlab.lifetable.tables import LifeTables
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, spans
from mortlab.support.findings import Finding, warn

ByAge: TypeAlias = pd.Series | pd.DataFrame | Mapping[float, float]
Survey: TypeAlias = pd.DataFrame  # as `survey_of` gives it


class Prevalence(NamedTuple):
    """The share of people who are ill in the groups that start at `ages`, and its variance. The last group is open."""

    ages: Array
    shares: Array
    variances: Array


def survey_of(prevalence: ByAge, sample_size: ByAge | float | None) -> Survey:
    """Return a row for each age: any of the keys, and the columns age, prevalence and sample_size."""
    frame = _as_frame(prevalence, "prevalence")
    if isinstance(sample_size, pd.Series | pd.DataFrame | Mapping):
        sizes = _as_frame(sample_size, "sample_size")
        places = [name for name in (*KEYS, "age") if name in sizes and name in frame]
        frame = frame.drop(columns="sample_size", errors="ignore").merge(sizes[[*places, "sample_size"]], how="left")
    elif sample_size is not None or "sample_size" not in frame:
        frame["sample_size"] = np.inf if sample_size is None else sample_size
    numbers = frame[["age", "prevalence", "sample_size"]].apply(pd.to_numeric, errors="coerce").astype(float)
    if not (numbers["age"] >= 0).all():
        stray = frame["age"][~(numbers["age"] >= 0)].iloc[0]
        raise DataError(f"The prevalence is indexed by the first age of each group, such as 65, and not by {stray!r}.")
    if not (is_share := numbers["prevalence"].between(0, 1)).all():
        raise DataError(
            f"The prevalence must be a share from 0 to 1, but at age {spans(numbers['age'][~is_share])} it is "
            f"{frame['prevalence'][~is_share].iloc[0]}. Divide a percentage by 100, and fill any gap."
        )
    if not (is_positive := numbers["sample_size"] > 0).all():
        raise DataError(f"sample_size must be positive, but at age {spans(numbers['age'][~is_positive])} it is not.")
    return frame.assign(**numbers).sort_values("age")


def _as_frame(given: ByAge, name: str) -> pd.DataFrame:
    frame = pd.Series(given).to_frame(name) if isinstance(given, Mapping | pd.Series) else given
    if isinstance(frame, pd.DataFrame):  # a column called Sex must not be overlooked
        frame = frame.rename(columns=_in_lower_case).rename_axis(index=_in_lower_case)
    if not (isinstance(frame, pd.DataFrame) and name in frame and len(frame)):
        raise DataError(f"{name} is a Series by age, or a frame with the columns age and {name}, and any sex and year.")
    if "age" not in frame and frame.index.nlevels == 1:
        frame = frame.rename_axis("age")
    frame = frame.reset_index([level for level in frame.index.names if level and level not in frame])
    if "age" not in frame:
        raise DataError(f"The {name} has no level or column called age.")
    return frame.reset_index(drop=True)


def _in_lower_case(name: object) -> object:
    return name.lower() if isinstance(name, str) else name


def prevalence_for(survey: Survey, table: Labelled) -> Prevalence:
    """Pick a table's rows, by those of its population, sex and year that the survey has."""
    rows = survey
    if "population" in survey:
        names = {name: population_named(str(name), [table.population]) for name in survey["population"].unique()}
        rows = rows.assign(population=rows["population"].map(names))
    for key, value in zip(KEYS, table.key):
        rows = rows[rows[key] == value] if key in rows else rows
    if not len(rows):
        raise DataError(f"{table.label}: the prevalence has no rows for this table.")
    if (is_repeated := rows["age"].duplicated()).any():
        raise DataError(f"{table.label}: the prevalence has several values at age {spans(rows['age'][is_repeated])}.")
    shares = rows["prevalence"].to_numpy()
    return Prevalence(rows["age"].to_numpy(), shares, shares * (1 - shares) / rows["sample_size"].to_numpy())


class HealthyYears(NamedTuple):
    """One table's expectancy in each draw, its variance from the survey, and the healthy share of each age group."""

    values: Array
    survey_variance: float
    healthy: Array

    def with_survey_error(self, has_estimate: bool) -> Array:
        """Return draws that also hold the survey's error. An estimate that stands first is left as it is."""
        estimate, draws = np.split(self.values, [1 if has_estimate else 0])
        fewest_draws = 2000
        draws = np.tile(draws, 1 + fewest_draws // len(draws))
        noise = np.random.default_rng(0).standard_normal(len(draws))
        return np.concatenate([estimate, draws + np.sqrt(self.survey_variance) * (noise - np.median(noise))])


def healthy_years(tables: LifeTables, prevalence: Prevalence, age: float) -> HealthyYears:
    """Work it out for life tables of one label."""
    if age < prevalence.ages[0]:
        raise DataError(f"The prevalence starts at age {prevalence.ages[0]:g}, so it says nothing of age {age:g}.")
    tables.life_expectancy(age)  # for its warnings
    tables, row = tables.with_group_at(age)
    ages, life = tables.groups.ages, {name: values[:, 0] for name, values in tables.shown.items()}
    overlap = _overlap(ages, float(np.median(life["ex"][:, -1])), prevalence.ages)
    lived = -np.diff(life["Tx"], append=0) / life["lx"][:, [row]]  # the last group takes all later years
    by_survey_group = lived[:, row:] @ overlap[row:]

    typical = np.median(by_survey_group, axis=0)
    youngest_open_group = 65
    if prevalence.ages[-1] < youngest_open_group and len(prevalence.ages) > 1:
        text = f"The last prevalence, at age {prevalence.ages[-1]:g}, is applied to all older people too."
        warn([Finding("last prevalence", text)])
    healthy = 1 - prevalence.shares
    return HealthyYears(by_survey_group @ healthy, float(typical**2 @ prevalence.variances), overlap @ healthy)


def _overlap(ages: Array, last_ex: float, survey_ages: Array) -> Array:
    """Return the share of each group's years that is lived in each of the survey's groups.

    They are spread evenly within a closed group, and as under a constant hazard from the last age on.
    """
    edges = np.append(survey_ages, np.inf)
    lived_by_edge = np.clip((edges - ages[:-1, None]) / np.diff(ages)[:, None], 0, 1)
    in_last_group = -np.expm1(-np.maximum(edges - ages[-1], 0) / last_ex)
    return np.diff(np.vstack([lived_by_edge, in_last_group]), axis=1)


def intervals(tables: LifeTables, survey: Survey, age: float, level: float | None) -> Array:
    """Return the (estimate and any ends, table) values. An interval joins the survey's error to that of the draws."""
    by_table = []
    for position, label in enumerate(tables.labels):
        one = tables if len(tables.labels) == 1 else tables.take([position])
        years = healthy_years(one, prevalence_for(survey, label), age)
        row = one.interval(years.values, None)
        if level is not None:
            row = np.append(row, one.interval(years.with_survey_error(one.has_estimate), level)[1:])
        by_table.append(row)
    return np.transpose(by_table)
