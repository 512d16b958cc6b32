import numpy as np
import pytest
from scipy import stats

import mortlab as ml
from mortlab.forecasting.dysm import residual_pattern
from mortlab.sampling import pooling

QUICK = {"chains": 2, "draws": 100, "warmup": 60}


@pytest.fixture(scope="module")
def panel():
    return ml.load(["USA", "DNK", "FIN"], bundled=True).select(sex="male", year=range(1990, 2005))


@pytest.fixture(scope="module")
def posterior(panel):
    return ml.fit(ml.CoherentDYSM(), panel, seed=1)


def test_the_pooling_step_matches_quadrature():
    rng, slopes, variance = np.random.default_rng(1), np.array([0.1, 0.5, 0.2, 0.9]), 0.3**2 / 4
    positions = np.zeros((4, 6, 1))
    positions[:, 4, 0] = 4 * slopes
    hyperprior = pooling.Hyperprior(np.zeros(1), np.ones(1), np.full(1, 0.2))
    prior, draws = ml.DYSM().prior(1), []
    for _ in range(8000):
        pooling.draw_drifts(positions, np.full((4, 1), 0.3), hyperprior, prior, rng)
        draws.append([prior.drift_mean[0], prior.drift_precision[0] ** -0.5, positions[3, -1, 0]])
    common, log_spread = np.meshgrid(np.linspace(-3, 3, 400), np.linspace(-6, 2, 400))
    spread = np.exp(log_spread)
    weight = stats.norm.pdf(common) * stats.norm.pdf(log_spread, np.log(0.2), pooling.SPREAD_LOG_SD)
    weight *= np.prod([stats.norm.pdf(slope, common, np.sqrt(variance + spread**2)) for slope in slopes], axis=0)
    shrunk = (slopes[3] * spread**2 + common * variance) / (spread**2 + variance)
    np.testing.assert_allclose(
        np.mean(draws, axis=0), [np.average(each, weights=weight) for each in (common, spread, shrunk)], atol=0.01
    )


def test_it_converges_and_is_labelled_as_ours(posterior):
    assert posterior.converged and "mortlab's own extension" in repr(posterior)
    assert len(posterior.diagnostics().filter(like="common_", axis=0)) == 14


def test_a_population_borrows_from_the_others(posterior, panel):
    alone = ml.fit(ml.CoherentDYSM(**QUICK), panel.select(population="DNK"), seed=1)
    spreads = [each.draws["drift"].sel(population="DNK", parameter="xi").std() for each in (posterior, alone)]
    assert spreads[0] < 0.85 * spreads[1]


def test_gaps_stay_bounded_where_the_papers_grow(posterior, panel):
    def gap(fitted):
        e0 = fitted.forecast(100, seed=1, paths=100).paths("ex").isel(age=0)
        return (e0.max("population") - e0.min("population")).quantile(0.9, "path").squeeze().to_numpy()

    coherent, independent = gap(posterior), gap(ml.fit(ml.DYSM(**QUICK), panel, seed=1))
    assert coherent[[49, 99]].max() < 4 and independent[49] > 2 * coherent[49]


def test_the_sexes_of_one_population_keep_their_gap(denmark):
    e0 = (
        ml.fit(ml.CoherentDYSM(**QUICK), denmark.select(year=range(1993, 2013)), seed=1)
        .forecast(50, seed=1, paths=100)
        .life_expectancy()
    )
    assert 1.5 < -np.diff(e0.query("year == 2062")["estimate"]).item() < 5


def test_the_residual_pattern_follows_a_cohort():
    ages, years = np.arange(100.0), np.arange(-19, 4)[:, None]
    fitted = np.tile(1e-4 * np.exp(0.08 * ages), (20, 1))
    excess = 0.1 * np.exp(-((years - ages + 60) ** 2) / 8)
    pattern = residual_pattern.fit_pattern(fitted * np.exp(excess[:20]), fitted, np.full((20, 100), 1e7), ages, 1, 3)
    assert (pattern.level + 3 * pattern.trend + pattern.cohort[2]).argmax() == pytest.approx(63, abs=1)
