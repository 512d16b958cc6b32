"""From a frame or a file of deaths by cause to an all-cause `Mortality`, and each cause's share of its deaths.

The causes may stand in one column, or head a column each. The all-cause table goes through `ml.read`, and so gets all
its checks.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.data.table import Table
from mortlab.lifetable.labels import KEYS, population_named
from mortlab.reading import pipeline
from mortlab.reading.guessing import notation
from mortlab.reading.language import ages, headings, labels, numbers, words
from mortlab.reading.options import ReadOptions, Refusal
from mortlab.reading.sheet import Sheet, notes_of_source
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, distinct, require_known, shorten, spans
from mortlab.support.findings import Finding, warn

REMAINDER = "other causes"
_CELL = [*KEYS, "age"]
_OF_ALL_CAUSES = ("exposure", "qx", "lx", "ax", "ex", "width")  # columns that do not vary by cause
_ROLES = (*_CELL, "cause", "deaths", "mx", *_OF_ALL_CAUSES, "ignore")
_CAUSE = re.compile(r"\b(causes?|causas?|cod|icd|diagnosis|todesursache|doodsoorzaak|dodsarsag|dodsorsak)\b")
_ALL_CAUSES = re.compile(r"(total|all)( causes?| deaths)?( of death)?|toutes causes|todas las causas|insgesamt")
_NO_CAUSE = re.compile(r"^(id|row|index|unnamed.*|age .*)$|\b(id|code)$")  # numeric columns that count no deaths
_UNIT = re.compile(r"[ ,(]*\b(death )?(rates? )?per\b.*", re.IGNORECASE)  # as in "Cancer (rate per 100,000)"


class CauseOptions(NamedTuple):
    """The arguments of `ml.Causes` that say how its source is read."""

    columns: Mapping[str, str]
    measure: str | None = None
    per: float | None = None
    population: str | None = None
    sex: str | Mapping[object, str] | None = None
    year: int | None = None
    sheet: str | int | None = None
    open_last: bool | None = None
    absent_ages: str | None = None
    decimal: str | None = None


class ByCause(NamedTuple):
    """The all-cause tables, the causes' names, and for each table's key its (age, cause) shares of the deaths.

    The shares of an age group with no deaths are NaN. `warnings` has those about the causes of each table, by label.
    `sizes` are the causes' mean shares over all that was read, by which each keeps its colour in plots.
    """

    all_causes: Mortality
    names: tuple[str, ...]
    shares: Mapping[tuple[str, str, int | None], Array]
    warnings: Mapping[str, list[Finding]]
    sizes: Array


def read_causes(source: object, options: CauseOptions) -> ByCause:
    """Read a frame or a file."""
    require_known("role of a column", options.columns.values(), _ROLES)
    require_known("measure of the causes", [options.measure or "deaths"], ("deaths", "mx"))
    require_known("decimal mark", [options.decimal or "."], (".", ","))
    sheet, heading_row = _sheet_of(source, options)
    reader = _Reader(sheet, heading_row, options)
    common, by_cause, measure = reader.cells()
    total = reader.total_of(common, by_cause, measure)
    _require_separate(list(by_cause))

    has_life_table = bool({"qx", "lx"} & set(common))
    if measure == "mx" or "exposure" in common or not (has_life_table or "mx" in common):
        common[measure] = total
    else:
        common = common.drop(columns="deaths", errors="ignore")  # with no exposure, they only give the shares
    if not (has_life_table or "mx" in common or "exposure" in common):
        raise DataError(f"{sheet.place}: deaths by cause also need a column of exposure, or an all-cause mx, qx or lx.")
    data = _all_causes(common, options)
    stated = source.attrs if isinstance(source, pd.DataFrame) else {}
    notes = (*notes_of_source(stated), *sheet.origin.notes, *reader.notes, *data.notes)
    warn(reader.warnings)
    tables = tuple(replace(table, warnings=(*table.warnings, *reader.warnings)) for table in data.tables)
    data = Mortality(tables, (stated.get("source") or sheet.origin.source or sheet.origin.file,), notes)
    return _shared_out(data, by_cause, total)


def _codes_in(name: str) -> tuple[str, str] | None:
    """Return the first and last of a cause's ICD-10 codes, if it names just one code or one range."""
    ranges = re.findall(r"\b([A-Z]\d\d)(?: ?[-–] ?([A-Z]\d\d))?\b(?!\.)", name)
    has_exceptions = re.search(r"other|excl|except|without|rest", name, re.IGNORECASE)
    return (ranges[0][0], ranges[0][1] or ranges[0][0]) if len(ranges) == 1 and not has_exceptions else None


def _require_separate(names: list[str]) -> None:
    """Refuse causes whose names show that they share deaths, or are no causes at all."""
    advice = "Leave one out. A column is left out by columns={heading: 'ignore'}."
    for name, other in permutations(names, 2):
        own, wider = _codes_in(name), _codes_in(other)
        if name.lower() == other.lower():
            raise DataError(f"The causes {name!r} and {other!r} differ only by case. Spell them alike.")
        if own and wider and wider[0] <= own[0] and own[1] <= wider[1]:
            raise DataError(f"{name!r} is part of {other!r}, so its deaths would count twice. {advice}")
    for name in names:
        if re.match(r"of which|darunter|dont\b", words.spaced(name)):
            raise DataError(f"{name!r} is part of another cause, so its deaths would count twice. {advice}")
    if all(len(labels.sexes_named(name)) == 1 for name in names):
        raise DataError(f"The causes {shorten(names, 3)} each name a sex. Put the sexes in a column of their own.")


def _sheet_of(source: object, options: CauseOptions) -> tuple[Sheet, int]:
    """Find the one sheet that has a heading of ages, and the row of that heading."""
    if isinstance(source, Mortality):
        raise DataError("A Mortality has no causes. Give ml.Causes the frame or the file itself.")
    found, rows_searched = [], 60
    for sheets in pipeline.opened([source], ReadOptions(sheet=options.sheet)):
        for sheet in sheets:
            for row in range(min(len(sheet.cells), rows_searched)):
                texts = [text for text in sheet.texts(row) if text]
                if len(set(texts)) > 1 and any(_role_of(text, options) == "age" for text in texts):
                    found.append((sheet, row))
                    break
    if not found:
        raise DataError("There is no column of ages with data. Name it, as in columns={'Alter': 'age'}.")
    found = [each for each in found if each[0].name != "about"] or found  # as `ml.export` writes it
    if len(found) > 1:
        raise DataError(f"There are several tables: {shorten(sheet.place for sheet, _ in found)}. Choose with sheet=.")
    return found[0]


def _role_of(heading: str, options: CauseOptions) -> str | None:
    """Say what a heading means. One such as "cancer deaths" names a cause, and so has no role."""
    if heading in options.columns:
        return options.columns[heading]
    if heading == "period":
        return heading
    if role := headings.key_role(heading):
        return role if role in _ROLES else None
    bare = words.spaced(re.sub(r"\(.*?\)|\bper\b.*", "", heading))
    if bare in ("mx", "qx", "lx", "ax", "ex"):
        return bare
    for kind, role in {"deaths": "deaths", "mx": "mx", "exposure": "exposure", "head_count": "exposure"}.items():
        if words.is_only(bare, kind):
            return role
    return "cause" if _CAUSE.search(bare) and not re.search("other|external|all|total", bare) else None


@dataclass
class _Reader:
    """Turns a sheet's cells into numbers by cell and cause, and notes what it assumes."""

    sheet: Sheet
    heading_row: int
    options: CauseOptions
    notes: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)

    def cells(self) -> tuple[pd.DataFrame, pd.DataFrame, str]:
        """Return the all-cause columns and the causes, each with a row for every table and age, and the measure."""
        frame, others = self._columns()
        is_label = np.array([_is_label(others[name], frame["age"]) for name in others], bool)
        cells = pd.MultiIndex.from_frame(self._keys(frame, others.loc[:, is_label]))
        others = others.loc[:, ~is_label]
        is_unused = np.array(["cause" in frame or bool(_NO_CAUSE.search(words.spaced(name))) for name in others], bool)
        if is_unused.any():
            self.notes.append(
                Finding("unused columns", f"Columns not used: {shorten(map(repr, others.columns[is_unused]))}.")
            )
        others = others.loc[:, ~is_unused]
        if len(others.columns) and len(units := {labels.per_within(name) for name in others}) == 1:
            self.options = self.options._replace(per=self.options.per or units.pop())
        common = [name for name in ("deaths", "mx", *_OF_ALL_CAUSES) if name in frame]
        decimal = self.options.decimal or self._decimal_mark(pd.concat([frame[common], others], axis=1))
        values = self._numbers(frame[common], decimal).set_axis(cells)
        per = self.options.per or 1
        if "mx" in values:
            values["mx"] /= per
        if "cause" in frame:
            measure = self.options.measure or ("deaths" if "deaths" in frame else "mx")
            if measure not in frame:
                raise DataError(f"{self.sheet.place}: there is no column of {measure}. Name it with columns=.")
            by_cause = self._pivoted(values[measure], frame["cause"].map(words.text))
            values = values.drop(columns=["deaths", "mx"], errors="ignore")
        else:
            by_cause = self._numbers(others, decimal).set_axis(cells)
            by_cause = by_cause.rename(columns=lambda name: _UNIT.sub("", name) or name)
            measure = self._measure_of(by_cause)
            by_cause /= per if measure == "mx" else 1
            self._require_once(pd.Series(cells.duplicated(), frame.index), "age", _NAME_A_POPULATION)
        return self._once_for_each_cell(values).reindex(by_cause.index), by_cause, measure

    def total_of(self, common: pd.DataFrame, by_cause: pd.DataFrame, measure: str) -> pd.Series:
        """Return the all-cause value of each cell, and take any column that holds it out of the causes."""
        for name in list(by_cause):
            first, last = _codes_in(name) or ("", "")
            if _ALL_CAUSES.fullmatch(words.spaced(re.sub(r"\(.*?\)", "", name))) or (first == "A00" and last > "Y"):
                self.notes.append(Finding("total of causes", f"{name!r} is read as the total of all causes."))
                return by_cause.pop(name)
        if measure in common:
            return common[measure]
        if "exposure" in common and {"deaths", "mx"} & set(common):
            return common["mx"] * common["exposure"] if "mx" in common else common["deaths"] / common["exposure"]
        sums = by_cause.sum(axis=1)
        is_sum_of_others = (2 * by_cause).sub(sums, axis=0).abs().sum() < 0.002 * by_cause.sum()
        if is_sum_of_others.any() and by_cause.shape[1] > 2:
            text = (
                f"{is_sum_of_others.idxmax()!r} equals the sum of the other causes. If it is their total, every death "
                "is counted twice: name it 'all causes'."
            )
            self.warnings.append(Finding("counted twice", text))
        is_partial = by_cause.isna().any(axis=1) & by_cause.notna().any(axis=1)
        if is_partial.any():
            *table, age = is_partial.idxmax()
            cause = by_cause.loc[is_partial].iloc[0].isna().idxmax()
            raise DataError(
                f"{shorten(filter(None, table))}, age {age}: the value of {cause!r} is missing, and there is no total "
                "to make up for it. Fill it in, or add the total as a cause called 'all causes'."
            )
        return sums.where(by_cause.notna().any(axis=1))

    def _columns(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the columns that have a role, under its name, and the others. The index is the row in the sheet."""
        names, first = self.sheet.texts(self.heading_row), self.heading_row + 1
        require_known("heading", self.options.columns, names)
        frame = pd.DataFrame(self.sheet.cells[first:], range(first, len(self.sheet.cells)), names, dtype=object)
        frame = frame.loc[(frame != "").sum(axis=1) > 1, [bool(name) for name in names]]  # a footnote fills one cell
        frame = frame.loc[:, (frame != "").any()]
        roles = {name: _role_of(name, self.options) for name in frame}
        if "age" not in roles.values():
            raise DataError(f"{self.sheet.place}: there are no rows with an age below the headings.")
        for name in frame:  # it may be a place, where a head count was taken for the exposure
            if roles[name] == "exposure" and name not in self.options.columns and _is_text(frame[name]):
                roles[name] = "population"
        if "period" in roles.values():  # as `ml.export` writes it, beside the first year
            roles = {name: {"year": "ignore", "period": "year"}.get(str(role), role) for name, role in roles.items()}
        named = [role or name for name, role in zip(frame, map(roles.get, frame)) if role != "ignore"]
        if twice := [each for each in distinct(named) if named.count(each) > 1]:
            headed = shorten(repr(name) for name in frame if (roles[name] or name) == twice[0])
            raise DataError(f"{self.sheet.place}: {headed} are all read as {twice[0]}. Set their roles with columns=.")
        with_role = frame[[name for name in frame if roles[name] not in (None, "ignore")]].rename(columns=roles)
        heading_of_rates = next((name for name in frame if roles[name] == "mx"), "")
        self.options = self.options._replace(per=self.options.per or labels.per_within(heading_of_rates))
        return with_role, frame[[name for name in frame if roles[name] is None]]

    def _keys(self, frame: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
        """Return each row's population, sex, year and age, as text. Any further column of labels names a population."""
        options, origin = self.options, self.sheet.origin
        texts = frame[[name for name in _CELL if name in frame]].join(others)
        texts = texts.map(words.text)
        for name, parse in {"age": ages.age_group, "year": labels.year_in_column}.items():
            if name in texts and (is_unread := texts[name].map(parse).isna()).any():
                row = is_unread.idxmax()
                raise DataError(
                    f"{self.sheet.at(row)}: {texts.loc[row, name]!r} is no {name}. Correct or delete the row."
                )
        further = [name for name in texts if name not in _CELL and _tells_tables_apart(texts[name], frame)]
        places = ["population", *further] if "population" in texts else further
        names = [", ".join(row) for row in texts[places].to_numpy(object)]
        population = pd.Series(names, texts.index) if places else options.population or origin.population
        if "sex" in texts and (is_empty := texts["sex"] == "").any():
            raise DataError(f"{self.sheet.at(is_empty.idxmax())}: the sex is empty. Correct or delete the row.")
        if "sex" in texts:
            sex = texts["sex"].map(labels.sexes_of(texts["sex"].unique(), options.sex))
        else:
            sex = options.sex if isinstance(options.sex, str) else origin.sex or "total"
        year = texts["year"] if "year" in texts else str(options.year or "")
        return pd.DataFrame({"population": population, "sex": sex, "year": year, "age": texts["age"]})

    def _decimal_mark(self, cells: pd.DataFrame) -> str:
        """Find the one mark of all the numbers, by the rules of `ml.read`."""
        columns = list(cells.to_numpy().T)
        mark, ambiguous = numbers.decimal_mark(columns, [False] * len(columns), self.sheet.delimiter)
        if ambiguous:
            column, row = ambiguous
            raise DataError(notation.about_either_mark(self.sheet.at(cells.index[row]), columns[column][row]))
        texts = [numbers.tidy(cell) for column in columns for cell in column if isinstance(cell, str)]
        pointed = [text for text in texts if "." in text and numbers.is_number(text)]
        is_proved = mark == "," or self.sheet.delimiter == "," or any(map(numbers.proves_decimal_point, pointed))
        if pointed and not is_proved:
            self.warnings.append(notation.about_unproved_point(pointed[0]))
        return mark

    def _numbers(self, cells: pd.DataFrame, decimal: str) -> pd.DataFrame:
        parsed = {}
        for name in cells:
            column = cells[name].to_numpy()
            parsed[name], is_unread = numbers.parse(column, decimal)
            is_unread[is_unread] = [not _is_withheld(cell) for cell in column[is_unread]]
            is_wrong = is_unread | (parsed[name] < 0) | (np.isinf(parsed[name]) & (name != "width"))
            if is_wrong.any():
                place, cell = self.sheet.at(cells.index[is_wrong][0]), words.text(column[is_wrong][0])
                raise DataError(f"{place}: {name} is {cell!r}, but it must be a number that is not negative.")
        return pd.DataFrame(parsed, cells.index)

    def _measure_of(self, by_cause: pd.DataFrame) -> str:
        """Decide whether columns that are headed by causes hold deaths or rates."""
        if not by_cause.shape[1]:
            raise DataError(f"{self.sheet.place}: there is no column called cause, and no column of numbers for each.")
        values = by_cause.fillna(0).to_numpy()
        says_rates = self.options.per or all(words.has(name, "mx") for name in by_cause)
        are_counts = not says_rates and (values.max() > 2 or np.all(values % 1 == 0))
        measure = self.options.measure or ("deaths" if are_counts else "mx")
        text = f"Read as causes, with their {measure}: {shorten(by_cause, 20)}. columns= and measure= override this."
        self.notes.append(Finding("causes in columns", text))
        return measure

    def _pivoted(self, values: pd.Series, causes: pd.Series) -> pd.DataFrame:
        """Give each cause a column. A cause that has no row at some age counts as none there."""
        if (causes == "").any():
            raise DataError(f"{self.sheet.at((causes == '').idxmax())}: the cause is empty.")
        values = values.to_frame("value").set_index(pd.Index(causes, name="cause"), append=True)["value"]
        self._require_once(pd.Series(values.index.duplicated(), causes.index), "age and cause", _NAME_A_POPULATION)
        by_cause = values.unstack(fill_value=0).reindex(values.index.droplevel("cause").unique())[causes.unique()]
        if absent := by_cause.size - len(values):
            text = f"{absent:,} combinations of an age and a cause have no row, and are read as having no deaths."
            self.notes.append(Finding("absent causes", text))
        return by_cause.rename_axis(columns=None)

    def _require_once(self, is_repeated: pd.Series, what: str, advice: str) -> None:
        if is_repeated.any():
            raise DataError(f"{self.sheet.at(is_repeated.idxmax())}: its table has this {what} twice. {advice}")

    def _once_for_each_cell(self, values: pd.DataFrame) -> pd.DataFrame:
        by_cell = values.groupby(_CELL, sort=False)
        differs = by_cell.max() > by_cell.min() * (1 + 1e-6)
        for name in values:
            if differs[name].any():
                *table, age = differs[name].idxmax()
                raise DataError(
                    f"{shorten(filter(None, table))}, age {age}: the {name} differs between the causes. It is that of "
                    "the whole population, so repeat it in each cause's row."
                )
        return by_cell.first()


_NAME_A_POPULATION = "If another column tells them apart, give it the role 'population' or 'cause' with columns=."


def _tells_tables_apart(column: pd.Series, frame: pd.DataFrame) -> bool:
    """Say whether a further column of labels does. A code or a note beside each cause or age does not."""
    beside = [frame[role].map(words.text) for role in ("cause", "age") if role in frame]
    return all(column.groupby(each).nunique().max() > 1 for each in beside)


def _is_label(column: pd.Series, age: pd.Series) -> bool:
    """Say whether a further column holds labels: text, or a few whole numbers that each stand beside every age."""
    texts = column.map(words.text)
    if not (texts.nunique() > 1 and texts.str.fullmatch(r"\d+").all()):
        return _is_text(column)
    return bool((age.groupby(texts).nunique() == age.nunique()).all())


def _is_text(cells: pd.Series) -> bool:
    filled = [cell for cell in cells.unique() if not (numbers.is_missing(cell) or _is_withheld(cell))]
    return sum(map(numbers.is_number, filled)) < len(filled) / 2


def _is_withheld(cell: object) -> bool:
    """Say whether a cell hides a small count, as "<5" does."""
    return isinstance(cell, str) and bool(re.fullmatch(r"[<≤] ?\d+", cell))


def _all_causes(common: pd.DataFrame, options: CauseOptions) -> Mortality:
    frame = common.reset_index()
    if "ax" in frame and not {"mx", "ex", "exposure"} & set(frame):
        # In the open group, ax is the life expectancy, which nothing else here would give.
        starts = frame["age"].map(lambda label: (ages.age_group(label) or ages.TOTAL).start)
        frame["ex"] = frame["ax"].where(starts == starts.groupby([frame[key] for key in KEYS]).transform("max"))
    if not frame["year"].any():
        frame = frame.drop(columns="year")
    roles = {name: name for name in frame if name != "width"}
    reading = ReadOptions().updated(
        {"columns": roles, "open_last": options.open_last, "absent_ages": options.absent_ages}
    )
    try:
        data = pipeline.run([frame], reading).with_warnings_issued()
    except Refusal as refusal:  # `ml.read` would go on to suggest calls on this frame, which is not the user's
        raise DataError(
            f"In the total of all causes: {refusal} ml.Causes takes per=, open_last= and absent_ages=."
        ) from None
    return data.select(sex=options.sex if isinstance(options.sex, str) else None, year=options.year)


def _shared_out(data: Mortality, by_cause: pd.DataFrame, total: pd.Series) -> ByCause:
    """Add the rows up into each table's age groups, and hold the causes against the total."""
    groups = ages.in_context({text: ages.age_group(text) or ages.TOTAL for text in by_cause.index.unique("age")})
    starts = {text: np.nan_to_num(each.start, nan=np.inf) for text, each in groups.items() if each.is_age}
    tables, populations = {table.key: table for table in data.tables}, data.populations
    shares, warnings, largest_gap = {}, {}, 0.0
    for (population, sex, year), rows in by_cause.assign(**{"": total}).groupby(KEYS, sort=False):
        period = labels.year_in_column(year)
        table = tables.get((str(population_named(population, populations)), sex, period.year if period else None))
        if table is not None:  # or else the reader has said why it is left out
            own_starts = rows.index.get_level_values("age").map(starts).to_numpy(float)
            places = np.searchsorted(table.ages, own_starts, side="right") - 1
            summed = rows[~np.isnan(own_starts)].groupby(places[~np.isnan(own_starts)]).sum()
            values = summed.reindex(range(len(table.ages)), fill_value=0).to_numpy()
            shares[table.key], warnings[table.label], gap = _shares(table, values[:, :-1], values[:, -1])
            largest_gap = max(largest_gap, gap)

    names = tuple(by_cause)
    if any(np.nansum(each[:, -1]) > 0 for each in shares.values()):
        names += ("unassigned" if REMAINDER in map(str.lower, names) else REMAINDER,)
    if largest_gap > 1e-4:
        text = f"The causes miss the total by up to {largest_gap:.2%} at an age, and are scaled to add up to it."
        data = replace(data, notes=(*data.notes, Finding("causes scaled", text)))
    shares = {key: each[:, : len(names)] for key, each in shares.items()}
    return ByCause(data, names, shares, warnings, np.nan_to_num(np.vstack(list(shares.values()))).mean(axis=0))


@np.errstate(all="ignore")
def _shares(table: Table, causes: Array, total: Array) -> tuple[Array, list[Finding], float]:
    """Return the shares, with a last column for what the causes leave over, the warnings, and the largest small gap."""
    rounding, overlapping = 0.02, 0.1
    sums = causes.sum(axis=1)
    gaps = np.nan_to_num(sums / total - 1, posinf=np.inf)
    if sums.sum() > total.sum() * (1 + overlapping):
        raise table.error(
            f"its causes add up to {sums.sum() / total.sum():.0%} of the total. If one cause is part of another, or is "
            "a subtotal, leave it out. If they are in another unit than the total, give measure= and per=."
        )
    warnings = []
    if (is_short := gaps < -rounding).any():
        text = (
            f"The causes add up to less than the total at age {spans(table.ages[is_short])}, by up to "
            f"{-gaps.min():.0%}. The rest is kept as a cause of its own."
        )
        warnings.append(Finding("causes do not add up", text))
    if (is_over := gaps > rounding).any():
        text = (
            f"The causes add up to more than the total at age {spans(table.ages[is_over])}, by up to "
            f"{gaps.max():.0%}. They are scaled down to it."
        )
        warnings.append(Finding("causes do not add up", text))
    parts = np.column_stack([causes, np.where(is_short, total - sums, 0)])
    small_gaps = np.abs(gaps[~is_short & ~is_over])
    return parts / parts.sum(axis=1, keepdims=True), warnings, float(small_gaps.max(initial=0))
