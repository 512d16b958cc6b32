"""Lab 4. The right results come from SciPy, from quadrature and from small cases worked by hand."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from lab_checks.judging import NOT_ANSWERED, Function

STEPS = np.array([0.4, -0.1, 0.3, 0.6, 0.1])


def _log_posterior(drift: float, steps: np.ndarray, sd: float, prior_sd: float) -> float:
    """SciPy's log densities, each less its value at its own peak."""
    from_data = stats.norm.logpdf(steps, drift, sd) - stats.norm.logpdf(0, 0, sd)
    return float(from_data.sum() + stats.norm.logpdf(drift, 0, prior_sd) - stats.norm.logpdf(0, 0, prior_sd))


def _densities() -> list[tuple[tuple, object]]:
    inputs = [(0.1, STEPS, 0.5, 0.2), (-0.3, STEPS, 0.2, 1.5)]
    return [(arguments, _log_posterior(*arguments)) for arguments in inputs]


class MetropolisStep:
    """Runs the student's step on a density that is known, and looks at what the chain does."""

    MEAN, SD, LENGTH = 3.0, 2.0, 20_000

    def judge(self, answer: object) -> str:
        if not callable(answer):
            return "not yet. Pass the function itself, without calling it."
        try:
            draws = self._run(answer)
        except Exception as error:
            return f"not yet. On another density it stopped with {type(error).__name__}: {error}"
        if len(draws) == 0:
            return f"{NOT_ANSWERED} Your function returns None."
        if len(draws) < self.LENGTH:
            return "not yet. It sometimes returns None. After a rejection, return the current value."
        moved = np.mean(np.diff(draws) != 0)
        if moved > 0.99:
            return "not yet. It accepts every proposal. Compare log(rng.random()) with the change in log density."
        if moved < 0.01:
            return "not yet. It hardly ever moves. A proposal downhill must be accepted sometimes, too."
        if abs(draws.mean() - self.MEAN) > 0.15 or abs(draws.std() - self.SD) > 0.15:
            return (
                f"not yet. On a normal density of mean {self.MEAN} and sd {self.SD} it gives {draws.mean():.2g} and "
                f"{draws.std():.2g}. Centre the proposal on the current value, and subtract the log densities, new "
                "minus old."
            )
        return ""

    def _run(self, step: Callable[..., float | None]) -> np.ndarray:
        def log_density(value: float) -> float:
            return -(((value - self.MEAN) / self.SD) ** 2) / 2 - 7

        rng, draws = np.random.default_rng(1), [self.MEAN + 1]
        for _ in range(self.LENGTH):
            value = step(draws[-1], log_density, 4.0, rng)
            if value is None:
                break
            draws.append(value)
        return np.array(draws[1:], dtype=float)


def _chains() -> list[tuple[tuple, object]]:
    """The first has W = 1 and means whose variance is 2. The second has W = 4 and equal means."""
    apart, together = np.array([[0.0, 1, 2], [2, 3, 4]]), np.array([[0.0, 2, 4], [4, 0, 2], [2, 4, 0]])
    return [((apart,), np.sqrt(2 / 3 + 2)), ((together,), np.sqrt(2 / 3))]


def _diagnostics() -> list[tuple[tuple, object]]:
    table = pd.DataFrame(
        {
            "rhat": [1.0, 1.05, 1.005, 1.2, 1.001],
            "ess_bulk": [900, 800, 150, 20, 2000],
            "ess_tail": [50, 900, 900, 30, 90],
        }
    )
    return [((table,), 3), ((table.iloc[[0, 2, 4]],), 1)]


def _posteriors() -> list[tuple[tuple, object]]:
    cases, grid = [], np.linspace(-2, 2, 4001)
    for sd, prior_sd in ((0.5, 0.2), (0.2, 1.5)):
        weights = stats.norm.pdf(STEPS, grid[:, None], sd).prod(axis=1) * stats.norm.pdf(grid, 0, prior_sd)
        mean = np.average(grid, weights=weights)
        cases.append(((STEPS, sd, prior_sd), (mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights)))))
    return cases


def _intervals() -> list[tuple[tuple, object]]:
    intervals = pd.DataFrame({"estimate": 2.0, "lower": [1.0, 1, 1, 1, 1], "upper": [3.0, 3, 3, 3, 3]})
    return [((intervals, np.array([0.5, 2, 2.9, 3.5, 4])), 0.4)]


TASKS = {
    "4a": Function(
        _densities,
        "Add -(step - drift)² / (2 sd²) over the steps, and then -drift² / (2 prior_sd²) once.",
        {
            "That is the likelihood alone. Add the prior.": lambda right, b, x, s, p: right + b**2 / p**2 / 2,
            "Both terms need their factor of a half.": lambda right, *_: 2 * right,
            "A log density has a minus sign before each square.": lambda right, *_: -right,
            "The prior counts once, not once for each step.": (
                lambda right, b, x, s, p: right - (len(x) - 1) * b**2 / p**2 / 2
            ),
            "That is right but for constants. Leave out the terms that do not hold the drift.": (
                lambda _, b, x, s, p: stats.norm.logpdf(x, b, s).sum() + stats.norm.logpdf(b, 0, p)
            ),
        },
    ),
    "4b": MetropolisStep(),
    "4c": Function(
        _chains,
        "Each row is a chain, so work along axis=1. Use ddof=1 in both variances.",
        {"Take the square root.": lambda right, _: right**2},
    ),
    "4d": Function(
        _diagnostics,
        "Count the rows where rhat is over 1.01 or ess_bulk is under 400.",
        {
            "A quantity fails if it misses either standard, not only if it misses both.": (
                lambda _, table: np.sum((table["rhat"] > 1.01) & (table["ess_bulk"] < 400))
            )
        },
    ),
    "4e": Function(
        _posteriors,
        "The precisions add: n / sd² + 1 / prior_sd². The mean is the sum of the steps over sd², divided by that.",
        {
            "Give the sd, not the variance.": lambda right, *_: (right[0], right[1] ** 2),
            "That ignores the prior.": lambda _, steps, sd, prior_sd: (steps.mean(), sd / np.sqrt(len(steps))),
        },
        tolerance=1e-4,
    ),
    "4f": Function(
        _intervals,
        "Take the mean of (lower <= observed) & (observed <= upper).",
        {
            "Give a share, not a count.": lambda right, frame, _: right * len(frame),
            "That is the share outside.": lambda right, *_: 1 - right,
        },
    ),
}
