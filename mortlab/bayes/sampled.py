"""What a model gives `Posterior` if its state is draws, and the names of those draws' axes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from mortlab.bayes.chain import DrawArrays
from mortlab.bayes.draws import Draws
from mortlab.forecasting.forecaster import PanelForecaster, PanelModel
from mortlab.forecasting.panel import Panel
from mortlab.lifetable.methods import Methods
from mortlab.support.arrays import Array

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True, kw_only=True)
class SampledModel(PanelModel[Draws]):
    """Its draws have a variable `state`, by chain, draw, series, year and parameter."""

    saved_group = "posterior"  # where ArviZ looks

    @property
    def state_names(self) -> list[str]:
        """The names along the last axis of `state`."""
        raise NotImplementedError

    def parameters(self, values: Array) -> dict[str, Array]:
        """Turn (..., state) values into what `summary` shows, by name."""
        raise NotImplementedError

    def meaning_of(self, parameter: str) -> str:
        """Say in a few words what a parameter is, or give ''."""
        return ""

    def facts(self, state: Draws) -> dict[str, str]:
        """Say how the draws were made, for the repr."""
        raise NotImplementedError

    def has_converged(self, state: Draws) -> bool:
        """Say whether the chains meet the standard, or Laplace's method found its mode."""
        return state.converged

    def methods(self, state: Draws, panel: Panel) -> Methods:
        """Add how the draws were made, and how well they converged."""
        facts = " ".join(f"The {name} is {text}." for name, text in self.facts(state).items())
        draws = f"{facts} Results are from {state.chains} chains of {state.length:,} draws."
        if state.is_approximate:
            return super().methods(state, panel).then(draws, "The draws are from Laplace's approximation.")
        rhat, ess = state.diagnostics["rhat"].max(), state.diagnostics["ess_bulk"].min()
        checks = f"The largest R-hat was {rhat:.3f}, and the smallest bulk effective sample size {ess:,.0f}."
        return super().methods(state, panel).then(draws, checks, citing=["Vehtari and others (2021)"])

    def to_dataset(self, state: Draws) -> Dataset:
        """Return the draws."""
        return state.dataset

    def from_dataset(self, dataset: Dataset) -> Draws:
        """Undo `to_dataset`."""
        earlier_names = {"doubts": "warnings", "doubts_about_components": "component_warnings"}  # before format 6
        renamed = {new: dataset.attrs[old] for old, new in earlier_names.items() if old in dataset.attrs}
        return Draws(dataset.assign_attrs(renamed))


@dataclass(frozen=True, kw_only=True)
class SampledForecaster(SampledModel, PanelForecaster[Draws]):
    """One whose states go on into the future."""

    def future_states(self, state: Draws, panel: Panel, horizon: int, paths: int, rng: np.random.Generator) -> Array:
        """Return (path, series, year, state), in which each path continues one posterior draw."""
        raise NotImplementedError


# After chain, draw and series. Any other variable has a value for each parameter.
_DIMENSIONS = {"state": ("year", "parameter"), "correlation": ("pair",), "loglik": ()}


def label_draws(panel: Panel, groups: list[list[int]], names: list[str], blocks: Mapping[int, DrawArrays]) -> Dataset:
    """Join some of the groups' draws in one Dataset, with the series in the panel's order."""
    import xarray as xr

    rows = [row for number in blocks for row in groups[number]]
    first_block = next(iter(blocks.values()))
    variables: dict[str, tuple[tuple[str, ...], Array]] = {}
    for name in first_block:
        by_group = [block[name] for block in blocks.values()]
        if name.startswith("common_"):
            variables[name] = ("chain", "draw", "group", "parameter"), np.stack(by_group, axis=2)
        else:
            dimensions = ("chain", "draw", "series", *_DIMENSIONS.get(name, ("parameter",)))
            variables[name] = dimensions, np.concatenate(by_group, axis=2).take(np.argsort(rows), axis=2)

    chains, draws = first_block["state"].shape[:2]
    histories = [panel.histories[row] for row in sorted(rows)]
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(draws),
        "population": ("series", [history.population for history in histories]),
        "sex": ("series", [history.sex for history in histories]),
        "year": panel.years,
        "parameter": names,
    }
    if "correlation" in variables:
        coords["pair"] = [" ~ ".join(pair) for pair in combinations(names, 2)]
    if "common_drift" in variables:
        coords["group"] = [panel.histories[groups[number][0]].sex for number in blocks]
    return xr.Dataset(variables, coords)
