"""A block of cells to tidy rows: which columns are keys, which are values, and what the title adds."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mortlab.data.table import HINTS, KEYS, MEASURES
from mortlab.reading import keys, labels, measures, numbers, vocabulary
from mortlab.reading.assemble import NO_YEAR, Rows
from mortlab.reading.layout import Block
from mortlab.reading.measures import Series
from mortlab.support.errors import DataError
from mortlab.support.text import shorten


@dataclass(frozen=True)
class Known:
    """What is known from outside the table: from the user, or failing that from the file's name."""

    roles: dict[str, str] = field(default_factory=dict)
    population: str | None = None
    sex: str | Mapping[Any, str] | None = None
    year: int | None = None
    measure: str | None = None
    per: float | None = None
    decimal: str | None = None


def interpret(block: Block, file: str, user: Known, name: Known) -> Rows:
    return _Reading(block, file, user, name).rows()


class _Reading:
    def __init__(self, block: Block, file: str, user: Known, name: Known) -> None:
        self.block, self.file, self.user, self.name = block, file, user, name
        self.notes: list[str] = []
        self.origins = block.body.index.to_numpy()
        self.body = self._without_summaries(block.body)
        absent = set(user.roles) - {heading for stack in block.headings for heading in stack}
        if absent and not any(absent <= set(self.body[column].map(labels.text)) for column in self.body):
            raise DataError(
                f"{file} has no column {shorten(absent)}. It has: {shorten(map(self.heading, self.body), 20)}."
            )
        self.roles = {column: self._role(column) for column in self.body}

    def heading(self, column: int) -> str:
        return next(iter(self.block.headings[column]), f"column {column + 1}")

    def having(self, role: str) -> list[int]:
        return [column for column, each in self.roles.items() if each == role]

    def rows(self) -> Rows:
        common = self._keys()
        by_table: dict[tuple[int, object, object], list[Series]] = {}
        for age_column, column in self._series():
            by_table.setdefault((age_column, column.sex, column.period), []).append(column)
        self._parse([column for columns in by_table.values() for column in columns])
        for columns in by_table.values():
            measures.resolve(columns, self.file)
        useful = {key: each for key, each in by_table.items() if any(column.measure in MEASURES for column in each)}
        ages = {column: self._ages(column) for column in {key[0] for key in useful}}
        pieces = [self._piece(common.join(ages[key[0]]), columns) for key, columns in useful.items()]
        if not pieces:
            raise DataError(
                f"{self.file}: none of the columns ({shorten(map(self.heading, self.body), 12)}) is recognised as one "
                f"of {', '.join(MEASURES)}. Name one with columns={{'its heading': 'qx'}}, or, where the columns "
                "are sexes or years, say what the values are with measure=."
            )
        frame = self._fill_keys(pd.concat(pieces))
        frame = self._tell_apart(self._gather(frame))
        self._describe([column for columns in by_table.values() for column in columns])
        is_cohort = bool(self.having("cohort")) and not self.having("year")
        return Rows(frame.reset_index(drop=True), self.file, self.file, self.notes, is_cohort)

    def _without_summaries(self, body: pd.DataFrame) -> pd.DataFrame:
        ages = body[self.block.age_column]
        summary = ages.isin([label for label in ages.unique() if labels.is_summary(label)]).to_numpy()
        if summary.any():
            self.notes.append(f"Left out, as they are no age group: rows labelled {shorten(ages[summary].unique())}.")
        if "" in ages.unique():
            blank = (ages == "").to_numpy()
            totals = blank & body.map(labels.is_summary).any(axis=1).to_numpy()
            if totals.any():
                self.notes.append("Left out: rows of totals without an age.")
            summary = summary | totals
        self.origins = self.origins[~summary]
        # Messages name the file's row, which only a restacked table repeats.
        return body[~summary] if body.index.is_unique else body[~summary].reset_index(drop=True)

    def _role(self, column: int) -> str:
        stack, cells = self.block.headings[column], self.body[column]
        chosen = next((self.user.roles[heading] for heading in stack if heading in self.user.roles), None)
        if chosen or column == self.block.age_column:
            return "age" if not chosen else "value" if chosen in (*MEASURES, *HINTS) else chosen
        distinct = pd.unique(cells.iloc[:: max(len(cells) // 500, 1)])
        if cells.dtype.kind in "fiu":  # numbers throughout, so a few show what kind they are
            distinct = distinct[:: max(len(distinct) // 30, 1)]
        sample = [cell for cell in distinct if labels.text(cell)]
        if not sample:
            return "value" if any(map(vocabulary.names_a_measure, stack)) and cells.map(labels.text).any() else "empty"
        stated = [cell for cell in sample if labels.text(cell).lower() not in numbers.MISSING]
        is_numeric = sum(map(numbers.looks_numeric, stated)) >= len(stated) / 2
        role = next(filter(None, map(vocabulary.key_role, stack[:1] if is_numeric else stack)), None)
        if role == "year" and self.heading(column) == "period" and "year" in map(self.heading, self.body):
            return "period label"
        if (
            role == "year"
            and is_numeric
            and not all(labels.period(cell) or labels.text(cell).isdigit() for cell in sample[:3])
        ):
            role = None  # "years" as the unit of life expectancy
        if role == "age" and (column - 1 == self.block.age_column or "age" in self.user.roles.values()):
            return "other"
        if (
            role
            and role not in set(self.user.roles.values())
            and not (role == "width" and max(map(len, map(labels.text, sample))) > 3)
        ):
            return role
        if is_numeric:
            return "year" if not stack and all(map(labels.period, sample)) else "value"
        return self._role_of_text(column, [labels.text(cell) for cell in sample])

    def _role_of_text(self, column: int, texts: list[str]) -> str:
        stack = self.block.headings[column]
        if labels.plain(self.heading(column)) == "population":
            return "population"
        if (
            not self.heading(column).lower().endswith("code")
            and all(map(labels.sex, texts))
            and not all(map(labels.is_summary, texts))
        ):
            return "sex"
        if all(map(labels.period, texts)):
            return "year"
        if sum(vocabulary.names_a_measure(text) or text in self.user.roles for text in texts) > len(texts) / 2:
            return "indicator"
        return "value" if any(map(vocabulary.names_a_measure, stack[:1])) else "other"

    def _labels(self, column: int) -> pd.Series:
        """A key column, in which an empty cell repeats the label above it."""
        cells = self.body[column]
        if cells.dtype == object and (blank := cells == "").any() and not blank.iloc[0]:
            self.notes.append(f"Empty cells of {self.heading(column)!r} repeat the label above them.")
            return cells.mask(blank).ffill()
        return cells

    def _keys(self) -> pd.DataFrame:
        frame = pd.DataFrame({"row": self.origins}, index=self.body.index)
        for column in self.having("population")[:1]:
            frame["population"] = self._labels(column).map(labels.text)
        for column in self.having("sex")[:1]:
            frame["sex"] = keys.sexes(self._labels(column), self.file, self.user.sex, self.notes)
        for column in (self.having("year") or self.having("cohort"))[:1]:
            frame = frame.join(keys.periods(self._labels(column), self.file))
        for column in self.having("last year")[:1]:
            last = keys.periods(self._labels(column), self.file)["year"]
            frame["period"] = (frame["year"].astype(str) + "-" + last.astype(str)).where(last != frame["year"], "")
        for column in self.having("period label")[:1]:
            frame["period"] = keys.periods(self.body[column], self.file)["period"]
        return frame

    def _ages(self, column: int) -> pd.DataFrame:
        cells = self.body[column]
        # One of several tables side by side may be the shorter.
        ages = keys.ages(cells[cells != ""] if len(self.having("age")) > 1 else cells, self.file)
        for stated in self.having("width")[:1]:
            cells = self.body[stated].replace({"Inf": np.inf, "+": np.inf, "∞": np.inf})
            widths = numbers.parse(cells, self.user.decimal or ".", self.file, self.heading(stated))
            # Publishers mark the open group's width as 99, 999 or -1.
            ages["width"] = widths.mask((widths >= 99) | (widths == -1), np.inf).fillna(ages["width"])
        return ages

    def _series(self) -> list[tuple[int, Series]]:
        """Every column of values, with the age column that it belongs to."""
        indicator = next((self._labels(column) for column in self.having("indicator")), None)
        found, bare = [], []
        for column in self.having("value"):
            stack = self.block.headings[column]
            sex = next(filter(None, (labels.sex_within(text, total=len(text.split()) <= 2) for text in stack)), None)
            sex = sex or next((labels.sex(text) for text in stack if text in ("F", "M", "T")), None)
            sex, period = (
                (None if self.having("sex") else sex),
                next(filter(None, map(labels.period_within, stack)), None),
            )
            tests = (self.user.roles.get, vocabulary.symbol, vocabulary.measure)
            named = next((text for test in tests for text in stack if test(text)), None)
            is_bare = bool(sex or period) or bool(
                re.search(r"value|valeur|wert|^data$", labels.plain(self.heading(column)))
            )
            is_bare = is_bare or len(self.having("value")) == 1
            age_column = max([each for each in self.having("age") if each < column], default=self.block.age_column)
            if indicator is not None and is_bare and not named:
                parts = [(str(text), self.body[column][indicator == text]) for text in indicator.unique()]
            else:
                parts = [(named or self.heading(column), self.body[column])]
            for heading, cells in parts:
                measure = self.user.roles.get(heading) or vocabulary.measure(heading)
                per = next(filter(None, map(labels.per_within, [heading, *stack[:2]])), None)
                series = Series(
                    heading, cells, sex, period, measure, heading in self.user.roles, per, self.heading(column)
                )
                found.append((age_column, series))
                if is_bare and not named:
                    bare.append(series)
        self._settle_bare([series for _, series in found], bare)
        return found

    def _settle_bare(self, every: list[Series], bare: list[Series]) -> None:
        """Find the measure of the columns that are headed only by a sex or a period."""
        if not any(series.measure in MEASURES or series.letter for series in every):
            for series in bare:
                self._measure_from_outside(series)
        if any(series.sex for series in bare):
            # Among columns headed by sex, one headed otherwise (a difference, say) is not the total.
            for series in (each for each in bare if not each.sex):
                series.heading, series.measure, series.named_by_user = series.column, None, True

    def _measure_from_outside(self, column: Series) -> None:
        column.measure = self.user.measure or self.name.measure
        column.named_by_user = bool(column.measure)
        if not column.measure:
            lines = [self.block.sheet, *self.block.title.split("\n")[::-1], self.file]
            column.heading = next(filter(vocabulary.names_a_measure, lines), column.heading).strip()
            column.measure, column.per = vocabulary.measure(column.heading), labels.per_within(column.heading)

    def _parse(self, columns: list[Series]) -> None:
        useful = [each for each in columns if each.letter or each.measure in (*MEASURES, *HINTS)]
        decimal = self.user.decimal or numbers.decimal_mark(
            [each.cells for each in useful], self.block.delimiter, self.file
        )
        if decimal == ",":
            self.notes.append("The decimal mark is read as a comma.")
        for column in useful:
            column.cells = numbers.parse(column.cells, decimal, self.file, column.heading)

    def _piece(self, frame: pd.DataFrame, columns: list[Series]) -> pd.DataFrame:
        for column in (each for each in columns if each.measure in (*MEASURES, *HINTS)):
            column.per = measures.unit(column, self.block.title, self.user.per)
            frame[column.measure] = column.cells / column.per
        if columns[0].sex:
            frame["sex"] = columns[0].sex
        if columns[0].period and "year" not in frame:
            frame["year"], frame["period"] = columns[0].period
        return frame[frame["age"].notna()]

    def _from_captions(self, rows: pd.Series, find: Callable[[str], Any]) -> pd.Series:
        """For each row, what the nearest line of text above it says."""
        said = {row: value for row, text in self.block.captions.items() if (value := find(text))}
        values = pd.Series([None, *said.values()], dtype=object)
        return values.iloc[np.searchsorted(list(said), rows)].set_axis(rows.index)

    def _fill_keys(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Keys that no column gives come from the user, the sheet's name, the lines above or the file's name."""
        frame, sheet, user = frame.reset_index(names="position"), self.block.sheet, self.user
        if "sex" not in frame or frame["sex"].isna().any():
            stated = user.sex if isinstance(user.sex, str) else None
            above = self._from_captions(frame["row"], lambda text: labels.sex(text) or labels.sex_within(text))
            fallback = stated or labels.sex_within(sheet, total=True) or self.name.sex
            guess = above.fillna(fallback or "total") if above.nunique() > 1 or not stated else stated
            frame["sex"] = frame["sex"].fillna(guess) if "sex" in frame else guess
            if not fallback and above.isna().any():
                self.notes.append("No sex is stated, so it is taken as total; sex= overrides this.")
        if "year" not in frame or frame["year"].isna().any():
            above = self._from_captions(frame["row"], labels.period_within)
            outside = (user.year, "") if user.year else labels.period_within(sheet)
            if above.nunique() <= 1 and outside:
                above = pd.Series([outside] * len(frame), dtype=object)
            found = pd.DataFrame([each or (NO_YEAR, "") for each in above], columns=["year", "period"])
            frame[["year", "period"]] = frame[["year", "period"]].fillna(found) if "year" in frame else found
        if "population" not in frame or (user.population and frame["population"].nunique() == 1):
            frame["population"] = user.population or self.name.population
        return frame

    def _gather(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Bring together the rows that hold parts of one age: stacked indicators, or Lexis triangles."""
        values = [name for name in (*MEASURES, *HINTS) if name in frame]
        repeats = frame.duplicated([*KEYS, "age"]).any()
        conflicts = repeats and frame.groupby([*KEYS, "age"])[values].count().max().max() > 1
        spare = self._spare_keys() if conflicts else []
        others = {f"other {column}": self.body[column].map(labels.text) for column in spare}
        frame = frame.join(pd.DataFrame(others), on="position") if others else frame
        identity = [*KEYS, "age", *others]
        triangles = bool(self.having("cohort") and self.having("year") and set(values) <= {"deaths", "exposure"})
        if not (triangles or repeats):
            return frame
        groups = frame.groupby(identity, sort=False)
        if not triangles and groups[values].count().max().max() > 1:
            return frame
        if triangles:
            self.notes.append("Lexis triangles are added up to whole years of age.")
        return groups[["row", "period", "width"]].first().join(groups[values].sum(min_count=1)).reset_index()

    def _spare_keys(self) -> list[int]:
        """Unrecognised columns whose every label spans several ages, such as race or type of table."""
        ages = self.body[self.block.age_column].map(labels.text)
        spare = self.having("other") + self.having("population")[1:]
        for column in self.having("value"):
            stack = self.block.headings[column]
            if not any(vocabulary.names_a_measure(text) or labels.sex(text) or labels.period(text) for text in stack):
                spare.append(column)
        spans = {column: ages.groupby(self.body[column].map(labels.text).to_numpy()).nunique() for column in spare}
        return [column for column, span in spans.items() if len(span) > 1 and span.min() >= 4]

    def _tell_apart(self, frame: pd.DataFrame) -> pd.DataFrame:
        for name in [name for name in frame if name.startswith("other ")]:
            heading = self.heading(int(name.split()[1]))
            tables = frame.groupby(KEYS, sort=False)
            if tables[name].nunique().max() == 1:
                continue
            sizes = frame.groupby([*KEYS, name])["age"].transform("nunique")
            finest = sizes > 0.5 * sizes.groupby([frame[key] for key in KEYS]).transform("max")
            if not finest.all():
                self.notes.append(
                    f"Complete and abridged versions of a table come together, and the complete one is kept; "
                    f"columns={{{heading!r}: 'population'}} gives both."
                )
                frame = frame[finest]
            if frame.groupby(KEYS)[name].nunique().max() > 1:
                frame = frame.assign(population=frame["population"] + f", {heading} " + frame[name])
                self.notes.append(f"{heading!r} tells tables apart, so it is part of the population's name.")
        return frame

    def _describe(self, columns: list[Series]) -> None:
        read = [f"{self.heading(c)!r} as {role}" for role in ("age", "sex", "year") for c in self.having(role)[:1]]
        used = [column for column in columns if column.measure in (*MEASURES, *HINTS)]
        for column in used:
            unit = "" if column.per == 1 else f" per {column.per:,.0f}"
            read.append(f"{column.heading[:40]!r} as {column.measure}{unit}")
        changed = [each for each in dict.fromkeys(read) if not re.fullmatch(r"'(\w+)' as \1", each, re.IGNORECASE)]
        unused = [c.heading[:40] for c in columns if c.measure not in (*MEASURES, *HINTS)] + [
            self.heading(c) for c in self.having("other")
        ]
        if changed:
            self.notes.append(f"Read {shorten(changed, 10)}.")
        if unused:
            self.notes.append(f"Columns not used: {shorten(dict.fromkeys(unused), 10)}.")
        if any(column.cells.isna().any() for column in used):
            self.notes.append("Some cells hold no value, and are kept as missing.")
