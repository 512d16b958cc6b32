"""The life table that a model implies, for a batch of parameter sets."""

import numpy as np

from mortlab.data.actuarial import AgeGroups
from mortlab.models.cells import CERTAIN_DEATH, yearly
from mortlab.models.model import Model
from mortlab.support.arrays import Array

# Beyond this age the hazard is held constant.
LAST_AGE = 150.0
# Infant deaths crowd at birth, so the first year is cut finer and finer towards it.
BIRTH_EDGES = 2.0 ** -np.arange(1, 13)
_NOBODY_LEFT = 25.0  # a cumulative hazard


def valid_hazards(model: Model, theta: Array, edges: Array, check: bool) -> Array:
    """Cell hazards; NaN, or with `check` an error, where the formula fails while anyone is still alive."""
    hazard = model._hazards(theta, edges, False)[0]
    invalid = ~(hazard >= 0)
    if invalid.any():
        extinct = np.cumsum(np.where(invalid, 0, hazard), axis=1) > _NOBODY_LEFT
        hazard = np.where(invalid & extinct, CERTAIN_DEATH, hazard)
        for row in range(len(theta) * check):
            model._check(theta[row], edges, hazard[row])
    return np.where(hazard >= 0, np.minimum(hazard, CERTAIN_DEATH), np.nan)


def years_lived(hazard: Array, widths: Array) -> Array:
    """Per person entering a cell of constant hazard."""
    return widths * np.where(hazard > 1e-12, -np.expm1(-hazard) / hazard, 1.0)


@np.errstate(all="ignore")
def life_table(model: Model, theta: Array, groups: AgeGroups, check: bool = True) -> dict[str, Array]:
    """Every column, as (batch, age). Person-years come from the model's own survival within each group."""
    ends = groups.ages[-1] + groups.widths[-1:]
    bounds = np.append(groups.ages, ends[np.isfinite(ends)])
    edges = yearly(np.union1d(bounds, [max(LAST_AGE, bounds[-1] + 10), *BIRTH_EDGES[bounds[0] < BIRTH_EDGES]]))
    widths = np.diff(edges)
    halves = valid_hazards(model, theta, np.sort(np.append(edges, edges[:-1] + widths / 2)), check)
    first, second = halves[:, ::2], halves[:, 1::2]
    hazard = first + second
    # Richardson's step from one and from two pieces of constant hazard.
    two_pieces = years_lived(first, widths / 2) + np.exp(-first) * years_lived(second, widths / 2)
    lived = (4 * two_pieces - years_lived(hazard, widths)) / 3

    expectancy = np.empty((len(theta), len(edges)))
    expectancy[:, -1] = widths[-1] / np.maximum(hazard[:, -1], 1e-12)
    passing = np.exp(-hazard)
    for cell in range(len(widths) - 1, -1, -1):
        expectancy[:, cell] = lived[:, cell] + passing[:, cell] * expectancy[:, cell + 1]

    rows = np.searchsorted(edges, bounds)
    total = np.add.reduceat(hazard, rows, axis=1)[:, :-1]
    qx, ex, closed = -np.expm1(-total), expectancy[:, rows], groups.widths[: len(rows) - 1]
    ax = (ex[:, :-1] - np.exp(-total) * (ex[:, 1:] + closed)) / qx
    ax = np.where(qx > 1e-9, np.clip(ax, 0, closed), closed / 2)
    if model._kind == "qx" and groups.ages[0] == 0 and groups.widths[0] == 1:
        # A law of qx is silent on when in their first year infants die.
        infants = AgeGroups(groups.ages[:1], groups.widths[:1], groups.sex)
        ax[:, :1] = infants.ax(infants.mx(qx[:, :1]))
    if len(closed) == len(groups.ages):
        return groups.columns(qx, ax, ex[:, -1])
    return groups.columns(np.column_stack([qx, np.ones(len(qx))]), np.column_stack([ax, ex[:, -1]]))
