"""CoherentTrend: its algebra against dense Gaussian conditioning, and its behaviour on real and simulated data."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import mortlab as ml
from mortlab.forecasting.models.trend import draws, inference, prior, volatility
from mortlab.forecasting.models.trend.model import first_guess
from mortlab.forecasting.panel import make_panel
from mortlab.support.running import Work
from warning_kinds import notes_of

# The life expectancy at 50, 30 years on, as commit 31ee896 forecast it from each file.
EARLIER_FORECASTS = {"format_4/coherent_trend.nc": 32.716, "format_7/trend_with_volatility.nc": 34.459}


def e0_in(year, data, **options):
    forecast = ml.fit(ml.CoherentTrend(**options), data).forecast(year - data.years[-1], seed=1, paths=200)
    return forecast.life_expectancy().iloc[-1][["estimate", "lower", "upper"]].astype(float)


def from_frame(frame):
    return ml.read(frame[["population", "sex", "year", "age", "deaths", "exposure"]], open_last=True)


@pytest.fixture(scope="module")
def small_model():
    data = ml.load(["DNK", "FIN"], bundled=True).select(year=range(2000, 2005), age=range(50, 70))
    first = replace(first_guess(make_panel(data), slice(None), prior.DEFAULT_SDS), volatility=np.array([0.5, 1, 2, 4]))
    model, _ = inference.iterate_to_convergence(first, estimates_sds=False)
    return model


def dense_posterior(model, horizon):
    """Condition the joint normal of all the cells, past and future, with no tree."""
    surface, family = model.surface.extended(horizon), model.family
    design = surface.design.toarray()
    by_node = [design @ prior.covariance(surface, parts) @ design.T for parts in model.parts_on(surface)]
    lines = [{0, family.parents[leaf], leaf} for leaf in family.leaves]
    joint = np.block([[sum(by_node[node] for node in one & other) for other in lines] for one in lines])
    is_past = np.tile(np.arange(len(design)) < model.surface.guess.size, len(lines))
    gain = linalg.solve(joint[is_past][:, is_past] + np.diag(1 / model.weights.ravel()), joint[is_past]).T
    shape = len(lines), *surface.guess.shape
    return (gain @ model.measured.ravel()).reshape(shape), np.diag(joint - gain @ joint[is_past]).reshape(shape)


def test_the_tree_gives_the_dense_posterior(small_model, monkeypatch):
    mean, variance = dense_posterior(small_model, horizon=6)
    np.testing.assert_allclose(small_model.smooth, mean[:, :5], atol=1e-7)

    monkeypatch.setattr(draws, "_student_scales", lambda shape, rng: np.zeros(shape))  # no new shocks
    logs = np.log(draws.future(small_model, 6, 6000, None, np.random.default_rng(1), Work()))
    np.testing.assert_allclose(logs.mean(axis=0), (mean + small_model.surface.extended(6).guess)[:, 5:], atol=1e-3)
    np.testing.assert_allclose(logs.std(axis=0), np.sqrt(variance[:, 5:]), rtol=0.05)


def test_a_changing_improvement_has_the_variance_of_its_recursion(small_model):
    surface = replace(small_model.surface, years=np.array([2004, 2024]))
    part = next(each for each in prior.lasting(surface, "own", prior.DEFAULT_SDS) if each.name == "own_improvement")
    step, fading, reversion = 0.01, 1 / 7, 1 / 50
    transition = linalg.expm(step * np.array([[-reversion, 1], [0, -fading]]))
    stationary = linalg.solve_discrete_lyapunov(transition, np.diag([0, 2 * fading * step]))
    lagged = np.linalg.matrix_power(transition, 2000) @ stationary
    assert part.rows[1, 1] == pytest.approx(
        prior.DEFAULT_SDS["own_improvement"] ** 2 * 2 * (stationary - lagged)[0, 0], rel=0.01
    )


def test_sds_are_recovered_from_data_that_the_model_made():
    frame = ml.load("DNK", bundled=True).select(sex="male", year=range(1995, 2010), age=range(50, 80)).to_frame()
    areas = pd.concat(frame.assign(population=f"area {number}", exposure=1e6) for number in range(8))
    truth = {**prior.DEFAULT_SDS, "own_step": 0.04, "single_cohort": 0.03, "noise": 0.01}
    model, rng = first_guess(make_panel(from_frame(areas)), slice(None), truth), np.random.default_rng(1)
    by_node = []
    for parts in model.parts:
        covariance = prior.covariance(model.surface, [part for part in parts if part.name != "level"])
        by_node.append(rng.multivariate_normal(np.zeros(len(covariance)), covariance, method="eigh"))
    smooth = np.concatenate([model.surface.design @ own for own in model.family.down_to_leaves(by_node)])
    logs = np.tile(model.surface.guess.ravel(), 8) + smooth + rng.normal(0, truth["noise"], len(smooth))

    fit = ml.fit(ml.CoherentTrend(estimate_sds=True), from_frame(areas.assign(deaths=rng.poisson(1e6 * np.exp(logs)))))
    found = dict(zip(prior.DEFAULT_SDS, fit.state.sds))
    assert fit.converged and "estimated sds" in notes_of(fit).kinds
    for name in ("own_step", "single_cohort", "noise"):
        assert found[name] == pytest.approx(truth[name], rel=0.3)


def simulated(volatilities, years, seed, people=1e6):
    """Draw an area with each volatility from the model, in abridged age groups."""
    ages = [0, 1, *range(5, 91, 5)]
    cells = pd.MultiIndex.from_product([years, ages], names=["year", "age"]).to_frame(index=False)
    cells = cells.assign(population="area", sex="male", deaths=people / 100, exposure=people)
    model, rng = first_guess(make_panel(from_frame(cells)), slice(None), prior.DEFAULT_SDS), np.random.default_rng(seed)

    def draw(parts):
        return draws._from_prior(model.surface, [part for part in parts if part.name != "level"], 1, rng)[:, 0]

    of_all, of_sex, of_area = model.parts
    shared, areas = draw(of_all + of_sex), []
    for number, factor in enumerate(volatilities):
        coefficients = shared + draw(prior.with_volatility(of_area, factor))
        logs = model.surface.guess.ravel() + model.surface.design @ coefficients + rng.normal(0, 0.033, len(cells))
        areas.append(cells.assign(population=f"area {number:02}", deaths=rng.poisson(people * np.exp(logs))))
    return from_frame(pd.concat(areas))


def volatilities_of(data):
    panel = ml.CoherentTrend().arrange(data)
    return volatility.estimate(first_guess(panel, slice(None), prior.DEFAULT_SDS), panel.histories)


@pytest.mark.parametrize("truth", [1, 4, 8])
def test_a_known_volatility_is_recovered(truth):
    found = volatilities_of(simulated([truth] * 12, range(1990, 2015), seed=1))
    assert np.median(found) == pytest.approx(truth, rel=0.25)


def test_a_short_past_or_few_deaths_shrink_the_volatility_towards_1():
    long, short, few = (
        np.median(volatilities_of(simulated([6] * 12, range(2015 - years, 2015), seed=2, people=people)))
        for years, people in ((25, 1e6), (3, 1e6), (25, 100))
    )
    assert 0.9 < short < 0.7 * long and 0.9 < few < 0.7 * long


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_intervals_hold_a_volatile_truth_and_stay_narrow_for_a_calm_one():
    data = simulated([1, 7] * 8, range(1995, 2020), seed=3)
    truth = data.life_expectancy().query("year >= 2015")["estimate"].to_numpy()
    covered, widths = {}, {}
    for factor in (None, 1):
        fit = ml.fit(ml.CoherentTrend(volatility=factor), data.select(year=range(1995, 2015)))
        e0 = fit.forecast(5, seed=1, paths=200).life_expectancy()
        by_kind = [((e0["lower"] < truth) & (truth < e0["upper"])), e0["upper"] - e0["lower"]]
        covered[factor], widths[factor] = (each.to_numpy().reshape(8, 2, 5).mean(axis=(0, 2)) for each in by_kind)
    assert covered[None].min() >= 0.8 and covered[1][1] < 0.7
    assert widths[None][0] < 1.25 * widths[1][0]


def test_each_window_has_its_volatility_and_it_is_saved(tmp_path):
    calm, wild = simulated([1], range(1985, 2000), seed=4), simulated([8], range(2000, 2015), seed=4)
    fit = ml.fit(ml.CoherentTrend(memory=15), from_frame(pd.concat([calm.to_frame(), wild.to_frame()])))
    by_year = fit.terms("period").set_index("year")["volatility"]
    assert by_year[1999] < 2 and by_year[2000] == by_year[2014] > 4 and "volatility" in notes_of(fit).kinds
    fit.save(tmp_path / "trend.nc")
    saved, fresh = (each.forecast(3, seed=1, paths=20).paths("mx") for each in (ml.restore(tmp_path / "trend.nc"), fit))
    np.testing.assert_array_equal(saved, fresh)


@pytest.mark.parametrize(("population", "patterns"), [("Niger", (1.2, 4)), ("Japan", (2, 8))])
def test_improvement_slows_sooner_with_age_where_mortality_is_high(population, patterns):
    data = ml.load(population, bundled=True).select(sex="female", year=range(1980, 2001))
    assert tuple(ml.fit(ml.CoherentTrend(), data).state.age_patterns[:2]) == patterns


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_between_high_and_low_mortality_the_patterns_lie_between():
    fit = ml.fit(ml.CoherentTrend(), ml.load("Albania", bundled=True).select(sex="male", year=range(1970, 1991)))
    assert 4 < fit.state.age_patterns[1] < 8
    assert 68 < fit.forecast(1, seed=1, paths=50).life_expectancy()["estimate"].item() < 76


def test_the_prior_has_the_documented_age_patterns():
    ages = np.arange(111.0)
    surface = prior.SplineSurface(np.array([2000, 2001]), 1, ages, origin=2001)
    improvement = (surface.guess[0] - surface.guess[1])[[20, 80, 90]]
    np.testing.assert_allclose(improvement / prior.USUAL_IMPROVEMENT, [1, 0.7, 0.4], atol=0.01)
    weights = surface.cohort_design.sum(axis=1)[[0, 10, 20, 80, 90, 105]]
    np.testing.assert_allclose(weights, [0, 0.5, 1, 1, 0.6, 0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EARLIER_FORECASTS)
def test_a_file_without_age_patterns_forecasts_as_it_did_and_keeps_them_when_saved_again(name, tmp_path):
    opened = ml.restore(Path(__file__).parents[1] / "fixtures" / name)
    opened.save(tmp_path / "again.nc")
    for fit in opened, ml.restore(tmp_path / "again.nc"):
        last = fit.forecast(30, seed=1, paths=200).life_expectancy(50).iloc[-1]
        assert last["estimate"] == pytest.approx(EARLIER_FORECASTS[name], abs=0.03)
        assert np.isfinite(fit.terms("cohort")["gamma"]).all()


def test_a_file_of_an_earlier_release_has_a_volatility_of_1():
    fit = ml.restore(Path(__file__).parents[1] / "fixtures" / "format_4" / "coherent_trend.nc")
    assert (fit.terms("period")["volatility"] == 1).all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("first_year", [1970, 2000])
def test_a_pandemic_is_a_shock_and_hardly_moves_the_trend(usa, first_year):
    before, during = (usa.select(sex="male", year=range(first_year, stop)) for stop in (2020, 2022))
    assert abs(e0_in(2050, during)["estimate"] - e0_in(2050, before)["estimate"]) < 2
    fit = ml.fit(ml.CoherentTrend(), during)
    shocks = fit.terms("period").set_index("year")["shock"]
    assert shocks[[2020, 2021]].max() < -1.5 and shocks.loc[:2019].abs().max() < 0.6
    assert "2020-2021" in notes_of(fit).of_kind("passing shocks")[0] and fit.warnings[0].kind == "final shock"


@pytest.mark.slow
def test_a_world_war_is_a_shock(hmd):
    men = ml.load("FRATNP", hmd).select(sex="male", year=range(1900, 1926))
    with_war, without = e0_in(1935, men), e0_in(1935, men, exclude_years=range(1914, 1920))
    assert abs(with_war["estimate"] - without["estimate"]) < 2
    fitted = ml.fit(ml.CoherentTrend(), men).life_expectancy()["estimate"]
    np.testing.assert_allclose(fitted, men.life_expectancy()["estimate"], atol=0.5)


@pytest.mark.slow
def test_a_lasting_change_is_followed(denmark):
    frame = denmark.select(sex="male", year=range(1985, 2013)).to_frame()
    changed = from_frame(frame.assign(deaths=frame["deaths"] * np.where(frame["year"] >= 2005, 1.25, 1)))
    last = changed.life_expectancy()["estimate"].iloc[-1]
    assert e0_in(2013, changed)["estimate"] == pytest.approx(last, abs=0.6)


@pytest.mark.slow
def test_a_century_ahead_is_sane_and_gaps_stay_bounded():
    data = ml.load(["DNK", "USA"], bundled=True).select(sex=["female", "male"], year=range(1983, 2013))
    forecast = ml.fit(ml.CoherentTrend(sampling_noise=False), data).forecast(200, seed=1, paths=200)
    logs = np.log(forecast.paths("mx"))
    in_a_century = logs.sel(year=2112).median("path")
    assert (in_a_century < logs.sel(year=2013).median("path") + 0.1).all()
    assert (in_a_century.sel(age=slice(40, 95)).diff("age") > 0).all() and in_a_century.min() > np.log(1e-7)
    for axis in ("population", "sex"):
        sizes = np.abs(logs.sel(age=60).diff(axis)).median("path").mean(["population", "sex"])
        assert sizes.sel(year=2212) < 1.3 * sizes.sel(year=2112) < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.regroup("abridged"),
        lambda data: data.select(age=range(50, 90)),
        lambda data: data.select(year=[*range(1980, 1990), *range(1996, 2003)]),
        lambda data: data.select(year=range(1982, 2003, 5)).regroup("abridged"),
        lambda data: ml.read(data.to_frame("mx").rename(columns={"estimate": "mx"}), open_last=True),
    ],
    ids=["abridged", "adults", "gap", "every fifth year", "rates"],
)
def test_other_shapes_of_data_give_about_the_same_forecast(denmark, change):
    women = denmark.select(sex="female", year=range(1980, 2003))
    forecasts = []
    for data in (women, change(women)):
        fit = ml.fit(ml.CoherentTrend(), data)
        forecasts.append(fit.forecast(10 // fit.panel.step, seed=1, paths=200).life_expectancy(65).iloc[-1])
    assert forecasts[1]["year"] == 2012 and forecasts[1]["estimate"] == pytest.approx(forecasts[0]["estimate"], abs=0.6)


def test_a_village_with_mostly_zero_deaths(denmark):
    frame = denmark.select(sex="male", year=range(1993, 2013)).to_frame()
    share = 1000 / frame.query("year == 2012")["exposure"].sum()
    deaths = np.random.default_rng(1).poisson(share * frame["deaths"])
    fit = ml.fit(ml.CoherentTrend(), from_frame(frame.assign(deaths=deaths, exposure=share * frame["exposure"])))
    next_year = fit.forecast(1, seed=1).life_expectancy().iloc[0]
    assert (deaths == 0).mean() > 0.8 and fit.converged and "underlying risks" in notes_of(fit).kinds
    assert next_year["lower"] < 78.2 < next_year["upper"] < next_year["lower"] + 7


def test_sampling_noise_is_that_of_poisson_deaths(denmark):
    men = denmark.select(sex="male", year=range(2000, 2013))
    tiny = dict.fromkeys(["common_shock", "own_shock", "noise"], 1e-4)
    observed, risk = (
        ml.fit(ml.CoherentTrend(sds=tiny, sampling_noise=choice), men)
        .forecast(1, seed=1, paths=4000)
        .paths("mx")
        .sel(age=35)
        for choice in (True, False)
    )
    exposure = men.select(year=2012, age=[35, 36]).to_frame()["exposure"].iloc[0]
    assert float(observed.mean()) == pytest.approx(float(risk.mean()), rel=0.01)
    assert float(observed.var() - risk.var()) == pytest.approx(float(risk.mean()) / exposure, rel=0.12)


def test_improvement_is_the_standard_name_for_pace(denmark):
    men = denmark.select(sex="male", year=range(2003, 2013), age=range(60, 90))
    given = [{"own_pace": 0.1}, {"own_improvement": 0.1}, None]
    released, standard, default = (ml.fit(ml.CoherentTrend(sds=sds), men).terms("age") for sds in given)
    assert released.equals(standard) and not released.equals(default)
    np.testing.assert_array_equal(standard["improvement"], -standard["pace"])


def test_years_beyond_its_memory_do_not_touch_the_forecast_and_it_is_saved(denmark, tmp_path):
    men = denmark.select(sex="male", year=range(1990, 2013), age=range(40, 100))
    model = ml.CoherentTrend(memory=12, sds={"own_pace": 0.01})
    fit, recent = ml.fit(model, men), ml.fit(model, men.select(year=range(2001, 2013)))
    fit.save(tmp_path / "trend.nc")
    forecasts = [
        each.forecast(5, seed=1, paths=20).life_expectancy(40)
        for each in (fit, recent, ml.restore(tmp_path / "trend.nc"))
    ]
    pd.testing.assert_frame_equal(forecasts[0], forecasts[1])
    pd.testing.assert_frame_equal(forecasts[0], forecasts[2])
    np.testing.assert_allclose(fit.life_expectancy(40)["estimate"], men.life_expectancy(40)["estimate"], atol=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sds": {"pace": 0.1}}, "Unknown sd"),
        ({"sds": {"own_pace": 0.1, "own_improvement": 0.1}}, "two names"),
        ({"sds": {"noise": -1}}, "above 0"),
        ({"sds": 0.1}, "must be a dict"),
        ({"memory": 2}, "memory"),
        ({"volatility": 0}, "volatility is a factor"),
        ({"volatility": True}, "volatility is a factor"),
        ({"volatility": "high"}, "volatility is a factor"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ml.DataError, match=message):
        ml.CoherentTrend(**options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("ages", [range(55, 90), range(20, 65)])
def test_closed_tables_start_where_they_end_and_have_tight_intervals(denmark, ages):
    men = denmark.select(sex="male", year=range(1993, 2013), age=ages)
    first = ml.fit(ml.CoherentTrend(), men).forecast(1, seed=1).life_expectancy(ages[0]).iloc[0]
    assert first["estimate"] == pytest.approx(men.life_expectancy(ages[0])["estimate"].iloc[-3:].mean(), abs=1.2)
    assert first["upper"] - first["lower"] < 4  # the closure of a young table is noisy too


@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_children_alone_have_rates_but_no_life_expectancy(denmark):
    forecast = ml.fit(ml.CoherentTrend(), denmark.select(sex="male", age=range(15))).forecast(2, seed=1, paths=50)
    assert forecast.life_expectancy()["estimate"].isna().all() and forecast.warnings[0].kind == "no answer"
    assert 0.002 < forecast.life_table().loc[0, "mx"] < 0.005


def test_high_mortality_is_flagged_and_a_crisis_may_widen_the_first_intervals():
    rwanda = ml.load("Rwanda", bundled=True).select(sex="male", year=range(1950, 2001))
    assert "high mortality" in ml.fit(ml.CoherentTrend(volatility=1), rwanda).warnings.kinds
    fit = ml.fit(ml.CoherentTrend(), rwanda)
    assert "high mortality" not in fit.warnings.kinds and "volatility" in notes_of(fit).kinds
    pandemic = ml.load("USA", bundled=True).select(sex="male", year=range(2010, 2022))
    assert "narrowing" not in ml.fit(ml.CoherentTrend(), pandemic).forecast(6, seed=1, paths=200).warnings.kinds
