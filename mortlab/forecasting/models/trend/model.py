"""`ml.CoherentTrend`: its options, the windows of years that it fits, and what it reports."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.forecasting.forecaster import PanelForecaster, Run
from mortlab.forecasting.history import lived_under, name_of_years_lived, observed_years_lived, worth_of_one_percent
from mortlab.forecasting.models.trend import draws, inference, volatility
from mortlab.forecasting.models.trend.inference import GaussianApproximation, family_of
from mortlab.forecasting.models.trend.prior import (
    AGE_PATTERNS,
    DEFAULT_SDS,
    EARLIER_AGE_PATTERNS,
    HIGH_MORTALITY_UNTIL,
    SD_ALIASES,
    USUAL_IMPROVEMENT,
    AgePatterns,
    SplineSurface,
    age_patterns_at,
)
from mortlab.forecasting.panel import Panel, is_sparse, make_panel, without_years
from mortlab.forecasting.terms import Along, SeriesTerms
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count, require_known, shorten
from mortlab.support.findings import Finding, summarise
from mortlab.support.running import Work, one_thread_of_algebra, resumable

if TYPE_CHECKING:
    from xarray import Dataset

_LEAST_EXPOSURE = 10  # a life table has rates even at ages that nobody reached
_OLD_ENOUGH_TO_CLOSE = 80  # from this age the model's own curve may carry a closed table on
_MOST_BYTES = 3e9
_PATHS_IN_SAMPLE, _VALUES_IN_SAMPLE = 200, 3e7
_SHOCK_WORTH_A_NOTE = 0.06  # a share of all death rates
_VOLATILITY_WORTH_A_NOTE = 2
_LARGEST_SD, _FASTEST_IMPROVEMENT, _LARGEST_VOLATILITY = 1.0, 0.1, 50
_SAME_IMPROVEMENT = 0.005  # a prior this near to the data's own rate of improvement agrees with them
_NOTABLE_PULL = 5  # per cent of all death rates, or about half a year of life


class State(NamedTuple):
    """The fit in all the years: the fields of `GaussianApproximation`, and each series' trend and cohort effects."""

    sds: Array  # in the order of `DEFAULT_SDS`
    mode: Array
    shock_scales: Array
    noise_scales: Array
    volatility: Array  # (series, year), and the same in all the years of a window
    trend: Array
    cohort: Array  # (series, year of birth), in the last window
    converged: Array
    age_patterns: Array  # the fields of `AgePatterns`


@dataclass(frozen=True, kw_only=True)
class CoherentTrend(PanelForecaster[State]):
    """One probability model of the log rates of all the series. The forecast is its posterior predictive.

    Deaths are Poisson. A log rate is a level, plus a trend that all the series share, plus bounded departures of each
    sex and each series, plus a cohort effect and passing shocks with heavy tails. All of these are smooth in age.
    Each series' own past sets the size of its yearly steps, so a volatile one has wider intervals.

    Parameters
    ----------
    exclude_years : list of int
        Years to leave out. In yearly data, a passing war or pandemic need not be, as it is taken for a shock.
    ages : (float, float), optional
        The first and the last age to fit and forecast, both included.
    sds : dict, optional
        Standard deviations, in log rates, to use in place of the defaults. Improvement is per year.

        - line: the long-run rate of improvement, around `prior_improvement`.
        - common_improvement (or common_pace): lasting swings around that rate, in all the series at once.
        - pattern_improvement (or pattern_pace): such swings within narrow bands of age, whose effect fades.
        - sex_improvement (or sex_pace): the same, in one sex.
        - own_improvement (or own_pace): one series' swings, over all its ages, whose effect fades.
        - own_step: one series' yearly steps, which fade too. Its `volatility` multiplies this sd.
        - common_shock, own_shock: what lasts one year, in all the series and in one.
        - cohort, single_cohort: the effect that neighbouring cohorts share, and one cohort's own.
        - noise: one age in one year, beyond the Poisson noise.
    estimate_sds : bool
        Whether to estimate them from these data, by their marginal likelihood. That suits the years fitted better, but
        the defaults were chosen to forecast.
    sampling_noise : bool
        Whether a forecast is of the rates that will be observed, in a population of the last size, or of the risks
        behind them. With under 1,000 deaths a year in any series it is always of the risks.
    memory : int
        How many years the forecast rests on. Earlier ones are fitted apart, in windows of this length.
    prior_improvement : float
        The prior's mean of the long-run yearly fall in the death rates of the young, as a fraction. It slows with age,
        to 70% of that at 80 and 40% at 90, and sooner where mortality is high. A forecast warns if this, and not the
        data, drives it.
    volatility : float, optional
        The factor on the sd own_step, for every series. By default each series' is estimated from its own past, and
        `terms("period")` shows it. With 1, all move as the countries of Western Europe do.

    Examples
    --------
    >>> both = ml.load("DNK").select(year=range(1993, 2013))
    >>> forecast = ml.fit(ml.CoherentTrend(), both).forecast(20, seed=1, paths=200)
    >>> forecast.years[-1], forecast.warnings
    (2032, [])
    """

    sds: Mapping[str, float] | None = None
    estimate_sds: bool = False
    sampling_noise: bool = True
    memory: int = 50
    prior_improvement: float = USUAL_IMPROVEMENT
    volatility: float | None = None

    expects_shocks = True
    description = "a Bayesian model of smooth common and own trends in the log rates, with heavy-tailed shocks"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("memory", self.memory, 10)
        if not (isinstance(self.prior_improvement, Real) and abs(self.prior_improvement) <= _FASTEST_IMPROVEMENT):
            raise DataError(f"prior_improvement is a yearly fall, such as 0.01 for 1%, not {self.prior_improvement!r}.")
        factor = self.volatility
        if factor is not None and (
            isinstance(factor, bool) or not (isinstance(factor, Real) and 0 < factor <= _LARGEST_VOLATILITY)
        ):
            raise DataError(
                f"volatility is a factor above 0 and at most {_LARGEST_VOLATILITY}, or None to estimate it, "
                f"not {factor!r}."
            )
        if self.sds is not None and not isinstance(self.sds, Mapping):
            raise DataError(f"sds must be a dict, such as {{'own_improvement': 0.01}}, not {self.sds!r}.")
        require_known("sd", self.sds or {}, [*DEFAULT_SDS, *SD_ALIASES])
        for alias, name in SD_ALIASES.items():
            if self.sds and alias in self.sds and name in self.sds:
                raise DataError(f"{alias} and {name} are two names for one sd. Give only one of them.")
        for name, sd in (self.sds or {}).items():
            if not (isinstance(sd, Real) and 0 < sd <= _LARGEST_SD):
                raise DataError(f"The sd {name} is in log rates, so it must be above 0 and at most 1, not {sd!r}.")

    def arrange(self, data: Mortality, step: int | None = None) -> Panel:
        """Arrange the years. A small population keeps its counts as they are, since its own life tables are noise."""
        kept = without_years(data, self.exclude_years, self.fewest_years)
        if not is_sparse(kept):
            return make_panel(kept, step)
        end = min(table.end for table in kept.tables)
        return make_panel(kept, step, is_raw=True, known_until=end if end < _OLD_ENOUGH_TO_CLOSE else np.inf)

    @one_thread_of_algebra()
    def estimate(self, panel: Panel, run: Run) -> tuple[State, list[str]]:
        """Fit the last window of years, and then any earlier ones with the same sds."""
        windows = self._windows(panel)
        sds = {**DEFAULT_SDS, **{SD_ALIASES.get(name, name): sd for name, sd in (self.sds or {}).items()}}
        _require_fit_is_possible(panel, windows[-1])
        pieces: list[State] = []
        with resumable("CoherentTrend", self, panel) as work:
            for years in reversed(windows):
                first, sds_converged = first_guess(panel, years, sds, self.prior_improvement), True
                if self.volatility is not None:
                    first = replace(first, volatility=np.full(len(panel.histories), float(self.volatility)))
                # The sds come first, since only the product of own_step and a volatility shows in the data.
                if self.estimate_sds and not pieces:
                    first, sds_converged = work.once("sds", _with_estimated_sds, first, work.once("sd rounds", Work))
                    sds = dict(first.sds)
                if self.volatility is None:
                    first = replace(first, volatility=volatility.estimate(first, panel.histories))
                rounds = work.once(years.start, Work)
                model, converged = inference.iterate_to_convergence(first, estimates_sds=False, work=rounds)
                pieces.insert(0, _state_of(model, converged and sds_converged))
        by_year = ("mode", "shock_scales", "noise_scales", "volatility", "trend")
        joined = {name: np.concatenate([getattr(each, name) for each in pieces], axis=1) for name in by_year}
        state = pieces[-1]._replace(**joined, converged=np.array(all(each.converged for each in pieces)))
        return state, self._notes(state, panel)

    @one_thread_of_algebra()
    def in_sample(self, state: State, panel: Panel) -> Array:
        """Draw the rates of the years fitted, with their shocks."""
        paths = int(np.clip(_VALUES_IN_SAMPLE // state.mode.size, 20, _PATHS_IN_SAMPLE)) // 2 * 2
        rng = np.random.default_rng(0)
        by_window = [draws.past(self._rebuilt(state, panel, years), paths, rng) for years in self._windows(panel)]
        return np.concatenate(by_window, axis=2)

    @one_thread_of_algebra()
    def simulate(self, state: State, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Draw from the posterior predictive."""
        exposure = last_exposure(panel) if self.has_noise_by_age(panel) else None
        with resumable("simulate", self, state, panel, horizon, paths, rng) as work:
            model = work.once("posterior", self._rebuilt, state, panel, self._windows(panel)[-1])
            return draws.future(model, horizon, paths, exposure, rng, work)

    def has_noise_by_age(self, panel: Panel) -> bool:
        """Say whether it does. The forecast of a small population is always of its risks."""
        return self.sampling_noise and not _is_raw(panel)

    def terms_by_series(self, state: State, panel: Panel) -> list[SeriesTerms]:
        """Return the trend's last log rates and their change, its life expectancy, shocks, volatility and cohorts."""
        births = _surface(panel, self._windows(panel)[-1], AgePatterns(*state.age_patterns)).births
        shown = panel.ages < panel.ends_at
        by_series = []
        for row, history in enumerate(panel.histories):
            before, last = state.trend[row, -2:][:, shown]
            change = (last - before) / panel.step
            by_year = {
                "trend": lived_under(history, np.exp(state.trend[row])),
                "shock": _shocks(state, panel, row),
                "volatility": state.volatility[row],
            }
            by_series.append(
                {
                    "age": Along(panel.ages[shown], {"level": last, "pace": change, "improvement": -change}),
                    "period": Along(panel.years, by_year),
                    "cohort": Along(births, {"gamma": state.cohort[row]}),
                }
            )
        return by_series

    def has_converged(self, state: State) -> bool:
        """Say whether every window converged."""
        return bool(state.converged)

    def warnings(self, state: State, panel: Panel) -> list[Finding]:
        """Warn if the data end in a shock, or have a high mortality but only the volatility of rich countries."""
        ending, unlike = [], []
        for row, history in enumerate(panel.histories):
            if history.last(_is_large(state, panel, row)):
                ending.append(history.label)
            is_from_birth = panel.ages[0] == 0 and np.isinf(history.known_until)
            is_high = is_from_birth and lived_under(history, np.exp(state.trend[row, -1])) < HIGH_MORTALITY_UNTIL
            if is_high and state.volatility[row, -1] == 1:  # as it was set, or saved by an earlier release
                unlike.append(history.label)
        found = []
        if np.isfinite(panel.hidden_from):
            text = (
                f"Life expectancy is missing: the tables end at age {panel.hidden_from:g}, and have too few deaths "
                "to tell how mortality rises after that. Their rates are still fitted and forecast."
            )
            found.append(Finding("no answer", text))
        if panel.is_of_cohorts:
            text = (
                "These are cohort tables, but this model's shocks, cohort effect and prior are those of period tables."
            )
            found.append(Finding("cohort tables", text))
        if ending:
            text = (
                f"{shorten(ending, 4)}: the last year is far off the trend, and is taken for a shock that passes. "
                "If it is a lasting change, the forecast is off by about as much."
            )
            found.append(Finding("final shock", text))
        if unlike and self.sds is None and not self.estimate_sds:
            text = (
                f"{shorten(unlike, 4)}: life expectancy is under {HIGH_MORTALITY_UNTIL} years. Such mortality moves "
                "far more than a volatility of 1 allows, so the intervals are too narrow. Refit with volatility=None."
            )
            found.append(Finding("high mortality", text))
        return found

    @one_thread_of_algebra()
    def forecast_warnings(self, state: State, panel: Panel, horizon: int) -> list[Finding]:
        """Warn if most of the change forecast would go, were the prior's rate of improvement the data's own."""
        years = self._windows(panel)[-1]
        own = _improvement_of(state, panel, years)
        if abs(own - self.prior_improvement) < _SAME_IMPROVEMENT:
            return []
        model = self._rebuilt(state, panel, years)
        by_prior, by_data = (draws.future_means(model, horizon, each) for each in (self.prior_improvement, own))
        warnings = {}
        for row, history in enumerate(panel.histories):
            logs = np.array([state.trend[row, -1], by_prior[row], by_data[row]])
            now, forecast, otherwise = lived_under(history, np.exp(logs))
            least = max(abs(forecast - now) / 2, _NOTABLE_PULL * worth_of_one_percent(history))
            if abs(forecast - otherwise) > least:
                direction = "rise" if round(own, 3) < 0 else "fall"
                text = (
                    f"The prior, and not the data, drives this forecast. It expects the rates to fall by "
                    f"{self.prior_improvement:.1%} a year, where the data's {direction} is {abs(own):.1%}. "
                    f"{name_of_years_lived(history).capitalize()} goes from {now:.1f} to {forecast:.1f}, and would "
                    f"go to about {otherwise:.1f} with prior_improvement={round(own, 3) + 0:g}."
                )
                warnings[history.label] = [Finding("prior", text)]
        return summarise(warnings)

    def to_dataset(self, state: State) -> Dataset:
        """Return the state as a saved file holds it."""
        import xarray as xr

        arrays = state._asdict()
        return xr.Dataset(
            {name: ([f"{name}_{axis}" for axis in range(each.ndim)], each) for name, each in arrays.items()}
        )

    def from_dataset(self, dataset: Dataset) -> State:
        """Undo `to_dataset`. An older file was fitted with a volatility of 1, or with other age patterns."""
        if "volatility" not in dataset:
            dataset = dataset.assign(volatility=dataset["noise_scales"] * 0 + 1)
        if "age_patterns" not in dataset:
            dataset = dataset.assign(age_patterns=("age_patterns_0", np.array(EARLIER_AGE_PATTERNS)))
        return State(*(dataset[name].to_numpy() for name in State._fields))

    def _windows(self, panel: Panel) -> list[slice]:
        length = max(self.memory // panel.step, self.fewest_years)
        return [slice(max(stop - length, 0), stop) for stop in range(len(panel.years), 0, -length)][::-1]

    def _rebuilt(self, state: State, panel: Panel, years: slice) -> GaussianApproximation:
        sds = dict(zip(DEFAULT_SDS, state.sds))
        first = first_guess(panel, years, sds, self.prior_improvement, AgePatterns(*state.age_patterns))
        return replace(
            first,
            mode=state.mode[:, years],
            shock_scales=state.shock_scales[:, years],
            noise_scales=state.noise_scales[:, years],
            volatility=state.volatility[:, years][:, -1],
        )

    def _notes(self, state: State, panel: Panel) -> list[str]:
        described = []
        for row, history in enumerate(panel.histories):
            shocks = _shocks(state, panel, row)
            is_large = _is_large(state, panel, row)
            if is_large.any():
                largest = shocks[is_large][np.argmax(np.abs(shocks[is_large]))]
                described.append(
                    f"{history.label} in {panel.in_words(panel.years[is_large])} (up to {largest:+.2g} years)"
                )
        text = f"Passing shocks to {name_of_years_lived(panel.histories[0])}: {shorten(described, 6)}."
        notes: list[str] = [Finding("passing shocks", text)] if described else []
        volatile = [
            f"{history.label} ({own:.1f})"
            for history, own in zip(panel.histories, state.volatility[:, -1])
            if own >= _VOLATILITY_WORTH_A_NOTE
        ]
        if volatile and self.volatility is None:
            text = f"Yearly steps are this many times the usual size, which widens forecasts: {shorten(volatile, 6)}."
            notes.append(Finding("volatility", text))
        if len(windows := self._windows(panel)) > 1:
            notes.append(f"The forecast rests on the years from {panel.years[windows[-1].start]}, as memory= says.")
        if self.estimate_sds:
            estimates = ", ".join(f"{name} {sd:.2g}" for name, sd in zip(DEFAULT_SDS, state.sds))
            notes.append(Finding("estimated sds", f"Estimated sds: {estimates}."))
        if not panel.has_counts:
            notes.append(
                "Where the data have no counts, those of a life table of 100,000 births a year stand in. In a far "
                "smaller population, chance then passes for shocks: read its exposures with the rates."
            )
        if _is_raw(panel) and self.sampling_noise:
            text = "There are few deaths, so forecasts are of the underlying risks. Observed rates scatter more."
            notes.append(Finding("underlying risks", text))
        return notes


def first_guess(
    panel: Panel,
    years: slice,
    sds: Mapping[str, float],
    improvement: float = USUAL_IMPROVEMENT,
    age_patterns: AgePatterns | None = None,
) -> GaussianApproximation:
    """Set the model up on a window of the panel's years, by default with the age patterns that suit it."""
    rates = np.array([history.mx[years] for history in panel.histories])
    exposure = _exposures(panel)[:, years]
    is_known = np.isfinite(rates) & np.isfinite(exposure)
    deaths, exposure = np.where(is_known, rates * exposure, 0), np.where(is_known, exposure, 0)
    family = family_of([history.sex for history in panel.histories])
    surface = replace(_surface(panel, years, age_patterns or _age_patterns_for(panel)), improvement=improvement)
    return inference.start(surface, family, deaths, exposure, sds)


def last_exposure(panel: Panel) -> Array:
    """Return each series' exposure by age in its last year."""
    return np.array([history.last(own) for history, own in zip(panel.histories, _exposures(panel))])


def _with_estimated_sds(first: GaussianApproximation, rounds: Work) -> tuple[GaussianApproximation, bool]:
    model, converged = inference.iterate_to_convergence(first, estimates_sds=True, work=rounds)
    return replace(model), converged  # a copy, so that an interrupted call does not keep its matrices


def _exposures(panel: Panel) -> Array:
    """Return (series, year, age) exposures. A life table's rates need a weight where nobody was counted."""
    exposure = np.array([history.exposure for history in panel.histories])
    if _is_raw(panel):
        return exposure
    if np.isfinite(panel.ends_at):
        # Those who outlive a closed table are as many a year as its last group has, and live 1 / m years more.
        entering = exposure[..., -2] / (panel.ages[-1] - panel.ages[-2])
        exposure[..., -1] = entering / np.array([history.positive_mx[:, -1] for history in panel.histories])
    return np.asarray(np.maximum(exposure, _LEAST_EXPOSURE))


def _age_patterns_for(panel: Panel) -> AgePatterns:
    """Choose by the series' mean life expectancy at birth. Data that give none count as of low mortality."""
    if panel.ages[0] > 0 or any(history.is_raw or np.isfinite(history.known_until) for history in panel.histories):
        return AGE_PATTERNS
    # The median of the last three tables is not that of a single year of crisis.
    recent = [np.median(observed_years_lived(history)[-3:]) for history in panel.histories]
    return age_patterns_at(np.mean(recent))


def _surface(panel: Panel, years: slice, age_patterns: AgePatterns) -> SplineSurface:
    # A first period that is short keeps its own name, but counts as a whole step.
    regular = panel.years[-1] - panel.step * np.arange(len(panel.years))[::-1]
    has_open_rates = not (_is_raw(panel) and np.isfinite(panel.ends_at))
    return SplineSurface(
        regular[years], panel.step, panel.ages, regular[years][-1], has_open_rates, age_patterns=age_patterns
    )


def _require_fit_is_possible(panel: Panel, last_window: slice) -> None:
    for history in panel.histories:
        if not history.observed[last_window].any():
            raise DataError(
                f"{history.label} has no data from {panel.years[last_window.start]} on, and the forecast rests on "
                "those years. Leave it out, or raise memory=."
            )
    matrices = 4 * (len(panel.histories) + 3)
    if 8 * matrices * _surface(panel, last_window, AGE_PATTERNS).design.shape[1] ** 2 > _MOST_BYTES:
        raise DataError(
            f"{len(panel.histories)} series over {len(panel.years[last_window])} years would take more than "
            f"{_MOST_BYTES / 1e9:g} GB. Fit fewer series at a time, or lower memory=."
        )


def _state_of(model: GaussianApproximation, converged: bool) -> State:
    sds = np.array([model.sds[name] for name in DEFAULT_SDS])
    cohort = np.array([own[model.surface.places["cohort"]] for own in model.lasting_coefficients])
    by_year = np.repeat(model.volatility[:, None], len(model.surface.years), axis=1)
    return State(
        sds=sds,
        mode=model.mode,
        shock_scales=model.shock_scales,
        noise_scales=model.noise_scales,
        volatility=by_year,
        trend=model.trend,
        cohort=cohort,
        converged=np.array(converged),
        age_patterns=np.array(model.surface.age_patterns),
    )


def _improvement_of(state: State, panel: Panel, years: slice) -> float:
    """Return the rate of improvement of the trend fitted, as the prior states one: by least squares on its deaths."""
    trend, shape = state.trend[:, years], _surface(panel, years, AgePatterns(*state.age_patterns)).per_improvement
    weights = np.nanmean(_exposures(panel)[:, years] * np.exp(trend), axis=1, keepdims=True)
    shape = shape - shape.mean(axis=0)
    return float(np.sum(weights * shape * trend) / np.sum(weights * shape**2))


def _shocks(state: State, panel: Panel, row: int) -> Array:
    """Return the years of life that each year's shock added. A year with no data has NaN."""
    history = panel.histories[row]
    effect = lived_under(history, np.exp(state.mode[row])) - lived_under(history, np.exp(state.trend[row]))
    return np.where(history.observed, effect, np.nan)


def _is_large(state: State, panel: Panel, row: int) -> Array:
    """Say which years' shocks are worth a note."""
    history, trend = panel.histories[row], np.exp(state.trend[row])
    least = lived_under(history, trend) - lived_under(history, (1 + _SHOCK_WORTH_A_NOTE) * trend)
    return np.asarray(np.abs(_shocks(state, panel, row)) > least)


def _is_raw(panel: Panel) -> bool:
    return any(history.is_raw for history in panel.histories)
