"""The strict reader: it extracts the numbers as each block says, and guesses nothing.

A block that cannot be read is set aside, and a cell that does not fit becomes the `flaw` of its own table's part. So
the other tables are still read.
"""

import functools
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.reading.language import headings, numbers, words
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.language.labels import Period
from mortlab.reading.layout import Block, KeyColumn, Meaning, Qualifier, Skip, Unclear, ValueSeries
from mortlab.reading.options import NoTable, ReadOptions, Refusal
from mortlab.reading.parts import Extraction, TableKey, TablePart, is_upper_triangle, triangles_added_up
from mortlab.reading.repair import Flaws, not_a_number
from mortlab.support.arrays import Array, has_any_value
from mortlab.support.errors import DataError, distinct, shorten
from mortlab.support.findings import Finding


def extract(by_file: Iterable[Sequence[Block]], options: ReadOptions) -> Extraction:
    """Extract the numbers of every block that has no problem. A file without such a block is refused."""
    found = Extraction()
    read: dict[str, bool] = {}  # each file, and whether it holds cohorts
    headings: list[str] = []
    labels: set[str] = set()
    sex_labels: set[str] = set()
    is_name_used = False
    for blocks in by_file:
        _refuse_if_unreadable(blocks, options)
        _set_problems_aside(blocks, found)
        for block in blocks:
            headings += _headings_in(block) if options.columns else []
            labels.update(_labels_in(block) if options.labels else [])
            if not block.problem:
                read[block.sheet.origin.file] = block.is_cohort
                is_name_used = is_name_used or not _names_several_populations(block)
                sex_labels.update(label for key in block.keys if key.role == "sex" for label in key.meanings)
                sex_labels.add(block.sheet.name)
                found.notes += block.notes
                found.unused_columns += block.unused_columns
                found.unread_tables += [block.unread_tables] if block.unread_tables else []
                found.parts += _extract_block(block, options, found.notes)

    if len(set(read.values())) > 1:
        raise DataError(f"{shorten(read)} mix period and cohort data. Read the two kinds apart.")
    if read and (absent := set(options.columns) - set(headings)):
        raise DataError(f"{shorten(read)} has no column {shorten(absent)}. It has: {shorten(distinct(headings), 20)}.")
    if unmatched := [repr(label) for label in options.labels if label not in labels]:
        found.notes.append(
            Finding("unused argument", f"labels= has {shorten(unmatched)}, which no whole cell matches.")
        )
    codes = [words.text(code) for code in options.sex] if isinstance(options.sex, Mapping) else []
    if read and codes and not sex_labels.intersection(codes):
        found.notes.append(
            Finding(
                "unused argument",
                f"sex= is not used, as no column of sexes has {shorten(codes)}. Give one the role with columns=.",
            )
        )
    if read and options.population and not is_name_used:
        found.warnings.append(
            Finding(
                "unused argument",
                "population= is not used, as the file names several populations. To keep one, call "
                f".select(population=...) on the result. To rename one, pass "
                f"labels={{'its name': {options.population!r}}}.",
            )
        )
    found.is_cohort = any(read.values())
    return found


def _names_several_populations(block: Block) -> bool:
    return any(key.role == "population" and len(key.meanings) > 1 for key in block.keys)


def _refuse_if_unreadable(blocks: Sequence[Block], options: ReadOptions) -> None:
    """Refuse a file of which nothing can be read, or a sheet like that which the user asked for."""
    readable = {block.sheet.name for block in blocks if not block.problem}
    problems = [block.problem for block in blocks if block.problem and block.sheet.name not in readable]
    if problems and (not readable or options.sheet is not None):
        raise min(problems, key=_unhelpfulness)


def _unhelpfulness(problem: Refusal) -> tuple[bool, bool]:
    """Rank a workbook's many refusals. One with a remedy is most likely about its table."""
    return isinstance(problem, NoTable), not problem.remedy


def _set_problems_aside(blocks: Sequence[Block], found: Extraction) -> None:
    """Record a table that cannot be read for a warning, and a sheet without any, such as a cover, for a note."""
    readable = {block.sheet.name for block in blocks if not block.problem}
    without_table = []
    for block in blocks:
        if isinstance(block.problem, NoTable) and block.sheet.name not in readable:
            without_table.append(block.sheet.name)
        elif block.problem:
            place = block.sheet.at(block.rows[0]) if len(block.rows) else block.sheet.place
            found.left_out[place] = block.problem
    if without_table:
        found.notes.append(Finding("unused sheets", f"Sheets without a table by age: {shorten(without_table)}."))


def _headings_in(block: Block) -> Iterator[str]:
    """Yield all that `columns=` could refer to."""
    yield from (text for row in block.heading_rows for text in block.sheet.texts(row) if text)
    yield from (label for key in block.keys if key.role == "indicator" for label in key.meanings)
    yield from (f"column {column + 1}" for column in range(block.sheet.cells.shape[1]))


def _labels_in(block: Block) -> Iterator[str]:
    """Yield all that `labels=` could refer to."""
    yield from (block.sheet.name, *block.sheet.replaced, *_headings_in(block))
    yield from (label for key in block.keys for label in key.meanings)


class _CodedLabels(NamedTuple):
    """A column of labels: a code for each row, and what each code means."""

    codes: Array
    meanings: list[Meaning]

    def at(self, positions: Array | slice) -> "_CodedLabels":
        return _CodedLabels(self.codes[positions], self.meanings)

    def unclear_label(self, entry: int) -> Unclear:
        meaning = self.meanings[self.codes[entry]]
        assert isinstance(meaning, Unclear)
        return meaning

    def are(self, kind: type) -> Array:
        is_of_kind = np.array([isinstance(meaning, kind) for meaning in self.meanings])
        return np.asarray(is_of_kind[self.codes]) if is_of_kind.any() else np.zeros(len(self.codes), bool)


def _extract_block(block: Block, options: ReadOptions, notes: list[Finding]) -> list[TablePart]:
    """Read a block into a part for each of its tables, and add to `notes` what only the values show."""
    labels = {}
    for key in block.keys:
        codes, texts = block.sheet.labels(block.rows, key.column, key.repeats)
        labels[key] = _CodedLabels(codes, [key.meanings[text] for text in texts])

    by_alignment = defaultdict(list)
    for series in block.series:
        if series.measure:
            by_alignment[_alignment_of(series)].append(series)
    parts: list[TablePart] = []
    for own in by_alignment.values():
        aligned = _AlignedSeries(block, own, labels, notes)
        if options.bad_values:
            notes += aligned.flaws.blank_out(aligned.values)
        parts += aligned.parts()
    return parts


def _alignment_of(series: ValueSeries) -> Hashable:
    """Return what series must share to be read together."""
    columns = series.columns if series.ages else ()
    table = series.population, series.sex, series.period, series.qualifiers
    return id(series.rows), columns, series.keys, table


_COUNTS = ("deaths", "exposure")
_NAME_A_TABLE = ("population", "sex", "year", "last year", "period label", "name")


class _AlignedSeries:
    """Series that share their rows and their labels, as flat arrays with an entry for each age of each table."""

    def __init__(
        self, block: Block, series: list[ValueSeries], labels: dict[KeyColumn, _CodedLabels], notes: list[Finding]
    ) -> None:
        self.block, self.series, self.first, self.notes = block, series, series[0], notes
        self.rows = np.repeat(self.first.rows, len(self.first.columns))
        is_whole_block = len(self.first.columns) == 1 and len(self.rows) == len(block.rows)
        positions = slice(None) if is_whole_block else np.searchsorted(block.rows, self.rows)
        self.labels = {key: labels[key].at(positions) for key in self.first.keys}
        self.by_role = {key.role: each for key, each in self.labels.items()}
        self.flaws = Flaws(block.sheet, self.rows)
        if block.cells_per_row:
            self.flaws.of_lengths(*block.cells_per_row)

        self.read_ages()
        self.values = {str(each.measure): self.read_values(each) for each in series}
        self.years_lived = self.read_years_lived()
        self.is_kept = self.check_labels()
        self.is_upper = self.upper_triangles()
        self.flaws.of_values(self.values, self.starts, self.widths, self.is_kept & self.is_a["group"])

    def read_ages(self) -> None:
        if self.first.ages:
            each_row = np.arange(len(self.first.ages))
            self.by_role["age"] = _CodedLabels(np.tile(each_row, len(self.first.rows)), list(self.first.ages))
        codes, meanings = self.by_role["age"]
        groups = [each if isinstance(each, AgeGroup) else AgeGroup(np.nan, np.nan, "no age") for each in meanings]
        self.starts = np.array([group.start for group in groups], float)[codes]
        self.widths = np.array([group.width for group in groups], float)[codes]
        kinds = np.array([group.kind for group in groups])
        self.is_a = {kind: (kinds == kind)[codes] for kind in ("group", "total", "unknown", "no age")}
        if "width" in self.by_role:
            codes, meanings = self.by_role["width"]
            stated = np.array([each if isinstance(each, float) else np.nan for each in meanings])[codes]
            self.widths = np.where(np.isnan(stated), self.widths, stated)

    def read_values(self, series: ValueSeries) -> Array:
        sheet = self.block.sheet
        values, is_unread = sheet.numbers_at(series.rows, series.columns, self.block.decimal)

        @functools.cache  # sound values need no second look at their cells
        def cells() -> Array:
            return sheet.cells_at(series.rows, series.columns)

        def describe(entry: int) -> Unclear:
            return not_a_number(words.text(cells()[entry]), series, self.block.decimal)

        self.flaws.add(is_unread, describe, measures=[str(series.measure)])
        if series.dash_is_zero:
            values[numbers.are_dashes(cells())] = 0.0
        is_missing = np.isnan(values)
        if series.measure == "deaths" and is_missing.any() and numbers.are_dashes(cells()[is_missing]).any():
            self.notes.append(
                Finding(
                    "dash as missing",
                    "A dash among the deaths is read as missing. If it means none, pass labels={'-': '0'}.",
                )
            )
        with np.errstate(over="ignore"):
            values = values * series.multiple / series.per + 0.0  # which turns -0.0 into 0.0
        float_noise = 1e-12  # dividing by the unit may leave a qx of 1 this far from 1
        if series.measure == "qx":
            values[np.abs(values - 1) < float_noise] = 1.0
        return values

    def read_years_lived(self) -> Array | None:
        """Read a life table's Lx. It is no measure, so a cell that cannot be read is no flaw."""
        if not self.values.keys() & {"qx", "lx"}:
            return None
        for series in self.block.series:
            is_lx = not series.measure and headings.symbol(series.heading) == "L"
            if is_lx and _alignment_of(series) == _alignment_of(self.first):
                values, _ = self.block.sheet.numbers_at(series.rows, series.columns, self.block.decimal)
                return values
        return None

    def check_labels(self) -> Array:
        """Mark the labels that are not understood, and return a mask of the entries that are not left out."""
        is_kept = np.ones(len(self.rows), bool)
        for each in self.labels.values():
            is_kept &= ~each.are(Skip)
        has_values = has_any_value(self.values.values())
        # One of two tables side by side may end early.
        is_kept &= has_values | ~self.is_a["no age"]
        for key, each in self.labels.items():
            if key.role == "cohort" and "year" in self.by_role:
                continue  # it only tells the triangles apart, and the open group has none
            is_unclear = each.are(Unclear) & (self.is_a["group"] if key.role == "width" else True)
            self.flaws.add(is_unclear, each.unclear_label)
        return is_kept

    def parts(self) -> Iterator[TablePart]:
        roles = _NAME_A_TABLE if "year" in self.by_role else (*_NAME_A_TABLE, "cohort")
        naming = {key: each for key, each in self.labels.items() if key.role in roles}
        order, starts = _by_table(list(naming.values()), self.is_kept)

        # Sorted once, the groups of each table lie together, and a slice gives them.
        is_group = self.is_a["group"][order]
        groups, cuts = order[is_group], np.append(0, np.cumsum(is_group))[starts].tolist()
        ages, widths, rows = self.starts[groups], self.widths[groups], self.rows[groups] + self.block.sheet.first_row
        columns = {measure: values[groups] for measure, values in self.values.items()}
        if any(np.isnan(values).any() for values in columns.values()):
            self.notes.append(Finding("missing values", "Some cells hold no value, and are kept as missing."))

        origin, place = self.block.sheet.origin, self.block.sheet.place
        unused = distinct(series.heading for series in self.block.series if not series.measure)
        unused = tuple(filter(headings.may_be_a_measure, unused))
        addresses = {str(series.measure): series.address for series in self.series}
        years_lived = None if self.years_lived is None else self.years_lived[groups]
        identities = self.identities(naming, order[starts[:-1]])
        for (key, qualifiers), among_groups, among_entries in zip(identities, pairwise(cuts), pairwise(starts)):
            own, entries = slice(*among_groups), order[slice(*among_entries)]
            own_columns = {measure: values[own] for measure, values in columns.items()}
            part = TablePart(origin, place, *key, ages[own], widths[own], rows[own], own_columns, qualifiers)
            part.warnings, part.addresses = self.block.warnings, addresses
            part.unused_columns, part.flaw = unused, self.flaws.first_among(entries)
            if years_lived is not None:
                oldest = part.ages.argsort()[-2:]
                part.years_lived = dict(zip(part.ages[oldest], years_lived[own][oldest]))
            if len(part.ages) < len(entries):
                part.totals, part.unknown = self.counts_of(entries, "total"), self.counts_of(entries, "unknown")
            if self.is_upper is not None and not part.flaw:
                is_head_count = any(series.is_head_count for series in self.series)
                part = triangles_added_up(part, self.is_upper[groups[own]], is_head_count, self.notes)
            yield part

    def identities(
        self, naming: dict[KeyColumn, _CodedLabels], entries: Array
    ) -> Iterator[tuple[TableKey, tuple[Qualifier, ...]]]:
        """Yield the population, sex, period and qualifiers of the table that each of these entries is in."""
        first, said, qualifiers = self.first, {}, []
        for key, (codes, meanings) in naming.items():
            if key.role == "name":
                by_code = [Qualifier(key.heading, str(meaning), is_column=True) for meaning in meanings]
                qualifiers.append([by_code[code] for code in codes[entries].tolist()])
            else:
                said[key.role] = [meanings[code] for code in codes[entries].tolist()]

        def of_each(role: str, otherwise: str | None = None) -> Sequence[Meaning | None]:
            return said.get(role) or [otherwise] * len(entries)

        by_default = self.block.sheet.origin.population
        populations = [first.population or str(each or by_default) for each in of_each("population")]
        sexes = [first.sex or (each if isinstance(each, str) else "unknown sex") for each in of_each("sex", "total")]
        times = zip(said.get("year") or of_each("cohort"), of_each("last year"), of_each("period label"))
        periods = [first.period or _period(*each) for each in times]
        own_qualifiers = zip(*qualifiers) if qualifiers else [()] * len(entries)
        for table, own in zip(zip(populations, sexes, periods), own_qualifiers):
            yield table, (*own, *first.qualifiers)

    def counts_of(self, entries: Array, kind: str) -> dict[str, float]:
        """Return the counts on a table's rows of totals, or of unknown age."""
        own = entries[self.is_a[kind][entries]]
        found = {name: self.values[name][own] for name in _COUNTS if name in self.values}
        summary = np.nanmax if kind == "total" and self.is_upper is None else np.nansum
        return {name: float(summary(values)) for name, values in found.items() if np.isfinite(values).any()}

    def upper_triangles(self) -> Array | None:
        """Say which entries are a Lexis diagram's upper triangles, if the rows are triangles at all."""
        if not set(self.values) <= set(_COUNTS):
            return None
        if "cohort" in self.by_role and "year" in self.by_role:
            years, cohorts = (_years(self.by_role[role]) for role in ("year", "cohort"))
            return np.asarray(years - cohorts > self.starts)
        if "triangle" in self.by_role:
            codes, meanings = self.by_role["triangle"]
            return np.asarray(np.array([is_upper_triangle(str(label)) for label in meanings])[codes])
        return None


def _by_table(naming: list[_CodedLabels], is_kept: Array) -> tuple[Array, Array]:
    """Return the kept entries in the order of their tables, and where each table starts in it, with the end last."""
    tables, count = np.zeros(len(is_kept), int), 1
    for codes, meanings in naming:
        if count * len(meanings) > len(tables):
            tables, distinct_tables = pd.factorize(tables)  # which keeps the numbers small
            count = len(distinct_tables)
        tables, count = tables * len(meanings) + codes, count * len(meanings)
    kept = np.flatnonzero(is_kept)
    order = kept[np.argsort(tables[kept], kind="stable")]
    return order, np.append(np.flatnonzero(np.diff(tables[order], prepend=-1)), len(order))


def _years(labels: _CodedLabels) -> Array:
    return np.asarray(
        np.array([each.year if isinstance(each, Period) else np.nan for each in labels.meanings])[labels.codes]
    )


def _period(first: Meaning | None, last: Meaning | None, label: Meaning | None) -> Period | None:
    if not isinstance(first, Period):
        return None
    if isinstance(last, Period) and last.year != first.year:
        return Period(first.year, f"{first.year}-{last.year}")
    return Period(first.year, label.label) if isinstance(label, Period) else first
