"""Observed beside fitted, for any parameter values: scores, residuals and the curves that plots draw."""

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.data.actuarial import AgeGroups
from mortlab.fitting.life_tables import own_groups
from mortlab.fitting.problem import Problem
from mortlab.fitting.specification import Specification
from mortlab.models import schedule
from mortlab.models.combined import Mixture
from mortlab.models.components import component_masses
from mortlab.support.arrays import RADIX, Array


@np.errstate(all="ignore")
def _terms(problem: Problem, theta: Array) -> tuple[Array, Array]:
    target, fitted = problem.target, problem.fitted(theta[None])
    return fitted[0], target.objective.terms(target.observed, fitted, target.weight)[0][0]


@np.errstate(all="ignore")
def scores(problem: Problem, theta: Array) -> tuple[float, float]:
    """The log-likelihood (NaN for a loss) and the value minimised."""
    target = problem.target
    fitted, terms = _terms(problem, theta)
    if not target.objective.is_likelihood:
        return np.nan, float(terms.sum())
    deaths, at_risk = target.observed * target.weight, target.weight
    loglik = deaths * np.log(fitted)
    if target.objective.name != "multinomial":
        from scipy.special import gammaln

        loglik -= gammaln(deaths + 1)
        if target.objective.name == "poisson":
            loglik += deaths * np.log(at_risk) - at_risk * fitted
        else:
            living = at_risk - deaths
            loglik += living * np.log(np.maximum(1 - fitted, 1e-15)) + gammaln(at_risk + 1) - gammaln(living + 1)
    return float(loglik.sum()), -float(loglik.sum())


def residuals(problem: Problem, theta: Array) -> pd.Series:
    target = problem.target
    fitted, terms = _terms(problem, theta)
    values = np.sign(target.observed - fitted) * np.sqrt(np.maximum(terms * (1 + target.objective.is_likelihood), 0))
    shown = target.is_age_group
    return pd.Series(values[shown], lifetable.age_index(target.groups.ages[target.used[shown]]), name="residual")


@np.errstate(all="ignore")
def frame(specification: Specification, theta: Array) -> pd.DataFrame:
    """By age from the first one fitted: width, observed and fitted qx, lx and dx, residual, and each component's dx."""
    table, problem = specification.table, specification.problem
    rows = table.ages >= problem.target.span[0]
    groups = own_groups(specification)
    whole = AgeGroups(table.ages, table.widths, table.sex)
    qx = lifetable.observed(table, whole, problem.target.objective.name not in ("poisson", "binomial"), [])[1][rows]
    lx = RADIX * np.cumprod(np.append(1, 1 - qx[:-1]))
    model = schedule.life_table(problem.model, theta[None], groups, check=False)
    columns = {
        "width": groups.widths,
        "qx": qx,
        "lx": lx,
        "dx": lx * qx,
        "is_fitted": groups.ages < problem.target.span[1],
    }
    columns |= {f"fitted {name}": model[name][0] for name in ("qx", "lx", "dx")}
    if isinstance(problem.model, Mixture):
        edges = np.append(groups.ages, groups.ages[-1] + min(groups.widths[-1], 1))
        columns |= {
            f"component {label}": RADIX * mass[0, :-1]
            for label, mass in component_masses(problem.model, theta[None], edges).items()
        }
    return pd.DataFrame(columns, index=lifetable.age_index(groups.ages)).join(residuals(problem, theta))
