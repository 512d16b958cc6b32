"""Labelled draws from a posterior, and whether they meet the standard of convergence."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.bayes.convergence import diagnostics_of
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding, pack_findings, unpack_findings
from mortlab.support.storage import to_json

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

# Earlier releases returned a result when they were interrupted, and such a result may have been saved.
_INTERRUPTIONS = {
    "warm-up": "Interrupted during warm-up: this holds only warm-up draws, which are not from the posterior.",
    "sampling": "Interrupted during sampling: this holds the draws so far.",
    "tables": "Interrupted: this holds the tables that were done, and the others' values are missing.",
}


@dataclass(frozen=True, eq=False)
class Draws:
    """A Dataset whose variables all start with the dimensions chain and draw.

    `known_diagnostics` saves computing them again, if the sampler already has. `notes` are the sampler's.
    """

    dataset: Dataset
    known_diagnostics: pd.DataFrame | None = None
    notes: tuple[Finding, ...] = ()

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
        """The stage in which the user stopped the run: "warm-up", "sampling", or between "tables". Otherwise empty."""
        return str(self.dataset.attrs.get("interrupted", ""))

    @property
    def is_approximate(self) -> bool:
        """Whether they come from Laplace's approximation, for which to converge is to find the mode."""
        return "approximation_converged" in self.dataset.attrs

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """A row for each sampled quantity: rhat, ess_bulk and ess_tail."""
        return diagnose(self.dataset) if self.known_diagnostics is None else self.known_diagnostics

    @property
    def converged(self) -> bool:
        """Whether every sampled quantity meets the standard."""
        if self.is_approximate:
            return bool(self.dataset.attrs["approximation_converged"]) and self.interrupted != "warm-up"
        is_long_enough = self.chains * self.length >= SMALLEST_ESS
        return is_long_enough and self.interrupted != "warm-up" and bool(passes(self.diagnostics).all())

    @property
    def warnings(self) -> list[Finding]:
        """The reasons not to trust the draws, in words."""
        found = [Finding("interrupted", _INTERRUPTIONS[self.interrupted])] if self.interrupted else []
        if self.is_approximate:
            is_at_mode = self.dataset.attrs["approximation_converged"]
            text = "The search for the mode did not converge. Use method='mcmc'."
            return found if is_at_mode else [*found, Finding("not converged", text)]
        failing = self.diagnostics[~passes(self.diagnostics)]
        if len(failing):
            text = (
                f"{len(failing)} of {len(self.diagnostics)} quantities miss R-hat <= {LARGEST_RHAT} or bulk ESS >= "
                f"{SMALLEST_ESS}, such as {failing['ess_bulk'].fillna(0).idxmin()}. {self._remedy}; diagnostics() and "
                "plot_trace() show where."
            )
            found.append(Finding("not converged", text))
        return found

    @property
    def _remedy(self) -> str:
        if self.chains < 2:
            return "Use at least 2 chains"
        are_far_apart = self.diagnostics["rhat"].max() > 1.3 and self.length >= SMALLEST_ESS
        if are_far_apart:
            return "A longer run is unlikely to help. Follow any other warning, or tighten the priors"
        return "Raise draws= or max_effort=, or tighten the priors"

    @property
    def model_warnings(self) -> list[Finding]:
        """What every answer must repeat: that tables are missing, and the model's own warnings, such as a conflict."""
        on_tables = [Finding("interrupted", _INTERRUPTIONS["tables"])] if self.interrupted == "tables" else []
        return [*on_tables, *unpack_findings(json.loads(self.dataset.attrs.get("warnings", "[]")))]

    @property
    def component_warnings(self) -> list[Finding]:
        """Those about what a mixture's components describe, which have no bearing on its life tables."""
        return list(unpack_findings(json.loads(self.dataset.attrs.get("component_warnings", "[]"))))

    def with_warnings(self, warnings: Sequence[Finding], component_warnings: Sequence[Finding] = ()) -> Draws:
        """Attach the model's own, so that they are saved with the draws."""
        packed = {"warnings": warnings, "component_warnings": component_warnings}
        attributes = {name: to_json(pack_findings(findings)) for name, findings in packed.items()}
        return replace(self, dataset=self.dataset.assign_attrs(attributes))

    def spaced(self, name: str, count: int) -> Array:
        """Return this many evenly spaced draws of a variable, from all chains. Draws repeat if there are too few."""
        variable = self.dataset[name].to_numpy()
        every = variable.reshape(-1, *variable.shape[2:])
        chosen: Array = every[np.linspace(0, len(every) - 1, count).round().astype(int)]
        return chosen

    def mean(self, name: str) -> Array:
        """Return a variable's posterior mean."""
        return self.dataset[name].mean(["chain", "draw"]).to_numpy()


LARGEST_RHAT, SMALLEST_ESS = 1.01, 400


def diagnose(draws: Dataset) -> pd.DataFrame:
    """Return rhat, ess_bulk and ess_tail for every element of every (chain, draw, ...) variable but `loglik`."""
    parts = []
    for name, variable in draws.drop_vars("loglik", errors="ignore").items():
        names = pd.Index([f"{name}[{place}]" for place in _places(variable)], name="quantity")
        values = np.moveaxis(variable.to_numpy().reshape(*variable.shape[:2], -1), 2, 0)
        is_drawn = ~np.isnan(values).all(axis=(1, 2))  # a series may have no table in some years
        parts.append(pd.DataFrame(diagnostics_of(values[is_drawn])._asdict(), index=names[is_drawn]))
    return pd.concat(parts)


def passes(table: pd.DataFrame) -> pd.Series:
    """Say which quantities of a table of diagnostics meet the standard of convergence."""
    return (table["rhat"] <= LARGEST_RHAT) & (table["ess_bulk"] >= SMALLEST_ESS)


def _places(variable: DataArray) -> list[str]:
    """Name each element of one draw by its coordinates, in the order of the dimensions."""
    by_dimension = []
    for dimension in variable.dims[2:]:
        labels = [each.to_numpy().astype(str) for each in variable.coords.values() if each.dims == (dimension,)]
        by_dimension.append([", ".join(own) for own in zip(*labels)])
    return [", ".join(place) for place in product(*by_dimension)]
