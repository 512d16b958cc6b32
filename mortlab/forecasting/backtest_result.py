"""The result of a backtest: its scores, and their summaries."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import pandas as pd

from mortlab.display import uncertainty
from mortlab.display.by_age import Look
from mortlab.display.report import Report, Reportable
from mortlab.lifetable.labels import by_population
from mortlab.support.errors import distinct, require_known, shorten, spans, unknown
from mortlab.support.findings import Finding, Findings, pack_findings
from mortlab.support.storage import Saved, Storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType
    from pandas.api.typing import DataFrameGroupBy

_PLACE = ["population", "sex", "window"]
_CASE = ["model", *_PLACE]
_ERRORS = ["dx_mae", "dx_mse", "mx_mae", "mx_mse"]
_SCORES = [*_ERRORS, "e0_mae", "e65_mae", "e0_bias", "coverage", "width", "crps", "mx_coverage", "interval_score"]


class Settings(NamedTuple):
    """The arguments of `ml.backtest` that every window shares."""

    train: int
    horizon: int
    level: float
    paths: int
    seed: int
    # The defaults describe the files that were saved without these two.
    sampling_noise: bool = False
    jointly: bool = True


# "sex", "population" or "window", or each population's group.
Grouping: TypeAlias = str | Mapping[str, Hashable] | pd.Series


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Reportable, Storable):
    """The scores from `ml.backtest`.

    A window is named by its first year. The scores compare the years forecast with the observed life tables.

    - dx_mae, dx_mse, mx_mae, mx_mse: the mean absolute and squared errors in the shares of deaths and in the rates.
    - e0_mae, e65_mae: the mean absolute errors in life expectancy, at the first age and at 65.
    - e0_bias: the mean of the forecast minus the observed life expectancy.
    - coverage, width: how often the interval held that life expectancy, and its mean width in years.
    - crps: the continuous ranked probability score of it, in years. Lower is better.
    - mx_coverage: how often the intervals held the death rates observed below age 95.
    - interval_score: the interval's width, plus 2 / (1 - level) times any miss, in years. Lower is better.
    """

    _rows: pd.DataFrame  # by model, series, window and year; `lead` is 1 in the first year forecast
    _failures: pd.DataFrame
    _settings: Settings
    _sources: Sequence[str]
    _notes: Sequence[str]
    _of_models: Sequence[Finding]  # warnings

    @property
    def failures(self) -> pd.DataFrame:
        """The model, window and error of each fit that failed."""
        return self._failures.copy()

    @property
    def warnings(self) -> Findings:
        """The reasons not to trust these scores, in words."""
        found = Findings(self._of_models)
        if len(self._failures):
            model, window, error = self._failures.iloc[0]
            text = f"{len(self._failures)} fits failed; see .failures. The first: {model}, {window}: {error}"
            found.append(Finding("failed fits", text))
        stalled = self._rows[~self._rows["converged"]].groupby("model")["window"].nunique()
        for name, count in stalled.items():
            found.append(Finding("not converged", f"{name} missed its convergence standard in {count} windows."))
        if self.by_year()["e0_error"].isna().any():
            text = "Some tables end too young to give a life expectancy, so its scores are missing for them."
            found.append(Finding("no answer", text))
        return found

    def by_year(self) -> pd.DataFrame:
        """Return the scores of each year forecast.

        Returns
        -------
        DataFrame
            A row for each model, series, window and year. `pit` is the share of paths below what was observed.
        """
        rows = self._rows[self._rows["lead"] > 0]
        return rows.set_index([*_CASE, "year", "lead"]).reset_index()

    def to_frame(self) -> pd.DataFrame:
        """Return the scores of each window.

        Returns
        -------
        DataFrame
            A row for each model, series and window: means over the years forecast and, in the columns that start with
            `fit_`, over the training years.
        """
        rows = self.by_year()
        rows = rows.assign(e0_mae=rows["e0_error"].abs(), e65_mae=rows["e65_error"].abs(), e0_bias=rows["e0_error"])
        forecast = rows.groupby(_CASE, sort=False)
        training = self._rows[self._rows["lead"] <= 0].groupby(_CASE, sort=False)
        in_sample = training[_ERRORS].mean().add_prefix("fit_")
        return forecast[_SCORES].mean().join(in_sample).join(forecast["converged"].all()).reset_index()

    def summary(self, by: Grouping | Sequence[Grouping] = "sex") -> pd.DataFrame:
        """Average each model's scores, over the cases that every model has.

        Parameters
        ----------
        by : str, dict or a list of them
            Which of "sex", "population" and "window" to keep apart. A dict or a Series puts each population in a
            group, such as its region. An empty list keeps nothing apart.

        Returns
        -------
        DataFrame
            The mean of each score, by group and model. `help` on the backtest itself says what each means.
        """
        frame = self.to_frame()
        models_present = frame.groupby(_PLACE)["model"].transform("size")
        shared = frame[models_present == frame["model"].nunique()]
        return _in_order(_grouped(shared, by)[_SCORES].mean())

    def ratios(self, reference: str, score: str = "dx_mae", by: Grouping | Sequence[Grouping] = "sex") -> pd.DataFrame:
        """Divide each model's score by a reference model's, case by case.

        Parameters
        ----------
        reference : str
            A model's name.
        score : str
            A column of `to_frame()`.
        by : str, dict or a list of them
            As for `summary`.

        Returns
        -------
        DataFrame
            The ratios' median and quartiles, and the number of cases.
        """
        frame = self.to_frame().set_index(_CASE)
        models, scores = frame.index.unique("model"), frame.columns.drop("converged")
        if reference not in models:
            raise unknown("model", reference, models)
        if score not in scores:
            raise unknown("score", score, scores)
        by_model = frame[score].unstack("model")[models]
        ratios = by_model.div(by_model[reference], axis=0).stack().rename("ratio").reset_index()
        described = _grouped(ratios, by)["ratio"].describe()
        names = {"50%": "median", "25%": "lower_quartile", "75%": "upper_quartile", "count": "cases"}
        return _in_order(described[list(names)].rename(columns=names))

    def plot(self, ax: Axes | None = None, *, label: str | None = None, color: ColorType | None = None) -> Axes:
        """Draw the calibration: how often central intervals of each level held the observed life expectancy.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        label, color
            As for `Fit.plot`. Several models of one colour are told apart by their dashes.

        Returns
        -------
        Axes
        """
        scored = self.by_year().dropna(subset="pit").groupby("model", sort=False)
        return uncertainty.calibration(ax, {name: rows["pit"].to_numpy() for name, rows in scored}, Look(label, color))

    def _saved(self) -> Saved:
        meta = {
            "settings": self._settings._asdict(),
            "sources": self._sources,
            "notes": pack_findings(self._notes),
            "warnings": pack_findings(self._of_models),
            "failures": self._failures.to_dict("list"),
        }
        as_text = dict.fromkeys(["model", "population", "sex"], object)
        return Saved("backtest", meta, {"scores": self._rows.astype(as_text).to_xarray()})

    def _report(self) -> Report:
        settings = self._settings
        noise = (
            "with the same sampling noise for every model" if settings.sampling_noise else "as each model gives them"
        )
        facts = {
            "windows": f"{settings.train} + {settings.horizon} steps, starting {spans(self._rows['window'])}",
            "fitted": "all series together" if settings.jointly else "one population at a time",
            "intervals": f"{settings.level:.0%}, {noise}",
            "data": shorten(self._sources, 2),
        }
        shown = ["dx_mae", "e0_mae", "e65_mae", "coverage", "width", "interval_score", "crps"]
        table = self.summary()[shown].map("{:.3g}".format)
        count = self._rows["model"].nunique()
        title = "Backtest of one model" if count == 1 else f"Backtest of {count} models"
        return Report(title, warnings=self.warnings, facts=facts, table=table, notes=self._notes)


def _grouped(cases: pd.DataFrame, by: Grouping | Sequence[Grouping]) -> DataFrameGroupBy[Any, Any]:
    """Group the cases as asked, and then by model."""
    keys = []
    for grouping in [by] if isinstance(by, str | Mapping | pd.Series) else by:
        if isinstance(grouping, str):
            require_known("grouping", [grouping], _PLACE)
            keys.append(cases[grouping])
        else:
            groups = by_population(grouping, distinct(cases["population"]), "by=", "Put each population in a group.")
            keys.append(cases["population"].map(groups).rename("group"))
    return cases.groupby([*keys, cases["model"]], sort=False)


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sort by the groups, and keep the models in the user's order."""
    groups = list(range(table.index.nlevels - 1))
    return table.sort_index(level=groups, sort_remaining=False) if groups else table
