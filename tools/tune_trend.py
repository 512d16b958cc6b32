"""Choose CoherentTrend's default sds, on windows of 20 + 10 years that start before 1974.

It needs the DYSM paper's 12 countries in the folder that MORTLAB_HMD names, and takes about ten minutes. Each
sd in turn is raised or lowered for as long as the forecasts improve, by a factor that shrinks from sweep to sweep.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import mortlab as ml
from mortlab.forecasting.panel import Panel, make_panel
from mortlab.forecasting.scores import crps
from mortlab.forecasting.trend import draws, inference
from mortlab.forecasting.trend.gaussian import Gaussian
from mortlab.forecasting.trend.model import first_guess, last_exposure

EUROPE = ["AUT", "CHE", "DEUTE+DEUTW", "DNK", "ESP", "FIN", "FRATNP", "GBRTENW", "ITA", "NLD", "NOR", "SWE"]
FIRST_YEARS, TRAIN, HORIZON = (1960, 1967, 1973), 20, 10
PATHS = 100
FACTORS = (1.6, 1.3)
LEAST_GAIN = 0.002
START = {
    "line": 0.007,
    "common_pace": 0.007,
    "pattern_pace": 0.02,
    "common_shock": 0.02,
    "sex_pace": 0.005,
    "own_pace": 0.008,
    "own_step": 0.008,
    "own_shock": 0.01,
    "cohort": 0.07,
    "single_cohort": 0.008,
    "noise": 0.01,
}


class Window(NamedTuple):
    """A settled model, the exposures that it forecasts for, and the years that follow."""

    model: Gaussian
    exposure: np.ndarray
    truth: Panel


def make_window(data: ml.Mortality, first_year: int, sds: dict[str, float]) -> Window:
    training = make_panel(data.select(year=range(first_year, first_year + TRAIN)))
    truth = make_panel(data.select(year=range(first_year + TRAIN, first_year + TRAIN + HORIZON)))
    model, _ = inference.settle(first_guess(training, slice(None), sds), estimates_sds=False)
    return Window(replace(model), last_exposure(training), truth)


def make_windows(data: ml.Mortality, sds: dict[str, float]) -> list[Window]:
    return [make_window(data, first_year, sds) for first_year in FIRST_YEARS]


def errors(window: Window, sds: dict[str, float]) -> np.ndarray:
    """Return each series' error in dx, and the CRPS of its life expectancy and of its death rates' logarithms.

    The shocks keep their scales, and the random numbers are always the same, so that the loss is quick and smooth.
    """
    rates = draws.future(replace(window.model, sds=sds), HORIZON, PATHS, window.exposure, np.random.default_rng(0))
    by_series = []
    for row, history in enumerate(window.truth.histories):
        paths, observed = history.life_tables(rates[:, row]), history.life_tables(history.mx)
        dx_error = np.abs(np.median(paths["dx"], axis=0) - observed["dx"]).mean()
        e0_score = crps(paths["ex"][..., 0], observed["ex"][:, 0]).mean()
        below_95 = history.ages < 95
        rate_score = crps(np.log(rates[:, row][..., below_95] + 1e-9), np.log(history.positive_mx[:, below_95])).mean()
        by_series.append([dx_error, e0_score, rate_score])
    return np.array(by_series)


def loss(windows: list[Window], sds: dict[str, float]) -> float:
    """Add the scores on a log scale, so that a gain of 1% counts alike in each. Life expectancy's is the noisiest."""
    dx, e0, rates = np.concatenate([errors(window, sds) for window in windows]).T
    return float(np.log(dx).mean() + np.log(rates).mean() + 0.5 * np.log(e0.mean()))


def sweep(data: ml.Mortality, sds: dict[str, float], factor: float) -> dict[str, float]:
    windows = make_windows(data, sds)
    best = loss(windows, sds)
    for name in sds:
        for change in (factor, 1 / factor):
            before = best
            while True:
                trial = sds | {name: sds[name] * change}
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
    sds = START
    for factor in FACTORS:
        sds = sweep(data, sds, factor)
    print({name: float(f"{sd:.2g}") for name, sd in sds.items()})


if __name__ == "__main__":
    main()
