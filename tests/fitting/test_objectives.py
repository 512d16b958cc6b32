import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import mortlab as ml
from mortlab.fitting.objectives import OBJECTIVES
from mortlab.fitting.specification import Options, Specification

LOSSES = {
    "relative": lambda o, f: (1 - f / o) ** 2,
    "log": lambda o, f: np.log(f / o) ** 2,
    "chi_square": lambda o, f: (o - f) ** 2 / o,
    "squared": lambda o, f: (o - f) ** 2,
    "kullback": lambda o, f: (o - f) * np.log(o / f),
    "absolute": lambda o, f: np.abs(o - f),
}


def gompertz_survival(x, A, B):
    return np.exp(-A / B * np.expm1(B * np.asarray(x, float)))


@pytest.mark.parametrize("column", ["qx", "dx"])
@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_is_its_formula_at_a_minimum(danish_men, loss, column):
    life = danish_men.life_table().loc[40:90]
    observed = life["qx"] if column == "qx" else life["dx"] / life.loc[40, "lx"]

    def by_hand(point):
        alive = gompertz_survival(range(40, 92), np.exp(point[0]), point[1])
        return LOSSES[loss](observed.to_numpy(), -np.diff(alive) / (alive[:-1] if column == "qx" else alive[0])).sum()

    fit = ml.fit("gompertz", danish_men, objective=f"{loss}_{column}", ages=(40, 90))
    point = [np.log(fit.params["A"]), fit.params["B"]]
    assert fit.converged and fit.loss == pytest.approx(by_hand(point), rel=1e-7)
    assert optimize.minimize(by_hand, point, method="Nelder-Mead").fun > fit.loss * (1 - 1e-5)
    assert np.isnan(fit.aic) and (fit.summary()["se"] > 0).all() and "sandwich" in repr(fit)


def test_poisson_gompertz_is_a_glm(danish_men):
    rows = danish_men.to_frame().query("40 <= age <= 90")
    exposure = rows["exposure"].to_numpy()
    glm = sm.GLM(rows["deaths"], sm.add_constant(rows["age"]), sm.families.Poisson(), exposure=exposure).fit()
    fit = ml.fit("gompertz", danish_men, ages=(40, 90))
    assert fit.objective == "poisson"
    assert fit.summary().loc["B", ["estimate", "se"]].tolist() == pytest.approx(
        [glm.params["age"], glm.bse["age"]], rel=1e-4
    )
    assert (fit.loglik, fit.aic, fit.bic) == pytest.approx((glm.llf, glm.aic, glm.bic_llf))
    np.testing.assert_allclose(fit.residuals(), glm.resid_deviance, atol=1e-3)


def test_binomial_gompertz_is_a_cloglog_glm(danish_men):
    rows = danish_men.to_frame().query("40 <= age <= 90")
    outcomes = np.column_stack([rows["deaths"], rows["exposure"] - rows["deaths"] / 2])
    glm = sm.GLM(outcomes, sm.add_constant(rows["age"]), sm.families.Binomial(sm.families.links.CLogLog())).fit()
    fit = ml.fit("gompertz", danish_men, objective="binomial", ages=(40, 90))
    assert (fit.params["B"], fit.loglik) == pytest.approx((glm.params["age"], glm.llf), rel=1e-6)


def test_multinomial_on_a_range_is_conditional_with_a_closing_cell(danish_men):
    fit = ml.fit("gompertz", danish_men, objective="multinomial", ages=(40, 80))
    dx = danish_men.life_table()["dx"] / 100_000 * danish_men.to_frame()["deaths"].sum()
    alive = gompertz_survival(range(40, 82), *fit.params)
    assert fit.loglik == pytest.approx(
        np.append(dx.loc[40:80], dx.loc[81:].sum()) @ np.log(-np.diff(alive, append=0) / alive[0])
    )


@pytest.mark.parametrize("truncate", [True, False])
def test_mass_below_zero(us_men, truncate):
    params = {
        "eta": 0.02,
        "alpha": 0.3,
        "mu_m": 20,
        "sigma_m": 20,
        "gamma_m": 0,
        "mu_M": 75,
        "sigma_M": 12,
        "gamma_M": 0,
    }
    x, dx = np.arange(111), us_men.to_frame()["dx"]
    alive = 0.02 * stats.halfnorm.sf(x) + 0.98 * (0.3 * stats.norm.sf(x, 20, 20) + 0.7 * stats.norm.sf(x, 75, 12))
    p = -np.diff(alive, append=0) / (alive[0] if truncate else 1)
    fit = ml.fit("hn_2sn", us_men, fixed=params, truncate=truncate, total_deaths=5000)
    assert fit.loglik == pytest.approx(5000 * (dx / dx.sum()) @ np.log(p), abs=1e-4)


def test_the_radix_stands_in_and_says_so(us_men):
    nominal, real = (ml.fit("siler", us_men, total_deaths=total) for total in (None, 400_000))
    assert nominal.objective == "multinomial" and "nominal" in repr(nominal) and "nominal" not in repr(real)
    assert nominal.summary().loc["b3", "se"] == pytest.approx(2 * real.summary().loc["b3", "se"], rel=1e-3)


@pytest.mark.parametrize("loss", [lambda o, f: np.log(f / o) ** 2, lambda o, f: np.sum(np.log(f / o) ** 2)])
def test_a_users_objective(us_men, loss):
    mine, built_in = (ml.fit("makeham", us_men, objective=each, ages=(30, 90)) for each in (loss, "log"))
    assert mine.converged and mine.loss == pytest.approx(built_in.loss, rel=1e-6)


def test_ages_with_zero_rates_are_named_when_left_out(make):
    ages = np.arange(40, 91)
    qx = np.where(np.isin(ages, [41, 42, 50]), 0, 1e-4 * np.exp(0.08 * ages))
    assert "undefined at a zero rate: 41-42, 50" in repr(ml.fit("gompertz", make(ages, qx=qx), objective="relative_qx"))


@pytest.mark.parametrize("objective", [name for name in OBJECTIVES if not name.startswith("absolute")])
@pytest.mark.parametrize(("model", "ages"), [("hn_2sn", None), ("carriere", (5, 80)), ("thiele", None)])
def test_gradients_match_differences_on_abridged_ages(botswana, model, ages, objective):
    problem = Specification(ml.model(model), botswana, Options(objective, ages)).problem
    point = problem.space.typical().mean(axis=0) + 0.013
    steps = 1e-6 * np.eye(len(point))
    numeric = (problem.evaluate(point + steps)[0] - problem.evaluate(point - steps)[0]) / 2e-6
    np.testing.assert_allclose(
        problem.evaluate(point[None])[1][0], numeric, rtol=2e-4, atol=1e-6 * np.abs(numeric).max()
    )
