"""How accurate the everyday tools are: Chiang's interval, cohorts from periods, and the split of an open group."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mortlab as ml

ABRIDGED = [0, 1, *range(5, 90, 5)]
KEYS = ["population", "sex", "year"]
AREAS = 2000


def coverage_of_chiang(people: int, ages: list[int]) -> float:
    """Simulate areas with the rates and the age structure of Danish men in 2012."""
    nation = ml.load("DNK", bundled=True).select(sex="male", year=2012).regroup(ages)
    counts = nation.to_frame()
    share = people / counts["exposure"].sum()
    areas = pd.concat(counts.assign(population=f"area {number}") for number in range(AREAS))
    areas["exposure"] *= share
    areas["deaths"] = np.random.default_rng(2).poisson(share * areas["deaths"])
    found = ml.read(areas).life_expectancy(level=0.95)
    truth = nation.life_expectancy()["estimate"].item()
    return float(np.mean((found["lower"] < truth) & (truth < found["upper"])))


def errors_of_split(measures: list[str]) -> pd.Series:
    """Return each table's absolute errors in the deaths at single ages from 85, over all those deaths."""
    data = ml.load(["USA", "FRATNP", "ITA", "GBRTENW", "SWE", "ESP"])
    single = data.select(sex=["female", "male"], year=range(1970, 2020, 5)).to_frame()[
        [*KEYS, "age", "width", *measures]
    ]
    split = ml.read(single).regroup(ABRIDGED).split_open_group().to_frame()
    cells = single.query("age >= 85").merge(split, on=[*KEYS, "age"], suffixes=("", "_split"))
    sums = cells.assign(error=(cells["deaths"] - cells["deaths_split"]).abs()).groupby(KEYS)[["error", "deaths"]].sum()
    return sums["error"] / sums["deaths"]


def errors_of_cohorts(published: ml.Mortality, age: int) -> pd.Series:
    births = range(1872, 1920)
    men = ml.load("ITA").select(sex="male")
    ours = [men.cohort(born).life_expectancy(age)["estimate"].item() for born in births]
    return (ours - published.select(year=births).life_expectancy(age)["estimate"]).abs()


def main() -> None:
    warnings.simplefilter("ignore")
    for people in (5_000, 20_000, 200_000):
        shares = [coverage_of_chiang(people, ages) for ages in (ABRIDGED, list(range(100)))]
        print(f"95% intervals for {people:,} people cover {shares[0]:.1%} abridged, and {shares[1]:.1%} at single ages")
    if not ml.hmd_populations():
        print("Set MORTLAB_HMD for the rest.")
        return
    for measures in (["deaths", "exposure"], ["deaths"]):
        errors = errors_of_split(measures)
        sizes = f"mean {errors.mean():.1%}, median {errors.median():.1%}, worst {errors.max():.1%}"
        print(f"85+ from {' and '.join(measures)}: {sizes}")
    cohort_file = Path(os.environ.get("MORTLAB_REFERENCE", "")) / "data/user-files/ITA.mltcoh_1x1.txt"
    for age in (0, 50) if cohort_file.exists() else ():
        errors = errors_of_cohorts(ml.read(cohort_file), age)
        print(f"Italian men's cohorts at age {age}: mean error {errors.mean():.2f} years, worst {errors.max():.2f}")


if __name__ == "__main__":
    main()
