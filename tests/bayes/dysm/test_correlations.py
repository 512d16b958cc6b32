"""The multivariate walk's move of its correlations, against dense algebra and SciPy's inverse Wishart."""

import numpy as np
import pytest
from scipy import stats

import mortlab as ml
from mortlab.bayes import gaussian, walk
from mortlab.bayes.dysm import correlations

STEPS, SIZE = 5, 3
RATE = np.array([0.5, 0.1, 1.5])
PRIOR = walk.WalkPrior(np.zeros(3), np.ones(3), np.zeros(3), np.ones(3), np.full(3, 2.5), RATE, 0.0, True)
COVARIANCE_PRIOR = stats.invwishart(5, np.diag(2 * RATE))


def noise_of(covariance):
    sd = np.sqrt(np.diag(covariance))
    return walk.Noise(sd, np.linalg.inv(covariance) * np.outer(sd, sd), np.ones((STEPS, SIZE)))


def covariance_of(noise):
    return np.linalg.inv(noise.coupling) * np.outer(noise.sd, noise.sd)


def test_a_shear_is_its_matrix_product_and_can_be_undone():
    covariance = COVARIANCE_PRIOR.rvs(random_state=1)
    noise = noise_of(covariance)
    moved = correlations.sheared(noise, 2, 0, 0.8)
    shear = np.eye(SIZE)
    shear[2, 0] = 0.8 / np.sqrt(np.linalg.inv(covariance)[2, 2] * covariance[0, 0])
    np.testing.assert_allclose(covariance_of(moved), shear @ covariance @ shear.T)
    np.testing.assert_allclose(np.diag(np.linalg.inv(moved.coupling)), 1)
    np.testing.assert_allclose(covariance_of(correlations.sheared(moved, 2, 0, -0.8)), covariance)
    change = correlations.coefficients(moved.coupling) - correlations.coefficients(noise.coupling)
    assert change[2, 0] == pytest.approx(0.8)


def test_the_move_keeps_the_posterior():
    """A covariance from the prior is a posterior draw for the data simulated from it, and must still be one after."""
    rng, years, error_sd = np.random.default_rng(1), np.arange(1, STEPS + 1), np.array([0.3, 3.0, 1.0])
    # The states are observed with normal errors, so the quadratic is exact and the data are normal.
    information = np.tile(np.diag(error_sd**-2), (STEPS, 1, 1))
    fixed_part = np.kron(1 + np.outer(years, years), np.eye(SIZE)) + np.diag(np.tile(error_sd**2, STEPS))
    step_sizes, chances = np.full((SIZE, SIZE), 1.0), (1 - np.eye(SIZE)) / 6

    def of_data(covariance):
        return fixed_part + np.kron(np.minimum.outer(years, years), covariance)

    def described(covariance, data):
        log_likelihood = -(
            np.linalg.slogdet(of_data(covariance))[1] + data @ np.linalg.solve(of_data(covariance), data)
        )
        sd = np.sqrt(np.diag(covariance))
        pairs = (covariance / np.outer(sd, sd))[np.triu_indices(SIZE, 1)]
        return [*pairs, *pairs**2, *np.log(sd), log_likelihood / 2]

    before, after = [], []
    for covariance in COVARIANCE_PRIOR.rvs(1500, random_state=rng):
        data = np.linalg.cholesky(of_data(covariance)) @ rng.standard_normal(STEPS * SIZE)
        quadratic = gaussian.Quadratic(
            np.zeros((STEPS + 2, SIZE)), data.reshape(STEPS, SIZE) / error_sd**2, information
        )
        noise = noise_of(covariance)
        start = gaussian.condition(quadratic, PRIOR, noise)
        moved, _ = correlations.propose_correlations(quadratic, PRIOR, noise, start, step_sizes, chances, rng)
        before.append(described(covariance, data))
        after.append(described(covariance_of(moved), data))
    assert stats.ttest_rel(before, after).pvalue.min() > 0.001
    # A move that did nothing would also keep it.
    assert np.all(np.std(np.subtract(after, before), axis=0)[:3] > 0.25)


@pytest.mark.slow
def test_correlations_mix(denmark):
    """The adult mean's correlations are the slowest under Gibbs updates alone."""
    model = ml.DYSM(innovations="multivariate", chains=2, draws=250, warmup=100, max_effort=1)
    posterior = ml.fit(model, denmark.select(sex="male", year=range(1990, 2010)), seed=1)
    assert posterior.diagnostics()["ess_bulk"].filter(like="correlation").min() > 60
