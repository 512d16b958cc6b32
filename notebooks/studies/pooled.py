"""Lee-Carter with two simple changes, as a fair baseline for the forecasters that pool and smooth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import mortlab as ml

if TYPE_CHECKING:  # only the annotations name mortlab's inner modules, which may move
    from mortlab.forecasting.history import History
    from mortlab.forecasting.panel import Panel

Learnt = dict[str, np.ndarray]


def smooth_over_age(values: np.ndarray, ages: np.ndarray, bandwidth: float) -> np.ndarray:
    """Average neighbouring ages with a Gaussian kernel whose sd is `bandwidth` years. Infants stay as they are."""
    if bandwidth == 0:
        return values
    weights = np.exp(-0.5 * ((ages[:, None] - ages) / bandwidth) ** 2)
    is_infant = ages == 0
    weights[is_infant[:, None] != is_infant] = 0
    return weights @ values / weights.sum(axis=1)


@dataclass(frozen=True, kw_only=True)
class PooledLeeCarter(ml.Forecaster):
    """Lee-Carter with a smoothed jump-off and a pooled drift.

    A forecast starts from the last year's fitted log rates, plus that year's residuals smoothed over age. Each age's
    drift, b(x) times that of k, is the mean over the populations of the same sex, unless `pool` is False. The paths
    scatter as Lee-Carter's do, by each population's own b and k.
    """

    bandwidth: float = 2.0
    pool: bool = True

    def learn(self, history: History) -> Learnt:
        if not history.observed.all():
            raise ml.DataError(f"This baseline needs every year, and {history.label} lacks some.")
        logs = np.log(history.positive_mx)
        a = logs.mean(axis=0)
        b = np.linalg.svd(logs - a, full_matrices=False).Vh[0]
        k = (logs - a) @ b
        fitted = a + np.outer(k, b)
        return {
            "fitted": np.exp(fitted),
            "jump_off": fitted[-1] + smooth_over_age(logs[-1] - fitted[-1], history.ages, self.bandwidth),
            "drift": b * np.diff(k).mean(),
            "step_sd": b * np.diff(k).std(ddof=1),
        }

    def learn_all(self, panel: Panel) -> list[Learnt]:
        each_series = super().learn_all(panel)
        if not self.pool:
            return each_series
        drifts = np.array([learnt["drift"] for learnt in each_series])
        sexes = np.array([history.sex for history in panel.histories])
        return [{**learnt, "drift": drifts[sexes == sex].mean(axis=0)} for learnt, sex in zip(each_series, sexes)]

    def project(
        self, learnt: Learnt, history: History, horizon: int, paths: int, rng: np.random.Generator
    ) -> np.ndarray:
        pairs = (paths + 1) // 2
        error_of_drift = rng.normal(size=(pairs, 1, 1)) / np.sqrt(len(history.years) - 1)
        steps = rng.normal(size=(pairs, horizon, 1)) + error_of_drift
        steps = np.concatenate([steps, -steps])[:paths]  # mirrored pairs keep simulation noise out of the median
        return np.exp(learnt["jump_off"] + np.cumsum(learnt["drift"] + learnt["step_sd"] * steps, axis=1))

    def fitted_rates(self, learnt: Learnt, history: History) -> np.ndarray:
        return learnt["fitted"]
