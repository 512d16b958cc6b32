"""Choose the two constants of the prior of CoherentTrend's volatility, leaving whole countries out.

    python tools/tune_volatility.py [FOLDER ...]

The windows are those of benchmarks/trend_calibration.py, on the HMD files in these folders and on the UN's countries
of high mortality. To be quick it forecasts only each series' index, as a normal, and turns that into years of life.
Each country is scored with the constants that are best for all the others. Copy the choice to `volatility.py`.
"""

import sys
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from mortlab.data.mortality import join
from mortlab.forecasting.models.trend import prior, volatility
from mortlab.forecasting.models.trend.model import first_guess
from mortlab.forecasting.models.trend.volatility import GRID, Index
from mortlab.forecasting.panel import make_panel
from mortlab.forecasting.scores import interval_score

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
import trend_calibration as benchmark

# The prior's sd, and its slope. An sd above 1 gains under 1% here, and would leave a short past far from the default.
CANDIDATES = list(product((0.5, 0.75, 1.0), (0.0, 0.25, 0.5, 0.75, 1.0)))
HALF_WIDTH = 1.645  # of a 90% interval, in sds


def forecast_errors(whole: Index, factor: float, past_scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors of the forecast of the index in the later years, and their sds."""
    known = len(past_scales)
    # Student's t has the central 90% of a normal with about twice its scale.
    scales = np.append(past_scales, np.full(len(whole.values) - known, 2))
    covariance = whole.covariances(np.array([factor]), scales[None])[0]
    gain = np.linalg.solve(covariance[:known, :known], covariance[:known, known:]).T
    variances = np.diag(covariance[known:, known:] - gain @ covariance[:known, known:])
    return whole.values[known:] - gain @ whole.values[:known], np.sqrt(variances)


def score(case: benchmark.Case) -> list[dict[str, object]]:
    """Score every candidate on each series of a window."""
    panel = make_panel(case.past)
    fitted = first_guess(panel, slice(None), prior.DEFAULT_SDS)
    longer = first_guess(make_panel(join([case.past, case.future])), slice(None), prior.DEFAULT_SDS)
    longer = replace(longer, surface=fitted.surface.extended(len(case.future.years)))
    rows = []
    for row, history in enumerate(panel.histories):
        weights = volatility.age_weights(fitted, row, history)
        past, whole = (volatility.index_of(model, row, weights) for model in (fitted, longer))
        log_likelihoods, scales = volatility.likelihood_on_grid(past)
        for sd, slope in CANDIDATES:
            factor = volatility.posterior_estimate(past, log_likelihoods, sd, slope)
            errors, sds = forecast_errors(whole, factor, scales[np.abs(np.log(GRID / factor)).argmin()])
            reach = HALF_WIDTH * sds
            in_years = weights.sum() * interval_score(-reach, reach, errors, level=0.9).mean()
            labels = {"group": case.group, "country": history.population, "sd": sd, "slope": slope}
            rows.append({**labels, "interval_score": in_years, "coverage": np.mean(np.abs(errors) <= reach)})
    return rows


def losses(scores: pd.DataFrame) -> pd.Series:
    """Average the groups' scores on a log scale, so that a gain of 1% counts alike in each."""
    return np.log(scores.groupby(["sd", "slope", "group"])["interval_score"].mean()).groupby(["sd", "slope"]).mean()


def main() -> None:
    warnings.simplefilter("ignore")
    cases = [*benchmark.countries(benchmark.load_hmd(sys.argv[1:] or [None])), *benchmark.united_nations()]
    scores = pd.DataFrame([row for case in cases if case.group != "UN, the rest" for row in score(case)])
    print(f"Loss above the least:\n{(losses(scores) - losses(scores).min()).unstack().round(3)}")
    choices = {name: losses(scores[scores["country"] != name]).idxmin() for name in scores["country"].unique()}
    print(f"\nThe (sd, slope) chosen, with each country left out:\n{pd.Series(list(choices.values())).value_counts()}")
    left_out = scores[[choices[row.country] == (row.sd, row.slope) for row in scores.itertuples()]]
    print(f"\nScores of the countries left out:\n{left_out.groupby('group')[['coverage', 'interval_score']].mean()}")


if __name__ == "__main__":
    main()
