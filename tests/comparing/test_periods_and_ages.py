"""Standardised rates and ratios meet the right years and the right ages."""

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from kinds import warns_of

# These references are no larger than the tables that meet them, so each rightly warns of that.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*Its rates are uncertain")
EUROPEAN_30_TO_69 = np.array([6500, 7000, 7000, 7000, 7000, 6500, 6000, 5500])


@pytest.fixture(scope="module")
def men(denmark):
    return denmark.select(sex="male")


def test_a_period_meets_the_reference_in_all_its_years(men):
    np.testing.assert_allclose(ml.smr(men.pool(years=3), men)["estimate"], 1)
    np.testing.assert_allclose(ml.smr(men.pool(years=6), men.pool(years=3))["estimate"], 1)


def test_a_year_meets_the_period_that_holds_it(men):
    periods = men.pool(years=3)
    own = ml.smr(men.select(year=2011), periods.select(year=2010))
    pd.testing.assert_frame_equal(ml.smr(men.select(year=2011), periods), own)


def test_a_reference_that_lacks_a_year_of_the_period_is_refused(men):
    with pytest.raises(ml.DataError, match="2012"):
        ml.smr(men.pool(years=3).select(year=2010), men.select(year=range(2000, 2012)))


def test_a_ratio_needs_only_the_total_of_deaths(danish_men, denmark):
    women, rows = denmark.select(sex="female", year=2000), danish_men.to_frame()
    expected = ml.smr(danish_men, women).iloc[:, 3:]
    exposures, total = ml.read(rows.drop(columns="deaths")), rows["deaths"].sum()
    labels = [*map(str, range(99)), "99+", "Total"]
    with_total = pd.DataFrame({"age": labels, "exposure": [*rows["exposure"], None], "deaths": [None] * 100 + [total]})
    ratios = [
        ml.smr(exposures, women, total_deaths=total),
        ml.smr(exposures, women, total_deaths={"DNK": total}),
        ml.smr(ml.read(with_total, sex="male"), women),
    ]
    for ratio in ratios:
        pd.testing.assert_frame_equal(ratio.iloc[:, 3:], expected)
    with pytest.raises(ml.DataError, match="total_deaths="):
        ml.smr(exposures, women)
    with pytest.raises(ml.DataError, match="78 tables"):
        ml.smr(denmark, women, total_deaths=10)


def test_a_warning_about_the_reference_names_the_reference(danish_men):
    rows = danish_men.to_frame()
    village = ml.read(rows.assign(population="Village", deaths=rows["deaths"] / 1000, exposure=rows["exposure"] / 1000))
    with pytest.warns(UserWarning) as caught:
        ml.smr(danish_men, village)
    assert all("Village" in str(each.message) and "DNK" not in str(each.message) for each in caught)


@pytest.mark.parametrize("last_age", [69, 70])
def test_a_fit_is_standardised_on_the_ages_fitted(men, last_age):
    fit = ml.fit("gompertz", men.select(year=2010), ages=(30, last_age))
    with warns_of("extrapolation"):
        table = fit.life_table(range(30, 75, 5)).iloc[:-1]
    rate = ml.standardised_rate(fit)
    assert rate["ages"].item() == "30-69"
    assert rate["estimate"].item() == pytest.approx(1e5 * np.average(table["mx"], weights=EUROPEAN_30_TO_69), rel=1e-5)


def test_so_are_a_posterior_and_its_saved_forecast(men, tmp_path):
    recent = men.select(year=range(2001, 2011))
    posterior = ml.fit(ml.Dynamic("gompertz", method="laplace", ages=(30, 69)), recent, seed=1)
    posterior.forecast(1, seed=1, paths=50).save(tmp_path / "forecast.nc")
    observed = ml.standardised_rate(men.select(year=2010, age=range(30, 70)))["estimate"].item()
    for source in (posterior, ml.restore(tmp_path / "forecast.nc")):
        with pytest.warns(UserWarning):
            last = ml.standardised_rate(source).iloc[-1]
        assert (last["ages"], last["estimate"]) == ("30-69", pytest.approx(observed, rel=0.05))


def test_a_population_is_its_own_standard_despite_empty_old_ages(hmd):
    men = ml.load("SWE", hmd).select(sex="male")
    rates = ml.standardised_rate(men.select(year=range(2000, 2020)), men.select(year=2010)).set_index("year")
    rows = men.select(year=2010).to_frame()
    assert len(rates) == 20
    assert rates.loc[2010, "estimate"] == pytest.approx(1e5 * rows["deaths"].sum() / rows["exposure"].sum())


def test_empty_old_ages_take_the_rate_before_them(make):
    ages, exposure = ["70-79", "80-89", "90-99", "100+"], np.array([1000, 500, 100, 0])
    table = make(ages, deaths=[30, 50, 30, 0], exposure=exposure)
    rate = ml.standardised_rate(table, {70: 700, 80: 250, 90: 49, 100: 1})["estimate"].item()
    assert rate == pytest.approx(100 * (700 * 0.03 + 250 * 0.1 + 50 * 0.3))
    with warns_of("empty ages", "10.0%"):
        ml.standardised_rate(table, {70: 600, 80: 250, 90: 50, 100: 100})
