"""Forecasts that would be absurd: each is mended, or says why it should not be trusted."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
import sweeps
from kinds import warns_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
each_forecaster = pytest.mark.parametrize("model", sweeps.FORECASTERS.values(), ids=list(sweeps.FORECASTERS))
BENT_BY_SHOCKS = {name: model for name, model in sweeps.FORECASTERS.items() if not model.expects_shocks}
pytestmark = pytest.mark.filterwarnings("ignore:The fit behind this has NOT CONVERGED")


def about(result, phrase):
    return [text for text in result.warnings if phrase in text]


def last_e0(forecast):
    return forecast.life_expectancy().iloc[-1]


def widths(forecast):
    e0 = forecast.life_expectancy()
    return (e0["upper"] - e0["lower"]).to_numpy()


@pytest.fixture(scope="module")
def pandemic(usa):
    return usa.select(sex="male", year=range(2002, 2022))


@pytest.fixture(scope="module")
def finland():
    return ml.load("FIN", bundled=True)


@pytest.mark.slow
@pytest.mark.parametrize("model", BENT_BY_SHOCKS.values(), ids=list(BENT_BY_SHOCKS))
def test_a_pandemic_is_named_and_can_be_left_out(pandemic, model, tmp_path):
    fitted = ml.fit(model, pandemic, seed=1)
    forecast = fitted.forecast(29, seed=1, paths=200)
    assert "USA, male in 2020-2021" in about(fitted, "Unusual years")[0] and "Unusual years" in repr(fitted)
    (warning,) = about(forecast, "Unusual years")
    with pytest.warns(UserWarning) as caught:
        bent = last_e0(forecast)["estimate"]
    assert warning in [str(each.message) for each in caught]
    assert f"In 2050, life expectancy at age 0 of USA, male is {bent:.1f}" in warning
    assert "exclude_years=[2020, 2021]" in warning

    ml.fit(replace(model, exclude_years=[2020, 2021]), pandemic, seed=1).save(tmp_path / "fit.nc")
    without = ml.restore(tmp_path / "fit.nc").forecast(29, seed=1, paths=200)
    assert without.years == forecast.years and not about(without, "Unusual years")
    never_seen = ml.fit(model, pandemic.select(year=range(2002, 2020)), seed=1).forecast(31, seed=1, paths=200)
    assert last_e0(without).equals(last_e0(never_seen))
    stated = float(warning.split("and about ")[1].split()[0])
    assert stated == pytest.approx(last_e0(without)["estimate"], abs=1)


def test_a_model_that_expects_shocks_names_the_pandemic_and_can_still_leave_it_out(pandemic, tmp_path):
    fitted = ml.fit(ml.CoherentTrend(), pandemic, seed=1)
    assert "USA, male in 2020-2021" in repr(fitted) and about(fitted, "shock that passes")

    ml.fit(ml.CoherentTrend(exclude_years=[2020, 2021]), pandemic, seed=1).save(tmp_path / "fit.nc")
    without = ml.restore(tmp_path / "fit.nc").forecast(29, seed=1, paths=200)
    assert without.years == fitted.forecast(29, seed=1, paths=200).years and not about(without, "shock")
    never_seen = ml.fit(ml.CoherentTrend(), pandemic.select(year=range(2002, 2020)), seed=1)
    assert last_e0(without).equals(last_e0(never_seen.forecast(31, seed=1, paths=200)))


@pytest.mark.slow
def test_the_first_world_war(hmd):
    for code in ("FRATNP", "GBRTENW", "ITA"):
        data = ml.load(code, hmd).select(sex="male", year=range(1900, 1919))
        assert "-1918" in about(ml.fit(ml.LeeCarter(), data).forecast(10, seed=1), "Unusual years")[0]
    france = ml.load("FRATNP", hmd).select(sex="male", year=range(1900, 1919))
    peace = ml.fit(ml.LeeCarter(), france, exclude_years=range(1914, 1919)).forecast(10, seed=1)
    assert last_e0(peace)[["year", "estimate"]].tolist() == pytest.approx([1928, 53.3], abs=3)


@pytest.mark.parametrize(("year", "factor"), [(1990, 1.5), (2000, 2), (2009, 1.5), (2009, 0.6)])
def test_a_shock_or_a_half_counted_year_anywhere_in_the_window(denmark, year, factor):
    frame = denmark.select(sex="male", year=range(1990, 2010)).to_frame()
    frame.loc[frame["year"] == year, "deaths"] *= factor
    forecast = ml.fit(ml.LeeCarter(), ml.read(frame)).forecast(20, seed=1)
    assert f"exclude_years=[{year}]" in about(forecast, "Unusual years")[0]


def test_excluding_years_explains_its_mistakes(pandemic):
    with pytest.raises(ml.DataError, match="exclude_years takes whole years"):
        ml.LeeCarter(exclude_years="2020")
    with pytest.raises(ml.DataError, match="2 years left after exclude_years"):
        ml.fit(ml.LeeCarter(exclude_years=range(2004, 2030)), pandemic)
    assert "not in the data: 2202" in repr(ml.fit(ml.LeeCarter(exclude_years=2202), pandemic))


def test_a_backtest_scores_the_same_years_when_some_are_excluded(denmark):
    models = {"all": ml.LeeCarter(), "fewer": ml.LeeCarter(exclude_years=[2004])}
    rows = ml.backtest(models, denmark.select(sex="male", year=range(1995, 2009)), train=10, horizon=3).by_year()
    scored = [rows.loc[rows["model"] == name, ["window", "year", "lead"]].to_numpy() for name in models]
    np.testing.assert_array_equal(*scored)


@pytest.mark.slow
def test_no_component_of_coherent_dysm_takes_over_in_a_century(denmark):
    posterior = ml.fit(ml.CoherentDYSM(chains=2, draws=200, warmup=100), denmark.select(year=range(1993, 2013)), seed=1)
    with pytest.warns(UserWarning):
        e0 = posterior.forecast(100, seed=1, paths=400).paths("ex").isel(age=0)
        adults = posterior.summary(0.99, horizon=100, seed=1).query("parameter == 'pi1'")
    assert float(e0.min()) > 70 and adults["upper"].max() < 0.5


@pytest.mark.slow
def test_the_papers_dysm_is_left_alone_and_warns(denmark):
    posterior = ml.fit(ml.DYSM(), denmark.select(sex="male", year=range(1993, 2013)), seed=1)
    forecast = posterior.forecast(100, seed=1, paths=400)
    with pytest.warns(UserWarning) as caught:
        assert last_e0(forecast)["estimate"] == pytest.approx(110, abs=2)
    assert any("implausibly long" in str(each.message) for each in caught) and "implausibly" in repr(forecast)
    assert not posterior.warnings and not posterior.forecast(10, seed=1).warnings


def test_mem5_counts_the_paths_without_a_density(finland):
    data = finland.select(sex="female", year=range(1981, 2014), age=range(96))
    forecast = ml.fit(ml.MEM5(), data).forecast(30, seed=1, paths=300)
    assert "of 300 paths the moments admit no density" in about(forecast, "density")[0]
    with pytest.warns(UserWarning):
        e0 = forecast.paths("ex").isel(age=0)
    assert float(e0.min()) > 78 and float(e0.max()) < 103


def test_oeppens_uncertainty_grows(finland):
    forecast = ml.fit(ml.Oeppen(), finland.select(sex="male", year=range(1983, 2013))).forecast(50, seed=1)
    assert np.all(np.diff(widths(forecast)[[0, 9, 19, 49]]) > 0) and not forecast.warnings


@pytest.mark.slow
@pytest.mark.parametrize("sex", ["female", "male"])
@pytest.mark.parametrize("years", [range(1983, 2013), range(2000, 2012)], ids=str)
def test_hyndman_ullahs_uncertainty_grows(finland, denmark, sex, years):
    for data in (finland, denmark):
        found = widths(ml.fit(ml.HyndmanUllah(), data.select(sex=sex, year=years)).forecast(50, seed=1))
        assert found[0] < found[9] < found[49]


def test_a_narrowing_interval_warns():
    saved = ml.restore(FIXTURES / "oeppen.nc")
    assert about(saved.forecast(30, seed=1), "narrows")


def test_noise_taken_for_a_trend_warns(denmark):
    counts = sweeps.thinned(denmark.select(sex="male", year=range(1990, 2010)), 150_000, np.random.default_rng(1))
    assert about(ml.fit(ml.LeeCarter(), ml.read(counts)).forecast(50, seed=1), "of the paths put")


def test_a_town_is_too_small_for_log_rates(denmark):
    town = ml.read(sweeps.thinned(denmark.select(sex="male", year=range(1990, 2010)), 60_000, np.random.default_rng(1)))
    assert about(ml.fit(ml.LeeCarter(), town).forecast(10, seed=1), "of the death rates are zero")
    assert not about(ml.fit(ml.LawTrend("siler"), town).forecast(10, seed=1), "are zero")


def test_a_short_series_says_that_it_cannot_be_checked(usa):
    forecast = ml.fit(ml.LeeCarter(), usa.select(sex="male", year=range(2016, 2021))).forecast(10, seed=1)
    assert about(forecast, "only 5 years of data")


def test_a_recovery_is_not_unusual(hmd):
    fitted = ml.fit(ml.LeeCarter(), ml.load("FRATNP", hmd).select(sex="male", year=range(1900, 1951)))
    (warning,) = about(fitted, "Unusual years")
    assert "1944" in warning and not any(str(year) in warning for year in range(1946, 1951))


def test_a_period_is_excluded_by_any_of_its_years(denmark):
    periods = ml.read(in_periods(denmark.select(sex="male").regroup("abridged"), 1976))
    assert "Excluded years: DNK, male in 1990" in repr(ml.fit(ml.LeeCarter(exclude_years=[1993]), periods))


@pytest.mark.parametrize("method", ["svd", "poisson"])
def test_an_excluded_year_says_why_it_has_no_answer(denmark, method, tmp_path):
    men = denmark.select(sex="male", year=[year for year in range(1995, 2012) if year != 2000])
    fitted = ml.fit(ml.LeeCarter(method=method, exclude_years=[2007]), men)
    fitted.save(tmp_path / "fit.nc")
    for each in (fitted, ml.restore(tmp_path / "fit.nc")):
        with warns_of("excluded years", "2007", "exclude_years"):
            assert np.isnan(each.life_expectancy().set_index("year").loc[2007, "estimate"])
        assert "Missing years: DNK, male in 2000." in repr(each) and "Excluded years: DNK, male in 2007." in repr(each)
    assert "excluded years" not in fitted.forecast(2, seed=1, paths=20).warnings.kinds


def test_excluded_years_need_no_warning_where_no_answer_is_missing(denmark):
    men = denmark.select(sex="male", year=range(1995, 2012))
    for model in (ml.LeeCarter(exclude_years=[1995, 2011]), ml.CoherentTrend(exclude_years=[2007])):
        fitted = ml.fit(model, men.regroup("abridged"), seed=1)
        assert "excluded years" not in fitted.warnings.kinds and "Missing years" not in repr(fitted)


def test_a_model_that_misses_its_data_warns(usa):
    fitted = ml.fit(ml.LawTrend("gompertz", objective="relative_qx"), usa.select(sex="male", year=range(1935, 1945)))
    assert about(fitted, "does not describe these data")
    assert about(fitted.forecast(5, seed=1), "does not start where the data end")


def test_a_forecast_of_children_has_rates_and_no_life_expectancy(denmark):
    boys = denmark.select(sex="male", age=range(18))
    fresh = ml.fit(ml.LeeCarter(), boys.select(year=range(2005, 2013)))
    for fitted in (fresh, ml.restore(FIXTURES / "lee_carter_children.nc")):
        forecast = fitted.forecast(20, seed=1, paths=100)
        with warns_of("no closure"):
            assert forecast.life_expectancy()["estimate"].isna().all()
            assert forecast.cohort_life_expectancy()["estimate"].isna().all()
            assert forecast.life_table().loc[:17, "qx"].between(0, 1).all()
    result = ml.backtest([ml.LeeCarter()], boys, every=10)
    assert result.summary()["dx_mae"].lt(1e-3).all() and result.summary()["coverage"].isna().all()
    assert about(result, "too young")


def in_periods(data, first_year):
    frame = data.to_frame().query(f"year >= {first_year}")
    blocks = frame.groupby(frame["year"] // 5)["year"]
    frame["year"] = blocks.transform("min").astype(str) + "-" + blocks.transform("max").astype(str)
    return frame.groupby(["population", "sex", "year", "age", "width"], as_index=False)[["deaths", "exposure"]].sum()


@each_forecaster
def test_short_first_and_last_periods_keep_the_step(denmark, model):
    periods = ml.read(in_periods(denmark.select(sex="male").regroup("abridged"), 1976))
    fitted = ml.fit(model, periods, seed=1)
    assert fitted.forecast(3, seed=1, paths=20).years == [2015, 2020, 2025]
    assert fitted.fitted().years == periods.years and "Missing years" not in repr(fitted)


def test_populations_whose_first_periods_differ(denmark):
    men = denmark.select(sex="male").regroup("abridged")
    both = ml.read(pd.concat([in_periods(men, 1976), in_periods(men, 1983).assign(population="later")]))
    assert ml.fit(ml.LiLee(), both).forecast(2, paths=10).years == [2015, 2020]
    rows = ml.backtest([ml.LeeCarter()], both, train=5, horizon=2).by_year()
    assert set(rows["lead"]) == {1, 2} and set(rows["year"]) == {2000, 2005, 2010}


def test_overlapping_periods_step_by_one_year(denmark):
    frame = denmark.select(sex="male", year=range(2000, 2010)).to_frame()
    data = ml.read(frame.assign(year=[f"{year}-{year + 2}" for year in frame["year"]]))
    assert ml.fit(ml.LeeCarter(), data).forecast(2, paths=10).years == [2010, 2011]


def test_belgium_steps_by_five_years(reference):
    data = ml.read(reference / "data" / "user-files" / "BEL.fltper_5x5.txt")
    assert ml.fit(ml.LeeCarter(), data).forecast(3, seed=1).years == [2025, 2030, 2035]


@pytest.mark.parametrize("name", ["lee_carter_periods.nc", "dysm_periods.nc", "forecast_periods.nc"])
def test_a_file_saved_on_yearly_steps_keeps_them_and_warns(name, tmp_path):
    ml.restore(FIXTURES / name).save(tmp_path / name)
    assert about(ml.restore(tmp_path / name), "the periods last 5 years. Refit it")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", ["LeeCarter", "LiLee", "HyndmanUllah", "Oeppen"])
def test_ordinary_forecasts_are_quiet(usa, name):
    fitted = ml.fit(sweeps.FORECASTERS[name], usa.select(sex=["female", "male"], year=range(1990, 2020)))
    assert not fitted.warnings and fitted.forecast(30, seed=1, paths=200).life_expectancy()["estimate"].gt(76).all()


def test_silers_trend_on_the_same_data_warns_only_that_childrens_rates_rise(usa):
    data = usa.select(sex=["female", "male"], year=range(1990, 2020))
    fitted = ml.fit(sweeps.FORECASTERS["LawTrend"], data)
    forecast = fitted.forecast(30, seed=1, paths=200)
    assert not fitted.warnings and forecast.warnings == about(forecast, "reverses a steady trend at ages 0-9")
    with pytest.warns(UserWarning):
        future, e0 = forecast.to_frame("mx"), forecast.life_expectancy()["estimate"]
    infant_girls = "sex == 'female' and age == 0"
    past, future = data.to_frame().query(infant_girls)["mx"], future.query(infant_girls)["estimate"]
    assert past.iloc[-1] < 0.7 * past.iloc[0] and future.iloc[-1] > 2.5 * future.iloc[0] and e0.gt(76).all()


@pytest.mark.slow
@each_forecaster
def test_sweep_of_forecasts(usa, denmark, model):
    cases = [sweeps.draw_series(data, seed) for data in (usa.select(sex="male"), denmark) for seed in range(5)]
    assert [fault for case in cases if (fault := sweeps.forecast_faults(model, *case))] == []
