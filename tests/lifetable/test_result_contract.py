"""Every result with death rates answers the same questions, in the same way."""

import inspect
import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from mortlab.lifetable.result import Result

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = ["population", "sex", "year"]
COLUMNS = ["mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]
ENDS = ["lower", "upper"]
SHORT = {"chains": 2, "draws": 40}
ONE_SIGNATURE = ["life_expectancy", "survival", "annuity", "insurance", "lifespan", "lifespans", "methods"]
ONE_SIGNATURE += ["healthy_life_expectancy"]


@cache
def denmark(years=range(2005, 2013)):
    return ml.load("DNK").select(sex=["female", "male"], year=years)


def men():
    return denmark().select(sex="male", year=2012)


def fitted(model, years=range(2005, 2013)):
    return ml.fit(model, denmark(years), seed=7, workers=1, progress=False)


# How each is made, and the coverage of the intervals that it gives unasked.
RESULTS = {
    "one table": (men, None),
    "many tables": (denmark, None),
    "causes": (lambda: ml.Causes(ml.load_frame("DNK_causes")).select(year=[1978, 1983]), None),
    "fit": (lambda: ml.fit("siler", men()), None),
    "bootstrap": (lambda: result("fit").bootstrap(60, seed=7), 0.95),
    "fits": (lambda: ml.fit_each("siler", denmark(range(2011, 2013)), workers=1), None),
    "regression": (lambda: ml.fit(ml.Regression("siler", {"a3": "sex + year"}, draws=60), denmark(), seed=7), 0.95),
    "prediction": (lambda: result("regression").predict({"year": [2007, 2009]}), 0.95),
    "fitted forecaster": (lambda: fitted(ml.LeeCarter()), 0.9),
    "forecast": (lambda: result("fitted forecaster").forecast(12, seed=7, paths=60), 0.9),
    "posterior of tables": (lambda: fitted(ml.Bayesian("siler", **SHORT), range(2011, 2013)), 0.9),
    "posterior through time": (lambda: fitted(ml.Dynamic("siler", method="laplace", **SHORT)), 0.9),
    "its forecast": (lambda: result("posterior through time").forecast(12, seed=7, paths=60), 0.9),
    "DYSM": (lambda: fitted(ml.DYSM(warmup=20, max_effort=1, **SHORT)), 0.9),
}
OBSERVED = ["one table", "many tables", "causes"]
WITH_DRAWS = [name for name in RESULTS if name not in (*OBSERVED, "fitted forecaster")]
every_result = pytest.mark.parametrize("name", RESULTS)


@cache
def result(name):
    return RESULTS[name][0]()


def first_men(name):
    """Select the men of the first year."""
    return result(name).select(sex="male", year=int(result(name).life_expectancy()["year"].min()))


def whole_table(name):
    return first_men(name).life_table(None).iloc[:, : 8 if name == "causes" else None]


def estimates(answer):
    return answer["estimate"].to_numpy() if isinstance(answer, pd.DataFrame) else np.atleast_1d(answer)


def test_every_kind_of_result_is_tried_here():
    def kinds(base):
        return {each for kind in base.__subclasses__() for each in ({kind} | kinds(kind))}

    tried = {base for name in RESULTS for base in type(result(name)).__mro__}
    assert kinds(Result) <= tried


@every_result
def test_the_questions_are_written_once(name):
    for question in ONE_SIGNATURE:
        assert getattr(type(result(name)), question) is getattr(Result, question)
    for question in ("life_table", "to_frame", "select"):
        assert set(inspect.signature(getattr(Result, question)).parameters) <= set(
            inspect.signature(getattr(type(result(name)), question)).parameters
        )


@every_result
def test_frames_have_the_same_columns(name):
    ends = ENDS if RESULTS[name][1] else []
    assert list(result(name).life_expectancy(65)) == [*KEYS, "estimate", *ends]
    assert list(result(name).life_expectancy(65, level=None)) == [*KEYS, "estimate"]
    assert list(result(name).to_frame("qx")) == [*KEYS, "age", "estimate", *ends]
    assert list(result(name).lifespans()) == [*KEYS, "life_expectancy", "mode", "disparity", "entropy", "sd", "iqr"]
    assert list(whole_table(name)) == COLUMNS


@every_result
def test_the_answers_agree_with_the_life_table(name):
    one, table = first_men(name), whole_table(name)
    assert one.life_expectancy(65)["estimate"].item() == pytest.approx(table.loc[65, "ex"], abs=0.1)
    np.testing.assert_allclose(one.to_frame("qx")["estimate"], table["qx"], rtol=1e-3)
    healthy = one.healthy_life_expectancy({65: 0.25})["estimate"].item()
    assert healthy == pytest.approx(0.75 * one.life_expectancy(65)["estimate"].item(), rel=1e-5)
    assert one.lifespan(None)["life_expectancy"] == pytest.approx(table.loc[0, "ex"], abs=0.1)
    assert estimates(one.survival(1, age=65)) == pytest.approx(1 - table.loc[65, "qx"], rel=1e-6)
    merged = one.life_table(None, ages=[0, 15, 65]) if name == "bootstrap" else one.life_table([0, 15, 65])
    np.testing.assert_allclose(merged[["lx", "ex"]], table.loc[[0, 15, 65], ["lx", "ex"]], rtol=1e-6)


@every_result
def test_contracts_are_sums_of_the_same_survival(name):
    one, discount = first_men(name), 1 / 1.03
    alive = estimates(one.survival(np.arange(6), age=65))
    annuity = np.sum(discount ** np.arange(5) * alive[:5])
    insurance = np.sum(discount ** np.arange(1, 6) * -np.diff(alive))
    assert estimates(one.annuity(65, interest=0.03, term=5)) == pytest.approx(annuity, rel=1e-3)
    assert estimates(one.insurance(65, interest=0.03, term=5)) == pytest.approx(insurance, rel=2e-2)


def test_a_forecast_follows_each_person_through_its_years():
    qx = result("forecast").paths("qx", sex="male").squeeze()
    by_hand = np.prod([1 - qx.sel(age=65 + step, year=2014 + step) for step in range(5)], axis=0)
    survival = result("forecast").select(sex="male", year=2014).survival(5, age=65)
    assert survival.iloc[0, 3:].tolist() == pytest.approx(np.quantile(by_hand, [0.5, 0.05, 0.95]), rel=1e-6)
    assert result("forecast").survival(5, age=65)["year"].max() == 2020


@pytest.mark.parametrize("name", WITH_DRAWS)
def test_every_question_has_an_interval_where_there_are_draws(name):
    one = first_men(name)
    questions = [
        lambda level: one.life_expectancy(65, level),
        lambda level: one.to_frame("qx", level).query("age == 65"),
        lambda level: one.survival(5, age=65, level=level),
        lambda level: one.annuity(65, interest=0.03, term=5, level=level),
        lambda level: one.insurance(65, interest=0.03, term=5, level=level),
        lambda level: one.healthy_life_expectancy({0: 0.1, 65: 0.3}, sample_size=10**6, level=level),
        lambda level: one.lifespan(level).loc[["disparity"]],
    ]
    for ask in questions:
        wide, narrow = ask(0.98).iloc[0], ask(0.5).iloc[0]
        assert wide["lower"] < narrow["lower"] < narrow["upper"] < wide["upper"]
        assert wide["lower"] < wide["estimate"] == narrow["estimate"] < wide["upper"]
    if level := RESULTS[name][1]:
        assert one.life_expectancy().equals(one.life_expectancy(level=level))


@pytest.mark.parametrize("name", OBSERVED)
def test_observed_tables_have_an_interval_for_life_expectancy_alone(name):
    assert list(result(name).life_expectancy(level=0.9))[-2:] == ENDS
    with pytest.raises(ml.DataError, match="spline"):
        result(name).annuity(65, interest=0.03, level=0.9)


@every_result
def test_a_selection_gives_the_rows_of_the_whole(name):
    whole, one = result(name), first_men(name)
    assert type(one) is type(whole)
    row = one.life_expectancy(65)
    pd.testing.assert_frame_equal(row, whole.life_expectancy(65).merge(row[KEYS]))
    with pytest.raises(ml.DataError, match="Atlantis"):
        whole.select(population="Atlantis")


@pytest.mark.parametrize("name", [name for name in RESULTS if name not in OBSERVED])
def test_a_selection_is_saved_whole(name, tmp_path):
    one = first_men(name)
    one.save(tmp_path / "result.nc")
    restored = ml.restore(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(restored.to_frame("mx"), one.to_frame("mx"))
    assert restored.methods() == one.methods()
    assert (restored.warnings, restored.warnings.kinds) == (one.warnings, one.warnings.kinds)


@pytest.mark.parametrize("name", ["fitted forecaster", "posterior through time", "DYSM"])
def test_a_selection_forecasts_as_the_whole_does(name):
    whole, men = (each.forecast(3, seed=1, paths=20) for each in (result(name), first_men(name)))
    assert men.life_expectancy().equals(whole.select(sex="male").life_expectancy())
    assert set(first_men(name).residuals()["sex"]) == {"male"}


@pytest.mark.parametrize("name", ["posterior of tables", "posterior through time", "DYSM"])
def test_a_selection_of_a_posterior_has_its_own_parameters(name):
    summary, draws = first_men(name).summary(), first_men(name).draws
    assert summary.equals(result(name).summary().merge(summary[KEYS].head(1)))
    assert (draws.sizes["sex"], draws.sizes["year"]) == (1, 1)


@every_result
def test_every_result_is_drawn_compared_and_exported(name, tmp_path):
    one = first_men(name)
    for view in ("mx", "ex"):
        _, ax = plt.subplots()
        assert one.plot(view, ax=ax) is ax and ax.has_data()
    gap = ml.decompose(men(), one)["contribution"].sum()
    assert gap == pytest.approx(
        (one.life_expectancy()["estimate"] - men().life_expectancy()["estimate"]).item(), abs=0.1
    )
    observed = denmark(range(1980, 1981)).select(sex="male") if name == "causes" else men()
    assert 0.7 < ml.standardised_rate(one)["estimate"].item() / ml.standardised_rate(observed)["estimate"].item() < 1.4
    ml.export(one, tmp_path / "result.xlsx")
    assert "about" in pd.read_excel(tmp_path / "result.xlsx", sheet_name=None)


@every_result
def test_every_plot_takes_the_same_arguments(name):
    year = int(result(name).life_expectancy()["year"].min())
    wanted = result(name).select(sex="male").life_expectancy(65)["estimate"]
    _, (by_position, by_name, by_age) = plt.subplots(3)
    assert result(name).plot("e0", by_position, sex="male", level=None) is by_position
    result(name).plot(view="ex", ax=by_name, age=65, level=0.8, sex="male", label="Men", color="C2", log=False)
    (line,) = [line for line in by_name.lines if line.get_label() == "Men"]
    np.testing.assert_allclose(line.get_ydata(), wanted, rtol=1e-6)
    result(name).plot("mx", by_age, population="DNK", sex="male", year=year)
    assert by_age.get_xlabel() == "Age (years)" and by_age.get_title().startswith(f"Denmark, male, {year}")


@every_result
def test_life_expectancy_takes_a_list_of_ages(name):
    both = result(name).life_expectancy([0, 65])
    assert list(both)[:5] == [*KEYS, "age", "estimate"] and both["age"].tolist()[:2] == [0, 65]
    at_65 = both[both["age"] == 65].drop(columns="age").reset_index(drop=True)
    pd.testing.assert_frame_equal(at_65, result(name).life_expectancy(65))
    assert set(both.attrs["warnings"]) >= set(result(name).life_expectancy(65).attrs["warnings"])


@every_result
def test_bad_arguments_are_refused_alike(name):
    one = first_men(name)
    refused = [
        lambda: one.life_expectancy(level=90),
        lambda: one.life_expectancy([]),
        lambda: one.plot("mx", sex="female"),
        lambda: one.to_frame("px"),
        lambda: one.survival(-1),
        lambda: one.annuity(65, interest=3),
        lambda: one.lifespan(sex="female"),
    ]
    for call in refused:
        with pytest.raises(ml.DataError):
            call()


@every_result
def test_methods_name_the_data_the_seed_and_the_version(name):
    text = result(name).methods()
    assert "Statistics Denmark" in text and f"mortlab {ml.__version__}" in text
    assert ("seed 7" in text) == (name not in (*OBSERVED, "fit", "fits", "fitted forecaster"))
    assert all(kind in text for kind in result(name).warnings.kinds)


def test_methods_name_the_model_its_options_and_its_source():
    law = ml.fit("makeham", men(), ages=(40, 89), fixed={"C": 0.001}).methods()
    assert all(part in law for part in ("Makeham (1860)", "ages 40 to 89", "Poisson", "'C': 0.001", "2012"))
    forecast = fitted(ml.LeeCarter(method="poisson", exclude_years=[2007])).forecast(5, seed=3, paths=20).methods()
    assert all(part in forecast for part in ("Lee and Carter (1992)", "Brouhns", "2007", "2013-2017", "20 simulated"))


def test_a_warning_keeps_its_kind_and_table_on_the_way_up():
    frame = denmark().to_frame()
    frame.loc[frame.eval("sex == 'male' and year == 2011 and age == 50"), "deaths"] *= 30
    data = ml.read(frame).select(sex="male")
    fitted = ml.fit(ml.LeeCarter(), data)
    for each in (data, ml.fit_each("siler", data, workers=1), fitted, fitted.forecast(2, seed=1, paths=20)):
        (warning,) = pickle.loads(pickle.dumps(each.warnings)).of_kind("spike")
        assert warning.table == "DNK, male, 2011"
        with pytest.warns(UserWarning) as caught:
            assert "spike" in each.life_expectancy().attrs["warnings"].kinds
        assert [issued.message.args[0].kind for issued in caught].count("spike") == 1


@pytest.mark.parametrize("name", ["forecast", "posterior through time"])
def test_selections_of_one_result_are_compared_draw_by_draw(name):
    whole = result(name)
    first, second = ({"sex": "male", "year": year} for year in whole.life_expectancy()["year"].unique()[-2:].tolist())
    selected = ml.decompose(whole.select(**first), whole.select(**second), level=0.9)
    pd.testing.assert_frame_equal(selected, ml.decompose(whole, whole, select_a=first, select_b=second, level=0.9))


def test_a_cohort_lives_through_the_years_that_a_selection_hides():
    data, forecast = denmark().select(sex="male"), result("forecast")
    assert data.cohort(1920, forecast.select(year=2024)).to_frame().equals(data.cohort(1920, forecast).to_frame())


def test_a_selection_has_only_its_own_warnings_and_traces(tmp_path):
    frame = denmark(range(2011, 2013)).to_frame()
    frame.loc[frame.eval("year == 2011 and age == 50"), "deaths"] *= 30
    ml.fit(ml.Bayesian("siler", **SHORT), ml.read(frame), seed=1, workers=1).save(tmp_path / "posterior.nc")
    posterior = ml.restore(tmp_path / "posterior.nc")
    assert posterior.warnings.of_kind("spike")[0].table == "DNK, female, 2011"
    one = posterior.select(sex="male", year=2011)
    assert one.warnings.of_kind("spike")[0].table == "DNK, male, 2011" and "female" not in " ".join(one.warnings[1:])
    assert "spike" not in posterior.select(year=2012).warnings.kinds and len(one.data) == 1
    np.testing.assert_array_equal(
        one.plot_trace("b3").lines[0].get_ydata(), one.draws["state"].sel(parameter="b3")[0].squeeze()
    )
