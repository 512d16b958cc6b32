"""`ml.AgePeriodCohort`: the forecaster that every model of the family is a preset of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortlab.forecasting.forecaster import JumpOffForecaster, WithFitted
from mortlab.forecasting.goodness import Counted
from mortlab.forecasting.history import History
from mortlab.forecasting.models.apc import poisson
from mortlab.forecasting.models.apc.links import LINKS
from mortlab.forecasting.models.apc.poisson import line_through_ends, on_grid
from mortlab.forecasting.models.apc.structure import (
    ApcTerms,
    ChosenCells,
    Structure,
    cohort_grid,
    cohort_places,
    require_cohorts,
    select,
)
from mortlab.forecasting.models.time_series import Arima
from mortlab.forecasting.panel import Panel
from mortlab.forecasting.terms import Along, SeriesTerms
from mortlab.lifetable.methods import Methods
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count, require_known, spans
from mortlab.support.findings import Finding, summarise
from mortlab.support.running import one_thread_of_algebra, resumable

Shapes = Mapping[str, str | float | Array]
_NO_MAXIMUM = Finding(
    "not converged",
    "No maximum of the likelihood could be found, as happens with few deaths, few years or many terms. Merge ages, "
    "fit more years or a smaller model, or use ml.CoherentTrend().",
)
_TOO_YOUNG = Finding(
    "unsuited ages",
    "This model has no level for each age, so it cannot describe childhood or youth, and its rates there are far off. "
    "Choose old ages, as with select(age=range(55, 90)).",
)
_CANCELLING = Finding(
    "cancelling trends",
    "The period and the cohort term have steep trends in opposite directions. The data hardly tell them apart, so "
    "neither means much alone, and a forecast is the small difference of two large guesses. For a forecast, give the "
    "model level_cohorts=True.",
)


class LearntTerms(WithFitted):
    """One series' estimates, on its whole grids of ages, years and cohorts, with NaN where there is none."""

    a: Array
    b: Array  # (index, age)
    k: Array  # (index, year)
    gamma: Array
    deaths: Array  # (year, age), like the exposure
    exposure: Array
    converged: bool


class _Problem(NamedTuple):
    """A model on one series' cells, with the names of its period indices."""

    structure: Structure
    chosen: ChosenCells
    indices: list[str]


@dataclass(frozen=True, kw_only=True)
class AgePeriodCohort(JumpOffForecaster[LearntTerms]):
    """The base of the age-period-cohort models, fitted by Poisson maximum likelihood. To state one, write `shapes`.

    log m(x, t) = a(x) + b1(x) k1(t) + b2(x) k2(t) + ... + b0(x) gamma(t - x). The constraints follow from the shapes.

    Parameters
    ----------
    exclude_years : list of int
        Years to leave out of the fit, such as those of a war or a pandemic.
    ages : (float, float), optional
        The first and the last age to fit and forecast, both included.
    jump_off : "fitted", "observed" or "smoothed"
        Which version of the last year a forecast starts from, as for `LeeCarter`.
    clip : int
        How many of the first and of the last cohorts to leave out, as each is seen in few cells. 3 is usual.
    level_cohorts : bool
        Whether to deny the cohort effect a straight trend, after Hunt and Villegas (2015). With an estimated b, as in
        `RenshawHaberman`, that costs one parameter and steadies the forecast.
    link : "log" or "logit"
        Whether the terms add up to log m, or to logit q with q = 1 - exp(-m), as in the papers of `CBD`, `M6` and `M7`.
        Deaths are Poisson with either, so their deviances and AICs compare.

    Examples
    --------
    >>> class Tilted(ml.AgePeriodCohort):
    ...     def shapes(self, z):
    ...         return {"a": "free", "k1": "free", "k2": z, "gamma": 1}
    >>> men = ml.load("DNK").select(sex="male", age=range(55, 90))
    >>> list(ml.fit(Tilted(clip=3), men).terms("period"))
    ['population', 'sex', 'year', 'k1', 'k2']
    """

    jump_off: str = "fitted"
    clip: int = 0
    level_cohorts: bool = False
    link: str = "log"

    description = "an age-period-cohort model, fitted by Poisson maximum likelihood"
    citation = "Villegas, Kaishev and Millossovich (2018)"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("clip", self.clip, 0)
        require_known("link", [self.link], LINKS)

    def shapes(self, z: Array) -> Shapes:
        """State the model, by what each of its terms is multiplied by at each age. You write this.

        Parameters
        ----------
        z : array
            The ages fitted, minus their mean.

        Returns
        -------
        dict
            `"a": "free"` gives each age a level. "gamma" is the cohort effect, with a number or an array by age. Any
            other name is a period index, with a number, an array, or "free" for a b that is estimated.
        """
        raise DataError(f"{type(self).__name__} needs a method shapes(self, z). See help(ml.AgePeriodCohort).")

    @property
    def replaces_zeros(self) -> bool:
        """Whether zeros need replacing. The likelihood takes them as they are."""
        return False

    @one_thread_of_algebra()
    def learn_all(self, panel: Panel) -> list[LearntTerms]:
        """Fit each series by itself."""
        if panel.is_of_cohorts and (self.clip or "gamma" in self.shapes(panel.ages - panel.ages.mean())):
            raise DataError(
                f"{self.label()} follows cohorts through period tables, but these are cohort tables already. Fit it "
                "to period data, or use a model without a cohort term or clip=, such as ml.LeeCarter()."
            )
        with resumable("learn", self, panel) as work:
            return [
                work.once(row, self._fit, history, deaths, exposure)
                for row, (history, deaths, exposure) in enumerate(zip(panel.histories, *panel.counts))
            ]

    def notes(self, learnt: LearntTerms, history: History) -> list[str]:
        """Say what was left out of the likelihood."""
        problem = self._problem(history, learnt["deaths"], learnt["exposure"])
        notes = []
        has_data = learnt["exposure"] > 0
        other_ages = np.setdiff1d(np.flatnonzero(has_data.any(axis=0)), problem.chosen.ages)
        if len(other_ages):
            notes.append(
                f"Not fitted, as they are an open group or have deaths in under 3 years: ages "
                f"{spans(history.ages[other_ages])}. Their rates keep their ratio to those of the nearest age."
            )
        left_out = np.count_nonzero((has_data & ~problem.chosen.is_fitted)[:, problem.chosen.ages])
        if left_out:
            notes.append(
                f"{left_out} cells are not fitted, as their cohort is clipped, or it or their year has no deaths."
            )
        if not all(table.has_counts for table in history.data.tables):
            notes.append("Where the data have no counts, those of the life table stand in.")
        return notes

    @one_thread_of_algebra()
    def project(
        self, learnt: LearntTerms, history: History, horizon: int, paths: int, rng: np.random.Generator
    ) -> Array:
        """Continue the indices, and add the uncertainty of the estimates."""
        structure, chosen, _ = self._problem(history, learnt["deaths"], learnt["exposure"])
        a, b = learnt["a"][chosen.ages], learnt["b"][:, chosen.ages]
        terms = ApcTerms(a, b, learnt["k"][:, chosen.years], learnt["gamma"][chosen.cohorts])
        logs = poisson.future_log_rates(structure, terms, chosen, history, (paths, horizon), rng)
        residuals = np.log(history.positive_mx / learnt["fitted"])
        rates: Array = _at_every_age(logs, chosen.ages, history) * np.exp(self.jump_off_residuals(residuals, history))
        return rates

    def terms_by_series(self, state: list[LearntTerms], panel: Panel) -> list[SeriesTerms]:
        """Name the terms as `shapes` does. The estimated multiplier of k1 is b1."""
        return [self._terms(learnt, history) for learnt, history in zip(state, panel.histories)]

    def methods(self, state: list[LearntTerms], panel: Panel) -> Methods:
        """Add the time-series models that a forecast uses."""
        orders = [self._cohort_order(learnt, history) for learnt, history in zip(state, panel.histories)]
        chosen = "; ".join(f"{order} for {history.label}" for order, history in zip(orders, panel.histories))
        about_cohorts = f"The cohort effect's model was chosen by AICc: {chosen}." if any(orders) else ""
        about_periods = "In a forecast the period indices take a joint random walk with drift."
        return super().methods(state, panel).then(about_periods, about_cohorts)

    def counted(self, state: list[LearntTerms], panel: Panel) -> Counted:
        """Count the parameters, less the constraints."""
        problems = [self._problem(history, *counts) for history, *counts in zip(panel.histories, *panel.counts)]
        parameters = sum(problem.structure.free_parameters for problem in problems)
        return Counted(np.array([problem.chosen.is_fitted for problem in problems]), parameters)

    def has_converged(self, state: list[LearntTerms]) -> bool:
        """Say whether every series reached a maximum of its likelihood."""
        return all(learnt["converged"] for learnt in state)

    def converged_by_series(self, state: list[LearntTerms], panel: Panel) -> list[bool]:
        """Say so of each series."""
        return [bool(learnt["converged"]) for learnt in state]

    def warnings(self, state: list[LearntTerms], panel: Panel) -> list[Finding]:
        """Warn of a fit that found no maximum, of ages that the model does not suit, and of trends that cancel."""
        warnings = {}
        youngest_on_a_line = 30  # the age from which log rates are nearly straight
        for learnt, history in zip(state, panel.histories):
            problem = self._problem(history, learnt["deaths"], learnt["exposure"])
            found = {
                _NO_MAXIMUM: not learnt["converged"],
                _TOO_YOUNG: not problem.structure.has_a and history.ages[0] < youngest_on_a_line,
                _CANCELLING: _trends_cancel(problem, learnt),
            }
            warnings[history.label] = [warning for warning, holds in found.items() if holds]
        return summarise(warnings)

    def _fit(self, history: History, deaths: Array, exposure: Array) -> LearntTerms:
        structure, chosen, _ = self._problem(history, deaths, exposure)
        terms, _, converged = poisson.estimate(structure)
        years, cohorts = np.arange(len(history.years)), len(cohort_grid(history))
        k = on_grid(terms.k.T, chosen.years, len(years))
        predictor = terms.a + k @ terms.b
        if structure.cohort_shape is not None:
            # A cohort that was left out lies as far from the trend as its neighbours do.
            every_cohort = np.arange(cohorts)
            trend = line_through_ends(terms.gamma, chosen.cohorts, every_cohort)
            gamma = trend + np.interp(every_cohort, chosen.cohorts, terms.gamma - trend[chosen.cohorts])
            predictor += structure.cohort_shape * gamma[cohort_places(history, years)[:, chosen.ages]]
        return {
            "fitted": _at_every_age(structure.link.log_rates(predictor), chosen.ages, history),
            "a": on_grid(terms.a, chosen.ages, len(history.ages)),
            "b": on_grid(terms.b.T, chosen.ages, len(history.ages)).T,
            "k": k.T,
            "gamma": on_grid(terms.gamma, chosen.cohorts, cohorts),
            "deaths": deaths,
            "exposure": exposure,
            "converged": converged,
        }

    def _problem(self, history: History, deaths: Array, exposure: Array) -> _Problem:
        # The terms decide which ages can be fitted, and z is centred on those, so the shapes are asked for twice.
        names = self.shapes(history.ages - history.ages.mean())
        has_a, has_gamma = "a" in names, "gamma" in names
        if has_gamma or self.clip:
            require_cohorts(history, "A cohort effect" if has_gamma else "clip=")
        chosen = select(history, deaths, exposure, clip=self.clip, has_a=has_a, has_gamma=has_gamma)
        ages = history.ages[chosen.ages]
        shapes = _checked(self.shapes(ages - ages.mean()), len(ages), type(self).__name__)
        indices = [name for name in shapes if name not in ("a", "gamma")]
        births = cohort_grid(history)[chosen.cohorts]
        period_shapes = np.array([shapes[name] for name in indices])
        structure = Structure(
            chosen.cells, births, has_a, period_shapes, shapes.get("gamma"), self.level_cohorts, LINKS[self.link]
        )
        if structure.free_parameters > len(chosen.cells.deaths):
            raise DataError(
                f"{self.label()} has {structure.free_parameters} parameters, but {history.label} has only "
                f"{len(chosen.cells.deaths)} cells. Fit more years or ages, or a smaller model."
            )
        return _Problem(structure, chosen, indices)

    def _cohort_order(self, learnt: LearntTerms, history: History) -> str | None:
        structure, chosen, _ = self._problem(history, learnt["deaths"], learnt["exposure"])
        if structure.cohort_shape is None:
            return None
        return Arima(*poisson.cohort_process(structure, learnt["gamma"][chosen.cohorts], chosen.cohorts)).name

    def _terms(self, learnt: LearntTerms, history: History) -> SeriesTerms:
        structure, _, indices = self._problem(history, learnt["deaths"], learnt["exposure"])
        by_age = {"a": learnt["a"]} if structure.has_a else {}
        # Without an a, the given shapes are all that there is to show by age.
        for index in structure.free if structure.has_a else range(len(indices)):
            by_age["b" + indices[index].removeprefix("k")] = learnt["b"][index]
        terms = {"age": Along(history.ages, by_age), "period": Along(history.years, dict(zip(indices, learnt["k"])))}
        if structure.cohort_shape is not None:
            terms["cohort"] = Along(cohort_grid(history), {"gamma": learnt["gamma"]})
        return terms


def _checked(shapes: Shapes, count: int, model: str) -> dict[str, Array]:
    """Give each shape a value at each of `count` ages. A free one is NaN."""
    checked = {}
    for name, shape in shapes.items():
        is_free = isinstance(shape, str) and shape == "free"
        is_given = (
            not isinstance(shape, str)
            and np.shape(shape) in ((), (count,))
            and bool(np.isfinite(shape).all() and np.any(shape))
        )
        if not {"a": is_free, "gamma": is_given}.get(name, is_free or is_given):
            raise DataError(
                f'{model}.shapes gives {name!r} a shape that it cannot have. "a" must be "free", and "gamma" a number '
                "or an array like z, finite and not all 0. A period index may be either."
            )
        checked[name] = np.full(count, np.nan if is_free else shape, dtype=float)
    indices = [shape for name, shape in checked.items() if name not in ("a", "gamma")]
    given = [shape / np.linalg.norm(shape) for shape in indices if np.isfinite(shape[0])]
    if not indices or (given and np.linalg.matrix_rank(given) < len(given)):
        raise DataError(f"{model}.shapes needs a period index, and none whose shape is a combination of the others'.")
    return checked


def _trends_cancel(problem: _Problem, learnt: LearntTerms) -> bool:
    structure, chosen, _ = problem
    if structure.cohort_shape is None:
        return False
    by_period = (learnt["b"][:, chosen.ages].mean(axis=1) @ learnt["k"])[chosen.years]
    by_cohort = structure.cohort_shape.mean() * learnt["gamma"][chosen.cohorts]
    period_trend, cohort_trend = np.polyfit(chosen.years, by_period, 1)[0], np.polyfit(chosen.cohorts, by_cohort, 1)[0]
    cancelled = (abs(period_trend) + abs(cohort_trend) - abs(period_trend + cohort_trend)) / 2
    negligible_trend = 0.002  # in a log rate, per step
    return bool(cancelled > max(abs(period_trend + cohort_trend) / 2, negligible_trend))


def _at_every_age(logs: Array, fitted_ages: Array, history: History) -> Array:
    """Turn log rates at the ages fitted into rates at all. The others keep their observed ratio to the nearest."""
    nearest = np.abs(np.arange(len(history.ages))[:, None] - fitted_ages).argmin(axis=1)
    typical = np.nanmean(history.positive_mx, axis=0)
    rates: Array = np.exp(logs[..., nearest]) * (typical / typical[fitted_ages[nearest]])
    return rates


class CBD(AgePeriodCohort):
    """Cairns, Blake and Dowd (2006): log m = k1(t) + z k2(t). It suits ages from about 55.

    With `link="logit"` the left side is logit q, as in the paper.

    Parameters
    ----------
    exclude_years, ages, jump_off, clip, level_cohorts, link
        As for `AgePeriodCohort`.
    """

    citation = "Cairns, Blake and Dowd (2006)"

    def shapes(self, z: Array) -> Shapes:
        """Multiply each term by a shape in age."""
        return {"k1": 1, "k2": z}


class APC(AgePeriodCohort):
    """The classical age-period-cohort model: log m = a(x) + k(t) + gamma(t - x).

    Parameters
    ----------
    exclude_years, ages, jump_off, clip, level_cohorts, link
        As for `AgePeriodCohort`.
    """

    def shapes(self, z: Array) -> Shapes:
        """Multiply each term by a shape in age."""
        return {"a": "free", "k": 1, "gamma": 1}


class RenshawHaberman(AgePeriodCohort):
    """Renshaw and Haberman (2006), with one cohort effect at all ages: log m = a(x) + b(x) k(t) + gamma(t - x).

    Parameters
    ----------
    exclude_years, ages, jump_off, clip, level_cohorts, link
        As for `AgePeriodCohort`.
    """

    citation = "Renshaw and Haberman (2006)"

    def shapes(self, z: Array) -> Shapes:
        """Multiply each term by a shape in age."""
        return {"a": "free", "k": "free", "gamma": 1}


class M6(AgePeriodCohort):
    """CBD with a cohort effect (Cairns and others, 2009): log m = k1(t) + z k2(t) + gamma(t - x).

    Parameters
    ----------
    exclude_years, ages, jump_off, clip, level_cohorts, link
        As for `AgePeriodCohort`.
    """

    citation = "Cairns and others (2009)"

    def shapes(self, z: Array) -> Shapes:
        """Multiply each term by a shape in age."""
        return {"k1": 1, "k2": z, "gamma": 1}


class M7(AgePeriodCohort):
    """M6 with curvature in age: log m = k1(t) + z k2(t) + (z² - mean z²) k3(t) + gamma(t - x).

    Parameters
    ----------
    exclude_years, ages, jump_off, clip, level_cohorts, link
        As for `AgePeriodCohort`.
    """

    citation = "Cairns and others (2009)"

    def shapes(self, z: Array) -> Shapes:
        """Multiply each term by a shape in age."""
        return {"k1": 1, "k2": z, "k3": z**2 - np.mean(z**2), "gamma": 1}


class Plat(AgePeriodCohort):
    """Plat (2009), in its form for old ages: log m = a(x) + k1(t) - z k2(t) + gamma(t - x).

    Parameters
    ----------
    exclude_years, ages, jump_off, clip, level_cohorts, link
        As for `AgePeriodCohort`.
    """

    citation = "Plat (2009)"

    def shapes(self, z: Array) -> Shapes:
        """Multiply each term by a shape in age."""
        return {"a": "free", "k1": 1, "k2": -z, "gamma": 1}


class PoissonLeeCarter(AgePeriodCohort):
    """Brouhns, Denuit and Vermunt (2002), which `LeeCarter(method="poisson")` fits: log m = a(x) + b(x) k(t).

    Parameters
    ----------
    exclude_years, ages, jump_off, clip, level_cohorts, link
        As for `AgePeriodCohort`.
    """

    citation = "Brouhns, Denuit and Vermunt (2002)"

    def shapes(self, z: Array) -> Shapes:
        """Multiply each term by a shape in age."""
        return {"a": "free", "k": "free"}
