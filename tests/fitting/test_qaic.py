"""A fit's dispersion, and the ranking that allows for it."""

import numpy as np
import pytest
import statsmodels.api as sm

import mortlab as ml


@pytest.fixture(scope="module")
def men():
    return ml.load("DNK", bundled=True).select(sex="male", year=2010)


def test_the_dispersion_is_that_of_a_poisson_regression(men):
    cells = men.to_frame().query("40 <= age <= 90")
    line = sm.GLM(cells["deaths"], sm.add_constant(cells["age"]), sm.families.Poisson(), exposure=cells["exposure"])
    regression = line.fit()
    fit = ml.fit("gompertz", men, ages=(40, 90))
    assert fit.dispersion == pytest.approx(regression.deviance / regression.df_resid, rel=0.01)


@pytest.mark.parametrize("objective", ["poisson", "multinomial"])
@pytest.mark.parametrize("fixed", [{}, {"b1": 2}])
def test_the_dispersion_is_the_one_that_the_repr_reports(men, objective, fixed):
    fit = ml.fit("siler", men, objective=objective, fixed=fixed)
    assert f" {fit.dispersion:.3g} times" in " ".join(repr(fit).split())


def test_a_loss_has_no_dispersion_and_no_qaic(men):
    assert np.isnan(ml.fit("siler", men, objective="relative_qx").dispersion)
    with pytest.raises(ml.DataError, match="needs a likelihood"):
        ml.compare(["siler", "gompertz"], men, objective="relative_qx", criterion="qaic")
    with pytest.raises(ml.DataError, match="qaic"):
        ml.compare(["siler", "gompertz"], men, criterion="QAICc")


def test_all_laws_share_the_smallest_dispersion(men):
    siler, gompertz = (ml.fit(law, men) for law in ("siler", "gompertz"))
    behind = 2 * (siler.loglik - gompertz.loglik) / siler.dispersion + 2 * (2 - 5)
    assert ml.compare([gompertz, siler], criterion="qaic")["delta_qaic"].tolist() == pytest.approx([0, behind])


def rank_us_men(total_deaths):
    table = ml.load("USA", bundled=True).select(sex="male", year=2019)
    return ml.compare(["siler", "hn_2sn"], table, objective="multinomial", total_deaths=total_deaths, criterion="qaic")


def test_overdispersed_qaic_does_not_depend_on_the_total_of_deaths():
    fewer, more = rank_us_men(100_000), rank_us_men(1_000_000)
    assert more.loc["siler", "delta_aic"] > 9 * fewer.loc["siler", "delta_aic"]
    assert more.loc["siler", "delta_qaic"] == pytest.approx(fewer.loc["siler", "delta_qaic"], rel=1e-3)


def test_qaic_is_aic_without_overdispersion():
    ranking = rank_us_men(5_000)
    assert ranking["dispersion"].min() < 1
    assert list(ranking["delta_qaic"]) == pytest.approx(list(ranking["delta_aic"]))


def test_forecasters_are_ranked_by_it_too():
    women = ml.load("DNK", bundled=True).select(sex="female", age=range(55, 90))
    fits = {"CBD": ml.fit(ml.CBD(), women), "Lee-Carter": ml.fit(ml.LeeCarter(method="poisson"), women)}
    with pytest.warns(UserWarning, match="not the forecasts"):
        ranking = ml.compare(fits, criterion="qaic")
    cells, parameters = 35 * 39, 2 * 35 + 39 - 2
    assert ranking.loc["Lee-Carter", "dispersion"] == pytest.approx(fits["Lee-Carter"].deviance / (cells - parameters))
    assert 0 < ranking["delta_qaic"].max() < ranking["delta_aic"].max()


def test_a_ranking_says_when_its_scores_are_nominal(men, us_men):
    without_counts, with_counts = (ml.compare(["siler", "hn_2sn"], table)["warnings"] for table in (us_men, men))
    assert without_counts.str.contains("nominal").all() and not with_counts.str.contains("nominal").any()
