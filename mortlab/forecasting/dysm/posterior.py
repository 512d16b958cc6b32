"""The result of fitting DYSM."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortlab.display import fans
from mortlab.display.report import Report
from mortlab.forecasting.dysm.likelihood import BETA_SUPPORT
from mortlab.forecasting.forecaster import NOT_CONVERGED, FittedForecaster
from mortlab.forecasting.paths import interval_frame
from mortlab.models.distributions import direct_to_centred
from mortlab.sampling.diagnostics import LARGEST_RHAT, SMALLEST_ESS, diagnose, passes
from mortlab.support.arrays import Array
from mortlab.support.errors import require_count, tails, unknown, warn


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(FittedForecaster):
    """Draws from the posterior, their diagnostics, and forecasts from the posterior predictive."""

    _group = "posterior"

    @property
    def draws(self) -> Any:
        """An xarray Dataset by chain, draw, population, sex, year and parameter, which ArviZ accepts."""
        return (
            self._state.set_index(series=["population", "sex"])
            .unstack("series")
            .copy(deep=True)
            .transpose("chain", "draw", "population", "sex", ...)
        )

    @property
    def converged(self) -> bool:
        """Whether every sampled quantity has R-hat <= 1.01 and bulk ESS >= 400."""
        is_long_enough = self._state.sizes["chain"] * self._state.sizes["draw"] >= SMALLEST_ESS
        is_posterior = self._state.attrs.get("interrupted") != "warm-up"
        return is_long_enough and is_posterior and bool(passes(self._diagnostics).all())

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust this posterior, in words. A forecast has further warnings of its own."""
        table, found = self._diagnostics, []
        if stage := self._state.attrs.get("interrupted"):
            kept = "only warm-up draws, which are not from the posterior" if stage == "warm-up" else "the draws so far"
            found.append(f"Interrupted during {stage}: this holds {kept}.")
        if len(failing := table[~passes(table)]):
            found.append(
                f"{len(failing)} of {len(table)} quantities miss R-hat <= {LARGEST_RHAT} or bulk ESS >= "
                f"{SMALLEST_ESS}, such as {failing['ess_bulk'].fillna(0).idxmin()}. Use at least 2 chains, raise "
                "draws= or max_effort=, or tighten the priors; diagnostics() and plot_trace() show where."
            )
        return found + [text for text in super().warnings if not (found and text == NOT_CONVERGED)]

    def diagnostics(self) -> pd.DataFrame:
        """A row per sampled quantity: rhat, ess_bulk, ess_tail."""
        return self._diagnostics.copy()

    def summary(self, level: float = 0.9, *, horizon: int = 0, seed: int | None = None) -> pd.DataFrame:
        """Medians and intervals of the parameters, and of the old-age mean and sd; with `horizon`, into the future."""
        require_count("horizon", horizon, 0)
        states, years, panel = self._state["state"].to_numpy(), self._panel.years, self._panel
        states = states.reshape(-1, *states.shape[2:])
        if horizon:
            steps = self._steps_excluded_at_end + horizon
            future = self.model._future_states(self._state, panel, steps, len(states), np.random.default_rng(seed))
            states, years = np.concatenate([states, future], axis=2), np.append(years, panel.future(steps))
        warn(self.warnings)
        named = natural(dict(zip(self.model._names, np.moveaxis(states, -1, 0))))
        quantiles = np.stack([np.quantile(values, [0.5, *tails(level)], axis=0) for values in named.values()], axis=-1)
        return interval_frame(quantiles, panel.series, year=years, parameter=list(named))

    def plot_trace(
        self, parameter: str = "xi", quantity: str = "innovation_sd", series: int = 0, ax: Any = None
    ) -> Any:
        """Each chain's draws of one quantity; a state is shown in the last year."""
        for kind, name, known in (
            ("quantity", quantity, ["state", "initial", "drift", "innovation_sd"]),
            ("state", parameter, self.model._names),
        ):
            if name not in known:
                raise unknown(kind, name, known)
        values = self._state[quantity].sel(parameter=parameter).isel(series=series, year=-1, missing_dims="ignore")
        return fans.trace(values.to_numpy(), f"{quantity} of {parameter}", ", ".join(self._panel.series[series]), ax)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnose(self._state)

    def _report(self) -> Report:
        table, sizes = self._diagnostics, self._state.sizes
        verdict = "Converged" if self.converged else "NOT CONVERGED: do not rely on these results"
        report = super()._report()
        facts = {
            "draws": f"{sizes['chain']} chains of {sizes['draw']:,}, by the {self.model.sampler} sampler",
            "worst": f"R-hat {table['rhat'].max():.3f}, bulk ESS {table['ess_bulk'].min():,.0f}",
        }
        if self.converged and report.warnings:
            verdict = "Converged, but read on"
        is_healthy = self.converged and not report.warnings
        return replace(report, verdict=verdict, healthy=is_healthy, facts={**facts, **report.facts})


@np.errstate(over="ignore")
def natural(states: dict[str, Array]) -> dict[str, Array]:
    """The parameters of the paper's equation 3, and the moments of its equation 4."""
    adult = 1 / (1 + np.exp(-states["logit_pi1"])) if "mu" in states else np.zeros_like(states["log_pi2_pi0"])
    infant = (1 - adult) / (1 + np.exp(states["log_pi2_pi0"]))
    named = {"pi0": infant, "pi1": adult, "pi2": 1 - adult - infant}
    for name, values in states.items():
        if "pi" not in name:
            named[name.removeprefix("log_")] = np.exp(values) if name.startswith("log_") else values
    if "xi" in named:
        mean, sd, _ = direct_to_centred(named["xi"], named["omega"], named["alpha"])
    else:
        (low, high), size = BETA_SUPPORT, named["a"] + named["b"]
        mean, sd = (
            low + (high - low) * named["a"] / size,
            (high - low) * np.sqrt(named["a"] * named["b"] / (size + 1)) / size,
        )
    return {**named, "old_age_mean": mean, "old_age_sd": sd}
