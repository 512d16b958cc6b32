"""The premature-mortality paper's open questions: its component by cause in the US, and by deprivation in England."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import mortlab as ml
from studies import file_study

if TYPE_CHECKING:  # only the annotations name mortlab's inner modules, which may move
    from mortlab.fitting.many_fits import Fits
    from mortlab.fitting.regression.result import RegressionFit

LAW = ml.model("hn_2sn")
DELETED = ["External causes", "Neoplasms", "Circulatory"]


def premature_chance(params: pd.Series, ages: np.ndarray) -> np.ndarray:
    """Return the share of the model's deaths in each age group that its premature component holds."""

    def deaths(suffix: str) -> np.ndarray:
        direct = ml.distributions.centred_to_direct(*params[[f"{name}_{suffix}" for name in ("mu", "sigma", "gamma")]])
        return -np.diff(ml.distributions.skew_normal_sf(ages, *direct), append=0)

    eta, alpha = params[["eta", "alpha"]]
    infant = -np.diff(ml.distributions.half_normal_sf(ages, 1), append=0)
    premature, adult = (1 - eta) * alpha * deaths("m"), (1 - eta) * (1 - alpha) * deaths("M")
    return premature / (eta * infant + premature + adult)


@file_study(
    "premature_causes_usa",
    "data/causes-and-groups/us_rates_by_cause.csv",
    "HMD's and the National Center for Health Statistics' rates by 18 causes, through the R package LEdecomp",
)
def us_causes(path: Path) -> pd.DataFrame:
    """For each sex and year: the component at its two best optima, its causes, and what deleting a cause leaves."""
    causes = ml.Causes(path, open_last=True)
    rows = []
    for table in causes.all_causes:
        (sex,), (year,) = table.sexes, table.years
        own, best = causes.select(sex=sex, year=year), ml.fit(LAW, table)
        life_table = own.life_table()
        fits = {"best optimum": best} | ({"next optimum": best.local_optimum(0)} if len(best.local_optima()) else {})
        fits |= {f"without {name.lower()}": ml.fit(LAW, own.without(name)) for name in DELETED}
        for name, fit in fits.items():
            row = {"sex": sex, "year": year, "fit": name}
            row |= fit.components(samples=0).loc["premature", ["share", "mode"]].to_dict()
            if "optimum" in name:
                by_cause = life_table[causes.names].T @ premature_chance(fit.params, life_table.index.to_numpy())
                row |= (by_cause / by_cause.sum()).rename(lambda cause: cause.split(" (")[0])[DELETED].to_dict()
            rows.append(row)
    return pd.DataFrame(rows)


def ways_to_fit(data: ml.Mortality) -> Iterator[tuple[str, RegressionFit | Fits]]:
    """Yield three regressions of one sex on its fifth of deprivation, and the separate fits."""
    covariates = pd.DataFrame({"deprivation": range(1, 6)}, index=data.populations)
    for name, formula, bounds in [
        ("linear", "deprivation", {}),
        ("quadratic", "deprivation + I(deprivation**2)", {}),
        ("linear, held young", "deprivation", {"mu_m": (18, 35)}),
    ]:
        model = ml.Regression(LAW, dict.fromkeys(LAW.parameters, formula))
        yield name, ml.fit(model, data, covariates=covariates, objective="multinomial", bounds=bounds)
    yield "separate", ml.fit_each(LAW, data)


@file_study(
    "premature_deprivation",
    "data/causes-and-groups/deprivation_2014.csv",
    "the Office for National Statistics' rates by fifth of deprivation (006518), through the R package IBMPopSim",
)
def deprivation(path: Path) -> pd.DataFrame:
    """Each component in each fifth, and its part of the gap in life expectancy to the least deprived fifth."""
    data = ml.read(path)
    parts = []
    for sex in data.sexes:
        for name, fit in ways_to_fit(data.select(sex=sex)):
            deviance = (fit.residuals()["residual"] ** 2).sum()
            for fifth, population in enumerate(data.populations, 1):
                own, level = fit.select(population=population), None if name == "separate" else 0.95
                columns = ["share", "share_lower", "share_upper", "mode"]
                frame = own.components().set_index("component").reindex(columns=columns)
                gap = ml.decompose(fit.select(population=data.populations[0]), own, by="component", level=level)
                life_expectancy = own.life_expectancy(level=None)["estimate"].item()
                keys = {"sex": sex, "fit": name, "deviance": deviance, "fifth": fifth, "e0": life_expectancy}
                parts.append(pd.DataFrame(keys, frame.index).join([frame, gap]).reset_index())
    return pd.concat(parts, ignore_index=True)
