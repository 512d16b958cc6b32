"""ml.Dynamic: a century of hn_2sn by Laplace, the two methods side by side, and the coverage of its forecasts.

Give `centuries`, `methods` or `forecasts` as an argument to run only that part.
"""

import sys
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import mortlab as ml
from mortlab.bayes import improvement
from mortlab.forecasting.scores import crps

LAST_YEAR = 2019
WARS = [*range(1914, 1921), *range(1936, 1947)]  # the years that a step into or out of a war leads to
# The sizes of lasting changes in the rate of improvement, and the threshold of stagnation, were chosen on these.
TUNED_ON = ["SWE", "FRATNP", "ITA", "ESP", "HUN", "CZE"]
TRAIN, HORIZON = 20, 10


def timed(model: ml.Dynamic, data: ml.Mortality):
    start = time.perf_counter()
    posterior = ml.fit(model, data, seed=1)
    return posterior, round(time.perf_counter() - start, 1)


def by_year(posterior, column: str = "estimate") -> pd.DataFrame:
    return posterior.summary().pivot(index="year", columns="parameter", values=column)


def century(code: str) -> dict[str, object]:
    men = ml.load(code).select(sex="male")
    men = men.select(year=[year for year in men.years if LAST_YEAR - 100 < year <= LAST_YEAR])
    posterior, seconds = timed(ml.Dynamic("hn_2sn", method="laplace"), men)
    path, observed = by_year(posterior), men.to_frame("dx")["estimate"]
    free = np.concatenate([ml.fit("hn_2sn", table).life_table()["dx"] for table in men])
    return {
        "years": len(men),
        "seconds": seconds,
        "at its mode": posterior.converged,
        "largest step of mu_m": path["mu_m"].diff().abs().drop(WARS, errors="ignore").max(),
        "toddlers": any("deaths of children" in text for text in posterior.warnings),
        "dx error over the free fits'": (posterior.to_frame("dx")["estimate"] - observed).abs().sum()
        / (free - observed).abs().sum(),
    }


def both_methods(law: str | ml.Model, data: ml.Mortality) -> dict[str, object]:
    exact, seconds = timed(ml.Dynamic(law), data)
    rough, rough_seconds = timed(ml.Dynamic(law, method="laplace"), data)
    width, rough_width = (by_year(each, "upper") - by_year(each, "lower") for each in (exact, rough))
    shift = (by_year(rough) - by_year(exact)).abs() / width
    return {
        "MCMC seconds": seconds,
        "converged": exact.converged,
        "R-hat": exact.diagnostics()["rhat"].max(),
        "Laplace seconds": rough_seconds,
        "median shift": shift.stack().median(),
        "largest shift": shift.max(axis=None),
        "least width": (rough_width / width).min(axis=None),
        "most width": (rough_width / width).max(axis=None),
    }


def own_hazard(x, infant, decline, background, level, slope):
    return infant * np.exp(-decline * x) + background + level * np.exp(slope * x)


def compiled_on_danes() -> ml.Mortality:
    danes = ml.load("DNK", bundled=True).select(sex="male", year=range(1993, 2013))
    ml.fit(ml.Dynamic("hn_2sn", draws=5, warmup=5), danes, seed=1)
    return danes


def centuries() -> None:
    compiled_on_danes()
    print(pd.DataFrame({code: century(code) for code in ml.hmd_populations()}).T.to_string(), flush=True)


def methods() -> None:
    danes = compiled_on_danes()
    ranges = {"infant": (1e-4, 1), "decline": (0.1, 10), "background": (1e-5, 1e-2), "level": (1e-7, 1e-2)}
    own = ml.Model("five parameters in NumPy", {**ranges, "slope": (0.03, 0.2)}, hazard=own_hazard)
    for law in (own, "hn_2sn"):
        print(ml.model(law).name, pd.Series(both_methods(law, danes)).to_string(), sep="\n", flush=True)


def scored(forecast, later: ml.Mortality, age: int) -> dict[str, float]:
    """Score the 90% intervals of life expectancy at the first age, and those of the death rates below age 95."""
    observed = later.life_expectancy(age)["estimate"].to_numpy()
    paths = forecast.paths("ex").sel(age=age).squeeze().to_numpy().astype(float)
    lower, median, upper = np.quantile(paths, [0.05, 0.5, 0.95], axis=0)
    rates = forecast.to_frame("mx").merge(later.to_frame("mx"), on=["year", "age"], suffixes=("", "_observed"))
    rates = rates.query("age < 95")
    return {
        "coverage": np.mean((lower <= observed) & (observed <= upper)),
        "width": np.mean(upper - lower),
        "bias": np.mean(median - observed),
        "crps": crps(paths, observed).mean(),
        "coverage of rates": rates["estimate_observed"].between(rates["lower"], rates["upper"]).mean(),
    }


def window(series: ml.Mortality, first: int, laws: list[str], age: int) -> list[dict[str, object]]:
    """Forecast one window by each law, with and without lasting changes, and by two other forecasters."""
    past = series.select(year=range(first, first + TRAIN))
    later = series.select(year=range(first + TRAIN, first + TRAIN + HORIZON))
    options = {"seed": first, "paths": 400}
    forecasts = {}
    for law in laws:
        posterior = ml.fit(ml.Dynamic(law, method="laplace", chains=1, draws=800), past, seed=first, workers=1)
        forecasts[law] = posterior.forecast(HORIZON, **options)
        with mock.patch.object(improvement, "future_shifts", return_value=0):
            forecasts[f"{law}, constant drift"] = posterior.forecast(HORIZON, **options)
    for model in (ml.LeeCarter(), ml.CoherentTrend()):
        forecasts[model.label()] = ml.fit(model, past).forecast(HORIZON, **options)
    case = {"age": age, "first": first, "stagnation": "stagnation" in forecasts[laws[0]].warnings.kinds}
    return [{**case, "model": name, **scored(forecast, later, age)} for name, forecast in forecasts.items()]


def windows(data: ml.Mortality, sexes: list[str], firsts: range) -> pd.DataFrame:
    rows = []
    for sex in sexes:
        series = data.select(sex=sex)
        for first in firsts:
            if {first, first + TRAIN + HORIZON - 1} <= set(series.years):
                of_all_ages = window(series, first, ["hn_2sn", "siler"], 0)
                of_old_age = window(series.select(age=range(60, 100)), first, ["kannisto"], 60)
                rows += [{"sex": sex, **row} for row in of_all_ages + of_old_age]
    return pd.DataFrame(rows)


def show(title: str, scores: pd.DataFrame, by: list[str]) -> None:
    groups = scores.groupby(by)
    table = groups[["coverage", "width", "bias", "crps", "coverage of rates"]].mean().assign(windows=groups.size())
    print(title, table.round(3).to_string(), sep="\n", flush=True)


def forecasts() -> None:
    danes = windows(ml.load("DNK", bundled=True), ["male"], range(1974, 1984))
    show("Danish men, in the bundled data", danes, ["age", "model"])
    print("Warned of stagnation:", danes.query("age == 0 and stagnation")["first"].unique())

    held_out = [code for code in ml.hmd_populations() if code not in TUNED_ON]
    by_code = {code: windows(ml.load(code), ["female", "male"], range(1950, 1991, 10)) for code in held_out}
    scores = pd.concat(by_code, names=["population", None]).reset_index("population")
    show("The populations that nothing was chosen on", scores, ["age", "model"])
    show("By whether the forecast warns of stagnation", scores, ["age", "stagnation", "model"])
    for column in ("population", "first"):
        coverage = scores.pivot_table("coverage", index=["age", "model"], columns=column)
        print(coverage.round(2).to_string(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    for part in (centuries, methods, forecasts):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
