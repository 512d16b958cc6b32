"""Running chains to labelled draws: threads, progress, interruption, and more effort where it is needed."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortlab.display.progress import progress_bar
from mortlab.forecasting.dysm.chains import Chain, Draws, PathChain, SiteChain
from mortlab.forecasting.dysm.mode import Mode, Population
from mortlab.forecasting.panel import Panel
from mortlab.sampling.diagnostics import SMALLEST_ESS, diagnose, passes
from mortlab.support.arrays import Array
from mortlab.support.parallel import thread_count

if TYPE_CHECKING:
    from mortlab.forecasting.dysm.model import DYSM

SAMPLERS = {"path": PathChain, "paper": SiteChain}
_DIMENSIONS = {"state": ("year", "parameter"), "correlation": ("pair",), "loglik": ()}
_DRAWS_PER_TURN = 50
# Compiled code cannot be interrupted, so each call is kept to about a tenth of a second.
_TABLE_UPDATES_PER_CALL = 4000


@dataclass
class _Run:
    """A chain and what it has drawn, in blocks."""

    chain: Chain
    warmup_blocks: list[Draws] = field(default_factory=list)
    blocks: list[Draws] = field(default_factory=list)

    def extend(self, until: int, thin: int, stop: threading.Event) -> None:
        chain = self.chain
        while chain.steps < until and not stop.is_set():
            if chain.steps < chain.warmup:
                self.warmup_blocks.append(chain.advance(1, thin))
            else:
                most = max(_TABLE_UPDATES_PER_CALL // (thin * chain.positions[..., 0].size), 1)
                self.blocks.append(chain.advance(min(most, until - chain.steps), thin))

    def draws(self) -> Draws:
        return {name: np.concatenate([block[name] for block in self.blocks]) for name in self.blocks[0]}


@dataclass
class _Group:
    """Series that share hyperparameters, and so must be sampled together."""

    rows: Array
    runs: list[_Run]


def sample(
    model: "DYSM",
    panel: Panel,
    starts: Sequence[tuple[Population, Mode]],
    seed: int | None,
    workers: int | None,
    progress: bool,
) -> tuple[Any, pd.DataFrame | None]:
    """The draws and their diagnostics. A group that misses the standard runs as long again, and is thinned by two."""
    groups, row_groups = [], model._groups(panel)
    for rows, group_seed in zip(row_groups, np.random.SeedSequence(seed).spawn(len(row_groups))):
        settings = [starts[row] for row in rows], model._hyperprior(panel.step), model._warmup
        chains = [
            SAMPLERS[model.sampler](*settings, np.random.default_rng(each)) for each in group_seed.spawn(model.chains)
        ]
        groups.append(_Group(rows, [_Run(chain) for chain in chains]))
    can_pass = model.chains > 1 and model.chains * model.draws >= 2 * SMALLEST_ESS
    pending, tables, effort = list(range(len(groups))), dict[int, pd.DataFrame](), 1
    with progress_bar(model._warmup + model.draws, "Sampling", progress) as bar:
        try:
            _run([run for group in groups for run in group.runs], model._warmup + model.draws, model.thin, workers, bar)
            while can_pass:
                tables |= {index: diagnose(_dataset(model, panel, [groups[index]])) for index in pending}
                pending = [index for index in pending if not passes(tables[index]).all()]
                if not pending or (effort := 2 * effort) > model.max_effort:
                    break
                runs, half = [run for index in pending for run in groups[index].runs], model.draws // 2
                bar.total += model.draws - half
                _run(runs, runs[0].chain.steps + model.draws - half, model.thin * effort, workers, bar)
                for run in runs:
                    kept = np.r_[model.draws - 2 * half + 1 : model.draws : 2, model.draws : 2 * model.draws - half]
                    run.blocks = [{name: values[kept] for name, values in run.draws().items()}]
        except KeyboardInterrupt:
            runs = [run for group in groups for run in group.runs]
            stage = "sampling" if all(run.blocks for run in runs) else "warm-up"
            for run in runs if stage == "warm-up" else ():
                run.blocks = run.warmup_blocks
            if not all(run.blocks for run in runs):
                raise
            return _dataset(model, panel, groups).assign_attrs(interrupted=stage), None
    return _dataset(model, panel, groups), pd.concat(tables.values()) if tables else None


def _run(runs: list[_Run], goal: int, thin: int, workers: int | None, bar: Any) -> None:
    """Take turns, so that an interruption finds every chain about as far along."""
    stop = threading.Event()
    with ThreadPoolExecutor(thread_count(workers)) as pool:
        try:
            while (done := runs[0].chain.steps) < goal:
                until = min(done + _DRAWS_PER_TURN, goal)
                turns = [pool.submit(run.extend, until, thin, stop) for run in runs]
                # A timeout lets Ctrl-C through on every platform.
                while wait(turns, timeout=0.2).not_done:
                    pass
                for turn in turns:
                    turn.result()
                bar.update(until - done)
        finally:
            stop.set()


def _dataset(model: "DYSM", panel: Panel, groups: list[_Group]) -> Any:
    import xarray as xr

    for run in (run for group in groups for run in group.runs):
        run.blocks = [run.draws()]
    count = min(len(run.blocks[0]["loglik"]) for group in groups for run in group.runs)
    rows, variables = np.concatenate([group.rows for group in groups]), dict[str, Any]()
    for name in groups[0].runs[0].blocks[0]:
        stacks = [np.array([run.blocks[0][name][-count:] for run in group.runs]) for group in groups]
        if name.startswith("common_"):
            variables[name] = ("chain", "draw", "group", "parameter"), np.stack(stacks, axis=2)
        else:
            dimensions = ("chain", "draw", "series", *_DIMENSIONS.get(name, ("parameter",)))
            variables[name] = dimensions, np.concatenate(stacks, axis=2).take(np.argsort(rows), axis=2)
    populations, sexes = zip(*(panel.series[row] for row in np.sort(rows)))
    coords = {
        "chain": np.arange(model.chains),
        "draw": np.arange(count),
        "population": ("series", list(populations)),
        "sex": ("series", list(sexes)),
        "year": panel.years,
        "parameter": model._names,
    }
    if "correlation" in variables:
        coords["pair"] = [" ~ ".join(pair) for pair in combinations(model._names, 2)]
    if "common_drift" in variables:
        coords["group"] = [panel.series[group.rows[0]][1] for group in groups]
    return xr.Dataset(variables, coords)
