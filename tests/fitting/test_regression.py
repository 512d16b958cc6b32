"""A law with covariates, against statsmodels, separate fits and simulated truths."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, stats

import mortlab as ml
from kinds import warns_of
from mortlab.fitting.regression.mixed_model import LinearPredictor, LossExpansion, factor_of
from mortlab.support import storage
from regression import SCENARIOS, Scenario, coverage, model_of, simulate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AGES = (40, 89)
FEW = SCENARIOS["Gompertz"]._replace(districts=12)


@cache
def districts(scenario=FEW, seed=1):
    data, covariates, truth = simulate(scenario, np.random.default_rng(seed))
    return data, covariates.assign(region=np.resize(["north", "south", "west"], len(covariates))), truth


def fit(formulas, random=(), scenario=FEW, law="gompertz", covariates=None, **options):
    data, own, _ = districts(scenario)
    model = ml.Regression(law, formulas, random=random)
    return ml.fit(model, data, covariates=own if covariates is None else covariates, **{"ages": AGES, **options})


@cache
def mixed():
    return fit({"A": "sex + deprivation"}, ["A"])


def glm(formula, scenario=FEW):
    data, covariates, _ = districts(scenario)
    cells = data.to_frame().join(covariates, on="population").query("age <= 89")
    return smf.glm(f"deaths ~ age + {formula}", cells, exposure=cells["exposure"], family=sm.families.Poisson()).fit()


def test_gompertz_with_covariates_on_its_level_is_a_poisson_glm():
    ours, theirs = fit({"A": "sex + deprivation + region"}), glm("sex + deprivation + region")
    terms = ours.coefficients().query("parameter == 'A' and term != 'Intercept'").set_index("term")
    np.testing.assert_allclose(terms["estimate"], theirs.params[terms.index], atol=1e-6)
    np.testing.assert_allclose(terms["se"], theirs.bse[terms.index] * np.sqrt(ours.dispersion), rtol=1e-3)
    assert ours.deviance == pytest.approx(theirs.deviance, abs=1e-4)
    assert ours.dispersion == pytest.approx(theirs.pearson_chi2 / theirs.df_resid, rel=0.1)
    level, slope = ours.coefficients().query("term == 'Intercept'")["estimate"]
    assert slope == pytest.approx(theirs.params["age"], abs=1e-6)
    assert level + np.log(np.expm1(slope) / slope) == pytest.approx(theirs.params["Intercept"], abs=1e-4)


def test_nested_models_are_tested_by_the_scaled_drop_in_deviance():
    larger, smaller = fit({"A": "sex + deprivation + region"}), fit({"A": "sex + deprivation"})
    drop = glm("sex + deprivation").deviance - glm("sex + deprivation + region").deviance
    test = larger.test_against(smaller)
    assert test["statistic"] == pytest.approx(drop / 2 / larger.dispersion, rel=1e-4) and test["df"] == 2
    assert test["p_value"] == pytest.approx(stats.f.sf(test["statistic"], 2, test["denominator_df"]))
    for null, cause in [(larger, "not nested"), (smaller, "nothing"), (fit({"A": "sex"}, ages=(50, 89)), "same law")]:
        with pytest.raises(ml.DataError, match=cause):
            smaller.test_against(null)


def test_with_random_effects_a_test_of_one_term_agrees_with_its_interval():
    test = mixed().test_against(fit({"A": "sex"}, ["A"]))
    row = mixed().coefficients(1 - test["p_value"]).set_index("term").loc["deprivation"]
    assert row["lower"] == pytest.approx(0, abs=1e-6)
    assert 4 < test["denominator_df"] < 12  # there are 12 districts, and not 1,200 cells


def test_a_variance_is_tested_at_its_bound():
    assert mixed().test_against(fit({"A": "sex + deprivation"}))["p_value"] < 1e-3
    alike = FEW._replace(sd=0.0)
    test = fit({"A": "sex + deprivation"}, ["A"], alike).test_against(fit({"A": "sex + deprivation"}, [], alike))
    assert test["p_value"] > 0.05


@pytest.mark.parametrize("law", ["siler", "heligman_pollard", "hn_2sn", "kannisto"])
def test_a_formula_for_every_parameter_gives_the_separate_fits(law, denmark):
    data, ages = denmark.select(year=1980), (80, 98) if law == "kannisto" else None
    together = ml.fit(ml.Regression(law, dict.fromkeys(ml.model(law).parameters, "sex")), data, ages=ages)
    apart = ml.fit_each(law, data, objective="poisson", ages=ages)
    assert together.converged
    assert together.deviance == pytest.approx((apart.residuals()["residual"] ** 2).sum(), abs=0.01)
    np.testing.assert_allclose(together.life_expectancy(80)["estimate"], apart.life_expectancy(80)["estimate"], 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("law", [*ml.catalogue().index, "spline", "topals", "brass"])
def test_every_law_is_fitted_with_no_starting_values(law, denmark):
    standard = denmark.select(sex="male", year=1990)
    made = {"spline": ml.spline, "topals": lambda: ml.topals(standard), "brass": lambda: ml.brass(standard)}
    law = made[law]() if law in made else ml.model(law)
    first = next(name for name in law.parameters if name not in law.fixed)
    data, ages = denmark.select(sex="male", year=[2000, 2010]), (law.ages[0], min(law.ages[1], 98))
    with_term, without = (ml.fit(ml.Regression(law, each), data, ages=ages) for each in ({first: "year"}, {}))
    assert with_term.converged and without.converged and with_term.deviance < without.deviance + 0.01


def test_the_restricted_likelihood_is_that_of_a_linear_mixed_model():
    rng = np.random.default_rng(0)
    groups, x = np.repeat(np.arange(15), 4), rng.normal(size=60)
    y = 1 + x + rng.normal(size=15)[groups] + rng.normal(0, 0.5, 60)
    theirs = sm.MixedLM(y, sm.add_constant(x), groups).fit(reml=True, gtol=1e-9)
    predictor = LinearPredictor([sm.add_constant(x)], np.zeros(1), np.array([0]), groups)
    hessian = np.full((60, 1, 1), 1 / theirs.scale)
    quadratic = LossExpansion.around(predictor, np.zeros((15, 1)), -y[:, None] / theirs.scale, hessian)
    best = optimize.minimize_scalar(lambda log_sd: quadratic.given(factor_of(np.array([log_sd]))).reml_loss, (-1, 0))
    solved = quadratic.given(factor_of(np.array([best.x])))
    assert np.exp(2 * best.x) == pytest.approx(theirs.cov_re.item(), rel=1e-3)
    np.testing.assert_allclose(solved.step, theirs.fe_params, rtol=1e-4)
    np.testing.assert_allclose(
        solved.effects_after(solved.step), np.array([*theirs.random_effects.values()]), atol=1e-3
    )


def test_small_areas_borrow_strength_and_keep_their_gradient():
    scenario = SCENARIOS["Gompertz, 2,000 people"]._replace(districts=150, sd=0.15)
    data, covariates, truth = districts(scenario)
    found = ml.fit(model_of(scenario), data, covariates=covariates)
    estimates, own = found.life_expectancy(40, None)["estimate"], data.life_expectancy(40)["estimate"]
    assert (estimates - truth).abs().median() < 0.6 * (own - truth).abs().median()
    deprivation = found.covariates["deprivation"]
    assert np.polyfit(deprivation, estimates, 1)[0] == pytest.approx(np.polyfit(deprivation, truth, 1)[0], rel=0.15)
    sd = found.random_sds(0.99).loc["sd of A"]
    assert sd["lower"] < 0.15 < sd["upper"] and not found.warnings
    assert len(found.random_effects()) == 150


def test_two_random_effects_get_their_correlation():
    rng, ages = np.random.default_rng(3), np.arange(40, 90)
    level_at_70, slopes = rng.normal(-4, 0.1, 60), rng.normal(0.1, 0.006, 60)
    rates = np.exp(level_at_70[:, None] + slopes[:, None] * (ages + 0.5 - 70))
    cells = pd.DataFrame({"population": np.repeat([f"D{i}" for i in range(60)], 50), "age": np.tile(ages, 60)})
    data = ml.read(cells.assign(deaths=rng.poisson(rates * 3000).ravel(), exposure=3000), open_last=False)
    found = ml.fit(ml.Regression("gompertz", random=["A", "B"]), data).random_sds()["estimate"]
    levels = level_at_70 - 70 * slopes
    assert found.tolist() == pytest.approx([levels.std(), slopes.std(), np.corrcoef(levels, slopes)[0, 1]], rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", [FEW, SCENARIOS["Gompertz, noisy cells, no random="]._replace(districts=6)], ids=["random", "noisy"]
)
def test_intervals_cover_the_simulated_truth(scenario):
    scores = coverage(scenario, repeats=60)
    assert all(0.8 <= scores[name] <= 0.97 for name in ("deprivation", "sex[T.male]", "life expectancy")), scores


def test_populations_that_differ_beyond_their_covariates_are_reported():
    assert "populations differ" in fit({"A": "sex + deprivation"}).warnings.kinds and not mixed().warnings
    with warns_of("populations differ", "'A'"):
        fit({"A": "sex + deprivation"}).coefficients()


def test_a_parameter_on_a_bound_is_reported():
    found = fit({"A": "sex"}, bounds={"B": (0.05, 0.09)})
    row = found.coefficients().set_index("parameter").loc["B"]
    assert "on a bound" in found.warnings.kinds and row["estimate"] == pytest.approx(0.09) and np.isnan(row["se"])
    assert found.deviance == pytest.approx(fit({"A": "sex"}, fixed={"B": 0.09}).deviance, abs=0.01)


def test_a_covariates_origin_and_unit_change_only_its_coefficient():
    rescaled = districts()[1].assign(deprivation=lambda frame: 5e6 + 1e3 * frame["deprivation"])
    found = fit({"A": "sex + deprivation"}, ["A"], covariates=rescaled)
    pd.testing.assert_frame_equal(found.life_expectancy(65), mixed().life_expectancy(65), rtol=1e-5)


def test_predictions_are_the_law_at_the_coefficients():
    terms = mixed().coefficients().set_index(["parameter", "term"])["estimate"]
    params = {"A": np.exp(terms["A"] @ [1, 1, 0.5]), "B": terms["B", "Intercept"]}
    alive = ml.model("gompertz").survival([60, 80], params)
    predicted = mixed().predict({"deprivation": 0.5})
    assert predicted.survival(20, age=60, level=None)["estimate"].iloc[1] == pytest.approx(alive[1] / alive[0])

    own = mixed().predict(districts()[1].iloc[:2]).life_expectancy(65)
    pd.testing.assert_frame_equal(own, mixed().life_expectancy(65).head(4))
    median, anyone = (mixed().predict({"deprivation": 0}, new_populations=each).life_expectancy(65) for each in (0, 1))
    assert ((anyone["upper"] - anyone["lower"]) > 2 * (median["upper"] - median["lower"])).all()
    with warns_of("covariate out of range", "deprivation"):
        mixed().predict({"deprivation": 9}).life_expectancy(65)


def test_a_contrast_is_the_difference_of_two_predictions_draw_by_draw():
    gap = mixed().contrast({"deprivation": -1}, {"deprivation": 0.5}, age=65)
    ends = mixed().predict({"deprivation": [-1, 0.5]}).life_expectancy(65)["estimate"].to_numpy()
    assert gap["sex"].tolist() == ["female", "male"]
    np.testing.assert_allclose(gap["estimate"], ends[2:] - ends[:2], atol=1e-3)

    log_ratio = mixed().contrast({"sex": "female"}, {"sex": "male"}, lambda table: np.log(table["mx"].iloc[0])).iloc[0]
    of_sex = mixed().coefficients().set_index("term").loc["sex[T.male]"]
    assert log_ratio[["estimate", "se"]].tolist() == pytest.approx(of_sex[["estimate", "se"]].tolist(), rel=0.08)

    first, second = ({"population": name} for name in districts()[0].populations[:2])
    by_age = ml.decompose(mixed(), mixed(), select_a={**first, "sex": "male"}, select_b={**second, "sex": "male"})
    assert mixed().contrast(first, second)["estimate"].iloc[1] == pytest.approx(by_age["contribution"].sum(), abs=1e-3)


def test_covariates_may_vary_by_year_and_tables_may_have_their_own_ages(denmark):
    data = denmark.select(year=[2000, 2005]) + denmark.select(year=2010).regroup("abridged")
    covariates = pd.DataFrame({"year": [2000, 2005, 2010], "income": [0.0, 1.0, 2.0]}, index=["Denmark"] * 3)
    by_income = ml.fit(ml.Regression("gompertz", {"A": "sex + income"}), data, covariates=covariates, ages=AGES)
    by_year = ml.fit(ml.Regression("gompertz", {"A": "sex + year"}), data, ages=AGES)
    assert by_income.coefficients()["estimate"][2] == pytest.approx(5 * by_year.coefficients()["estimate"][2], 1e-5)


def test_tables_with_no_deaths_and_tables_with_no_counts_are_fitted(usa):
    tiny = Scenario("gompertz", "A", 0.15, 0.08, districts=40, people=60, first_age=40)
    assert any(table.total_deaths == 0 for table in districts(tiny)[0].tables)
    found = fit({"A": "sex + deprivation"}, ["A"], tiny)
    assert found.converged and found.life_expectancy(40)["estimate"].between(30, 55).all()
    rates = ml.fit(ml.Regression("gompertz", {"A": "year"}), usa.select(sex="male", year=[1990, 2000]), ages=AGES)
    assert rates.coefficients()["upper"][1] < 0 and "multinomial" in repr(rates)


def changed(**columns):
    return districts()[1].assign(**columns)


def with_one(value):
    return changed(deprivation=lambda frame: frame["deprivation"].astype(object).mask(frame.index == "D0003", value))


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: fit({"A": "deprivation"}, covariates=changed().drop(["D0002", "D0007"])), "D0002, D0007"),
        (lambda: fit({"A": "deprivation"}, covariates=with_one(np.nan)), "'deprivation' is missing for D0003"),
        (lambda: fit({"A": "deprivation"}, covariates=with_one("n/a")), "'n/a' for D0003"),
        (lambda: fit({"A": "deprivation"}, covariates=pd.concat([changed(), changed()[:1]])), "rows for D0000"),
        (lambda: fit({"A": "deprivation + x"}, covariates=changed(x=lambda f: 2 * f.deprivation)), "x is .* depriv"),
        (lambda: fit({"B": "sex + x"}, covariates=changed(x=3.0)), "of B, x is 3.0 in every table"),
        (lambda: fit({"A": "region + C(population)"}), "collinear with .*region"),
        (lambda: fit({"A": "np.log(deprivation)"}), r"np.log\(deprivation\) is no finite number for D"),
        (lambda: fit({"A": "depravation"}), "Did you mean 'deprivation'"),
        (lambda: fit({"A": "age"}), "Age is no covariate"),
        (lambda: fit({"A": "year"}), "'year' is missing"),
        (lambda: fit({"A": "population"}, ["A"]), "nothing is left for a random effect"),
        (lambda: fit({"B": "sex"}, fixed={"B": 0.1}), "B is held fixed"),
        (lambda: fit({"A": "sex"}, objective="relative_qx"), "not the loss"),
        (lambda: ml.Regression("gompertz", {"a": "sex"}), "parameter of gompertz 'a'"),
        (lambda: ml.Regression("gompertz", {"A": "deaths ~ sex"}), "right of ~"),
        (lambda: ml.Regression("gompertz", {"A": "sex +"}), "cannot be read"),
        (lambda: ml.Regression("gompertz", "sex"), "is a dict"),
        (lambda: ml.fit("gompertz", districts()[0], covariates=changed()), "ml.Regression"),
        (lambda: mixed().predict({"sex": "male"}), "value for deprivation"),
        (lambda: mixed().predict({"deprivation": 0, "sex": "total"}), "level of sex 'total'"),
        (lambda: mixed().contrast({"sex": "male"}, {"deprivation": 1}), "same covariates"),
        (lambda: fit({"A": "sex"}).random_effects(), "no random effects"),
    ],
)
def test_mistakes_are_named(call, named):
    with pytest.raises(ml.DataError, match=named):
        call()


def test_a_formula_in_a_saved_file_cannot_run_code(tmp_path):
    mixed().save(tmp_path / "fit.nc")
    saved = storage.read(tmp_path / "fit.nc")
    for formula in (f"open({str(tmp_path / 'made')!r}, 'w')", "deprivation.to_csv('x')", "I([x for x in sex])"):
        saved.meta["regression"]["formulas"]["A"] = formula
        storage.write(saved, tmp_path / "altered.nc")
        with pytest.raises(ml.DataError, match="cannot use"):
            ml.restore(tmp_path / "altered.nc")
    assert not (tmp_path / "made").exists()


def test_a_law_of_your_own_is_fitted_saved_and_predicts_as_before(tmp_path):
    def law_with(power):
        ranges = {"level": (1e-7, 1e-2), "slope": (0.03, 0.2)}
        return ml.Model("mine", ranges, hazard=lambda x, level, slope: level * np.exp(slope * x**power))

    ordered = changed(region=lambda frame: pd.Categorical(frame["region"], ["west", "south", "north", "east"]))
    found = fit({"level": "sex + region + bs(deprivation, 3)"}, ["level"], law=law_with(1), covariates=ordered)
    assert "region[T.north]" in set(found.coefficients()["term"])
    found.save(tmp_path / "fit.nc")
    restored, new = ml.restore(tmp_path / "fit.nc", model=law_with(1)), {"region": "south", "deprivation": 0.1}
    assert repr(restored) == repr(found)
    pd.testing.assert_frame_equal(restored.predict(new).life_expectancy(50), found.predict(new).life_expectancy(50))
    with pytest.raises(ml.DataError, match="not the one that was saved"):
        ml.restore(tmp_path / "fit.nc", model=law_with(1.01))


def test_plots_show_the_estimates():
    ax = mixed().plot(age=65)
    line, dots = ax.lines[:2]
    predicted = mixed().predict({"deprivation": line.get_xdata(), "sex": "female"}).life_expectancy(65)
    np.testing.assert_allclose(line.get_ydata(), predicted["estimate"])
    np.testing.assert_allclose(dots.get_ydata(), mixed().data.select(sex="female").life_expectancy(65)["estimate"])
    np.testing.assert_allclose(
        mixed().plot("coefficients").lines[1].get_xdata(), mixed().coefficients()["estimate"][1:3]
    )
    by_region = fit({"A": "sex + region"}).plot("region")
    assert [each.get_text() for each in by_region.get_xticklabels()] == ["north", "south", "west"]
    for view in ("A", "e0", "sex"):
        assert mixed().plot(view, plt.subplots()[1]).has_data()
    assert mixed().plot("residuals", population="D0001").has_data()


def test_the_explorer_predicts_for_its_controls():
    found = fit({"A": "sex + size"}, covariates=districts()[1].rename(columns={"deprivation": "size"}))
    explorer = found.explore()
    explorer.controls["sex"].value, explorer.controls["size "].value = "male", 0.3
    expected = found.predict({"sex": "male", "size": 0.3}).life_expectancy(40)["estimate"].item()
    assert f"{expected:.2f} years" in explorer.status.value


def test_tables_that_are_sums_of_others_are_reported(denmark):
    year = denmark.select(year=2000)
    assert "counted twice" in ml.fit(ml.Regression("gompertz"), year + year.both_sexes(), ages=AGES).warnings.kinds
    data = districts()[0]
    with_total = ml.read([data, data.pool("Everyone")])
    assert "counted twice" in ml.fit(ml.Regression("gompertz"), with_total, ages=AGES).warnings.kinds


def test_annuities_are_contrasted():
    terms = {"interest": 0.03, "frequency": 12}
    gap = mixed().contrast({"sex": "male"}, {"sex": "female"}, "annuity", age=65, **terms).iloc[0]
    women, men = mixed().predict({"deprivation": gap["deprivation"]}).annuity(65, **terms)["estimate"]
    assert gap["lower"] < gap["estimate"] == pytest.approx(women - men)
    assert mixed().predict({"population": "D0001"}).summary().equals(mixed().select(population="D0001").summary())


def test_regressions_of_different_laws_are_ranked_by_qaic():
    fits = {law: fit({"A": "sex + deprivation"}, law=law) for law in ("kannisto", "gompertz")}
    ranking = ml.compare(fits)
    assert list(ranking.index) == ["gompertz", "kannisto"] and ranking["parameters"].tolist() == [4, 4]
    assert ranking["qaic"].iloc[0] == pytest.approx(
        fits["gompertz"].deviance / min(f.dispersion for f in fits.values()) + 8
    )
