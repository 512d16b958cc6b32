"""What columns with unknown headings look like. This only ever suggests a call, and never decides."""

import numpy as np

from mortlab.reading.language import numbers
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.layout import Block, Series, Unclear
from mortlab.support.arrays import Array

_ROWS_LOOKED_AT = 400
_SLOWEST_AGEING = 0.06  # the yearly rise of an adult's log rate


def likely_roles(block: Block) -> dict[str, object]:
    """Return the arguments that would give the unused columns the measures that their shapes suggest."""
    for key in (key for key in block.keys if key.role == "age"):
        for meaning in key.meanings.values():
            if isinstance(meaning, Unclear) and meaning.remedy:
                return dict(meaning.remedy)  # a shape cannot be judged without its first and last ages
    first_of = {series.columns: series for series in block.series[::-1]}
    curves = {columns: by_age(block, series) for columns, series in sorted(first_of.items())}
    shapes = {columns: shape for columns, curve in curves.items() if (shape := _shape(*curve))}
    if not shapes:
        return {}
    is_tagged = len({(series.sex, series.period) for series in block.series}) > 1
    if len(set(shapes.values())) == 1 and len(shapes) == len(curves):
        return {"measure": next(iter(shapes.values()))}

    if "lx" in shapes.values() or "qx" in shapes.values():
        shapes = {columns: shape for columns, shape in shapes.items() if shape in ("lx", "qx")}
    chosen: dict[object, tuple[int, str]] = {}
    for columns, shape in shapes.items():
        series = first_of[columns]
        chosen.setdefault((shape, (series.sex, series.period) if is_tagged else ()), (columns[0], shape))
    return {"columns": {f"column {column + 1}": shape for column, shape in chosen.values()}}


def by_age(block: Block, series: Series) -> tuple[Array, Array]:
    """Return the ages and the values of the first table in a series."""
    if series.ages:
        groups, cells = list(series.ages), block.sheet.cells[series.rows[0], list(series.columns)]
    else:
        key = next((key for key in series.keys if key.role == "age"), None)
        if key is None:
            return np.array([]), np.array([])  # a column beside ages that run across
        codes, texts = block.sheet.labels(series.rows, key.column, key.repeats)
        # In a file that is sorted by age, one table's rows lie far apart.
        first_of_each_age = np.unique(codes, return_index=True)[1]
        chosen = np.union1d(np.arange(len(codes))[:_ROWS_LOOKED_AT], first_of_each_age)
        meanings = [key.meanings.get(texts[code]) for code in codes[chosen]]
        groups = [each if isinstance(each, AgeGroup) else AgeGroup(np.nan, np.nan) for each in meanings]
        cells = block.sheet.cells[series.rows[chosen], series.columns[0]]
    starts, values = np.array([group.start for group in groups]), numbers.parse(cells, block.decimal)[0]
    is_known = np.isfinite(starts) & np.isfinite(values)
    ages, first = np.unique(starts[is_known], return_index=True)
    return ages, values[is_known][first]


def _shape(ages: Array, values: Array) -> str | None:
    if len(values) < 2 or np.ptp(values) == 0 or values.min() < 0:
        return None
    top, peak_age = values.max(), ages[np.argmax(values)]
    is_round, only_falls = np.log10(top) % 1 == 0, bool(np.all(np.diff(values) <= 0))
    peaks_last = np.argmax(values) >= 0.9 * (len(values) - 1)
    if only_falls and is_round:
        return "lx"
    if peaks_last and is_round:
        return "qx"
    if top <= 3:
        return "mx" if peaks_last else None
    if np.any(values % 1 > 0) and top < 100 and not peaks_last:
        return None  # perhaps life expectancy, of which no table can be made
    if peaks_last and (np.any(values % 1 > 0) or _is_exponential(ages, values)):
        return "mx"
    is_rising = values[len(values) // 2 :].mean() > 2 * np.median(values[: len(values) // 2])
    return "deaths" if is_rising or (peak_age >= 65 and not only_falls and peak_age > ages[0]) else "exposure"


def _is_exponential(ages: Array, values: Array) -> bool:
    """Say whether values rise through old age as rates do. Deaths rise ever more slowly, as fewer are left to die."""
    is_old = (ages >= 60) & (ages < ages[-1])
    if is_old.sum() < 5 or ages[-1] < 85 or values[is_old].min() <= 0:
        return False
    slopes = np.diff(np.log(values[is_old])) / np.diff(ages[is_old])
    earlier, later = np.array_split(slopes, 2)
    return bool(_SLOWEST_AGEING < earlier.mean() < 1.1 * later.mean())
