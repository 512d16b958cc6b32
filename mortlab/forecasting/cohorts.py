"""Following a cohort along the diagonal of a forecast."""

import numpy as np

from mortlab.forecasting.history import History
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError


def life_expectancy(history: History, rates: Array, first_row: int) -> Array:
    """Return (path, cohort) life expectancies from (path, year, age) rates.

    A cohort is those who enter the age group `first_row` in one year. Only those that reach the open group within the
    years given are returned.
    """
    groups = history.groups.take(slice(first_row, None))
    # A cohort meets each group's rate in the year that it is half-way through the group.
    delays = groups.ages - groups.ages[0] + np.where(np.isfinite(groups.widths), (groups.widths - 1) / 2, 0)
    steps_needed = int(np.ceil(delays[-1] / history.step))
    cohorts = np.arange(rates.shape[1] - steps_needed)
    if not len(cohorts):
        raise DataError(
            f"Following age {groups.ages[0]:g} to the last age group needs a horizon of at least {steps_needed + 1}."
        )
    if np.isfinite(history.known_until):
        return np.full((len(rates), len(cohorts)), np.nan)
    times = cohorts[:, None] + delays / history.step
    before, after = np.floor(times).astype(int), np.ceil(times).astype(int)
    ages = np.arange(first_row, len(history.ages))
    share_after = times - before
    diagonal = rates[:, before, ages] * (1 - share_after) + rates[:, after, ages] * share_after
    return groups.from_rates(diagonal)["ex"][..., 0]
