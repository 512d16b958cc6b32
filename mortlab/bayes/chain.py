"""The Markov chain, and the running of many to labelled draws: threads, progress, resuming and extra effort.

A sampler supplies a `TransitionKernel`, which makes the moves. `Chain` does the counting, the warm-up, the thinning
and the recording for all of them.

Chains come in groups. A group's chains all sample one posterior, and different groups are independent of each other.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from mortlab.bayes.draws import SMALLEST_ESS, Draws, diagnose, passes
from mortlab.display.report import progress_bar
from mortlab.support.arrays import Array
from mortlab.support.running import Work, thread_count

if TYPE_CHECKING:
    from tqdm.auto import tqdm
    from xarray import Dataset

DrawArrays = dict[str, Array]  # by variable; each array starts with the draw, or once chains are stacked, (chain, draw)
Labeller = Callable[
    [Mapping[int, DrawArrays]], "Dataset"
]  # names the axes of some groups' draws, given by group number


class TransitionKernel(Protocol):
    """A transition kernel, with the state that it moves. It must release the GIL to gain from threads."""

    iterations_per_call: int  # few enough to take a tenth of a second, as compiled code cannot be interrupted

    def transitions(self, count: int) -> DrawArrays:
        """Make this many transitions, and return the state after each."""

    def adapt(self, done: int, warmup: int) -> None:
        """Learn from the last call of `transitions`, which came after `done` of the `warmup` draws."""


def adapted(step_size: Array, acceptance: Array | float, target: float, count: int, speed: float = 1.5) -> Array:
    """Correct step sizes towards a target rate of acceptance, by less as `count` grows (Robbins and Monro's rule)."""
    return np.asarray(step_size * np.exp(speed / (count + 5) ** 0.7 * (acceptance - target)))


class Plan(NamedTuple):
    """How long to run. A group that has not converged may run up to `max_effort` times as long."""

    warmup: int
    draws: int
    thin: int
    max_effort: int

    def can_converge(self, chains: int) -> bool:
        """Say whether this many chains keep enough draws to meet the standard at all."""
        return chains > 1 and chains * self.draws >= 2 * SMALLEST_ESS


class Chain:
    """One Markov chain. `steps` counts its draws, those of the warm-up among them."""

    def __init__(self, kernel: TransitionKernel, warmup: int) -> None:
        self.kernel, self.warmup = kernel, warmup
        self.steps = 0
        self._blocks: list[DrawArrays] = []
        # After a second interruption, a thread may still be finishing its call when the chain is resumed.
        self._in_use = threading.Lock()

    def extend(self, until: int, thin: int = 1, stop: threading.Event | None = None) -> None:
        """Take draws, `thin` iterations apart, until there have been this many or `stop` is set."""
        with self._in_use:
            while self.steps < until and not (stop and stop.is_set()):
                if self.steps < self.warmup:
                    self.kernel.transitions(thin)
                    self.kernel.adapt(self.steps, self.warmup)
                    self.steps += 1
                else:
                    count = min(max(self.kernel.iterations_per_call // thin, 1), until - self.steps)
                    every = self.kernel.transitions(count * thin)
                    self._blocks.append({name: values[thin - 1 :: thin].copy() for name, values in every.items()})
                    self.steps += count

    def draws(self) -> DrawArrays:
        """Return those kept since the warm-up."""
        joined = {name: np.concatenate([block[name] for block in self._blocks]) for name in self._blocks[0]}
        self._blocks = [joined]
        return joined

    def thin_out(self, count: int) -> None:
        """Come back to `count` draws, if it has more, by dropping every other one of the first `count`."""
        draws = self.draws()
        length = len(next(iter(draws.values())))
        if length > count:
            rows = np.append(np.arange(count % 2 + 1, count, 2), np.arange(count, length))
            self._blocks = [{name: values[rows] for name, values in draws.items()}]


def sample(
    groups: Sequence[Sequence[TransitionKernel]],
    plan: Plan,
    label: Labeller,
    workers: int | None,
    progress: bool,
    work: Work,
) -> Draws:
    """Run a chain for each kernel. A group that misses the standard runs as long again, thinned by two.

    If `work` holds the chains of an interrupted call, those run on in place of `groups`, and give the same draws.
    """
    fresh = {number: [Chain(kernel, plan.warmup) for kernel in kernels] for number, kernels in enumerate(groups)}
    chains = work.once("chains", lambda: fresh)
    can_converge = plan.can_converge(len(groups[0]))
    diagnostics: dict[int, pd.DataFrame] = {}
    pending, effort, steps = list(chains), 1, range(plan.warmup + plan.draws)

    def run_pending() -> dict[int, pd.DataFrame]:
        extended = [chain for number in pending for chain in chains[number]]
        _advance(extended, steps, plan.thin * effort, workers, bar)
        for chain in extended:
            chain.thin_out(plan.draws)
        return {number: diagnose(label(_stacked({number: chains[number]}))) for number in pending if can_converge}

    with progress_bar(len(steps), "Sampling", progress) as bar:
        while pending and effort <= plan.max_effort:
            bar.total = steps.stop
            diagnostics |= work.once(("effort", effort), run_pending)
            pending = [number for number, table in diagnostics.items() if not passes(table).all()]
            effort *= 2
            steps = range(steps.stop, steps.stop + (plan.draws + 1) // 2)
    return Draws(label(_stacked(chains)), pd.concat(diagnostics.values()) if can_converge else None)


def _advance(chains: list[Chain], steps: range, thin: int, workers: int | None, bar: tqdm) -> None:
    """Let the chains take turns at those of these steps that they have not taken."""
    stop = threading.Event()
    draws_per_turn = 50  # between two updates of the progress bar
    with ThreadPoolExecutor(thread_count(workers)) as pool:
        try:
            for first in steps[::draws_per_turn]:
                until = min(first + draws_per_turn, steps.stop)
                turns = [pool.submit(chain.extend, until, thin, stop) for chain in chains]
                # A timeout lets Ctrl-C through on every platform.
                while wait(turns, timeout=0.2).not_done:
                    pass
                for turn in turns:
                    turn.result()
                bar.update(until - bar.n)
        finally:
            stop.set()


def _stacked(chains: Mapping[int, list[Chain]]) -> dict[int, DrawArrays]:
    """Stack the draws of each group's chains."""
    draws = {number: [chain.draws() for chain in group] for number, group in chains.items()}
    return {
        number: {name: np.array([block[name] for block in group]) for name in group[0]}
        for number, group in draws.items()
    }
