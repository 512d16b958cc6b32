"""The DYSM paper's comparison of forecasters, on its 12 countries and 28 windows of 20 + 10 years."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import mortlab as ml
from studies import study
from studies.dysm import EUROPE, SEXES

if TYPE_CHECKING:  # only the annotations name mortlab's inner modules, which may move
    from mortlab.forecasting.backtest import AnyForecaster
    from mortlab.forecasting.backtest_result import Backtest

YEARS = range(1960, 2017)
# CoherentDYSM was designed on the windows that start before this year.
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
CHECKPOINTS = Path(__file__).parents[2] / ".checkpoints"


def run(
    data: ml.Mortality,
    models: dict[str, AnyForecaster] = MODELS,
    every: int = 1,
    checkpoint: Path | None = CHECKPOINTS,
    workers: int | None = None,
) -> Backtest:
    """Run the paper's backtest. Its checkpoints let the studies below share the work."""
    tables = data.select(sex=SEXES, year=YEARS)
    result = ml.backtest(models, tables, every=every, paths=500, checkpoint=checkpoint, workers=workers)
    if len(result.failures):
        raise ml.DataError(f"Some windows failed, so nothing is stored:\n{result.failures}")
    return result


def period(windows: pd.Series) -> np.ndarray:
    """Label each window, by its first year, as one that shaped CoherentDYSM or one that did not."""
    return np.where(windows < FIRST_LATE_WINDOW, "design windows", "later windows")


@study("backtest_scores", EUROPE)
def scores(data: ml.Mortality) -> pd.DataFrame:
    """Every model's scores, for each country, sex and window."""
    return run(data).to_frame().drop(columns="converged")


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


def _ratios(scores: pd.DataFrame, names: list[str], reference: str) -> pd.DataFrame:
    """Divide each of the named scores by the reference model's in the same country, sex and window."""
    cases = scores.set_index(["model", "sex", "population", "window"])[names]
    ratios = cases.div(cases.loc[reference])
    return ratios.rename_axis(columns="score").stack().reset_index(name="ratio")


def _published() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("dysm_published_ratios.csv"))


def _median_and_quartiles(values: pd.Series) -> str:
    lower, median, upper = values.quantile([0.25, 0.5, 0.75])
    return f"{median:.2f} [{lower:.2f}, {upper:.2f}]"


def beside_published(scores: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Each rival's scores over DYSM's, in all countries: the paper's median, and ours with its quartiles."""
    keys = ["score", "model", "sex"]
    published = _published().query("population == 'all' and score in @names").set_index(keys)
    table = published["median"].to_frame("published")
    table["recomputed"] = _ratios(scores, names, "DYSM").groupby(keys)["ratio"].agg(_median_and_quartiles)
    return table.unstack("sex").swaplevel(axis=1).sort_index(axis=1)


def by_country(scores: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The same medians in each country, written as "published / recomputed"."""
    keys = ["score", "sex", "model", "population"]
    published = _published()
    ratios = _ratios(scores, names, "DYSM")
    ours = ratios[ratios["model"].isin(published["model"])].groupby(keys)["ratio"].median()
    theirs = published.set_index(keys)["median"].reindex(ours.index)
    both = theirs.map("{:.2f}".format).replace("nan", "-") + " / " + ours.map("{:.2f}".format)
    return both.unstack("population").rename(columns={"DEUTE+DEUTW": "DEU"})


def standings(scores: pd.DataFrame) -> pd.DataFrame:
    """The median dx error against Lee-Carter's, and the mean scores for e0."""
    keys = ["period", "sex", "model"]
    ratios = _ratios(scores, ["dx_mae"], "Lee-Carter")
    median_ratio = ratios.assign(period=period(ratios["window"])).groupby(keys)["ratio"].median()
    by_period = scores.assign(period=period(scores["window"])).groupby(keys)
    table = by_period[["e0_mae", "coverage", "width", "crps"]].mean()
    table.insert(0, "dx MAE over Lee-Carter's", median_ratio)
    return table
