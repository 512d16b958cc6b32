"""The DYSM paper's comparison of forecasters, on its 12 countries and 28 windows of 20 + 10 years."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mortlab as ml
from studies import study
from studies.dysm import EUROPE, SEXES

YEARS, FIRST_LATE_WINDOW = range(1960, 2017), 1974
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


def run(data: ml.Mortality, models: dict[str, Any] = MODELS, **options: Any) -> Any:
    result = ml.backtest(
        models, data.select(sex=SEXES, year=YEARS), **{"paths": 500, "checkpoint": CHECKPOINTS, **options}
    )
    if len(result.failures):
        raise ml.DataError(f"Some windows failed, so nothing is stored:\n{result.failures}")
    return result


def period(windows: pd.Series) -> np.ndarray:
    return np.where(windows < FIRST_LATE_WINDOW, "design windows", "later windows")


@study("backtest_scores", EUROPE)
def scores(data: ml.Mortality) -> pd.DataFrame:
    return run(data).to_frame().drop(columns="converged")


@study("backtest_calibration", EUROPE)
def calibration(data: ml.Mortality) -> pd.DataFrame:
    """The share of cases inside central intervals of each level."""
    rows = run(data).by_year()
    covered = pd.DataFrame({level: (rows["pit"] - 0.5).abs() <= level / 2 for level in np.arange(1, 20) / 20})
    shares = covered.groupby([rows["model"], rows["sex"], period(rows["window"])], sort=False).mean()
    return shares.stack().rename_axis(["model", "sex", "period", "level"]).reset_index(name="covered")


@study("backtest_chains", EUROPE)
def chains(data: ml.Mortality) -> pd.DataFrame:
    """The first and last windows again, with the default chains, which meet the convergence standard."""
    full = {"DYSM": ml.DYSM(), "CoherentDYSM": ml.CoherentDYSM()}
    results = {"short": run(data, {name: MODELS[name] for name in full}, every=27), "full": run(data, full, every=27)}
    parts = {
        name: each.summary().assign(converged=each.to_frame()["converged"].all()) for name, each in results.items()
    }
    return pd.concat(parts, names=["chains"]).reset_index()


@study("backtest_gaps", EUROPE)
def gaps(data: ml.Mortality) -> pd.DataFrame:
    """Fifty years from 1997-2016: each country's median gap in e0 to the group, and the range over countries."""
    parts = []
    for name in ("DYSM", "CoherentDYSM", "Lee-Carter", "Li-Lee"):
        for sex in SEXES:
            fitted = ml.fit(MODELS[name], data.select(sex=sex, year=YEARS[-20:]), seed=1)
            e0 = fitted.forecast(50, seed=1, paths=200).paths("ex").isel(age=0, sex=0, drop=True)
            table = (e0 - e0.mean("population")).median("path").to_pandas().T
            spread = e0.max("population") - e0.min("population")
            table["mean e0"] = e0.mean("population").median("path").to_numpy()
            table["range low"], table["range"], table["range high"] = spread.quantile(
                [0.05, 0.5, 0.95], "path"
            ).to_numpy()
            parts.append(table.reset_index().assign(model=name, sex=sex))
    return pd.concat(parts)


def _ratios(scores: pd.DataFrame, names: list[str], reference: str) -> pd.DataFrame:
    cases = scores.set_index(["model", "sex", "population", "window"])[names]
    return cases.div(cases.loc[reference]).rename_axis(columns="score").stack().reset_index(name="ratio")


def _published() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("dysm_published_ratios.csv"))


def beside_published(scores: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    keys = ["score", "model", "sex"]
    ours = _ratios(scores, names, "DYSM").groupby(keys)["ratio"].describe()
    table = _published().query("population == 'all' and score in @names").set_index(keys)[["median"]]
    table["recomputed"] = ours.apply(lambda row: f"{row['50%']:.2f} [{row['25%']:.2f}, {row['75%']:.2f}]", axis=1)
    return table.rename(columns={"median": "published"}).unstack().swaplevel(axis=1).sort_index(axis=1)


def by_country(scores: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    keys, published = ["score", "sex", "model", "population"], _published()
    ratios = _ratios(scores, names, "DYSM")
    ours = ratios[ratios["model"].isin(published["model"])].groupby(keys)["ratio"].median()
    theirs = published.set_index(keys)["median"].reindex(ours.index).map("{:.2f}".format).replace("nan", "-")
    return (theirs + " / " + ours.map("{:.2f}".format)).unstack().rename(columns={"DEUTE+DEUTW": "DEU"})


def standings(scores: pd.DataFrame) -> pd.DataFrame:
    """The median dx error against Lee-Carter's, and the mean scores for e0."""
    ratios, keys = _ratios(scores, ["dx_mae"], "Lee-Carter"), ["period", "sex", "model"]
    table = scores.assign(period=period(scores["window"])).groupby(keys)[["e0_mae", "coverage", "width", "crps"]].mean()
    table.insert(
        0, "dx MAE over Lee-Carter's", ratios.assign(period=period(ratios["window"])).groupby(keys)["ratio"].median()
    )
    return table
