"""Lab 4. The right results come from SciPy, from quadrature and from small cases worked by hand."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import stats

from lab_checks.judging import NOT_ANSWERED, Function

STEPS = np.array([0.4, -0.1, 0.3, 0.6, 0.1])
MEAN, SD = 3.0, 2.0  # of the normal density that a Metropolis step is tried on
LENGTH = 20_000  # of each chain


def _log_posterior(drift: float, steps: np.ndarray, sd: float, prior_sd: float) -> float:
    """SciPy's log densities, each less its value at its own peak."""
    from_data = stats.norm.logpdf(steps, drift, sd) - stats.norm.logpdf(0, 0, sd)
    return float(from_data.sum() + stats.norm.logpdf(drift, 0, prior_sd) - stats.norm.logpdf(0, 0, prior_sd))


def _densities() -> list[tuple[tuple, object]]:
    inputs = [(0.1, STEPS, 0.5, 0.2), (-0.3, STEPS, 0.2, 1.5)]
    return [(arguments, _log_posterior(*arguments)) for arguments in inputs]


class _WrongStep(Exception):
    """A fault found while a chain runs. Its message is the verdict."""


def _run(step: Callable[..., float | None], log_density: Callable[[float], float], step_size: float) -> np.ndarray:
    """Return a chain of the student's steps, stopping at a step that returns nothing or proposes twice."""
    visited: set[float] = set()

    def watched_density(value: float) -> float:
        visited.add(float(value))
        if len(visited) > 2:
            raise _WrongStep(
                "not yet. It draws more than one proposal in a step. Draw one; if that is rejected, the current value "
                "is the next draw."
            )
        return log_density(value)

    rng, draws = np.random.default_rng(1), [MEAN + 1]
    returned_none = 0
    for _ in range(LENGTH):
        visited.clear()
        value = step(draws[-1], watched_density, step_size, rng)
        if value is None:
            returned_none += 1
        else:
            draws.append(value)
    if returned_none == LENGTH:
        raise _WrongStep(f"{NOT_ANSWERED} Your function returns None.")
    if returned_none:
        raise _WrongStep("not yet. It sometimes returns None. After a rejection, return the current value.")
    return np.array(draws, dtype=float)


def _normal(value: float) -> float:
    return -(((value - MEAN) / SD) ** 2) / 2 - 7


def _is_the_normal(draws: np.ndarray) -> bool:
    return abs(draws.mean() - MEAN) < 0.15 and abs(draws.std() - SD) < 0.15


class MetropolisStep:
    """Runs the student's step on densities that are known, and looks at what the chain does."""

    def judge(self, answer: object) -> str:
        if not callable(answer):
            return "not yet. Pass the function itself, without calling it."
        try:
            with np.errstate(all="ignore"):
                draws = _run(answer, _normal, 4.0)
                advice = self._proposals(answer) or self._acceptance(draws) or self._underflow(answer)
        except _WrongStep as fault:
            return str(fault)
        except Exception as error:
            return f"not yet. On another density it stopped with {type(error).__name__}: {error}"
        return f"not yet. {advice}" if advice else ""

    def _proposals(self, step: Callable[..., float]) -> str:
        """On a flat density every proposal is accepted, so the chain's moves are the proposals' noise."""
        for step_size in (0.5, 4.0):
            moves = np.diff(_run(step, lambda value: -7.0, step_size))
            moves = moves[moves != 0]
            if len(moves) > LENGTH / 10 and abs(moves.std() / step_size - 1) > 0.1:
                return (
                    f"With a step_size of {step_size}, its moves have an sd of {moves.std():.2g}. Centre the proposal "
                    "on the current value, and make step_size the sd of its noise."
                )
        return ""

    def _acceptance(self, draws: np.ndarray) -> str:
        moved = np.mean(np.diff(draws) != 0)
        if moved > 0.99:
            return "It accepts every proposal. Compare log(rng.random()) with the change in log density."
        if moved < 0.01:
            return "It hardly ever moves. A proposal downhill must be accepted sometimes, too."
        if not _is_the_normal(draws):
            return (
                f"On a normal density of mean {MEAN} and sd {SD} it gives {draws.mean():.2g} and {draws.std():.2g}. "
                "Centre the proposal on the current value, and subtract the log densities, new minus old."
            )
        return ""

    def _underflow(self, step: Callable[..., float]) -> str:
        """A constant added to the log density must change nothing."""
        with suppress(ZeroDivisionError):
            if _is_the_normal(_run(step, lambda value: _normal(value) - 2000, 4.0)):
                return ""
        return (
            "It fails when the log density is near -2000, as it can be with much data: exp(-2000) is 0 to a computer. "
            "Find the ratio's logarithm without working out either density."
        )


def _chains() -> list[tuple[tuple, object]]:
    """The first has W = 1 and means whose variance is 2. The second has W = 4 and equal means."""
    apart, together = np.array([[0.0, 1, 2], [2, 3, 4]]), np.array([[0.0, 2, 4], [4, 0, 2], [2, 4, 0]])
    return [((apart,), np.sqrt(2 / 3 + 2)), ((together,), np.sqrt(2 / 3))]


def _with_chains_counted(right: float, chains: np.ndarray) -> float:
    """R-hat with the number of chains in the place of their length: (n - 1) / n is 1 - 1 / n."""
    count, length = chains.shape
    return np.sqrt(right**2 + 1 / length - 1 / count)


def _rhat(chains: np.ndarray, ddof_between: int = 1, ddof_within: int = 1) -> float:
    between, within = chains.mean(axis=1).var(ddof=ddof_between), chains.var(axis=1, ddof=ddof_within).mean()
    return np.sqrt(1 - 1 / chains.shape[1] + between / within)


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
    """One value is below its interval, five are inside and two above, so that each slip gives another share."""
    estimates = np.arange(70.0, 78.0)
    intervals = pd.DataFrame({"estimate": estimates, "lower": estimates - 1, "upper": estimates + 1})
    errors = np.array([0.2, -1.5, 0, 0.9, -0.7, 1.5, 0.4, 2])
    return [((intervals, estimates + errors), 5 / 8)]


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
        {
            "Take the square root.": lambda right, _: right**2,
            "n is the number of draws in a chain, but len(chains) is the number of chains.": _with_chains_counted,
            "NumPy's variance divides by n unless you give it ddof=1. Give that to both.": (
                lambda _, chains: _rhat(chains, ddof_between=0, ddof_within=0)
            ),
            "The variance of the chains' means needs ddof=1 too.": lambda _, chains: _rhat(chains, ddof_between=0),
            "The variance within each chain needs ddof=1 too.": lambda _, chains: _rhat(chains, ddof_within=0),
            "That takes each column for a chain. Each row is one, so work along axis=1.": (
                lambda _, chains: _rhat(chains.T)
            ),
        },
    ),
    "4d": Function(
        _diagnostics,
        "Count the rows where rhat is over 1.01 or ess_bulk is under 400.",
        {
            "A quantity fails if it misses either standard, not only if it misses both.": (
                lambda _, table: np.sum((table["rhat"] > 1.01) & (table["ess_bulk"] < 400))
            ),
            "That counts twice a quantity that misses both standards. Join the two tests with |.": (
                lambda _, table: np.sum(table["rhat"] > 1.01) + np.sum(table["ess_bulk"] < 400)
            ),
        },
    ),
    "4e": Function(
        _posteriors,
        "Collect the terms in drift² and in drift, and match them with those of -(drift - mean)² / (2 variance).",
        {
            "Give the sd, not the variance.": lambda right, *_: (right[0], right[1] ** 2),
            "That is the precision. The sd is one over its square root.": lambda right, *_: (right[0], right[1] ** -2),
            "Give the mean first, and then the sd.": lambda right, *_: right[::-1],
            "That ignores the prior.": lambda _, steps, sd, prior_sd: (steps.mean(), sd / np.sqrt(len(steps))),
        },
        tolerance=1e-4,
    ),
    "4f": Function(
        _intervals,
        "Decide for each row whether its observed value lies between the two limits. What share of the rows do?",
        {
            "Give a share, not a count.": lambda right, frame, _: right * len(frame),
            "That is the share outside.": lambda right, *_: 1 - right,
            "Give a share between 0 and 1, not a percentage.": lambda right, *_: 100 * right,
            "That tests only the upper limit.": lambda _, frame, observed: np.mean(observed <= frame["upper"]),
            "That tests only the lower limit.": lambda _, frame, observed: np.mean(observed >= frame["lower"]),
        },
    ),
}
