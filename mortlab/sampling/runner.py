"""Running Markov chains to labelled draws: threads, progress, interruption, and more effort where it is needed.

Chains come in groups. A group's chains all sample one posterior, and different groups are independent of each other.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from mortlab.display.progress import progress_bar
from mortlab.sampling.diagnostics import SMALLEST_ESS, diagnose, passes
from mortlab.sampling.draws import Draws
from mortlab.support.arrays import Array
from mortlab.support.parallel import thread_count

if TYPE_CHECKING:
    from tqdm.auto import tqdm
    from xarray import Dataset

Block = dict[str, Array]  # by variable; each array starts with the draw, or once chains are stacked, (chain, draw)
Labeller = Callable[[Mapping[int, Block]], "Dataset"]  # names the axes of some groups' draws, given by group number
_DRAWS_PER_TURN = 50


class Chain(Protocol):
    """What a sampler gives the runner. It must release the GIL to gain from threads."""

    steps: int  # draws taken so far, those of the warm-up among them
    iterations_per_call: int  # few enough to take a tenth of a second, as compiled code cannot be interrupted

    def advance(self, count: int, thin: int) -> Block:
        """Take `count` draws, `thin` iterations apart. During warm-up, `count` is 1."""


class Plan(NamedTuple):
    """How long to run. A group that has not converged may run up to `max_effort` times as long."""

    warmup: int
    draws: int
    thin: int
    max_effort: int

    def can_converge(self, chains: int) -> bool:
        """Say whether this many chains keep enough draws to meet the standard at all."""
        return chains > 1 and chains * self.draws >= 2 * SMALLEST_ESS


@dataclass
class _Run:
    """A chain, and what it has drawn."""

    chain: Chain
    warmup: int
    warmup_blocks: list[Block] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)

    def extend(self, until: int, thin: int, stop: threading.Event) -> None:
        chain = self.chain
        while chain.steps < until and not stop.is_set():
            if chain.steps < self.warmup:
                self.warmup_blocks.append(chain.advance(1, thin))
            else:
                most = max(chain.iterations_per_call // thin, 1)
                self.blocks.append(chain.advance(min(most, until - chain.steps), thin))

    def draws(self) -> Block:
        joined = {name: np.concatenate([block[name] for block in self.blocks]) for name in self.blocks[0]}
        self.blocks = [joined]
        return joined

    def keep(self, rows: Array) -> None:
        self.blocks = [{name: values[rows] for name, values in self.draws().items()}]


def sample(
    groups: Sequence[Sequence[Chain]], plan: Plan, label: Labeller, workers: int | None, progress: bool
) -> Draws:
    """Run every chain, and return the draws. An interruption returns those made so far."""
    runs = {number: [_Run(chain, plan.warmup) for chain in chains] for number, chains in enumerate(groups)}
    every_run = [run for group in runs.values() for run in group]
    can_converge = plan.can_converge(len(groups[0]))
    with progress_bar(plan.warmup + plan.draws, "Sampling", progress) as bar:
        try:
            _advance(every_run, plan.warmup + plan.draws, plan.thin, workers, bar)
            diagnostics = _until_converged(runs, plan, label, workers, bar) if can_converge else None
        except KeyboardInterrupt:
            stage = "sampling" if all(run.blocks for run in every_run) else "warm-up"
            if stage == "warm-up":
                if not all(run.warmup_blocks for run in every_run):
                    raise
                for run in every_run:
                    run.blocks = run.warmup_blocks
            return Draws(label(_stacked(runs)).assign_attrs(interrupted=stage))
    return Draws(label(_stacked(runs)), diagnostics)


def _until_converged(
    runs: Mapping[int, list[_Run]], plan: Plan, label: Labeller, workers: int | None, bar: tqdm
) -> pd.DataFrame:
    """Run each group that misses the standard as long again, thinned by two. Return the final diagnostics."""
    tables: dict[int, pd.DataFrame] = {}
    pending, effort = list(runs), 1
    # Every other one of the old draws is kept, up to the last, and new ones make up the number.
    old_kept = np.arange(plan.draws % 2 + 1, plan.draws, 2)
    new_count = plan.draws - len(old_kept)
    while True:
        for number in pending:
            tables[number] = diagnose(label(_stacked({number: runs[number]})))
        pending = [number for number in pending if not passes(tables[number]).all()]
        effort *= 2
        if not pending or effort > plan.max_effort:
            return pd.concat(tables.values())
        extended = [run for number in pending for run in runs[number]]
        bar.total += new_count
        _advance(extended, extended[0].chain.steps + new_count, plan.thin * effort, workers, bar)
        for run in extended:
            run.keep(np.append(old_kept, plan.draws + np.arange(new_count)))


def _advance(runs: list[_Run], goal: int, thin: int, workers: int | None, bar: tqdm) -> None:
    """Let the chains take turns, so that an interruption finds every one about as far along."""
    stop = threading.Event()
    with ThreadPoolExecutor(thread_count(workers)) as pool:
        try:
            while runs[0].chain.steps < goal:
                done = runs[0].chain.steps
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


def _stacked(runs: Mapping[int, list[_Run]]) -> dict[int, Block]:
    """Stack each group's chains, keeping as many of their last draws as the shortest chain has."""
    draws = {number: [run.draws() for run in group] for number, group in runs.items()}
    length = min(len(values) for group in draws.values() for block in group for values in block.values())
    return {
        number: {name: np.array([block[name][-length:] for block in group]) for name in group[0]}
        for number, group in draws.items()
    }
