"""Standard errors from the curvature at an optimum."""

from dataclasses import dataclass

import numpy as np

from mortlab.fitting.optimiser import exact_hessian
from mortlab.fitting.problem import Problem
from mortlab.support.arrays import Array

# With this sd in the unit cube, a 95% interval is as wide as the parameter's whole range.
_VAGUE = 0.25


@dataclass(frozen=True, eq=False)
class Curvature:
    """For the free parameters. `sd` is in the unit cube: NaN on a bound, infinite along a flat direction."""

    sd: Array
    on_bound: Array
    method: str

    @property
    def unidentified(self) -> Array:
        return self.sd > _VAGUE


@np.errstate(all="ignore")
def curvature_at(problem: Problem, point: Array) -> Curvature:
    on_bound = (point <= 1e-9) | (point >= 1 - 1e-9)
    inside, sd = np.flatnonzero(~on_bound), np.full(len(point), np.nan)
    is_likelihood = problem.target.objective.is_likelihood
    method = "inverse of the observed information" if is_likelihood else "sandwich estimator over ages"
    if not len(inside):
        return Curvature(sd, on_bound, method)
    block = np.ix_(inside, inside)
    if is_likelihood:
        # Gauss-Newton curvature is exactly zero along a redundant direction, where differences leave noise.
        expected = problem.evaluate(point[None])[2][0][block]
        inverse, flat = _invert(expected)
        observed, bent = _invert(exact_hessian(problem, point[None])[0][block])
        if flat.any() or bent.any():
            method = "inverse of the expected information"
        variance = np.diag(inverse if flat.any() or bent.any() else observed)
    else:
        variance, flat = _sandwich(problem, point, inside)
    sd[inside] = np.where(flat, np.inf, np.sqrt(variance))
    return Curvature(sd, on_bound, method)


def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse over the directions that curve upward, and which coordinates move along the others."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.where(scale > 1e-100, scale, np.inf)
    values, vectors = np.linalg.eigh(np.nan_to_num(matrix / scale / scale[:, None]))
    solid = values > 1e-13
    inverse = (vectors[:, solid] / values[solid]) @ vectors[:, solid].T / scale / scale[:, None]
    return inverse, np.any(np.abs(vectors[:, ~solid]) > 1e-3, axis=1)


def _sandwich(problem: Problem, point: Array, inside: Array) -> tuple[Array, Array]:
    """Each age's misfit counts as independent noise, inflated for its leverage (HC2)."""
    target, space = problem.target, problem.space
    theta, stretch = space.to_model(point[None])
    values, slopes = target.fitted(problem.model, theta)
    fitted = np.maximum(values[:, target.used], 1e-300)
    log_slopes = (slopes[0][space.free][:, target.used] * stretch.T / fitted)[inside]
    _, pull, bend = (each[0] for each in target.objective.terms(target.observed, fitted, target.weight))
    if target.objective.name.startswith("absolute"):
        # A kink's expected curvature is twice the density of the misfits at zero, here taken as normal.
        sd = 1.4826 * np.median(np.abs(target.observed / fitted[0] - 1))
        bend = 2 * fitted[0] / (np.sqrt(2 * np.pi) * max(sd, 1e-12))
    bread, flat = _invert((log_slopes * bend) @ log_slopes.T)
    influence = bread @ log_slopes
    leverage = np.clip((influence * log_slopes).sum(axis=0) * bend, 0, 0.99)
    variance = ((influence * pull) ** 2 / (1 - leverage)).sum(axis=1)
    return variance, flat | (target.degrees_of_freedom <= len(space))
