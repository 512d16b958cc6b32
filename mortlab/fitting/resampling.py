"""Refitting resampled data: the bootstrap, and the likelihood-ratio test with its null distribution by simulation."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.display.progress import progress_bar
from mortlab.fitting.likelihood import Likelihood, Samples
from mortlab.fitting.optimiser import polish
from mortlab.fitting.search import Solution, search
from mortlab.fitting.specification import Specification
from mortlab.fitting.target import Target, from_counts
from mortlab.lifetable.actuarial import qx_from_dx
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, require_count, unknown
from mortlab.support.running import resumable, stoppable

# Each batch has its own seed, so the number of workers cannot change the draws.
_BATCH = 100


def default_method(specification: Specification) -> str:
    """Name the way of resampling that suits the objective and the data."""
    objective = specification.likelihood.target.objective
    if specification.table.has_counts and not objective.is_multinomial:
        return "poisson"
    return "multinomial" if objective.is_likelihood else "residual"


@stoppable
def refit_samples(
    specification: Specification, solution: Solution, method: str, count: int, seed: int | None, workers: int | None
) -> Array:
    """Return the parameters of those refits that converged, as (refit, parameter)."""
    require_count("samples", count, 2)
    if method not in _RESAMPLERS:
        raise unknown("bootstrap method", method, _RESAMPLERS)
    sizes = np.diff([*range(0, count, _BATCH), count])
    seeds = np.random.SeedSequence(seed).spawn(len(sizes))
    tasks = [(specification, solution, method, size, own_seed) for size, own_seed in zip(sizes, seeds)]
    batches = []
    with (
        resumable("bootstrap", specification, solution, method, count, seed) as work,
        progress_bar(count, "Bootstrap") as bar,
    ):
        for size, batch in zip(sizes, work.tasks(_refit_batch, tasks, workers)):
            batches.append(batch)
            bar.update(size)
    refits = np.concatenate(batches)
    if len(refits) < 2:
        raise specification.table.error(f"only {len(refits)} of {count} refits converged. Try a simpler model.")
    return refits


def _refit_batch(
    specification: Specification, solution: Solution, method: str, size: int, seed: np.random.SeedSequence
) -> Array:
    likelihood = specification.likelihood
    with np.errstate(all="ignore"):
        samples = _RESAMPLERS[method](specification, solution.theta, size, np.random.default_rng(seed))
    if likelihood.target.objective.needs_positive:
        # As in the fit itself, an age that drew no deaths is left out.
        target = replace(likelihood.target, objective=likelihood.target.objective.skipping_zeros())
        likelihood = Likelihood.of_table(likelihood.space, target, likelihood.penalty)
    batch, converged = polish(likelihood.with_samples(samples), np.tile(solution.point, (size, 1)))
    return likelihood.space.to_model(batch.points[converged])


def _multinomial(specification: Specification, theta: Array, size: int, rng: np.random.Generator) -> Samples:
    """Follow the papers' scheme: draw the year's deaths from the observed life table's dx."""
    table, target = specification.table, specification.likelihood.target
    if target.objective.is_multinomial:
        total = max(round(target.weight[0]), 1)
        return Samples(rng.multinomial(total, target.observed, size) / total, target.weight)
    columns = lifetable.build(table).estimate(hidden=False)
    outliving = columns["lx"][-1] - columns["dx"][-1]
    shares = np.append(columns["dx"], outliving).clip(0)
    total = max(round(specification.options.total_deaths or table.total_deaths or RADIX), 1)
    deaths = rng.multinomial(total, shares / shares.sum(), size).astype(float)
    qx = qx_from_dx(deaths)[:, :-1]
    mx = table.groups.mx(qx)
    mx = np.where(np.isnan(mx), columns["mx"], mx)  # the open group keeps its rate
    return Samples(_as_target(specification, mx, qx), target.weight)


def _poisson(specification: Specification, theta: Array, size: int, rng: np.random.Generator) -> Samples:
    """Draw each age's deaths around its count, and rebuild the life table from them."""
    table, target = specification.table, specification.likelihood.target
    if not table.has_counts:
        raise table.error("the poisson bootstrap needs deaths and exposure. Use method='multinomial' or 'residual'.")
    deaths = rng.poisson(np.nan_to_num(table.columns["deaths"]), (size, len(table.ages))).astype(float)
    if target.objective.uses_raw_counts:
        rows = np.searchsorted(table.ages, target.ages_fitted)
        observed, weight = from_counts(table.groups, target.objective, deaths, table.columns["exposure"])
        return Samples(observed[:, rows], weight[:, rows])
    mx, _ = lifetable.smoothed_rates(table, deaths)
    qx = table.groups.qx(mx, lifetable.own_ax(table, table.groups, mx))
    return Samples(_as_target(specification, mx, qx), target.weight)


def _residual(specification: Specification, theta: Array, size: int, rng: np.random.Generator) -> Samples:
    """Make a wild bootstrap: each age keeps the size of its log residual, with a random sign."""
    likelihood, target = specification.likelihood, specification.likelihood.target
    if target.objective.is_likelihood:
        raise specification.table.error("the residual bootstrap is for losses. Use method='multinomial' or 'poisson'.")
    count, is_positive = len(target.used), target.observed > 0
    fitted = likelihood.fitted(theta[None])
    residuals = np.where(is_positive, np.log(target.observed / fitted), 0)
    # Fitting shrinks the residuals, by as much as this makes up for.
    residuals *= np.sqrt(count / max(count - len(likelihood.space), 1))
    signs = rng.choice([-1, 1], (size, count))
    return Samples(np.where(is_positive, fitted * np.exp(residuals * signs), 0), target.weight)


def _as_target(specification: Specification, mx: Array, qx: Array) -> Array:
    """Turn (sample, age) rates on the table's groups into the values that the objective compares."""
    target = specification.likelihood.target
    is_born = np.isfinite(target.groups.ages)
    rows = np.searchsorted(specification.table.ages, target.groups.ages[is_born])
    if target.objective.column != "dx":
        values = mx if target.objective.column == "mx" else qx
        return values[:, rows[target.used]]
    ones = np.ones(len(qx))
    dying = np.column_stack([qx[:, rows[:-1]], ones])
    alive = np.cumprod(np.column_stack([ones, 1 - dying[:, :-1]]), axis=1)
    before_birth = np.zeros((len(qx), np.count_nonzero(~is_born)))
    return np.column_stack([before_birth, alive * dying])[:, target.used]


_RESAMPLERS = {"multinomial": _multinomial, "poisson": _poisson, "residual": _residual}


@stoppable
def simulated_test(
    full: Likelihood,
    null: Likelihood,
    null_theta: Array,
    statistic: float,
    *,
    samples: int,
    seed: int | None,
    workers: int | None,
) -> pd.Series:
    """Place the observed `statistic`, twice the gain in log-likelihood, among those of data drawn from the null fit."""
    require_count("samples", samples)
    has_same_objective = full.target.objective.name == null.target.objective.name
    has_same_data = np.array_equal(full.target.observed, null.target.observed)
    if not (full.target.objective.is_likelihood and has_same_objective and has_same_data):
        raise DataError("The test needs two fits of the same data, ages and likelihood.")
    if null.parameters >= full.parameters:
        raise DataError("The null fit must be the one with fewer free parameters.")
    expected = null.fitted(null_theta[None])[0]
    tasks = [(full, null, expected, each) for each in np.random.SeedSequence(seed).spawn(samples)]
    simulated = []
    with (
        resumable("likelihood ratio", full, null, expected, samples, seed) as work,
        progress_bar(samples, "Likelihood ratio") as bar,
    ):
        for value in work.tasks(_simulated_statistic, tasks, workers):
            simulated.append(value)
            bar.update()
    # The observed data count as one more sample, so the p-value is never zero.
    p_value = (1 + np.sum(np.array(simulated) >= statistic)) / (1 + samples)
    critical_value = np.quantile(simulated, 0.95)
    return pd.Series({"statistic": statistic, "null_95": critical_value, "p_value": p_value, "samples": samples})


def _simulated_statistic(full: Likelihood, null: Likelihood, expected: Array, seed: np.random.SeedSequence) -> float:
    observed = _draw(full.target, expected, np.random.default_rng(seed))
    return 2 * (_least_loss(null, observed) - _least_loss(full, observed))


def _draw(target: Target, expected: Array, rng: np.random.Generator) -> Array:
    trials = np.maximum(np.round(target.weight), 1).astype(int)
    observed: Array
    if target.objective.name == "multinomial":
        observed = rng.multinomial(trials[0], expected / expected.sum()) / trials[0]
    elif target.objective.name == "binomial":
        observed = rng.binomial(trials, expected) / trials
    else:
        observed = rng.poisson(expected * target.weight) / target.weight
    return observed


def _least_loss(likelihood: Likelihood, observed: Array) -> float:
    """Give a model its full search on new data, as it had on the real ones."""
    likelihood = likelihood.with_samples(Samples(observed[None], likelihood.target.weight))
    point = np.full(len(likelihood.space), np.nan)
    if len(likelihood.space) > 0:
        point = search(likelihood, point).point
    return float(likelihood.loss(point[None])[0])
