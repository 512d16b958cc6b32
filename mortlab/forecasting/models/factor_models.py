"""Forecasters with several factors: Li-Lee and Hyndman-Ullah."""

from dataclasses import dataclass

import numpy as np

from mortlab.forecasting import terms
from mortlab.forecasting.forecaster import JumpOffForecaster, WithFitted
from mortlab.forecasting.history import History
from mortlab.forecasting.models import time_series
from mortlab.forecasting.models.lee_carter import Factors, factors
from mortlab.forecasting.panel import Panel
from mortlab.forecasting.terms import SeriesTerms
from mortlab.models.semiparametric import cubic_basis
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count
from mortlab.support.findings import Finding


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
    exclude_years, ages, jump_off
        As for `LeeCarter`.
    """

    takes_logarithms = True
    description = "a common Lee-Carter factor with a mean-reverting factor for each series"
    citation = "Li and Lee (2005)"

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

    def terms_by_series(self, state: list[TwoFactors], panel: Panel) -> list[SeriesTerms]:
        """Return a, the pool's B and K, and each series' own b and k. B and b each sum to 1."""
        by_series = []
        for learnt in state:
            ages, a, products = _taken_apart(learnt["fitted"], learnt["patterns"], panel)
            common, own = (terms.summing_to_one(*product) for product in products)
            by_series.append(terms.of_factors(ages, panel.years, a, {"B K": common, "b k": own}))
        return by_series

    def _learn_remainder(self, history: History, common: Factors) -> TwoFactors:
        trend = common.scores @ common.patterns
        remainder = np.log(history.positive_mx) - trend
        own = factors(remainder)
        fitted_remainder = own.mean + own.scores @ own.patterns
        return {
            "fitted": np.exp(trend + fitted_remainder),
            "origin": own.mean + self.jump_off_residuals(remainder - fitted_remainder, history),
            "patterns": np.vstack([common.patterns, own.patterns]),
            "walk": time_series.fit_walk(common.scores),
            "reversion": time_series.fit_ar1(own.scores[:, 0]),
        }


def _taken_apart(fitted: Array, patterns: Array, panel: Panel) -> tuple[Array, Array, list[tuple[Array, Array]]]:
    """Return the ages that the data cover, with the a and each (b, k) that make up these fitted rates."""
    logs, shown = np.log(fitted), panel.ages < panel.ends_at
    a = np.nanmean(logs, axis=0)
    scores = (logs - a) @ np.linalg.pinv(patterns)
    return panel.ages[shown], a[shown], list(zip(patterns[:, shown], scores.T))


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
    exclude_years, ages
        As for `LeeCarter`.
    jump_off : "fitted", "observed" or "smoothed"
        Its authors start from the fitted last year.
    components : int
        How many to keep.
    smooth : bool
        Whether each year is first smoothed over age. The DYSM paper ran one component with no smoothing.
    discount : float
        The share of its weight that a year loses, in the mean and the components, with each later one. Hyndman and
        Shang (2009) weight recent years so, and 0.1 is usual.
    sampling_noise : bool
        Whether the paths scatter as observed rates do, as in the authors' intervals, or are those of the risks.
    """

    components: int = 6
    smooth: bool = True
    discount: float = 0.0
    jump_off: str = "fitted"
    sampling_noise: bool = True
    fewest_years = 5
    description = "principal components of the smoothed log rates, each with an ARIMA model"
    citation = "Hyndman and Ullah (2007)"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("components", self.components)
        if not 0 <= self.discount < 1:
            raise DataError(f"discount must be at least 0 and below 1, such as 0.1, not {self.discount!r}.")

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
        notes: list[str] = []
        if self.smooth and np.any(history.mx == 0):
            notes.append(Finding("zero rates", "Zero rates enter the Poisson smoother as zero deaths."))
        if len(learnt["patterns"]) < self.components:
            notes.append(Finding("fewer components", f"The data allow only {len(learnt['patterns'])} components."))
        return notes

    def project(
        self, learnt: Components, history: History, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        """Continue each score. What the model leaves out returns as noise, as in the authors' intervals."""
        scores = [time_series.simulate_arima(process, horizon, paths, rng) for process in learnt["processes"]]
        noise = learnt["noise"] * time_series.normals(rng, paths, horizon, len(history.ages))
        rates: Array = np.exp(learnt["origin"] + np.stack(scores, axis=-1) @ learnt["patterns"] + noise)
        return rates

    def has_noise_by_age(self, panel: Panel) -> bool:
        """Say whether it does. Without counts, the size of the population is unknown."""
        return self.sampling_noise and panel.has_counts

    def terms_by_series(self, state: list[Components], panel: Panel) -> list[SeriesTerms]:
        """Return a, and each component's b and k. The b are orthonormal."""
        by_series = []
        for learnt in state:
            ages, a, products = _taken_apart(learnt["fitted"], learnt["patterns"], panel)
            named = {f"b{rank} k{rank}": product for rank, product in enumerate(products, 1)}
            by_series.append(terms.of_factors(ages, panel.years, a, named))
        return by_series

    def _learn(self, history: History, count: int) -> Components:
        raw = np.log(history.positive_mx)
        smooth = raw.copy()
        if self.smooth:
            seen = history.observed
            smooth[seen] = smooth_log_rates(history.mx[seen], history.exposure[seen], history.ages)
        year_weights = (1 - self.discount) ** (history.years[-1] - history.years)
        mean, patterns, scores = factors(smooth, count, year_weights)
        fitted = mean + scores @ patterns
        # The first component carries the decline of mortality, whose trend KPSS often misses in a short series.
        processes = [time_series.fit_arima(scores[:, 0], differenced=True)]
        processes += [time_series.fit_arima(score) for score in scores.T[1:]]
        variance = np.nanmean((smooth - fitted) ** 2, axis=0)
        if self.sampling_noise:
            variance += np.nanmean((raw - smooth) ** 2, axis=0)
        elif not self.smooth and all(table.has_counts for table in history.data.tables):
            # With no smoother, the residuals hold the Poisson variance of a log rate, which is 1 over its deaths.
            deaths = np.maximum(np.exp(fitted) * history.exposure, 1)
            variance = np.maximum(variance - np.nanmean(1 / deaths, axis=0), 0)
        return {
            "fitted": np.exp(fitted),
            "origin": mean + self.jump_off_residuals(raw - fitted, history),
            "patterns": patterns,
            "processes": np.array(processes),
            "noise": np.sqrt(variance),
        }


def age_basis(ages: Array, most: int) -> tuple[Array, Array]:
    """Return (age, spline) cubic B-splines and their penalty (Eilers and Marx 1996). Knots crowd in childhood."""
    basis = cubic_basis(ages**0.6, pieces=max(min(most, len(ages)) - 3, 1))
    differences = np.diff(np.eye(basis.shape[1]), 2, axis=0)
    if ages[0] == 0:
        # Infancy is no smooth continuation of childhood, so it gets a free term.
        basis = np.column_stack([basis, ages == 0])
        differences = np.pad(differences, ((0, 0), (0, 1)))
    return basis, differences.T @ differences + 1e-9 * np.eye(basis.shape[1])


def smooth_log_rates(rates: Array, exposure: Array, ages: Array) -> Array:
    """Fit a Poisson spline to each year of (year, age) rates, with its penalty chosen by BIC and no fall after 65.

    Each step of reweighted least squares solves (B' W B + penalty) c = B' (W log m + D - μ), where the weights W are
    the expected deaths μ. Each penalty starts from the last one's fit.
    """
    basis, penalty = age_basis(ages, 35)
    # Life tables have rates even at ages that nobody reached.
    exposure = np.maximum(exposure, 10)
    deaths = rates * exposure
    logs = np.log((deaths + 0.5) / exposure)
    best: Array = logs.copy()
    lowest_bic = np.full(len(rates), np.inf)
    penalty_weights = 10.0 ** np.arange(4, -2, -1)
    for weight in penalty_weights:
        for _ in range(5):
            expected = exposure * np.exp(logs)
            information = (basis.T * expected[:, None]) @ basis
            right_side = (expected * logs + deaths - expected) @ basis
            inverse = np.linalg.inv(information + weight * penalty)
            coefficients = np.einsum("tij,tj->ti", inverse, right_side)
            logs = np.clip(coefficients @ basis.T, logs - 2, logs + 2)
        expected = exposure * np.exp(logs)
        deviance = 2 * (expected - deaths + deaths * np.log(np.maximum(deaths, 1e-300) / expected)).sum(axis=1)
        effective_parameters = np.einsum("tij,tji->t", inverse, information)
        bic = deviance + np.log(len(ages)) * effective_parameters
        best = np.where((bic < lowest_bic)[:, None], logs, best)
        lowest_bic = np.minimum(bic, lowest_bic)
    rising_from = 65
    is_old = ages >= rising_from
    best[:, is_old] = np.maximum.accumulate(best[:, is_old], axis=1)
    return best
