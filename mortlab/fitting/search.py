"""The global search: many descents at once, thinned as they merge or fall behind. It uses no random numbers.

A first race starts from points spread evenly over the typical values. A second starts from the first one's winner, with
some coordinates set afresh. The leaders of both are then polished. A spline has only one optimum, and `with_penalty`
searches for its smoothness instead.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from mortlab.fitting.likelihood import Likelihood, Penalty
from mortlab.fitting.optimiser import descend, polish, start_at
from mortlab.models.cells import cell_hazards
from mortlab.models.model import require_valid
from mortlab.models.semiparametric import Spline
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.newton import Batch

# The stages of a race: steps to take, and the share of the starts that may go on afterwards.
_STAGES = [(7, 0.7), (5, 0.4), (8, 0.2), (12, 0.08)]
_FINALISTS, _MOST_CANDIDATES = 3, 24
# Damping that keeps first steps short, so that a descent stays in its basin.
_CAUTIOUS = 50.0
# In units of log-likelihood: the gain at which a race's descent rests, and the gap within which two optima are one.
_ROUGH, _SAME_OPTIMUM = 1e-3, 0.02


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimum, as a `point` in the cube and as the model's parameters `theta`.

    `candidates` are the points at which other descents ended, which may be optima of their own.
    """

    point: Array
    theta: Array
    converged: bool
    candidates: Array


def _solution(likelihood: Likelihood, point: Array, converged: bool, candidates: Array) -> Solution:
    return Solution(point, likelihood.space.to_model(point[None])[0], bool(converged), candidates)


def search(likelihood: Likelihood, given: Array, effort: float = 1.0) -> Solution:
    """Find the best optimum. `given` is the user's start in the cube, NaN where it is silent."""
    finalists, ends = rough_optima(likelihood, effort)
    if np.isfinite(given).any():
        own = start_at(likelihood, np.where(np.isnan(given), finalists[:1], given), damping=_CAUTIOUS)
        finalists = np.concatenate([finalists, descend(likelihood, own, 40, _ROUGH).points])
    polished, converged = polish(likelihood, finalists, competing=True)

    best = int(np.argmin(polished.loss))
    candidates = np.concatenate([np.delete(polished.points, best, axis=0), *ends])
    winner, converged = polished.points[[best]], converged[[best]]
    for _ in range(8):  # a long curved valley can outlast one polish
        if converged[0]:
            break
        again, converged = polish(likelihood, winner)
        winner = again.points
    return _solution(likelihood, winner[0], converged[0], candidates[:_MOST_CANDIDATES])


def rough_optima(likelihood: Likelihood, effort: float = 1.0) -> tuple[Array, list[Array]]:
    """Run both races. Return their leaders, best first and unpolished, and the other points that came to rest."""
    likelihood = likelihood.with_rough_gradient()
    starts_per_parameter = 8
    usual_count = min(likelihood.model.starts, starts_per_parameter * len(likelihood.space))
    count = max(int(usual_count * effort), 1)
    first, first_ends = _race(likelihood, _first_batch(likelihood, count))
    restarts = _restarts(likelihood, first.points[0], count)
    second, second_ends = _race(likelihood, start_at(likelihood, restarts, damping=_CAUTIOUS))
    leaders = np.concatenate([first.points, second.points])
    return leaders[_ranked(leaders, np.append(first.loss, second.loss))], [*first_ends, *second_ends]


def follow(likelihood: Likelihood, given: Array) -> Solution:
    """Find the optimum whose basin holds the start."""
    middle = likelihood.space.typical().mean(axis=0)
    start = np.where(np.isnan(given), middle, given)[None]
    if not np.isfinite(likelihood.loss(start)[0]):
        raise _invalid(likelihood, start)
    near = descend(likelihood, start_at(likelihood, start, damping=_CAUTIOUS), 30, _ROUGH)
    batch, converged = polish(likelihood, near.points)
    no_candidates = np.empty((0, len(likelihood.space)))
    return _solution(likelihood, batch.points[0], converged[0], no_candidates)


def local_optima(likelihood: Likelihood, solution: Solution) -> list[Solution]:
    """Polish a solution's candidates, and return those that prove to be other optima, best first."""
    if not len(solution.candidates):
        return []
    batch, converged = polish(likelihood, solution.candidates)
    own_loss = likelihood.loss(solution.point[None])[0]
    least_gap = _SAME_OPTIMUM * likelihood.resolution(own_loss)
    losses_seen, found = [own_loss], []
    for row in np.argsort(batch.loss):
        if converged[row] and np.min(np.abs(batch.loss[row] - losses_seen)) > least_gap:
            losses_seen.append(batch.loss[row])
            others = np.vstack([solution.point, np.delete(batch.points, row, axis=0)])
            found.append(_solution(likelihood, batch.points[row], True, others))
    return found


def _race(likelihood: Likelihood, batch: Batch) -> tuple[Batch, list[Array]]:
    """Return the leaders, best first, and the points that were dropped after coming to rest, latest first."""
    count = len(batch.loss)
    ends: list[Array] = []
    for steps, share in _STAGES:
        descend(likelihood, batch, steps, _ROUGH)
        leaders, dropped = np.split(_ranked(batch.points, batch.loss), [max(int(share * count), _FINALISTS)])
        is_at_rest = batch.predicted[dropped] < likelihood.resolution(batch.loss[dropped])
        ends.insert(0, batch.points[dropped[is_at_rest]])
        batch = batch.take(leaders)
    return batch, ends


def _first_batch(likelihood: Likelihood, count: int) -> Batch:
    low, high = likelihood.space.typical()
    size = len(likelihood.space)
    points = low + (high - low) * _spread(count, size)
    batch = start_at(likelihood, points)
    has_typical_values = any(each.typical is not None for each in likelihood.space.parameters.values())
    if has_typical_values and np.isfinite(batch.loss).mean() >= 0.5:
        return batch
    # With no hint of where to start, or a mostly invalid box, look at many points and keep the best.
    anywhere = _spread(20 * count, size)
    many = low + (high - low) * anywhere
    if has_typical_values:
        many = np.concatenate([many, anywhere])
    loss = likelihood.loss(many)
    if not np.isfinite(loss).any():
        raise _invalid(likelihood, points)
    return start_at(likelihood, many[np.argsort(loss)[:count]])


def _restarts(likelihood: Likelihood, best: Array, count: int) -> Array:
    """Return the best point so far with some coordinates set afresh: at large, and by the model's own hints."""
    space, names = likelihood.space, likelihood.model.parameters
    low, high = space.typical()
    # Half of each evenly spread point gives the new values, and the other half says which coordinates take them.
    values, choices = np.split(_spread(count + count // 3, 2 * len(space))[count:], 2, axis=1)
    fresh = np.where(choices < 0.5, low + (high - low) * values, np.nan)
    hints = np.array([[hint.get(name, np.nan) for name in names] for hint in likelihood.model.hints], dtype=float)
    points = np.concatenate([best[None], fresh, space.to_unit(hints.reshape(-1, len(names)))])
    return np.where(np.isnan(points), best, points)


@functools.cache
def _spread(count: int, size: int) -> Array:
    """Return evenly spread points in the unit cube: a Halton sequence with scrambled digits.

    SciPy's `qmc.Halton` finds the best optimum as often, but its scrambling is random. Which other optima a search
    meets depends on these very points, so they must not change with the version of a library.
    """
    primes = [n for n in range(2, 400) if all(n % d for d in range(2, n))][:size]
    points = np.zeros((count, size))
    for column, base in enumerate(primes):
        index = np.arange(1, count + 1)
        # Multiplying by the golden section of the base puts neighbouring digits far apart.
        scrambler = max(round(base * 0.382), 1)
        place_value = 1.0
        while index.any():
            place_value /= base
            digit = index % base
            points[:, column] += place_value * (digit * scrambler % base)
            index //= base
    return points


def _invalid(likelihood: Likelihood, points: Array) -> DataError:
    """Raise the formula's own fault if it has one. Otherwise return an error that blames the objective."""
    model, edges = likelihood.model, likelihood.predictor.edges
    theta = likelihood.space.to_model(points[:1])
    hazards = cell_hazards(model.cells, theta, edges)
    require_valid(model, theta[0], edges, hazards[0])
    return DataError(
        f"{likelihood.target.objective.name} is not finite for {model.name} at any start. Check the formula, the "
        "bounds and the objective; a loss may be undefined where the observed value is zero."
    )


def _ranked(points: Array, loss: Array) -> Array:
    """Return the rows from best to worst, without those that are invalid or have merged with a better one."""
    merged_within = 0.01  # a distance in the cube
    order = np.argsort(loss)[: np.count_nonzero(loss < np.inf)]
    has_merged = np.abs(points[order, None] - points[order]).max(axis=2, initial=0) <= merged_within
    is_kept = np.ones(len(order), bool)
    for place in np.flatnonzero(np.triu(has_merged, 1).any(axis=1)):
        if is_kept[place]:
            is_kept[place + 1 :] &= ~has_merged[place, place + 1 :]
    return order[is_kept]


def with_penalty(likelihood: Likelihood, law: Spline) -> Likelihood:
    """Return the likelihood with the spline's penalty, which also holds the optimum and its effective size.

    The penalty is a normal prior on the coefficients' second differences, and its weight λ their precision. The weight
    with the highest marginal likelihood, as in REML, satisfies λ θ'Rθ = rank(R) - λ trace((H + S)⁻¹ R). Here H is the
    information, R the roughness and S the whole penalty. Wood and Fasiolo (2017) iterate that equation.
    """
    if not likelihood.target.objective.is_likelihood:
        raise DataError(
            "A spline needs a likelihood to weigh its penalty against: 'poisson', 'binomial' or 'multinomial'."
        )
    lowest_weight, first_weight, highest_weight = 0.1, 30.0, 1e6
    weight, point = law.smoothing or first_weight, _spline_start(likelihood, law)
    for _ in range(40):
        penalty = Penalty(weight, weight * law.roughness + law.anchor, point, len(point))
        solution = follow(replace(likelihood, penalty=penalty), point)
        point, free = solution.point, np.ix_(likelihood.space.free, likelihood.space.free)
        _, (jacobian,) = likelihood.space.to_model_with_jacobian(point[None])
        information = likelihood.evaluate(point[None]).hessian[0] / np.outer(jacobian, jacobian)
        covariance = np.linalg.inv(information + penalty.matrix[free])
        penalty = penalty._replace(optimum=point, effective_parameters=float(np.sum(covariance * information)))

        wiggles = np.linalg.matrix_rank(law.roughness[free]) - weight * np.sum(covariance * law.roughness[free])
        wanted = wiggles / max(solution.theta @ law.roughness @ solution.theta, 1e-12)
        previous, weight = weight, float(np.clip(wanted, lowest_weight, highest_weight))
        if law.smoothing or abs(np.log(weight / previous)) < 0.01:
            break
    return replace(likelihood, penalty=penalty)


def _spline_start(likelihood: Likelihood, law: Spline) -> Array:
    """Begin at a plain schedule. The loss has one optimum, so any start of the right order will do."""
    ages = np.arange(len(law.basis))
    logs = np.log(0.01 * (ages == 0) + 1e-3 + np.minimum(3e-5 * np.exp(0.1 * ages), 0.7))
    theta = np.linalg.solve(law.basis.T @ law.basis + law.roughness, law.basis.T @ logs)
    return likelihood.space.to_unit(theta)
