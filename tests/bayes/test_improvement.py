"""The forecasts of `ml.Dynamic` when the rate of improvement changes."""

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from mortlab.bayes import improvement
from warning_kinds import warns_of

pytestmark = pytest.mark.filterwarnings("error")
AGES = np.arange(50, 100)
GOMPERTZ = ml.Dynamic("gompertz", method="laplace", fixed={"B": 0.1}, chains=1, draws=200)


def population(improvements, rng, name="simulated", step=1):
    """Gompertz deaths from 1980 on, whose rates fall by these shares a year."""
    frames = []
    for index, fall in enumerate(step * np.cumsum(improvements)):
        exposure = 30_000 * np.exp(-(((AGES - 50) / 28) ** 2))
        deaths = rng.poisson(exposure * 4e-5 * np.exp(0.1 * (AGES + 0.5) - fall))
        columns = {"population": name, "year": 1980 + step * index, "age": AGES, "deaths": deaths, "exposure": exposure}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames)


def fitted(*frames, model=GOMPERTZ):
    return ml.fit(model, ml.read(pd.concat(frames), open_last=False), seed=1, workers=1)


def yearly_falls(posterior, horizon):
    """Return the (path, step) falls of the log rates in a forecast."""
    rates = posterior.forecast(horizon, seed=1).paths("mx").sel(age=70).squeeze().to_numpy()
    return -np.diff(np.log(rates), axis=1)


def test_the_filter_agrees_with_conditioning_a_joint_normal():
    rng, count, offset_sd, swing_sd, persistence = np.random.default_rng(1), 12, 1.3, 0.6, 0.9
    departures, variances = rng.normal(size=count), rng.uniform(0.5, 2, count)
    of_swings = swing_sd**2 * persistence ** np.abs(np.subtract.outer(range(count), range(count)))
    with_departures = np.array([np.full(count, offset_sd**2), of_swings[-1]])
    gain = with_departures @ np.linalg.inv(offset_sd**2 + of_swings + np.diag(variances))

    sds = np.array([[offset_sd, swing_sd]])
    mean, covariance = improvement.filter_departures(departures[None], variances[None], sds, np.array([1, persistence]))
    np.testing.assert_allclose(mean[0], gain @ departures)
    np.testing.assert_allclose(covariance[0], np.diag(sds[0] ** 2) - gain @ with_departures.T)


@pytest.mark.slow
def test_intervals_cover_a_truth_whose_rate_of_improvement_changes():
    """The truth is not the forecast's own model: its rate jumps to another, about once in ten years."""
    rng, frames = np.random.default_rng(1), []
    for number in range(40):
        regimes = np.cumsum(rng.random(30) < 0.1)
        improvements = rng.uniform(0, 0.04, 31)[regimes] + rng.normal(0, 0.01, 30)
        frames.append(population(improvements, rng, f"population {number}"))
    data = ml.read(pd.concat(frames), open_last=False)
    scores = ml.backtest([GOMPERTZ], data, paths=200, workers=1, progress=False).by_year()
    assert 0.8 < scores.query("lead > 5")["coverage"].mean() < 0.97


@pytest.mark.slow
@pytest.mark.parametrize(("earlier", "recent"), [(0.01, 0.04), (0.04, 0.01)])
def test_a_forecast_starts_nearer_the_recent_rate_than_the_average(earlier, recent):
    posterior = fitted(population([earlier] * 15 + [recent] * 15, np.random.default_rng(1)))
    start = yearly_falls(posterior, 4).mean()
    assert abs(start - recent) < abs(start - (earlier + recent) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 5])
def test_a_steady_rate_is_carried_on_for_any_length_of_step(step):
    posterior = fitted(population([0.02] * (40 // step), np.random.default_rng(1), step=step))
    assert yearly_falls(posterior, 20 // step).mean() / step == pytest.approx(0.02, abs=0.003)


def test_parameters_that_hardly_move_life_expectancy_stay_within_a_few_steps():
    rng, paths = np.random.default_rng(1), 2000
    innovations, covariance = rng.normal(size=(paths, 19, 2)), np.tile(np.eye(2), (paths, 1, 1))
    for slope, largest_sd in [(1e-9, 1.5), (0.0, 0.0)]:
        options = {"years": 1, "student_df": 15, "horizon": 1, "rng": rng}
        shifts = improvement.future_shifts(innovations, covariance, np.array([slope, 0]), **options)
        assert shifts[..., 0].std() <= largest_sd and not shifts[..., 1].any()


@pytest.mark.slow
def test_only_the_forecast_of_a_series_that_has_lately_stagnated_warns():
    rng = np.random.default_rng(1)
    posterior = fitted(
        population([0.03] * 20 + [0.005] * 20, rng, "stalled"), population([0.0] * 20 + [0.015] * 20, rng, "improving")
    )
    forecast = posterior.forecast(5, seed=1, paths=100)
    assert "stagnation" not in posterior.warnings.kinds
    assert "stagnation" not in forecast.select(population="improving").warnings.kinds
    with warns_of("stagnation"):
        forecast.select(population="stalled").life_expectancy(50)
