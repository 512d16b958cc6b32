"""Labelled draws from a posterior, and whether they can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.sampling.diagnostics import LARGEST_RHAT, SMALLEST_ESS, diagnose, passes
from mortlab.support.arrays import Array

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True, eq=False)
class Draws:
    """A Dataset whose variables all start with the dimensions chain and draw.

    `known_diagnostics` saves computing them again, if the sampler already has.
    """

    dataset: Dataset
    known_diagnostics: pd.DataFrame | None = None

    @property
    def chains(self) -> int:
        """The number of chains."""
        return self.dataset.sizes["chain"]

    @property
    def length(self) -> int:
        """The number of draws in each chain."""
        return self.dataset.sizes["draw"]

    @property
    def interrupted(self) -> str:
        """The stage in which the user stopped the run, "warm-up" or "sampling". It is empty if the run finished."""
        return str(self.dataset.attrs.get("interrupted", ""))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each sampled quantity: rhat, ess_bulk and ess_tail."""
        return diagnose(self.dataset) if self.known_diagnostics is None else self.known_diagnostics

    @property
    def converged(self) -> bool:
        """Whether every sampled quantity meets the standard."""
        is_long_enough = self.chains * self.length >= SMALLEST_ESS
        return is_long_enough and self.interrupted != "warm-up" and bool(passes(self.diagnostics).all())

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust the draws, in words."""
        found = []
        if self.interrupted == "warm-up":
            found.append("Interrupted during warm-up: this holds only warm-up draws, which are not from the posterior.")
        elif self.interrupted:
            found.append("Interrupted during sampling: this holds the draws so far.")
        failing = self.diagnostics[~passes(self.diagnostics)]
        if len(failing):
            found.append(
                f"{len(failing)} of {len(self.diagnostics)} quantities miss R-hat <= {LARGEST_RHAT} or bulk ESS >= "
                f"{SMALLEST_ESS}, such as {failing['ess_bulk'].fillna(0).idxmin()}. Use at least 2 chains, raise "
                "draws= or max_effort=, or tighten the priors; diagnostics() and plot_trace() show where."
            )
        return found

    def spaced(self, name: str, count: int) -> Array:
        """Return this many evenly spaced draws of a variable, from all chains. Draws repeat if there are too few."""
        variable = self.dataset[name].to_numpy()
        every = variable.reshape(-1, *variable.shape[2:])
        chosen: Array = every[np.linspace(0, len(every) - 1, count).round().astype(int)]
        return chosen

    def mean(self, name: str) -> Array:
        """Return a variable's posterior mean."""
        return self.dataset[name].mean(["chain", "draw"]).to_numpy()
