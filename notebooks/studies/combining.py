"""The mean of several forecasters, as a baseline for the backtest."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

import mortlab as ml

if TYPE_CHECKING:
    from mortlab.forecasting.forecaster import Run
    from mortlab.forecasting.panel import Panel


@dataclass(frozen=True, kw_only=True)
class Mean(ml.Forecaster):
    """Its median log rates are the mean of its members', and its paths scatter as a mixture of theirs do."""

    members: tuple[ml.Forecaster, ...] = ()

    def without_sampling_noise(self) -> Mean:
        return replace(self, members=tuple(member.without_sampling_noise() for member in self.members))

    def estimate(self, panel: Panel, run: Run) -> tuple[list[object], list[str]]:
        return [member.estimate(panel, run)[0] for member in self.members], []

    def in_sample(self, state: list[object], panel: Panel) -> np.ndarray:
        logs = [np.log(member.in_sample(own, panel)) for member, own in zip(self.members, state)]
        return np.exp(np.mean(logs, axis=0))

    def simulate(
        self, state: list[object], panel: Panel, horizon: int, paths: int, rng: np.random.Generator
    ) -> np.ndarray:
        # An even share keeps each member's mirrored pairs of paths together.
        share = 2 * math.ceil(paths / (2 * len(self.members)))
        logs = np.log([member.simulate(own, panel, horizon, share, rng) for member, own in zip(self.members, state)])
        medians = np.median(logs, axis=1, keepdims=True)
        moved = logs - medians + medians.mean(axis=0)
        return np.exp(np.concatenate(moved)[:paths])
