"""Key columns to values: each distinct label is parsed once."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from mortlab.data.table import SEXES
from mortlab.reading import labels
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.text import shorten


def parse_each(
    column: pd.Series, parser: Callable[[object], object], complain: Callable[[object, object], str]
) -> tuple[Array, list[object]]:
    """Codes into the list of parsed distinct labels. `complain` words the error for a row and its label."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    parsed = [parser(label) for label in distinct]
    if None in parsed:
        bad = parsed.index(None)
        raise DataError(complain(column.index[np.argmax(codes == bad)], distinct[bad]))
    return codes, parsed


def ages(column: pd.Series, file: str) -> pd.DataFrame:
    def complain(row: object, label: object) -> str:
        if labels.is_date(label) or labels.age_group(label):
            return (
                f"{file}, row {row}: the age {labels.text(label)!r} looks like an age group (1-4, 5-9, 10-14) that a "
                "spreadsheet turned into a date. Use the original download, or retype it in a column formatted as text."
            )
        return f"{file}, row {row}: {labels.text(label)!r} is not an age. Write ages like 0, 1-4, <1 or 85+."

    def parser(label: object) -> tuple[float, float] | None:
        group = labels.age_group(label)
        # A date shown as a number is a count of days since 1900.
        return None if group is None or 30_000 < group[0] < 80_000 else group

    codes, parsed = parse_each(column, parser, complain)
    starts, widths = np.array(parsed).T
    ranges = np.isfinite(widths) & (widths > 1)
    if ranges.sum() > 1 and np.isin((starts + widths - 1)[ranges], starts).mean() > 0.75:
        # Labels such as 0-1, 1-5, 5-10 name exact ages, not completed ones.
        widths = np.where(ranges, widths - 1, widths)
    if np.isnan(starts).any():
        starts = np.where(np.isnan(starts), np.nanmax(starts + np.where(np.isfinite(widths), widths, 1)), starts)
    return pd.DataFrame({"age": starts[codes], "width": widths[codes]}, index=column.index)


def periods(column: pd.Series, file: str) -> pd.DataFrame:
    def parser(label: object) -> tuple[int, str] | None:
        text = labels.text(label)
        return labels.period(label) or ((int(text), "") if text.isdigit() and len(text) < 5 else None)

    codes, parsed = parse_each(
        column, parser, lambda row, label: f"{file}, row {row}: {label!r} is not a year. Write 2019 or 2018-2020."
    )
    return pd.DataFrame(parsed, columns=["year", "period"]).take(codes).set_axis(column.index)


def sexes(column: pd.Series, file: str, given: object, notes: list[str]) -> pd.Series:
    seen = {labels.text(label) for label in column.unique()}
    meaning = {labels.text(code): sex for code, sex in given.items()} if isinstance(given, Mapping) else {}
    if not meaning and seen <= {"1", "2", "3"}:
        meaning = {"1": "male", "2": "female", "3": "total"}
        notes.append("Sex codes are read as 1 male and 2 female; sex={1: ..., 2: ...} overrides this.")
    codes, parsed = parse_each(
        column,
        lambda label: meaning.get(labels.text(label)) or labels.sex(label),
        lambda row, label: (
            f"{file}, row {row}: cannot tell which sex {label!r} is (the column has "
            f"{shorten(sorted(seen))}). Map the codes to {', '.join(SEXES)}, as in sex={{0: 'female', 1: 'male'}}."
        ),
    )
    return pd.Series(np.array(parsed, dtype=object)[codes], index=column.index)
