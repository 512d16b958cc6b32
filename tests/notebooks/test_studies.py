"""Stored estimates against a sample recomputed from the HMD folder."""

import numpy as np
import pytest

import mortlab as ml
from mortlab.bayes.prior import stored_prior
from studies import backtest, dysm, mixture, premature, priors, through_time, who_dies_early


def assert_close(new, stored, rtol):
    numbers = new.select_dtypes("number").columns
    np.testing.assert_allclose(new[numbers], stored[numbers], rtol=rtol, atol=1e-4)


def test_stored_estimates_name_their_vintage():
    assert "last modified" in ml.estimates("mixture_regimes").attrs["source"]
    with pytest.raises(ml.DataError, match="mixture_italy"):
        ml.estimates("italy")


def test_mixture_regimes(all_hmd):
    new = mixture.fit_regime("Hungary 1994", all_hmd.select(population="HUN", sex="male", year=1994))
    assert_close(new, ml.estimates("mixture_regimes").query("regime == 'Hungary 1994'"), 1e-2)


def test_italy(all_hmd):
    new = mixture.italy.compute(all_hmd.select(population="ITA", year=[1918, 2000]))
    assert_close(new, ml.estimates("mixture_italy").query("year in (1918, 2000)"), 1e-4)


def test_premature_trends(all_hmd):
    new = premature.trends.compute(all_hmd.select(population=["SWE", "FRATNP"], year=[1930, 2010])).query(
        "solution != 'branch'"
    )
    keys = ["solution", "population", "year"]
    assert_close(
        new.set_index(keys), ml.estimates("premature_trends").set_index(keys).loc[new.set_index(keys).index], 2e-3
    )


@pytest.mark.slow
def test_premature_errors(all_hmd):
    assert_close(premature.errors.compute(all_hmd), ml.estimates("premature_errors"), 1e-2)


@pytest.mark.slow
def test_dysm_parameters(all_hmd):
    """Countries are independent, so one can be sampled alone."""
    posterior = ml.fit(ml.DYSM(draws=200), all_hmd.select(population="SWE", sex="male", year=dysm.YEARS), seed=5)
    new = posterior.summary().query("year == 2016").set_index("parameter").loc[dysm.FIGURE_5]
    stored = (
        ml.estimates("dysm_europe")
        .query("population == 'SWE' and sex == 'male' and year == 2016")
        .set_index("quantity")
        .loc[new.index]
    )
    assert ((new["estimate"] - stored["estimate"]).abs() < 0.1 * (new["upper"] - new["lower"])).all()


@pytest.mark.slow
def test_backtest_scores(hmd):
    data = ml.load(dysm.EUROPE, hmd).select(year=range(1985, 2015))
    models = {name: backtest.EVERY_MODEL[name] for name in ("CoherentTrend", "CoherentDYSM", "Lee-Carter")}
    new = backtest.run(data, models, checkpoint=None, workers=1).to_frame()
    keys = ["model", "population", "sex", "window"]
    stored = new[keys].merge(ml.estimates("backtest_scores"))
    np.testing.assert_allclose(new[["dx_mae", "width"]], stored[["dx_mae", "width"]], rtol=0.2)
    np.testing.assert_allclose(
        *(each.groupby("model")[["dx_mae", "e0_mae", "crps"]].mean() for each in (new, stored)), rtol=0.03
    )


@pytest.mark.slow
def test_premature_paths(all_hmd):
    new = through_time.history_of(all_hmd.select(population="DEUTE", sex="male", year=premature.YEARS))
    stored = ml.estimates("premature_paths").query("population == 'DEUTE'")
    widths = (stored["upper"] - stored["lower"]).to_numpy()
    assert np.all(np.abs(new["estimate"].to_numpy() - stored["estimate"].to_numpy()) < 0.3 * widths)


@pytest.mark.slow
def test_stored_priors(all_hmd):
    """A prior learned from a sample of the tables is centred where the stored one is."""
    tables = priors.training_tables(all_hmd.select(population=priors.COUNTRIES), ml.load("WPP"))
    new = ml.learn_prior("siler", ml.read(list(tables.select(sex="male"))[::11])).summary(0.5)
    stored = stored_prior("siler").summary(0.5).query("sex == 'male'").reset_index()
    assert len(tables) == ml.estimates("priors")["tables"].iloc[0]
    assert new["estimate"].between(stored["lower"], stored["upper"]).all()


def test_premature_causes_in_the_us(reference):
    study = who_dies_early.us_causes
    assert_close(study.compute(reference / study.file), ml.estimates(study.name), 1e-2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_premature_share_by_deprivation(reference):
    men = ml.read(reference / who_dies_early.deprivation.file).select(sex="male")
    _, fit = next(who_dies_early.ways_to_fit(men))
    stored = ml.estimates("premature_deprivation").query("sex == 'male' and fit == 'linear'")
    np.testing.assert_allclose(fit.components(None)["share"], stored["share"], rtol=1e-2)
