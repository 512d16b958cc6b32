"""The container that holds any number of schedules."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.data.lifespan import lifespan_measures
from mortlab.data.old_ages import smoothing_start
from mortlab.data.plausibility import Doubt, summarise
from mortlab.data.regroup import regroup
from mortlab.data.table import KEYS, MEASURES, Table
from mortlab.display.report import Report, Reportable
from mortlab.support.arrays import frozen
from mortlab.support.errors import DataError, warn
from mortlab.support.text import shorten, spans

# A repr must be quick, so it builds the life tables of only so many.
_MOST_TABLES_CHECKED_IN_REPR = 100


@dataclass(frozen=True, eq=False, repr=False)
class Mortality(Reportable):
    """Mortality by population, sex, year and age. `ml.load` and `ml.read` make one."""

    _tables: tuple[Table, ...]
    sources: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def populations(self) -> list[str]:
        return list(dict.fromkeys(table.population for table in self._tables))

    @property
    def sexes(self) -> list[str]:
        return sorted({table.sex for table in self._tables})

    @property
    def years(self) -> list[int]:
        return sorted({table.year for table in self._tables if table.year is not None})

    @property
    def measures(self) -> list[str]:
        return [name for name in MEASURES if any(name in table.columns for table in self._tables)]

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust these tables' life tables, in words. Each names its table if there are several."""
        return self._labelled(self._doubts)

    def __len__(self) -> int:
        return len(self._tables)

    def __iter__(self) -> Iterator["Mortality"]:
        return (replace(self, _tables=(table,)) for table in self._tables)

    def select(self, *, population: Any = None, sex: Any = None, year: Any = None, age: Any = None) -> "Mortality":
        """The tables that match. Each argument takes a value, a list or a range."""
        tables, notes = list(self._tables), list(self.notes)
        for key, wanted in zip(KEYS, (population, sex, year)):
            if wanted is None:
                continue
            values = set(_as_list(wanted))
            present = list(dict.fromkeys(getattr(table, key) for table in tables))
            tables = [t for t in tables if getattr(t, key) in values or (key == "year" and t.period in values)]
            absent = values - set(present) - {table.period for table in tables}
            if not tables or (absent and key != "year"):
                has = spans(present) if key == "year" and None not in present else shorten(present, 20)
                raise DataError(f"The selection is empty for {key}={wanted!r}: the data have {key} {has}.")
            if absent:
                notes.append(f"Years asked for but not in the data: {spans(absent)}.")
        if age is not None:
            tables = [_select_ages(table, _as_list(age)) for table in tables]
        return replace(self, _tables=tuple(tables), notes=tuple(notes))

    def to_frame(self) -> pd.DataFrame:
        """A row per table and age: population, sex, year, age, width, then the measures."""
        sizes = [len(table.ages) for table in self._tables]
        frame = self._keys().iloc[np.repeat(np.arange(len(sizes)), sizes)].reset_index(drop=True)
        frame["age"] = lifetable.age_index(np.concatenate([table.ages for table in self._tables]))
        frame["width"] = np.concatenate([table.widths for table in self._tables])
        for name in self.measures:
            parts = [table.columns.get(name, np.full(size, np.nan)) for table, size in zip(self._tables, sizes)]
            frame[name] = np.concatenate(parts)
        if any(table.period for table in self._tables):
            frame["period"] = np.repeat([table.period or str(table.year) for table in self._tables], sizes)
        return frame

    def life_table(
        self, *, a0: str | float = "andreev-kingkade", closure: str = "auto", smooth: bool = True
    ) -> pd.DataFrame:
        """The life table of a single selection, by HMD's rules; `attrs["notes"]` lists what was assumed.

        A reason to distrust it is issued as a UserWarning, and kept in `attrs["warnings"]`.

        a0: "andreev-kingkade", "coale-demeny" or a number.
        closure: "auto", "constant", or extension by a fitted "kannisto" or "gompertz" curve.
        smooth: whether rates from counts are smoothed at the oldest ages.
        """
        return lifetable.build(self._only(), a0, closure, smooth).to_frame()

    def life_expectancy(self, age: float = 0) -> pd.DataFrame:
        """A row per table: population, sex, year, estimate.

        A table that gives no answer does not stop the others: its estimate is missing, and a further column, `reason`,
        says why. Each kind of warning is issued once, and `attrs["warnings"]` lists them table by table.
        """
        estimates, doubts, errors = [], [], []
        for table in self._tables:
            try:
                estimate, own_doubts = lifetable.build(table).life_expectancy(row_of(table, age))
            except DataError as error:
                errors.append(error)
                estimate, own_doubts = np.nan, [_no_answer(table, error)]
            estimates.append(estimate)
            doubts.append(own_doubts)
        if len(errors) == len(self):
            raise errors[0]
        warn(self._summarised(doubts))
        frame = self._keys().assign(estimate=estimates)
        if frame["estimate"].isna().any():
            reasons = [" ".join(doubt.text for doubt in own) for own in doubts]
            frame["reason"] = np.where(frame["estimate"].isna(), reasons, "")
        frame.attrs["warnings"] = tuple(self._labelled(doubts))
        return frame

    def survival(self, years: float, age: float = 0) -> float:
        """nPx: the probability that someone of this age lives `years` more."""
        return lifetable.conditional_survival(lifetable.build(self._only()), years, age)

    def lifespan(self) -> pd.Series:
        """Life expectancy, modal age, disparity (e†), entropy, and the sd and interquartile range of age at death."""
        table = self._only()
        life = lifetable.build(table)
        warn(life.warnings)
        columns = {name: values[None] for name, values in life.shown.items()}
        return pd.DataFrame(lifespan_measures(columns, table.ages, table.widths)).iloc[0].rename(table.label)

    def regroup(self, ages: str | Sequence[float]) -> "Mortality":
        """The same data on "single" or "abridged" ages, or on groups that start at the ages given."""
        tables, split = zip(*(regroup(table, ages) for table in self._tables))
        note = "Ages were regrouped."
        if any(split):
            note = (
                "Groups were split by a monotone curve through lx, so the finer values are interpolated, not observed."
            )
        return replace(self, _tables=tables, notes=(*self.notes, note))

    def pool(self, name: str | None = None) -> "Mortality":
        """Add the populations' deaths and exposures, in the sexes and years that all of them have."""
        members = self.populations
        groups: dict[tuple[str, int | None], list[Table]] = {}
        for table in self._tables:
            groups.setdefault((table.sex, table.year), []).append(table)
        name = name or "+".join(members)
        pooled = [_add(group, name) for group in groups.values() if len(group) == len(members)]
        if not pooled:
            raise DataError(f"{shorten(members)} share no sex and year, so they cannot be added.")
        notes = [f"{name} is the sum of the deaths and exposures of {shorten(members)}."]
        if len(pooled) < len(groups):
            partial = [year for (_, year), group in groups.items() if len(group) < len(members) and year]
            notes.append(f"Left out of {name}, as not every member has them: tables of {spans(partial)}.")
        return Mortality(with_smoothing_ages(pooled), self.sources, (*self.notes, *notes))

    def __add__(self, other: "Mortality") -> "Mortality":
        return join([self, other]).pool() if isinstance(other, Mortality) else NotImplemented

    def _keys(self) -> pd.DataFrame:
        return pd.DataFrame([table.key for table in self._tables], columns=KEYS)

    def _only(self) -> Table:
        if len(self._tables) == 1:
            return self._tables[0]
        several: dict[str, list[Any]] = {"population": self.populations, "sex": self.sexes, "year": self.years}
        arguments = ", ".join(f"{key}={values[-1]!r}" for key, values in several.items() if len(values) > 1)
        raise DataError(
            f"The selection holds {len(self)} tables, but this needs one. Narrow it with .select({arguments}), "
            "or fit them all with ml.fit_each."
        )

    def _report(self) -> Report:
        grids = dict.fromkeys(f"{t.age_label(0)} to {t.age_label(-1)} ({len(t.ages)} groups)" for t in self._tables)
        periods = list(dict.fromkeys(table.period for table in self._tables if table.period))
        facts = {
            "populations": shorten(self.populations, 14),
            "sexes": ", ".join(self.sexes),
            "years": shorten(periods, 4) if periods else spans(self.years) or "not stated",
            "ages": shorten(grids, 3),
            "measures": ", ".join(self.measures),
            "source": shorten((f"[{each}]" if len(self.sources) > 1 else each for each in self.sources), 4),
        }
        notes = list(self.notes)
        if len(self) == 1 and isinstance(life := _life_table_or_doubt(self._tables[0]), lifetable.LifeTable):
            notes += life.notes
        if len(self) <= _MOST_TABLES_CHECKED_IN_REPR:
            doubts = self._doubts
        else:
            doubts = [lifetable.reading_doubts(table) for table in self._tables]
        title = f"Mortality: {len(self):,} table{'s' * (len(self) > 1)}"
        return Report(title, warnings=self._summarised(doubts), facts=facts, notes=notes)

    @cached_property
    def _doubts(self) -> list[list[Doubt]]:
        """A list for each table."""
        outcomes = map(_life_table_or_doubt, self._tables)
        return [[each] if isinstance(each, Doubt) else list(each.doubts) for each in outcomes]

    def _labelled(self, doubts: list[list[Doubt]]) -> list[str]:
        if len(self) == 1:
            return [doubt.text for doubt in doubts[0]]
        return [f"{table.label}: {doubt.text}" for table, own in zip(self._tables, doubts) for doubt in own]

    def _summarised(self, doubts: list[list[Doubt]]) -> list[str]:
        if len(self) == 1:
            return self._labelled(doubts)
        return summarise({table.label: own for table, own in zip(self._tables, doubts)})


def _life_table_or_doubt(table: Table) -> lifetable.LifeTable | Doubt:
    try:
        return lifetable.build(table)
    except DataError as error:
        return _no_answer(table, error)


def _no_answer(table: Table, error: DataError) -> Doubt:
    cause = str(error).removeprefix(table.label).lstrip(":, ")
    return Doubt("no answer", f"Life expectancy is missing: {cause}")


def join(parts: Iterable[Mortality]) -> Mortality:
    """Several containers side by side."""
    parts = list(parts)
    tables: dict[object, Table] = {}
    for table in (table for part in parts for table in part._tables):
        if table.key in tables:
            raise table.error("this table appears twice. Give each source its own name with population=.")
        tables[table.key] = table
    sources = dict.fromkeys(source for part in parts for source in part.sources)
    notes = dict.fromkeys(note for part in parts for note in part.notes)
    return Mortality(tuple(tables.values()), tuple(sources), tuple(notes))


def with_smoothing_ages(tables: list[Table]) -> tuple[Table, ...]:
    """Give every table the age from which HMD smooths: the lower of the two sexes'."""
    starts: dict[object, float] = {}
    for table in tables:
        if table.has_counts and table.sex != "total":
            start = smoothing_start(table.ages, table.columns["deaths"])
            starts[table.population, table.year] = min(start, starts.get((table.population, table.year), start))
    return tuple(replace(table, smooth_from=starts.get((table.population, table.year))) for table in tables)


def row_of(table: Table, age: float) -> int:
    rows = np.flatnonzero(table.ages == age)
    if not len(rows):
        raise table.error(f"no age group starts at {age!r}. Groups start at {spans(table.ages)}.")
    return int(rows[0])


def _as_list(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]


def _select_ages(table: Table, ages: list[float]) -> Table:
    rows = np.flatnonzero(np.isin(table.ages, ages))
    if not len(rows) or np.any(np.diff(rows) > 1):
        raise table.error(f"age= must pick adjacent groups. Groups start at {spans(table.ages)}.")
    return table.take(rows)


def _add(tables: list[Table], name: str) -> Table:
    first = tables[0]
    for table in tables:
        if not table.has_counts:
            raise table.error("only deaths and exposures can be added, and this table lacks them.")
        if not (np.array_equal(table.ages, first.ages) and np.array_equal(table.widths, first.widths)):
            raise table.error(f"its age groups differ from those of {first.label}. Align them with regroup().")
    sums = {column: frozen(sum(table.columns[column] for table in tables)) for column in ("deaths", "exposure")}
    return replace(first, population=name, columns=sums)
