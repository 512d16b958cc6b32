"""The notebooks' comparison by QAIC, and the numbers that they quote from HMD files without recomputing them."""

import pytest

import mortlab as ml
from studies import mixture, premature
from studies.overdispersion import compare_by_qaic, dispersion


def men(all_hmd, population, year):
    return all_hmd.select(population=population, sex="male", year=year)


@pytest.mark.parametrize("objective", ["poisson", "multinomial"])
@pytest.mark.parametrize("fixed", [{}, {"b1": 2}])
def test_dispersion_is_the_one_that_a_fit_reports(objective, fixed):
    fit = ml.fit("siler", ml.load("DNK").select(sex="male", year=2010), objective=objective, fixed=fixed)
    assert f" {dispersion(fit):.3g} times" in " ".join(repr(fit).split())


def test_a_loss_has_no_dispersion():
    fit = ml.fit("siler", ml.load("DNK").select(sex="male", year=2010), objective="relative_qx")
    with pytest.raises(ValueError, match="relative_qx"):
        dispersion(fit)


def rank_us_men(total_deaths):
    table = ml.load("USA").select(sex="male", year=2019)
    laws = ["siler", "hn_2sn"]
    return compare_by_qaic(
        {law: ml.fit(law, table, objective="multinomial", total_deaths=total_deaths) for law in laws}
    )


def test_overdispersed_qaic_does_not_depend_on_the_total_of_deaths():
    fewer, more = rank_us_men(100_000), rank_us_men(1_000_000)
    assert more.loc["siler", "delta_aic"] > 9 * fewer.loc["siler", "delta_aic"]
    assert more.loc["siler", "delta_qaic"] == pytest.approx(fewer.loc["siler", "delta_qaic"], rel=1e-3)


def test_qaic_is_aic_without_overdispersion():
    ranking = rank_us_men(5_000)
    assert ranking["dispersion"].min() < 1
    assert list(ranking["delta_qaic"]) == pytest.approx(list(ranking["delta_aic"]))


@pytest.mark.parametrize("regime", mixture.REGIMES)
def test_notebook_2_ranking_survives_overdispersion(all_hmd, regime):
    table = men(all_hmd, *mixture.REGIMES[regime])
    ranking = compare_by_qaic({model: ml.fit(model, table, objective="multinomial") for model in mixture.MODELS})
    assert ranking["delta_aic"].is_monotonic_increasing and ranking["delta_qaic"].diff().min() > 50
    assert round(ranking["dispersion"].min()) in (2, 3)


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
