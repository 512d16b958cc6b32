"""Which population, sex and year a table describes, and choosing among tables by those."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from mortlab.display.names import TableName, Times, population_name
from mortlab.support.errors import DataError, shorten, spans
from mortlab.support.findings import Finding

KEYS = ["population", "sex", "year"]
Names = str | Iterable[str] | None
Years = int | str | Iterable[int | str] | None
Key = str | int | None | tuple[str | int | None, ...]


class Labelled:
    """Something that describes one population, sex and year. A period has its first year there, and its name too."""

    population: str
    sex: str
    year: int | None
    period: str
    is_cohort: bool

    @property
    def key(self) -> tuple[str, str, int | None]:
        """The population, sex and year."""
        return self.population, self.sex, self.year

    @property
    def series(self) -> tuple[str, str]:
        """The population and sex, which the tables of one time series share."""
        return self.population, self.sex

    @property
    def label(self) -> str:
        """The key in words, such as 'DNK, male, 2000'."""
        return ", ".join(part for part in (self.population, self.sex, self.when) if part)

    @property
    def when(self) -> str:
        """Its time in words, such as '2000', '2017-2019' or 'born 1950'. It is empty if no year is stated."""
        years = self.period or str(self.year or "")
        return f"born {years}" if self.is_cohort and years else years

    @property
    def years_covered(self) -> range:
        """Its one year, or those of a label such as 2018-2020 or 2022/24."""
        if self.year is None:
            return range(0)
        numbers = [int(number) for number in re.findall(r"\d+", self.period)]
        further = (numbers[-1] - numbers[0]) % 100 if numbers else 0
        return range(self.year, self.year + further + 1)

    @property
    def origin(self) -> TableName:
        """The key, as plots name it."""
        return TableName(self.population, self.sex, self.year, self.when)

    def cause_of(self, error: DataError) -> str:
        """Return one of this table's errors without the table's name."""
        return str(error).removeprefix(self.label).lstrip(":, ")


@dataclass(frozen=True)
class Label(Labelled):
    """The label of a model's table, which may be for a year that has no data."""

    population: str
    sex: str
    year: int | None
    period: str = ""
    is_cohort: bool = False
    has_data: bool = True


AnyLabelled = TypeVar("AnyLabelled", bound=Labelled)
Shared = TypeVar("Shared", bound=Hashable)


def key_frame(tables: Iterable[Labelled]) -> pd.DataFrame:
    """Return a row for each table, with its population, sex and year."""
    return pd.DataFrame([table.key for table in tables], columns=KEYS)


def names_of(tables: Sequence[Labelled]) -> set[str]:
    """Return the names under which a finding may be about these tables: their own, and those of their series."""
    return {table.label for table in tables} | {", ".join(table.series) for table in tables}


def times_of(tables: Sequence[Labelled]) -> Times:
    """Return the tables' periods, for labels. Of those that start together, the longest stands for all."""
    periods = sorted((table.years_covered for table in tables if len(table.years_covered) > 1), key=len)
    return Times({period[0]: period[-1] for period in periods}, all(table.is_cohort for table in tables))


def gathered(tables: Iterable[AnyLabelled], key: Callable[[AnyLabelled], Shared]) -> dict[Shared, list[AnyLabelled]]:
    """Gather the tables that have the same key, in order."""
    groups: dict[Shared, list[AnyLabelled]] = {}
    for table in tables:
        groups.setdefault(key(table), []).append(table)
    return groups


def choose(
    tables: Sequence[AnyLabelled], population: Names = None, sex: Names = None, year: Years = None
) -> tuple[list[AnyLabelled], list[Finding]]:
    """Keep the tables that match, with a note on any years that they lack. None leaves a key open."""
    kept = list(tables)
    if population is not None:
        kept = _by_name(kept, "population", population)
    if sex is not None:
        kept = _by_name(kept, "sex", sex)
    return (kept, []) if year is None else _by_year(kept, year)


def only_one(tables: Sequence[AnyLabelled]) -> AnyLabelled:
    """Return the one table of a selection, or explain how to narrow it to one."""
    if len(tables) == 1:
        return tables[0]
    by_key = zip(KEYS, zip(*(table.key for table in tables)))
    arguments = ", ".join(f"{key}={values[-1]!r}" for key, values in by_key if len(set(values)) > 1)
    raise DataError(
        f"The selection holds {len(tables)} tables, but this needs one. Narrow it with .select({arguments}), "
        "or use what takes many: to_frame, life_expectancy, lifespans, plot and ml.fit_each."
    )


def by_key(tables: Sequence[AnyLabelled], key: Key) -> AnyLabelled:
    """Find the one table that has every part of the key as its population, sex, year or period."""
    parts = key if isinstance(key, tuple) else (key,)
    found = [table for table in tables if table.key == parts]
    if not found:
        # As in `select`, None leaves a key open.
        codes = {table.population for table in tables}
        wanted = {population_named(part, codes) for part in parts if part is not None}
        found = [table for table in tables if wanted <= {*table.key, table.period}]
    if len(found) == 1:
        return found[0]
    if found:
        raise DataError(
            f"{key!r} fits {len(found)} tables: {shorten((f'[{table.label}]' for table in found), 4)}. Add the "
            f"population, sex or year, as in {list(found[0].key)}."
        )
    years = spans(table.year for table in tables if table.year is not None) or "not stated"
    populations, sexes = (shorten(dict.fromkeys(names)) for names in zip(*(table.series for table in tables)))
    raise DataError(f"No table has {key!r}. The populations are {populations}; the sexes {sexes}; the years {years}.")


def by_population(
    given: object, populations: Sequence[str], argument: str, remedy: str = "Add one, or leave them out with select()."
) -> dict[str, Hashable]:
    """Look every population up in a dict or a Series, whose keys are any names that `select` takes."""
    if not isinstance(given, Mapping | pd.Series):
        raise DataError(f"{argument} takes a dict or a Series with an entry for each population, not {given!r}.")
    if not all(pd.api.types.is_scalar(value) for _, value in given.items()):
        raise DataError(f"{argument} takes one value for each population, as in {{{populations[0]!r}: ...}}.")
    known = dict.fromkeys(populations)
    found = {population_named(str(name), known): value for name, value in given.items() if not pd.isna(value)}
    if missing := [population for population in populations if population not in found]:
        raise DataError(f"{argument} has no entry for {shorten(missing)}. {remedy}")
    return {population: found[population] for population in populations}


def as_list(wanted: object) -> list[Hashable]:
    """Take one value, or a collection of them."""
    return list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]


def _by_name(tables: Sequence[AnyLabelled], key: str, wanted: Names) -> list[AnyLabelled]:
    """Keep the tables whose population or sex, as `key` says, is wanted. Every name asked for must be there."""
    names = set(as_list(wanted))
    present = dict.fromkeys(getattr(table, key) for table in tables)
    if key == "population":
        names = {population_named(name, present) for name in names}
    if not names or not names <= set(present):
        raise _empty(key, wanted, shorten(present, 20))
    return [table for table in tables if getattr(table, key) in names]


def _by_year(tables: Sequence[AnyLabelled], wanted: Years) -> tuple[list[AnyLabelled], list[Finding]]:
    """Keep the tables of these years or periods, with a note on any that the data lack."""
    years = set(as_list(wanted))
    kept = [table for table in tables if table.year in years or table.period in years]
    if not kept:
        present = dict.fromkeys(table.year for table in tables)
        dated = [year for year in present if year is not None]
        raise _empty("year", wanted, spans(dated) if len(dated) == len(present) else shorten(present, 20))
    absent = years - {table.year for table in kept} - {table.period for table in kept}
    if not absent:
        return kept, []
    numbers = [float(year) for year in absent if isinstance(year, int | float | np.number)]
    listed = spans(numbers) if len(numbers) == len(absent) else shorten(sorted(map(str, absent)))
    return kept, [Finding("missing years", f"Years asked for but not in the data: {listed}.")]


def population_named(name: Hashable, populations: Collection[str]) -> Hashable:
    """Let a population be asked for by the name that plots give it, or by its label without what leads it.

    That may be a file and a column, or the number of an area, as in "1804 Bodø".
    """
    if name in populations:
        return name
    by_label = [code for code in populations if ", " in code and code.endswith(f" {name}")]
    by_label += [code for code in populations if re.fullmatch(rf"\d+ {re.escape(str(name))}", code)]
    # Earlier releases named a place after its file and its column too, as in "districts, district D001".
    by_longer_name = [code for code in populations if ", " in str(name) and str(name).endswith(f" {code}")]
    fallback = by_label[0] if len(by_label) == 1 else max(by_longer_name, key=len, default=name)
    return next((code for code in populations if population_name(code) == name), fallback)


def _empty(key: str, wanted: object, present: str) -> DataError:
    return DataError(f"The selection is empty for {key}={wanted!r}: the data have {key} {present}.")
