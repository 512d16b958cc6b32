"""`ml.Dynamic`: any law, with its parameters on a random walk through the years."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from mortlab.bayes import chain, checks, improvement, law_model, law_walk, modes, walk
from mortlab.bayes.draws import Draws
from mortlab.bayes.gaussian import Mode
from mortlab.bayes.law_model import Choice, LawModel, likelihood_in_words
from mortlab.bayes.law_walk import ExactKernel, LaplaceKernel, LawWalk, laplace
from mortlab.bayes.learning import per_death
from mortlab.bayes.normal_mixture import NormalMixture
from mortlab.bayes.prior import Prior, weak_prior
from mortlab.bayes.sampled import SampledForecaster, label_draws
from mortlab.data.mortality import Mortality
from mortlab.display.progress import with_progress
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.target import Target, notes_on
from mortlab.forecasting.forecaster import Run
from mortlab.forecasting.history import History, lived_under
from mortlab.forecasting.panel import Panel, is_sparse, without_years
from mortlab.forecasting.unusual_years import FEWEST_YEARS
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count, require_known
from mortlab.support.findings import Finding, summarise
from mortlab.support.running import resumable


class _Start(NamedTuple):
    """One series, ready to be sampled."""

    walk: LawWalk
    mode: Mode
    noise: walk.Noise
    targets: list[Target]
    warnings: list[Finding]


@dataclass(frozen=True)
class Dynamic(LawModel, SampledForecaster):
    """Any law through time. Its parameters take a joint random walk with drift, so the years borrow from each other.

    The steps are Student-t, which keeps a war sharp. Their sizes and correlations are estimated. Each population and
    sex is fitted by itself. The result gives every parameter by year, and forecasts. In a forecast the rate of
    improvement starts between its recent and its average value, and may then change for many years at a time.

    Parameters
    ----------
    law : str or Model
        A name from `ml.catalogue()`, a combination, or a law of your own.
    method : "mcmc" or "laplace"
        Exact sampling, or a quick approximation in which the likelihood is taken as normal around its mode.
    prior : Prior, dict or "weak", optional
        It holds at the start, and in a large population in every year, to keep each parameter's meaning.
        By default it is weak, from the parameters' ranges.
        A result of `ml.learn_prior`, or a dict of SciPy distributions by name, is taken as the nearest normal one.
    ages, fixed, bounds, total_deaths
        As for `ml.fit`.
    objective : "poisson", "multinomial" or "binomial", optional
        By default "multinomial" for the papers' mixtures in a large population, and otherwise as for `ml.Bayesian`.
    dispersion : "auto" or number
        What each year's log-likelihood is divided by. "auto" takes its deviance per degree of freedom, which allows
        for the law's lack of fit.
    student_df : float
        The degrees of freedom of the steps. With fewer, a fit may also hop between optima in a year of peace.
    chains, draws, warmup : int
        How many chains run, how many draws each keeps, and how many it first discards.
    max_effort : int
        How many times longer a series may run if it has not converged.
    exclude_years : list of int
        Years to leave out of the fit.

    Examples
    --------
    >>> men = ml.load("DNK").select(sex="male", year=range(1993, 2013))
    >>> posterior = ml.fit(ml.Dynamic("gompertz", method="laplace"), men, ages=(50, 90), seed=1)
    >>> list(posterior.summary())
    ['population', 'sex', 'year', 'parameter', 'estimate', 'lower', 'upper']
    >>> posterior.forecast(2, seed=1).years
    [2013, 2014]
    """

    method: str = field(default="mcmc", kw_only=True)
    dispersion: float | str = field(default="auto", kw_only=True)
    student_df: float = field(default=15.0, kw_only=True)
    draws: int = field(default=500, kw_only=True)
    warmup: int = field(default=150, kw_only=True)
    max_effort: int = field(default=16, kw_only=True)

    description = "a law whose unconstrained parameters follow a random walk with drift and Student-t steps"
    is_bent_by_shocks = False
    why_invalid = "the law's parameters give no valid death rates"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known("method", [self.method], ("mcmc", "laplace"))
        require_count("warmup", self.warmup, 0)
        if not 0 < self.student_df < np.inf:
            raise DataError(f"student_df must be a positive number, not {self.student_df!r}.")

    def arrange(self, data: Mortality, step: int | None = None) -> Panel:
        """Arrange the years. A small population keeps its counts as they are, since its own life tables are noise."""
        if any(table.year is None for table in data.tables) or len(data.years) == 1:
            raise DataError("ml.Dynamic needs tables of several years. For tables that stand alone, use ml.Bayesian.")
        return self._panel(without_years(data, self.exclude_years, self.fewest_years), step, is_raw=is_sparse)

    def estimate(self, panel: Panel, run: Run) -> tuple[Draws, list[str]]:
        """Find each series' best path, and sample from around it."""
        prior = self.prior if isinstance(self.prior, Prior) else weak_prior(self.space)
        seeds = np.random.SeedSequence(run.seed).spawn(len(panel.histories))
        label = partial(label_draws, panel, [[row] for row in range(len(seeds))], self.state_names)
        starts, kernels = [], []
        with resumable("Dynamic", self, panel, run.seed) as work:
            for row, (history, seed) in enumerate(zip(with_progress(panel.histories, "Finding modes"), seeds)):
                rng, *generators = map(np.random.default_rng, seed.spawn(self.chains + 1))
                normal_prior = self.table_prior(prior, history.sex).as_one_normal()
                starts.append(work.once(row, self._start, panel, history, normal_prior, rng))
                kernels.append([self._kernel(starts[-1], own) for own in generators])
            draws = chain.sample(kernels, self._plan, label, run.workers, run.progress, work)

        every_target = [target for start in starts for target in start.targets]
        found = {history.label: list(start.warnings) for history, start in zip(panel.histories, starts)}
        notes = [*self._notes_on_prior(prior, panel), *notes_on(every_target), *draws.notes]
        if self._given:
            text = "Each given prior is taken as normal when unconstrained, with the same median and central 68%."
            notes.append(Finding("prior taken as normal", text))
        if self.method == "laplace":
            found_modes = int(all(start.mode.converged for start in starts))
            draws = replace(draws, dataset=draws.dataset.assign_attrs(approximation_converged=found_modes))
            for history, more in zip(panel.histories, self._about_approximation(draws, starts, panel)):
                found[history.label] += more
            text = "This is Laplace's approximation. Check what matters against method='mcmc', which is exact."
            notes.append(Finding("approximation", text))

        by_series = [start.walk.likelihood for start in starts]
        dispersions = np.concatenate([each.dispersions[each.deaths > 0] for each in by_series])
        in_words = likelihood_in_words([target.objective.name for target in every_target], dispersions)
        return self._finished(draws, prior, in_words, found), notes

    def future_states(self, state: Draws, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Continue each draw's walk, with lasting changes in its rate of improvement.

        The prior of each year does not apply to the future, but the bounds do.
        """
        values, size = state.spaced("state", paths), len(self.state_names)
        drift, sd = state.spaced("drift", paths), state.spaced("innovation_sd", paths)
        correlations = state.spaced("correlation", paths) if size > 1 else None
        last = self.space.unconstrained(values[:, :, -1])
        future = walk.continue_walk(last, drift, sd, horizon, rng, self.student_df, correlations)

        covariance = sd[..., :, None] * sd[..., None, :]
        if correlations is not None:
            covariance *= walk.correlation_matrices(correlations, size)
        for row, history in enumerate(panel.histories):
            centre, step_sd = np.median(last[:, row], axis=0), sd[:, row].mean(axis=0)
            future[:, row] += improvement.future_shifts(
                np.diff(self.space.unconstrained(values[:, row]), axis=1) - drift[:, row, None],
                covariance[:, row],
                improvement.gradient_of_improvement(self.space, history, centre, step_sd),
                years=panel.step,
                student_df=self.student_df,
                horizon=horizon,
                rng=rng,
            )
        return self.space.values(future)

    def simulate(self, state: Draws, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return the rates of the future parameters."""
        return self.rates(self.future_states(state, panel, horizon, paths, rng), panel)

    def simulate_ax(self, state: Draws, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return the law's own ax at the same parameters."""
        return self.ax(self.future_states(state, panel, horizon, paths, rng), panel)

    def forecast_warnings(self, state: Draws, panel: Panel, horizon: int) -> list[Finding]:
        """Warn of each series whose last twenty years show little improvement."""
        is_recent = panel.years > panel.years[-1] - max(20, FEWEST_YEARS * panel.step)
        values = state.spaced("state", 50)[:, :, is_recent]
        found = {
            history.label: improvement.about_stagnation(self.space, history, panel.years[is_recent], values[:, row])
            for row, history in enumerate(panel.histories)
        }
        return summarise(found)

    def rough(self) -> Self:
        """Return the same model by Laplace's approximation."""
        return replace(self, method="laplace")

    @property
    def _plan(self) -> chain.Plan:
        if self.method == "mcmc":
            return chain.Plan(self.warmup, self.draws, thin=1, max_effort=self.max_effort)
        # An approximation needs less precision, so it takes half the draws.
        return chain.Plan(min(self.warmup, 10), max(self.draws // 2, 1), thin=1, max_effort=1, is_approximate=True)

    def _start(self, panel: Panel, history: History, prior: NormalMixture, rng: np.random.Generator) -> _Start:
        tables = history.data.tables
        own_targets = law_model.targets_of(tables, self._choice_for(history))
        by_year = {panel.place_of(table)[1]: target for table, target in zip(tables, own_targets)}
        likelihood = Likelihood.of_tables(self.space, [by_year.get(year) for year in range(len(panel.years))])
        if not likelihood.deaths.any():
            raise DataError(f"{history.label}: there are no deaths at the ages to be fitted, in any year.")
        likelihood, found = self._yearly_modes(likelihood, prior, own_targets)

        step = law_walk.typical_step(prior, per_death(found.information, likelihood), panel.step)
        # A town's few deaths a year would be outweighed by a prior that counted in full every year.
        deaths_for_a_full_pull = 10_000
        pulls = np.minimum(likelihood.deaths / deaths_for_a_full_pull, 1)
        model = law_walk.make_walk(likelihood, prior, step, panel.step, self.student_df, pulls)
        mode, noise = laplace(model, model.position_of(found.unconstrained), rng)
        law, unconstrained = self.space.law, model.unconstrained(mode.quadratic.centre[1:-1])
        values = self.space.values(unconstrained)
        in_years_fitted = values[list(by_year)]
        own_warnings = [
            *checks.about_path(prior, self.state_names, unconstrained),
            *checks.about_components(law, self.space.with_fixed(values), panel.years, panel.times()),
            *checks.about_bounds(self.space, in_years_fitted, tables, own_targets, self.state_names),
            *checks.about_target(law, own_targets[-1]),
            *checks.about_validity(self.space, values, tables[-1]),
        ]
        return _Start(model, mode, noise, own_targets, own_warnings)

    def _choice_for(self, history: History) -> Choice:
        keeps_papers_likelihood = self.space.law.objective == "multinomial" and not history.is_raw
        return self._choice._replace(objective=self.objective or ("multinomial" if keeps_papers_likelihood else None))

    def _yearly_modes(
        self, likelihood: Likelihood, prior: NormalMixture, own_targets: list[Target]
    ) -> tuple[Likelihood, modes.Modes]:
        """Fit all years from each of a few common starts, and keep the best set. A set's optima are of one family."""
        first_middle_and_last = [own_targets[0], own_targets[len(own_targets) // 2], own_targets[-1]]
        starts = [modes.approach(likelihood, prior), *modes.searched(self.space, first_middle_and_last, prior)]
        candidates = [modes.allowing_for_overdispersion(likelihood, prior, start) for start in starts]
        dispersions = np.min([own.dispersions for own, _ in candidates], axis=0)
        likelihood = likelihood.dispersed(dispersions if isinstance(self.dispersion, str) else self.dispersion)
        refitted = [modes.find_modes(likelihood, prior, found.unconstrained) for _, found in candidates]
        return likelihood, max(refitted, key=lambda found: found.log_posterior.sum())

    def _about_approximation(self, draws: Draws, starts: list[_Start], panel: Panel) -> list[list[Finding]]:
        """Compare each series' life expectancy at the mode with that of its draws, in the middle year."""
        middle = len(panel.years) // 2
        unconstrained = np.array(
            [start.walk.unconstrained(start.mode.quadratic.centre[1:-1][middle]) for start in starts]
        )
        values = np.concatenate([[self.space.values(unconstrained)], draws.spaced("state", 1000)[:, :, middle]])
        rates = self.rates(values[:, :, None], panel)[:, :, 0]
        lived = [lived_under(history, rates[:, row]) for row, history in enumerate(panel.histories)]
        return [checks.about_approximation(own[0], own[1:]) for own in lived]

    def _kernel(self, start: _Start, rng: np.random.Generator) -> LaplaceKernel:
        if self.method == "laplace":
            return LaplaceKernel(start.walk, start.mode.quadratic, start.noise, rng)
        return ExactKernel(start.walk, start.mode.quadratic, start.noise, rng)
