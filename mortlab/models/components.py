"""What each component of a mixture amounts to: its deaths by age, its share, its mode and its moments.

A component's share and moments are taken after the mass below age 0 is removed.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortlab.lifetable.lifespan import mode_of
from mortlab.models.cells import MixtureCells, Submodel, SumCells, cell_masses, yearly
from mortlab.models.mixture import Mixture
from mortlab.models.model import Model, kind_of
from mortlab.models.schedule import BIRTH_EDGES, LAST_AGE
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, tails
from mortlab.support.findings import Finding


class _Grid(NamedTuple):
    """Age cells, and what a death in each adds to the sums of the ages' powers 0 to 3, as (cell, power)."""

    edges: Array
    powers: Array

    @property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @property
    def middles(self) -> Array:
        return np.asarray(self.edges[:-1] + self.widths / 2)


def _fine_grid() -> _Grid:
    """Take tenths of a year, with finer cells in infancy, and put each death in the middle of its cell."""
    edges = np.unique([0, *BIRTH_EDGES / 8, *np.arange(1, 40) / 40, *np.arange(10, 10 * LAST_AGE + 1) / 10])
    return _Grid(edges, np.vander((edges[:-1] + edges[1:]) / 2, 4, increasing=True))


def _coarse_grid() -> _Grid:
    """Take whole years, with finer cells in childhood. The mean of x^k is ∫ k x^(k - 1) S(x) dx, by Simpson's rule."""
    ends = np.unique([0, *BIRTH_EDGES, 0.75, 1, 1.5, 2, 2.5, 3, 5, *np.arange(4, LAST_AGE + 1, 2)])
    starts, widths = ends[:-1, None], np.diff(ends)[:, None]
    middles, k = starts + widths / 2, np.arange(4)
    # Those who die in a panel's first half are alive at its start, and those in its second half at its middle too.
    in_first_half = starts**k + widths / 6 * k * starts ** np.maximum(k - 1, 0)
    in_second_half = in_first_half + 4 * widths / 6 * k * middles ** np.maximum(k - 1, 0)
    return _Grid(np.union1d(ends, middles), np.stack([in_first_half, in_second_half], axis=1).reshape(-1, 4))


_FINE, _COARSE = _fine_grid(), _coarse_grid()
FAR_APART = 15  # years between two modes of one component, beyond which it describes other deaths


def component_masses(model: Model, theta: Array, edges: Array) -> dict[str, Array]:
    """Return each component's deaths between the edges and beyond the last, per person alive at the first."""
    model = _require_mixture(model)
    fine_edges = yearly(np.union1d(edges, [0.0]))
    first_cells = np.searchsorted(fine_edges, edges)
    shares, _ = model.cells.shares(theta)
    masses = []
    for index, part in enumerate(model.cells.parts):
        fine = cell_masses(part.cells, part.own(theta), fine_edges)
        grouped = fine if len(edges) == len(fine_edges) else np.add.reduceat(fine, first_cells, axis=1)
        masses.append(shares[:, [index]] * grouped)
    total = sum(mass.sum(axis=1, keepdims=True) for mass in masses)
    return {label: mass / total for label, mass in zip(model.components, masses)}


def _require_mixture(model: Model) -> Mixture:
    if not isinstance(model, Mixture):
        raise DataError(f"{model.name} is not a mixture, so it has no components. Try hn_sbn, hn_2sn or carriere.")
    return model


def component_of_each(model: Model) -> dict[str, str]:
    """Name the component that each parameter belongs to, or give ''. A weight belongs to the one whose share it is."""
    if not isinstance(model.cells, MixtureCells | SumCells) or not model.components:
        return {name: parameter.component for name, parameter in model.parameters.items()}
    names, labels = list(model.parameters), list(model.components)
    weights = names[: model.cells.parts[0].span.start]
    found = dict(zip(weights, labels))
    for label, part in zip(labels, model.cells.parts):
        found |= dict.fromkeys(names[part.span], label)
    return found


def about_order(model: Model, theta: Array) -> list[Finding]:
    """Check that a mixture's components, which are named youngest first, are in that order in every row of `theta`."""
    if not isinstance(model, Mixture):
        return []
    described = describe_components(model, theta)
    same_age = 1.0  # years: components that are nearer than this have no order
    for earlier, later in pairwise(described):
        for measure in ("mean", "mode"):
            excess = np.nan_to_num(described[earlier][measure] - described[later][measure])
            if excess.max() > same_age:
                younger, older = (described[label][measure][np.argmax(excess)] for label in (later, earlier))
                text = (
                    f"The components are out of order: {earlier} has its {measure} at age {older:.0f}, and {later} "
                    f"at {younger:.0f}. Their names do not say what they describe. Hold them in order with bounds=."
                )
                return [Finding("components out of order", text)]
    return []


def component_table(model: Model, theta: Array, level: float = 0.95) -> pd.DataFrame:
    """Describe each component at the first row of `theta`, with intervals over the other rows if there are any."""
    rows = {}
    for label, quantities in describe_components(model, theta).items():
        row = {name: values[0] for name, values in quantities.items()}
        if len(theta) > 1:
            for name, values in quantities.items():
                row[f"{name}_lower"], row[f"{name}_upper"] = np.nanquantile(values[1:], tails(level))
        rows[label] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")


@np.errstate(all="ignore")
def describe_components(model: Model, theta: Array) -> dict[str, dict[str, Array]]:
    """For each component: its share of deaths, mode, mean, sd, skewness, and share times mean, which sum to e0."""
    masses = component_masses(model, theta, _FINE.edges)
    modes = [mode_of(_FINE.middles, mass[:, :-1] / _FINE.widths) for mass in masses.values()]
    return _described(masses, modes, _FINE)


@np.errstate(all="ignore")
def describe_drawn_components(model: Model, theta: Array) -> dict[str, dict[str, Array]]:
    """Do as `describe_components` does, for the draws of one table, on a grid with a tenth of the cells.

    Ages then agree to 0.01 years or to 0.1%. Components that are too narrow for that get the fine grid.
    """
    mixture = _require_mixture(model)
    masses = component_masses(mixture, theta, _COARSE.edges)
    if "qx" in map(kind_of, mixture.components.values()) or any(map(_is_narrow, masses.values())):
        return describe_components(mixture, theta)
    modes = [_refined_modes(part, theta, mass) for part, mass in zip(mixture.cells.parts, masses.values())]
    return _described(masses, modes, _COARSE)


def _is_narrow(mass: Array) -> bool:
    """Say whether, in any draw, the deaths after infancy bend too sharply from one whole year to the next."""
    in_whole_years = mass[:, np.argmax(_COARSE.widths == 1) : -1]
    sharpest_bend = np.abs(np.diff(in_whole_years, 2)).max(axis=1)
    return bool(np.any(sharpest_bend > 0.03 * mass.sum(axis=1)))  # as in a normal with an sd of 2.3 years


def _refined_modes(part: Submodel, theta: Array, coarse_mass: Array) -> Array:
    """Find each draw's mode on the fine grid, within the few years that hold those on the coarse one."""
    highest = np.argmax(coarse_mass[:, :-1] / _COARSE.widths, axis=1)
    first, last = _COARSE.edges[np.clip([highest.min() - 1, highest.max() + 2], 0, len(_COARSE.edges) - 1)]
    start, stop = np.searchsorted(_FINE.edges, [first, last])
    cells = slice(max(start - 2, 0), min(stop + 2, len(_FINE.widths)))
    mass = cell_masses(part.cells, part.own(theta), _FINE.edges[cells.start : cells.stop + 1])
    return mode_of(_FINE.middles[cells], mass[:, :-1] / _FINE.widths[cells])


def _described(masses: Mapping[str, Array], modes: Sequence[Array], grid: _Grid) -> dict[str, dict[str, Array]]:
    in_last_cell, beyond = np.sum([mass[:, -2:] for mass in masses.values()], axis=0).T
    # As in the life table, the hazard is constant beyond the last age.
    years_beyond = np.nan_to_num(grid.widths[-1] / np.log1p(in_last_cell / beyond), posinf=0)
    powers_beyond = np.vander(LAST_AGE + years_beyond, 4, increasing=True)
    described = {}
    for (label, mass), mode in zip(masses.items(), modes):
        share, years, squares, cubes = (mass[:, :-1] @ grid.powers + mass[:, -1:] * powers_beyond).T
        mean = years / share
        variance = np.maximum(squares / share - mean**2, 0)
        described[label] = {
            "share": share,
            "mode": np.where(mode < 0.01, 0.0, mode),
            "mean": mean,
            "sd": np.sqrt(variance),
            "skewness": (cubes / share - 3 * mean * variance - mean**3) / variance**1.5,
            "e0_contribution": years,
        }
    return described
