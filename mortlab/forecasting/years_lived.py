"""One number for a year's mortality: life expectancy at the first age, or as much of it as the ages cover."""

import numpy as np

from mortlab.forecasting.history import History
from mortlab.support.arrays import RADIX, Array


def of(history: History, rates: Array) -> Array:
    """Return the years lived under (..., age) rates."""
    lived = history.life_tables(rates)["Lx"]
    years: Array = lived[..., history.ages < history.known_until].sum(axis=-1) / RADIX
    return years


def observed(history: History) -> Array:
    """Return the years lived in each year that has data."""
    return of(history, history.mx[history.observed])


def name(history: History) -> str:
    """Name the number, for a message."""
    if np.isinf(history.known_until):
        return f"life expectancy at age {history.ages[0]:g}"
    return f"the time lived between ages {history.ages[0]:g} and {history.known_until:g}"


def worth_of_one_percent(history: History) -> float:
    """Return the years of life that cutting all of a series' death rates by 1% would add."""
    typical = np.ma.masked_invalid(history.mx).mean(axis=0).filled(np.nan)  # an age may have no rate in any year
    return float(of(history, 0.99 * typical) - of(history, typical))
