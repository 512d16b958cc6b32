"""Data drawn from a model: for users to recover a known truth, and for the likelihood-ratio test."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortlab.data.actuarial import AgeGroups
from mortlab.data.mortality import Mortality
from mortlab.display.progress import progress_bar
from mortlab.fitting.problem import Problem
from mortlab.fitting.search import search
from mortlab.models import schedule
from mortlab.models.catalogue import model as find_model
from mortlab.models.model import Model
from mortlab.reading.read import read
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, require_count
from mortlab.support.parallel import run_tasks

if TYPE_CHECKING:
    from mortlab.fitting.result import Fit


def simulate(
    model: str | Model,
    params: Mapping[str, float],
    *,
    people: float = 100_000,
    ages: Sequence[float] = range(111),
    seed: int | None = None,
) -> Mortality:
    """Poisson deaths in the stationary population that `people` entering the first age each year would make."""
    law, starts = find_model(model), np.asarray(ages, dtype=float)
    if not people > 0 or starts.ndim != 1 or len(starts) < 2 or starts[0] < 0 or np.any(np.diff(starts) <= 0):
        raise DataError("people must be positive, and ages the rising first ages of at least two groups.")
    groups = AgeGroups(starts, np.append(np.diff(starts), np.inf))
    table = schedule.life_table(law, law._vector(params)[None], groups)
    deaths = np.random.default_rng(seed).poisson(table["dx"][0] * people / RADIX)
    frame = pd.DataFrame(
        {"age": starts, "width": groups.widths, "deaths": deaths, "exposure": table["Lx"][0] * people / RADIX}
    )
    # HMD's smoothing of the oldest ages would blur the truth that is to be recovered.
    unsmoothed = replace(read(frame, population="simulated", sex="total")._only(), smooth_from=np.inf)
    return Mortality((unsmoothed,), (f"simulated from {law.name}",))


def likelihood_ratio_test(fit: "Fit", null: "Fit", samples: int, seed: int | None, workers: int | None) -> pd.Series:
    require_count("samples", samples)
    problems = fit._specification.problem, null._specification.problem
    first, second = (problem.target for problem in problems)
    if (
        not first.objective.is_likelihood
        or fit.objective != null.objective
        or not np.array_equal(first.observed, second.observed)
    ):
        raise DataError("The test needs two fits of the same data, ages and likelihood.")
    if len(problems[1].space) >= len(problems[0].space):
        raise DataError("The null fit must be the one with fewer free parameters.")
    expected = problems[1].fitted(null._theta[None])[0]
    tasks = [(problems, expected, each) for each in np.random.SeedSequence(seed).spawn(samples)]
    ratios = []
    with progress_bar(samples, "Likelihood ratio") as bar:
        for ratio in run_tasks(_simulated_ratio, tasks, workers):
            ratios.append(ratio)
            bar.update()
    statistic = 2 * (fit.loglik - null.loglik)
    p_value = (1 + np.sum(np.array(ratios) >= statistic)) / (1 + samples)
    return pd.Series(
        {"statistic": statistic, "null_95": np.quantile(ratios, 0.95), "p_value": p_value, "samples": samples}
    )


def _simulated_ratio(problems: tuple[Problem, Problem], expected: Array, seed: Any) -> float:
    """Both models get their full search, as they did on the real data."""
    rng, target = np.random.default_rng(seed), problems[0].target
    trials = np.maximum(np.round(target.weight), 1).astype(int)
    if target.objective.name == "multinomial":
        observed = rng.multinomial(trials[0], expected / expected.sum()) / trials[0]
    elif target.objective.name == "binomial":
        observed = rng.binomial(trials, expected) / trials
    else:
        observed = rng.poisson(expected * target.weight) / target.weight
    losses = []
    for problem in (replace(each, target=replace(each.target, observed=observed)) for each in problems):
        point = search(problem, np.full(len(problem.space), np.nan)).point if len(problem.space) else np.empty(0)
        losses.append(problem.evaluate(point[None], slopes=False)[0][0])
    return float(2 * (losses[1] - losses[0]))
