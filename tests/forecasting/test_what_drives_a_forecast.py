"""A forecast says so if its model's form, or its prior, overrules the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.stats import siegelslopes

import mortlab as ml
from kinds import has_finding, warns_of
from mortlab.forecasting.unusual_years import repeated_median_line


def has(result, kind, *named):
    return has_finding(result.warnings, kind, *named)


@dataclass(frozen=True)
class Turning(ml.Forecaster):
    """Rates fall by 1% a year, except in the sixties, where they change by `change`."""

    change: float = -0.01

    def learn(self, history):
        return {"last": history.last(history.mx)}

    def project(self, learnt, history, horizon, paths, rng):
        changes = np.where(history.ages // 10 == 6, self.change, -0.01)
        return np.tile(learnt["last"] * np.exp(np.outer(np.arange(1, horizon + 1), changes)), (paths, 1, 1))


def test_any_forecaster_that_reverses_a_steady_trend_says_where(denmark):
    men = denmark.select(sex="male")
    assert has(ml.fit(Turning(0.01), men).forecast(20, paths=2), "reversal", "ages 60-69", "21%")
    assert not has(ml.fit(Turning(0.0), men).forecast(20, paths=2), "reversal")


def test_m7_ranks_first_and_both_its_forecast_and_the_ranking_warn(hmd):
    men = ml.load("GBRTENW", hmd).select(sex="male", year=range(1970, 2020), age=range(60, 101))
    m7, apc = (ml.fit(model, men) for model in (ml.M7(clip=3), ml.APC(clip=3)))
    assert has(m7.forecast(45, seed=1), "reversal") and not apc.forecast(45, seed=1).warnings
    with warns_of("fit is not forecast"):
        assert ml.compare([apc, m7]).index[0] == "M7(clip=3)"


@pytest.fixture(scope="module")
def constant(denmark):
    rows = denmark.select(sex="male", year=2010).to_frame()
    return ml.read(pd.concat(rows.assign(year=year) for year in range(1991, 2011)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_forecast_that_the_prior_drives_says_so_and_the_option_mends_it(constant, tmp_path):
    now = constant.life_expectancy()["estimate"].iloc[-1]
    by_default = ml.fit(ml.CoherentTrend(), constant).forecast(30, seed=1)
    assert has(by_default, "prior", "prior_improvement=") and by_default.life_table().loc[0, "ex"] > now + 2

    ml.fit(ml.CoherentTrend(prior_improvement=0), constant).save(tmp_path / "level.nc")
    level = ml.restore(tmp_path / "level.nc").forecast(30, seed=1)
    assert not level.warnings and level.life_table().loc[0, "ex"] == pytest.approx(now, abs=0.2)


@pytest.mark.slow
def test_a_prior_that_agrees_with_the_data_has_no_warning(usa, denmark):
    for data in (usa.select(sex=["female", "male"], year=range(2000, 2020)), denmark):
        assert not ml.fit(ml.CoherentTrend(), data).forecast(30, seed=1, paths=200).warnings


def test_a_prior_in_per_cent_is_refused():
    with pytest.raises(ml.DataError, match="0.01 for 1%"):
        ml.CoherentTrend(prior_improvement=2)


@pytest.mark.parametrize("model", [ml.CoherentTrend, ml.LeeCarter])
def test_a_pandemic_in_the_last_period_is_warned_of_and_the_advice_works(hmd, model):
    periods = ml.load("GBRTENW", hmd).select(sex="male", year=range(1980, 2022)).regroup("abridged").pool(years=5)
    assert has(ml.fit(model(), periods).forecast(2, seed=1, paths=200), "last period", "exclude_years=[2020, 2021]")
    without = ml.fit(model(exclude_years=[2020, 2021]), periods).forecast(2, seed=1, paths=200)
    assert not without.warnings and without.life_expectancy()["estimate"].iloc[0] > 80


def test_a_slowdown_is_no_shock_and_does_not_join_one(hmd):
    men = ml.load("GBRTENW", hmd).select(sex="male")
    assert not ml.fit(ml.LeeCarter(), men.select(year=range(2000, 2020))).warnings
    assert has(
        ml.fit(ml.LeeCarter(), men.select(year=range(2000, 2022))), "unusual years", "exclude_years=[2020, 2021]"
    )


@pytest.mark.slow
def test_wild_paths_from_the_oldest_ages_name_the_regrouping_that_mends_them(hmd):
    men = ml.load("GBRTENW", hmd).select(sex="male", year=range(1980, 2020))
    model = ml.LeeCarter(method="poisson")
    assert has(ml.fit(model, men).forecast(50, seed=1), "implausible paths", "regroup(range(0, 101))")
    assert not ml.fit(model, men.regroup(range(101))).forecast(50, seed=1).warnings


def test_a_backtest_says_that_it_scores_excluded_years(denmark):
    men = denmark.select(sex="male", year=range(1990, 2013))
    result = ml.backtest([ml.LeeCarter(exclude_years=[2012])], men, horizon=3, paths=20)
    assert "Forecasts of 2012 are scored" in repr(result)


def test_a_law_on_an_old_standard_says_where_it_starts(denmark):
    standard, men = (denmark.select(sex="male", year=year, age=range(60, 100)) for year in (2000, 2010))
    with pytest.raises(ml.DataError, match="for ages from 60"):
        ml.fit(ml.topals(standard), men).annuity(55, interest=0.03)


@pytest.mark.parametrize("count", [2, 3, 8, 21])
def test_the_line_that_shocks_depart_from_is_siegels(count):
    rng = np.random.default_rng(count)
    times, values = 1900 + np.cumsum(rng.integers(1, 4, count)), rng.standard_cauchy(count)
    assert repeated_median_line(times, values) == pytest.approx(tuple(siegelslopes(values, times)))
