"""Zanotto, Canudas-Romo and Mazzuco: premature mortality, by a half-normal and two skew-normals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import mortlab as ml
from studies import study

COUNTRIES = {"SWE": "Sweden", "FRATNP": "France", "DEUTE": "East Germany", "CZE": "Czechia"}
YEARS = range(1900, 2012)
SCENARIOS = {"Sweden 1930": ("SWE", 1930), **{f"France {year}": ("FRATNP", year) for year in (1944, 1990, 2010)}}
PARAMETERS = list(ml.model("hn_2sn").parameters)
_APPENDIX_ORDER = ["sigma_m", "sigma_M", "alpha", "gamma_m", "gamma_M", "mu_m", "mu_M", "eta"]


def _from_appendix(values: list[float]) -> dict[str, float]:
    return {name: expit(value) if name in ("alpha", "eta") else value for name, value in zip(_APPENDIX_ORDER, values)}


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


def fit(table: ml.Mortality, **options: Any) -> Any:
    """The paper's likelihood, which is untruncated."""
    return ml.fit("hn_2sn", table, truncate=False, **options)


def describe(fitted: Any) -> dict[str, float]:
    parts = fitted.components(samples=0)
    observed, model = fitted.data.life_table()["dx"], fitted.life_table()["dx"]
    return {
        **fitted.params,
        "loglik": fitted.loglik,
        "mode_m": parts.loc["premature", "mode"],
        "mode_M": parts.loc["adult", "mode"],
        **dict(zip(["e_I", "e_m", "e_M"], parts["e0_contribution"])),
        "absolute_error": (observed - model).abs().sum() / 100_000,
    }


@study("premature_trends", list(COUNTRIES), quick=True)
def trends(data: ml.Mortality) -> pd.DataFrame:
    """Every year at its best optimum, at the one nearest the paper's start, and along one branch from that start."""
    men = data.select(sex="male", year=YEARS)
    ways = {"best": {}, "paper's start": {"start": PAPER_START, "search": False}, "branch": {"branch": PAPER_START}}
    rows = [
        {"solution": way, "population": fitted.data.populations[0], "year": fitted.data.years[0], **describe(fitted)}
        for way, options in ways.items()
        for fitted in ml.fit_each("hn_2sn", men, truncate=False, **options)
    ]
    return pd.DataFrame(rows)


@study("premature_sweden", ["SWE"], quick=True)
def appendix_d(data: ml.Mortality) -> pd.DataFrame:
    men = data.select(sex="male", year=2010)
    fits = {
        "published": fit(men, fixed=APPENDIX_D),
        "local optimum": fit(men, start=PAPER_START, search=False),
        "best optimum": fit(men),
    }
    return pd.DataFrame([{"solution": name, **each.params, "loglik": each.loglik} for name, each in fits.items()])


def _scenarios(data: ml.Mortality) -> dict[str, Any]:
    return {name: fit(data.select(population=code, sex="male", year=year)) for name, (code, year) in SCENARIOS.items()}


@study("premature_errors", ["SWE", "FRATNP"], quick=True)
def errors(data: ml.Mortality) -> pd.DataFrame:
    """Table 2, with the weights on the logit scale, as the paper evidently has them."""
    rows = []
    for name, fitted in _scenarios(data).items():
        draws = fitted.bootstrap(1000, seed=2020).params
        rows.append({"scenario": name, **draws.assign(alpha=logit(draws["alpha"]), eta=logit(draws["eta"])).std()})
    return pd.DataFrame(rows)


@study("premature_tests", ["SWE", "FRATNP"])
def tests(data: ml.Mortality) -> pd.DataFrame:
    rows = [
        {"scenario": name, **fitted.test_against(fit(fitted.data, fixed=NO_PREMATURE), 999, seed=2020)}
        for name, fitted in _scenarios(data).items()
    ]
    return pd.DataFrame(rows)


def random_starts(fitted: Any, count: int, seed: int) -> tuple[pd.DataFrame, float]:
    """Refit the model's own dx from uniform starts: relative errors, and the share of starts that find the truth."""
    exact = ml.read(fitted.life_table()[["dx"]])
    total = fitted.data.to_frame().get("deaths", pd.Series([100_000])).sum()
    truth = ml.fit("hn_2sn", exact, fixed=fitted.params, total_deaths=total).loglik
    bounds = pd.DataFrame({name: (each.lower, each.upper) for name, each in fitted.model.parameters.items()})
    bounds[["alpha", "eta"]] = logit(bounds[["alpha", "eta"]])
    starts = pd.DataFrame(np.random.default_rng(seed).uniform(*bounds.to_numpy(), (count, 8)), columns=PARAMETERS)
    starts[["alpha", "eta"]] = expit(starts[["alpha", "eta"]])
    ends = [ml.fit("hn_2sn", exact, start=start, search=False, total_deaths=total) for _, start in starts.iterrows()]
    relative = 1 - pd.DataFrame([end.params for end in ends]) / fitted.params
    return relative, float(np.mean([end.loglik > truth - 0.05 for end in ends]))


@study("premature_starts", ["SWE", "FRATNP"])
def starts(data: ml.Mortality) -> pd.DataFrame:
    parts = []
    for name, fitted in _scenarios(data).items():
        relative, found = random_starts(fitted, 1000, seed=2020)
        quantiles = relative.quantile([0.05, 0.25, 0.5, 0.75, 0.95]).T.set_axis(
            ["q05", "q25", "median", "q75", "q95"], axis=1
        )
        parts.append(quantiles.reset_index(names="parameter").assign(scenario=name, found=found))
    return pd.concat(parts)
