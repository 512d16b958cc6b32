"""Random, awkward uses of real data, and what must hold in every one. The tests run a few, and the benchmark many.

The limits of sanity here are this file's own, so that a mistake in mortlab's check cannot excuse itself.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import mortlab as ml

SHORT = {"chains": 1, "draws": 60, "warmup": 60}
FORECASTERS = {
    "LeeCarter": ml.LeeCarter(),
    "LiLee": ml.LiLee(),
    "HyndmanUllah": ml.HyndmanUllah(),
    "Oeppen": ml.Oeppen(),
    "MEM5": ml.MEM5(),
    "LawTrend": ml.LawTrend("siler"),
    "DYSM": ml.DYSM(**SHORT),
    "CoherentTrend": ml.CoherentTrend(),
    "CoherentDYSM": ml.CoherentDYSM(**SHORT),
}
LARGEST_SILENT_ERROR = 6.0  # years, in the life expectancy of a table that has no warning
_KINDS = ["Unusual years", "implausibly long", "implausibly short", "of the paths", "narrows", "fall from", "leaps"]
_KINDS += ["times the highest", "last valid", "are zero", "hardly wider", "reverses", "drives this forecast"]


def kind_of(warning: str) -> str:
    return next((kind for kind in _KINDS if kind in warning), warning)


def thinned(data: ml.Mortality, people: float, rng: np.random.Generator) -> pd.DataFrame:
    """Simulated counts for a population of this size, with the data's age structure and death rates."""
    frame = data.to_frame()
    share = people / frame.groupby(["population", "sex", "year"])["exposure"].transform("sum")
    exposure = rng.poisson(frame["exposure"].fillna(0) * share)
    rates = (frame["deaths"] / frame["exposure"]).replace(np.inf, 0).fillna(0)
    keys = frame[["population", "sex", "year", "age", "width"]]
    return keys.assign(deaths=rng.poisson(rates * exposure), exposure=exposure)


def _reshaped(data: ml.Mortality, rng: np.random.Generator, sizes: list[float | None]) -> tuple[ml.Mortality, str]:
    """The data in a population of another size, on other ages."""
    people = sizes[rng.integers(len(sizes))]
    if people:
        data = ml.read(thinned(data, people, rng))
    top = int(data.to_frame()["age"].max())
    first = int(rng.choice([0, 0, 0, 0, 20, 50, 65]))
    last = int(rng.choice([age for age in (15, 40, 60, 75, 85, 90, 90, 95, top, top, top) if age >= first + 15]))
    width, is_open = int(rng.choice([1, 1, 5])), last == top or rng.random() < 0.5
    data = data.select(age=range(first, top + 1))
    if width > 1 or last < top:
        frame = data.to_frame()
        if "exposure" in frame:
            data = ml.read(frame[["population", "sex", "year", "age", "width", "deaths", "exposure"]])
        data = data.regroup(range(first, last + 1, width))
    if not is_open:
        data = data.select(age=range(first, last))
    return data, f"{people or 'all'} people, ages {first} to {last}{'+' if is_open else ''} by {width}"


def _one_series(data: ml.Mortality, rng: np.random.Generator) -> ml.Mortality:
    return data.select(population=str(rng.choice(data.populations)), sex=str(rng.choice(data.sexes)))


def draw_table(data: ml.Mortality, seed: int) -> tuple[ml.Mortality, pd.DataFrame, str]:
    """A table cut down from a real one, the real one's life table, and a description."""
    rng = np.random.default_rng(seed)
    series = _one_series(data, rng)
    whole = series.select(year=int(rng.choice(series.years)))
    table, how = _reshaped(whole, rng, [500, 1000, 2000, 5000, 20_000, 100_000, None])
    with warnings.catch_warnings(action="ignore"):
        return table, whole.life_table(), f"seed {seed}: {whole.populations[0]} {whole.years[0]}, {how}"


def draw_series(data: ml.Mortality, seed: int) -> tuple[ml.Mortality, int, str]:
    """A window of one series, a horizon and a description."""
    rng = np.random.default_rng(seed)
    series = _one_series(data, rng)
    length = int(rng.choice([6, 10, 20, 30]))
    # Half of the windows are recent, as most users' are.
    earliest = max(len(series.years) - 70, 0) if rng.random() < 0.5 else 0
    start = rng.integers(earliest, len(series.years) - length + 1)
    years = series.years[start : start + length]
    sizes: list[float | None] = [None, None, None, 200_000, 20_000] if "exposure" in series.measures else [None]
    window, how = _reshaped(series.select(year=years), rng, sizes)
    horizon = int(rng.choice([10, 30, 50, 100]))
    return window, horizon, f"seed {seed}: {series.populations[0]} {years[0]}-{years[-1]}, {how}, {horizon} ahead"


def _broken_rules(table: pd.DataFrame) -> list[str]:
    """What holds in any life table, with or without a warning. A missing value breaks no rule."""
    rules = {
        "no infinite value": not np.isinf(table.to_numpy()).any(),
        "qx within 0 and 1": table["qx"].dropna().between(0, 1).all(),
        "no negative value": not (table < 0).any(axis=None),
        "falling survival": table["lx"].dropna().is_monotonic_decreasing,
        "rising age at death": (np.diff((table["ex"] + table.index)[table["lx"] > 0].dropna()) > -1e-6).all(),
    }
    return [f"breaks '{rule}'" for rule, holds in rules.items() if not holds]


def life_table_faults(data: ml.Mortality, truth: pd.DataFrame, description: str) -> str:
    """Empty if the life table is refused, or is sound and either near the truth or flagged."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = data.life_table()
        except ml.DataError:
            return ""
    faults = _broken_rules(table) + [f"raises {each.message!r}" for each in caught if each.category is not UserWarning]
    estimate, real = table["ex"].iloc[0], truth.loc[table.index[0], "ex"]
    if not caught and not abs(estimate - real) <= LARGEST_SILENT_ERROR:
        faults.append(f"silently gives {estimate:.1f} for {real:.1f}")
    return f"{description}: {'; '.join(faults)}" if faults else ""


def forecast_faults(model: Any, data: ml.Mortality, horizon: int, description: str) -> str:
    """Empty if the forecast is refused, or is sound and either sane or flagged."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            forecast = ml.fit(model, data, seed=1, workers=1, progress=False).forecast(horizon, seed=1, paths=100)
            table = forecast.life_table()
            age = table.index[0]
            ex, qx = forecast.life_expectancy(age), forecast.to_frame("qx").dropna()
        except ml.DataError:
            return ""
        except Exception as error:  # a sweep lists every crash, and does not stop at the first
            return f"{description}: raises {error!r}"
        last_seen = data.life_expectancy(age)["estimate"].iloc[-1]
    faults = _broken_rules(table) + [f"raises {each.message!r}" for each in caught if each.category is not UserWarning]
    for frame in (ex.dropna(), qx):
        if not ((frame["lower"] <= frame["estimate"]) & (frame["estimate"] <= frame["upper"])).all():
            faults.append("has an interval out of order")
    if not qx[["lower", "upper"]].stack().between(0, 1).all():
        faults.append("has a qx outside 0 and 1")
    # The warning about short chains must not stand in for one about the answer.
    is_flagged = any("NOT CONVERGED" not in text for text in forecast.warnings)
    is_sane = (ex["estimate"].between(0.85 * last_seen, 103 - age) & ex["lower"].gt(0.6 * last_seen)).all()
    if not is_flagged and not (is_sane and ex["upper"].lt(112 - age).all()):
        faults.append(f"silently goes from {last_seen:.1f} to {ex.iloc[-1, -3:].astype(float).round(1).tolist()}")
    return f"{description}: {'; '.join(dict.fromkeys(faults))}" if faults else ""
