"""The Markov chain, and the running of many to labelled draws: threads, progress, resuming and extra effort.

A sampler supplies a `TransitionKernel`, which makes the moves. `Chain` does the counting, the warm-up, the thinning
and the recording for all of them.

Chains come in groups. A group's chains all sample one posterior, and different groups are independent of each other.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from mortlab.bayes.draws import SMALLEST_ESS, Draws, diagnose, passes
from mortlab.display.progress import progress_bar
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding
from mortlab.support.running import Work, in_threads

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
    is_approximate: bool = False  # if so, its chains are diagnosed only on request
    draws_per_turn: int = 50  # of each chain, between two updates of the progress bar

    def can_converge(self, chains: int) -> bool:
        """Say whether this many chains keep enough draws to meet the standard at all."""
        return chains > 1 and chains * self.draws >= 2 * SMALLEST_ESS and not self.is_approximate

    def may_yet_converge(self, diagnostics: pd.DataFrame, effort: int) -> bool:
        """Say whether the longest run allowed could meet the standard. The ESS grows in step with a run's length."""
        margin = 4  # since a small ESS is a rough estimate
        return bool(margin * diagnostics["ess_bulk"].min() * self.max_effort / effort >= SMALLEST_ESS)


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
    """Run a chain for each kernel. If it may help, a group that misses the standard runs as long again, and is thinned.

    If `work` holds the chains of an interrupted call, those run on in place of `groups`, and give the same draws.
    """
    fresh = {number: [Chain(kernel, plan.warmup) for kernel in kernels] for number, kernels in enumerate(groups)}
    chains = work.once("chains", lambda: fresh)
    can_converge = plan.can_converge(len(groups[0]))
    diagnostics: dict[int, pd.DataFrame] = {}
    given_up: list[pd.DataFrame] = []
    pending, effort, steps = list(chains), 1, range(plan.warmup + plan.draws)

    def diagnosed(number: int) -> pd.DataFrame:
        return diagnose(label(_stacked({number: chains[number]})))

    def run_pending() -> dict[int, pd.DataFrame]:
        extended = [chain for number in pending for chain in chains[number]]
        _advance(extended, steps, plan._replace(thin=plan.thin * effort), workers, bar)
        for chain in extended:
            chain.thin_out(plan.draws)
        return dict(zip(pending, in_threads(diagnosed, pending, workers))) if can_converge else {}

    with progress_bar(len(steps), "Sampling", progress) as bar:
        while pending:
            bar.total = steps.stop
            diagnostics |= work.once(("effort", effort), run_pending)
            can_run_longer = can_converge and 2 * effort <= plan.max_effort
            if not can_run_longer:
                break
            failing = [number for number in pending if not passes(diagnostics[number]).all()]
            pending = [number for number in failing if plan.may_yet_converge(diagnostics[number], effort)]
            given_up += [diagnostics[number] for number in failing if number not in pending]
            effort *= 2
            steps = range(steps.stop, steps.stop + (plan.draws + 1) // 2)
    notes = (_about_stopping(pd.concat(given_up), plan),) if given_up else ()
    return Draws(label(_stacked(chains)), pd.concat(diagnostics.values()) if can_converge else None, notes)


def _about_stopping(diagnostics: pd.DataFrame, plan: Plan) -> Finding:
    ess = diagnostics["ess_bulk"].fillna(0)
    text = (
        f"The chains were stopped early for {ess.idxmin()}. They disagree so much, with a bulk ESS of {ess.min():.0f}, "
        f"that max_effort={plan.max_effort} would not bring them near the standard."
    )
    return Finding("stopped early", text)


def _advance(chains: list[Chain], steps: range, plan: Plan, workers: int | None, bar: tqdm) -> None:
    """Let the chains take turns at those of these steps that they have not taken."""
    stop = threading.Event()
    for first in steps[:: plan.draws_per_turn]:
        until = min(first + plan.draws_per_turn, steps.stop)
        list(in_threads(partial(Chain.extend, until=until, thin=plan.thin, stop=stop), chains, workers, stop))
        bar.update(until - bar.n)


def _stacked(chains: Mapping[int, list[Chain]]) -> dict[int, DrawArrays]:
    """Stack the draws of each group's chains."""
    draws = {number: [chain.draws() for chain in group] for number, group in chains.items()}
    return {
        number: {name: np.array([block[name] for block in group]) for name in group[0]}
        for number, group in draws.items()
    }
