"""Aliverti, Mazzuco and Scarpa: DYSM on twelve European countries, 1980-2017."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import mortlab as ml
from studies import study

if TYPE_CHECKING:  # only the annotations name mortlab's inner modules, which may move
    from mortlab.bayes.posterior import Posterior

EUROPE = ["AUT", "CHE", "DEUTE+DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW", "ITA", "NLD", "NOR", "SWE"]
SEXES = ["female", "male"]
YEARS = range(1980, 2018)
HORIZON = 20
PARAMETER_TITLES = {
    "pi0": "Infant share, $π_0$",
    "pi1": "Adult share, $π_1$",
    "pi2": "Old-age share, $π_2$",
    "mu": "Adult mean, μ (years)",
    "sigma": "Adult sd, σ (years)",
    "alpha": "Old-age shape, α",
    "old_age_mean": "Old-age mean (years)",
    "old_age_sd": "Old-age sd (years)",
}
FIGURE_5 = list(PARAMETER_TITLES)
FIGURE_AGES = {"ex": [0, 20, 40, 60, 70, 80], "qx": [50, 60, 70, 80, 90]}
# The variants that Table 3 compares, as options of ml.DYSM.
ALTERNATIVES: dict[str, dict[str, str | None]] = {
    "DYSM": {},
    "Beta old age": {"old_age": "beta"},
    "Half-normal infancy": {"infant": "half_normal"},
    "No adult component": {"adult": None},
    "Multivariate walk": {"innovations": "multivariate"},
    "Student-t innovations": {"innovations": "student_t"},
    "Flat priors": {"priors": "flat"},
}
PUBLISHED_TABLE_3 = pd.DataFrame(
    [[55.65, 0.10, 10.19, 46.2, 0.08, 10.21], [453.55, 0.13, 33.83, 307.53, 0.92, 98.72],
     [176.03, 0.15, 9.79, 164.07, 0.95, 98.72], [264.20, 0.88, 30.79, 88.23, 0.74, 83.74],
     [301.52, 8.78, 116.76, 205.52, 4.75, 135.77], [254.07, 0.90, 10.26, 178.23, 0.91, 96.24],
     [359.70, 2.35, 175.14, 466.52, 2.01, 121.61]],
    index=list(ALTERNATIVES), columns=pd.MultiIndex.from_product([["male", "female"], ["-log p(D)", "MAE", "MSE"]]),
)  # fmt: skip
HELD_OUT = 5  # years


def figure_rows(posterior: Posterior, horizon: int, countries: list[str]) -> pd.DataFrame:
    """What Figures 5 to 7 draw: the parameters of every country, and life-table columns for a few."""
    parameters = posterior.summary(horizon=horizon, seed=1).query("parameter in @FIGURE_5")
    parts = [parameters.rename(columns={"parameter": "quantity"})]
    for paths in (posterior.fitted(), posterior.forecast(horizon, seed=1)):
        for column, ages in FIGURE_AGES.items():
            rows = paths.to_frame(column)
            rows = rows[rows["age"].isin(ages) & rows["population"].isin(countries)]
            quantity = column.removesuffix("x") + rows["age"].astype(str)  # such as e60 and q80
            parts.append(rows.drop(columns="age").assign(quantity=quantity))
    return pd.concat(parts, ignore_index=True)


@study("dysm_europe", EUROPE)
def europe(data: ml.Mortality) -> pd.DataFrame:
    """The paper's main fit and forecast, with the worst of its diagnostics."""
    parts = []
    for sex in SEXES:
        posterior = ml.fit(ml.DYSM(), data.select(sex=sex, year=YEARS), seed=1)
        diagnostics = posterior.diagnostics()
        rows = figure_rows(posterior, HORIZON, ["ITA", "SWE"])
        parts.append(rows.assign(worst_rhat=diagnostics["rhat"].max(), worst_ess=diagnostics["ess_bulk"].min()))
    return pd.concat(parts)


def _errors(estimate: pd.DataFrame, data: ml.Mortality) -> np.ndarray:
    """Errors in dx per 100,000, as (table, age)."""
    observed = np.array([table.life_table()["dx"] for table in data])
    return estimate["estimate"].to_numpy().reshape(observed.shape) - observed


def _harmonic_means(posterior: Posterior) -> np.ndarray:
    """Estimate -log p(D) from each chain, as the paper does: 1 / p(D) is the posterior mean of 1 / likelihood."""
    loglik = posterior.draws["loglik"].stack(series=["population", "sex"]).to_numpy()  # (chain, draw, series)
    by_series = logsumexp(-loglik, axis=1) - np.log(loglik.shape[1])
    # Populations are independent, so their log marginal likelihoods add.
    return by_series.sum(axis=1)


def score_alternative(name: str, data: ml.Mortality) -> dict[str, str | float]:
    """Table 3's scores on all years, and forecast errors on the last years when they are held out."""
    model = ml.DYSM(**ALTERNATIVES[name])
    posterior = ml.fit(model, data, seed=1)
    by_chain = _harmonic_means(posterior)
    fitted = _errors(posterior.to_frame("dx"), data)

    early = ml.fit(model, data.select(year=data.years[:-HELD_OUT]), seed=1)
    forecast = early.forecast(HELD_OUT, seed=1)
    held_out = _errors(forecast.to_frame("dx"), data.select(year=data.years[-HELD_OUT:]))
    return {
        "model": name,
        "harmonic": by_chain.mean(),
        "harmonic_range": np.ptp(by_chain),
        "MAE": np.abs(fitted).mean(),
        "MSE": np.mean(fitted**2),
        "held_out_MAE": np.abs(held_out).mean(),
        "worst_rhat": max(each.diagnostics()["rhat"].max() for each in (posterior, early)),
        "converged": posterior.converged and early.converged,
        "all_years_converged": posterior.converged,  # the fit that Table 3 itself needs
    }


@study("dysm_alternatives", EUROPE)
def alternatives(data: ml.Mortality) -> pd.DataFrame:
    """Table 3, with the default chains."""
    rows = []
    for sex in SEXES:
        for name in ALTERNATIVES:
            scores = score_alternative(name, data.select(sex=sex, year=YEARS))
            rows.append({"sex": sex, **scores})
    return pd.DataFrame(rows)
