"""The P-spline, against a simulated truth and a penalised fit by hand."""

import numpy as np
import pytest

import mortlab as ml

AGES = np.arange(100)
TRUTH = 0.004 * np.exp(-1.5 * AGES) + 1e-4 + 6e-4 * np.exp(-(((AGES - 22) / 6) ** 2)) + 3e-5 * np.exp(0.1 * AGES)


def simulated(make, exposure, seed=1):
    deaths = np.random.default_rng(seed).poisson(exposure * TRUTH)
    return ml.read(make(AGES, deaths=deaths, exposure=exposure).to_frame().assign(width=1))


def test_it_recovers_a_truth_and_smooths_small_populations_more(make):
    small, large = (ml.fit(ml.spline(), simulated(make, exposure)) for exposure in (2e3, 1e6))
    for fit, tolerance in ((small, 0.4), (large, 0.04)):
        errors = np.log(fit.hazard(AGES + 0.5) / TRUTH)
        assert fit.converged and np.sqrt(np.mean(errors**2)) < tolerance
    sizes = [ml.compare([fit])["parameters"].item() for fit in (small, large)]
    assert 3 < sizes[0] < sizes[1] - 5 and not large.warnings


def test_a_fixed_penalty_gives_penalised_least_squares_and_its_trace_counts_in_the_aic(make):
    law, table = ml.spline(smoothing=20), simulated(make, 5e4)
    basis, deaths = law.basis[AGES], table.to_frame()["deaths"].to_numpy()
    penalty, logs = 20 * law.roughness + law.anchor, np.log(TRUTH)
    for _ in range(20):
        expected = 5e4 * np.exp(logs)
        information = basis.T * expected @ basis
        logs = basis @ np.linalg.solve(information + penalty, basis.T @ (expected * logs + deaths - expected))
    fit = ml.fit(law, table)
    # The fit's rate is the life table's, which differs a little from the hazard in infancy and in old age.
    np.testing.assert_allclose(np.log(fit.hazard(AGES[1:80] + 0.5)), logs[1:80], atol=0.005)
    assert fit.aic == pytest.approx(
        2 * np.trace(np.linalg.solve(information + penalty, information)) - 2 * fit.loglik, abs=0.1
    )


def test_a_true_law_beats_it_and_a_false_one_does_not(make, danish_men):
    gompertz = make(
        AGES[50:90], deaths=np.random.default_rng(2).poisson(1e4 * 3e-5 * np.exp(0.1 * AGES[50:90])), exposure=1e4
    )
    scores = ml.compare([ml.spline(), "gompertz"], gompertz)
    assert scores.loc["gompertz", "delta_aic"] < 2 and scores.loc["spline", "parameters"] < 5
    assert ml.compare([ml.spline(), "gompertz"], danish_men).loc["gompertz", "delta_aic"] > 100


@pytest.mark.parametrize("name", ["danish_men", "us_men", "botswana"])
def test_it_fits_any_table_and_is_saved(request, name, tmp_path):
    table = request.getfixturevalue(name)
    fit = ml.fit(ml.spline(), table)
    assert fit.converged and "effective parameters" in repr(fit)
    assert fit.life_expectancy()["estimate"].item() == pytest.approx(
        table.life_expectancy()["estimate"].item(), abs=0.15
    )
    fit.save(tmp_path / "spline.nc")
    assert ml.restore(tmp_path / "spline.nc").aic == pytest.approx(fit.aic)


def test_its_bootstrap_gives_chiangs_interval(danish_men):
    ours, chiangs = (each.life_expectancy(level=0.9).iloc[0] for each in (ml.fit(ml.spline(), danish_men), danish_men))
    assert ours["upper"] - ours["lower"] == pytest.approx(chiangs["upper"] - chiangs["lower"], rel=0.25)


def test_it_is_refused_where_its_penalty_has_no_place(danish_men):
    with pytest.raises(ml.DataError, match="needs a likelihood"):
        ml.fit(ml.spline(), danish_men, objective="relative_qx")
    for user in (ml.Bayesian, ml.LawTrend):
        with pytest.raises(ml.DataError, match="drop the spline's penalty"):
            user(ml.spline())
