"""Forecasters with one factor: Lee-Carter on log rates, and Oeppen's version on the distribution of deaths."""

from dataclasses import dataclass
from typing import Any, NamedTuple, NotRequired

import numpy as np

from mortlab.forecasting import terms
from mortlab.forecasting.forecaster import JumpOffForecaster, WithFitted
from mortlab.forecasting.history import History, lived_under
from mortlab.forecasting.models import time_series
from mortlab.forecasting.models.apc.model import PoissonLeeCarter
from mortlab.forecasting.panel import Panel
from mortlab.forecasting.terms import SeriesTerms
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count, require_known, shorten, spans
from mortlab.support.findings import Finding


class Factors(NamedTuple):
    """values ≈ mean + scores @ patterns. `mean` is (age), `patterns` (factor, age) and `scores` (year, factor)."""

    mean: Array
    patterns: Array
    scores: Array


def factors(values: Array, count: int = 1, year_weights: Array | None = None) -> Factors:
    """Take the first singular triplets of centred (year, age) values. A missing year gets missing scores."""
    is_observed = np.isfinite(values[:, 0])
    observed = values[is_observed]
    weights = np.ones(len(observed)) if year_weights is None else year_weights[is_observed]
    mean = np.average(observed, axis=0, weights=weights)
    _, _, patterns = np.linalg.svd((observed - mean) * weights[:, None], full_matrices=False)
    patterns = patterns[:count]
    # A singular vector's sign is arbitrary. With this one, a falling score means falling mortality.
    patterns *= np.where(patterns.sum(axis=1, keepdims=True) < 0, -1, 1)
    return Factors(mean, patterns, (values - mean) @ patterns.T)


_MOSTLY_NOISE = 0.4


class OneFactor(WithFitted):
    """Lee and Carter's a(x), b(x) and k(t)."""

    origin: Array  # (age): a(x), with the last residual if the forecast jumps off from the data
    pattern: Array  # (1, age): b(x)
    process: Array  # the random walk of k(t), from `time_series.fit_walk`
    explained: float  # the factor's share of the variation
    drift_shift: NotRequired[Array]  # (age): the pool's drift in the log rates, less the series' own


@dataclass(frozen=True, kw_only=True)
class OneFactorForecaster(JumpOffForecaster[OneFactor]):
    """The first singular triplet of some transform of the rates, with a random walk for its scores."""

    weighted: bool = False
    takes_logarithms = True

    def learn(self, history: History) -> OneFactor:
        """Find the factor, and fit a random walk to its scores."""
        (mean, pattern, scores), explained = self._factor(history)
        fitted = mean + scores @ pattern
        return {
            "fitted": self._to_rates(fitted, history),
            "origin": mean + self.jump_off_residuals(self._to_values(history) - fitted, history),
            "pattern": pattern,
            "process": time_series.fit_walk(scores),
            "explained": explained,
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
        values = learnt["origin"] + scores @ learnt["pattern"]
        if "drift_shift" in learnt:
            missing_at_end = np.argmax(history.observed[::-1])
            values += np.outer(missing_at_end + np.arange(1, horizon + 1), learnt["drift_shift"])
        return self._to_rates(values, history)

    def terms_by_series(self, state: list[OneFactor], panel: Panel) -> list[SeriesTerms]:
        """Return a, b and k at the ages that the data cover."""
        shown = panel.ages < panel.ends_at
        by_series = []
        for history in panel.histories:
            (a, (b,), scores), _ = self._factor(history)
            product = self._scaled(b[shown], scores[:, 0])
            by_series.append(terms.of_factors(panel.ages[shown], panel.years, a[shown], {"b k": product}))
        return by_series

    def _factor(self, history: History) -> tuple[Factors, float]:
        """Return the factor, and its share of the variation."""
        values = self._to_values(history)
        weights = np.ones(len(history.ages))
        if self.weighted:
            # A log rate's sd is about one over the root of its deaths.
            weights = np.sqrt(np.nanmean(history.mx * history.exposure, axis=0) + 0.5)
        weighted_mean, weighted_pattern, scores = factors(values * weights)
        variation = np.nansum((values * weights - weighted_mean) ** 2)
        explained = float(np.nansum(scores**2) / max(variation, 1e-300))
        return Factors(weighted_mean / weights, weighted_pattern / weights, scores), explained

    def _scaled(self, b: Array, k: Array) -> tuple[Array, Array]:
        return terms.summing_to_one(b, k)

    def _to_values(self, history: History) -> Array:
        return np.log(history.positive_mx)

    def _to_rates(self, values: Array, history: History) -> Array:
        return np.exp(values)


@dataclass(frozen=True, kw_only=True)
class LeeCarter(OneFactorForecaster):
    """Lee and Carter (1992): log m(x, t) = a(x) + b(x) k(t), where k is a random walk with drift.

    Parameters
    ----------
    exclude_years : list of int
        Years to leave out of the fit, such as those of a war or a pandemic.
    ages : (float, float), optional
        The first and the last age to fit and forecast, both included.
    jump_off : "observed", "fitted" or "smoothed"
        Which version of the last year a forecast starts from. "smoothed" is the fitted year plus its residuals,
        smoothed over age, which leaves out most of that year's chance variation.
    weighted : bool
        Whether to weight each age by its deaths, so that in a small population the noise of children does not lead.
    adjust : None, "deaths" or "e0"
        Whether to change each year's k until the model has that year's total deaths, as Lee and Carter did, or its life
        expectancy at the first age, as Lee and Miller (2001) did.
    method : "svd" or "poisson"
        Singular vectors of the log rates, or maximum likelihood as for `AgePeriodCohort`.
    clip : int
        As for `AgePeriodCohort`, with the Poisson method.
    pool_drift : bool
        Whether each age's drift, b(x) times that of k, is the mean over a pool of series: the populations of each sex,
        or the sexes of a single population. The paths still scatter by each series' own b and k.

    Examples
    --------
    >>> men = ml.load("USA").select(sex="male", year=range(2000, 2020))
    >>> forecast = ml.fit(ml.LeeCarter(), men).forecast(31, seed=1)
    >>> print(f"{forecast.life_table(year=2050).loc[0, 'ex']:.0f}")
    80
    """

    adjust: str | None = None
    method: str = "svd"
    clip: int = 0
    pool_drift: bool = False

    description = "in which log m = a(x) + b(x) k(t), and k is a random walk with drift"
    citation = "Lee and Carter (1992)"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known("method", [self.method], ("svd", "poisson"))
        require_known("adjust", [self.adjust], (None, "deaths", "e0"))
        require_count("clip", self.clip, 0)
        if self.method == "poisson" and (self.weighted or self.adjust):
            raise DataError("weighted= and adjust= are for method='svd'. The Poisson likelihood weighs by the deaths.")
        if self.method == "poisson" and self.pool_drift:
            raise DataError("pool_drift= is for method='svd'.")
        if self.method == "svd" and self.clip:
            raise DataError("clip= needs method='poisson', as singular vectors cannot leave cells out.")

    def delegate(self) -> JumpOffForecaster[Any]:
        """Hand the Poisson method to the age-period-cohort family."""
        return PoissonLeeCarter(jump_off=self.jump_off, clip=self.clip) if self.method == "poisson" else self

    def learn_all(self, panel: Panel) -> list[OneFactor]:
        """Fit each series by itself, and then pool the drifts if that was asked for."""
        state = super().learn_all(panel)
        if self.pool_drift:
            drifts = np.array([time_series.drift_of(learnt["process"]) @ learnt["pattern"] for learnt in state])
            for pool in panel.pools():
                for row in pool:
                    state[row]["drift_shift"] = drifts[pool].mean(axis=0) - drifts[row]
        return state

    def warnings(self, state: list[OneFactor], panel: Panel) -> list[Finding]:
        """Name the years whose k could not be adjusted."""
        found = []
        for history in panel.histories if self.adjust else ():
            first, _ = super()._factor(history)
            is_unmatched = history.observed & np.isnan(self._adjusted_scores(first, history)[:, 0])
            if is_unmatched.any():
                found.append(f"{history.label} in {spans(history.years[is_unmatched])}")
        if not found:
            return []
        text = (
            f"No k gives the observed {self.adjust} of {shorten(found, 4)}, so there it is not adjusted. The pattern b "
            "is mostly noise, or those years are unusual: try weighted=True or exclude_years=."
        )
        return [Finding("not adjusted", text)]

    def _factor(self, history: History) -> tuple[Factors, float]:
        found, explained = super()._factor(history)
        if self.adjust:
            adjusted = self._adjusted_scores(found, history)
            found = found._replace(scores=np.where(np.isnan(adjusted), found.scores, adjusted))
        return found, explained

    def _adjusted_scores(self, found: Factors, history: History) -> Array:
        scores = np.full(found.scores.shape, np.nan)
        for year in np.flatnonzero(history.observed).tolist():
            scores[year] = self._adjusted_score(found, history, year)
        return scores

    def _adjusted_score(self, found: Factors, history: History, year: int) -> float:
        """Find the k that matches one year. If b changes sign there may be two, of which the nearer, or none: NaN."""
        from scipy.optimize import brentq

        def summary(rates: Array) -> Array:
            return lived_under(history, rates) if self.adjust == "e0" else rates @ history.exposure[year]

        observed = summary(history.mx[year])

        def gap(k: Array | float) -> Array:
            return np.asarray(summary(np.exp(found.mean + np.multiply.outer(k, found.patterns[0]))) - observed)

        first_guess = found.scores[year, 0]
        widest_adjustment = 2.0  # in the log rate of the age that responds most
        grid = first_guess + np.linspace(-1, 1, 21) * widest_adjustment / np.abs(found.patterns).max()
        crossings = np.flatnonzero(np.diff(np.sign(gap(grid))))
        if not len(crossings):
            return np.nan
        nearest = crossings[np.argmin(np.abs(crossings + 0.5 - len(grid) // 2))]
        return float(brentq(gap, grid[nearest], grid[nearest + 1], xtol=1e-10))


@dataclass(frozen=True, kw_only=True)
class Oeppen(OneFactorForecaster):
    """Oeppen (2008): Lee-Carter on the centred log-ratios of dx, closed back to one.

    Parameters
    ----------
    exclude_years, ages, jump_off
        As for `LeeCarter`.
    weighted : bool
        As for `LeeCarter`. The sparse oldest ages make the index noisy and the intervals wide, and this tames both.
    """

    fewest_years = 5
    description = "Lee-Carter on the centred log-ratios of the life table's deaths"
    citation = "Oeppen (2008)"

    def _scaled(self, b: Array, k: Array) -> tuple[Array, Array]:
        # This b sums to 0, so it gets length 1, and the sign with which a falling k moves deaths to older ages.
        scale = np.linalg.norm(b) * (1 if b[: len(b) // 2].sum() > 0 else -1)
        return b / scale, k * scale

    def _to_values(self, history: History) -> Array:
        logs = np.log(history.positive_dx)
        centred: Array = logs - logs.mean(axis=1, keepdims=True)
        return centred

    def _to_rates(self, values: Array, history: History) -> Array:
        return history.rates_from_dx(np.exp(values - values.max(axis=-1, keepdims=True)))
