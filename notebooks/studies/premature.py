"""Zanotto, Canudas-Romo and Mazzuco: premature mortality, by a half-normal and two skew-normals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import mortlab as ml
from studies import study

if TYPE_CHECKING:  # only the annotations name mortlab's inner modules, which may move
    from mortlab.fitting.result import Fit
    from mortlab.fitting.specification import Keywords

COUNTRIES = {"SWE": "Sweden", "FRATNP": "France", "DEUTE": "East Germany", "CZE": "Czechia"}
YEARS = range(1900, 2012)
SCENARIOS = {
    "Sweden 1930": ("SWE", 1930),
    "France 1944": ("FRATNP", 1944),
    "France 1990": ("FRATNP", 1990),
    "France 2010": ("FRATNP", 2010),
}
WEIGHTS = ["alpha", "eta"]  # the paper's search and its printed numbers have these on the logit scale
PARAMETERS = list(ml.model("hn_2sn").parameters)
_APPENDIX_ORDER = ["sigma_m", "sigma_M", "alpha", "gamma_m", "gamma_M", "mu_m", "mu_M", "eta"]


def _from_appendix(values: list[float]) -> dict[str, float]:
    printed = dict(zip(_APPENDIX_ORDER, values))
    return {name: expit(value) if name in WEIGHTS else value for name, value in printed.items()}


PAPER_START = _from_appendix([10, 10, -5, 0, -0.3, 25, 80, -4])
APPENDIX_D = _from_appendix(
    [18.357712, 10.2197981, -3.0281946, 0.1514778, -0.7464761, 47.2506847, 81.2854968, -5.8011668]
)
PUBLISHED_SE = pd.DataFrame(
    [[0.148, 0.056, 0.015, 0.014, 0.006, 0.167, 0.059, 0.013],
     [0.049, 0.055, 0.010, 0.028, 0.002, 0.054, 0.078, 0.010],
     [0.300, 0.047, 0.030, 0.027, 0.004, 0.386, 0.053, 0.031],
     [0.108, 0.091, 0.040, 0.013, 0.008, 0.369, 0.103, 0.046]],
    index=list(SCENARIOS), columns=_APPENDIX_ORDER,
)  # fmt: skip
# With no premature deaths, that component's own parameters play no part.
NO_PREMATURE = {"alpha": 0, "mu_m": 40, "sigma_m": 10, "gamma_m": 0}


def fit(table: ml.Mortality, **options: Unpack[Keywords]) -> Fit:
    """Fit by the paper's likelihood, which is untruncated."""
    return ml.fit("hn_2sn", table, truncate=False, **options)


def describe(fitted: Fit) -> dict[str, float]:
    """What the paper's figures draw: the parameters, two modes, each component's part of e0, and the misfit."""
    parts = fitted.components(samples=0)
    misfit = fitted.data.life_table()["dx"] - fitted.life_table()["dx"]
    return {
        **fitted.params,
        "loglik": fitted.loglik,
        "mode_m": parts.loc["premature", "mode"],
        "mode_M": parts.loc["adult", "mode"],
        "e_I": parts.loc["infant", "e0_contribution"],
        "e_m": parts.loc["premature", "e0_contribution"],
        "e_M": parts.loc["adult", "e0_contribution"],
        "absolute_error": misfit.abs().sum() / 100_000,
    }


@study("premature_trends", list(COUNTRIES), quick=True)
def trends(data: ml.Mortality) -> pd.DataFrame:
    """Every year at its best optimum, at the one nearest the paper's start, and along one branch from that start."""
    men = data.select(sex="male", year=YEARS)
    ways = {"best": {}, "paper's start": {"start": PAPER_START, "search": False}, "branch": {"branch": PAPER_START}}
    rows = []
    for way, options in ways.items():
        for fitted in ml.fit_each("hn_2sn", men, truncate=False, **options):
            (population,), (year,) = fitted.data.populations, fitted.data.years
            rows.append({"solution": way, "population": population, "year": year, **describe(fitted)})
    return pd.DataFrame(rows)


@study("premature_sweden", ["SWE"], quick=True)
def appendix_d(data: ml.Mortality) -> pd.DataFrame:
    """Swedish men in 2010: the printed estimates, the optimum nearest the paper's start, and the best one."""
    men = data.select(sex="male", year=2010)
    fits = {
        "published": fit(men, fixed=APPENDIX_D),
        "local optimum": fit(men, start=PAPER_START, search=False),
        "best optimum": fit(men),
    }
    return pd.DataFrame([{"solution": name, **each.params, "loglik": each.loglik} for name, each in fits.items()])


def _scenarios(data: ml.Mortality) -> dict[str, Fit]:
    return {name: fit(data.select(population=code, sex="male", year=year)) for name, (code, year) in SCENARIOS.items()}


@study("premature_errors", ["SWE", "FRATNP"], quick=True)
def errors(data: ml.Mortality) -> pd.DataFrame:
    """Table 2, with the weights on the logit scale, as the paper evidently has them."""
    rows = []
    for name, fitted in _scenarios(data).items():
        draws = fitted.bootstrap(1000, seed=2020).params
        draws[WEIGHTS] = logit(draws[WEIGHTS])
        rows.append({"scenario": name, **draws.std()})
    return pd.DataFrame(rows)


@study("premature_tests", ["SWE", "FRATNP"])
def tests(data: ml.Mortality) -> pd.DataFrame:
    """The likelihood-ratio test of the premature component, in each scenario."""
    rows = []
    for name, fitted in _scenarios(data).items():
        without = fit(fitted.data, fixed=NO_PREMATURE)
        rows.append({"scenario": name, **fitted.test_against(without, 999, seed=2020)})
    return pd.DataFrame(rows)


def _uniform_starts(count: int, seed: int) -> pd.DataFrame:
    """Draw starts evenly between the bounds, with the weights even on the logit scale."""
    parameters = ml.model("hn_2sn").parameters
    bounds = pd.DataFrame({name: (each.lower, each.upper) for name, each in parameters.items()})
    bounds[WEIGHTS] = logit(bounds[WEIGHTS])
    lower, upper = bounds.to_numpy()
    starts = pd.DataFrame(np.random.default_rng(seed).uniform(lower, upper, (count, len(lower))), columns=PARAMETERS)
    starts[WEIGHTS] = expit(starts[WEIGHTS])
    return starts


def random_starts(fitted: Fit, count: int, seed: int) -> tuple[pd.DataFrame, float]:
    """Refit the model's own dx from uniform starts: relative errors, and the share of starts that find the truth."""
    exact = ml.read(fitted.life_table()[["dx"]])
    rows = fitted.data.to_frame()
    total = rows["deaths"].sum() if "deaths" in rows else 100_000
    truth = ml.fit("hn_2sn", exact, fixed=fitted.params, total_deaths=total)
    ends = [
        ml.fit("hn_2sn", exact, start=start, search=False, total_deaths=total)
        for _, start in _uniform_starts(count, seed).iterrows()
    ]
    relative_errors = 1 - pd.DataFrame([end.params for end in ends]) / fitted.params
    found_truth = [end.loglik > truth.loglik - 0.05 for end in ends]
    return relative_errors, float(np.mean(found_truth))


@study("premature_starts", ["SWE", "FRATNP"])
def starts(data: ml.Mortality) -> pd.DataFrame:
    """The paper's check of starting values: quantiles of each parameter's relative error."""
    quantiles = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
    parts = []
    for name, fitted in _scenarios(data).items():
        relative_errors, found = random_starts(fitted, 1000, seed=2020)
        table = pd.DataFrame({column: relative_errors.quantile(level) for column, level in quantiles.items()})
        parts.append(table.reset_index(names="parameter").assign(scenario=name, found=found))
    return pd.concat(parts)
