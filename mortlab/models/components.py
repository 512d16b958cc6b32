"""What each component of a mixture amounts to, after the mass below age 0 is removed."""

import numpy as np

from mortlab.data.lifespan import peak
from mortlab.models.cells import yearly
from mortlab.models.combined import Mixture
from mortlab.models.model import Model
from mortlab.models.schedule import BIRTH_EDGES, LAST_AGE
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

_EDGES = np.unique(np.concatenate([[0], BIRTH_EDGES / 8, np.arange(1, 40) / 40, np.arange(10, 10 * LAST_AGE + 1) / 10]))


def component_masses(model: Model, theta: Array, edges: Array) -> dict[str, Array]:
    """Each component's deaths between the edges and beyond the last, per person alive at the first."""
    if not isinstance(model, Mixture):
        raise DataError(f"{model.name} is not a mixture, so it has no components. Try hn_sbn, hn_2sn or carriere.")
    fine = yearly(np.union1d(edges, [0.0]))
    shares, firsts = model._shares(theta)[0], np.searchsorted(fine, edges)
    masses = [
        shares[:, [index]] * np.add.reduceat(part._masses(own, fine, False)[0], firsts, axis=1)
        for index, (part, own) in enumerate(model._split(theta))
    ]
    total = np.sum(masses, axis=(0, 2))[:, None]
    return {label: mass / total for label, mass in zip(model._components, masses)}


@np.errstate(all="ignore")
def describe_components(model: Model, theta: Array) -> dict[str, dict[str, Array]]:
    """Per component: share of deaths, mode, mean, sd, skewness and contribution to e0."""
    masses, widths = component_masses(model, theta, _EDGES), np.diff(_EDGES)
    middles, whole = _EDGES[:-1] + widths / 2, np.sum(list(masses.values()), axis=0)
    # As in the life table, the hazard is constant beyond the last age.
    beyond = np.nan_to_num(widths[-1] / np.log1p(whole[:, -2] / whole[:, -1]), posinf=0)
    ages = np.column_stack([np.broadcast_to(middles, (len(theta), len(middles))), LAST_AGE + beyond])
    described = {}
    for label, mass in masses.items():
        share, years = mass.sum(axis=1), (mass * ages).sum(axis=1)
        deviation = ages - (years / share)[:, None]
        squares = mass * deviation**2
        sd = np.sqrt(squares.sum(axis=1) / share)
        mode = peak(middles, mass[:, :-1] / widths)
        described[label] = {
            "share": share,
            "mode": np.where(mode < 0.01, 0.0, mode),
            "mean": years / share,
            "sd": sd,
            "skewness": (squares * deviation).sum(axis=1) / share / sd**3,
            "e0_contribution": years,
        }
    return described
