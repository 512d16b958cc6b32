"""A user's covariates, as a checked row for each table that is fitted or predicted.

Each row has the population, the sex, the year, and the covariates that the formulas name.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from statistics import median_low

import pandas as pd

from mortlab.data.table import SEXES
from mortlab.lifetable.labels import KEYS, Labelled, as_list, key_frame, population_named
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, distinct, require_known, shorten, unknown
from mortlab.support.findings import Finding
from mortlab.support.storage import Json


def rows_of(tables: Sequence[Labelled], given: object, wanted: Sequence[str]) -> pd.DataFrame:
    """Return a row for each table, with its population, sex and year, and the `wanted` columns of a user's frame."""
    rows, further = key_frame(tables), [name for name in wanted if name not in KEYS]
    if isinstance(given, pd.Series):
        given = given.to_frame()
    if not isinstance(given, pd.DataFrame | None):
        raise DataError(f"covariates is a data frame whose index is the population, not a {type(given).__name__}.")
    if further:
        frame = _with_keys_as_columns(pd.DataFrame() if given is None else given)
        _require_columns(frame, further)
        rows = _matched(rows, frame, further)
    _require_values(rows, wanted)
    return rows


def _with_keys_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Move the index to columns. Unless a column is called population, the index holds the populations."""
    levels = [name if name in KEYS else None for name in frame.index.names]
    if "population" not in [*levels, *frame] and None in levels:
        levels[levels.index(None)] = "population"
    from_index = {name: frame.index.get_level_values(level) for level, name in enumerate(levels) if name}
    return frame.reset_index(drop=True).assign(**from_index)


def _require_columns(frame: pd.DataFrame, wanted: Sequence[str]) -> None:
    """Refuse a covariate that the frame lacks, or has twice."""
    for name in wanted:
        if name == "age" and name not in frame:
            raise DataError("Age is no covariate: the law itself says how mortality depends on it.")
        if name not in frame:
            error = unknown("covariate", name, distinct([*map(str, frame), *KEYS]))
            raise DataError(f"{error} Any but the population, sex and year are columns of covariates=.")
        if list(frame).count(name) > 1:
            raise DataError(f"The covariates have two columns called {name!r}.")


def _matched(rows: pd.DataFrame, frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Look each table up by its population, and by its sex and year if the frame has those."""
    keys = [key for key in KEYS if key in frame]
    known = dict.fromkeys(rows["population"])
    places = frame[keys].assign(population=[population_named(_as_name(each), known) for each in frame["population"]])
    positions: dict[tuple[object, ...], list[int]] = {}
    for position, place in enumerate(places.itertuples(index=False, name=None)):
        positions.setdefault(place, []).append(position)

    wanted = list(rows[keys].itertuples(index=False, name=None))
    if missing := [place for place in wanted if place not in positions]:
        raise DataError(
            f"There are no covariates for {_listed(missing)}. Add them, or leave them out with select(). The frame "
            f"has {_listed(list(positions))}."
        )
    if repeated := [place for place in wanted if len(positions[place]) > 1]:
        raise DataError(
            f"The covariates have several rows for {_listed(repeated)}. If they differ by sex or year, add a column "
            "of that name."
        )
    return rows.join(frame[columns].iloc[[positions[place][0] for place in wanted]].reset_index(drop=True))


def _as_name(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _listed(places: Sequence[tuple[object, ...]]) -> str:
    return shorten(distinct(str(place[0]) if len(place) == 1 else f"[{shorten(place)}]" for place in places))


def _require_values(rows: pd.DataFrame, wanted: Sequence[str]) -> None:
    """Refuse a missing value, and a column of numbers that one stray text would turn into a factor."""
    for name in wanted:
        values = rows[name]
        if values.dtype.kind in "mM":
            raise DataError(f"The covariate {name!r} holds dates or durations. Turn them into numbers, such as years.")
        if values.isna().any():
            raise DataError(f"The covariate {name!r} is missing for {populations_where(rows, values.isna())}.")
        if name != "population" and values.dtype.kind == "O" and not isinstance(values.dtype, pd.CategoricalDtype):
            is_text = pd.to_numeric(values, errors="coerce").isna()
            if is_text.mean() < 0.5:
                stray = (
                    f"but {values[is_text].iloc[0]!r} for {populations_where(rows, is_text)}" if is_text.any() else ""
                )
                raise DataError(
                    f"The covariate {name!r} holds numbers, {stray or 'stored as text'}. Convert it with "
                    "pd.to_numeric or, if its values are labels, with astype('category')."
                )


def populations_where(rows: pd.DataFrame, is_at_fault: pd.Series | Array) -> str:
    """Name the populations of some rows, for a message."""
    return shorten(distinct(rows["population"][is_at_fault]))


def is_numeric(values: pd.Series) -> bool:
    """Say whether a covariate is a quantity, and not a factor."""
    return values.dtype.kind in "iuf"


def rows_to_predict(given: object, fitted: pd.DataFrame, wanted: Sequence[str]) -> pd.DataFrame:
    """Return a row of keys and covariates for each prediction. `given` is the argument of `RegressionFit.predict`."""
    if isinstance(given, Mapping):
        require_known("covariate of this model", given, distinct([*wanted, *KEYS]))
        given = _frame_of(given)
    if not isinstance(given, pd.DataFrame) or not len(given):
        raise DataError("Give the covariates to predict for, as a dict or as a data frame with at least one row.")
    further = [name for name in wanted if name not in KEYS]
    if absent := [name for name in further if name not in given]:
        raise DataError(f"A prediction needs a value for {shorten(absent)}.")

    rows = _named(given, list(fitted["population"].unique()), further)
    for key, otherwise in {"sex": "total", "year": None}.items():
        if key not in rows:
            values = fitted[key].drop_duplicates()
            takes_each = key in wanted or len(values) == 1
            rows = rows.merge(values, how="cross") if takes_each else rows.assign(**{key: otherwise})
    rows = rows[[*KEYS, *further]].drop_duplicates().reset_index(drop=True)
    _require_values(rows, wanted)
    _require_like_those_fitted(rows, fitted, wanted)
    return rows


def _frame_of(given: Mapping[str, object]) -> pd.DataFrame:
    """Make a column of each list, and repeat each single value."""
    lists = {name: as_list(value) for name, value in given.items()}
    lengths = {len(values) for values in lists.values()} - {1}
    if len(lengths) > 1 or 0 in lengths:
        raise DataError(f"The lists of covariates must have one length, of at least 1, not {sorted(lengths)}.")
    count = max(lengths, default=1)
    return pd.DataFrame({name: values * (count // len(values)) for name, values in lists.items()}, range(count))


def _named(given: pd.DataFrame, populations: list[str], further: list[str]) -> pd.DataFrame:
    """Give each row a population: the one that it names or, if the rows are only numbered, its covariates in words."""
    rows = _with_keys_as_columns(given)
    is_numbered = given.index.names == [None] and given.index.dtype.kind == "i" and "population" not in given
    if not is_numbered:
        return rows.assign(population=[population_named(_as_name(each), populations) for each in rows["population"]])
    if not further:
        return rows.assign(population=populations[0] if len(populations) == 1 else "median population")
    described = [[f"{name} = {_as_name(value)}" for value in rows[name]] for name in further]
    return rows.assign(population=[", ".join(parts) for parts in zip(*described)])


def _require_like_those_fitted(rows: pd.DataFrame, fitted: pd.DataFrame, wanted: Sequence[str]) -> None:
    require_known("sex", rows["sex"], SEXES)
    if (pd.to_numeric(rows["year"].dropna(), errors="coerce") % 1 != 0).any():
        raise DataError(f"A year to predict must be a whole number, not {shorten(rows['year'].unique())}.")
    if (is_repeated := rows.duplicated(KEYS)).any():
        raise DataError(f"Several rows are named {populations_where(rows, is_repeated)}. Give each a name of its own.")
    for name in wanted:
        if not is_numeric(fitted[name]):
            require_known(f"level of {name}", rows[name], list(fitted[name].unique()))
        elif not is_numeric(rows[name]):
            raise DataError(f"{name} was fitted as a number, so it cannot be {rows[name].iloc[0]!r}.")


def held_values(rows: pd.DataFrame, names: Iterable[str]) -> list[dict[str, object]]:
    """List the settings at which to hold covariates: each number's median, with every combination of the factors."""
    options = {name: [median_low(rows[name])] if is_numeric(rows[name]) else rows[name].unique() for name in names}
    return [dict(zip(options, values)) for values in product(*options.values())]


def about_range(fitted: pd.DataFrame, rows: pd.DataFrame, wanted: Sequence[str]) -> list[Finding]:
    """Warn of covariates beyond those that were fitted."""
    warnings = []
    for name in (name for name in wanted if is_numeric(fitted[name])):
        low, high = fitted[name].min(), fitted[name].max()
        if not rows[name].between(low, high).all():
            text = f"{name} was fitted from {low:g} to {high:g}. Beyond that, a prediction rests on the formula alone."
            warnings.append(Finding("covariate out of range", text))
    return warnings


def pack_rows(rows: pd.DataFrame) -> Json:
    """Return covariates as a saved file holds them."""
    return {
        "values": {name: values.tolist() for name, values in rows.items()},
        "levels": {name: values.cat.categories.tolist() for name, values in rows.select_dtypes("category").items()},
    }


def unpack_rows(saved: Mapping[str, Json]) -> pd.DataFrame:
    """Undo `pack_rows`."""
    factors = {name: pd.CategoricalDtype(levels) for name, levels in saved["levels"].items()}
    return pd.DataFrame(saved["values"]).astype(factors)
