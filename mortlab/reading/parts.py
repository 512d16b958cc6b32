"""What was extracted from the files: the parts of tables, before they are put together."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from operator import attrgetter
from pathlib import PurePosixPath

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.reading.language.labels import Period
from mortlab.reading.layout import Qualifier
from mortlab.reading.options import Refusal
from mortlab.reading.sheet import SheetOrigin
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding, as_findings

TableKey = tuple[str, str, Period | None]  # a population, a sex and a period


@dataclass(eq=False, slots=True)
class TablePart:
    """Some measures of one table, at some ages, in the file's order. A table may be made of several.

    An age is NaN for "the open group", and a width is NaN where no label states it. `rows` are numbered as the user
    knows them. `totals` and `unknown` have the file's own sums over all ages, and its counts of unknown age.
    """

    origin: SheetOrigin
    place: str
    population: str
    sex: str
    period: Period | None
    ages: Array
    widths: Array
    rows: Array
    columns: Mapping[str, Array]
    qualifiers: tuple[Qualifier, ...] = ()
    totals: Mapping[str, float] = field(default_factory=dict)
    unknown: Mapping[str, float] = field(default_factory=dict)
    addresses: Mapping[str, str] = field(default_factory=dict)  # by which `columns=` reaches each measure
    unused_columns: tuple[str, ...] = ()
    warnings: tuple[Finding, ...] = ()  # warnings that its table will carry
    flaw: Refusal | None = None
    unclear_last_group: bool = False
    years_lived: Mapping[float, float] = field(default_factory=dict)  # Lx at the last ages, to tell if they are open

    def copy(self) -> "TablePart":
        """Return what `replace` does with no changes, in a third of the time."""
        return TablePart(*_FIELDS_OF_A_PART(self))

    @property
    def has_counts(self) -> bool:
        """Whether there are both deaths and exposures."""
        return "deaths" in self.columns and "exposure" in self.columns

    @property
    def key(self) -> TableKey:
        """Which table it belongs to."""
        return self.population, self.sex, self.period

    @property
    def label(self) -> str:
        """The key in words."""
        return ", ".join(str(each) for each in self.key if each)


_FIELDS_OF_A_PART = attrgetter(*(each.name for each in fields(TablePart)))


def parts_of(data: Mortality) -> list[TablePart]:
    """Turn data that were read before back into parts, so that deaths can meet exposures from another reading."""
    file = data.sources[0] if data.sources else "the data"
    parts = []
    for table in data.tables:
        origin = SheetOrigin(file, table.population, is_named_after_file=table.population == PurePosixPath(file).stem)
        period = None if table.year is None else Period(table.year, table.period)
        rows = np.arange(len(table.ages))
        key, warnings = (table.population, table.sex, period), tuple(as_findings(table.warnings))
        parts.append(TablePart(origin, file, *key, table.ages, table.widths, rows, table.columns, warnings=warnings))
    return parts


@dataclass
class Extraction:
    """All that was read from some files. `left_out` has the reason for each table or block that was not."""

    parts: list[TablePart] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)
    left_out: dict[str, Refusal] = field(default_factory=dict)
    is_cohort: bool = False
    warnings: list[Finding] = field(default_factory=list)  # about the call, and not about one table
    unused_columns: list[str] = field(default_factory=list)
    unread_tables: list[Refusal] = field(default_factory=list)


def grouped(parts: Sequence[TablePart], keys: Iterable[Hashable]) -> dict[Hashable, list[TablePart]]:
    """Gather the parts that have the same key, in order."""
    groups = defaultdict(list)
    for part, key in zip(parts, keys):
        groups[key].append(part)
    return groups


def is_upper_triangle(label: str) -> bool:
    """Say whether a label such as '2', 'U' or 'TU' marks the older cohort's triangle."""
    return label.lower() in ("2", "u", "tu", "upper", "up")


def triangles_added_up(part: TablePart, is_upper: Array, is_head_count: bool, notes: list[Finding]) -> TablePart:
    """Add each age's two triangles. A part with anything but pairs and single rows is left for the check of repeats.

    A head count is of those who enter a triangle: N on their birthday, and P on 1 January. It is no exposure, which is
    (P + N - D_lower) / 2 + (D_lower - D_upper) / 6, as in version 5 of HMD's Methods Protocol.
    """
    ages, first, group, sizes = np.unique(part.ages, return_index=True, return_inverse=True, return_counts=True)
    if sizes.max(initial=0) != 2 or np.any(np.bincount(group, is_upper)[sizes == 2] != 1):
        return part
    notes.append(Finding("lexis triangles", "Lexis triangles are added up to whole years of age."))
    columns = {name: np.bincount(group, values) for name, values in part.columns.items()}
    if is_head_count:
        deaths = part.columns.get("deaths", np.zeros(len(group)))
        years_lived = part.columns["exposure"] / 2 - deaths * np.where(is_upper, 1 / 6, 1 / 3)
        # An open group has one row, which is counted whole.
        is_alone = (sizes == 1) & np.isinf(part.widths[first])
        columns["exposure"] = np.where(is_alone, columns["exposure"], np.bincount(group, years_lived))
        notes.append(
            Finding(
                "approximate exposure",
                "The population of a triangle is read as those who enter it, and turned into years lived.",
            )
        )
    return replace(part, ages=ages, widths=part.widths[first], rows=part.rows[first], columns=columns)
