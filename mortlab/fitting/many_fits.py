"""`ml.fit_each`: one law over many tables, at the best optimum or along one branch."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, Unpack, cast

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality, methods_of_data, require_data, without_limiting_age
from mortlab.data.stored import pack_data, unpack_data
from mortlab.data.table import Table
from mortlab.display import trends
from mortlab.display.by_age import Look
from mortlab.display.profile import QUANTITIES
from mortlab.display.progress import shows_progress
from mortlab.display.report import Report
from mortlab.display.style import one_or_all
from mortlab.fitting import diagnostics, plotting, stored
from mortlab.fitting.batches import Outcome, fit_all, pack_outcomes, rechecked, unpack_outcomes
from mortlab.fitting.objectives import Loss
from mortlab.fitting.result import Fit
from mortlab.fitting.space import Space, held_parameters
from mortlab.fitting.specification import (
    Keywords,
    Options,
    Specification,
    make_options,
    with_unreached_knots_held,
)
from mortlab.lifetable.labels import KEYS, Key, Labelled, Names, Years, by_key, key_frame, times_of
from mortlab.lifetable.methods import Methods
from mortlab.lifetable.result import Level, PlotRequest, Result, Sheets, life_tables_of, tabulate_each
from mortlab.lifetable.tables import LifeTables
from mortlab.models.model import Model, Values, find_model, require_known_names
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, shorten
from mortlab.support.findings import Finding, summarise, warn
from mortlab.support.storage import Saved, Storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.typing import ColorType

# Two optima differ if their log-likelihoods are this far apart, or their losses by this share.
_DIFFERENT_LOGLIK, _DIFFERENT_LOSS = 0.05, 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Result, Storable):
    """A fit for each table, from `ml.fit_each`.

    Index it with as much of [population, sex, year] as tells one table from the rest, such as `fits[1995]` or
    `fits["male", 1995]`. Iterating gives the fits that succeeded.

    Attributes
    ----------
    model : Model
    data : Mortality
    """

    model: Model
    data: Mortality
    _options: Options
    _branch: Values | None  # where the branch starts, which is empty for the first year's best optimum
    _outcomes: tuple[Outcome, ...]
    _workers: int | None = None
    _progress: bool = True

    def __len__(self) -> int:
        return len(self._outcomes)

    def __iter__(self) -> Iterator[Fit]:
        return (self._fit_of(table) for table, each in self._outcome_of.items() if each.solution is not None)

    def __getitem__(self, key: Key) -> Fit:
        return self._fit_of(by_key(self.data.tables, key))

    @property
    def params(self) -> pd.DataFrame:
        """A row for each table and a column for each parameter. The index has those of the keys that vary."""
        frame = self.to_frame()
        varying = [key for key in KEYS if frame[key].nunique(dropna=False) > 1]
        return frame.set_index(varying or "year")[list(self.model.parameters)].astype(float)

    @shows_progress("Summarising")
    def to_frame(self, column: str | None = None, level: Level = "auto") -> pd.DataFrame:
        """Tabulate the fits, or one column of their life tables.

        Parameters
        ----------
        column, level : optional
            As for `Fit.to_frame`, whose rows are then given for every fit.

        Returns
        -------
        DataFrame
            A row for each population, sex and year: the parameters, the scores, the names of any parameters
            `on_bound`, and the `error` of a table that failed.
        """
        if column is not None:
            return super().to_frame(column, level)
        columns = [*self.model.parameters, "converged", "loglik", "aic", "loss", "on_bound", "error"]
        rows = pd.DataFrame([outcome.row for outcome in self._outcomes], columns=columns)
        return key_frame(self.data.tables).join(rows)

    @shows_progress("Summarising")
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate each fit's estimates with their uncertainty, as `Fit.summary` does.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, parameter, estimate, se, lower and upper.
        """
        return self._stacked(lambda fit: fit.summary(level).reset_index(names="parameter"))

    def residuals(self) -> pd.DataFrame:
        """Tabulate every fit's residuals, in which a lack of fit that lasts through the years shows.

        Returns
        -------
        DataFrame
            The columns are population, sex, year, age and residual.
        """
        return self._stacked(lambda fit: fit.residuals().reset_index())

    @shows_progress("Summarising")
    def components(self) -> pd.DataFrame:
        """Describe each fit's components, if the law is a mixture.

        Returns
        -------
        DataFrame
            The columns are population, sex, year and component, and those of `Fit.components` without intervals.
        """
        return self._stacked(lambda fit: fit.components(samples=0).reset_index())

    def plot(  # type: ignore[override]  # its first argument was released under this name
        self,
        parameters: str | Sequence[str] | None = None,
        ax: Axes | Collection[Axes] | None = None,
        *,
        view: str | None = None,
        age: float | None = None,
        level: Level = "auto",
        population: Names = None,
        sex: Names = None,
        year: Years = None,
        label: str | None = None,
        color: ColorType | None = None,
        log: bool | None = None,
    ) -> Axes | Array:
        """Draw the parameters by year, in a panel each. An estimate on a bound, or not converged, is ringed.

        Parameters
        ----------
        parameters, view : str or list of str, optional
            By default all that were estimated. "e0" draws instead the life expectancy at the first age fitted,
            "shares" a mixture's shares of deaths, and a view of `Fit.plot`, such as "mx", up to 12 fits by age.
        ax : Axes or array of Axes, optional
            One for each parameter, such as what an earlier call returned.
        age, population, sex, year, label, color
            As for `Fit.plot`.
        log : bool, optional
            Whether the vertical axes are logarithmic. By default those are whose positive values range widely.
        level : float, optional
            The coverage of a band, from each fit's standard errors, or for "e0" from its bootstrap.

        Returns
        -------
        Axes, or an array of them for several parameters
        """
        asked = view or parameters
        is_view = isinstance(asked, str) and asked in (*QUANTITIES, "survival", "e0")
        if age is not None or (is_view and asked not in self.model.parameters):
            request = self._request(cast("str | None", asked), ax, age, level, Look(label, color, log))
            return self._draw(request, population, sex, year)
        chosen = self.select(population=population, sex=sex, year=year)
        coverage, look = self._coverage(level), Look(label, color, log)
        if isinstance(asked, str) and asked == "shares" and asked not in self.model.parameters:
            return chosen._plot_shares(ax, coverage, look)  # noqa: SLF001  # its own class
        return chosen._plot_parameters(asked, ax, coverage, look)  # noqa: SLF001  # its own class

    @shows_progress("Comparing the optima")
    def differences(self) -> pd.DataFrame:
        """Find the tables in which the branch is not the best optimum.

        Without `branch=`, the branch is the one that starts at the first year's best optimum.

        Returns
        -------
        DataFrame
            A row for each such table: both losses, and how much worse the branch is.
        """
        best, branch = self.to_frame(), self._other_way.to_frame()
        if self._branch is not None:
            best, branch = branch, best
        worse_by = branch["loss"] - best["loss"]
        frame = key_frame(self.data.tables).assign(best=best["loss"], branch=branch["loss"], worse_by=worse_by)
        least = np.where(best["loglik"].notna(), _DIFFERENT_LOGLIK, _DIFFERENT_LOSS * best["loss"].abs())
        return frame[worse_by.abs() > least]

    @property
    def _labels(self) -> Sequence[Table]:
        """The tables that were fitted. If none was, asking for one gives its error."""
        fitted = [table for table, each in self._outcome_of.items() if each.solution is not None]
        return fitted or self.data.tables

    @property
    def _standing_warnings(self) -> Sequence[Finding]:
        errors = {table: each.row["error"] for table, each in self._outcome_of.items() if each.solution is None}
        causes = {table.label: table.cause_of(DataError(error)) for table, error in errors.items()}
        return summarise({label: [Finding("left out", f"It is left out: {cause}")] for label, cause in causes.items()})

    def _life_tables(self, labels: Sequence[Labelled], *, with_draws: bool, until: float = np.inf) -> LifeTables:
        return life_tables_of(self._fit_of(cast(Table, labels[0])), labels[0], with_draws=with_draws)

    @property
    def _source_of_draws(self) -> object:
        return object()  # each table has a bootstrap of its own

    def _choose(self, population: Names, sex: Names, year: Years) -> Self:
        data = self.data.select(population=population, sex=sex, year=year)
        return replace(self, data=data, _outcomes=tuple(self._outcome_of[table] for table in data.tables))

    def _all_warnings(self) -> list[Finding]:
        """For a branch, the best optima are found to compare."""
        return self._own_warnings + self._about_branch

    def _methods(self) -> Methods:
        first = self._fit_of(self._labels[0]).specification
        sentences = diagnostics.methods(first, subject="each table, at ")
        branch = (
            "" if self._branch is None else "In each series, each year started from the estimate of the year before."
        )
        return methods_of_data(self.data).then(*sentences, branch, citing=[self.model.citation])

    def _sheets(self) -> Sheets:
        return {"parameters": self.to_frame(), "death rates": self.to_frame("mx")}

    @property
    def _own_warnings(self) -> list[Finding]:
        """Those that need no further fit: counts of what `to_frame` shows, and each other kind of warning once."""
        frame = self.to_frame()
        errors = frame["error"].dropna()
        stalled = (~frame["converged"] & frame["error"].isna()).sum()
        bounded = frame["on_bound"].fillna("").ne("").sum()
        found = []
        if len(errors):
            found.append(Finding("failed fits", f"{len(errors)} failed. The first: {errors.iloc[0]}"))
        if stalled:
            found.append(Finding("not converged", f"{stalled} did not converge."))
        if bounded:
            found.append(Finding("on a bound", f"{bounded} have a parameter on a bound."))
        counted = ["not converged", "on a bound"] if bounded else ["not converged"]
        others = {
            table.label: [warning for warning in outcome.warnings if warning.kind not in counted]
            for table, outcome in self._outcome_of.items()
        }
        return found + summarise(others)

    @property
    def _about_branch(self) -> list[Finding]:
        off_best = 0 if self._branch is None else len(self.differences())
        text = f"The branch is not the best optimum in {off_best} tables; see differences()."
        return [Finding("local optimum", text)] if off_best else []

    @cached_property
    def _other_way(self) -> Fits:
        """The branch if these are the best optima, and the best optima if these are a branch."""
        branch: Values | None = {} if self._branch is None else None
        outcomes = fit_all(self.model, self.data, self._options, branch, self._workers, self._progress)
        return Fits(self.model, self.data, self._options, branch, outcomes)

    @property
    def _plot_name(self) -> str:
        return self.model.name

    def _plot(self, request: PlotRequest) -> Axes:
        plotting.require_few_enough(len(self))
        warn(self._standing_warnings)
        panel, look = request.panel, request.look._asdict()
        for table in self._labels:
            panel = self._fit_of(table).plot(request.view, panel, level=request.level, components=False, **look)
        return cast("Axes", panel)

    def _plot_shares(self, ax: Axes | Collection[Axes] | None, level: float | None, look: Look) -> Axes | Array:
        if level is not None:
            raise DataError("The shares of separate fits have no band, so leave out level. ml.Dynamic gives one.")
        warn(self.warnings)  # a change of optimum would look like a change in the shares
        shares = self.components().rename(columns={"share": "estimate"})
        return trends.plot_shares(ax, shares, times_of(self.data.tables), look)

    def _plot_parameters(
        self,
        parameters: str | Sequence[str] | None,
        ax: Axes | Collection[Axes] | None,
        level: float | None,
        look: Look,
    ) -> Axes | Array:
        held = held_parameters(self.model, self._options.bounds, self._options.fixed)
        free = [name for name in self.model.parameters if name not in held]
        names = [parameters] if isinstance(parameters, str) else list(parameters or free or self.model.parameters)
        require_known_names(self.model, names)
        rows, summary = self.to_frame(), None if level is None else self.summary(level)
        if rows["error"].notna().any() and summary is None:
            warn(self._own_warnings[:1])
        frames = {}
        for name in names:
            is_on_bound = [name in listed.split(", ") for listed in rows["on_bound"].fillna("")]
            flag = np.select(
                [~rows["converged"] & rows["error"].isna(), is_on_bound], ["not converged", "on a bound"], ""
            )
            frames[name] = rows[KEYS].assign(estimate=rows[name].astype(float), flag=flag)
            if summary is not None:
                bands = summary.loc[summary["parameter"] == name, [*KEYS, "lower", "upper"]]
                frames[name] = frames[name].merge(bands, how="left", on=KEYS)
        return one_or_all(plotting.plot_parameters(self.model, frames, times_of(self.data.tables), ax, look))

    def _stacked(self, rows_of: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        return tabulate_each(self.data.tables, lambda table: rows_of(self._fit_of(table)))

    @cached_property
    def _outcome_of(self) -> dict[Table, Outcome]:
        return dict(zip(self.data.tables, self._outcomes))

    def _fit_of(self, table: Table) -> Fit:
        outcome = self._outcome_of[table]
        if outcome.solution is None:
            raise DataError(outcome.row["error"])
        options = self._options if self._branch is None else replace(self._options, search=False)
        return Fit(Specification(self.model, replace(self.data, tables=(table,)), options), outcome.solution)

    def _saved(self) -> Saved:
        meta = {
            "model": stored.describe_model(self.model),
            "options": stored.describe_options(self.model, self._options),
            "branch": self._branch,
        }
        groups = {"fits": pack_outcomes(self.model, self._options, self._outcomes), "data": pack_data(self.data)}
        return Saved("fits", meta, groups)

    def _report(self) -> Report:
        # A repr never fits, so it compares a branch with the best optima only once those are known.
        warnings = self.warnings if "_other_way" in vars(self) else self._own_warnings
        optimum = "one branch, followed from year to year; differences() shows where it is not the best"
        if self._branch is None:
            optimum = "the best in each year; differences() shows where it leaves a branch"
        return Report(
            title=f"{self.model.name} fitted to {len(self):,} tables",
            verdict=f"{self.to_frame()['converged'].sum():,} of {len(self):,} converged",
            is_sound=not warnings,
            warnings=warnings,
            facts={
                "years": times_of(self.data.tables).in_words(self.data.years),
                "optimum": optimum,
                "data": shorten(self.data.sources, 2),
            },
            notes=self.data.notes,
        )


@shows_progress("Fitting")
def fit_each(
    model: str | Model,
    data: Mortality,
    *,
    branch: Values | bool | None = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Unpack[Keywords],
) -> Fits:
    """Fit a law to every table. A table that fails is reported, and the rest are kept.

    Parameters
    ----------
    model : str or Model
        A name from `ml.catalogue()`, or a law of your own.
    data : Mortality
        Any number of tables.
    branch : dict or bool, optional
        Parameters from which to follow one optimum through the years of each population and sex. True starts at the
        first year's best optimum. By default every year takes its own best.
    workers : int, optional
        How many processes to use. By default a long job uses every core.
    progress : bool
        Whether a long job shows a progress bar.
    **options
        Those of `ml.fit` for a law.

    Returns
    -------
    Fits

    Examples
    --------
    >>> fits = ml.fit_each("siler", ml.load("DNK").select(sex="male", year=range(2000, 2005)))
    >>> fits.params.shape, fits[2002].converged
    ((5, 5), True)
    """
    law, settings = find_model(model), make_options(options)
    start: Values | None = None
    if branch is True:
        start = {}
    elif branch is not None and branch is not False:
        start = dict(branch)
    # A mistake in the options is the caller's, not one table's, so it is raised here.
    Space(law, settings.bounds, settings.fixed)
    require_known_names(law, [*settings.start, *(start or {})])
    data = without_limiting_age(require_data(data))
    settings = with_unreached_knots_held(law, data, settings)
    outcomes = fit_all(law, data, settings, start, workers, progress)
    return Fits(law, data, settings, start, outcomes, workers, progress)


def unpack_fits(saved: Saved, model: object, objective: Loss | None) -> Fits:
    """Undo `Fits.save`, with the user's own model and objective if the fits had them."""
    law = stored.find_saved_model(saved.meta["model"], model)
    options = stored.find_saved_options(saved.meta["options"], objective)
    outcomes = unpack_outcomes(law, options, saved.groups["fits"])
    fits = Fits(law, unpack_data(saved.groups["data"]), options, saved.meta["branch"], outcomes)
    first = next(iter(fits), None)
    if first is not None and (model or objective):
        saved_loss = next(each.row["loss"] for each in outcomes if each.solution is not None)
        stored.require_same_loss(first.loss, saved_loss)
    if saved.format_version < 5:
        return replace(fits, _outcomes=rechecked(law, fits.data, options, outcomes))
    return fits
