"""TOPALS and Brass on standards of old ages, and on data that do not reach every knot."""

import numpy as np
import pytest

import mortlab as ml

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def pensioners(us_men):
    return us_men.select(age=range(60, 111))


def test_a_standard_may_start_at_60(pensioners, us_men, danish_men):
    old, whole = (ml.fit(ml.topals(each), danish_men, ages=(60, 95)) for each in (pensioners, us_men))
    assert old.loglik == pytest.approx(whole.loglik)
    itself = ml.fit(ml.brass(pensioners), pensioners)
    np.testing.assert_allclose(itself.params, [0, 1], atol=1e-3)
    posterior = ml.fit(ml.Bayesian(ml.topals(pensioners), ages=(60, 95)), danish_men, seed=1)
    assert posterior.life_expectancy(65)["estimate"].item() == pytest.approx(old.life_table().loc[65, "ex"], abs=0.05)


@pytest.mark.parametrize("make_law", [ml.topals, ml.brass, lambda table: ml.Bayesian(ml.topals(table))])
def test_younger_ages_than_the_standards_are_refused(pensioners, danish_men, make_law):
    with pytest.raises(ml.DataError, match=r"ages=\(60"):
        ml.fit(make_law(pensioners), danish_men)


def test_one_knot_gives_the_standardised_mortality_ratio(pensioners, danish_men):
    fit = ml.fit(ml.topals(pensioners, knots=[75]), danish_men, ages=(60, 89))
    rows, qx = danish_men.select(age=range(60, 90)).to_frame(), pensioners.life_table()["qx"].loc[60:89].to_numpy()
    ratio = rows["deaths"].sum() / (rows["exposure"] @ -np.log1p(-qx))
    assert np.exp(fit.params["alpha_75"]) == pytest.approx(ratio, rel=1e-6)


def test_knots_outside_the_data_do_not_count(us_men, denmark, danish_men):
    fit = ml.fit(ml.topals(us_men), danish_men, ages=(70, 95))
    only_those_reached = ml.fit(ml.topals(us_men, knots=(70, 99)), danish_men, ages=(70, 95))
    assert fit.aic == pytest.approx(only_those_reached.aic) and not fit.warnings
    fits = ml.fit_each(ml.topals(us_men), denmark.select(sex="male", year=[1999, 2000]), ages=(70, 95), workers=1)
    assert fits[2000].aic == pytest.approx(fit.aic)


def test_a_standards_first_group_of_0_to_4_keeps_its_infants(usa):
    men = usa.select(sex="male", year=1940)
    law = ml.brass(men.regroup(range(0, 100, 5)))
    assert 1 - law.survival(1, {"alpha": 0, "beta": 1}) == pytest.approx(men.life_table().loc[0, "qx"], rel=0.05)
