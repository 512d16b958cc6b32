"""`ml.CoherentDYSM`: mortlab's own extension of DYSM. docs/forecasting.md says how its constants were set.

`project` has its rules for carrying a group of series forward. `fit_pattern` finds the part of the log rates that the
mixture misses: a smooth age pattern, its trend, and a cohort effect.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortlab.bayes.draws import Draws
from mortlab.bayes.dysm.model import DYSM
from mortlab.bayes.gibbs import Hyperprior
from mortlab.bayes.walk import WalkPrior
from mortlab.forecasting.history import History
from mortlab.forecasting.models.time_series import normals
from mortlab.forecasting.panel import Panel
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
    "log_a": 0.02,
    "log_b": 0.02,
    "log_gamma": 0.02,
}
_PRIOR_SHAPE = 2.0
_TYPICAL_SPREAD, _COMMON_DRIFT_SD = 0.3, 3.0  # in units of a state's scale
# Left to drift for a century, the adult component outgrows and overtakes old age. So the states that give the mixture
# its shape stay within these distances of their last values, and only the old-age location and infancy move freely.
_REACH = {"logit_pi1": 1.0, "mu": 15.0, "log_sigma": 0.5, "log_omega": 0.3, "alpha": 2.0}
# The mixture's log rates stay this near their straight-line projection. Its thin tails would otherwise run to zero.
_LOG_RATE_REACH = 2.5
# Straight lines in the states bend in the rates, so the two ways of extrapolating are averaged.
_LOG_RATE_SHARE = 0.5
# A table of N deaths has a life expectancy as noisy as if all its log rates shared an error of this over root N.
_SAMPLING_NOISE = 1.3


@dataclass(frozen=True, kw_only=True)
class CoherentDYSM(DYSM):
    """mortlab's extension of DYSM, which is not in the paper.

    The drifts are pooled through hyperpriors, the innovation priors are on each state's own scale, gaps between
    populations stay bounded, and forecasts carry on the age and cohort pattern that the mixture misses.

    Parameters
    ----------
    drift_mean, drift_sd : number or dict by state, optional
        The normal prior of the drift that a group has in common.
    innovations, priors
        Only "gaussian" and "informative".
    sampling_noise : bool
        Whether a forecast's life expectancy varies by chance as an observed table's does, or is that of the risks.
    exclude_years, ages, infant, adult, old_age, cells, truncate, total_deaths
    initial_mean, initial_sd, innovation_shape, innovation_rate, student_df
    sampler, chains, draws, warmup, thin, max_effort
        As for `DYSM`.
    """

    sampling_noise: bool = True

    fewest_years = 5
    remark = "CoherentDYSM is mortlab's own extension, not the paper's model."
    description = "an extension of DYSM whose populations share their drifts"

    def __post_init__(self) -> None:
        if self.innovations != "gaussian" or self.priors != "informative":
            raise DataError("CoherentDYSM takes only Gaussian innovations and informative priors.")
        super().__post_init__()

    def prior(self, step: int) -> WalkPrior:
        """Return DYSM's prior, with each innovation variance on its state's own scale."""
        typical_variance = step * self._scales**2
        return (
            super()
            .prior(step)
            ._replace(
                drift_precision=self.hyperprior(step).sd ** -2,
                shape=self._setting("innovation_shape", _PRIOR_SHAPE, positive=True),
                rate=self._setting("innovation_rate", _PRIOR_SHAPE * typical_variance, positive=True),
            )
        )

    def hyperprior(self, step: int) -> Hyperprior:
        """Return the prior of a group's common drift, and of the spread around it."""
        return Hyperprior(
            mean=self._setting("drift_mean", 0),
            sd=self._setting("drift_sd", _COMMON_DRIFT_SD * step * self._scales, positive=True),
            typical_spread=_TYPICAL_SPREAD * step * self._scales,
        )

    def groups(self, panel: Panel) -> list[list[int]]:
        """Pool the populations of each sex, or the sexes of a single population."""
        return panel.pools()

    def future_states(self, state: Draws, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return (path, series, year, state), in which each path continues one draw by the rules of `project`."""
        past, drifts, common = (state.spaced(name, paths) for name in ("state", "drift", "common_drift"))
        future = np.empty((paths, len(panel.histories), horizon, past.shape[-1]))
        for number, rows in enumerate(self.groups(panel)):
            future[:, rows] = project(past[:, rows], drifts[:, rows], common[:, [number]], panel, horizon, rng)
        return self._within_reach(future, past)

    def simulate(self, state: Draws, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return the mixture's future rates, corrected in the same way on every path, with any sampling noise."""
        rates = super().simulate(state, panel, horizon, paths, rng)
        last_deaths = np.array([self._totals(history)[-1:] for history in panel.histories])
        noise_sd = _SAMPLING_NOISE / np.sqrt(last_deaths) if self.sampling_noise else 0.0
        noise = noise_sd * normals(rng, paths, len(panel.histories), horizon)
        past, drifts, common = (state.mean(name) for name in ("state", "drift", "common_drift"))
        for number, rows in enumerate(self.groups(panel)):
            members = [panel.histories[row] for row in rows]
            central = project(past[None, rows], drifts[None, rows], common[None, [number]], panel, horizon)[0]
            fitted = self._log_rates(past[rows], members)
            straight = straight_lines(fitted, panel, horizon)
            lowest, highest = straight - _LOG_RATE_REACH, straight + _LOG_RATE_REACH
            ahead = np.clip(self._log_rates(self._within_reach(central, past[rows]), members), lowest, highest)
            correction = _LOG_RATE_SHARE * (straight - ahead) + _missed_pattern(fitted, members, horizon)
            for place, row in enumerate(rows):
                mixture = np.clip(rates[:, row], np.exp(lowest[place]), np.exp(highest[place]))
                rates[:, row] = mixture * np.exp(correction[place] + noise[:, row, :, None])
        return rates

    @property
    def _scales(self) -> Array:
        return np.array([_SCALES[name] for name in self.state_names])

    def _within_reach(self, future: Array, past: Array) -> Array:
        """Keep (..., year, state) values near the last year's."""
        reach = np.array([_REACH.get(name, np.inf) for name in self.state_names])
        last = past[..., -1:, :]
        return np.clip(future, last - reach, last + reach)

    def _log_rates(self, values: Array, members: list[History]) -> Array:
        """Turn (series, year, state) values into (series, year, age) log rates."""
        return np.log([self._rates(own, history) for own, history in zip(values, members)])


def _missed_pattern(fitted: Array, members: list[History], horizon: int) -> Array:
    """Carry on what the mixture misses in the log rates, by series, future year and age. The trend is pooled."""
    patterns = [
        fit_pattern(history.mx, np.exp(own), history.exposure, history.ages, history.step, horizon)
        for own, history in zip(fitted, members)
    ]
    levels = np.array([pattern.level for pattern in patterns])
    trend = np.mean([pattern.trend for pattern in patterns], axis=0)
    cohorts = np.array([pattern.cohort for pattern in patterns])
    step = members[0].step
    faded_years = step * np.cumsum(FADING ** (step * np.arange(1, horizon + 1)))
    missed: Array = levels[:, None] + faded_years[:, None] * trend + cohorts
    return missed


_RECENT_HALF_LIFE = 4  # time steps
_OWN_MOMENTUM = 0.45  # the share that a series keeps of its own recent departure from the group's
_LAST_YEAR_WEIGHT = 0.7  # in the jump-off: the rest of that year's shock is taken to pass
FADING, _CONVERGENCE = 0.97, 0.02  # per year
# Future shocks, as multiples of the past innovations: lasting, passing, and of the drift.
_LASTING, _PASSING, _DRIFT_ERROR = 0.7, 0.4, 0.22


def project(
    past: Array, drifts: Array, common: Array, panel: Panel, horizon: int, rng: np.random.Generator | None = None
) -> Array:
    """Continue one group's (path, series, year, state) values. Without `rng` they are free of shocks.

    `drifts` is (path, series, state), and `common` is (path, 1, state). Each series' drift starts from its recent one
    and fades to the common drift, and each gap to the group's mean decays.
    """
    paths, count, years, size = past.shape
    changes = np.diff(past, axis=2)
    momentum = _recent_mean(changes, 0.5 ** (1 / _RECENT_HALF_LIFE)) - drifts
    recent_drift = drifts + _OWN_MOMENTUM * momentum + (1 - _OWN_MOMENTUM) * _group_mean(momentum)
    steps_before_last = np.arange(years)[::-1, None]
    carried_to_last_year = past + steps_before_last * recent_drift[:, :, None]
    level = _recent_mean(carried_to_last_year, 1 - _LAST_YEAR_WEIGHT)
    innovations = (changes - changes.mean(axis=2, keepdims=True)) / np.sqrt(years - 2)

    def shock() -> Array | float:
        """Blend the past innovations at random, which keeps their correlations across states and series."""
        return 0.0 if rng is None else np.einsum("pt,pjtk->pjk", normals(rng, paths, years - 1), innovations)

    # The sexes of one population keep their gap, while populations converge.
    lasting_gap = level - _group_mean(level) if len(panel.data.populations) == 1 else 0.0
    closing = 1 - (1 - _CONVERGENCE) ** panel.step
    recent_drift = recent_drift + _DRIFT_ERROR * shock()
    future = np.empty((paths, count, horizon, size))
    for year in range(horizon):
        fading = FADING ** (panel.step * (year + 1))
        level = level + common + fading * (recent_drift - common) + _LASTING * shock()
        level -= closing * (level - _group_mean(level) - lasting_gap)
        future[:, :, year] = level + _PASSING * shock()
    return future


def straight_lines(log_rates: Array, panel: Panel, horizon: int) -> Array:
    """Project a group's fitted (series, year, age) log rates themselves, by the same rules and free of shocks."""
    own_drift = np.diff(log_rates, axis=1).mean(axis=1)
    common = own_drift.mean(axis=0)
    drifts = (own_drift + common) / 2
    future: Array = project(log_rates[None], drifts[None], common[None, None], panel, horizon)[0]
    return future


def _group_mean(values: Array) -> Array:
    mean: Array = np.mean(values, axis=1, keepdims=True)
    return mean


def _recent_mean(values: Array, keep: float) -> Array:
    """Average (path, series, year, state) values over the years, each weighing `keep` times the next."""
    weights = keep ** np.arange(values.shape[2])[::-1]
    mean: Array = np.einsum("t,pjtk->pjk", weights / weights.sum(), values)
    return mean


_HALF_LIFE = 3  # time steps: the pattern that matters is the recent one
# Prior standard deviations, in log rates, for single years of age.
_PATTERN_CURVATURE, _TREND_ROUGHNESS, _TREND_SIZE, _COHORT_SIZE = 0.02, 0.003, 0.03, 0.04
_COHORT_CORRELATION, _COHORT_FADING = 0.95, 0.9  # per year
_YOUNGEST_WITH_COHORT, _OLDEST_WITH_COHORT = 20, 95
# Even a huge population's rates scatter this much around any smooth pattern.
_SCATTER = 0.01


class Pattern(NamedTuple):
    """residual(x, t) = level(x) + t trend(x) + cohort(t - x), with t = 0 in the last year."""

    level: Array  # by age
    trend: Array  # by age, per year
    cohort: Array  # by future year and age


def fit_pattern(observed: Array, fitted: Array, exposure: Array, ages: Array, step: int, horizon: int) -> Pattern:
    """Fit penalised least squares to one series' (year, age) rates, each weighted by its deaths and its recency."""
    from scipy.linalg import solve
    from scipy.sparse import csr_array

    years, count = observed.shape
    width = float(np.median(np.diff(ages)))
    time = step * np.arange(1 - years, horizon + 1)[:, None]
    past, future = slice(years), slice(years, None)
    cohort_width = max(step, width)
    cohort = np.round((time - ages) / cohort_width).astype(int)
    cohort -= cohort.min()
    cohorts = cohort.max() + 1
    has_cohort = (ages >= _YOUNGEST_WITH_COHORT) & (ages < _OLDEST_WITH_COHORT)

    residual, variance = _log_residuals(observed, fitted, exposure)
    recency = 0.5 ** (-time[past] / step / _HALF_LIFE)
    root_weight = np.sqrt(recency / (variance + _SCATTER**2))
    # The unknowns are the levels, the trends and the cohort effects. Each cell's equation holds one of each.
    age = np.broadcast_to(np.arange(count), observed.shape)
    unknowns = np.stack([age, count + age, 2 * count + cohort[past]], axis=-1).ravel()
    coefficients = np.stack(np.broadcast_arrays(1.0, time[past], has_cohort), axis=-1) * root_weight[..., None]
    row_starts = np.arange(0, len(unknowns) + 1, 3)
    design = csr_array((coefficients.ravel(), unknowns, row_starts), (observed.size, 2 * count + cohorts))

    normal = (design.T @ design).toarray() + _penalty(ages, width, cohorts, _COHORT_CORRELATION**cohort_width)
    solution = solve(normal, design.T @ (root_weight * residual).ravel(), assume_a="pos")
    level, trend, effects = np.split(solution, [count, 2 * count])
    return Pattern(level, trend, effects[cohort[future]] * has_cohort * _COHORT_FADING ** time[future])


@np.errstate(all="ignore")
def _log_residuals(observed: Array, fitted: Array, exposure: Array) -> tuple[Array, Array]:
    """Return the residuals and their variances. Where deaths are few the log is linearised, so a zero is ordinary."""
    exposure = exposure + 1
    usual_ratio = np.nansum(observed * exposure + 0.5, axis=0) / np.nansum(fitted * exposure + 0.5, axis=0)
    expected = fitted * usual_ratio
    deaths = expected * exposure
    ratio = observed / expected
    residual = np.where(deaths > 20, np.log(np.maximum(ratio, 0.05)), ratio - 1) + np.log(expected / fitted)
    return np.nan_to_num(residual), np.nan_to_num(1 / deaths, nan=np.inf)


def _penalty(ages: Array, width: float, cohorts: int, correlation: float) -> Array:
    """Return the prior precision: of a smooth level, of a small and smooth trend, and of AR(1) cohort effects."""
    from scipy.linalg import block_diag

    identity = np.eye(len(ages))
    # The mixture's errors change abruptly after birth, and quickly up to the accident hump.
    slope_weights = np.where(ages[:-1] == 0, 0.05, 1)
    bend_weights = np.select([ages[:-2] == 0, ages[:-2] < 25], [0.005, 0.1], 1)
    jacobian = np.diff(identity, axis=0) * slope_weights[:, None] / np.sqrt(width)
    bends = np.diff(identity, 2, axis=0) * bend_weights[:, None] / width**1.5
    neighbours = np.eye(cohorts, k=1) + np.eye(cohorts, k=-1)
    autoregression = ((1 + correlation**2) * np.eye(cohorts) - correlation * neighbours) / (1 - correlation**2)
    precision: Array = block_diag(
        bends.T @ bends / _PATTERN_CURVATURE**2 + 0.1 * identity,
        jacobian.T @ jacobian / _TREND_ROUGHNESS**2 + identity / _TREND_SIZE**2,
        autoregression / _COHORT_SIZE**2,
    )
    return precision
