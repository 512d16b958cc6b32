"""The age-period-cohort family, against statsmodels, StMoMo's deviances and simulated truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot
from scipy import special

import mortlab as ml
from warning_kinds import warns_of

AGES, YEARS = np.arange(60, 85), np.arange(1980, 2010)


def presets(**options):
    others = (ml.CBD, ml.APC, ml.RenshawHaberman, ml.M6, ml.M7, ml.Plat)
    return [ml.LeeCarter(method="poisson", **options), *(model(**options) for model in others)]


@pytest.fixture(scope="module")
def old_men(denmark):
    return denmark.select(sex="male", year=range(1990, 2010), age=range(60, 80))


def simulated(log_rates, exposure, seed):
    deaths = np.random.default_rng(seed).poisson(exposure * np.exp(log_rates))
    cells = pd.MultiIndex.from_product([YEARS, AGES], names=["year", "age"]).to_frame(index=False)
    return ml.read(cells.assign(deaths=deaths.ravel(), exposure=exposure), sex="male", open_last=False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("population", "sex", "deviances"),
    [
        ("GBRTENW", "male", [11228.06, 21377.54, 6675.22, 2965.00, 3484.30, 2478.89, 2742.12]),
        ("SWE", "female", [1951.36, 7683.01, 3822.05, 1713.82, 2307.66, 1726.29, 1898.36]),
    ],
)
def test_the_deviances_and_parameters_are_stmomos(hmd, population, sex, deviances):
    data = ml.load(population, hmd).select(sex=sex, year=range(1961, 2012), age=range(55, 90))
    fits = [ml.fit(model, data) for model in presets(clip=3)]
    table = ml.compare(fits).loc[[fit.model.label() for fit in fits]]
    np.testing.assert_allclose(table["deviance"], deviances, rtol=1e-5)
    assert table["parameters"].tolist() == [119, 102, 162, 197, 179, 229, 211] and table["converged"].all()


@pytest.mark.slow
@pytest.mark.parametrize(("population", "sex"), [("SWE", "female"), ("GBRTENW", "male"), ("NLD", "male")])
def test_renshaw_haberman_converges_at_all_ages(hmd, population, sex):
    data = ml.load(population, hmd).select(sex=sex, year=range(1961, 2012), age=range(101))
    fit = ml.fit(ml.RenshawHaberman(clip=3), data)
    cells = fit.residuals()
    excess = cells["deaths"] - cells["expected"]
    # At the maximum, every age and every cohort has its observed deaths.
    assert fit.converged and max(excess.groupby(cells[key]).sum().abs().max() for key in ("age", "cohort")) < 0.5
    assert fit.deviance < min(ml.fit(model, data).deviance for model in presets(clip=3)[:3])


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (ml.CBD(), "C(year) + C(year):z"),
        (ml.APC(), "C(age) + C(year) + C(cohort)"),
        (ml.M7(), "C(year) + C(year):z + C(year):I(z**2) + C(cohort)"),
        (ml.Plat(), "C(age) + C(year) + C(year):z + C(cohort)"),
    ],
)
def test_linear_models_are_glms(old_men, model, formula):
    cells = old_men.to_frame().eval("cohort = year - age").eval("z = (age - 70) / 10")
    glm = sm.GLM.from_formula(
        f"deaths ~ {formula}", cells, family=sm.families.Poisson(), exposure=cells["exposure"]
    ).fit()
    fit = ml.fit(model, old_men)
    assert [fit.deviance, fit.aic, fit.bic] == pytest.approx([glm.deviance, glm.aic, glm.bic_llf], rel=1e-7)
    np.testing.assert_allclose(fit.residuals()["residual"], glm.resid_deviance, atol=1e-3)


class LogitOfQ(sm.families.links.Link):
    """From the expected deaths to logit q. statsmodels differentiates it numerically."""

    def __init__(self, exposure):
        self.exposure = exposure

    def __call__(self, deaths):
        return special.logit(1 - np.exp(-deaths / self.exposure))

    def inverse(self, predictor):
        return -self.exposure * np.log(1 - special.expit(predictor))

    def deriv(self, deaths):
        return (self(deaths + 1e-4) - self(deaths - 1e-4)) / 2e-4


@pytest.mark.parametrize(
    ("model", "formula"),
    [(ml.CBD, "C(year) + C(year):z"), (ml.M7, "C(year) + C(year):z + C(year):I(z**2) + C(cohort)")],
)
def test_with_the_logit_link_they_are_glms_too(denmark, model, formula):
    data = denmark.select(sex="female", year=range(2000, 2010), age=range(75, 99))
    cells = data.to_frame().eval("cohort = year - age").eval("z = (age - 85) / 10")
    family = sm.families.Poisson(LogitOfQ(cells["exposure"].to_numpy()), check_link=False)
    start = sm.OLS.from_formula(f"np.log(deaths / exposure) ~ {formula}", cells).fit().params
    glm = sm.GLM.from_formula(f"deaths ~ {formula}", cells, family=family).fit(start)
    fit = ml.fit(model(link="logit"), data)
    assert [fit.deviance, fit.aic] == pytest.approx([glm.deviance, glm.aic], rel=1e-7)
    assert abs(fit.deviance - ml.fit(model(), data).deviance) > 0.1


def test_a_logit_model_is_recovered_and_forecast_on_its_own_scale(tmp_path):
    def q(years):
        return special.expit(-1 - 0.02 * (years[:, None] - 2000) + 0.12 * (AGES - AGES.mean()))

    data = simulated(np.log(-np.log1p(-q(YEARS))), 1e9, seed=6)
    ml.fit(ml.CBD(link="logit"), data).save(tmp_path / "fit.nc")
    fit = ml.restore(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.terms("period")["k2"], 0.12, rtol=1e-3)
    rates = fit.forecast(20, seed=1, paths=50).life_table(year=2029)["mx"].loc[AGES]
    np.testing.assert_allclose(1 - np.exp(-rates), q(np.array([2029]))[0], rtol=1e-3)


def test_a_cohort_effect_that_cycles_is_forecast_to_cycle():
    rng = np.random.default_rng(2)
    births = np.arange(YEARS[0] - AGES[-1], YEARS[-1] + 10 - AGES[0] + 1)
    gamma = 0.1 * np.sin(2 * np.pi * births / 7) + rng.normal(0, 0.002, len(births))

    def log_rates(years):
        return -4 + 0.1 * (AGES - AGES.mean()) + gamma[years[:, None] - AGES - births[0]]

    fit = ml.fit(ml.M7(), simulated(log_rates(YEARS), 1e9, seed=1))
    assert "ARIMA(2,0,0)" in fit.methods()
    # The youngest cohorts of this year were not in the data.
    year = YEARS[-1] + 2
    rates = fit.forecast(2, seed=1, paths=200).life_table(year=year)["mx"].loc[AGES]
    np.testing.assert_allclose(np.log(rates), log_rates(np.array([year]))[0], atol=0.04)


def test_an_estimated_b_converges_with_the_logit_link(old_men):
    fit = ml.fit(ml.RenshawHaberman(clip=2, link="logit"), old_men)
    assert fit.converged and fit.deviance < ml.fit(ml.APC(clip=2, link="logit"), old_men).deviance


def test_the_terms_meet_the_usual_constraints_and_give_the_fitted_rates(old_men):
    fit = ml.fit(ml.RenshawHaberman(clip=2), old_men)
    by_age, by_year, by_cohort = (fit.terms(kind) for kind in ("age", "period", "cohort"))
    assert [by_age["b"].sum(), by_year["k"].sum(), by_cohort["gamma"].sum()] == pytest.approx([1, 0, 0], abs=1e-6)
    cells = (
        fit.residuals()
        .merge(by_age)
        .merge(by_year)
        .merge(by_cohort)
        .merge(old_men.to_frame()[["year", "age", "exposure"]])
    )
    np.testing.assert_allclose(cells.eval("exposure * exp(a + b * k + gamma)"), cells["expected"], rtol=1e-9)


@pytest.mark.parametrize(("model", "degree"), [(ml.APC(), 1), (ml.M6(), 1), (ml.M7(), 2), (ml.Plat(), 2)])
def test_the_cohort_effect_has_no_trend_that_the_other_terms_could_take(old_men, model, degree):
    cohorts = ml.fit(model, old_men).terms("cohort")
    centred = cohorts["cohort"] - cohorts["cohort"].mean()
    assert np.abs(np.polyfit(centred, cohorts["gamma"], degree)).max() < 1e-7


def test_a_simulated_truth_is_recovered():
    b, k = np.linspace(2, 0.5, len(AGES)), np.cumsum(np.random.default_rng(0).normal(-0.02, 0.03, len(YEARS)))
    gamma = 0.1 * np.sin((YEARS[:, None] - AGES) / 3)
    fit = ml.fit(ml.RenshawHaberman(), simulated(-10 + 0.09 * AGES + np.outer(k, b) + gamma, 1e8, seed=1))
    cohorts = fit.terms("cohort")
    np.testing.assert_allclose(fit.terms("age")["b"], b / b.sum(), rtol=0.02)
    assert np.ptp(cohorts["gamma"] - 0.1 * np.sin(cohorts["cohort"] / 3)) < 0.02


def test_a_model_of_your_own_with_two_free_factors(old_men, tmp_path):
    class TwoFactors(ml.AgePeriodCohort):
        def shapes(self, z):
            return {"a": "free", "k1": "free", "k2": "free"}

    fit, one_factor = ml.fit(TwoFactors(), old_men), ml.fit(ml.LeeCarter(method="poisson"), old_men)
    assert fit.converged and fit.deviance < one_factor.deviance
    assert ml.compare({"two": fit})["parameters"].item() == 20 + 2 * (20 + 20) - 2 - 4
    fit.save(tmp_path / "own.nc")
    assert ml.restore(tmp_path / "own.nc", model=TwoFactors()).deviance == fit.deviance


def test_intervals_hold_the_uncertainty_of_the_estimates():
    """With a straight k and few deaths, a level's error is most of next year's, and has the variance 1 / deaths."""
    logs = -9 + 0.07 * AGES - 0.01 * (YEARS[:, None] - 2000)

    class Parallel(ml.AgePeriodCohort):
        def shapes(self, z):
            return {"a": "free", "k": 1}

    data = simulated(logs, 500, seed=2)
    paths = np.log(ml.fit(Parallel(), data).forecast(1, seed=1, paths=4000).paths("mx").squeeze())
    deaths = data.to_frame().groupby("age")["deaths"].sum()
    between_two_ages = (paths.sel(age=60) - paths.sel(age=70)).std()
    assert between_two_ages == pytest.approx(np.sqrt(1 / deaths[60] + 1 / deaths[70]), rel=0.1)


def test_a_forecast_carries_a_cohorts_effect_to_later_ages():
    is_marked = (YEARS[:, None] - AGES) == 1940
    data = simulated(-10 + 0.09 * AGES - 0.01 * (YEARS[:, None] - 2000) + 0.3 * is_marked, 1e7, seed=3)
    rates = np.log(ml.fit(ml.APC(), data).forecast(10, seed=1).life_table(year=2019)["mx"])
    assert rates[79] - (rates[78] + rates[80]) / 2 == pytest.approx(0.3, abs=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        ml.LeeCarter(method="poisson", clip=2),
        ml.CBD(),
        ml.APC(),
        ml.RenshawHaberman(level_cohorts=True),
        ml.M6(),
        ml.M7(clip=3),
        ml.Plat(jump_off="observed"),
    ],
    ids=lambda model: model.label(),
)
def test_they_are_saved_and_enter_backtests(denmark, model, tmp_path):
    data = denmark.select(age=range(60, 90))
    fit = ml.fit(model, data.select(year=[*range(1980, 1990), *range(1992, 2000)]))
    fit.save(tmp_path / "fit.nc")
    restored = ml.restore(tmp_path / "fit.nc")
    forecasts = [each.forecast(5, seed=1, paths=50).life_expectancy(60) for each in (fit, restored)]
    pd.testing.assert_frame_equal(*forecasts, rtol=1e-3)
    assert restored.aic == fit.aic and 1990 not in fit.terms("period")["year"].tolist()
    result = ml.backtest([model], data, train=25, horizon=5, every=20, paths=50, workers=1)
    assert result.failures.empty and result.summary()["e0_mae"].max() < 1


def test_cells_with_no_deaths_count_in_the_deviance():
    data = simulated(np.tile(-10 + 0.09 * AGES, (len(YEARS), 1)), 100, seed=4)
    fit = ml.fit(ml.CBD(), data)
    cells = fit.residuals()
    empty = cells[cells["deaths"] == 0]
    assert len(empty) > 20 and fit.deviance == pytest.approx((cells["residual"] ** 2).sum())
    np.testing.assert_allclose(empty["residual"] ** 2, 2 * empty["expected"])


def test_trends_that_cancel_are_flagged(hmd):
    data = ml.load("SWE", hmd).select(sex="female", year=range(1961, 2012), age=range(55, 90))
    assert ml.fit(ml.RenshawHaberman(clip=3), data).warnings[0].kind == "cancelling trends"
    assert not ml.fit(ml.APC(clip=3), data).warnings


def test_level_cohorts_cost_one_parameter_and_steady_a_forecast(denmark):
    women = denmark.select(sex="female", age=range(55, 90))
    free, level = (ml.fit(ml.RenshawHaberman(clip=3, level_cohorts=choice), women) for choice in (False, True))
    cohorts, table = level.terms("cohort"), ml.compare({"free": free, "level": level})
    assert np.polyfit(cohorts["cohort"], cohorts["gamma"], 1)[0] == pytest.approx(0, abs=1e-9)
    assert table["converged"].all() and table.loc["free", "parameters"] - table.loc["level", "parameters"] == 1
    assert free.deviance < level.deviance and free.warnings[0].kind == "cancelling trends" and not level.warnings
    next_year = level.forecast(1, seed=1).life_expectancy(65)["estimate"].item()
    assert next_year == pytest.approx(women.life_expectancy(65)["estimate"].iloc[-1], abs=0.6)


def test_scores_without_counts_are_called_nominal(usa):
    fit = ml.fit(ml.CBD(), usa.select(sex="male", year=range(2000, 2010), age=range(60, 90)))
    with warns_of("no counts"):
        assert fit.aic > 0


@pytest.mark.parametrize(
    "shapes",
    [{"a": "free"}, {"k": "fre"}, {"a": 1, "k": 1}, {"k": 1, "gamma": "free"}, {"k1": 1, "k2": 2}, {"k": np.ones(3)}],
)
def test_shapes_that_make_no_model(old_men, shapes):
    class Wrong(ml.AgePeriodCohort):
        def shapes(self, z):
            return shapes

    with pytest.raises(ml.DataError, match="Wrong.shapes"):
        ml.fit(Wrong(), old_men)


def test_bad_requests(denmark, old_men):
    for call, message in [
        (lambda: ml.fit(ml.APC(), denmark.regroup("abridged")), "as wide as the time step"),
        (lambda: ml.fit(ml.APC(clip=30), old_men), "Lower clip="),
        (lambda: ml.CBD(link="probit"), "log, logit"),
        (lambda: ml.LeeCarter(clip=3), "needs method='poisson'"),
        (lambda: ml.LeeCarter(method="poisson", adjust="e0"), "for method='svd'"),
        (lambda: ml.fit(ml.LeeCarter(), old_men).aic, "not fitted by maximum likelihood"),
        (lambda: ml.fit(ml.CBD(), old_men).terms("cohort"), "Choose from: age, period"),
        (lambda: ml.fit(ml.LawTrend("gompertz"), old_men).terms(), "has no terms"),
        (lambda: ml.compare([ml.fit(ml.CBD(), old_men), ml.fit(ml.M6(clip=3), old_men)]), "different cells"),
    ]:
        with pytest.raises(ml.DataError, match=message):
            call()


def test_plots_show_the_terms_and_the_residuals(old_men):
    fit = ml.fit(ml.Plat(), old_men)
    panels = fit.plot("terms")
    np.testing.assert_allclose(panels[-1].lines[0].get_ydata(), fit.terms("cohort")["gamma"])
    assert len(fit.plot("terms", ax=panels, label="again")[0].lines) == 2
    _, ax = pyplot.subplots()
    drawn = fit.plot("residuals", ax=ax).collections[0].get_array()
    np.testing.assert_allclose(drawn.T.ravel(), fit.residuals()["residual"])


@pytest.mark.parametrize(
    ("model", "formula"),
    [
        (ml.LeeCarter(), "a + b * k"),
        (ml.LeeCarter(weighted=True, adjust="e0"), "a + b * k"),
        (ml.LiLee(), "a + B * K + b * k"),
        (ml.HyndmanUllah(components=2, discount=0.1), "a + b1 * k1 + b2 * k2"),
    ],
)
def test_the_terms_of_the_factor_models_give_their_fitted_rates(denmark, model, formula):
    fit = ml.fit(model, denmark.select(year=range(1990, 2005)))
    by_age, by_year = fit.terms("age"), fit.terms("period")
    cells = fit.to_frame("mx").merge(by_age).merge(by_year)
    np.testing.assert_allclose(np.exp(cells.eval(formula)), cells["estimate"], rtol=1e-5)
    assert np.allclose(by_year.drop(columns=["population", "year"]).groupby("sex").sum(), 0, atol=1e-8)
    assert "b" not in by_age or np.allclose(by_age.groupby("sex")["b"].sum(), 1)


def test_k_is_adjusted_to_the_deaths_or_to_life_expectancy(denmark):
    men = denmark.select(sex="male", age=range(90))
    cells = ml.fit(ml.LeeCarter(adjust="deaths"), men).residuals().groupby("year")[["deaths", "expected"]].sum()
    np.testing.assert_allclose(cells["expected"], cells["deaths"], rtol=1e-6)
    fitted = ml.fit(ml.LeeCarter(adjust="e0"), men).life_expectancy()
    np.testing.assert_allclose(fitted["estimate"], men.life_expectancy()["estimate"], atol=1e-3)


def test_recent_years_lead_a_discounted_hyndman_ullah():
    """The young improve first, and the old later."""
    time = (YEARS - 1995)[:, None]
    logs = -10 + 0.09 * AGES - 0.03 * np.where(AGES < 72, np.minimum(time, 0), np.maximum(time, 0))
    data = simulated(logs, 1e7, seed=5)
    b = ml.fit(ml.HyndmanUllah(components=1, discount=0.4), data).terms("age").set_index("age")["b1"]
    assert b[78] > 5 * b[64]


def test_a_k_that_cannot_be_adjusted_is_kept_with_a_warning(denmark):
    fit = ml.fit(ml.LeeCarter(adjust="e0"), denmark.select(sex="male", year=range(1974, 1982)))
    assert np.isfinite(fit.terms("period")["k"]).all() and "not adjusted" in fit.warnings.kinds


def test_a_model_for_old_ages_warns_of_young_ones(denmark):
    assert ml.fit(ml.CBD(), denmark.select(sex="male")).warnings[0].kind == "unsuited ages"
