"""`ml.learn_prior`: a law's prior, by empirical Bayes, from tables like those that it will be used on.

The tables' unconstrained parameters are taken to be drawn from one normal distribution, N(m, S). Each table's posterior
is approximated by a normal at its mode, and the EM algorithm then estimates m and S. So noise in small tables is not
mistaken for real differences between them. Given many tables, that normal is refined into a mixture.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortlab.bayes import modes
from mortlab.bayes.law_model import Choice, targets_of
from mortlab.bayes.normal_mixture import NormalMixture, blend, fit_mixture
from mortlab.bayes.prior import ANY_SEX, Prior, mixture_for, weak_prior
from mortlab.data.mortality import Mortality, require_data, without_limiting_age
from mortlab.data.table import Table
from mortlab.display.progress import shows_progress
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.space import Bounds, Space
from mortlab.lifetable.labels import gathered
from mortlab.models.model import Model, Values, find_model
from mortlab.models.semiparametric import require_plain_law
from mortlab.support.arrays import Array, first_and_last
from mortlab.support.errors import DataError, shorten
from mortlab.support.running import Work, resumable, stoppable

FEWEST_TABLES = 5


@stoppable
@shows_progress("Learning the prior")
def learn_prior(
    law: str | Model,
    data: Mortality,
    *,
    ages: tuple[float, float] | None = None,
    fixed: Values | None = None,
    bounds: Bounds | None = None,
) -> Prior:
    """Learn how a law's parameters vary among some tables, as a prior for another table like them.

    The tables may be large or small, since sampling noise is allowed for. The same tables always give the same prior.

    Parameters
    ----------
    law : str or Model
        A name from `ml.catalogue()`, or a law of your own.
    data : Mortality
        At least 5 tables, and better dozens. If each sex has 5, each gets a prior of its own.
    ages, fixed, bounds
        As for `ml.fit`.

    Returns
    -------
    Prior
        For `ml.Bayesian(law, prior=...)`. It can be saved.

    Examples
    --------
    >>> prior = ml.learn_prior("gompertz", ml.load("DNK").select(sex="male"), ages=(50, 90))
    >>> prior.summary().set_index("parameter").loc["B", "estimate"].round(1).item()
    0.1
    """
    space = Space(require_plain_law(find_model(law), "ml.learn_prior"), bounds, fixed)
    tables = without_limiting_age(require_data(data)).tables
    prior = learned(space, tables, Choice(first_and_last(ages)), weak_prior(space))
    return replace(prior, source=f"{prior.source} of {shorten(data.populations, 3)}")


def learned(space: Space, tables: Sequence[Table], choice: Choice, vague: Prior) -> Prior:
    """Learn a prior. `vague` is the prior of the tables' common mean."""
    if len(tables) < FEWEST_TABLES:
        raise DataError(f"A prior must be learned from at least {FEWEST_TABLES} tables, not {len(tables)}.")
    by_sex = gathered(tables, lambda table: table.sex)
    if min(map(len, by_sex.values())) < FEWEST_TABLES:
        by_sex = {ANY_SEX: list(tables)}
    mixtures = {}
    with resumable("prior", space, tables, choice, vague) as work:
        for sex, own in by_sex.items():
            likelihood = Likelihood.of_tables(space, targets_of(own, choice))
            of_mean = mixture_for(vague, space, sex).as_one_normal()
            mixtures[sex] = learn(likelihood, of_mean, work.once(sex, Work))
    return Prior(space.law.name, space.ranges, mixtures, f"learned from {len(tables):,} tables")


def learn(likelihood: Likelihood, vague: NormalMixture, work: Work) -> NormalMixture:
    """Return the distribution of the parameters of one more table like these. `vague` is the prior of their mean."""
    start = work.once("start", modes.approach, likelihood, vague)
    likelihood, found = work.once("dispersions", modes.allowing_for_overdispersion, likelihood, vague, start)
    vague_precision = np.linalg.inv(vague.covariance)
    usual_difference = 0.15  # the sd by which death rates are taken to differ, before the tables say otherwise
    usual = np.linalg.inv(per_death(found.information, likelihood) / usual_difference**2 + vague_precision)
    imagined_tables = 2.0

    mean, spread = found.unconstrained.mean(axis=0), vague.covariance
    for number in range(15):
        found = work.once(number, modes.find_modes, likelihood, NormalMixture.single(mean, spread), found.unconstrained)
        precision = np.linalg.inv(spread)
        uncertainties = np.linalg.inv(found.information + precision)
        offsets = found.unconstrained - mean

        # A table tells about the mean with precision (S + its own noise)⁻¹. Newton's step uses the sum of those.
        information = np.sum(precision - precision @ uncertainties @ precision, axis=0)
        mean_uncertainty = np.linalg.inv(information + vague_precision)
        step = mean_uncertainty @ (precision @ offsets.sum(axis=0) + vague_precision @ (vague.mean - mean))
        mean = mean + step / 2  # a whole step can overshoot, as the tables' posteriors are not quite normal
        scatter = offsets.T @ offsets + uncertainties.sum(axis=0)
        spread = (scatter + imagined_tables * usual) / (len(offsets) - 1 + imagined_tables)

    overall = NormalMixture.single(mean, spread + mean_uncertainty)
    tables_per_component, most_components = 60, 8
    components = min(likelihood.table_count // tables_per_component, most_components)
    if components < 2:
        return overall
    clusters = _clusters(found.unconstrained, uncertainties, components)
    # Leave room for populations unlike those seen: widen the mixture a little, and add a broad component.
    return blend((0.97, clusters.widened(1.1)), (0.03, overall.widened(1.5)))


def per_death(information: Array, likelihood: Likelihood) -> Array:
    """Return the matrix G for which d'Gd is the mean squared change in log rates that an unconstrained step d makes."""
    deaths = likelihood.deaths / likelihood.dispersions
    return np.asarray(information.sum(axis=0) / max(deaths.sum(), 1))


def _clusters(unconstrained: Array, uncertainties: Array, components: int) -> NormalMixture:
    """Fit a mixture to a few draws from each table's posterior. The seed is fixed, so a prior can be repeated."""
    rng = np.random.default_rng(0)
    per_table = 4
    noise = rng.standard_normal((per_table, *unconstrained.shape))
    draws = unconstrained + np.einsum("tij,dtj->dti", np.linalg.cholesky(uncertainties), noise)
    points = draws.reshape(-1, unconstrained.shape[1])
    return fit_mixture(points, np.full(len(points), 1 / per_table), components, rng)
