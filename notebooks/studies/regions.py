"""The forecasters on one country at a time, in calm and in volatile regions."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

import mortlab as ml
from studies import backtest, study
from studies.dysm import SEXES

if TYPE_CHECKING:  # only the annotations name mortlab's inner modules, which may move
    from mortlab.forecasting.backtest import AnyForecaster

POPULATIONS = [
    *["AUT", "CHE", "CHL", "CZE", "DEUTE", "DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW"],
    *["HUN", "ISL", "ITA", "LTU", "NLD", "NOR", "SVN", "SWE", "UKR", "USA"],
]
# HMD's other populations count as Western.
REGIONS = {
    "Central European": ["BGR", "CZE", "DEUTE", "HRV", "HUN", "POL", "SVK", "SVN"],
    "Former Soviet": ["BLR", "EST", "LTU", "LVA", "RUS", "UKR"],
    "East Asian": ["HKG", "JPN", "KOR", "TWN"],
}
LAST_YEARS, TRAIN, FEWEST_YEARS, HORIZON = (1984, 1994, 2003, 2009), 25, 15, 10
MODELS = {
    **backtest.EVERY_MODEL,
    "CoherentTrend, volatility 1": ml.CoherentTrend(volatility=1),
    **backtest.SMOOTHED,
    **backtest.COHORT_MODELS,
}


def region_of(population: str) -> str:
    """Name the region of an HMD population."""
    return next((name for name, codes in REGIONS.items() if population in codes), "Western")


def has_window(data: ml.Mortality, last_year: int) -> bool:
    """Say whether a population has enough years up to this one, and all those to be forecast."""
    return data.years[0] <= last_year - FEWEST_YEARS + 1 and last_year + HORIZON <= data.years[-1]


def run(
    data: ml.Mortality,
    models: dict[str, AnyForecaster] = MODELS,
    last_years: Sequence[int] = LAST_YEARS,
    checkpoint: Path | None = backtest.CHECKPOINTS,
) -> pd.DataFrame:
    """Fit each population alone, with both its sexes, on the years up to each of these."""
    frames = []
    for last_year in last_years:
        taking_part = [name for name in data.populations if has_window(data.select(population=name), last_year)]
        years = range(last_year - TRAIN + 1, last_year + HORIZON + 1)
        tables = data.select(population=taking_part, sex=SEXES, year=years)
        result = ml.backtest(
            models, tables, train=TRAIN, horizon=HORIZON, paths=500, jointly=False, checkpoint=checkpoint
        )
        frames.append(backtest.without_failures(result).to_frame())
    return pd.concat(frames)


@study("backtest_regions", POPULATIONS)
def scores(data: ml.Mortality) -> pd.DataFrame:
    """Every model's scores, for each population, sex and window."""
    return run(data)[[*backtest.STANDINGS_COLUMNS, "converged"]]


def standings(scores: pd.DataFrame) -> pd.DataFrame:
    """Sum the scores up by region and model, and over all regions. Each ratio is of a mean to Lee-Carter's mean."""
    cases = pd.concat([scores.assign(region=scores["population"].map(region_of)), scores.assign(region="All")])
    means = cases.groupby(["region", "model"])[["interval_score", "dx_mae", "coverage"]].mean()
    ratios = means.div(means.xs("Lee-Carter", level="model"), level="region")
    return pd.DataFrame(
        {"interval_ratio": ratios["interval_score"], "dx_ratio": ratios["dx_mae"], "coverage": means["coverage"]}
    )
