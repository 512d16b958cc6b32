"""The DYSM paper's comparison of forecasters, on its 12 countries and 28 windows of 20 + 10 years."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import mortlab as ml
from studies import study
from studies.combining import Mean
from studies.dysm import EUROPE, SEXES

if TYPE_CHECKING:  # only the annotations name mortlab's inner modules, which may move
    from mortlab.forecasting.backtest import AnyForecaster
    from mortlab.forecasting.backtest_result import Backtest


class NarrowKernel(ml.LeeCarter):
    """Lee-Carter, whose jump-off is smoothed with half the usual bandwidth."""

    jump_off_bandwidth = 1.0


class WideKernel(ml.LeeCarter):
    """The same with twice the usual bandwidth."""

    jump_off_bandwidth = 4.0


class FullPlat(ml.AgePeriodCohort):
    """Plat's model for all ages, whose third index acts on the younger half."""

    def shapes(self, z: np.ndarray) -> dict[str, str | float | np.ndarray]:
        return {"a": "free", "k1": 1, "k2": -z, "k3": np.maximum(-z, 0), "gamma": 1}


YEARS = range(1960, 2017)
# CoherentTrend and CoherentDYSM were designed on the windows that start before this year.
FIRST_LATE_WINDOW = 1974
# The study `backtest_chains` shows that chains this short leave the scores where they are.
SHORT = {"chains": 2, "draws": 100, "warmup": 60}
MODELS = {
    "DYSM": ml.DYSM(**SHORT),
    "CoherentDYSM": ml.CoherentDYSM(**SHORT),
    "Hyndman-Ullah": ml.HyndmanUllah(),
    "Lee-Carter": ml.LeeCarter(),
    "Li-Lee": ml.LiLee(),
    "MEM5": ml.MEM5(),
    "Oeppen": ml.Oeppen(),
    "Lee-Carter, weighted": ml.LeeCarter(weighted=True),
}
# Stronger than the paper's competing models, and the mean of forecasters is often stronger than any of them.
BASELINES = {"Lee-Miller": ml.LeeCarter(adjust="e0"), "Hyndman-Ullah, recent": ml.HyndmanUllah(discount=0.1)}
BASELINES["Mean of rivals"] = Mean(members=(*BASELINES.values(), MODELS["Li-Lee"]))
EVERY_MODEL = {"CoherentTrend": ml.CoherentTrend(), **MODELS, **BASELINES}
SMOOTHED = {
    "Lee-Carter, smoothed": ml.LeeCarter(jump_off="smoothed"),
    "Lee-Carter, pooled": ml.LeeCarter(jump_off="smoothed", pool_drift=True),
}
# They show what the pooled baseline owes to each of its two changes, and to its one setting.
VARIANTS = {
    "Pooled drift alone": ml.LeeCarter(pool_drift=True),
    "Bandwidth 1": NarrowKernel(jump_off="smoothed", pool_drift=True),
    "Bandwidth 4": WideKernel(jump_off="smoothed", pool_drift=True),
}
# The models with a cohort effect that have a level for each age, and so can describe all ages.
COHORT_MODELS = {
    "APC": ml.APC(clip=3),
    "Renshaw-Haberman": ml.RenshawHaberman(clip=3, level_cohorts=True),
    "Plat, full": FullPlat(clip=3),
}
OLD_AGES = range(55, 90)
OLD_AGE_MODELS = {
    "Lee-Carter": ml.LeeCarter(method="poisson", clip=3),
    "CBD": ml.CBD(clip=3),
    "APC": ml.APC(clip=3),
    "Renshaw-Haberman": ml.RenshawHaberman(clip=3, level_cohorts=True),
    "M6": ml.M6(clip=3),
    "M7": ml.M7(clip=3),
    "Plat": ml.Plat(clip=3),
    **SMOOTHED,
    "CoherentTrend": ml.CoherentTrend(),
    # An sd must be positive, and these are too small to matter.
    "CoherentTrend, no cohort effect": ml.CoherentTrend(sds={"cohort": 1e-4, "single_cohort": 1e-4}),
}
RIVALS = ["Hyndman-Ullah", "Lee-Carter", "Li-Lee", "MEM5", "Oeppen"]  # the paper's
TABLE_1 = ["fit_dx_mae", "fit_dx_mse", "fit_mx_mae", "fit_mx_mse"]
TABLE_2 = ["dx_mae", "dx_mse", "mx_mae", "mx_mse"]
SCORE_NAMES = {
    "fit_dx_mae": "Fitted deaths, MAE",
    "fit_dx_mse": "Fitted deaths, MSE",
    "fit_mx_mae": "Fitted rates, MAE",
    "fit_mx_mse": "Fitted rates, MSE",
    "dx_mae": "Forecast deaths, MAE",
    "dx_mse": "Forecast deaths, MSE",
    "mx_mae": "Forecast rates, MAE",
    "mx_mse": "Forecast rates, MSE",
    "dx_ratio": "MAE of deaths over Lee-Carter's",
    "e0_mae": "MAE of life expectancy",
    "coverage": "Coverage at 90%",
    "mx_coverage": "Coverage of rates",
    "width": "Width (years)",
    "crps": "CRPS",
    "interval_score": "Interval score",
}
AVERAGED_SCORES = ["e0_mae", "crps", "interval_score", "coverage", "mx_coverage"]
STANDINGS_COLUMNS = ["model", "population", "sex", "window", "dx_mae", *AVERAGED_SCORES]
CHECKPOINTS = Path(__file__).parents[2] / ".checkpoints"


def run(
    data: ml.Mortality,
    models: dict[str, AnyForecaster] = EVERY_MODEL,
    every: int = 1,
    checkpoint: Path | None = CHECKPOINTS,
    workers: int | None = None,
    horizon: int = 10,
    years: range = YEARS,
) -> Backtest:
    """Run the paper's backtest. Its checkpoints let the studies below share the work."""
    tables = data.select(sex=SEXES, year=years)
    result = ml.backtest(
        models, tables, horizon=horizon, every=every, paths=500, checkpoint=checkpoint, workers=workers
    )
    return without_failures(result)


def without_failures(result: Backtest) -> Backtest:
    """Refuse a backtest in which some fit failed."""
    if len(result.failures):
        raise ml.DataError(f"Some windows failed, so nothing is stored:\n{result.failures}")
    return result


def period(windows: pd.Series) -> np.ndarray:
    """Label each window, by its first year, as one that shaped mortlab's own models or one that did not."""
    return np.where(windows < FIRST_LATE_WINDOW, "design windows", "later windows")


@study("backtest_scores", EUROPE)
def scores(data: ml.Mortality) -> pd.DataFrame:
    """Every model's scores, for each country, sex and window."""
    return run(data).to_frame().drop(columns="converged")


@study("backtest_long", EUROPE)
def long_scores(data: ml.Mortality) -> pd.DataFrame:
    """The same for forecasts of 20 years, from the windows that start in 1974, 1976, 1978 and 1980."""
    return run(data, every=2, horizon=20, years=range(FIRST_LATE_WINDOW, 2020)).to_frame().drop(columns="converged")


def _at_both_horizons(data: ml.Mortality, models: dict[str, AnyForecaster]) -> pd.DataFrame:
    """Score further models in the later windows of the two studies above."""
    by_horizon = {
        10: run(data, models, years=range(FIRST_LATE_WINDOW, YEARS.stop)),
        20: run(data, models, every=2, horizon=20, years=range(FIRST_LATE_WINDOW, 2020)),
    }
    frames = [result.to_frame().assign(horizon=horizon) for horizon, result in by_horizon.items()]
    return pd.concat(frames)[["horizon", *STANDINGS_COLUMNS, "converged"]]


@study("backtest_pooled", EUROPE)
def pooled_scores(data: ml.Mortality) -> pd.DataFrame:
    """The smoothed and the pooled Lee-Carter, and their variants."""
    return _at_both_horizons(data, SMOOTHED | VARIANTS)


@study("backtest_cohorts", EUROPE)
def cohort_scores(data: ml.Mortality) -> pd.DataFrame:
    """The cohort models, at all ages."""
    return _at_both_horizons(data, COHORT_MODELS)


def later_windows(horizon: int) -> pd.DataFrame:
    """Join every model's stored scores at this horizon, 10 or 20, in the windows that start in 1974 or later."""
    first_study = ml.estimates({10: "backtest_scores", 20: "backtest_long"}[horizon])
    others = pd.concat([ml.estimates("backtest_pooled"), ml.estimates("backtest_cohorts")])
    joined = pd.concat([first_study, others[others["horizon"] == horizon]])
    return joined.loc[joined["window"] >= FIRST_LATE_WINDOW, STANDINGS_COLUMNS]


@study("backtest_old_ages", EUROPE)
def old_age_scores(data: ml.Mortality) -> pd.DataFrame:
    """The age-period-cohort family at ages 55 to 89, in the windows that start in 1974, 1978, 1982 and 1986."""
    result = run(data.select(age=OLD_AGES), OLD_AGE_MODELS, every=4, years=range(FIRST_LATE_WINDOW, YEARS.stop))
    return result.to_frame()[[*STANDINGS_COLUMNS, "converged"]]


def standings(scores: pd.DataFrame) -> pd.DataFrame:
    """Sum stored scores up by sex and model, best first: the median ratio of errors in dx, and the mean of the rest."""
    cases = scores.set_index(["model", "sex", "population", "window"])
    dx_ratio = cases["dx_mae"].div(cases["dx_mae"].loc["Lee-Carter"])
    table = cases.groupby(["sex", "model"])[AVERAGED_SCORES].mean()
    table.insert(0, "dx_ratio", dx_ratio.groupby(["sex", "model"]).median())
    return table.sort_values(["sex", "crps"])


@study("backtest_calibration", EUROPE)
def calibration(data: ml.Mortality) -> pd.DataFrame:
    """The share of cases inside central intervals of each level."""
    rows = run(data).by_year()
    # The PIT is the share of paths below the truth, so an interval holds the truth if the PIT is near enough to 1/2.
    off_centre = (rows["pit"] - 0.5).abs()
    levels = np.arange(1, 20) / 20
    is_covered = pd.DataFrame({level: off_centre <= level / 2 for level in levels})
    shares = is_covered.groupby([rows["model"], rows["sex"], period(rows["window"])], sort=False).mean()
    return shares.stack().rename_axis(["model", "sex", "period", "level"]).reset_index(name="covered")


@study("backtest_chains", EUROPE)
def chains(data: ml.Mortality) -> pd.DataFrame:
    """The first and last windows again, with the default chains, which meet the convergence standard."""
    full = {"DYSM": ml.DYSM(), "CoherentDYSM": ml.CoherentDYSM()}
    short = {name: MODELS[name] for name in full}
    summaries = {}
    for length, models in {"short": short, "full": full}.items():
        result = run(data, models, every=27)
        summaries[length] = result.summary().assign(converged=result.to_frame()["converged"].all())
    return pd.concat(summaries, names=["chains"]).reset_index()


@study("backtest_gaps", EUROPE)
def gaps(data: ml.Mortality) -> pd.DataFrame:
    """Fifty years from 1997-2016: each country's median gap in e0 to the group, and the range over countries."""
    parts = []
    for name in ("DYSM", "CoherentDYSM", "Lee-Carter", "Li-Lee"):
        for sex in SEXES:
            table = _gaps_by_year(MODELS[name], data.select(sex=sex, year=YEARS[-20:]))
            parts.append(table.reset_index().assign(model=name, sex=sex))
    return pd.concat(parts)


def _gaps_by_year(model: AnyForecaster, one_sex: ml.Mortality) -> pd.DataFrame:
    forecast = ml.fit(model, one_sex, seed=1).forecast(50, seed=1, paths=200)
    e0 = forecast.paths("ex").isel(age=0, sex=0, drop=True)
    group_mean = e0.mean("population")
    table = (e0 - group_mean).median("path").to_pandas().T
    table["mean e0"] = group_mean.median("path").to_numpy()
    spread = e0.max("population") - e0.min("population")
    for column, quantile in {"range low": 0.05, "range": 0.5, "range high": 0.95}.items():
        table[column] = spread.quantile(quantile, "path").to_numpy()
    return table


def published(population: str) -> pd.Series:
    """Return the paper's median ratios to DYSM for one country, or for "all", by model, sex and score."""
    ratios = pd.read_csv(Path(__file__).with_name("dysm_published_ratios.csv"))
    return ratios[ratios["population"] == population].set_index(["model", "sex", "score"])["median"]


def draw_ratios(ax: Axes, quartiles: pd.Series, score: str) -> None:
    """Draw each competing model's ratios to DYSM, given by model, sex and quantile, beside the paper's medians."""
    papers = published("all")
    for sex, offset in {"female": -0.17, "male": 0.17}.items():
        heights = np.arange(len(RIVALS)) + offset
        lower, median, upper = np.array([quartiles[model, sex] for model in RIVALS]).T
        colour, people = ml.color(sex), ml.label(sex)
        ax.hlines(heights, lower, upper, color=colour)
        ax.plot(median, heights, "o", color=colour, label=f"{people}, recomputed")
        theirs = [papers[model, sex, score] for model in RIVALS]
        ax.plot(theirs, heights, "x", mew=1.5, color=colour, label=f"{people}, published")
    ax.axvline(1, color="0.5", ls=":")
    ax.set_yticks(range(len(RIVALS)), RIVALS)
    ax.set(xlim=(0, 3), ylim=(len(RIVALS) - 0.5, -0.5), xlabel="The model's MAE over DYSM's")
