"""Payments within the year, curves of interest, scaled tables, and the error of an extreme quantile."""

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from kinds import warns_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MONTHS = np.arange(12 * 70) / 12
CURVE = {1: 0.01, 10: 0.025, 30: 0.035}


@pytest.mark.parametrize("frequency", [1, 4, 12])
def test_a_constant_hazard_has_closed_forms(frequency):
    qx, interest = 0.05, 0.03
    table = ml.read(pd.DataFrame({"age": [60, 61], "qx": [qx, 1], "ex": [np.nan, -1 / np.log1p(-qx)]}), open_last=True)
    alive, discount = (1 - qx) ** (1 / frequency), (1 + interest) ** (-1 / frequency)
    annuity = table.annuity(60, interest=interest, frequency=frequency)
    assert annuity == pytest.approx(1 / frequency / (1 - alive * discount))
    insurance = table.insurance(60, interest=interest, frequency=frequency)
    assert insurance == pytest.approx(1 - frequency * (1 - discount) * annuity)


def test_a_monthly_annuity_is_close_to_woolhouses_formula(danish_men):
    yearly, monthly = (danish_men.annuity([60, 70], interest=0.03, frequency=each) for each in (1, 12))
    hazard = danish_men.life_table().loc[[60, 70], "mx"].to_numpy()
    np.testing.assert_allclose(monthly, yearly - 11 / 24 - 143 / 1728 * (hazard + np.log(1.03)), atol=0.01)


def test_spot_rates_discount_each_payment_for_its_own_term(danish_men):
    for result in (danish_men, ml.fit("gompertz", danish_men, ages=(50, 95))):
        worth = result.survival(MONTHS, age=60) * (1 + np.interp(MONTHS, list(CURVE), list(CURVE.values()))) ** -MONTHS
        assert result.annuity(60, interest=CURVE, frequency=12) == pytest.approx(worth.sum() / 12, abs=0.006)
        deferred = result.annuity(60, interest=pd.Series(CURVE), frequency=12, deferred=5, term=10)
        assert deferred == pytest.approx(worth[60:180].sum() / 12, abs=0.002)
    assert danish_men.annuity(60, interest=[0.02] * 3) == pytest.approx(danish_men.annuity(60, interest=0.02))


@pytest.mark.parametrize(
    "arguments", [{"interest": {1: 3, 10: 4}}, {"interest": "3%"}, {"interest": {2030: 0.03}}, {"frequency": 0.5}]
)
def test_bad_terms_are_refused(danish_men, arguments):
    with pytest.raises(ml.DataError):
        danish_men.annuity(65, **{"interest": 0.03, **arguments})


def test_a_scaled_table_has_that_multiple_of_the_rates(danish_men, usa):
    table = danish_men.life_table()
    np.testing.assert_allclose(danish_men.scale(0.85).life_table()["mx"], 0.85 * table["mx"])
    np.testing.assert_allclose(danish_men.scale(0.85, "qx").life_table()["qx"][:-1], 0.85 * table["qx"][:-1])
    by_age = danish_men.scale({60: 0.7, 90: 1.0}).life_table()["mx"] / table["mx"]
    assert by_age[[30, 75, 95]].tolist() == pytest.approx([0.7, 0.85, 1])
    for data in (
        usa.select(sex="male", year=1990),
        danish_men.select(age=range(60, 90)),
        danish_men.regroup("abridged"),
    ):
        assert data.scale(1).annuity(65, interest=0.03) == pytest.approx(data.annuity(65, interest=0.03), abs=1e-3)
    with pytest.raises(ml.DataError, match="0.85 for 85%"):
        danish_men.scale(85)


def test_the_simulation_error_of_a_99_5_percent_value_is_that_between_seeds(denmark):
    fitted = ml.fit(ml.LeeCarter(ages=(75, 99)), denmark.select(sex="male"))

    def value(seed):
        return (
            fitted.forecast(11, seed=seed, paths=2000).select(year=2013).annuity(80, interest=0.02, term=10, level=0.99)
        )

    values = pd.concat(map(value, range(30)))
    assert values["upper_error"].median() == pytest.approx(1.96 * values["upper"].std(), rel=0.4)
    with warns_of("simulation error", "2,000", "5,000"):
        value(0)


def test_slips_in_the_terms_are_named(denmark):
    men = denmark.select(sex="male", year=2012)
    with warns_of("high interest"):
        men.annuity(65, interest={1: 0.5, 10: 0.9})
    with warns_of("late start"):
        men.annuity(60, interest=0.03, deferred=65)
    with pytest.raises(ml.DataError, match="terms"):
        men.annuity(65, interest=pd.Series([0.02, 0.03]))
