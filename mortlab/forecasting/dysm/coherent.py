"""`ml.CoherentDYSM`: mortlab's own extension of DYSM. docs/forecasting.md says how its constants were set."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mortlab.forecasting.dysm.model import DYSM, pooled
from mortlab.forecasting.dysm.residual_pattern import Pattern, fit_pattern
from mortlab.forecasting.panel import Panel
from mortlab.forecasting.time_series import normals
from mortlab.sampling.pooling import Hyperprior
from mortlab.sampling.walk import Prior
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

# Each state's own scale: the prior's typical yearly innovation.
_SCALES = {
    "logit_pi1": 0.05,
    "log_pi2_pi0": 0.05,
    "mu": 0.4,
    "log_sigma": 0.02,
    "xi": 0.2,
    "log_omega": 0.01,
    "alpha": 0.06,
}
_SCALES |= {"log_a": 0.02, "log_b": 0.02, "log_gamma": 0.02}
_PRIOR_SHAPE, _TYPICAL_SPREAD, _COMMON_DRIFT_SD = 2.0, 0.3, 3.0  # the last two in units of a state's scale

_RECENT_HALF_LIFE = 4  # time steps
_OWN_MOMENTUM = 0.45  # the share that a series keeps of its own recent departure from the group's
_LAST_YEAR_WEIGHT = 0.7  # in the jump-off: the rest of that year's shock is taken to pass
_FADING, _CONVERGENCE = 0.97, 0.02  # per year
_LOG_RATE_SHARE = 0.5
# Future shocks, as multiples of the past innovations: lasting, passing, and of the drift.
_LASTING, _PASSING, _DRIFT_ERROR = 0.7, 0.4, 0.22
# A table of N deaths has a life expectancy as noisy as if all its log rates shared an error of this over root N.
_SAMPLING_NOISE = 1.3
# Left to drift for a century, the adult component outgrows and overtakes old age. So the states that give the mixture
# its shape stay within these distances of their last values, and only the old-age location and infancy move freely.
_REACH = {"logit_pi1": 1.0, "mu": 15.0, "log_sigma": 0.5, "log_omega": 0.3, "alpha": 2.0}
# The mixture's log rates stay this near their straight-line projection. Its thin tails would otherwise run to zero.
_LOG_RATE_REACH = 2.5


@dataclass(frozen=True, kw_only=True)
class CoherentDYSM(DYSM):
    """mortlab's extension of DYSM, not in the paper.

    The drifts are pooled through hyperpriors, the innovation priors are on each state's own scale, gaps between
    populations stay bounded, and forecasts carry on the age and cohort pattern that the mixture misses.

    Options are those of `DYSM`, with Gaussian innovations; drift_mean and drift_sd are the prior of the common drift.
    """

    _least_years = 5
    _remark = "CoherentDYSM is mortlab's own extension, not the paper's model."

    def __post_init__(self) -> None:
        if self.innovations != "gaussian" or self.priors != "informative":
            raise DataError("CoherentDYSM takes only Gaussian innovations and informative priors.")
        super().__post_init__()

    @property
    def _scales(self) -> Array:
        return np.array([_SCALES[name] for name in self._names])

    def _hyperprior(self, step: int) -> Hyperprior:
        sd = self._setting("drift_sd", _COMMON_DRIFT_SD * step * self._scales, positive=True)
        return Hyperprior(self._setting("drift_mean", 0), sd, _TYPICAL_SPREAD * step * self._scales)

    def _prior(self, step: int) -> Prior:
        return (
            super()
            ._prior(step)
            ._replace(
                drift_precision=self._hyperprior(step).sd ** -2,
                shape=self._setting("innovation_shape", _PRIOR_SHAPE, positive=True),
                rate=self._setting("innovation_rate", _PRIOR_SHAPE * step * self._scales**2, positive=True),
            )
        )

    def _groups(self, panel: Panel) -> list[Array]:
        return panel.pools()

    def _future_states(self, state: Any, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        history, drifts, common = (
            pooled(state[name], paths, cycle=True) for name in ("state", "drift", "common_drift")
        )
        future = np.empty((paths, len(panel.series), horizon, history.shape[-1]))
        for index, rows in enumerate(panel.pools()):
            future[:, rows] = _project(history[:, rows], drifts[:, rows], common[:, [index]], panel, horizon, rng)
        return self._within_reach(future, history)

    def _within_reach(self, future: Array, history: Array) -> Array:
        """Both are (..., year, state)."""
        reach = np.array([_REACH.get(name, np.inf) for name in self._names])
        last = history[..., -1:, :]
        return np.clip(future, last - reach, last + reach)

    def _simulate(self, state: Any, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        rates = super()._simulate(state, panel, horizon, paths, rng)
        history, drifts, common = (
            state[name].mean(["chain", "draw"]).to_numpy() for name in ("state", "drift", "common_drift")
        )
        noise = _SAMPLING_NOISE / np.sqrt(self._totals(panel)[:, -1:]) * normals(rng, paths, len(panel.series), horizon)
        for index, rows in enumerate(panel.pools()):
            central = _project(history[None, rows], drifts[None, rows], common[None, [index]], panel, horizon)[0]
            fitted = self._log_rates(history[rows], panel, rows)
            straight = _straight_lines(fitted, panel, horizon)
            lowest, highest = straight - _LOG_RATE_REACH, straight + _LOG_RATE_REACH
            ahead = np.clip(self._log_rates(self._within_reach(central, history[rows]), panel, rows), lowest, highest)
            # Straight lines in the parameters bend in the rates, so the two ways of extrapolating are averaged.
            correction = _LOG_RATE_SHARE * (straight - ahead) + _missed_pattern(fitted, panel, rows, horizon)
            for place, row in enumerate(rows):
                mixture = np.clip(rates[:, row], np.exp(lowest[place]), np.exp(highest[place]))
                rates[:, row] = mixture * np.exp(correction[place] + noise[:, row, :, None])
        return rates

    def _log_rates(self, states: Array, panel: Panel, rows: Array) -> Array:
        """From (series, year, state) to (series, year, age)."""
        return np.log([self._rates(own, panel, row) for own, row in zip(states, rows)])


def _straight_lines(fitted: Array, panel: Panel, horizon: int) -> Array:
    """Project the mixture's fitted (series, year, age) log rates themselves, as its states are projected."""
    steps = np.diff(fitted, axis=1).mean(axis=1)
    common = steps.mean(axis=0)
    return _project(fitted[None], (steps + common)[None] / 2, common[None, None], panel, horizon)[0]


def _missed_pattern(fitted: Array, panel: Panel, rows: Array, horizon: int) -> Array:
    """What the mixture misses in the log rates, carried on by series, future year and age."""
    patterns = [
        fit_pattern(panel.mx[row], np.exp(own), panel.exposure[row], panel.ages, panel.step, horizon)
        for own, row in zip(fitted, rows)
    ]
    level, trend, cohort = Pattern(*map(np.array, zip(*patterns)))
    elapsed = panel.step * np.cumsum(_FADING ** (panel.step * np.arange(1, horizon + 1)))
    return level[:, None] + elapsed[:, None] * trend.mean(axis=0) + cohort


def _recent_mean(values: Array, keep: float) -> Array:
    """Over the years of (path, series, year, state), each weighing `keep` times the next."""
    weights = keep ** np.arange(values.shape[2])[::-1]
    return np.einsum("t,pjtk->pjk", weights / weights.sum(), values)


def _project(
    history: Array, drifts: Array, common: Array, panel: Panel, horizon: int, rng: np.random.Generator | None = None
) -> Array:
    """Continue one group's (path, series, year, state); without `rng`, free of shocks.

    Each drift starts from the recent pace and fades to the common drift, and each gap to the group's mean decays.
    """
    paths, count, years, size = history.shape
    changes = np.diff(history, axis=2)
    momentum = _recent_mean(changes, 0.5 ** (1 / _RECENT_HALF_LIFE)) - drifts
    pace = drifts + _OWN_MOMENTUM * momentum + (1 - _OWN_MOMENTUM) * momentum.mean(axis=1, keepdims=True)
    level = _recent_mean(history + np.arange(years)[::-1, None] * pace[:, :, None], 1 - _LAST_YEAR_WEIGHT)
    innovations = (changes - changes.mean(axis=2, keepdims=True)) / np.sqrt(years - 2)

    def shock() -> Array | float:
        """A random blend of the past innovations keeps their correlations across states and series."""
        return 0.0 if rng is None else np.einsum("pt,pjtk->pjk", normals(rng, paths, years - 1), innovations)

    # The sexes of one population keep their gap; populations converge.
    is_one_population = len({population for population, _ in panel.series}) == 1
    settled = (level - level.mean(axis=1, keepdims=True)) * is_one_population
    pace, future = pace + _DRIFT_ERROR * shock(), np.empty((paths, count, horizon, size))
    for year in range(horizon):
        level = level + common + _FADING ** (panel.step * (year + 1)) * (pace - common) + _LASTING * shock()
        level -= (1 - (1 - _CONVERGENCE) ** panel.step) * (level - level.mean(axis=1, keepdims=True) - settled)
        future[:, :, year] = level + _PASSING * shock()
    return future
