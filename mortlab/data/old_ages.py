"""Two-parameter curves that smooth and extend the oldest ages."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.newton import Batch, Evaluation, Steps, minimise

FIRST_SMOOTHED_AGE, LATEST_SMOOTHING_START, FEW_DEATHS = 80, 95, 100
# Adult mortality rises by about a tenth with each year of age, in every human population.
TYPICAL_SLOPE = 0.1


@dataclass(frozen=True)
class OldAgeCurve:
    """A hazard whose logit (Kannisto) or logarithm (Gompertz) is level + slope * (age - pivot).

    `level` and `slope` may hold a batch of curves, whose axes then come first in every answer.
    """

    law: str
    pivot: float
    level: Array
    slope: Array

    def hazard(self, ages: Array) -> Array:
        """Return the hazard at each age."""
        line = self.level[..., None] + self.slope[..., None] * (ages - self.pivot)
        odds: Array = np.exp(np.clip(line, -50, 50))
        return odds / (1 + odds) if self.law == "kannisto" else odds

    def life_expectancy(self, age: float) -> Array:
        """Integrate survival in quarters of a year, to age 150 or more, with a constant hazard after that."""
        step = 0.25
        middles = np.arange(age, max(age, 110) + 40, step) + step / 2
        hazard = self.hazard(middles)
        alive = np.exp(-step * (np.cumsum(hazard, axis=-1) - hazard))
        lived = alive * -np.expm1(-step * hazard) / hazard
        years: Array = lived[..., :-1].sum(axis=-1) + alive[..., -1] / hazard[..., -1]
        return years


@np.errstate(all="ignore")
def fit_curve(law: str, ages: Array, deaths: Array, exposure: Array, free_slope: bool = True) -> OldAgeCurve:
    """Maximise the Poisson likelihood, the sum of D log μ - E μ, by Newton's method with the expected information.

    `deaths` is (..., age), so any number of tables are fitted at once. Without `free_slope` only the level is fitted,
    which is all that a handful of deaths can tell.
    """
    pivot = float(np.mean(ages[:5]))
    design = np.column_stack([np.ones(len(ages)), ages - pivot])
    by_table = deaths.reshape(-1, len(ages))

    def evaluate(points: Array, rows: Array | slice) -> Evaluation:
        hazard = OldAgeCurve(law, pivot, *points.T).hazard(ages)
        counted, expected = by_table[rows], exposure * hazard
        link = 1 - hazard if law == "kannisto" else 1.0  # the slope of log μ in the line
        loss = np.sum(expected - counted * np.log(hazard), axis=1)
        information = design.T * (expected * link**2)[:, None] @ design
        return Evaluation(loss, (expected - counted) * link @ design, information)

    crude_rate = by_table.sum(axis=1) / exposure.sum()
    starts = np.column_stack([np.log(np.clip(crude_rate, 1e-9, 0.9)), np.full(len(by_table), TYPICAL_SLOPE)])
    batch = Batch.at(starts, evaluate(starts, slice(None)), damping=1e-3)
    minimise(batch, evaluate, partial(_solve_for_line, free_slope=free_slope), most_steps=100, tolerance=1e-10)
    return OldAgeCurve(law, pivot, *batch.points.T.reshape(2, *deaths.shape[:-1]))


def _solve_for_line(batch: Batch, rows: Array, free_slope: bool) -> Steps:
    """Solve the normal equations of a weighted straight line, [[w0, w1], [w1, w2]] step = -[g0, g1]."""
    (g0, g1), ((w0, w1), (_, w2)) = batch.gradient[rows].T, batch.hessian[rows].T
    slope = batch.points[rows, 1]
    wanted = slope + np.nan_to_num((w1 * g0 - w0 * g1) / (w0 * w2 - w1**2)) if free_slope else slope
    slope_step = np.clip(wanted, 0, 1) - slope  # HMD keeps the slope from falling below zero
    level_step = np.nan_to_num(-(g0 + w1 * slope_step) / w0)
    gain = -(g0 * level_step + g1 * slope_step)
    curving = w0 * level_step**2 + 2 * w1 * level_step * slope_step + w2 * slope_step**2
    share = 1 / (1 + batch.damping[rows])  # of the whole step
    trial = batch.points[rows] + share[:, None] * np.column_stack([level_step, slope_step])
    return Steps(trial, share * gain - share**2 * curving / 2, gain - curving / 2)


def smoothing_start(ages: Array, deaths: Array) -> float:
    """Return the lowest age from 80 to 95 with at most 100 deaths, or 95."""
    sparse = ages[(ages >= FIRST_SMOOTHED_AGE) & (deaths <= FEW_DEATHS)]
    return float(min(LATEST_SMOOTHING_START, sparse[0]) if len(sparse) else LATEST_SMOOTHING_START)
