"""Choose CoherentTrend's default sds, on windows of 20 + 10 years that start before 1974.

It needs the DYSM paper's 12 countries in the folder that MORTLAB_HMD names, and takes some minutes a sweep.
From the present defaults, each sd in turn is raised or lowered for as long as the forecasts improve, until a whole
sweep changes none. Copy what it prints to `DEFAULT_SDS`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import mortlab as ml
from mortlab.forecasting.models.trend import draws, inference
from mortlab.forecasting.models.trend.inference import GaussianApproximation
from mortlab.forecasting.models.trend.model import first_guess, last_exposure
from mortlab.forecasting.models.trend.prior import DEFAULT_SDS
from mortlab.forecasting.panel import Panel, make_panel
from mortlab.forecasting.scores import crps
from mortlab.support.running import Work

EUROPE = ["AUT", "CHE", "DEUTE+DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW", "ITA", "NLD", "NOR", "SWE"]
FIRST_YEARS, TRAIN, HORIZON = (1960, 1964, 1968, 1973), 20, 10
PATHS = 100
FACTOR = 1.3
LEAST_GAIN = 0.004


class Window(NamedTuple):
    """A settled model, the exposures that it forecasts for, and the years that follow."""

    model: GaussianApproximation
    exposure: np.ndarray
    truth: Panel


def make_window(data: ml.Mortality, first_year: int, sds: dict[str, float]) -> Window:
    training = make_panel(data.select(year=range(first_year, first_year + TRAIN)))
    truth = make_panel(data.select(year=range(first_year + TRAIN, first_year + TRAIN + HORIZON)))
    model, _ = inference.iterate_to_convergence(first_guess(training, slice(None), sds), estimates_sds=False)
    return Window(replace(model), last_exposure(training), truth)


def make_windows(data: ml.Mortality, sds: dict[str, float]) -> list[Window]:
    return [make_window(data, first_year, sds) for first_year in FIRST_YEARS]


def errors(window: Window, sds: dict[str, float]) -> np.ndarray:
    """Return each series' error in dx, and the CRPS and the coverage of its life expectancy and of its rates.

    The shocks keep their scales, and the random numbers are always the same, so that the loss is quick and smooth.
    """
    rng = np.random.default_rng(0)
    rates = draws.future(replace(window.model, sds=sds), HORIZON, PATHS, window.exposure, rng, Work())
    by_series = []
    for row, history in enumerate(window.truth.histories):
        paths, observed = history.life_tables(rates[:, row]), history.life_tables(history.mx)
        dx_error = np.abs(np.median(paths["dx"], axis=0) - observed["dx"]).mean()
        e0_score = crps(paths["ex"][..., 0], observed["ex"][:, 0]).mean()
        below_95 = history.ages < 95
        rate_score = crps(np.log(rates[:, row][..., below_95] + 1e-9), np.log(history.positive_mx[:, below_95])).mean()
        coverages = [
            coverage(paths[name][..., ages], observed[name][:, ages]) for name, ages in (("ex", 0), ("mx", below_95))
        ]
        by_series.append([dx_error, e0_score, rate_score, *coverages])
    return np.array(by_series)


def coverage(paths: np.ndarray, observed: np.ndarray) -> float:
    lower, upper = np.quantile(paths, [0.05, 0.95], axis=0)
    return float(np.mean((lower <= observed) & (observed <= upper)))


def loss(windows: list[Window], sds: dict[str, float]) -> float:
    """Add the scores on a log scale, so that a gain of 1% counts alike in each. So does a point of coverage."""
    dx, e0, rates, *coverages = np.concatenate([errors(window, sds) for window in windows]).T
    miscoverage = sum(abs(each.mean() - 0.9) for each in coverages)
    return float(np.log(dx).mean() + np.log(rates).mean() + 0.5 * np.log(e0.mean()) + miscoverage)


def sweep(data: ml.Mortality, sds: dict[str, float]) -> dict[str, float]:
    windows = make_windows(data, sds)
    best = loss(windows, sds)
    for name in sds:
        for change in (FACTOR, 1 / FACTOR):
            before = best
            while True:
                trial = sds | {name: float(f"{sds[name] * change:.2g}")}
                # A shock's scales are relative to its sd, so they must be found anew.
                trial_windows = make_windows(data, trial) if name.endswith("shock") else windows
                trial_loss = loss(trial_windows, trial)
                if trial_loss > best - LEAST_GAIN:
                    break
                sds, windows, best = trial, trial_windows, trial_loss
            if best < before:
                break
        print(f"{name} {sds[name]:.2g}: loss {best:.4f}", flush=True)
    return sds


def main() -> None:
    data = ml.load(EUROPE).select(sex=["female", "male"])
    sds = dict(DEFAULT_SDS)
    while (better := sweep(data, sds)) != sds:
        sds = better
    print(sds)


if __name__ == "__main__":
    main()
