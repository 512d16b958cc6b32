"""Forecasters built on singular vectors: Lee-Carter, Li-Lee, Oeppen and Hyndman-Ullah."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.forecasting import time_series
from mortlab.forecasting.forecaster import Parts, SeriesForecaster
from mortlab.forecasting.panel import Panel
from mortlab.forecasting.smoothing import smooth_log_rates
from mortlab.support.arrays import Array
from mortlab.support.errors import require_count

_MOSTLY_NOISE = 0.4


def factors(values: Array, count: int = 1) -> tuple[Array, Array, Array]:
    """The mean by age, and the first singular triplets as (factor, age) patterns and (year, factor) scores."""
    seen = np.isfinite(values[:, 0])
    mean = values[seen].mean(axis=0)
    patterns = np.linalg.svd(values[seen] - mean, full_matrices=False)[2][:count]
    patterns *= np.where(patterns.sum(axis=1, keepdims=True) < 0, -1, 1)
    return mean, patterns, (values - mean) @ patterns.T


def last_known(values: Array) -> Array:
    return values[np.isfinite(values[:, 0])][-1]


@dataclass(frozen=True, kw_only=True)
class LeeCarter(SeriesForecaster):
    """Lee and Carter (1992): one factor of log rates, on a random walk with drift.

    jump_off: whether forecasts start from the "observed" or the "fitted" last year.
    weighted: weight each age by its deaths, so that in a small population the noise of children does not lead.
    exclude_years: years to leave out of the fit, such as those of a war or a pandemic.
    """

    weighted: bool = False
    _takes_logarithms = True

    def _values(self, panel: Panel, row: int, notes: list[str]) -> Array:
        return np.log(panel.positive_rates(row, notes))

    def _to_rates(self, values: Array, panel: Panel, row: int) -> Array:
        return np.exp(values)

    def _learn(self, data: Mortality, panel: Panel, row: int, notes: list[str]) -> Parts:
        values = self._values(panel, row, notes)
        weights = np.sqrt(np.nanmean(panel.mx[row] * panel.exposure[row], axis=0) + 0.5) if self.weighted else 1.0
        mean, pattern, scores = factors(values * weights)
        explained = np.nansum(scores**2) / max(np.nansum((values * weights - mean) ** 2), 1e-300)
        if 0 < explained < _MOSTLY_NOISE:
            notes.append(
                f"The factor explains under {_MOSTLY_NOISE:.0%} of the variation in some series, so its trend may "
                f"be noise. "
                "Try weighted=True, more years, or regroup('abridged')."
            )
        mean, pattern = mean / weights, pattern / weights
        fitted = mean + scores @ pattern
        origin = mean + self._observed * last_known(values - fitted)
        return {
            "fitted": self._to_rates(fitted, panel, row),
            "origin": origin,
            "pattern": pattern,
            "process": time_series.fit_walk(scores),
        }

    def _project(
        self, parts: Parts, panel: Panel, row: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        # In files of format 1, Oeppen's index is an ARIMA model.
        simulate = time_series.simulate_arima if parts["process"].ndim == 1 else time_series.simulate_walk
        scores = simulate(parts["process"], horizon, paths, rng).reshape(paths, horizon, 1)
        return self._to_rates(parts["origin"] + scores @ parts["pattern"], panel, row)


@dataclass(frozen=True, kw_only=True)
class Oeppen(LeeCarter):
    """Oeppen (2008): Lee-Carter on the centred log-ratios of dx, closed back to one. Options: as for `LeeCarter`.

    The sparse oldest ages make its index noisy and its intervals wide; weighted=True tames both.
    """

    _least_years = 5

    def _values(self, panel: Panel, row: int, notes: list[str]) -> Array:
        logs = np.log(panel.positive_shares(row, notes))
        return logs - logs.mean(axis=1, keepdims=True)

    def _to_rates(self, values: Array, panel: Panel, row: int) -> Array:
        return panel.rates_from_shares(np.exp(values - values.max(axis=-1, keepdims=True)), row)


@dataclass(frozen=True, kw_only=True)
class LiLee(SeriesForecaster):
    """Li and Lee (2005): Lee-Carter on the pooled group, and a zero-mean AR(1) factor of each series' remainder.

    Populations are pooled within each sex; the sexes of a single population are pooled.
    jump_off, exclude_years: as for `LeeCarter`.
    """

    _takes_logarithms = True

    def _learn(self, data: Mortality, panel: Panel, row: int, notes: list[str]) -> Parts:
        group = next(rows for rows in panel.pools() if row in rows)
        rates = np.array([_filled(panel.positive_rates(each, notes)) for each in group])
        weights = np.array([_filled(panel.exposure[each]) for each in group]) + 1e-9
        pooled = np.log((rates * weights).sum(axis=0) / weights.sum(axis=0))
        _, common, trend = factors(np.where(panel.observed[group].sum(axis=0)[:, None] > 0, pooled, np.nan))
        remainder = np.log(panel.positive_rates(row, notes)) - trend @ common
        mean, own, scores = factors(remainder)
        return {
            "fitted": np.exp(mean + trend @ common + scores @ own),
            "origin": mean + self._observed * last_known(remainder - mean - scores @ own),
            "patterns": np.vstack([common, own]),
            "walk": time_series.fit_walk(trend),
            "reversion": time_series.fit_ar1(scores[:, 0]),
        }

    def _simulate(self, state: Any, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        rates = np.empty((paths, len(panel.series), horizon, len(panel.ages)), np.float32)
        for group in panel.pools():
            trend = time_series.simulate_walk(state["walk"][group[0]].to_numpy(), horizon, paths, rng)[..., 0]
            for row in group:
                parts = self._parts(state, row)
                scores = np.stack([trend, time_series.simulate_arima(parts["reversion"], horizon, paths, rng)], axis=-1)
                rates[:, row] = np.exp(parts["origin"] + scores @ parts["patterns"])
        return rates


def _filled(values: Array) -> Array:
    """Missing years by interpolation, so that the pool's make-up does not change from year to year."""
    seen = np.flatnonzero(np.isfinite(values[:, 0]))
    if len(seen) == len(values):
        return values
    return np.column_stack([np.interp(np.arange(len(values)), seen, column[seen]) for column in values.T])


@dataclass(frozen=True, kw_only=True)
class HyndmanUllah(SeriesForecaster):
    """Hyndman and Ullah (2007): smoothed log rates, their principal components, and an ARIMA model for each score.

    components=1 with smooth=False is what the DYSM paper ran.
    jump_off: "fitted", as its authors have it, or "observed".
    exclude_years: as for `LeeCarter`.
    """

    components: int = 6
    smooth: bool = True
    jump_off: str = "fitted"
    _least_years = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("components", self.components)

    def _learn(self, data: Mortality, panel: Panel, row: int, notes: list[str]) -> Parts:
        seen, count = panel.observed[row], min(self.components, panel.observed.sum(axis=1).min() - 1, len(panel.ages))
        raw = np.log(panel.positive_rates(row, [] if self.smooth and not self._observed else notes))
        values = raw.copy()
        if self.smooth:
            values[seen] = smooth_log_rates(panel.mx[row, seen], panel.exposure[row, seen], panel.ages)
            notes += ["Zero rates enter the Poisson smoother as zero deaths."] * bool(np.any(panel.mx[row] == 0))
        notes += [f"The data allow only {count} components."] * bool(count < self.components)
        mean, patterns, scores = factors(values, count)
        fitted = mean + scores @ patterns
        # The first component carries the decline of mortality.
        processes = [time_series.fit_arima(score, is_trending=rank == 0) for rank, score in enumerate(scores.T)]
        return {
            "fitted": np.exp(fitted),
            "origin": mean + self._observed * last_known(raw - fitted),
            "patterns": patterns,
            "processes": np.array(processes),
            # What the components and the smoother leave out returns as noise, as in the authors' intervals.
            "noise": np.sqrt(np.nanmean((values - fitted) ** 2, axis=0) + np.nanmean((raw - values) ** 2, axis=0)),
        }

    def _project(
        self, parts: Parts, panel: Panel, row: int, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        scores = np.stack(
            [time_series.simulate_arima(each, horizon, paths, rng) for each in parts["processes"]], axis=-1
        )
        noise = parts["noise"] * time_series.normals(rng, paths, horizon, len(panel.ages))
        return np.exp(parts["origin"] + scores @ parts["patterns"] + noise)
