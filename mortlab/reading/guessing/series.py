"""From columns of values to series: each with one measure, one unit, and the table that it belongs to.

`value_columns` reads the headings of the columns. `SeriesFinder` adds what the rows and the text around them say.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortlab.reading.guessing import siblings
from mortlab.reading.guessing.captions import Context
from mortlab.reading.guessing.columns import HeadingStack, sample_rows
from mortlab.reading.guessing.keys import age_meanings
from mortlab.reading.guessing.measures import (
    USED,
    MeasureCandidate,
    are_uncertainties,
    naming_phrase,
    resolve_measures,
    unit_of_count,
    unit_of_rate,
)
from mortlab.reading.guessing.outline import RowRun
from mortlab.reading.language import ages, headings, labels, numbers, words
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.language.labels import Period
from mortlab.reading.layout import KeyColumn, Meaning, Qualifier, Unclear, ValueSeries, key_with_role
from mortlab.reading.options import ReadOptions, Refusal, Stated, stated
from mortlab.reading.sheet import Sheet
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding


class AgeRow(NamedTuple):
    """The row along which the ages run, and each column's label there."""

    row: int
    texts: list[str]


class ValueColumn(NamedTuple):
    """A column of values, or with ages across, the columns that differ only in their age.

    `named` is the heading that names its measure, and `rest` has the headings that say nothing known. `is_place` says
    that it is headed by a name, beside a total or a code that shows the columns to be alike.
    """

    stack: HeadingStack
    columns: tuple[int, ...]
    ages: tuple[AgeGroup, ...]
    stated: Stated
    named: str | None
    sex: str | None
    period: Period | None
    rest: tuple[str, ...]
    is_place: bool = False

    @property
    def is_bare(self) -> bool:
        """Whether it is headed as values are, by a sex for instance, with their measure stated elsewhere."""
        is_headed = self.sex or self.period or self.is_place or self.ages or self.stated != Stated()
        says_value = headings.says_value(self.stack.heading)
        return not self.named and not self.stated.role and bool(is_headed or says_value)

    @property
    def holds_rates(self) -> bool:
        """Whether its heading, or the user, calls it a rate or a probability."""
        measure = self.stated.role or headings.measure(self.named or "")
        return measure in ("mx", "qx") or headings.symbol(self.named or "") in ("q", "m")


def names_its_measure(stack: HeadingStack, options: ReadOptions) -> bool:
    """Say whether a column's own headings, or the user, say what it holds."""
    return bool(_naming_heading(stack) or options.about_column(stack.column, stack.cells).role)


def _naming_heading(stack: HeadingStack) -> str | None:
    # A bare 'q' is a symbol only while nothing is joined to it.
    return naming_phrase(stack.phrases) or next(filter(headings.symbol, stack.cells), None)


def value_columns(
    sheet: Sheet,
    stacks: list[HeadingStack],
    age_row: AgeRow | None,
    key_roles: Collection[str],
    title_year: int | None,
    options: ReadOptions,
) -> tuple[list[ValueColumn], tuple[Finding, ...]]:
    """Read the headings of the columns of values, with any notes. `age_row` is the row of ages, if they run across."""
    by_column = {} if age_row is None else _ages_across(sheet, stacks, age_row, options)
    said = {stack.column: options.about_column(stack.column, stack.cells) for stack in stacks}
    if age_row is not None:
        own_age = age_row.texts
        stacks = [_without(stack, own_age[stack.column]) if stack.column in by_column else stack for stack in stacks]
    codes = labels.sex_codes({cell for stack in stacks for cell in stack.cells if cell.isupper() or len(cell) > 1})
    cells = {cell for stack in stacks for cell in stack.cells}
    periods = {cell: period for cell in cells if (period := labels.period_within(cell))} | labels.distant_periods(cells)
    sexes = {cell: sex for cell in cells if (sex := codes.get(cell) or labels.sex_of_heading(cell))}

    # Where the user has said what a column holds, its heading is not weighed against the others.
    families = _families([stack for stack in stacks if said[stack.column] == Stated()])
    names = siblings.lookalikes(families, sexes, title_year, options, head_columns=True)
    letters = {letter for family in families for letter in siblings.serial_letters(family)}
    places = {cell for family in families if family & (names.sexes | names.years | letters) for cell in family}
    no_sexes = names.sexes | letters | {each.population for each in said.values()}
    sexes = {cell: sex for cell, sex in sexes.items() if cell not in no_sexes}
    periods = {cell: period for cell, period in periods.items() if cell not in names.years}
    has_sexes = bool({"female", "male"} & set(sexes.values()))

    merged: dict[object, ValueColumn] = {}
    for stack in stacks:
        own = _value_column(stack, said[stack.column], sexes, has_sexes, periods, key_roles, letters)
        own = own._replace(is_place=bool(places.intersection(stack.cells)))
        if age_row is None or stack.column not in by_column:
            merged[stack.column] = own if age_row is None else own._replace(stated=Stated("ignore"))
            continue
        identity = (own.stated._replace(age=None), own.named, own.sex, own.period, own.rest)
        earlier = merged.get(identity, own._replace(columns=()))
        more = (*earlier.columns, stack.column), (*earlier.ages, by_column[stack.column])
        merged[identity] = earlier._replace(columns=more[0], ages=more[1])
    return list(merged.values()), names.notes


def _families(stacks: list[HeadingStack]) -> list[set[str]]:
    """Gather the headings that stand in each other's place, with the same ones above and below them."""
    by_surroundings = defaultdict(set)
    for stack in stacks:
        for level, cell in enumerate(stack.cells):
            by_surroundings[stack.cells[:level], stack.cells[level + 1 :]].add(cell)
    return [family for family in by_surroundings.values() if len(family) > 1]


def _without(stack: HeadingStack, age: str) -> HeadingStack:
    cells = tuple(cell for cell in stack.cells if cell != age and headings.key_role(cell) != "age")
    return HeadingStack(stack.column, cells, cells)


def _value_column(
    stack: HeadingStack,
    stated: Stated,
    sex_of: Mapping[str, str],
    has_sexes: bool,
    periods: Mapping[str, Period],
    key_roles: Collection[str],
    letters: Collection[str],
) -> ValueColumn:
    worded = tuple(cell for cell in stack.cells if cell not in letters)
    named = _naming_heading(stack if worded == stack.cells else HeadingStack(stack.column, worded, worded))
    sexes = {cell: sex_of[cell] for cell in stack.cells if cell in sex_of}
    if not has_sexes and named:
        # With no men or women beside it, 'total' under a measure is a total of something else.
        sexes = {cell: sex for cell, sex in sexes.items() if words.has(cell, "both")}
    sex_cell = min(sexes, key=lambda cell: sexes[cell] == "total", default=None) if "sex" not in key_roles else None
    period_cell = next((cell for cell in stack.cells if cell in periods), None)

    explained = (sex_cell, period_cell, *(cell for cell in worded if cell in (named or "")))
    is_unit = (labels.per_within, labels.multiple_within)
    rest = [cell for cell in stack.cells if cell not in explained and not any(test(cell) for test in is_unit)]
    return ValueColumn(
        stack,
        columns=(stack.column,),
        ages=(),
        stated=stated,
        named=named,
        sex=stated.sex or sexes.get(sex_cell or ""),
        period=stated.period or (None if "year" in key_roles else periods.get(period_cell or "")),
        rest=tuple(rest[::-1]),
    )


def _ages_across(
    sheet: Sheet, stacks: list[HeadingStack], age_row: AgeRow, options: ReadOptions
) -> dict[int, AgeGroup]:
    """Give the age of each column that has one, and refuse a label among them that is not understood."""
    row, texts = age_row
    stated = {each.column: age for each in stacks if (age := options.about_column(each.column, each.cells).age)}
    columns = [each.column for each in stacks if each.column not in stated]
    columns = [column for column in columns if options.labels.get(texts[column]) != "ignore"]
    distinct = list(dict.fromkeys(texts[column] for column in columns))
    codes = np.array([distinct.index(texts[column]) for column in columns])
    meanings: dict[str, Meaning] = age_meanings(codes, distinct, (), options)

    groups = {text: meaning for text, meaning in meanings.items() if isinstance(meaning, AgeGroup)}
    found = {column: groups[texts[column]] for column in columns if texts[column] in groups} | stated
    first_group = min((column for column, age in found.items() if age.start == 0), default=-1)
    for column in columns:
        meaning = meanings[texts[column]]
        # Before age 0 no group can be missing, so what stands there is simply not used.
        if isinstance(meaning, Unclear) and column > first_group and not _is_a_summary(texts[column]):
            has_likely_age = meaning.remedy.get("labels", {}).get(texts[column], "ignore") != "ignore"
            remedy = meaning.remedy if has_likely_age else {"columns": {f"column {column + 1}": "ignore"}}
            raise Refusal(f"{sheet.at(row)}, column {column + 1}: {meaning.message}", **remedy)
    return dict(sorted(found.items()))


def _is_a_summary(label: str) -> bool:
    return headings.names_a_measure(label) and not ages.is_date(label)


class _IndicatorRows(NamedTuple):
    """Rows that have one indicator and one unit."""

    rows: Array
    indicator: str = ""
    unit: str = ""


@dataclass(frozen=True)
class SeriesFinder:
    """What the series of one block have in common. `titles` and `footer` are the text above and below it."""

    sheet: Sheet
    keys: tuple[KeyColumn, ...]
    columns: list[ValueColumn]
    decimal: str
    titles: Sequence[str]
    footer: Sequence[str]
    options: ReadOptions

    def of_run(self, run: RowRun, context: Context) -> list[ValueSeries]:
        """Find the series in one run of rows."""
        tables: dict[object, list[tuple[ValueSeries, MeasureCandidate, ValueColumn]]] = defaultdict(list)
        for indicated in self._by_indicator(run.rows):
            for column in self.columns:
                series = self._placed(column, indicated.rows, context)
                candidate = self._candidate(column, indicated, context)
                tables[series.keys, series.population, series.sex, series.period].append((series, candidate, column))

        found = []
        for members in tables.values():
            described = [(candidate.heading, *column.stack.cells) for _, candidate, column in members]
            estimates = []
            for member, is_uncertainty in zip(members, are_uncertainties(described)):
                series, candidate, column = member
                if is_uncertainty and not column.stated.role and candidate.address not in self.options.columns:
                    # It has no measure, and so is not used. Rows are known by their indicator.
                    is_indicator = candidate.address not in (series.heading, self._address(column))
                    found.append(replace(series, heading=candidate.heading) if is_indicator else series)
                else:
                    estimates.append(member)
            for name, table in self._told_apart(estimates).items():
                candidates = [candidate for _, candidate, _ in table]
                resolve_measures(candidates, self.sheet.place)
                qualifiers = (Qualifier("heading", name), *context.qualifiers) if name else context.qualifiers
                for series, candidate, column in table:
                    measured = self._with_measure(series, candidate, candidates, column)
                    found.append(replace(measured, qualifiers=qualifiers))
        return found

    def _by_indicator(self, rows: Array) -> Iterator[_IndicatorRows]:
        """Split the rows by their indicator, where no heading names the measure, and by their unit."""
        coded = []
        for role in ("indicator", "unit"):
            key = key_with_role(self.keys, role)
            coded.append(self.sheet.labels(rows, key.column, key.repeats) if key else (np.zeros(1, int), [""]))
        (indicator_codes, indicators), (unit_codes, unit_labels) = coded
        if len(indicators) == len(unit_labels) == 1:
            yield _IndicatorRows(rows, indicators[0], unit_labels[0])
            return
        combined = indicator_codes * len(unit_labels) + unit_codes
        for code in dict.fromkeys(combined.tolist()):
            indicator, unit = divmod(code, len(unit_labels))
            yield _IndicatorRows(rows[combined == code], indicators[indicator], unit_labels[unit])

    def _placed(self, column: ValueColumn, rows: Array, context: Context) -> ValueSeries:
        """Start a series, with its keys and with what stands in for those that it lacks."""
        keys = self._keys_of(column.columns[0])
        roles = {key.role for key in keys}
        fallback_name = None if "population" in roles else self.options.population or self.sheet.origin.population
        # With no men or women beside it, 'Total' under the title 'Women' is a total of something else.
        is_other_total = context.sex and all(each.sex in (None, "total") for each in self.columns)
        is_overruled = is_other_total and not column.stated.sex and words.is_only(column.stack.heading, "total")
        own_sex = None if is_overruled else column.sex
        return ValueSeries(
            heading=column.stack.heading,
            columns=column.columns,
            rows=rows,
            keys=keys,
            ages=column.ages,
            population=column.stated.population or fallback_name,
            sex=own_sex or (None if "sex" in roles else context.sex),
            period=column.period or (None if roles & {"year", "cohort"} else context.period),
        )

    def _keys_of(self, column: int) -> tuple[KeyColumn, ...]:
        """Choose the keys of the table that a column is in, as several may stand side by side."""
        age_columns = [key.column for key in self.keys if key.role == "age"]
        table = max(sum(each < column for each in age_columns) - 1, 0)
        chosen = []
        for key in self.keys:
            alike = [each for each in self.keys if each.role == key.role]
            if key.role == "name" or len(alike) != len(age_columns) or key is alike[table]:
                chosen.append(key)
        return tuple(chosen)

    def _candidate(self, column: ValueColumn, indicated: _IndicatorRows, context: Context) -> MeasureCandidate:
        cells = self.sheet.cells_at(sample_rows(indicated.rows), column.columns)
        values, _ = numbers.parse(cells, self.decimal)
        heading, address = column.named or column.stack.heading, self._address(column)
        measure, is_stated = column.stated.role or headings.measure(column.named or ""), bool(column.stated.role)
        said = Stated()
        if self._takes_measure_from_outside(column):
            said = stated(self.options.columns.get(indicated.indicator, "")) or said
            given = said.role or (None if indicated.indicator else self.options.measure or self.sheet.origin.measure)
            in_unit = indicated.unit if headings.names_a_measure(indicated.unit) else ""
            about = indicated.indicator or (heading if given else in_unit or context.about)
            heading, address = about or heading, indicated.indicator or address
            measure, is_stated = given or headings.measure(about), bool(given)
            if not is_stated and measure == "deaths" and headings.measure(indicated.unit) in ("mx", "ignore"):
                heading, measure = f"{heading} ({indicated.unit})", headings.measure(indicated.unit)
        if not is_stated and words.is_only(heading, "mx") and self._is_about_other_events():
            measure = None
        texts = [heading, *column.stack.phrases, indicated.unit]
        own_per = next(filter(None, map(labels.per_within, texts)), None)
        candidate = MeasureCandidate(heading, address, values[np.isfinite(values)], measure, is_stated, own_per)
        candidate.stated_unit = column.stated.unit or said.unit
        candidate.multiple = next(filter(None, map(labels.multiple_within, texts)), None)
        units = key_with_role(self.keys, "unit")
        is_one_digit = indicated.unit.isdecimal() and len(indicated.unit) == 1
        if is_one_digit and units and words.is_only(units.heading, "exponent"):
            candidate.multiple = 10.0 ** int(indicated.unit)  # 3 means thousands
        return candidate

    def _is_about_other_events(self) -> bool:
        """Say whether the titles speak of something such as fertility, and nothing speaks of deaths."""
        is_about_other = any(words.has(line, "other_events") for line in self.titles)
        texts = [*self.titles, *(column.stack.heading for column in self.columns)]
        return is_about_other and not any(re.search(r"death|mort|sterb", words.plain(text)) for text in texts)

    def _address(self, column: ValueColumn) -> str:
        heading = column.stack.heading
        is_unique = sum(heading in each.stack.cells for each in self.columns) == 1
        return heading if is_unique else f"column {column.columns[0] + 1}"

    def _takes_measure_from_outside(self, column: ValueColumn) -> bool:
        """Say whether a column's measure is in an indicator, in `measure=`, or in the text around the table."""
        if column.named or column.stated.role:
            return False
        is_said = bool(self.options.measure or any(key.role == "indicator" for key in self.keys))
        others_are_named = any(each.named and headings.measure(each.named) != "ignore" for each in self.columns)
        others_are_named = others_are_named or any(each.stated.role in USED for each in self.columns)
        if others_are_named and not (is_said and column.is_bare):
            return False
        unnamed = [each for each in self.columns if not each.named and not each.stated.role]
        # Among columns headed by sex or by year, one headed otherwise, such as a difference, is not the total.
        if any(each.sex for each in unnamed) and not column.sex:
            return False
        if any(each.is_bare for each in unnamed):
            return column.is_bare
        return len(unnamed) == 1 or is_said

    def _told_apart(
        self, members: list[tuple[ValueSeries, MeasureCandidate, ValueColumn]]
    ) -> dict[str, list[tuple[ValueSeries, MeasureCandidate, ValueColumn]]]:
        """Split series that repeat a measure by their other headings, such as the names of regions."""
        claims = [
            (candidate.measure if candidate.is_stated else candidate.heading, " ".join(column.rest))
            for _, candidate, column in members
            if candidate.letter or candidate.measure in USED
        ]
        is_repeated = len({measure for measure, _ in claims}) < len(set(claims))
        by_name = defaultdict(list)
        for member in members:
            by_name[" ".join(member[2].rest) if is_repeated else ""].append(member)
        return by_name

    def _with_measure(
        self, series: ValueSeries, candidate: MeasureCandidate, table: list[MeasureCandidate], column: ValueColumn
    ) -> ValueSeries:
        series = replace(series, heading=candidate.heading, measure=candidate.measure, address=candidate.address)
        if candidate.measure in ("mx", "qx"):
            lines = [*self.titles, *(cell for each in self.columns for cell in each.stack.cells[1:]), *self.footer]
            return replace(series, per=candidate.stated_unit or self.options.per or unit_of_rate(candidate, lines))
        if candidate.measure in ("deaths", "exposure"):
            has_own_units = any(each.multiple or each.stated_unit for each in table)
            from_text = 1.0 if has_own_units else unit_of_count(candidate, table, self.titles, self.footer)
            multiple = candidate.stated_unit or candidate.multiple or from_text
            return replace(series, multiple=multiple, is_head_count=words.has(candidate.heading, "head_count"))
        return series
