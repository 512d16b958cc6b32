"""ml.Dynamic: a century of hn_2sn by Laplace, a law in plain NumPy by MCMC, and the two methods side by side."""

import time
import warnings

import numpy as np
import pandas as pd

import mortlab as ml

LAST_YEAR = 2019
WARS = [*range(1914, 1921), *range(1936, 1947)]  # the years that a step into or out of a war leads to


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


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    danes = ml.load("DNK", bundled=True).select(sex="male", year=range(1993, 2013))
    ml.fit(ml.Dynamic("hn_2sn", draws=5, warmup=5), danes, seed=1)  # compiles

    ranges = {"infant": (1e-4, 1), "decline": (0.1, 10), "background": (1e-5, 1e-2), "level": (1e-7, 1e-2)}
    own = ml.Model("five parameters in NumPy", {**ranges, "slope": (0.03, 0.2)}, hazard=own_hazard)
    print(pd.DataFrame({code: century(code) for code in ml.hmd_populations()}).T.to_string(), flush=True)
    for law in (own, "hn_2sn"):
        print(ml.model(law).name, pd.Series(both_methods(law, danes)).to_string(), sep="\n", flush=True)
