"""`ml.DYSM`: the model's options, and what they mean for its likelihood, prior and forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mortlab.bayes import chain, walk
from mortlab.bayes.draws import Draws
from mortlab.bayes.dysm import likelihood
from mortlab.bayes.dysm.likelihood import Population
from mortlab.bayes.dysm.metropolis_within_gibbs import MetropolisWithinGibbsKernel
from mortlab.bayes.dysm.path_sampler import PathKernel
from mortlab.bayes.dysm.sampling import (
    TYPICAL_CHANGE,
    GroupKernel,
    JointMode,
    find_modes,
    guesses,
    has_close_second_mode,
)
from mortlab.bayes.gibbs import NO_POOLING, Hyperprior
from mortlab.bayes.sampled import SampledForecaster, label_draws
from mortlab.display.progress import with_progress
from mortlab.forecasting.forecaster import Run
from mortlab.forecasting.history import History
from mortlab.forecasting.panel import Panel
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, require_count, shorten, unknown
from mortlab.support.findings import Finding, summarise
from mortlab.support.running import Work, resumable

Setting = float | Mapping[str, float] | None
_SAMPLERS: dict[str, type[GroupKernel]] = {"path": PathKernel, "paper": MetropolisWithinGibbsKernel}
_CHOICES = {
    "infant": ("dirac", "half_normal"),
    "adult": ("gaussian", None),
    "old_age": ("skew_normal", "beta"),
    "innovations": ("gaussian", "student_t", "multivariate"),
    "priors": ("informative", "flat"),
    "cells": ("completed", "centred"),
    "sampler": tuple(_SAMPLERS),
}
_INITIAL_MEANS = {"mu": 50, "xi": 70}  # the paper's; those of the other states are 0
_DRAWS_IN_SAMPLE = 400


@dataclass(frozen=True, kw_only=True)
class DYSM(SampledForecaster):
    """Aliverti, Mazzuco and Scarpa's mixture of a Dirac mass, a Gaussian and a skew-normal, on random walks with drift.

    Each year's deaths are multinomial. The walks' states are logit_pi1, log_pi2_pi0, mu, log_sigma, xi, log_omega and
    alpha. Every default but `cells`, `truncate` and `sampler` is the paper's.

    Parameters
    ----------
    exclude_years : list of int
        Years to leave out of the fit, such as those of a war or a pandemic.
    ages : (float, float), optional
        The first and the last age to fit and forecast, both included.
    infant : "dirac" or "half_normal"
    adult : "gaussian" or None
    old_age : "skew_normal" or "beta"
    innovations : "gaussian", "student_t" or "multivariate"
    priors : "informative" or "flat"
        These five give the alternatives of the paper's section 3.4.
    student_df : float
        The degrees of freedom of Student-t innovations.
    initial_mean, initial_sd, drift_mean, drift_sd : number or dict by state, optional
        The normal priors of the starting states and of the drifts.
    innovation_shape, innovation_rate : number or dict by state, optional
        The inverse-gamma prior of the innovation variances.
    cells : "completed" or "centred"
        Whether age x is [x, x + 1), or the paper's (x - 1/2, x + 1/2].
    truncate : bool
        Whether mass below age 0 is removed, and the mixture renormalised.
    total_deaths : float, optional
        The sample size of tables that have no deaths.
    sampler : "path" or "paper"
        Moves of whole paths, or the paper's moves of one number at a time.
    chains, draws, warmup, thin : int
        `draws` and `warmup` count the iterations kept, which are one in `thin`.
    max_effort : int
        How many times longer a population may run if it has not converged.

    Examples
    --------
    >>> men = ml.load("DNK").select(sex="male", year=range(2003, 2013))
    >>> posterior = ml.fit(ml.DYSM(), men, seed=1)
    >>> posterior.converged
    True
    >>> posterior.forecast(2, seed=1).years
    [2013, 2014]
    """

    infant: str = "dirac"
    adult: str | None = "gaussian"
    old_age: str = "skew_normal"
    innovations: str = "gaussian"
    student_df: float = 5.0
    priors: str = "informative"
    initial_mean: Setting = None
    initial_sd: Setting = None
    drift_mean: Setting = None
    drift_sd: Setting = None
    innovation_shape: Setting = None
    innovation_rate: Setting = None
    cells: str = "completed"
    truncate: bool = True
    total_deaths: float | None = None
    sampler: str = "path"
    chains: int = 4
    draws: int = 1000
    warmup: int | None = None
    thin: int = 1
    max_effort: int = 8

    description = "a mixture of infant, adult and old-age deaths whose parameters follow random walks with drift"
    citation = "Aliverti, Mazzuco and Scarpa (2021)"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown(f"choice of {name}", getattr(self, name), choices)
        for name in ("chains", "draws", "thin", "max_effort"):
            require_count(name, getattr(self, name))
        require_count("warmup", self._warmup, 0)
        if not (self.student_df > 0 and (self.total_deaths is None or self.total_deaths > 0)):
            raise DataError("student_df and total_deaths must be positive.")
        self.prior(step=1)  # a mistake in the priors is raised now

    @property
    def state_names(self) -> list[str]:
        """The states of this variant."""
        return likelihood.names_of(self.adult is not None, self.old_age, self.infant)

    def variant(self, ages: Array) -> likelihood.Variant:
        """Describe the cells and the variant to the compiled likelihood."""
        names = self.state_names
        edges = ages - 0.5 if self.cells == "centred" else np.array(ages, dtype=float)
        return likelihood.Variant(
            edges=edges,
            truncate=bool(self.truncate),
            adult_at=names.index("mu") if self.adult else likelihood.ABSENT,
            old_at=names.index("log_a" if self.old_age == "beta" else "xi"),
            infant_at=names.index("log_gamma") if self.infant == "half_normal" else likelihood.ABSENT,
            beta_nodes=likelihood.beta_nodes(edges) if self.old_age == "beta" else np.zeros((4, 0)),
        )

    def prior(self, step: int) -> walk.WalkPrior:
        """Return the walks' prior, for time steps of this many years."""
        initial_sd, drift_sd, shape, rate = 10.0, 1.0, 0.01, 0.01
        if self.priors == "flat":
            # A flat density of the variance is the limit of shape -1 and rate 0.
            initial_sd, drift_sd, shape, rate = np.inf, np.inf, -1.0, 0.0
        if self.innovations == "multivariate":
            if self.priors == "flat" or self.innovation_shape is not None:
                raise DataError(
                    "The multivariate walk has an inverse-Wishart prior, of which only innovation_rate can be set."
                )
            # An inverse Wishart needs more degrees of freedom than dimensions.
            shape = (len(self.state_names) + 1) / 2
        return walk.WalkPrior(
            initial_mean=self._setting("initial_mean", [_INITIAL_MEANS.get(name, 0) for name in self.state_names]),
            initial_precision=self._setting("initial_sd", initial_sd, positive=True) ** -2,
            drift_mean=self._setting("drift_mean", 0),
            drift_precision=self._setting("drift_sd", drift_sd, positive=True) ** -2,
            shape=self._setting("innovation_shape", shape, positive=True),
            rate=self._setting("innovation_rate", rate, positive=True),
            student_df=self._student_df,
            is_multivariate=self.innovations == "multivariate",
        )

    def hyperprior(self, step: int) -> Hyperprior:
        """Return the prior that ties a group's drifts together. The paper has none."""
        return NO_POOLING

    def groups(self, panel: Panel) -> list[list[int]]:
        """List the series that must be sampled together. With no hyperprior, each is alone."""
        return [[row] for row in range(len(panel.histories))]

    def estimate(self, panel: Panel, run: Run) -> tuple[Draws, list[str]]:
        """Find each series' modes, and sample from around the best."""
        self._check(panel)
        variant, prior = self.variant(panel.ages), self.prior(panel.step)
        sd = np.array([TYPICAL_CHANGE[name] for name in self.state_names]) * np.sqrt(panel.step)
        starts, bimodal = [], []
        with resumable("DYSM", self, panel, run.seed) as work:
            for row, history in enumerate(with_progress(panel.histories, "Finding modes")):
                deaths = np.nan_to_num(history.dx * self._totals(history)[:, None])
                population = Population(deaths, variant, prior)
                modes = work.once(row, find_modes, population, guesses(self.state_names, history), sd)
                starts.append((population, modes[0]))
                if has_close_second_mode(modes):
                    bimodal.append(history.label)
            draws = self._sample(panel, starts, run, work)
        notes: list[str] = [*draws.notes]
        if bimodal:
            text = "The posterior has a second mode of similar mass, which the chains may not visit"
            notes.append(Finding("second mode", f"{text}: {shorten(bimodal)}."))
        lacks_deaths = any(np.isnan(history.deaths[history.observed]).any() for history in panel.histories)
        if lacks_deaths and not self.total_deaths:
            text = "Where there is no death total the radix stands in, so intervals are nominal. Give total_deaths=."
            notes.append(Finding("nominal", text))
        return draws.with_warnings(self._about_adults(draws, panel)), notes

    def in_sample(self, state: Draws, panel: Panel) -> Array:
        """Return the rates of some of the draws."""
        count = min(_DRAWS_IN_SAMPLE, state.chains * state.length)
        return self._rates_of_all(state.spaced("state", count), panel)

    def future_states(self, state: Draws, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return (path, series, year, state), in which each path continues one posterior draw."""
        last = state.spaced("state", paths)[:, :, -1]
        drift, sd = state.spaced("drift", paths), state.spaced("innovation_sd", paths)
        correlations = state.spaced("correlation", paths) if self.innovations == "multivariate" else None
        return walk.continue_walk(last, drift, sd, horizon, rng, self._student_df, correlations)

    def simulate(self, state: Draws, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return the rates of the future states."""
        return self._rates_of_all(self.future_states(state, panel, horizon, paths, rng), panel)

    def parameters(self, values: Array) -> dict[str, Array]:
        """Give the mixture's parameters on their own scales, and the old-age mean and sd."""
        return likelihood.natural(dict(zip(self.state_names, np.moveaxis(values, -1, 0))))

    def facts(self, state: Draws) -> dict[str, str]:
        """Name the sampler."""
        return {"sampler": self.sampler}

    def rough(self) -> Self:
        """Return the same model with short chains."""
        return replace(self, sampler="path", chains=2, draws=100, warmup=60, thin=1)

    @property
    def _warmup(self) -> int:
        if self.warmup is not None:
            return self.warmup
        return 150 if self.sampler == "path" else 5000 // self.thin

    @property
    def _student_df(self) -> float:
        return float(self.student_df) if self.innovations == "student_t" else 0.0

    def _setting(self, option: str, default: ArrayLike, positive: bool = False) -> Array:
        """Return an option's value for each state: the user's, or else the default."""
        names, given = self.state_names, getattr(self, option)
        values = np.array(np.broadcast_to(default, len(names)), dtype=float)
        if given is None:
            return values
        by_state = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
        for name, value in by_state.items():
            if name not in names:
                raise unknown(f"state in {option}", name, names)
            if not np.isfinite(value) or (positive and value <= 0):
                raise DataError(f"{option} must be {'finite and positive' if positive else 'finite'}, not {value!r}.")
            values[names.index(name)] = value
        return values

    def _totals(self, history: History) -> Array:
        return np.where(np.isnan(history.deaths), self.total_deaths or RADIX, history.deaths)

    def _check(self, panel: Panel) -> None:
        ages, fewest = panel.ages, len(self.state_names) + 1
        if ages[0] != 0 or ages[-1] < 75 or len(ages) <= fewest:
            raise DataError(
                f"DYSM describes the whole of life, so it needs more than {fewest} age groups from 0 to at least 75. "
                f"These data have {len(ages)}, from {ages[0]:g} to {ages[-1]:g}. Try ml.LeeCarter()."
            )
        if self.priors == "flat" and min(history.observed.sum() for history in panel.histories) < 6:
            raise DataError("With flat priors the posterior does not exist for fewer than 6 years.")

    def _sample(self, panel: Panel, starts: list[tuple[Population, JointMode]], run: Run, work: Work) -> Draws:
        groups, hyperprior, make_kernel = self.groups(panel), self.hyperprior(panel.step), _SAMPLERS[self.sampler]
        kernels = []
        for rows, group_seed in zip(groups, np.random.SeedSequence(run.seed).spawn(len(groups))):
            own_starts = [starts[row] for row in rows]
            generators = [np.random.default_rng(seed) for seed in group_seed.spawn(self.chains)]
            kernels.append([make_kernel(own_starts, hyperprior, rng) for rng in generators])
        plan = chain.Plan(self._warmup, self.draws, self.thin, self.max_effort)
        label = partial(label_draws, panel, groups, self.state_names)
        return chain.sample(kernels, plan, label, run.workers, run.progress, work)

    def _about_adults(self, draws: Draws, panel: Panel) -> list[Finding]:
        """Find the series whose adult component has left the adult ages."""
        if self.adult is None:
            return []
        means = np.median(draws.spaced("state", _DRAWS_IN_SAMPLE)[..., self.state_names.index("mu")], axis=0)
        remedy = "truncate=False"
        if self.infant == "dirac":
            remedy = "infant='half_normal', which gives the deaths at ages 1 to 4 to the infant component"
        found = {}
        for history, own in zip(panel.histories, means):
            if self.truncate and own.min() < 0:
                text = (
                    f"In {panel.times().in_words(panel.years[own < 0])} the adult component's mean is below age 0, as "
                    f"low as {own.min():.0f}, and its tail describes the deaths of children. Its weight, mean and sd "
                    f"then cannot be told apart, so the chains may not converge and its trend is no guide. "
                    f"Use {remedy}."
                )
                found[history.label] = [Finding("component of children", text)]
        return summarise(found)

    def _rates(self, values: Array, history: History) -> Array:
        """Turn one series' (..., state) values into (..., age) rates."""
        flat = np.ascontiguousarray(values.reshape(-1, values.shape[-1]))
        shares = np.nan_to_num(likelihood.probabilities(flat, self.variant(history.ages)), nan=1e-300)
        return history.rates_from_dx(shares).reshape(*values.shape[:-1], -1)

    def _rates_of_all(self, values: Array, panel: Panel) -> Array:
        """Turn (path, series, year, state) values into (path, series, year, age) rates."""

        def of_series(row: int) -> Array:
            return self._rates(values[:, row], panel.histories[row]).astype(np.float32)

        with resumable("rates", self, values, panel) as work:
            rows = with_progress(range(len(panel.histories)), "Death rates")
            return np.stack([work.once(row, of_series, row) for row in rows], axis=1)
