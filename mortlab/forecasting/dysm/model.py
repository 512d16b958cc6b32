"""`ml.DYSM`: the model's options, and what they mean for its likelihood, prior and forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.forecasting.dysm import likelihood, sampling
from mortlab.forecasting.dysm.mode import Population, find_modes
from mortlab.forecasting.dysm.posterior import Posterior
from mortlab.forecasting.forecaster import Forecaster
from mortlab.forecasting.panel import Panel
from mortlab.sampling.pooling import NO_POOLING, Hyperprior
from mortlab.sampling.walk import Prior
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, require_count, unknown
from mortlab.support.text import shorten

Setting: TypeAlias = float | Mapping[str, float] | None
_CHOICES = {
    "infant": ("dirac", "half_normal"),
    "adult": ("gaussian", None),
    "old_age": ("skew_normal", "beta"),
    "innovations": ("gaussian", "student_t", "multivariate"),
    "priors": ("informative", "flat"),
    "cells": ("completed", "centred"),
    "sampler": tuple(sampling.SAMPLERS),
}
# A typical size for each state's yearly change. It starts the search for a mode.
TYPICAL_CHANGE = {"logit_pi1": 0.1, "log_pi2_pi0": 0.1, "mu": 1.0, "log_sigma": 0.07, "xi": 0.3, "log_omega": 0.04}
TYPICAL_CHANGE |= {"alpha": 0.15, "log_a": 0.05, "log_b": 0.05, "log_gamma": 0.05}
# The adult component may be an accident hump, a broad middle age or the shoulder of old age.
_ADULT_GUESSES = [
    (-4.5, 21, 5),
    (-3.5, 30, 12),
    (-3, 45, 18),
    (-2, 58, 15),
    (-3, 55, 9),
    (-1, 68, 12),
    (-1, 5, 6),
    (-1, 30, 20),
]
_CLOSE_MODE = 4.0  # units of log posterior mass


@dataclass(frozen=True, kw_only=True)
class DYSM(Forecaster):
    """Aliverti, Mazzuco and Scarpa's mixture of a Dirac mass, a Gaussian and a skew-normal, on random walks with drift.

    The alternatives of the paper's section 3.4: infant="half_normal", adult=None, old_age="beta",
    innovations="student_t" or "multivariate", priors="flat".

    Priors default to the paper's. Each takes a number, or a dictionary by state (logit_pi1, log_pi2_pi0, mu, log_sigma,
    xi, log_omega, alpha): initial_mean, initial_sd, drift_mean, drift_sd, and the inverse-gamma innovation_shape and
    innovation_rate of the innovation variances.

    cells: "completed" ages [x, x+1), or the paper's "centred" (x-1/2, x+1/2]. truncate: as for `ml.fit`.
    total_deaths: the sample size for tables without deaths.
    sampler: "path", or the "paper"'s. draws and warmup count kept iterations, of which one in `thin` is kept.
    max_effort: how many times longer a population may run if it has not converged.
    exclude_years: years to leave out of the fit, such as those of a war or a pandemic.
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
        self._prior(1)

    @property
    def _warmup(self) -> int:
        return self.warmup if self.warmup is not None else 150 if self.sampler == "path" else 5000 // self.thin

    @property
    def _names(self) -> list[str]:
        old = ["xi", "log_omega", "alpha"] if self.old_age == "skew_normal" else ["log_a", "log_b"]
        young = ["logit_pi1", "log_pi2_pi0", "mu", "log_sigma"] if self.adult else ["log_pi2_pi0"]
        return [*young, *old, *["log_gamma"] * (self.infant == "half_normal")]

    def _layout(self, ages: Array) -> likelihood.Layout:
        edges, names = ages - 0.5 * (self.cells == "centred"), self._names
        nodes = likelihood.beta_nodes(edges) if self.old_age == "beta" else np.zeros((4, 0))
        infant_at = len(names) - 1 if self.infant == "half_normal" else -1
        return likelihood.Layout(
            edges, bool(self.truncate), 2 if self.adult else -1, 4 if self.adult else 1, infant_at, nodes
        )

    def _setting(self, name: str, default: Any, positive: bool = False) -> Array:
        given, values = getattr(self, name), np.array(np.broadcast_to(default, len(self._names)), dtype=float)
        by_state = given if isinstance(given, Mapping) else {} if given is None else dict.fromkeys(self._names, given)
        for state, value in by_state.items():
            if state not in self._names:
                raise unknown(f"state in {name}", state, self._names)
            if not np.isfinite(value) or (positive and value <= 0):
                raise DataError(f"{name} must be finite{' and positive' * positive}, not {value!r}.")
            values[self._names.index(state)] = value
        return values

    def _prior(self, step: int) -> Prior:
        is_flat, is_multivariate = self.priors == "flat", self.innovations == "multivariate"
        # An inverse Wishart needs more degrees of freedom than dimensions; a flat density is shape -1, rate 0.
        shape = (len(self._names) + 1) / 2 if is_multivariate else -1.0 if is_flat else 0.01
        if is_multivariate and (is_flat or self.innovation_shape is not None):
            raise DataError(
                "The multivariate walk has an inverse-Wishart prior, of which only innovation_rate can be set."
            )
        return Prior(
            self._setting("initial_mean", [{"mu": 50, "xi": 70}.get(name, 0) for name in self._names]),
            self._setting("initial_sd", np.inf if is_flat else 10, positive=True) ** -2,
            self._setting("drift_mean", 0),
            self._setting("drift_sd", np.inf if is_flat else 1, positive=True) ** -2,
            self._setting("innovation_shape", shape, positive=True),
            self._setting("innovation_rate", 0 if is_flat else 0.01, positive=True),
            float(self.student_df) if self.innovations == "student_t" else 0.0,
            is_multivariate,
        )

    def _groups(self, panel: Panel) -> list[Array]:
        return list(np.arange(len(panel.series))[:, None])

    def _hyperprior(self, step: int) -> Hyperprior:
        """The paper fixes every hyperparameter."""
        return NO_POOLING

    def _totals(self, panel: Panel) -> Array:
        return np.where(np.isnan(panel.deaths), self.total_deaths or RADIX, panel.deaths)

    def _guesses(self, shares: Array, ages: Array) -> Array:
        typical = np.nanmean(shares, axis=0)
        infant = np.clip(typical[0], 1e-4, 0.9)
        late = np.interp(infant + 0.88 * (1 - infant), np.cumsum(typical)[:-1], ages[1:])
        shared = {"log_pi2_pi0": np.log(1 / infant - 1), "xi": late, "log_omega": np.log(17), "alpha": -3}
        shared |= {"log_a": 0.4, "log_b": 1.4, "log_gamma": -0.5}
        adults = [{"logit_pi1": weight, "mu": mean, "log_sigma": np.log(sd)} for weight, mean, sd in _ADULT_GUESSES]
        return np.array(
            [[(shared | adult)[name] for name in self._names] for adult in adults[: None if self.adult else 1]]
        )

    def _estimate(
        self, data: Mortality, panel: Panel, seed: int | None, workers: int | None, progress: bool
    ) -> Posterior:
        self._check_panel(panel)
        deaths, layout = np.nan_to_num(panel.dx * self._totals(panel)[..., None]), self._layout(panel.ages)
        sd = np.array([TYPICAL_CHANGE[name] for name in self._names]) * np.sqrt(panel.step)
        starts, doubtful = [], []
        for row, series in enumerate(panel.series):
            population = Population(deaths[row], layout, self._prior(panel.step))
            best, *others = find_modes(population, self._guesses(panel.dx[row], panel.ages), sd)
            starts.append((population, best))
            if any(best.evidence - other.evidence < _CLOSE_MODE and other.is_apart_from(best) for other in others):
                doubtful.append(", ".join(series))
        draws, diagnostics = sampling.sample(self, panel, starts, seed, workers, progress)
        notes = [
            f"The posterior has a second mode of similar mass, which the chains may not visit: {shorten(doubtful)}."
        ] * bool(doubtful)
        if np.isnan(panel.deaths[panel.observed]).any() and not self.total_deaths:
            notes.append(
                "Where there is no death total the radix stands in, so intervals are nominal. Give total_deaths=."
            )
        posterior = Posterior(self, data, draws, tuple(notes), panel.step)
        if diagnostics is not None:
            vars(posterior)["_diagnostics"] = diagnostics
        return posterior

    def _check_panel(self, panel: Panel) -> None:
        if panel.ages[0] != 0 or panel.ages[-1] < 75 or len(panel.ages) <= len(self._names) + 1:
            raise DataError(
                f"DYSM describes the whole of life, so it needs more than {len(self._names) + 1} age groups from "
                f"0 to at least "
                f"75. These data have {len(panel.ages)}, from {panel.ages[0]:g} to {panel.ages[-1]:g}. Try "
                f"ml.LeeCarter()."
            )
        if self.priors == "flat" and panel.observed.sum(axis=1).min() < 6:
            raise DataError("With flat priors the posterior does not exist for fewer than 6 years.")

    def _rough(self) -> Self:
        return replace(self, sampler="path", chains=2, draws=100, warmup=60, thin=1)

    def _result_type(self) -> type[Posterior]:
        return Posterior

    def _rates(self, states: Array, panel: Panel, row: int) -> Array:
        flat = np.ascontiguousarray(states.reshape(-1, states.shape[-1]))
        shares = np.nan_to_num(likelihood.probabilities(flat, self._layout(panel.ages)), nan=1e-300)
        return panel.rates_from_shares(shares, row).reshape(*states.shape[:-1], -1)

    def _fitted(self, state: Any, panel: Panel) -> Array:
        states = pooled(state["state"], 400)
        return np.stack(
            [self._rates(states[:, row], panel, row).astype(np.float32) for row in range(len(panel.series))], axis=1
        )

    def _future_states(self, state: Any, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """(path, series, year, state), continuing one posterior draw each."""
        last, drift, sd = (
            pooled(each, paths, cycle=True)
            for each in (state["state"][..., -1, :], state["drift"], state["innovation_sd"])
        )
        size = (*last.shape[:2], horizon, last.shape[2])
        shocks = rng.standard_t(self.student_df, size) if self.innovations == "student_t" else rng.standard_normal(size)
        if self.innovations == "multivariate":
            upper = np.zeros((*last.shape, last.shape[2]))
            upper[..., *np.triu_indices(last.shape[2], 1)] = pooled(state["correlation"], paths, cycle=True)
            shocks = shocks @ np.linalg.cholesky(upper + upper.swapaxes(2, 3) + np.eye(last.shape[2])).swapaxes(2, 3)
        return last[:, :, None] + np.cumsum(drift[:, :, None] + sd[:, :, None] * shocks, axis=2)

    def _simulate(self, state: Any, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        states = self._future_states(state, panel, horizon, paths, rng)
        return np.stack(
            [self._rates(states[:, row], panel, row).astype(np.float32) for row in range(len(panel.series))], axis=1
        )


def pooled(variable: Any, count: int, cycle: bool = False) -> Array:
    """Evenly spaced draws from all chains: at most `count`, or with `cycle` exactly that many."""
    draws = variable.to_numpy().reshape(-1, *variable.shape[2:])
    return draws[np.linspace(0, len(draws) - 1, count if cycle else min(count, len(draws))).round().astype(int)]
