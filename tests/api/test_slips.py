"""A user's slips get an explanation, and never a raw error."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mortlab as ml


@pytest.fixture(scope="module")
def fitted(denmark):
    return ml.fit(ml.LeeCarter(), denmark.select(sex="male"))


@pytest.mark.parametrize("name", ["CBD", "LeeCarter", "CoherentTrend", "DYSM", "Dynamic"])
def test_an_unknown_option_of_a_forecaster_lists_the_known_ones(name):
    with pytest.raises(ml.DataError, match="'family'.*exclude_years") as caught:
        getattr(ml, name)(family="binomial")
    assert isinstance(caught.value, TypeError)  # as it always was


def test_a_range_of_ages_means_its_first_and_last_in_every_call(denmark, danish_men):
    assert ml.LeeCarter(ages=range(50, 91)).ages == (50, 90)
    men = denmark.select(sex="male", year=range(2000, 2005))
    fits = [ml.fit("gompertz", danish_men, ages=ages).params for ages in (range(50, 91), (50, 90))]
    priors = [ml.learn_prior("gompertz", men, ages=ages).summary() for ages in (range(50, 91), (50, 90))]
    assert fits[0].equals(fits[1]) and priors[0].equals(priors[1])


@pytest.mark.parametrize("ages", [range(0), 50, (30, None), ("30", "90")])
def test_ages_that_are_no_pair_of_numbers_are_explained(denmark, danish_men, ages):
    for model, data in [("gompertz", danish_men), (ml.LeeCarter(), denmark)]:
        with pytest.raises(ml.DataError, match="first and last age"):
            ml.fit(model, data, ages=ages)


def test_data_given_to_a_forecaster_itself_are_sent_to_fit(denmark):
    with pytest.raises(ml.DataError, match="ml.fit"):
        ml.LeeCarter(denmark)


@pytest.mark.parametrize("name, call", [("cbd", r"ml.CBD\(\)"), ("Lee-Carter", r"ml.LeeCarter\(\)")])
def test_a_forecasters_name_as_text_gets_its_call(denmark, danish_men, name, call):
    for data in (denmark, danish_men):
        with pytest.raises(ml.DataError, match=call):
            ml.fit(name, data)


@pytest.mark.parametrize("hazard", [lambda x, a: a * math.exp(0.1 * x), lambda x, a: a if x < 20 else a * x])
def test_a_law_written_for_one_age_at_a_time_gets_a_hint(danish_men, hazard):
    law = ml.Model("mine", {"a": (1e-6, 1e-3)}, hazard=hazard)
    for model in (law, ml.Bayesian(law)):
        with pytest.raises(ml.DataError, match=r"np\.exp.*np\.where"):
            ml.fit(model, danish_men)


def test_a_level_of_none_gives_the_estimates_alone(fitted):
    forecast = fitted.forecast(45, seed=1, paths=50)
    calls = [
        forecast.life_expectancy,
        forecast.to_frame,
        fitted.life_expectancy,
        lambda **level: forecast.cohort(1950, **level),
        lambda **level: forecast.cohort_life_expectancy(65, **level),
    ]
    for call in calls:
        assert call(level=None).equals(call().drop(columns=["lower", "upper"]))
    median = forecast.life_expectancy(level=None)["estimate"]
    for band in forecast.plot(level=None, ax=plt.subplots()[1]).collections:
        assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(median.max())


def test_tables_that_stand_alone_have_no_cohorts(danish_men):
    posterior = ml.fit(ml.Bayesian("gompertz", ages=(50, 90)), danish_men, seed=1)
    with pytest.raises(ml.DataError, match="stand alone"):
        posterior.fitted().cohort_life_expectancy(65)
    assert np.isfinite(posterior.summary(None)["estimate"]).all()


def test_any_two_results_warnings_add(usa, danish_men):
    forecast = ml.fit(ml.LeeCarter(), usa.select(sex="male", year=range(2002, 2022))).forecast(29, seed=1, paths=50)
    boys = danish_men.select(age=range(18))
    assert len(forecast.warnings) and len(boys.warnings)
    assert boys.warnings + forecast.warnings == [*boys.warnings, *forecast.warnings]
    assert forecast.warnings + boys.warnings == [*forecast.warnings, *boys.warnings]
    assert forecast.warnings == tuple(forecast.warnings)
