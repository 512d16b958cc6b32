"""The result of fitting DYSM."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.display import fans
from mortlab.display.by_age import Look
from mortlab.display.report import Report
from mortlab.forecasting.dysm.model import DYSM
from mortlab.forecasting.dysm.states import natural
from mortlab.forecasting.fitted import NOT_CONVERGED, FittedForecaster
from mortlab.forecasting.forecast import interval, interval_frame
from mortlab.forecasting.paths import steps_until
from mortlab.sampling.draws import Draws
from mortlab.support.errors import require_count, unknown, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType
    from xarray import Dataset

_TRACED = ["state", "initial", "drift", "innovation_sd"]


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(FittedForecaster[Draws]):
    """Draws from the posterior, their diagnostics, and forecasts from the posterior predictive. `ml.fit` makes one."""

    model: DYSM

    @property
    def draws(self) -> Dataset:
        """An xarray Dataset by chain, draw, population, sex, year and parameter, which ArviZ accepts."""
        unstacked = self.state.dataset.set_index(series=["population", "sex"]).unstack("series")
        return unstacked.copy(deep=True).transpose("chain", "draw", "population", "sex", ...)

    @property
    def converged(self) -> bool:
        """Whether every sampled quantity has R-hat <= 1.01 and bulk ESS >= 400."""
        return self.state.converged

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust this posterior, in words. A forecast has further warnings of its own."""
        about_chains, others = self.state.warnings, super().warnings
        if about_chains:
            others = [text for text in others if text != NOT_CONVERGED]
        return about_chains + others

    def diagnostics(self) -> pd.DataFrame:
        """Diagnose the chains.

        Returns
        -------
        DataFrame
            A row for each sampled quantity: rhat, ess_bulk and ess_tail.
        """
        return self.state.diagnostics.copy()

    def summary(self, level: float = 0.9, *, horizon: int = 0, seed: int | None = None) -> pd.DataFrame:
        """Tabulate the mixture's parameters, and the old-age mean and sd, in each year.

        Parameters
        ----------
        level : float
            The intervals' coverage.
        horizon : int
            How many steps to go on into the future.
        seed : int, optional
            The seed of that future.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, parameter, estimate, lower and upper. An estimate is a median.
        """
        require_count("horizon", horizon, 0)
        panel, count = self.panel, self.state.chains * self.state.length
        values, years = self.state.spaced("state", count), panel.years
        if horizon > 0:
            steps = steps_until(panel, self.data.years[-1]) + horizon
            future = self.model.future_states(self.state, panel, steps, count, np.random.default_rng(seed))
            values = np.concatenate([values, future], axis=2)
            years = np.append(years, panel.future(steps))
        warn(self.warnings)
        parameters = natural(dict(zip(self.model.state_names, np.moveaxis(values, -1, 0))))
        intervals = np.stack([interval(each, level) for each in parameters.values()], axis=-1)
        return interval_frame(intervals.swapaxes(0, 1), panel.series, year=years, parameter=list(parameters))

    def plot_trace(
        self,
        parameter: str = "xi",
        quantity: str = "innovation_sd",
        series: int = 0,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        color: ColorType | None = None,
    ) -> Axes:
        """Draw each chain's draws of one quantity. Chains that have converged overlap.

        Parameters
        ----------
        parameter : str
            One of the model's states, such as "xi" or "log_omega".
        quantity : "state", "initial", "drift" or "innovation_sd"
            The state is that of the last year.
        series : int
            Which population and sex, counting from 0 in the order of the repr.
        ax : Axes, optional
            Where to draw.
        label, color
            As for `Fit.plot`.

        Returns
        -------
        Axes
        """
        if quantity not in _TRACED:
            raise unknown("quantity", quantity, _TRACED)
        if parameter not in self.model.state_names:
            raise unknown("state", parameter, self.model.state_names)
        variable = self.state.dataset[quantity].sel(parameter=parameter)
        chains = variable.isel(series=series, year=-1, missing_dims="ignore").to_numpy()
        return fans.trace(ax, chains, self.panel.series[series], f"{quantity} of {parameter}", Look(label, color))

    def _report(self) -> Report:
        report, table = super()._report(), self.state.diagnostics
        verdict = "Converged, but read on" if report.warnings else "Converged"
        facts = {
            "draws": f"{self.state.chains} chains of {self.state.length:,}, by the {self.model.sampler} sampler",
            "worst": f"R-hat {table['rhat'].max():.3f}, bulk ESS {table['ess_bulk'].min():,.0f}",
        }
        return replace(
            report,
            verdict=verdict if self.converged else "NOT CONVERGED: do not rely on these results",
            healthy=self.converged and not report.warnings,
            facts={**facts, **report.facts},
        )
