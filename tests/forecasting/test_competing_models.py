"""Each forecaster on data simulated from its own model, and the interface that all share."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from mortlab.forecasting.models import maximum_entropy, time_series
from warning_kinds import notes_of

AGES = np.arange(101)
BASE = np.log(0.01 * np.exp(-1.5 * AGES) + 3e-4 + 2e-5 * np.exp(0.1 * AGES))
PATTERN = np.linspace(1.5, 0.3, 101)
QUICK = {"chains": 1, "draws": 40, "warmup": 30}
FORECASTERS = [
    ml.LeeCarter(), ml.LeeCarter(jump_off="fitted"), ml.LiLee(), ml.HyndmanUllah(), ml.Oeppen(), ml.MEM5(),
    ml.LawTrend("siler"), ml.DYSM(**QUICK), ml.CoherentDYSM(**QUICK), ml.CoherentTrend(),
    ml.LeeCarter(method="poisson"), ml.LeeCarter(jump_off="smoothed", pool_drift=True),
]  # fmt: skip
each_forecaster = pytest.mark.parametrize("model", FORECASTERS, ids=lambda model: model.label()[:30])


def panel_of(values, measure="mx", **others):
    """From (population, year, age) values, starting in 1980."""
    index = pd.MultiIndex.from_product(
        [list("ABCDEF")[: len(values)], 1980 + np.arange(values.shape[1]), AGES], names=["population", "year", "age"]
    )
    return ml.read(pd.DataFrame({measure: values.ravel(), **others}, index=index), sex="male", open_last=True)


def medians(forecast, column):
    return forecast.to_frame(column)["estimate"].to_numpy().reshape(-1, len(forecast.years), 101)


@pytest.mark.slow
def test_lee_carter_has_the_closed_form_of_its_random_walk():
    k = np.cumsum(np.random.default_rng(1).normal(-0.02, 0.015, 30))
    forecast = ml.fit(ml.LeeCarter(), panel_of(np.exp(BASE + k[:, None] * PATTERN)[None])).forecast(
        10, seed=1, paths=8000
    )
    row = np.log(forecast.to_frame("mx").query("year == 2019 and age == 50")[["estimate", "upper"]].iloc[0])
    sd = np.diff(k).std(ddof=1) * np.sqrt(10 + 10**2 / 29)
    assert row["estimate"] == pytest.approx(BASE[50] + PATTERN[50] * (k[-1] + 10 * np.diff(k).mean()), abs=1e-4)
    assert row["upper"] - row["estimate"] == pytest.approx(1.645 * PATTERN[50] * sd, rel=0.05)


def test_jump_off_is_the_observed_or_the_fitted_year(denmark):
    data = denmark.select(sex="male", year=range(1990, 2010))
    last = np.log(data.select(year=2009).life_table()["mx"].to_numpy()[30:60])
    gaps = [
        np.log(ml.fit(ml.LeeCarter(jump_off=choice), data).forecast(1, seed=1).life_table()["mx"].to_numpy()[30:60])
        - last
        for choice in ("observed", "fitted")
    ]
    assert gaps[0].std() < 0.02 < 0.05 < gaps[1].std()


@pytest.mark.parametrize("model", [ml.LeeCarter, ml.LiLee, ml.Oeppen])
def test_a_smoothed_jump_off_keeps_a_broad_residual_and_drops_a_jagged_one(model):
    logs = BASE - np.arange(60)[:, None] * 0.05 * PATTERN
    broad, jagged = 0.1 * np.sin(AGES / 8), 0.1 * (-1.0) ** AGES

    def next_year(residual, jump_off):
        altered = np.vstack([logs[:-1], logs[-1] + residual])
        forecast = ml.fit(model(jump_off=jump_off), panel_of(np.exp(altered)[None])).forecast(1, seed=1, paths=200)
        return np.log(medians(forecast, "mx")[0, 0, 20:80])

    np.testing.assert_allclose(next_year(broad + jagged, "smoothed"), next_year(broad, "observed"), atol=0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", [ml.HyndmanUllah, ml.MEM5, ml.APC, partial(ml.LawTrend, "siler")])
def test_a_smoothed_jump_off_lies_between_the_other_two(denmark, model):
    data = denmark.select(sex="male", year=range(2000, 2010), age=range(90))
    last = data.select(year=2009).life_table()["mx"].loc[15:80]
    distances = [
        np.log(ml.fit(model(jump_off=choice), data).forecast(1, seed=1, paths=100).life_table()["mx"] / last).std()
        for choice in ("observed", "smoothed", "fitted")
    ]
    assert distances == sorted(distances)


def test_a_pooled_drift_is_the_mean_of_the_series_own():
    falls = np.array([0.01, 0.03])
    logs = BASE - falls[:, None, None] * np.arange(20)[:, None] * PATTERN
    data = panel_of(np.exp(logs))
    forecast = ml.fit(ml.LeeCarter(pool_drift=True, exclude_years=[1999]), data).forecast(5, seed=1, paths=20)
    steps_from_1998 = np.arange(2, 7)[:, None]
    expected = logs[:, -2, None] - falls.mean() * steps_from_1998 * PATTERN
    np.testing.assert_allclose(np.log(medians(forecast, "mx"))[..., :90], expected[..., :90], atol=1e-4)
    with pytest.raises(ml.DataError, match="pool_drift"):
        ml.LeeCarter(pool_drift=True, method="poisson")


def test_weights_keep_the_noise_of_children_from_leading(denmark):
    data = denmark.select(sex="male", year=range(2000, 2010))
    plain, weighted = (ml.fit(ml.LeeCarter(weighted=choice), data) for choice in (False, True))
    errors = [
        (each.life_expectancy()["estimate"] - data.life_expectancy()["estimate"]).abs().max()
        for each in (plain, weighted)
    ]
    assert "trend may be noise" in " ".join(repr(plain).split()) and errors[1] < errors[0] / 2


def test_li_lee_recovers_a_common_trend_and_closes_gaps():
    rng, own = np.random.default_rng(2), np.zeros((2, 40))
    for year in range(1, 40):
        own[:, year] = 0.6 * own[:, year - 1] + rng.normal(0, 0.02, 2)
    trend = -0.02 * np.arange(70)
    logs = BASE + trend[:40, None] * PATTERN + own[..., None] * np.sin(AGES / 10) + np.array([0, 0.2])[:, None, None]
    future = np.log(medians(ml.fit(ml.LiLee(), panel_of(np.exp(logs))).forecast(30, seed=1), "mx"))
    np.testing.assert_allclose(future[0, -1], BASE + trend[-1] * PATTERN, atol=0.06)
    np.testing.assert_allclose(future[1, -1] - future[0, -1], 0.2, atol=0.04)


def test_hyndman_ullah_sees_through_poisson_noise():
    rng, years = np.random.default_rng(3), np.arange(40)[:, None]
    truth = BASE - 0.02 * years * PATTERN + 0.004 * years * np.cos(AGES / 15)
    data = panel_of(rng.poisson(5e4 * np.exp(truth[None, :30])), "deaths", exposure=5e4)
    errors = [
        np.abs(np.log(medians(ml.fit(model, data).forecast(10, seed=1), "mx"))[0] - truth[30:])[:, :95].mean()
        for model in (ml.HyndmanUllah(), ml.LeeCarter())
    ]
    assert errors[0] < 0.06 and errors[0] < errors[1] / 2


def test_oeppen_continues_a_line_in_log_ratios():
    logs = -((AGES - 75) ** 2) / 500 + np.arange(30)[:, None] * 0.0006 * AGES
    dx = 1e5 * np.exp(logs) / np.exp(logs).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(
        medians(ml.fit(ml.Oeppen(), panel_of(dx[None, :20], "dx")).forecast(10, seed=1), "dx")[0], dx[20:], rtol=1e-3
    )


def test_maximum_entropy_recovers_an_exponential_polynomial():
    x = (AGES + 0.5) / 50 - 1
    shares = np.exp(4 * x + x**2 - 2 * x**3 - 4 * x**4 - 3 * x**5)
    shares /= shares.sum()
    found = maximum_entropy.distribution_with(maximum_entropy.moments_of(shares[None], AGES), AGES, np.zeros(5))[0]
    np.testing.assert_allclose(found[0], shares, rtol=2e-3, atol=1e-7)


def test_mem5_continues_its_moments():
    moments = np.array([70, 220, -1.2, 5, -14]) * np.exp(np.arange(25)[:, None] * [0.002, -0.005, 0.003, 0.003, 0.006])
    dx = 1e5 * maximum_entropy.distribution_with(moments, AGES, np.zeros(5))[0]
    future = medians(ml.fit(ml.MEM5(), panel_of(dx[None, :15], "dx")).forecast(10, seed=1, paths=50), "dx")[0]
    np.testing.assert_allclose(maximum_entropy.moments_of(future / 1e5, AGES), moments[15:], rtol=2e-3)


def test_law_trend_continues_the_parameters():
    levels = 5e-5 * np.exp(-0.02 * np.arange(25))
    lx = np.array([np.exp(-level / 0.09 * np.expm1(0.09 * AGES)) for level in levels])
    future = medians(ml.fit(ml.LawTrend("gompertz"), panel_of(lx[None, :15], "lx")).forecast(10, seed=1), "lx")[0]
    np.testing.assert_allclose(future, 1e5 * lx[15:], rtol=2e-3)


def test_arima_paths_match_statsmodels():
    from statsmodels.tsa.arima.model import ARIMA

    rng = np.random.default_rng(4)
    values = np.cumsum(rng.normal(-1, 0.3, 200)) + rng.normal(0, 0.8, 200)
    expected = ARIMA(values, order=(0, 1, 1), trend="t").fit().get_forecast(5)
    paths = time_series.simulate_arima(time_series.fit_arima(values), 5, 8000, rng)
    np.testing.assert_allclose(paths.mean(axis=0), expected.predicted_mean, atol=0.03)
    np.testing.assert_allclose(paths.std(axis=0), expected.se_mean, rtol=0.06)


@pytest.mark.parametrize(
    ("ar", "ma", "order"),
    [([0.3, 0.55], [], (2, 0, 0)), ([0.9, -0.6], [], (2, 1, 0)), ([0.8], [0.6], (1, 0, 1)), ([], [0.7], (0, 1, 1))],
)
def test_aicc_finds_a_simulated_order_and_its_paths_match_statsmodels(ar, ma, order):
    from statsmodels.tsa.arima.model import ARIMA
    from statsmodels.tsa.arima_process import ArmaProcess

    rng, differenced = np.random.default_rng(4), bool(order[1])
    values = ArmaProcess.from_coeffs(ar, ma).generate_sample(300, distrvs=rng.standard_normal)
    values = np.cumsum(values) if differenced else values
    process = time_series.fit_arima(values, differenced, time_series.UP_TO_TWO_TERMS)
    assert time_series.Arima(*process).name == "ARIMA({},{},{})".format(*order)
    expected = ARIMA(values, order=order, trend="t" if differenced else "n").fit().get_forecast(5)
    paths = time_series.simulate_arima(process, 5, 8000, rng)
    np.testing.assert_allclose(paths.mean(axis=0), expected.predicted_mean, atol=0.01)
    np.testing.assert_allclose(paths.std(axis=0), expected.se_mean, rtol=0.05)


@pytest.mark.slow
@each_forecaster
def test_every_forecaster_gives_the_same_kind_of_forecast(denmark, tmp_path, model):
    frame = denmark.select(year=[*range(1980, 2003), *range(2004, 2010)]).to_frame()
    frame.loc[(frame["age"] == 7) & (frame["year"] == 2000), "deaths"] = 0
    fitted = ml.fit(model, ml.read(frame.query("year < 2009 or sex == 'male'")), seed=1)
    forecast = fitted.forecast(3, seed=1, paths=200)
    e0 = forecast.life_expectancy()
    assert list(e0) == ["population", "sex", "year", "estimate", "lower", "upper"]
    assert list(forecast.to_frame("dx")) == ["population", "sex", "year", "age", "estimate", "lower", "upper"]
    assert (e0["lower"] < e0["estimate"]).all() and (e0["estimate"] < e0["upper"]).all()
    last_seen = denmark.select(year=2009).life_expectancy()["estimate"]
    np.testing.assert_allclose(e0.query("year == 2010")["estimate"], last_seen, atol=1)
    np.testing.assert_allclose(forecast.paths("dx").sum("age"), 100_000, rtol=1e-5)
    has_a_likelihood = isinstance(model, ml.DYSM | ml.CoherentTrend) or "poisson" in model.label()  # and needs no logs
    assert "Missing years" in repr(fitted) and ("zero" in repr(fitted).lower() or has_a_likelihood)
    fitted.save(tmp_path / "fit.nc")
    assert ml.restore(tmp_path / "fit.nc").forecast(3, seed=1, paths=200).life_expectancy().equals(e0)


@each_forecaster
def test_abridged_decades(model):
    data = ml.load(["Sweden", "Norway"]).select(sex="female")
    forecast = ml.fit(model, data.select(year=range(1950, 2011)), seed=1).forecast(1, seed=1, paths=200)
    np.testing.assert_allclose(
        forecast.life_expectancy()["estimate"], data.select(year=2020).life_expectancy()["estimate"], atol=1.5
    )


def test_cohort_life_expectancy_follows_the_diagonal():
    rates = np.exp(BASE - 0.02 * np.arange(60)[:, None] * PATTERN)
    forecast = ml.fit(ml.LeeCarter(), panel_of(rates[None, :20])).forecast(40, seed=1, paths=10)
    diagonal = pd.DataFrame({"age": AGES[65:], "mx": rates[20 + np.arange(36), AGES[65:]]})
    cohort = forecast.cohort_life_expectancy(65)
    assert cohort["year"].tolist() == [2000, 2001, 2002, 2003, 2004]
    assert cohort["estimate"][0] == pytest.approx(ml.read(diagonal).life_table().loc[65, "ex"], abs=1e-3)
    with pytest.raises(ml.DataError, match="horizon of at least 101"):
        forecast.cohort_life_expectancy(0)


def test_tables_on_different_ages_use_the_groups_they_share(usa, denmark):
    both = ml.read([usa, denmark]).select(sex="male", year=range(2000, 2010))
    fitted = ml.fit(ml.LeeCarter(weighted=True), both)
    assert "0 to 99+" in repr(fitted)
    np.testing.assert_allclose(fitted.life_expectancy()["estimate"], both.life_expectancy()["estimate"], atol=0.3)


def test_hyndman_ullah_says_when_there_are_too_few_years_for_its_components():
    data = ml.load("DNK", bundled=True).select(sex="male", year=range(2000, 2006))
    fitted = ml.fit(ml.HyndmanUllah(), data)
    assert "5" in notes_of(fitted).of_kind("fewer components")[0]
    last = data.select(year=2005).life_table()["ex"].iloc[0]
    assert fitted.forecast(1, seed=1).life_expectancy()["estimate"].item() == pytest.approx(last, abs=1)
