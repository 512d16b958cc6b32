import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from kinds import has_finding
from mortlab.bayes.dysm.coherent import fit_pattern

QUICK = {"chains": 2, "draws": 100, "warmup": 60}


@pytest.fixture(scope="module")
def panel():
    return ml.load(["USA", "DNK", "FIN"], bundled=True).select(sex="male", year=range(1990, 2005))


@pytest.fixture(scope="module")
def posterior(panel):
    return ml.fit(ml.CoherentDYSM(), panel, seed=1)


@pytest.mark.slow
def test_it_converges_and_is_labelled_as_ours(posterior):
    assert posterior.converged and "mortlab's own extension" in repr(posterior)
    assert len(posterior.diagnostics().filter(like="common_", axis=0)) == 14


def test_a_population_borrows_from_the_others(posterior, panel):
    alone = ml.fit(ml.CoherentDYSM(**QUICK), panel.select(population="DNK"), seed=1)
    spreads = [each.draws["drift"].sel(population="DNK", parameter="xi").std() for each in (posterior, alone)]
    assert spreads[0] < 0.85 * spreads[1]


@pytest.mark.slow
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
    pattern = fit_pattern(fitted * np.exp(excess[:20]), fitted, np.full((20, 100), 1e7), ages, 1, 3)
    assert (pattern.level + 3 * pattern.trend + pattern.cohort[2]).argmax() == pytest.approx(63, abs=1)


@pytest.fixture(scope="module")
def with_many_children_dying(us_men):
    """American men of 1990, with a fifth of all deaths added at ages 0 to 4, as in Italy in the 1920s."""
    shares = us_men.life_table()["dx"].to_numpy() / 100_000
    shares[:5] += [0.12, 0.045, 0.02, 0.01, 0.006]
    rng, ages = np.random.default_rng(1), np.arange(len(shares))
    years = [pd.DataFrame({"year": year, "age": ages, "dx": rng.poisson(1e6 * shares)}) for year in range(1920, 1930)]
    return ml.read(pd.concat(years), sex="male")


@pytest.mark.slow
def test_an_adult_component_that_describes_children_is_named_and_its_remedy_works(with_many_children_dying, tmp_path):
    stuck = ml.fit(ml.CoherentDYSM(total_deaths=300_000), with_many_children_dying, seed=1)
    stuck.save(tmp_path / "fit.nc")
    for each in (stuck, ml.restore(tmp_path / "fit.nc")):
        assert has_finding(each.warnings, "component of children", "infant='half_normal'")
        assert has_finding(each.forecast(1, seed=1, paths=20).warnings, "component of children")
    # Even so, every chain stays near the mode.
    assert np.ptp(stuck.draws["loglik"].mean("draw").to_numpy()) < 100

    mended = ml.fit(ml.CoherentDYSM(total_deaths=300_000, infant="half_normal"), with_many_children_dying, seed=1)
    assert mended.converged and "component of children" not in mended.warnings.kinds
