"""From columns of values to series: each with one measure, one unit, and the table that it belongs to."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mortlab.reading.guessing import annotations, measures, units
from mortlab.reading.guessing.captions import Context
from mortlab.reading.guessing.measures import Candidate
from mortlab.reading.guessing.outline import Run
from mortlab.reading.guessing.roles import sample
from mortlab.reading.guessing.tags import Tagged
from mortlab.reading.language import headings, labels, numbers, words
from mortlab.reading.layout import Key, Mark, Series
from mortlab.reading.options import Options, Stated, stated
from mortlab.reading.sheet import Sheet
from mortlab.support.arrays import Array


class _Stretch(NamedTuple):
    """Rows that have one indicator and one unit."""

    rows: Array
    indicator: str = ""
    unit: str = ""


@dataclass(frozen=True)
class SeriesFinder:
    """What the series of one block have in common. `titles` and `footer` are the text above and below it."""

    sheet: Sheet
    keys: tuple[Key, ...]
    columns: list[Tagged]
    decimal: str
    titles: Sequence[str]
    footer: Sequence[str]
    options: Options

    def of_run(self, run: Run, context: Context) -> list[Series]:
        """Find the series in one run of rows."""
        tables: dict[object, list[tuple[Series, Candidate, Tagged]]] = defaultdict(list)
        for stretch in self._stretches(run.rows):
            for column in self.columns:
                series = self._placed(column, stretch.rows, context)
                candidate = self._candidate(column, stretch, context)
                tables[series.keys, series.population, series.sex, series.period].append((series, candidate, column))

        found = []
        for members in tables.values():
            described = [(candidate.heading, *column.stack.cells) for _, candidate, column in members]
            estimates = []
            for member, is_uncertainty in zip(members, annotations.are_uncertainties(described)):
                series, candidate, column = member
                if is_uncertainty and not column.stated.role and candidate.address not in self.options.columns:
                    # It has no measure, and so is not used. Rows are known by their indicator.
                    is_indicator = candidate.address not in (series.heading, self._address(column))
                    found.append(replace(series, heading=candidate.heading) if is_indicator else series)
                else:
                    estimates.append(member)
            for name, table in self._told_apart(estimates).items():
                candidates = [candidate for _, candidate, _ in table]
                measures.resolve(candidates, self.sheet.place)
                marks = (Mark("heading", name), *context.marks) if name else context.marks
                for series, candidate, column in table:
                    measured = self._with_measure(series, candidate, candidates, column)
                    found.append(replace(measured, marks=marks))
        return found

    def _stretches(self, rows: Array) -> Iterator[_Stretch]:
        """Split the rows by their indicator, where no heading names the measure, and by their unit."""
        coded = []
        for role in ("indicator", "unit"):
            key = next((key for key in self.keys if key.role == role), None)
            coded.append(self.sheet.labels(rows, key.column, key.repeats) if key else (np.zeros(1, int), [""]))
        (indicator_codes, indicators), (unit_codes, unit_labels) = coded
        if len(indicators) == len(unit_labels) == 1:
            yield _Stretch(rows, indicators[0], unit_labels[0])
            return
        combined = indicator_codes * len(unit_labels) + unit_codes
        for code in dict.fromkeys(combined.tolist()):
            indicator, unit = divmod(code, len(unit_labels))
            yield _Stretch(rows[combined == code], indicators[indicator], unit_labels[unit])

    def _placed(self, column: Tagged, rows: Array, context: Context) -> Series:
        """Start a series, with its keys and with what stands in for those that it lacks."""
        keys = self._keys_of(column.columns[0])
        roles = {key.role for key in keys}
        fallback_name = None if "population" in roles else self.options.population or self.sheet.origin.population
        # With no men or women beside it, 'Total' under the title 'Women' is a total of something else.
        is_other_total = context.sex and all(each.sex in (None, "total") for each in self.columns)
        is_overruled = is_other_total and not column.stated.sex and words.is_only(column.stack.heading, "total")
        own_sex = None if is_overruled else column.sex
        return Series(
            heading=column.stack.heading,
            columns=column.columns,
            rows=rows,
            keys=keys,
            ages=column.ages,
            population=column.stated.population or fallback_name,
            sex=own_sex or (None if "sex" in roles else context.sex),
            period=column.period or (None if roles & {"year", "cohort"} else context.period),
        )

    def _keys_of(self, column: int) -> tuple[Key, ...]:
        """Choose the keys of the table that a column is in, as several may stand side by side."""
        age_columns = [key.column for key in self.keys if key.role == "age"]
        table = max(sum(each < column for each in age_columns) - 1, 0)
        chosen = []
        for key in self.keys:
            alike = [each for each in self.keys if each.role == key.role]
            if key.role == "name" or len(alike) != len(age_columns) or key is alike[table]:
                chosen.append(key)
        return tuple(chosen)

    def _candidate(self, column: Tagged, stretch: _Stretch, context: Context) -> Candidate:
        cells = self.sheet.cells[np.ix_(sample(stretch.rows), np.array(column.columns))].ravel()
        values, _ = numbers.parse(cells, self.decimal)
        heading, address = column.named or column.stack.heading, self._address(column)
        measure, is_stated = column.stated.role or headings.measure(column.named or ""), bool(column.stated.role)
        said = Stated()
        if self._takes_measure_from_outside(column):
            said = stated(self.options.columns.get(stretch.indicator, "")) or said
            given = said.role or (None if stretch.indicator else self.options.measure or self.sheet.origin.measure)
            in_unit = stretch.unit if headings.names_a_measure(stretch.unit) else ""
            about = stretch.indicator or (heading if given else in_unit or context.about)
            heading, address = about or heading, stretch.indicator or address
            measure, is_stated = given or headings.measure(about), bool(given)
            if not is_stated and measure == "deaths" and headings.measure(stretch.unit) in ("mx", "ignore"):
                heading, measure = f"{heading} ({stretch.unit})", headings.measure(stretch.unit)
        if not is_stated and words.is_only(heading, "mx") and self._is_about_other_events():
            measure = None
        texts = [heading, *column.stack.phrases, stretch.unit]
        own_per = next(filter(None, map(labels.per_within, texts)), None)
        candidate = Candidate(heading, address, values[np.isfinite(values)], measure, is_stated, own_per)
        candidate.stated_unit = column.stated.unit or said.unit
        candidate.multiple = next(filter(None, map(labels.multiple_within, texts)), None)
        if stretch.unit.isdecimal() and len(stretch.unit) == 1 and self._has_powers_of_ten():
            candidate.multiple = 10.0 ** int(stretch.unit)
        return candidate

    def _has_powers_of_ten(self) -> bool:
        """Say whether the units are given as exponents, in which 3 means thousands."""
        unit = next(key for key in self.keys if key.role == "unit")
        return words.is_only(unit.heading, "exponent")

    def _is_about_other_events(self) -> bool:
        """Say whether the titles speak of something such as fertility, and nothing speaks of deaths."""
        is_about_other = any(words.has(line, "other_events") for line in self.titles)
        texts = [*self.titles, *(column.stack.heading for column in self.columns)]
        return is_about_other and not any(re.search(r"death|mort|sterb", words.plain(text)) for text in texts)

    def _address(self, column: Tagged) -> str:
        heading = column.stack.heading
        is_unique = sum(heading in each.stack.cells for each in self.columns) == 1
        return heading if is_unique else f"column {column.columns[0] + 1}"

    def _takes_measure_from_outside(self, column: Tagged) -> bool:
        """Say whether a column's measure is in an indicator, in `measure=`, or in the text around the table."""
        if column.named or column.stated.role:
            return False
        is_said = bool(self.options.measure or any(key.role == "indicator" for key in self.keys))
        others_are_named = any(each.named and headings.measure(each.named) != "ignore" for each in self.columns)
        others_are_named = others_are_named or any(each.stated.role in measures.USED for each in self.columns)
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
        self, members: list[tuple[Series, Candidate, Tagged]]
    ) -> dict[str, list[tuple[Series, Candidate, Tagged]]]:
        """Split series that repeat a measure by their other headings, such as the names of regions."""
        claims = [
            (candidate.measure if candidate.is_stated else candidate.heading, " ".join(column.rest))
            for _, candidate, column in members
            if candidate.letter or candidate.measure in measures.USED
        ]
        is_repeated = len({measure for measure, _ in claims}) < len(set(claims))
        by_name = defaultdict(list)
        for member in members:
            by_name[" ".join(member[2].rest) if is_repeated else ""].append(member)
        return by_name

    def _with_measure(self, series: Series, candidate: Candidate, table: list[Candidate], column: Tagged) -> Series:
        series = replace(series, heading=candidate.heading, measure=candidate.measure, address=candidate.address)
        if candidate.measure in ("mx", "qx"):
            lines = [*self.titles, *(cell for each in self.columns for cell in each.stack.cells[1:]), *self.footer]
            return replace(series, per=candidate.stated_unit or self.options.per or units.per(candidate, lines))
        if candidate.measure in ("deaths", "exposure"):
            has_own_units = any(each.multiple or each.stated_unit for each in table)
            from_text = 1.0 if has_own_units else units.multiple(candidate, table, self.titles, self.footer)
            multiple = candidate.stated_unit or candidate.multiple or from_text
            return replace(series, multiple=multiple, is_head_count=words.has(candidate.heading, "head_count"))
        return series
