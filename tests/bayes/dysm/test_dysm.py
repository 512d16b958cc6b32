import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
import mortlab as ml
from mortlab.forecasting.panel import make_panel

QUICK = {"chains": 2, "draws": 60, "warmup": 50}


@pytest.fixture(scope="module")
def panel(denmark):
    return denmark.select(sex="male", year=range(2000, 2010))


@pytest.fixture(scope="module")
def posterior(panel):
    return ml.fit(ml.DYSM(), panel, seed=1)


@pytest.mark.slow
def test_ranks_of_simulated_truths_are_uniform():
    table = calibration.ranks(200, seed=2)
    # Bonferroni over the 21 quantities, then all ranks together for more power.
    assert calibration.uniformity(table).min() > 0.01 / 21
    assert table.to_numpy().std() == pytest.approx(np.arange(20).std(), rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("innovations", ["gaussian", "student_t", "multivariate"])
def test_the_two_samplers_agree(innovations):
    data = ml.read(
        ml.load("Denmark").select(sex="male", year=range(1990, 2021)).to_frame().drop(columns=["deaths", "exposure"])
    )
    settings = {"total_deaths": 1000, "innovations": innovations, "max_effort": 1, "innovation_rate": 0.05}
    settings |= {"initial_mean": dict(zip(calibration.NAMES, calibration.MEAN)), "initial_sd": 0.5, "drift_sd": 0.3}
    path = ml.fit(ml.DYSM(**settings, draws=1500), data, seed=1)
    paper = ml.fit(ml.DYSM(**settings, sampler="paper", thin=25), data, seed=2)
    scores = []
    for name in ("state", "drift", "innovation_sd", *(["correlation"] if innovations == "multivariate" else [])):
        values = [each.draws[name].to_numpy() for each in (path, paper)]
        values = [(np.log(each) if name == "innovation_sd" else each).reshape(-1, each[0, 0].size) for each in values]
        errors = [
            v.var(axis=0) / each.diagnostics()["ess_bulk"].filter(regex=f"^{name}").to_numpy()
            for v, each in zip(values, (path, paper))
        ]
        scores.extend((values[0].mean(axis=0) - values[1].mean(axis=0)) / np.sqrt(sum(errors)))
        np.testing.assert_allclose(values[0].std(axis=0), values[1].std(axis=0), rtol=0.2)
    assert np.abs(scores).max() < 4


@pytest.mark.slow
def test_defaults_converge_and_fit(posterior, panel):
    table = posterior.diagnostics()
    assert list(table) == ["rhat", "ess_bulk", "ess_tail"] and len(table) == 7 * (10 + 3)
    assert posterior.converged and table["rhat"].max() <= 1.01 and table["ess_bulk"].min() >= 400
    np.testing.assert_allclose(posterior.life_expectancy()["estimate"], panel.life_expectancy()["estimate"], atol=0.15)


def test_equation_4(posterior):
    draws = posterior.draws["state"].sel(year=2005).squeeze().stack(sample=["chain", "draw"])
    xi, log_omega, alpha = draws.sel(parameter=["xi", "log_omega", "alpha"]).to_numpy()
    old, rows = (
        stats.skewnorm(alpha, xi, np.exp(log_omega)),
        posterior.summary().query("year == 2005").set_index("parameter"),
    )
    assert rows.loc["old_age_mean", "estimate"] == pytest.approx(np.median(old.mean()))
    assert rows.loc["old_age_sd", "upper"] == pytest.approx(np.quantile(old.std(), 0.95))


def test_forecasts_continue_the_walk(posterior):
    draws = posterior.draws.sel(parameter="xi")
    mean = draws["state"].isel(year=-1) + 10 * draws["drift"]
    sd = float(np.sqrt(mean.var() + 10 * (draws["innovation_sd"] ** 2).mean()))
    row = posterior.summary(horizon=10, seed=1).query("year == 2019 and parameter == 'xi'").iloc[0]
    assert row["estimate"] == pytest.approx(float(mean.mean()), abs=0.1 * sd)
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.645 * sd, rel=0.1)


def test_arviz_opens_the_draws(posterior, tmp_path):
    import xarray as xr
    from arviz_stats.base import array_stats

    posterior.save(tmp_path / "run.nc")
    with xr.open_datatree(tmp_path / "run.nc") as tree:
        assert tree["posterior"]["drift"].dims[:2] == ("chain", "draw")
        drifts = tree["posterior"]["drift"].to_numpy()
    rhat = array_stats.rhat(drifts, chain_axis=0, draw_axis=1)
    np.testing.assert_allclose(rhat.ravel(), posterior.diagnostics()["rhat"].filter(like="drift"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "variant",
    [{"old_age": "beta"}, {"infant": "half_normal"}, {"adult": None}, {"innovations": "multivariate"},
     {"innovations": "student_t"}, {"priors": "flat"}, {"cells": "centred", "truncate": False}],
    ids=str,
)  # fmt: skip
def test_alternatives_fit_and_forecast(panel, variant):
    fitted = ml.fit(ml.DYSM(**variant, **QUICK), panel, seed=1)
    last = panel.life_expectancy()["estimate"].iloc[-1]
    assert fitted.forecast(1, seed=1).life_expectancy()["estimate"].item() == pytest.approx(last, abs=0.8)
    assert fitted.summary().query("parameter == 'old_age_mean'")["estimate"].between(72, 88).all()


@pytest.mark.slow
def test_centred_cells_put_locations_half_a_year_low(panel, posterior):
    centred = ml.fit(ml.DYSM(cells="centred", **QUICK), panel, seed=1)
    gap = (posterior.summary()["estimate"] - centred.summary()["estimate"])[posterior.summary()["parameter"] == "xi"]
    assert gap.mean() == pytest.approx(0.5, abs=0.05)


def test_a_missing_year_is_filled_with_wider_intervals(denmark):
    fitted = ml.fit(ml.DYSM(**QUICK), denmark.select(sex="male", year=[*range(2000, 2004), *range(2005, 2010)]), seed=1)
    width = fitted.life_expectancy().set_index("year").eval("upper - lower")
    assert width[2004] > 2 * width.drop(2004).max() and "Missing years: DNK, male in 2004" in repr(fitted)


def test_abridged_decades_and_both_sexes():
    data = ml.load(["Sweden", "Japan"])
    fitted = ml.fit(ml.DYSM(**QUICK), data, seed=1)
    assert fitted.forecast(2, seed=1).years == [2030, 2040] and fitted.draws["state"].shape == (2, 60, 2, 2, 8, 7)
    np.testing.assert_allclose(fitted.life_expectancy()["estimate"], data.life_expectancy()["estimate"], atol=0.4)


def test_a_seed_gives_the_same_draws_for_any_workers(panel):
    one, two, other = (
        ml.fit(ml.DYSM(**QUICK), panel, seed=seed, workers=n).draws for seed, n in [(1, 1), (1, 2), (2, 2)]
    )
    assert one.equals(two) and not one.equals(other)


def test_a_short_run_says_first_that_it_has_not_converged(panel):
    short = ml.fit(ml.DYSM(**QUICK), panel, seed=1)
    assert repr(short).splitlines()[1].startswith("NOT CONVERGED") and "not converged" in short.warnings.kinds
    assert "not converged" in short.forecast(1).warnings.kinds


def test_priors_can_be_set(panel):
    tight = ml.fit(ml.DYSM(drift_mean={"xi": 2}, drift_sd={"xi": 1e-3}, **QUICK), panel, seed=1)
    assert float(tight.draws["drift"].sel(parameter="xi").mean()) == pytest.approx(2, abs=0.01)


def test_bad_options_and_data_are_named(panel):
    for options, message in [
        ({"old_age": "gamma"}, "old_age"),
        ({"drift_sd": {"zeta": 1}}, "zeta"),
        ({"initial_sd": 0}, "positive"),
        ({"draws": 0}, "draws"),
    ]:
        with pytest.raises(ml.DataError, match=message):
            ml.DYSM(**options)
    for data, message in [(panel.select(age=range(20, 100)), "whole of life"), (panel.select(year=2000), "needs 3")]:
        with pytest.raises(ml.DataError, match=message):
            ml.fit(ml.DYSM(), data)


def test_plots(posterior):
    assert len(posterior.plot_trace("mu", "state").lines) == 4
    ax = posterior.forecast(5, seed=1).plot("qx", 65)
    assert ax.get_yscale() == "log" and len(ax.collections) == 2
    assert isinstance(posterior.life_table(year=2005), pd.DataFrame)


def test_an_abridged_table_that_dies_out_keeps_its_deaths():
    ages, counts = (
        [0, 1, 20, 40, 60, 80, 85, 90, 95],
        [[9, 3, 8, 30, 90, 60, 40, 0, 0], [9, 3, 8, 30, 90, 60, 40, 7, 1]],
    )
    frame = pd.DataFrame({"year": np.repeat([2000, 2001], 9), "age": ages * 2, "dx": np.ravel(counts)})
    shares = make_panel(ml.read(frame)).histories[0].dx
    np.testing.assert_allclose(shares * np.sum(counts, axis=1, keepdims=True), counts, atol=1e-6)
