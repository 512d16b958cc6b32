"""`ml.backtest`: forecasters on rolling windows, resumable and safe against one window's failure."""

from __future__ import annotations

import hashlib
import json
import zlib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality, require_data, without_limiting_age
from mortlab.display.progress import progress_bar, shows_progress
from mortlab.forecasting import paths as simulation
from mortlab.forecasting.backtest_result import Backtest, Settings
from mortlab.forecasting.estimation import centred, estimate
from mortlab.forecasting.forecaster import NO_FUTURE, PanelForecaster, PanelModel, Run, within_ages
from mortlab.forecasting.panel import Panel, Series, make_panel, time_grid
from mortlab.forecasting.paths import Paths
from mortlab.forecasting.scores import score_series
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count, spans, tails
from mortlab.support.findings import Finding
from mortlab.support.running import Work, resumable, run_tasks, stoppable
from mortlab.support.source import class_fingerprint, is_built_in, source_digest
from mortlab.support.storage import Json, PathLike, replacing


class Window(NamedTuple):
    """The tables that a model may see, and those that it is scored on. A window is named by its first year."""

    first_year: int
    training: Mortality
    testing: Mortality

    def by_population(self) -> list[Window]:
        """Split it into a window for each population."""
        return [
            Window(self.first_year, self.training.select(population=name), self.testing.select(population=name))
            for name in self.training.populations
        ]


def rolling_windows(data: Mortality, train: int, horizon: int, every: int) -> tuple[list[Window], list[str]]:
    """Return the windows, with notes. A series takes part in one if it has half its training years and a test year."""
    if not data.years:
        raise DataError("The data have no years, so there is nothing to forecast.")
    time = time_grid(data.tables)
    if len(time.years) < train + horizon:
        raise DataError(f"The data span {len(time.years)} time steps, fewer than train + horizon = {train + horizon}.")
    positions = {table: time.position(table.year) for table in data.tables if table.year is not None}
    every_series = {table.series for table in data.tables}
    windows = []
    absences: dict[Series, list[int]] = {}
    partial: dict[Series, list[int]] = {}
    for first in range(0, len(time.years) - train - horizon + 1, every):
        first_year = int(time.years[first])
        before = [table for table, at in positions.items() if first <= at < first + train]
        after = [table for table, at in positions.items() if first + train <= at < first + train + horizon]
        counts = Counter(table.series for table in before)
        taking_part = {table.series for table in after if counts[table.series] >= max(train / 2, 3)}
        for series in every_series - taking_part:
            absences.setdefault(series, []).append(first_year)
        later_counts = Counter(table.series for table in after)
        for series in taking_part:
            if counts[series] < train or later_counts[series] < horizon:
                partial.setdefault(series, []).append(first_year)
        if taking_part:
            training = replace(data, tables=tuple(table for table in before if table.series in taking_part))
            testing = replace(data, tables=tuple(table for table in after if table.series in taking_part))
            windows.append(Window(first_year, training, testing))
    if not windows:
        raise DataError("No series has enough years in any window. Lower train= or horizon=.")
    notes = [
        f"{', '.join(series)} lacks the years for the windows of {spans(years)}."
        for series, years in sorted(absences.items())
    ]
    notes += [
        f"{', '.join(series)} lacks some years in the windows of {spans(years)}, and is fitted and scored on the rest."
        for series, years in sorted(partial.items())
    ]
    return windows, notes


class Checkpoints:
    """Outcomes by key: a JSON file for each in a folder or, with no folder, in memory."""

    def __init__(self, folder: PathLike | None, memory: Work) -> None:
        self.memory = memory
        self.folder = None if folder is None else Path(folder).expanduser()
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)

    def recall(self, key: str) -> Json | None:
        """Return an outcome, if it was remembered."""
        if self.folder is None:
            return self.memory.finished.get(key)
        file = self.folder / f"{key}.json"
        if not file.exists():
            return None
        try:
            outcome: Json = json.loads(file.read_text(encoding="utf-8"))
        except ValueError:
            message = f"The checkpoint {file.name} is damaged. Delete it, and its window will be run again."
            raise DataError(message) from None
        return outcome

    def remember(self, key: str, outcome: Json) -> None:
        """Keep an outcome."""
        if self.folder is None:
            self.memory.finished[key] = outcome
            return
        with replacing(self.folder / f"{key}.json") as scratch:
            scratch.write_text(json.dumps(outcome), encoding="utf-8")


AnyForecaster = PanelForecaster[Any]  # each learns a state of its own type


@dataclass(frozen=True)
class _Task:
    """One model on one window."""

    name: str
    model: AnyForecaster
    window: Window
    settings: Settings

    def key(self) -> str:
        """Hash everything that the scores depend on."""
        code = source_digest(), class_fingerprint(type(self.model))
        model = self.name, type(self.model).__name__, self.model.fingerprint()
        digest = hashlib.sha256(repr((code, model, self.window.first_year, self.settings)).encode())
        for table in (*self.window.training.tables, *self.window.testing.tables):
            digest.update(repr((table.key, table.smooth_from, list(table.columns))).encode())
            digest.update(np.concatenate([table.ages, table.widths, *table.columns.values()]).tobytes())
        return digest.hexdigest()[:32]


@stoppable
@shows_progress("Backtesting")
def backtest(
    models: Mapping[str, AnyForecaster] | Sequence[AnyForecaster],
    data: Mortality,
    *,
    train: int = 20,
    horizon: int = 10,
    every: int = 1,
    level: float = 0.9,
    paths: int = 1000,
    seed: int = 0,
    sampling_noise: bool = True,
    jointly: bool = True,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Backtest:
    """Score forecasters on years that they have not seen, in a window that rolls through the data.

    Parameters
    ----------
    models : dict or list of forecasters
        Built-in ones or your own. A dictionary names them.
    data : Mortality
        Any number of series.
    train, horizon, every : int
        How many steps of the time grid a window fits, how many more it forecasts, and how far it then moves on.
    level : float
        The coverage of the intervals that are scored.
    paths : int
        How many futures each forecast simulates.
    seed : int
        The same seed gives the same scores, for any number of workers.
    sampling_noise : bool
        Whether every model's paths get the same chance variation: Poisson deaths at the exposures observed. It replaces
        that of a model with the option `sampling_noise`. With False, the paths are scored as each model gives them.
    jointly : bool
        Whether a model sees all the populations in one fit. With False it sees one at a time, with its sexes.
    checkpoint : path, optional
        A folder that keeps each finished window, so that the same call resumes even after a restart. A change to the
        data, the options or a forecaster's class is seen. A change to a variable or function outside it is not.
    workers : int, optional
        How many processes to use. By default a long job uses every core.
    progress : bool
        Whether a long job shows a progress bar.

    Returns
    -------
    Backtest
        A window that fails is listed in its `failures`, and the rest are kept.

    Examples
    --------
    >>> men = ml.load("DNK").select(sex="male")
    >>> result = ml.backtest({"plain": ml.LeeCarter(), "weighted": ml.LeeCarter(weighted=True)}, men, every=5)
    >>> result.to_frame()["window"].unique().tolist()
    [1974, 1979]
    """
    named = _by_name(models)
    require_count("train", train, 3)
    require_count("horizon", horizon)
    require_count("every", every)
    require_count("paths", paths, 2)
    require_count("seed", seed, 0)
    tails(level)
    settings = Settings(train, horizon, level, paths, seed, bool(sampling_noise), bool(jointly))
    windows, notes = rolling_windows(
        _on_shared_ages(named.values(), without_limiting_age(require_data(data))), train, horizon, every
    )
    if first_age := max(table.ages[0] for window in windows for table in window.training.tables):
        notes.append(f"The scores of e0 are those of life expectancy at the first age, {first_age:g}.")
    if not jointly:
        windows = [part for window in windows for part in window.by_population()]
    if sampling_noise and not all(table.has_counts for window in windows for table in window.testing.tables):
        notes.append("Tables with no counts are scored with no sampling noise, so their coverage may be too low.")
    tasks = [_Task(name, model, window, settings) for window in windows for name, model in named.items()]

    with resumable("backtest") as work:  # each outcome has a key of its own, so any backtest may use it
        outcomes, recalled = _outcomes(tasks, Checkpoints(checkpoint, work), workers, progress)
    if recalled and not all(is_built_in(type(model)) for model in named.values()):
        notes.append(
            f"{recalled} of {len(tasks)} fits come from checkpoints. If you changed anything outside your forecaster's "
            "class since then, use a new checkpoint= folder."
        )

    scored_years = {year for window in windows for table in window.testing.tables for year in table.years_covered}
    if excluded := scored_years & {year for model in named.values() for year in model.exclude_years}:
        notes.append(
            f"Forecasts of {spans(excluded)} are scored, as exclude_years= only leaves years out of a fit. To leave "
            "them out of the scores, select other years of the data."
        )

    frames, failures = [], []
    for task, outcome in zip(tasks, outcomes):
        place = {"model": task.name, "window": task.window.first_year}
        if "error" in outcome:
            failures.append({**place, **outcome})
        else:
            frames.append(pd.DataFrame(outcome["rows"]).assign(**place))
    if not frames:
        raise DataError(f"Every window failed. The first: {failures[0]['error']}")
    scores = pd.concat(frames, ignore_index=True)
    failed = pd.DataFrame(failures, columns=["model", "window", "error"])
    warnings = _warnings_of_models(tasks, outcomes)
    return Backtest(scores, failed, settings, data.sources, (*data.notes, *notes), warnings)


def _warnings_of_models(tasks: list[_Task], outcomes: list[Json]) -> list[Finding]:
    """Give each model one warning of each kind, with the windows in which it arose."""
    texts: dict[tuple[str, str], dict[int, str]] = {}  # by model and kind, and then by window
    for task, outcome in zip(tasks, outcomes):
        for kind, text in outcome.get("warnings", []):
            texts.setdefault((task.name, kind), {}).setdefault(task.window.first_year, text)
    return [
        Finding(kind, f"{name}, in the windows of {spans(by_window)}. In the first: {by_window[min(by_window)]}")
        for (name, kind), by_window in texts.items()
    ]


def _by_name(models: Mapping[str, AnyForecaster] | Sequence[AnyForecaster]) -> dict[str, AnyForecaster]:
    given = list(models.values() if isinstance(models, Mapping) else models)
    if any(isinstance(model, PanelModel) and not isinstance(model, PanelForecaster) for model in given):
        raise DataError(NO_FUTURE)
    if given and all(isinstance(model, PanelForecaster) for model in given):
        named = dict(models) if isinstance(models, Mapping) else {model.label(): model for model in given}
        if len(named) == len(given):
            return named
    raise DataError(
        'models must be distinct forecasters, such as {"Lee-Carter": ml.LeeCarter()}. A law needs ml.LawTrend(law).'
    )


def _on_shared_ages(models: Collection[AnyForecaster], data: Mortality) -> Mortality:
    """Keep the ages that the models' `ages` leave. Their scores compare only if those are the same for all."""
    first_age = min(table.ages[0] for table in data.tables)
    ages = next(filter(None, (model.ages_scored(first_age) for model in models)), None)
    if ages is None:
        return data
    if any(model.ages != ages for model in models):
        raise DataError(
            "All models are scored on the same ages. Give each the same ages=, or select them with "
            "data.select(age=range(...))."
        )
    return within_ages(data, ages)


def _outcomes(
    tasks: list[_Task], checkpoints: Checkpoints, workers: int | None, progress: bool
) -> tuple[list[Json], int]:
    """Run the tasks that no checkpoint holds, and count the others. An outcome has "rows" of scores, or an "error"."""
    keys = [task.key() for task in tasks]
    outcomes = {key: outcome for key in keys if (outcome := checkpoints.recall(key))}
    waiting = {key: task for key, task in zip(keys, tasks) if key not in outcomes}
    with progress_bar(len(waiting), "Backtest", progress) as bar:
        for key, outcome in zip(waiting, run_tasks(_attempt, [(task,) for task in waiting.values()], workers)):
            outcomes[key] = outcome
            if "error" not in outcome:
                checkpoints.remember(key, outcome)
            bar.update()
    return [outcomes[key] for key in keys], len(keys) - len(waiting)


def _attempt(task: _Task) -> Json:
    try:
        return _score(task)
    except Exception as error:  # one window's failure, of whatever kind, must not lose the others
        where = "" if task.settings.jointly else f" (in {task.window.training.populations[0]})"
        return {"error": f"{type(error).__name__}: {error}{where}"}


def _score(task: _Task) -> Json:
    """Fit the training years alone, and score the fit on those and the forecast on the rest."""
    settings = task.settings
    model = task.model.without_sampling_noise() if settings.sampling_noise else task.model
    first_year, training, testing = task.window
    # The models of a window share their random numbers, so that a model's scores do not depend on its name.
    entropy = [settings.seed, abs(first_year), zlib.crc32(repr(training.populations).encode())]
    fit_seed, forecast_seed, noise_seed = np.random.SeedSequence(entropy).generate_state(3).tolist()
    fitted = estimate(model, training, Run(fit_seed, workers=1, progress=False))
    state, panel = fitted.state, fitted.panel

    last_year = training.years[-1]
    horizon = (testing.years[-1] - last_year) // panel.step
    past = simulation.in_sample(model, state, panel)
    future = simulation.future(
        model, state, panel, after=last_year, horizon=horizon, count=settings.paths, seed=forecast_seed
    )
    truth = make_panel(replace(training, tables=training.tables + testing.tables))
    true_histories = dict(zip(truth.series, truth.histories))
    if moved := centred(truth):
        # A short period is scored on the model's rates for its own years, and not for its whole step.
        rows_of_truth = [truth.series.index(series) for series in panel.series]
        past, future = (_moved_back(paths, moved.factors[rows_of_truth], truth) for paths in (past, future))
    noise = np.random.default_rng(noise_seed) if settings.sampling_noise else None
    converged = model.delegate().converged_by_series(state, panel)
    scores = []
    for paths, rng in ((past, None), (future, noise)):
        for row, series in enumerate(panel.series):
            own = score_series(paths.years, paths.rates[:, row], true_histories[series], settings.level, rng)
            scores.append(own.assign(lead=(own["year"] - last_year) // panel.step, converged=converged[row]))
    # Convergence has a column of its own.
    warnings = [each for each in model.delegate().warnings(state, panel) if each.kind != "not converged"]
    if future.has_many_invalid:
        warnings.append(
            Finding("invalid paths", "Many paths had no valid rates, and were scored with their last ones.")
        )
    return {"rows": pd.concat(scores).to_dict("list"), "warnings": [(each.kind, str(each)) for each in warnings]}


def _moved_back(paths: Paths, factors: Array, truth: Panel) -> Paths:
    steps = np.searchsorted(truth.years, paths.years, side="right") - 1
    return paths._replace(rates=paths.rates / factors[:, steps])
