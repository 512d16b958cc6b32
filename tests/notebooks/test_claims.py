"""The notebooks' conclusions in other years, at other optima and against baselines."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from studies import backtest, mixture, premature, regions, through_time


def men(all_hmd, population, year):
    return all_hmd.select(population=population, sex="male", year=year)


def compare_by_qaic(fits):
    return ml.compare(fits, criterion="qaic")


@pytest.mark.parametrize("regime", mixture.REGIMES)
def test_notebook_2_ranking_survives_overdispersion(all_hmd, regime):
    table = men(all_hmd, *mixture.REGIMES[regime])
    ranking = compare_by_qaic({model: ml.fit(model, table, objective="multinomial") for model in mixture.MODELS})
    assert ranking["delta_aic"].is_monotonic_increasing and ranking["delta_qaic"].diff().min() > 50
    assert round(ranking["dispersion"].min()) in (2, 3)


@pytest.mark.slow
def test_notebook_2_swedish_parameters_change_optimum(all_hmd):
    alphas = [ml.fit("hn_sbn", men(all_hmd, "SWE", year)).params["alpha"] for year in (1780, 1781, 1782)]
    assert alphas == pytest.approx([0, 3.4, 0], abs=0.06)
    fits = ml.fit_each("hn_sbn", men(all_hmd, "SWE", range(1933, 2011)), workers=1)
    assert len(fits.differences()) > 0 and (fits.params["sigma"] > 9.999).sum() == 17


def test_notebook_3_french_rise_compares_two_optima(all_hmd):
    then, now = men(all_hmd, "FRATNP", 1990), men(all_hmd, "FRATNP", 2010)
    latest = followed = premature.fit(now)
    for year in range(2009, 1989, -1):
        followed = premature.fit(men(all_hmd, "FRATNP", year), start=followed.params, search=False)
    assert round(followed.params["alpha"], 2) == 0.17 > latest.params["alpha"]
    assert round(compare_by_qaic({"best": premature.fit(then), "other": followed}).loc["other", "delta_qaic"]) == 44
    assert [round(1 - table.survival(50, age=15), 2) for table in (then, now)] == [0.24, 0.17]


@pytest.mark.parametrize("scenario", premature.SCENARIOS)
def test_notebook_3_component_survives_overdispersion(all_hmd, scenario):
    table = men(all_hmd, *premature.SCENARIOS[scenario])
    fits = {"with": premature.fit(table), "without": premature.fit(table, fixed=premature.NO_PREMATURE)}
    assert compare_by_qaic(fits).loc["without", "delta_qaic"] > 200


def test_notebook_3_worked_example_is_beaten_in_qaic(all_hmd):
    best = premature.fit(men(all_hmd, "SWE", 2010))
    assert round(compare_by_qaic({"best": best, "local": best.rival()}).loc["local", "delta_qaic"]) == 19


def test_notebook_7_open_group_in_france(all_hmd):
    rows = all_hmd.select(population="FRATNP", sex="female", year=2012).to_frame()
    counts = ml.read(rows[["age", "deaths", "exposure"]], sex="female", open_last=True)
    e0 = counts.life_table().loc[0, "ex"]
    errors = {age: counts.regroup([0, 1, *range(5, age + 1, 5)]).life_table().loc[0, "ex"] - e0 for age in (80, 85)}
    assert round(errors[80], 1) == 1.1 and 0.5 < errors[85] < 0.6


def test_notebook_10_share_rises_only_where_the_mode_moves():
    changes = ml.estimates("premature_held")
    rises = changes.query("lower > 0")
    assert set(changes["first"]) == {1989, 1990, 1991}
    assert len(rises) > 0 and (rises["mode_last"] - rises["mode_first"]).min() > 15
    assert changes.query("held == 'young'")["upper"].max() < 0
    assert (changes["risk_last"] < changes["risk_first"]).all()


@pytest.mark.slow
def test_notebook_10_stored_french_changes(all_hmd):
    new = through_time.held_changes_of(men(all_hmd, "FRATNP", through_time.RECENT_YEARS), "young")
    stored = ml.estimates("premature_held").query("population == 'FRATNP' and held == 'young'")
    assert list(new["estimate"]) == pytest.approx(list(stored["estimate"]), abs=0.001)
    assert list(new["risk_last"]) == pytest.approx(list(stored["risk_last"]))


def test_notebook_11_baseline_gives_much_of_the_lead_at_any_bandwidth():
    gains = 1 - backtest.standings(backtest.later_windows(10))["dx_ratio"].unstack("sex")
    shares = gains.loc[["Bandwidth 1", "Lee-Carter, pooled", "Bandwidth 4"]] / gains.loc["CoherentTrend"]
    assert shares["female"].between(0.6, 0.75).all() and shares["male"].between(0.3, 0.4).all()


def test_notebooks_6_and_11_ranking_depends_on_the_windows_for_women():
    scores = backtest.later_windows(10)
    earlier, later = (backtest.standings(scores.query(windows)) for windows in ("window < 1981", "window >= 1981"))
    own = ["CoherentTrend", "CoherentDYSM"]
    women = later.loc["female"].round(2)
    assert earlier.loc["female"].index[0] == "CoherentDYSM" and women.index[0] == "Li-Lee"
    assert list(women.loc[["Li-Lee", *own], "crps"]) == [0.17, 0.21, 0.21]
    assert list(women.loc[[*own, "Lee-Carter, pooled"], "dx_ratio"]) == [0.74, 0.75, 0.77]
    for half in (earlier, later):
        assert set(half.loc["male", "dx_ratio"].nsmallest(2).index) == set(own)
        assert half.loc["male", "crps"]["CoherentTrend"] < half.loc["male", "crps"].drop(own).min()


def test_notebook_11_coverage_by_region_depends_on_the_window():
    scores = ml.estimates("backtest_regions").query("model == 'CoherentTrend'")
    last_years = scores["window"] + regions.TRAIN - 1
    coverage = scores.groupby([scores["population"].map(regions.region_of), last_years])["coverage"].mean().round(2)
    assert coverage[coverage < 0.84].to_dict() == {("Central European", 1994): 0.52, ("Former Soviet", 1984): 0.7}


def rows_in_the_manual(after):
    """Return the numbers of each row of the table that follows this text, with NaN for an empty cell."""
    page = (Path(__file__).parents[2] / "docs" / "ranking.md").read_text(encoding="utf-8")
    table = re.search(r"(^\|.*\n)+", page.split(after)[1], re.MULTILINE)[0]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]

    def number(text):
        return float(text[:-1]) / 100 if text.endswith("%") else np.nan if text in ("", "over 100") else float(text)

    return {model: [number(text) for cell in cells for text in (cell or ", ").split(", ")] for model, *cells in rows}


def test_the_manuals_ranking_is_the_stored_one():
    panels = {
        "Ten years ahead": backtest.later_windows(10),
        "Twenty years ahead": backtest.later_windows(20),
        "### Old ages": ml.estimates("backtest_old_ages"),
    }
    tables = {after: backtest.standings(scores).unstack("sex") for after, scores in panels.items()}
    by_region = regions.standings(ml.estimates("backtest_regions"))[["coverage", "interval_ratio", "dx_ratio"]]
    in_order = ["All", "Western", "Central European", "Former Soviet"]
    tables["### One country at a time"] = pd.concat([by_region.loc[region] for region in in_order], axis=1)
    for after, stored in tables.items():
        written = pd.DataFrame(rows_in_the_manual(after)).T
        assert set(written.index) == set(stored.index) - set(backtest.VARIANTS)
        assert np.nanmax(np.abs(written.to_numpy() - stored.loc[written.index].to_numpy())) <= 0.00501


@pytest.mark.slow
def test_the_stored_scores_by_region(hmd):
    models = {name: regions.MODELS[name] for name in ("CoherentTrend", "Lee-Carter")}
    new = regions.run(ml.load("HUN", hmd), models, last_years=[1994], checkpoint=None)
    stored = new[["model", "population", "sex", "window"]].merge(ml.estimates("backtest_regions"))
    np.testing.assert_allclose(new[["dx_mae", "crps"]], stored[["dx_mae", "crps"]], rtol=0.05)


def test_notebook_11_apc_loses_the_last_window_for_men():
    errors = ml.estimates("backtest_old_ages").query("sex == 'male'").groupby(["model", "window"])["e0_mae"].mean()
    ratios = errors["APC"] / errors["Lee-Carter"]
    assert ratios.iloc[:-1].max() < 1 and ratios.iloc[-1] == pytest.approx(4 / 3, abs=0.05)


@pytest.mark.slow
def test_notebook_11_stored_baseline_and_cohort_scores(hmd):
    data = ml.load(backtest.EUROPE, hmd).select(year=range(1986, 2016))
    runs = {
        "backtest_pooled": (data, {"Lee-Carter, pooled": backtest.SMOOTHED["Lee-Carter, pooled"]}),
        "backtest_old_ages": (data.select(age=backtest.OLD_AGES), {"APC": backtest.OLD_AGE_MODELS["APC"]}),
    }
    for name, (tables, models) in runs.items():
        new = backtest.run(tables, models, checkpoint=None, workers=1).to_frame()
        stored = new[["model", "population", "sex", "window"]].merge(ml.estimates(name))
        columns = ["dx_mae", "e0_mae", "crps"]
        assert len(stored) == 24
        np.testing.assert_allclose(new[columns].mean(), stored[columns].mean(), rtol=0.03)


def ex_in_2050(model, data, age):
    forecast = ml.fit(model, data).forecast(2050 - data.years[-1], seed=1, paths=200)
    return forecast.life_expectancy(age).query("year == 2050")["estimate"].to_numpy()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_notebook_11_pandemic_moves_a_shorter_fit_more(usa):
    def loss(model):
        before, after = (usa.select(sex="male", age=range(55, 90), year=range(2000, end)) for end in (2020, 2022))
        return (ex_in_2050(model, before, 65) - ex_in_2050(model, after, 65)).item()

    assert round(loss(backtest.OLD_AGE_MODELS["Lee-Carter"])) == round(loss(backtest.OLD_AGE_MODELS["APC"])) == 4
    assert loss(ml.CoherentTrend()) < 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_notebook_11_a_point_of_the_prior_is_about_a_year(usa):
    americans = usa.select(sex=["female", "male"], year=range(1990, 2022))
    usual, slower = (ex_in_2050(ml.CoherentTrend(prior_improvement=each), americans, 0) for each in (0.02, 0.01))
    assert list(usual - slower) == pytest.approx([1, 1], abs=0.3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("last_year", "share"), [(1997, 0.3), (2000, 0.9)])
def test_lab_4_coverage_depends_on_the_last_year(last_year, share):
    women = ml.load("DNK", bundled=True).select(sex="female")
    observed = women.life_expectancy().query("0 < year - @last_year <= 13")["estimate"].to_numpy()
    past = women.select(year=range(last_year - 19, last_year + 1))
    fitted = ml.fit(ml.DYSM(innovation_rate=1e-4), past, seed=1, workers=1)
    e0 = fitted.forecast(len(observed), seed=1).life_expectancy()
    assert ((e0["lower"] <= observed) & (observed <= e0["upper"])).mean() == pytest.approx(share, abs=0.2)


@pytest.mark.parametrize("year", range(2003, 2013))
def test_notebook_12_gap_by_age_holds_in_each_year(usa, denmark, year):
    by_age = ml.decompose(*(each.select(sex="male", year=year) for each in (usa, denmark)))["contribution"]
    assert 0.9 < by_age.loc[:39].sum() < 1.3 and -0.8 < by_age.loc[70:].sum() < -0.4


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_notebook_12_gap_by_component_depends_on_the_optimum(usa, denmark):
    best, danish = (ml.fit("hn_2sn", each.select(sex="male", year=2010)) for each in (usa, denmark))
    optima = (best, best.rival(0))
    premature_parts = [ml.decompose(fit, danish, by="component").loc["premature", "contribution"] for fit in optima]
    before_40 = [ml.decompose(fit, danish)["contribution"].loc[:39].sum() for fit in optima]
    assert premature_parts == pytest.approx([1.7, 0.2], abs=0.05) and before_40 == pytest.approx([1.1, 1.1], abs=0.05)


@pytest.mark.parametrize("year", [2008, 2009, 2011, 2012])
def test_notebook_12_graduations_in_neighbouring_years(denmark, year):
    danes = denmark.select(sex="male", year=year)
    fits = {"siler": ml.fit("siler", danes), "mixture": ml.fit("hn_2sn", danes), "spline": ml.fit(ml.spline(), danes)}
    p_values = {name: ml.graduation_tests(fit)["p_value"] for name, fit in fits.items()}
    assert p_values["spline"].min() > 0.05 > p_values["siler"].drop("signs").max()
    assert p_values["mixture"]["chi-square"] < 0.01
    assert compare_by_qaic({name: fits[name] for name in ("siler", "spline")}).loc["siler", "delta_qaic"] > 10
