"""Lab 2. The right results come from SciPy and from mortlab's fits."""

import numpy as np
from scipy import optimize, special, stats

import mortlab as ml
from lab_checks.judging import Function, Number

AGES = np.arange(50, 56)
DEATHS, EXPOSURE = np.array([4.0, 0, 9, 7, 15, 11]), np.array([900.0, 850, 1000, 700, 1100, 800])


def _loglik(level: float, slope: float, ages: np.ndarray, deaths: np.ndarray, exposure: np.ndarray) -> float:
    """SciPy's Poisson log-probability, less the terms that hold no parameter."""
    expected = exposure * level * np.exp(slope * (ages + 0.5))
    constant = deaths * np.log(exposure) - special.gammaln(deaths + 1)
    return float(np.sum(stats.poisson.logpmf(deaths, expected) - constant))


def _logliks() -> list[tuple[tuple, object]]:
    inputs = [(level, slope, AGES, DEATHS, EXPOSURE) for level, slope in ((5e-5, 0.1), (1e-3, 0.04))]
    return [(arguments, _loglik(*arguments)) for arguments in inputs]


def _best_levels() -> list[tuple[tuple, object]]:
    cases = []
    for slope in (0.08, 0.12):
        found = optimize.minimize_scalar(lambda a, b=slope: -_loglik(np.exp(a), b, AGES, DEATHS, EXPOSURE), (-12, -8))
        cases.append(((slope, AGES, DEATHS, EXPOSURE), np.exp(found.x)))
    return cases


def _parabolas() -> list[tuple[tuple, object]]:
    """A normal likelihood, whose interval is the mean give or take 1.96 sd."""
    cases = []
    for mean, sd in ((3.0, 0.5), (10.0, 2.0)):
        grid = np.linspace(mean - 3 * sd, mean + 4 * sd, 20_001)
        cases.append(((grid, stats.norm.logpdf(grid, mean, sd) - 500), stats.norm.interval(0.95, mean, sd)))
    return cases


def _within(drop: float, grid: np.ndarray, profile: np.ndarray) -> np.ndarray:
    return grid[profile >= profile.max() - drop][[0, -1]]


def _gompertz(ages: tuple[int, int]) -> dict[str, float]:
    men = ml.load("DNK", bundled=True).select(sex="male", year=1990)
    return dict(ml.fit("gompertz", men, ages=ages).summary().loc["B"])


def _doubling() -> tuple[float, dict[str, float]]:
    slope = _gompertz((40, 90))["estimate"]
    return np.log(2) / slope, {"Use the natural logarithm.": np.log10(2) / slope, "Use log 2, not 2.": 2 / slope}


def _widening() -> tuple[float, dict[str, float]]:
    ratio = _gompertz((60, 70))["se"] / _gompertz((40, 90))["se"]
    return ratio, {"Put the narrow range of ages on top.": 1 / ratio}


def _twins() -> list[tuple[tuple, object]]:
    """Read the pair off the line that the log hazard, less the new log K, makes with age."""
    cases, ages = [], np.array([0.0, 80.0])
    for k, v, b, new_k in ((1.0, 9.0, 0.01, 5.0), (2.0, 11.0, 0.009, 0.3)):
        line = stats.linregress(ages, np.log(k * np.exp(-v * (1 - b * ages)) / new_k))
        cases.append(((k, v, b, new_k), (-line.intercept, -line.slope / line.intercept)))
    return cases


TASKS = {
    "2a": Function(
        _logliks,
        "Work out the hazard at ages + 0.5, and add up deaths * log(hazard) - exposure * hazard.",
        {
            "That is minus the log-likelihood.": lambda right, *_: -right,
            "Age x runs from x to x + 1, so take the hazard at x + 0.5.": (
                lambda _, a, b, x, d, e: _loglik(a, b, x - 0.5, d, e)
            ),
            "That is a right likelihood, but leave out D log E, which holds no parameter.": (
                lambda right, a, b, x, d, e: right + np.sum(d * np.log(e))
            ),
            "Use the natural logarithm, np.log.": (
                lambda right, a, b, x, d, e: (
                    right + np.sum(d * np.log(a * np.exp(b * (x + 0.5)))) * (1 / np.log(10) - 1)
                )
            ),
            "The hazard that is subtracted must be multiplied by the exposure.": (
                lambda right, a, b, x, d, e: right + np.sum((e - 1) * a * np.exp(b * (x + 0.5)))
            ),
        },
    ),
    "2b": Number(_doubling, "Solve exp(B t) = 2 for t."),
    "2c": Function(
        _best_levels,
        "Set the slope of the log-likelihood in A to zero: the expected deaths must add up to those observed.",
        {
            "Take the hazard at x + 0.5, as before.": lambda right, b, *_: right * np.exp(b / 2),
            "Turn the ratio over: the deaths belong on top.": lambda right, *_: 1 / right,
            "Divide one sum by another. Do not average the ratios.": (
                lambda _, b, x, d, e: np.mean(d / e / np.exp(b * (x + 0.5)))
            ),
        },
        tolerance=1e-4,
    ),
    "2d": Function(
        _parabolas,
        "Keep the grid's values whose profile is within 1.92 of its highest, and return the first and the last.",
        {
            "3.84 is the limit for twice the drop. Use 1.92.": lambda _, grid, profile: _within(3.84, grid, profile),
            "Give the lower end first.": lambda right, *_: right[::-1],
            "1.96 is the limit for a standard error. That for the profile is 1.96² / 2, which is 1.92.": (
                lambda _, grid, profile: _within(1.96, grid, profile)
            ),
            "Those are positions in the grid. Give the grid's values there.": (
                lambda _, grid, profile: _within(1.92, np.arange(len(grid)), profile)
            ),
            "Those are values of the profile. Give the grid's values there.": (
                lambda _, grid, profile: (profile.max() - 1.92, profile.max())
            ),
        },
        tolerance=1e-3,
    ),
    "2e": Number(_widening, "A fit's summary() holds its standard errors. Did you change only the ages?"),
    "2f": Function(
        _twins,
        "The log hazard is a line in x. Keep its intercept by choosing V0, and then its slope by choosing B.",
        {
            "V0 is right. Now keep the slope V0 B as it was.": lambda right, k, v, b, new_k: (right[0], b),
            "Check the sign of the logarithm: a larger K needs a larger V0.": (
                lambda right, k, v, b, new_k: (2 * v - right[0], v * b / (2 * v - right[0]))
            ),
            "Give V0 first, and then B.": lambda right, *_: right[::-1],
        },
    ),
}
