"""What the user says about a file, and the refusals that ask for more."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mortlab.data.table import HINTS, MEASURES, SEXES
from mortlab.reading.language import ages, labels, words
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.language.labels import Period
from mortlab.support.errors import DataError, require_known, unknown

SheetChoice: TypeAlias = str | int | list[str] | None
Remedy: TypeAlias = Mapping[str, Any]  # arguments of ml.read
_KEY_ROLES = ("population", "sex", "year", "age", "width", "cohort", "triangle", "indicator")
_ROLES = (*_KEY_ROLES, *MEASURES, *HINTS, "ignore")


class Refusal(DataError):
    """A problem that the reader will not resolve without the user.

    `remedy` has the arguments that most likely resolve it, and `alternatives` those of other readings that may fit.
    """

    def __init__(self, message: str, alternatives: Sequence[Remedy] = (), **remedy: object) -> None:
        super().__init__(message)
        self.remedy: Remedy = remedy
        self.alternatives = alternatives


class NoTable(Refusal):
    """A sheet without ages, such as a workbook's cover."""


class Stated(NamedTuple):
    """What the user says about one column. A field is None where they say nothing."""

    role: str | None = None
    sex: str | None = None
    period: Period | None = None
    unit: float | None = None
    age: AgeGroup | None = None
    population: str | None = None


def stated(phrase: str) -> Stated | None:
    """Read a phrase such as 'qx', 'male deaths 2019', 'qx per 1000', 'exposure in thousands' or 'mx of Skåne'."""
    phrase, _, population = phrase.partition(" of ")
    phrase, _, age = phrase.partition("at age ")
    unit = re.search(r"(?:per|in) ([1-9][\d,]*)s?|in thousands", phrase, re.ASCII)
    rest = phrase.replace(unit[0], "").split() if unit else phrase.split()
    roles, sexes = [word for word in rest if word in _ROLES], [word for word in rest if word in SEXES]
    periods = [period for word in rest if (period := labels.period(word))]
    counts = (len(roles), len(sexes), len(periods))
    if sum(counts) < len(rest) or max(counts) > 1 or (age and not ages.age_group(age)):
        return None
    found = Stated(
        role=roles[0] if roles else None,
        sex=sexes[0] if sexes else None,
        period=periods[0] if periods else None,
        unit=float((unit[1] or "1000").replace(",", "")) if unit else None,
        age=ages.age_group(age),
        population=population or None,
    )
    return None if found == Stated() else found


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `ml.read`, checked."""

    columns: Mapping[Any, str] = field(default_factory=dict)
    labels: Mapping[Any, Any] = field(default_factory=dict)
    sheet: SheetChoice = None
    headings: tuple[int, ...] | None = None
    rows: tuple[int, int] | None = None
    population: str | None = None
    sex: str | Mapping[Any, str] | None = None
    year: int | None = None
    measure: str | None = None
    per: float | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    open_last: bool | None = None
    absent_ages: str | None = None
    bad_values: str | None = None

    def __post_init__(self) -> None:
        require_known("sex", self.sex.values() if isinstance(self.sex, Mapping) else [self.sex or "total"], SEXES)
        for kind, value, choices in [
            ("measure", self.measure, MEASURES),
            ("decimal mark", self.decimal, (".", ",")),
            ("absent_ages", self.absent_ages, ("missing", "zero")),
            ("bad_values", self.bad_values, ("missing",)),
        ]:
            if value is not None and value not in choices:
                raise unknown(kind, value, choices)
        if self.per is not None and not (isinstance(self.per, int | float) and self.per > 0):
            raise DataError(f"per must be positive, such as 1000, not {self.per!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\n'):
            raise DataError(f"delimiter must be one character, such as ';' or ' ', not {self.delimiter!r}.")
        if self.rows is not None and not (len(self.rows) == 2 and self.rows[0] <= self.rows[1]):
            raise DataError(f"rows must be the first and the last row of data, such as (5, 105), not {self.rows!r}.")

    def updated(self, changes: Remedy) -> "ReadOptions":
        """Return these options with some changed. `columns` and `labels` are added to, and None changes nothing."""
        given = {name: value for name, value in changes.items() if value is not None}
        require_known("option", given, [each.name for each in fields(self)])
        given["columns"] = MappingProxyType({**self.columns, **_columns(given.get("columns", {}))})
        new_labels = {
            words.text(old): words.text(new) for old, new in _mapping("labels", given.get("labels", {})).items()
        }
        given["labels"] = MappingProxyType({**self.labels, **new_labels})
        for name in ("headings", "rows"):
            if name in given:
                given[name] = _row_numbers(name, given[name])
        return replace(self, **given)

    def about_column(self, position: int, headings: tuple[str, ...]) -> Stated:
        """Gather what is said about a column. Its position counts most, and then its nearest heading."""
        if any(self.labels.get(heading) == "ignore" for heading in headings):
            return Stated("ignore")
        keys = [f"column {position + 1}", *headings]
        said = [stated(self.columns[key]) or Stated() for key in keys if key in self.columns]
        first_stated: list[Any] = [next((each for each in values if each is not None), None) for values in zip(*said)]
        return Stated(*first_stated)

    def age_group(self, label: str) -> AgeGroup | None:
        """Read a label as an age: in the user's translation, or else as it stands."""
        return ages.age_group(self.labels.get(label, label)) or ages.age_group(label)

    def names_role(self, role: str) -> bool:
        """Say whether the user has given some column this role."""
        return role in self.columns.values()

    def as_arguments(self) -> str:
        """Write the options that are set, as they would stand in a call."""
        written = []
        for each in fields(self):
            value = getattr(self, each.name)
            if value is not None and value != {}:
                written.append(f"{each.name}={dict(value) if isinstance(value, Mapping) else value!r}")
        return ", ".join(written)


def _mapping(name: str, value: object) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise DataError(f"{name} must be a dict, such as {{'Alter': 'age'}}, not {value!r}.")
    return value


def _columns(columns: object) -> dict[str, str]:
    """Map headings to phrases. A pair that makes sense only the other way round is taken so."""
    checked = {}
    for heading, phrase in _mapping("columns", columns).items():
        heading, phrase = words.text(heading), words.text(phrase)
        said = stated(phrase)
        if said and (said.role or heading not in _ROLES):
            checked[heading] = phrase
        elif heading in _ROLES:
            checked[phrase] = heading
        else:
            advice = "A role may come with a sex, a year and a unit, as in 'male qx 2019 per 1000'."
            raise DataError(f"{unknown('column role', phrase, _ROLES)} {advice}")
    return checked


def _row_numbers(name: str, value: object) -> tuple[int, ...]:
    if name == "rows" and isinstance(value, range) and len(value):
        return value[0], value[-1]
    given = tuple(value) if isinstance(value, list | tuple | range) else (value,)
    whole_numbers = tuple(int(number) for number in given if isinstance(number, int | np.integer))
    if len(whole_numbers) < len(given):
        raise DataError(f"{name} takes row numbers, as a spreadsheet or ml.preview shows them, not {value!r}.")
    return whole_numbers
