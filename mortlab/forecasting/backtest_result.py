"""The scores of a backtest, and their summaries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mortlab.display import fans
from mortlab.display.report import Report, Reportable
from mortlab.support.errors import unknown
from mortlab.support.storage import Saved, Storable
from mortlab.support.text import shorten, spans

_CASE = ["model", "population", "sex", "window"]
_ERRORS = ["dx_mae", "dx_mse", "mx_mae", "mx_mse"]
_SCORES = [*_ERRORS, "e0_mae", "e65_mae", "e0_bias", "coverage", "width", "crps"]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Reportable, Storable):
    """A window is named by its first year. Coverage, width and CRPS are those of life expectancy at the first age."""

    _rows: pd.DataFrame
    _failures: pd.DataFrame
    _settings: Mapping[str, Any]
    _sources: Sequence[str]
    _notes: Sequence[str]

    @property
    def failures(self) -> pd.DataFrame:
        """The model, window and error of each fit that failed."""
        return self._failures.copy()

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust these scores, in words."""
        found = []
        if len(self._failures):
            model, window, error = self._failures.iloc[0]
            found.append(f"{len(self._failures)} fits failed; see .failures. The first: {model}, {window}: {error}")
        stalled = self._rows[~self._rows["converged"]].groupby("model")["window"].nunique()
        found += [f"{name} missed its convergence standard in {count} windows." for name, count in stalled.items()]
        if self._rows.loc[self._rows["lead"] > 0, "e0_error"].isna().any():
            found.append("Some tables end too young to give a life expectancy, so its scores are missing for them.")
        return found

    def by_year(self) -> pd.DataFrame:
        """A row per model, series, window and forecast year. `pit` is the share of paths below what was observed."""
        rows = self._rows[self._rows["lead"] > 0]
        return rows.set_index([*_CASE, "year", "lead"]).reset_index()

    def to_frame(self) -> pd.DataFrame:
        """A row per model, series and window: means over the forecast years, and (`fit_`) over the training years."""
        rows = self.by_year()
        rows = rows.assign(e0_mae=rows["e0_error"].abs(), e65_mae=rows["e65_error"].abs(), e0_bias=rows["e0_error"])
        cases, training = (
            rows.groupby(_CASE, sort=False),
            self._rows[self._rows["lead"] <= 0].groupby(_CASE, sort=False),
        )
        return (
            cases[_SCORES]
            .mean()
            .join(training[_ERRORS].mean().add_prefix("fit_"))
            .join(cases["converged"].all())
            .reset_index()
        )

    def summary(self, by: str | Sequence[str] = "sex") -> pd.DataFrame:
        """Each model's mean scores, over the cases that every model has."""
        frame = self.to_frame()
        shared = frame[frame.groupby(_CASE[1:])["model"].transform("size") == frame["model"].nunique()]
        return shared.groupby(self._keys(by), sort=False)[_SCORES].mean().sort_index(level=0, sort_remaining=False)

    def ratios(self, reference: str, score: str = "dx_mae", by: str | Sequence[str] = "sex") -> pd.DataFrame:
        """Median and quartiles of each score over the reference model's, case by case. Try by=["sex", "population"]."""
        frame = self.to_frame().set_index(_CASE)
        models, scores = frame.index.unique("model"), frame.columns.drop("converged")
        for kind, name, known in (("model", reference, models), ("score", score, scores)):
            if name not in known:
                raise unknown(kind, name, known)
        wide = frame[score].unstack("model")[models]
        ratios = wide.div(wide[reference], axis=0).stack().rename("ratio").reset_index()
        quartiles = ratios.groupby(self._keys(by), sort=False)["ratio"].describe()[["50%", "25%", "75%", "count"]]
        return quartiles.set_axis(["median", "lower_quartile", "upper_quartile", "cases"], axis=1).sort_index(
            level=0, sort_remaining=False
        )

    def plot(self, ax: Any = None) -> Any:
        """Calibration: how often central intervals of each level held the observed life expectancy."""
        scored = self.by_year().dropna(subset="pit").groupby("model", sort=False)
        return fans.calibration({name: rows["pit"].to_numpy() for name, rows in scored}, ax)

    def _keys(self, by: str | Sequence[str]) -> list[str]:
        keys = [by] if isinstance(by, str) else list(by)
        for key in set(keys) - set(_CASE[1:]):
            raise unknown("grouping", key, _CASE[1:])
        return [*keys, "model"]

    def _saved(self) -> Saved:
        meta = {
            "settings": dict(self._settings),
            "sources": self._sources,
            "notes": self._notes,
            "failures": self._failures.to_dict("list"),
        }
        texts = dict.fromkeys(["model", "population", "sex"], object)
        return Saved("backtest", meta, {"scores": self._rows.astype(texts).to_xarray()})

    def _report(self) -> Report:
        settings = self._settings
        facts = {
            "windows": f"{settings['train']} + {settings['horizon']} steps, starting {spans(self._rows['window'])}",
            "intervals": f"{settings['level']:.0%}",
            "data": shorten(self._sources, 2),
        }
        table = self.summary()[["dx_mae", "e0_mae", "e65_mae", "coverage", "width", "crps"]].map("{:.3g}".format)
        return Report(
            f"Backtest of {self._rows['model'].nunique()} models", "", True, self.warnings, facts, table, self._notes
        )
