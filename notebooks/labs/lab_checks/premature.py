"""Lab 3. The right results come from mortlab, for other populations than the lab's."""

import numpy as np
import pandas as pd

import mortlab as ml
from lab_checks.judging import Function, Number

_WIDE_GROUPS = (
    "A table can have wide age groups (0, 1, 5, 10, ...), so a row's position is not its age. Choose rows by their "
    "label, with .loc."
)


def _thresholds() -> list[tuple[tuple, object]]:
    danes = ml.load("DNK", bundled=True).select(sex="female", year=2000)
    return [
        ((data.life_table(), age), 1 - data.survival(age))
        for data, age in ((danes, 50), (danes.regroup("abridged"), 75))
    ]


def _shares() -> list[tuple[tuple, object]]:
    return [((0.2, 0.25), (0.2, 0.2, 0.6)), ((0.5, 0.1), (0.5, 0.05, 0.45))]


def _us_men(year: int | range) -> ml.Mortality:
    return ml.load("USA", bundled=True).select(sex="male", year=year)


def _chances() -> list[tuple[tuple, object]]:
    """Each component's density is the slope of the mixture's survival when the other has no weight."""
    law, params = ml.model("hn_2sn"), ml.fit("hn_2sn", _us_men(2005)).params
    ages, step = np.array([30.0, 45.0, 60.0]), 1e-3
    densities = []
    for alpha, suffix in ((1, "m"), (0, "M")):
        alone = {**params, "eta": 0, "alpha": alpha}
        falls = law.survival(ages - step, alone) - law.survival(ages + step, alone)
        # The model's survival leaves out the component's small mass below age 0.
        direct = ml.distributions.centred_to_direct(*params[[f"mu_{suffix}", f"sigma_{suffix}", f"gamma_{suffix}"]])
        densities.append(falls * ml.distributions.skew_normal_sf(0, *direct))
    odds = params["alpha"] / (1 - params["alpha"]) * densities[0] / densities[1]
    return [((ages, params), odds / (1 + odds))]


def _without_weights(right: np.ndarray, ages: np.ndarray, params: pd.Series) -> np.ndarray:
    odds = right / (1 - right) * (1 - params["alpha"]) / params["alpha"]
    return odds / (1 + odds)


def _losses() -> list[tuple[tuple, object]]:
    index = ["infant", "premature", "adult"]
    first = pd.DataFrame({"share": [0.1, 0.2, 0.7], "mean": [1.0, 40.0, 75.0]}, index)
    second = pd.DataFrame({"share": [0.01, 0.04, 0.95], "mean": [0.8, 55.0, 80.0]}, index)
    return [((first,), 7.0), ((second,), 1.0)]


def _series() -> list[tuple[tuple, object]]:
    series = pd.Series([20.0, 21, 35, 34.5, 22, 24], index=range(2001, 2007))
    return [((series, 5), [2003, 2005]), ((series, 13), [2003])]


def _years_apart() -> tuple[float, dict[str, float]]:
    return len(ml.fit_each("hn_2sn", _us_men(range(1934, 1961)), progress=False).differences()), {}


TASKS = {
    "3a": Function(
        _thresholds,
        "The column lx holds the survivors at each exact age, of 100,000 born.",
        {
            "That is the share who reach that age.": lambda right, *_: 1 - right,
            "Give a share, not a number of 100,000.": lambda right, *_: right * 1e5,
            "Give a share between 0 and 1, not a percentage.": lambda right, *_: right * 100,
            _WIDE_GROUPS: lambda _, table, age: table["dx"].iloc[:age].sum() / 1e5,
            ".loc includes the end of a slice, so that counts the deaths at that age too.": (
                lambda _, table, age: table.loc[:age, "dx"].sum() / 1e5
            ),
        },
        errors={IndexError: _WIDE_GROUPS},
    ),
    "3b": Function(
        _shares,
        "Infants take eta. Of what is left, premature deaths take alpha.",
        {
            "alpha is a share of those who survive infancy, not of all.": lambda _, eta, alpha: (
                eta,
                alpha,
                1 - eta - alpha,
            )
        },
    ),
    "3c": Function(
        _chances,
        "Multiply each density by its weight, and divide the premature one by the sum of the two.",
        {
            "That is the chance that it is an adult death.": lambda right, *_: 1 - right,
            "Weight the densities by alpha and 1 - alpha.": _without_weights,
            "Those are odds. Divide by the sum of both terms.": lambda right, *_: right / (1 - right),
        },
        tolerance=1e-3,
    ),
    "3d": Function(
        _losses,
        "Write life expectancy as a sum over the components, before and after the change. Which term differs?",
        {
            "Those are the years that they live. We want the years that they lose.": (
                lambda _, parts: parts.loc["premature", "share"] * parts.loc["premature", "mean"]
            ),
            "Subtract the premature mean from the adult one.": lambda right, _: -right,
            "That is the loss for each who dies so. Multiply by their share.": (
                lambda right, parts: right / parts.loc["premature", "share"]
            ),
        },
    ),
    "3e": Function(
        _series,
        "Take the absolute value of series.diff(), and give the index where it is over the limit.",
        {
            "A fall is a jump too.": lambda _, series, limit: series.index[series.diff() > limit],
            "Name the year after each jump, not the one before.": lambda right, *_: np.subtract(right, 1),
            "That says of each year whether it jumps. Use it to pick those years from series.index.": (
                lambda _, series, limit: series.diff().abs() > limit
            ),
            "Those are the series' values. Give their years, from series.index.": (
                lambda right, series, limit: series[right]
            ),
            "Those are positions. Give the years, from series.index.": (
                lambda right, series, limit: series.index.get_indexer(right)
            ),
        },
    ),
    "3f": Number(_years_apart, "best.differences() has a row for each such year."),
}
