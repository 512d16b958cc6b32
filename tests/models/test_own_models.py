import math

import numpy as np
import pytest

import mortlab as ml
from mortlab.models.formula import with_rough_jacobian

RANGES = {"A": (1e-8, 0.01), "B": (0.01, 0.2)}


def survival(x, A, B):
    return np.exp(-A / B * np.expm1(B * x))


def with_an_if(x, A, B):
    return A * np.exp(B * x) if B > 0 else 0 * x


def with_a_sum(x, A, B):
    return np.sum([A]) * np.exp(B * x)


@pytest.mark.parametrize(
    "formula",
    [
        {"hazard": lambda x, A, B: A * np.exp(B * x)},
        {"hazard": with_an_if},
        {"hazard": with_a_sum},
        {"survival": survival},
        {"cdf": lambda x, A, B: 1 - survival(x, A, B)},
        {"qx": lambda x, A, B: -np.expm1(-A / B * np.exp(B * x) * np.expm1(B))},
    ],
    ids=["hazard", "if", "sum", "survival", "cdf", "qx"],
)
@pytest.mark.parametrize("objective", ["poisson", "multinomial", "relative_qx"])
def test_any_one_function_defines_the_same_law(danish_men, formula, objective):
    mine, built_in = (
        ml.fit(model, danish_men, objective=objective, ages=(40, 90))
        for model in (ml.Model("mine", RANGES, **formula), "gompertz")
    )
    assert mine.converged
    np.testing.assert_allclose(mine.summary(), built_in.summary(), rtol=2e-3)
    assert mine.life_table().loc[40, "ex"] == pytest.approx(built_in.life_table().loc[40, "ex"], abs=0.02)


def test_eight_parameters_need_no_starts(usa):
    def qx(x, A, B, C, D, E, F, G, H):
        odds = A ** ((x + B) ** C) + D * np.exp(-E * np.log(x / F) ** 2) + G * H**x
        return odds / (1 + odds)

    ranges = {name: (each.lower, each.upper) for name, each in ml.model("heligman_pollard").parameters.items()}
    for table in usa.select(sex="male", year=[1935, 1975, 2015]):
        assert ml.fit(ml.Model("mine", ranges, qx=qx), table).loglik == pytest.approx(
            ml.fit("heligman_pollard", table).loglik, abs=0.05
        )


def test_hazards_add(danish_men):
    constant = ml.Model("constant", {"C": (1e-9, 0.1)}, hazard=lambda x, C: C)
    assert ml.fit(ml.model("gompertz") + constant, danish_men).loglik == pytest.approx(
        ml.fit("makeham", danish_men).loglik
    )
    twice = ml.model("gompertz") + ml.model("gompertz")
    assert list(twice.parameters) == ["A_gompertz", "B_gompertz", "A_gompertz2", "B_gompertz2"]
    assert twice.survival(50, dict(zip(twice.parameters, [1e-4, 0.1] * 2))) == pytest.approx(survival(50, 2e-4, 0.1))


def test_distributions_mix(us_men):
    model = ml.mixture(
        early="gompertz",
        late=ml.Model("mine", {"a": (1e-8, 0.01), "b": (0.01, 0.2)}, survival=lambda x, a, b: survival(x, a, b)),
    )
    params = {"w_early": 0.1, "A": 0.01, "B": 0.05, "a": 2e-5, "b": 0.1}
    assert model.survival(60, params) == pytest.approx(0.1 * survival(60, 0.01, 0.05) + 0.9 * survival(60, 2e-5, 0.1))
    swapped = ml.fit(ml.model("hn_2sn").replace(adult="gompertz"), us_men)
    assert swapped.converged and list(swapped.params.index[-2:]) == ["A", "B"]
    assert swapped.components(samples=0)["e0_contribution"].sum() == pytest.approx(
        swapped.life_table().loc[0, "ex"], abs=1e-3
    )


def test_a_users_law_has_everything(denmark, danish_men, tmp_path):
    law = ml.Model("mine", RANGES, hazard=lambda x, A, B: A * np.exp(B * x))
    fit = ml.fit(law, danish_men)
    assert fit.bootstrap(200, seed=1, workers=2).params.equals(fit.bootstrap(200, seed=1, workers=1).params)
    assert ml.compare([law, "gompertz"], danish_men)["delta_aic"].max() < 1e-3
    trend = ml.fit(ml.LawTrend(law), denmark.select(sex="male", year=range(2000, 2010), age=range(40, 100)))
    trend.save(tmp_path / "trend.nc")
    assert (
        ml.restore(tmp_path / "trend.nc", model=law)
        .forecast(2, seed=1)
        .life_expectancy(40)["estimate"]
        .between(37, 39)
        .all()
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ({"hazard": lambda x, a: a * (20 - x)}, "a negative hazard at age 20 with a="),
        ({"survival": lambda x, a: np.exp(-a * x) + 0.5 * (x > 30.5)}, "a rising survival at age 30 with a="),
        ({"cdf": lambda x, a: a * np.sin(x / 10)}, "a falling distribution function at age 16 with a="),
        ({"qx": lambda x, a: a * np.sqrt(50 - x) / 10}, "no number at age 51 with a="),
    ],
)
def test_an_impossible_formula_is_reported_with_age_and_parameters(us_men, formula, message):
    with pytest.raises(ml.DataError, match=message):
        ml.fit(ml.Model("bad", {"a": (0.001, 0.01)}, **formula), us_men)


def test_mistakes_in_a_definition_are_named():
    for ranges, formula, message in [
        (RANGES, {}, "exactly one"),
        ({"a": (0, 1)}, {"survival": survival}, "must take the age"),
        ({"A": (1, 0), "B": (0, 1)}, {"survival": survival}, "lower below upper"),
    ]:
        with pytest.raises(ml.DataError, match=message):
            ml.Model("bad", ranges, **formula)


def test_a_beginners_slips_are_explained(danish_men):
    def fit(hazard):
        return ml.fit(ml.Model("mine", {"a": (1e-6, 1e-3)}, hazard=hazard), danish_men)

    with pytest.raises(ml.DataError, match="Give 'a' a range"):
        ml.Model("mine", {"a": 1e-4}, hazard=lambda x, a: a * x)
    with pytest.raises(ml.DataError, match=r"ml.Model\(name"):
        ml.fit(lambda x, a: a * x, danish_men)
    with pytest.raises(TypeError, match="Use np.exp for math.exp"):
        fit(lambda x, a: a * math.exp(0.1 * x))
    with pytest.raises(ml.DataError, match="hazard function gives None"):
        fit(lambda x, a: None)
    with pytest.raises(ml.DataError, match="objective gives None"):
        ml.fit("gompertz", danish_men, objective=lambda observed, fitted: None)
    with pytest.raises(ml.DataError, match="Did you mean 'ages'"):
        ml.fit("gompertz", danish_men, age=(50, 90))


def test_a_kernel_may_name_its_third_argument_as_it_likes(danish_men):
    built_in = ml.model("siler")

    class Kernel:
        def hazards(self, theta, edges, slopes=True):
            return built_in.cells.hazards(theta, edges, slopes)

        def masses(self, theta, edges, slopes=True):
            return built_in.cells.masses(theta, edges, slopes)

    mine = ml.fit(ml.Model("mine", built_in.parameters, kernel=Kernel()), danish_men)
    np.testing.assert_allclose(mine.life_table(), ml.fit(built_in, danish_men).life_table(), rtol=1e-4)


def test_the_searchs_rough_jacobian_follows_a_hump_that_is_narrower_than_a_year():
    ranges = {"height": (1e-4, 1e-2), "age": (10, 30)}
    law = ml.Model("hump", ranges, hazard=lambda x, height, age: 1e-3 + height * np.exp(-(((x - age) / 0.5) ** 2)))
    edges, height, age = np.arange(41.0), 5e-3, 20.2
    _, jacobian = with_rough_jacobian(law.cells).hazards(np.array([[height, age]]), edges)
    by_age = -height * np.diff(np.exp(-(((edges - age) / 0.5) ** 2)))
    np.testing.assert_allclose(jacobian[0, 1], by_age, atol=0.01 * np.abs(by_age).max())


@pytest.mark.parametrize(("width", "is_sharp"), [(0.2, True), (2.0, False)])
def test_a_hazard_that_the_quadrature_cannot_follow_is_warned_of(danish_men, width, is_sharp):
    hump = ml.Model("hump", {"h": (1e-4, 1e-3)}, hazard=lambda x, h: h * np.exp(-(((x - 20.5) / width) ** 2)))
    law = ml.model("siler") + hump
    fit = ml.fit(law, danish_men)
    posterior = ml.fit(ml.Bayesian(law, draws=50, max_effort=1), danish_men, seed=1)
    for result in (fit, fit.bootstrap(5, seed=1), posterior):
        assert any(each.kind == "sharp hazard" and "age 20" in each for each in result.warnings) == is_sharp
