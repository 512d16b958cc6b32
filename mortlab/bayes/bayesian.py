"""`ml.Bayesian`: any law, with a prior, on tables that each stand alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mortlab.bayes import chain, checks, law_model, modes
from mortlab.bayes.draws import Draws
from mortlab.bayes.law_model import LawModel, likelihood_in_words
from mortlab.bayes.learning import learned
from mortlab.bayes.prior import Prior, TablePrior, has_stored_prior, stored_prior, weak_prior
from mortlab.bayes.sampled import label_draws
from mortlab.bayes.table_sampler import TablePosterior, sample_table
from mortlab.data.mortality import Mortality
from mortlab.data.table import Table
from mortlab.display.progress import progress_bar
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.target import Target, notes_on
from mortlab.forecasting.forecaster import Run
from mortlab.forecasting.panel import NO_STEP, Panel, without_years
from mortlab.models.components import about_order
from mortlab.support.findings import Finding
from mortlab.support.running import Work, resumable

_DRAWS_CHECKED = 400


class _SampledTable(NamedTuple):
    """One table's draws, whose `state` is (chain, draw, parameter)."""

    draws: Draws
    dispersion: float
    warnings: list[Finding]


@dataclass(frozen=True)
class Bayesian(LawModel):
    """Any law with a prior, for populations too small for a plain fit. Each table gets a posterior of its own.

    Ages with no deaths or no exposure are ordinary data, and may be single or grouped.

    Parameters
    ----------
    law : str or Model
        A name from `ml.catalogue()`, a combination, `ml.topals(standard)`, `ml.brass(standard)`, or a law of your own.
    prior : Prior, dict, "areas" or "weak", optional
        By default hn_sbn, hn_2sn, carriere, heligman_pollard and siler have a prior learned from the world's tables,
        and other laws a weak one from their parameters' ranges. "areas" learns it from the tables being fitted.
        That flattens any gradient between the areas, which `ml.Regression` keeps.
        A dict gives SciPy distributions by parameter name, and the other parameters keep the default.
    ages, fixed, bounds, total_deaths
        As for `ml.fit`. A stored prior holds on the law's own ranges, so with `bounds` the default prior is weak.
    objective : "poisson", "multinomial" or "binomial", optional
        By default "poisson" where there are counts, and "multinomial" where not.
    dispersion : number or "auto"
        What the log-likelihood is divided by. "auto" estimates it, to widen the intervals for a lack of fit.
    chains, draws : int
        How many chains run, and how many draws each keeps.
    max_effort : int
        How many times longer a table may run if it has not converged.
    exclude_years : list of int
        Years whose tables are left out.

    Examples
    --------
    >>> truth = ml.fit("heligman_pollard", ml.load("DNK").select(sex="male", year=2000))
    >>> village = ml.simulate(truth.model, truth.params, people=40, seed=1)
    >>> posterior = ml.fit(ml.Bayesian("heligman_pollard"), village, seed=1)
    >>> posterior.converged
    True
    >>> list(posterior.life_expectancy(0, 0.9))
    ['population', 'sex', 'year', 'estimate', 'lower', 'upper']
    """

    named_priors = ("areas", "weak")
    fewest_years = 0
    description = "a law with a prior, fitted to each table by itself"

    def arrange(self, data: Mortality, step: int | None = None) -> Panel:
        """Lay the tables side by side, with their counts as they are."""
        undated = [table for table in data.tables if table.year is None]
        if undated and data.years:
            raise undated[0].error("it has no year, but other tables have. State one with ml.read(..., year=).")
        return self._panel(without_years(data, self.exclude_years, self.fewest_years), NO_STEP, is_raw=lambda _: True)

    def estimate(self, panel: Panel, run: Run) -> tuple[Draws, list[str]]:
        """Sample each table in turn, or in several processes."""
        tables = panel.data.tables
        own_targets, prior = law_model.targets_of(tables, self._choice), self._prior_for(panel)
        plan = chain.Plan(warmup=0, draws=self.draws, thin=1, max_effort=self.max_effort)
        seeds = np.random.SeedSequence(run.seed).spawn(len(tables))
        tasks = [
            (table, target, self.table_prior(prior, table.sex), self.dispersion, self.chains, plan, seed)
            for table, target, seed in zip(tables, own_targets, seeds)
        ]
        with resumable("Bayesian", self, panel, run.seed) as work:
            outcomes = _sample_all(tasks, run, work)

        draws = self._joined(panel, dict(zip(tables, outcomes)))
        names = [target.objective.name for target in own_targets]
        in_words = likelihood_in_words(names, np.array([each.dispersion for each in outcomes]))
        found = {
            table.label: outcome.warnings + self._about_bounds(outcome.draws, table, target)
            for table, target, outcome in zip(tables, own_targets, outcomes)
        }
        notes = [*self._notes_on_prior(prior, panel), *notes_on(own_targets)]
        if self.prior == "areas":
            text = (
                "Every area is drawn towards the same mean, which understates a gradient between them. To compare "
                "areas by a covariate such as deprivation, use ml.Regression with random=."
            )
            notes.append(Finding("advice", text))
        return self._finished(draws, prior, in_words, found), notes

    def _prior_for(self, panel: Panel) -> Prior:
        if isinstance(self.prior, Prior):
            return self.prior
        law = self.space.law
        is_stored = has_stored_prior(law) and self.prior != "weak" and not self.bounds
        default = stored_prior(law.name) if is_stored else weak_prior(self.space)
        if self.prior != "areas":
            return default
        own = learned(self.space, panel.data.tables, self._choice, default)
        return Prior(own.law, own.ranges, own.mixtures, f"learned from these {len(panel.data)} tables themselves")

    def _about_bounds(self, draws: Draws, table: Table, target: Target) -> list[Finding]:
        """Check the user's own bounds. A law's own are often near values that mean only that a term is absent."""
        if not self.bounds:
            return []
        medians = np.median(draws.spaced("state", _DRAWS_CHECKED), axis=0, keepdims=True)
        return checks.about_bounds(self.space, medians, [table], [target], list(self.bounds))

    def _joined(self, panel: Panel, outcomes: Mapping[Table, _SampledTable]) -> Draws:
        """Put the tables' draws on the grid of series and years, with NaN where there is no table."""
        first = next(iter(outcomes.values())).draws
        state = np.full(
            (first.chains, first.length, len(panel.series), len(panel.years), len(self.state_names)), np.nan
        )
        loglik = np.zeros(state.shape[:3])
        for table, outcome in outcomes.items():
            row, year = panel.place_of(table)
            state[:, :, row, year] = outcome.draws.dataset["state"]
            loglik[:, :, row] += outcome.draws.dataset["loglik"].to_numpy()
        every_row = list(range(len(panel.series)))
        return Draws(label_draws(panel, [every_row], self.state_names, {0: {"state": state, "loglik": loglik}}))


def _sample_all(tasks: Sequence[tuple[object, ...]], run: Run, work: Work) -> list[_SampledTable]:
    """Sample the tables. One alone shows its chains' progress and resumes within them; many go table by table."""
    is_alone = len(tasks) == 1
    tasks = [(*task, run.progress, work) if is_alone else (*task, False, Work()) for task in tasks]
    outcomes = []
    with progress_bar(len(tasks), "Sampling tables", run.progress and not is_alone) as bar:
        for outcome in work.tasks(_sample_table, tasks, 1 if is_alone else run.workers):
            outcomes.append(outcome)
            bar.update()
    return outcomes


def _sample_table(
    table: Table,
    target: Target,
    table_prior: TablePrior,
    dispersion: float | str,
    chains: int,
    plan: chain.Plan,
    seed: np.random.SeedSequence,
    progress: bool,
    work: Work,
) -> _SampledTable:
    space = table_prior.space
    likelihood = Likelihood.of_tables(space, [target])
    if isinstance(dispersion, str):
        normal = table_prior.as_one_normal()
        likelihood, _ = modes.allowing_for_overdispersion(likelihood, normal, modes.approach(likelihood, normal))
    else:
        likelihood = likelihood.dispersed(dispersion)
    posterior = TablePosterior(table_prior, likelihood)

    hints = modes.leading_optima(space, target)
    draws = sample_table(posterior, hints, chains, plan, seed, progress, work)
    some = draws.spaced("state", _DRAWS_CHECKED)
    found = checks.about_table(posterior, space.unconstrained(some)) + checks.about_target(space.law, target)
    found += checks.about_validity(space, some, table)
    found += about_order(space.law, space.with_fixed(np.median(some, axis=0, keepdims=True)))
    return _SampledTable(draws, float(likelihood.dispersions[0]), found)
