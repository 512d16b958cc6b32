"""`ml.backtest`: forecasters on rolling windows, resumable and safe against one window's failure."""

import hashlib
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.display.progress import progress_bar
from mortlab.fitting.specification import require_data
from mortlab.forecasting.backtest_result import Backtest
from mortlab.forecasting.forecaster import Forecaster
from mortlab.forecasting.panel import make_panel
from mortlab.forecasting.scores import score_paths
from mortlab.forecasting.time_grid import time_grid
from mortlab.support.errors import DataError, require_count, tails
from mortlab.support.files import PathLike, replacing
from mortlab.support.parallel import run_tasks
from mortlab.support.source import source_digest
from mortlab.support.text import spans

Outcome = dict[str, Any]
# The finished windows of an interrupted call, so that running it again in the same kernel resumes.
_UNFINISHED: dict[str, Outcome] = {}


@dataclass(frozen=True)
class _Task:
    """One model on one window. Its fit sees `training` alone."""

    name: str
    model: Forecaster
    window: int
    training: Mortality
    testing: Mortality
    settings: dict[str, Any]

    def key(self) -> str:
        digest = hashlib.sha256(
            repr(
                (
                    source_digest(),
                    self.name,
                    type(self.model).__name__,
                    self.model._fingerprint(),
                    self.window,
                    self.settings,
                )
            ).encode()
        )
        for table in (*self.training._tables, *self.testing._tables):
            digest.update(repr((table.key, table.smooth_from, list(table.columns))).encode())
            digest.update(np.concatenate([table.ages, table.widths, *table.columns.values()]).tobytes())
        return digest.hexdigest()[:32]


def backtest(
    models: Mapping[str, Forecaster] | Sequence[Forecaster],
    data: Mortality,
    *,
    train: int = 20,
    horizon: int = 10,
    every: int = 1,
    level: float = 0.9,
    paths: int = 1000,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> Backtest:
    """Fit each model to `train` steps of the time grid, forecast `horizon` more, and move on by `every`.

    checkpoint: a folder that keeps each finished window, so that the same call resumes, even after a restart.
    """
    named = (
        dict(models) if isinstance(models, Mapping) else {getattr(model, "_label", str)(): model for model in models}
    )
    if not named or len(named) < len(models) or not all(isinstance(model, Forecaster) for model in named.values()):
        raise DataError(
            'models must be distinct forecasters, such as {"Lee-Carter": ml.LeeCarter()}. A law needs ml.LawTrend(law).'
        )
    for name, value, least in (
        ("train", train, 3),
        ("horizon", horizon, 1),
        ("every", every, 1),
        ("paths", paths, 2),
        ("seed", seed, 0),
    ):
        require_count(name, value, least)
    tails(level)
    settings = {"train": train, "horizon": horizon, "level": level, "paths": paths, "seed": seed}
    windows, notes = _windows(require_data(data), train, horizon, every)
    tasks = [_Task(name, model, *window, settings) for window in windows for name, model in named.items()]
    keys, folder = [task.key() for task in tasks], None if checkpoint is None else Path(checkpoint).expanduser()
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    outcomes = {key: found for key in keys if (found := _recall(key, folder))}
    waiting = [(key, task) for key, task in zip(keys, tasks) if key not in outcomes]
    with progress_bar(len(waiting), "Backtest", progress) as bar:
        for (key, _), outcome in zip(waiting, run_tasks(_run, [(task,) for _, task in waiting], workers)):
            outcomes[key] = outcome
            if "error" not in outcome:
                _remember(key, outcome, folder)
            bar.update()
    _UNFINISHED.clear()
    done = [({"model": task.name, "window": task.window}, outcomes[key]) for key, task in zip(keys, tasks)]
    frames = [pd.DataFrame(outcome["rows"]).assign(**place) for place, outcome in done if "rows" in outcome]
    failures = pd.DataFrame(
        [{**place, **outcome} for place, outcome in done if "error" in outcome], columns=["model", "window", "error"]
    )
    if not frames:
        raise DataError(f"Every window failed. The first: {failures['error'].iloc[0]}")
    return Backtest(pd.concat(frames, ignore_index=True), failures, settings, data.sources, (*data.notes, *notes))


def _windows(
    data: Mortality, train: int, horizon: int, every: int
) -> tuple[list[tuple[int, Mortality, Mortality]], list[str]]:
    """A series takes part in a window if it has half of the training years and a test year."""
    if not data.years:
        raise DataError("The data have no years, so there is nothing to forecast.")
    time = time_grid(data._tables)
    grid = time.years
    positions = [-1 if table.year is None else time.position(table.year) for table in data._tables]
    if len(grid) < train + horizon:
        raise DataError(f"The data span {len(grid)} time steps, fewer than train + horizon = {train + horizon}.")
    windows, absent = [], dict[str, list[int]]()
    for first in range(0, len(grid) - train - horizon + 1, every):
        spans_of = range(first, first + train), range(first + train, first + train + horizon)
        before, after = ([table for table, at in zip(data._tables, positions) if at in span] for span in spans_of)
        counts = pd.Series([table.key[:2] for table in before], dtype=object).value_counts()
        taking_part = set(counts.index[counts >= max(train / 2, 3)]) & {table.key[:2] for table in after}
        for series in {table.key[:2] for table in data._tables} - taking_part:
            absent.setdefault(", ".join(series), []).append(grid[first])
        if taking_part:
            training, testing = (
                replace(data, _tables=tuple(t for t in part if t.key[:2] in taking_part)) for part in (before, after)
            )
            windows.append((int(grid[first]), training, testing))
    if not windows:
        raise DataError("No series has enough years in any window. Lower train= or horizon=.")
    return windows, [
        f"{series} lacks the years for the windows of {spans(starts)}." for series, starts in sorted(absent.items())
    ]


def _run(task: _Task) -> Outcome:
    settings = task.settings
    fit_seed, forecast_seed = np.random.SeedSequence(
        [settings["seed"], abs(task.window), zlib.crc32(task.name.encode())]
    ).generate_state(2)
    try:
        fitted = task.model._fit(task.training, seed=int(fit_seed), workers=1, progress=False)
        if fitted._state.attrs.get("interrupted"):
            raise KeyboardInterrupt
        last_year, step = task.training.years[-1], fitted._panel.step
        forecast = fitted._simulate((task.testing.years[-1] - last_year) // step, int(forecast_seed), settings["paths"])
        truth = make_panel(replace(task.training, _tables=task.training._tables + task.testing._tables))
        rows = pd.concat([score_paths(each, truth, settings["level"]) for each in (fitted.fitted(), forecast)])
    except Exception as error:  # one window's failure, of whatever kind, must not lose the others
        return {"error": f"{type(error).__name__}: {error}"}
    return {"rows": rows.assign(lead=(rows["year"] - last_year) // step, converged=fitted.converged).to_dict("list")}


def _recall(key: str, folder: Path | None) -> Outcome | None:
    if folder and (folder / f"{key}.json").exists():
        try:
            return json.loads((folder / f"{key}.json").read_text(encoding="utf-8"))
        except ValueError:
            raise DataError(
                f"The checkpoint {key}.json is damaged. Delete it, and its window will be run again."
            ) from None
    return None if folder else _UNFINISHED.get(key)


def _remember(key: str, outcome: Outcome, folder: Path | None) -> None:
    if folder is None:
        _UNFINISHED[key] = outcome
        return
    with replacing(folder / f"{key}.json") as scratch:
        scratch.write_text(json.dumps(outcome), encoding="utf-8")
