"""How often CoherentTrend's 90% intervals for life expectancy hold the truth: at high mortality, in panels, in towns.

    python benchmarks/trend_calibration.py [FOLDER ...]

The folders hold HMD files, and default to MORTLAB_HMD. Every population in them is used. The study `backtest_regions`
scores HMD's countries one at a time.
"""

import sys
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import mortlab as ml
from mortlab.data.mortality import join
from mortlab.forecasting.backtest import AnyForecaster
from mortlab.forecasting.scores import interval_score

sys.path.insert(0, str(Path(__file__).parents[1] / "notebooks"))
from studies.regions import HORIZON, LAST_YEARS, SEXES, TRAIN, has_window, region_of  # noqa: E402

PATHS = 600
HIGH_MORTALITY = 62  # a life expectancy, as the mean of the sexes in the last year fitted
TOWN = 50_000  # people of each sex


class Case(NamedTuple):
    """The tables to fit, and those of the years that follow."""

    group: str
    past: ml.Mortality
    future: ml.Mortality


def split(group: str, data: ml.Mortality, last_year: int, train: int = TRAIN) -> Case:
    past = data.select(year=range(last_year - train + 1, last_year + 1))
    return Case(group, past, data.select(year=range(last_year + 1, last_year + HORIZON + 1)))


def countries(hmd: Sequence[ml.Mortality], last_years: Sequence[int] = LAST_YEARS) -> Iterator[Case]:
    """Each country alone, with both its sexes."""
    for data in hmd:
        for last_year in last_years:
            if has_window(data, last_year):
                yield split(region_of(data.populations[0]), data, last_year)


def united_nations(every: int = 3) -> Iterator[Case]:
    """The UN's countries, each from three tables ten years apart. `every` thins the windows out."""
    world = ml.load("WPP")
    for row, population in enumerate(world.populations):
        data = world.select(population=population)
        e0 = data.life_expectancy().groupby("year")["estimate"].mean()
        for column, last_year in enumerate(range(1970, 2011, 10)):
            if (row + column) % every == 0:
                yield split("UN, high mortality" if e0[last_year] < HIGH_MORTALITY else "UN, the rest", data, last_year)


def panels(hmd: Sequence[ml.Mortality]) -> Iterator[Case]:
    """All the countries in one fit."""
    for last_year in (1994, 2003):
        yield split("All in one panel", join(data for data in hmd if has_window(data, last_year)), last_year)


def towns(hmd: Sequence[ml.Mortality]) -> Iterator[Case]:
    """A town with each country's rates. Its forecast is of the risks, so the truth is the whole country's."""
    rng = np.random.default_rng(1)
    for case in countries(hmd, (1994, 2003)):
        frame = case.past.to_frame()[["population", "sex", "year", "age", "deaths", "exposure"]]
        share = TOWN / frame.groupby(["sex", "year"])["exposure"].transform("sum")
        town = frame.assign(deaths=rng.poisson(share * frame["deaths"]), exposure=share * frame["exposure"])
        yield Case("Towns", ml.read(town, open_last=True), case.future)


def score(model: AnyForecaster, case: Case) -> pd.DataFrame:
    """Score each series in each year forecast."""
    start = time.perf_counter()
    forecast = ml.fit(model, case.past).forecast(len(case.future.years), seed=1, paths=PATHS)
    keys = ["population", "sex", "year"]
    rows = forecast.life_expectancy(level=0.9).set_index(keys)
    seconds = time.perf_counter() - start
    truth = case.future.life_expectancy().set_index(keys)["estimate"]
    rows, truth = rows.align(truth, axis=0, join="inner")
    dx = forecast.paths("dx").median("path").to_series().reorder_levels([*keys, "age"])
    true_dx = case.future.to_frame("dx").set_index([*keys, "age"])["estimate"]
    scores = {
        "coverage": truth.between(rows["lower"], rows["upper"]),
        "interval_score": pd.Series(interval_score(rows["lower"], rows["upper"], truth, 0.9), rows.index),
        "e0_error": (rows["estimate"] - truth).abs(),
        "dx_error": (dx - true_dx).abs().groupby(keys).mean(),
    }
    return pd.DataFrame(scores).reset_index().assign(group=case.group, last_year=case.past.years[-1], seconds=seconds)


def score_all(models: Mapping[str, AnyForecaster], cases: Sequence[Case]) -> pd.DataFrame:
    """Lee-Carter cannot fit a town's zeros, so it is left out there."""
    return pd.concat(
        score(model, case).assign(model=name)
        for case in cases
        for name, model in models.items()
        if (name, case.group) != ("Lee-Carter", "Towns")
    )


def summary(scores: pd.DataFrame) -> pd.DataFrame:
    """Give the means by group, and their ratios to Lee-Carter's."""
    errors = ["interval_score", "e0_error", "dx_error"]
    means = scores.groupby(["group", "model"])[["coverage", *errors, "seconds"]].mean()
    ratios = means[errors].div(means[errors].xs("Lee-Carter", level="model"), level="group")
    return means.join(ratios.add_suffix("_ratio"))


def load_hmd(folders: Sequence[str | None]) -> list[ml.Mortality]:
    return [ml.load(code, folder).select(sex=SEXES) for folder in folders for code in ml.hmd_populations(folder)]


def main() -> None:
    warnings.simplefilter("ignore")
    hmd = load_hmd(sys.argv[1:] or [None])
    models = {
        "Own volatility": ml.CoherentTrend(),
        "Volatility 1": ml.CoherentTrend(volatility=1),
        "Lee-Carter": ml.LeeCarter(),
    }
    cases = [*united_nations(), *panels(hmd), *towns(hmd)]
    print(summary(score_all(models, cases)).round(2).to_string())


if __name__ == "__main__":
    main()
