"""Forecasters built on singular vectors: Lee-Carter, Oeppen, Li-Lee and Hyndman-Ullah."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortlab.forecasting import time_series
from mortlab.forecasting.history import History
from mortlab.forecasting.jump_off import JumpOffForecaster, WithFitted
from mortlab.forecasting.panel import Panel
from mortlab.forecasting.smoothing import smooth_log_rates
from mortlab.support.arrays import Array
from mortlab.support.errors import require_count

_MOSTLY_NOISE = 0.4


class Factors(NamedTuple):
    """values ≈ mean + scores @ patterns. `mean` is (age), `patterns` (factor, age) and `scores` (year, factor)."""

    mean: Array
    patterns: Array
    scores: Array


def factors(values: Array, count: int = 1) -> Factors:
    """Take the first singular triplets of centred (year, age) values. A missing year gets missing scores."""
    observed = values[np.isfinite(values[:, 0])]
    mean = observed.mean(axis=0)
    _, _, patterns = np.linalg.svd(observed - mean, full_matrices=False)
    patterns = patterns[:count]
    # A singular vector's sign is arbitrary. With this one, a falling score means falling mortality.
    patterns *= np.where(patterns.sum(axis=1, keepdims=True) < 0, -1, 1)
    return Factors(mean, patterns, (values - mean) @ patterns.T)


class OneFactor(WithFitted):
    """Lee and Carter's a(x), b(x) and k(t)."""

    origin: Array  # (age): a(x), with the last residual if the forecast jumps off from the data
    pattern: Array  # (1, age): b(x)
    process: Array  # the random walk of k(t), from `time_series.fit_walk`
    explained: float  # the factor's share of the variation


@dataclass(frozen=True, kw_only=True)
class LeeCarter(JumpOffForecaster[OneFactor]):
    """Lee and Carter (1992): log m(x, t) = a(x) + b(x) k(t), where k is a random walk with drift.

    Parameters
    ----------
    exclude_years : list of int
        Years to leave out of the fit, such as those of a war or a pandemic.
    jump_off : "observed" or "fitted"
        Which version of the last year a forecast starts from.
    weighted : bool
        Whether to weight each age by its deaths, so that in a small population the noise of children does not lead.

    Examples
    --------
    >>> men = ml.load("USA").select(sex="male", year=range(2000, 2020))
    >>> forecast = ml.fit(ml.LeeCarter(), men).forecast(31, seed=1)
    >>> print(f"{forecast.life_table(year=2050).loc[0, 'ex']:.0f}")
    80
    """

    weighted: bool = False
    takes_logarithms = True

    def learn(self, history: History) -> OneFactor:
        """Find the factor, and fit a random walk to its scores."""
        values = self._to_values(history)
        weights = np.ones(len(history.ages))
        if self.weighted:
            # A log rate's sd is about one over the root of its deaths.
            weights = np.sqrt(np.nanmean(history.mx * history.exposure, axis=0) + 0.5)
        weighted_mean, weighted_pattern, scores = factors(values * weights)
        variation = np.nansum((values * weights - weighted_mean) ** 2)
        mean, pattern = weighted_mean / weights, weighted_pattern / weights
        fitted = mean + scores @ pattern
        return {
            "fitted": self._to_rates(fitted, history),
            "origin": self._origin(mean, values - fitted, history),
            "pattern": pattern,
            "process": time_series.fit_walk(scores),
            "explained": float(np.nansum(scores**2) / max(variation, 1e-300)),
        }

    def notes(self, learnt: OneFactor, history: History) -> list[str]:
        """Say if the factor may be noise."""
        if not 0 < learnt["explained"] < _MOSTLY_NOISE:
            return []
        return [
            f"The factor explains under {_MOSTLY_NOISE:.0%} of the variation in some series, so its trend may be "
            "noise. Try weighted=True, more years, or regroup('abridged')."
        ]

    def project(self, learnt: OneFactor, history: History, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Continue the walk."""
        # In files of format 1, Oeppen's index is an ARIMA model.
        simulate = time_series.simulate_arima if learnt["process"].ndim == 1 else time_series.simulate_walk
        scores = simulate(learnt["process"], horizon, paths, rng).reshape(paths, horizon, 1)
        return self._to_rates(learnt["origin"] + scores @ learnt["pattern"], history)

    def _to_values(self, history: History) -> Array:
        return np.log(history.positive_mx)

    def _to_rates(self, values: Array, history: History) -> Array:
        return np.exp(values)


@dataclass(frozen=True, kw_only=True)
class Oeppen(LeeCarter):
    """Oeppen (2008): Lee-Carter on the centred log-ratios of dx, closed back to one.

    Parameters
    ----------
    exclude_years, jump_off
        As for `LeeCarter`.
    weighted : bool
        As for `LeeCarter`. The sparse oldest ages make the index noisy and the intervals wide, and this tames both.
    """

    fewest_years = 5

    def _to_values(self, history: History) -> Array:
        logs = np.log(history.positive_dx)
        centred: Array = logs - logs.mean(axis=1, keepdims=True)
        return centred

    def _to_rates(self, values: Array, history: History) -> Array:
        return history.rates_from_dx(np.exp(values - values.max(axis=-1, keepdims=True)))


class TwoFactors(WithFitted):
    """Li and Lee's model of one series."""

    origin: Array  # (age)
    patterns: Array  # (2, age): the pool's B(x), and the series' own b(x)
    walk: Array  # the random walk of the pool's K(t)
    reversion: Array  # the AR(1) of the series' own k(t)


@dataclass(frozen=True, kw_only=True)
class LiLee(JumpOffForecaster[TwoFactors]):
    """Li and Lee (2005): log m = a(x) + B(x) K(t) + b(x) k(t), for a pool of series that should not drift apart.

    B and K are Lee-Carter's for the pool. Each series' own k is a zero-mean AR(1). Populations are pooled within each
    sex, and the sexes of a single population are pooled.

    Parameters
    ----------
    exclude_years, jump_off
        As for `LeeCarter`.
    """

    takes_logarithms = True

    def learn_all(self, panel: Panel) -> list[TwoFactors]:
        """Find each pool's factor, and then each series' own."""
        learnt = {}
        for pool in panel.pools():
            common = factors(_pooled_log_rates([panel.histories[row] for row in pool]))
            for row in pool:
                learnt[row] = self._learn_remainder(panel.histories[row], common)
        return [learnt[row] for row in sorted(learnt)]

    def simulate(
        self, state: list[TwoFactors], panel: Panel, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        """Continue one common walk for each pool, and each series' own AR(1)."""
        rates = np.empty((paths, len(state), horizon, len(panel.ages)), np.float32)
        for pool in panel.pools():
            common_scores = time_series.simulate_walk(state[pool[0]]["walk"], horizon, paths, rng)[..., 0]
            for row in pool:
                own_scores = time_series.simulate_arima(state[row]["reversion"], horizon, paths, rng)
                scores = np.stack([common_scores, own_scores], axis=-1)
                rates[:, row] = np.exp(state[row]["origin"] + scores @ state[row]["patterns"])
        return rates

    def _learn_remainder(self, history: History, common: Factors) -> TwoFactors:
        trend = common.scores @ common.patterns
        remainder = np.log(history.positive_mx) - trend
        own = factors(remainder)
        fitted_remainder = own.mean + own.scores @ own.patterns
        return {
            "fitted": np.exp(trend + fitted_remainder),
            "origin": self._origin(own.mean, remainder - fitted_remainder, history),
            "patterns": np.vstack([common.patterns, own.patterns]),
            "walk": time_series.fit_walk(common.scores),
            "reversion": time_series.fit_ar1(own.scores[:, 0]),
        }


def _pooled_log_rates(members: list[History]) -> Array:
    """Average the members' rates by their exposures, in the years that any of them has."""
    rates = np.array([_filled(each.positive_mx) for each in members])
    weights = np.array([_filled(each.exposure) for each in members]) + 1e-9
    pooled = (rates * weights).sum(axis=0) / weights.sum(axis=0)
    has_data = np.any([each.observed for each in members], axis=0)
    return np.where(has_data[:, None], np.log(pooled), np.nan)


def _filled(values: Array) -> Array:
    """Interpolate missing years, so that the pool's make-up does not change from year to year."""
    seen = np.flatnonzero(np.isfinite(values[:, 0]))
    if len(seen) == len(values):
        return values
    return np.column_stack([np.interp(np.arange(len(values)), seen, column[seen]) for column in values.T])


class Components(WithFitted):
    """Hyndman and Ullah's model of one series."""

    origin: Array  # (age)
    patterns: Array  # (component, age)
    processes: Array  # a row of `time_series.Arima` for each component's scores
    noise: Array  # (age): the sd of what the components and the smoother leave out


@dataclass(frozen=True, kw_only=True)
class HyndmanUllah(JumpOffForecaster[Components]):
    """Hyndman and Ullah (2007): smoothed log rates, their principal components, and an ARIMA model for each score.

    Parameters
    ----------
    exclude_years
        As for `LeeCarter`.
    jump_off : "fitted" or "observed"
        Its authors start from the fitted last year.
    components : int
        How many to keep.
    smooth : bool
        Whether each year is first smoothed over age. The DYSM paper ran one component with no smoothing.
    """

    components: int = 6
    smooth: bool = True
    jump_off: str = "fitted"
    fewest_years = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("components", self.components)

    @property
    def replaces_zeros(self) -> bool:
        """Whether zeros need replacing. The smoother takes them as they are."""
        return not self.smooth

    def learn_all(self, panel: Panel) -> list[Components]:
        """Give every series as many components as the shortest allows."""
        fewest_years = min(int(history.observed.sum()) for history in panel.histories)
        count = min(self.components, fewest_years - 1, len(panel.ages))
        return [self._learn(history, count) for history in panel.histories]

    def notes(self, learnt: Components, history: History) -> list[str]:
        """Say how zeros were smoothed, and if there are fewer components than asked for."""
        notes = []
        if self.smooth and np.any(history.mx == 0):
            notes.append("Zero rates enter the Poisson smoother as zero deaths.")
        if len(learnt["patterns"]) < self.components:
            notes.append(f"The data allow only {len(learnt['patterns'])} components.")
        return notes

    def project(
        self, learnt: Components, history: History, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        """Continue each score. What the model leaves out returns as noise, as in the authors' intervals."""
        scores = [time_series.simulate_arima(process, horizon, paths, rng) for process in learnt["processes"]]
        noise = learnt["noise"] * time_series.normals(rng, paths, horizon, len(history.ages))
        rates: Array = np.exp(learnt["origin"] + np.stack(scores, axis=-1) @ learnt["patterns"] + noise)
        return rates

    def _learn(self, history: History, count: int) -> Components:
        raw = np.log(history.positive_mx)
        smooth = raw.copy()
        if self.smooth:
            seen = history.observed
            smooth[seen] = smooth_log_rates(history.mx[seen], history.exposure[seen], history.ages)
        mean, patterns, scores = factors(smooth, count)
        fitted = mean + scores @ patterns
        # The first component carries the decline of mortality.
        processes = [time_series.fit_arima(score, is_trending=rank == 0) for rank, score in enumerate(scores.T)]
        variance = np.nanmean((smooth - fitted) ** 2, axis=0) + np.nanmean((raw - smooth) ** 2, axis=0)
        return {
            "fitted": np.exp(fitted),
            "origin": self._origin(mean, raw - fitted, history),
            "patterns": patterns,
            "processes": np.array(processes),
            "noise": np.sqrt(variance),
        }
