import emcee
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import law_calibration
import mortlab as ml
from calibration import uniformity
from mortlab.bayes.chain import Chain
from mortlab.bayes.law_model import Choice, targets_of
from mortlab.bayes.law_walk import ExactKernel, laplace, make_walk
from mortlab.bayes.normal_mixture import NormalMixture
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.space import Space
from mortlab.models.components import describe_components
from warning_kinds import warns_of

pytestmark = pytest.mark.filterwarnings("error")
OWN = ml.Model(
    "own", {"level": (1e-7, 1e-2), "slope": (0.03, 0.2)}, hazard=lambda x, level, slope: level * np.exp(slope * x)
)


def quick(law, **options):
    return ml.Dynamic(law, method="laplace", **options)


def by_year(posterior, column="estimate"):
    return posterior.summary().pivot(index="year", columns="parameter", values=column)


@pytest.fixture(scope="module")
def men(denmark):
    return denmark.select(sex="male", year=range(1993, 2013))


@pytest.fixture(scope="module")
def history(men):
    return ml.fit(quick("hn_2sn"), men, seed=1)


@pytest.mark.slow
def test_laplace_agrees_with_mcmc_and_says_what_it_is(men):
    exact, rough = (ml.fit(ml.Dynamic(OWN, method=each), men, ages=(50, 90), seed=1) for each in ("mcmc", "laplace"))
    assert exact.converged and "Converged" in repr(exact) and "Approximate, by Laplace" in repr(rough)
    width = by_year(exact, "upper") - by_year(exact, "lower")
    for column in ("estimate", "lower", "upper"):
        assert (np.abs(by_year(rough, column) - by_year(exact, column)) / width).max(axis=None) < 0.15


@pytest.mark.slow
def test_the_exact_chain_agrees_with_emcee_where_the_gaussian_approximation_is_poor(make):
    """One rate over four years with hardly any deaths, so that the likelihood is far from normal."""
    deaths, people, step_sd, df = np.array([0, 1, 0, 9]), 30, 0.3, 4
    law = ml.Model("constant", {"rate": (1e-4, 1.0)}, hazard=lambda x, rate: rate + 0 * x)
    tables = [make([60, 61], deaths=[count, 0], exposure=[people, 0], width=[1, 1]).tables[0] for count in deaths]

    def log_posterior(points):
        path, drift, log_sd = points[:, :5], points[:, 5], points[:, 6]
        expected = people * 1e-4 ** (1 - special.ndtr(path[:, 1:]))
        surprises = (np.diff(path) - drift[:, None]) / np.exp(log_sd)[:, None]
        of_steps = np.sum(-(df + 1) / 2 * np.log1p(surprises**2 / df), axis=1) - 4 * log_sd
        of_sd = -4 * log_sd - step_sd**2 * np.exp(-2 * log_sd)  # an inverse gamma of shape 2, with a mean of step_sd²
        of_normals = -np.sum(path**2, axis=1) / 2 - (drift / 0.02) ** 2 / 2
        return np.sum(deaths * np.log(expected) - expected, axis=1) + of_steps + of_sd + of_normals

    rng = np.random.default_rng(1)
    sampler = emcee.EnsembleSampler(100, 7, log_posterior, vectorize=True, moves=emcee.moves.DEMove())
    sampler.run_mcmc(
        emcee.State(0.01 * rng.standard_normal((100, 7)), random_state=np.random.RandomState(1).get_state()), 2000
    )
    theirs = sampler.get_chain(discard=400, thin=10, flat=True)

    likelihood = Likelihood.of_tables(Space(law), targets_of(tables, Choice()))
    walk = make_walk(
        likelihood, NormalMixture.single(np.zeros(1), np.eye(1)), np.array([[step_sd**2]]), 1, df, np.ones(4)
    )
    mode, noise = laplace(walk, walk.position_of(np.zeros((4, 1))), rng)
    chain = Chain(ExactKernel(walk, mode.quadratic, noise, rng), warmup=100)
    chain.extend(100 + 3000)
    ours = chain.draws()
    pairs = [
        (ours["state"][:, 0, 0, 0], 1e-4 ** (1 - special.ndtr(theirs[:, 1]))),
        (ours["drift"].ravel(), theirs[:, 5]),
        (ours["innovation_sd"].ravel(), np.exp(theirs[:, 6])),
    ]
    assert max(stats.ks_2samp(*pair).statistic for pair in pairs) < 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ranks_of_simulated_truths_are_uniform():
    assert uniformity(law_calibration.dynamic_ranks(60, seed=1)).min() > 0.002


def test_a_small_town_borrows_across_years_and_a_missing_year_is_filled():
    rng, years = np.random.default_rng(1), np.arange(1990, 2020)
    levels = pd.Series(5e-5 * np.exp(-0.02 * (years - 1990)), years)
    frames = [law_calibration.counts(levels[year], 0.1, 0, 6, rng).assign(year=year) for year in years if year != 2005]
    town = ml.read(pd.concat(frames), open_last=False)
    posterior = ml.fit(quick("gompertz", fixed={"B": 0.1}), town, seed=1)
    apart = ml.fit_each("gompertz", town, fixed={"B": 0.1}).to_frame().set_index("year")["A"]
    assert np.log(by_year(posterior)["A"] / levels).abs().mean() < 0.5 * np.log(apart / levels).abs().mean()
    assert by_year(posterior, "lower").loc[2005, "A"] < levels[2005] < by_year(posterior, "upper").loc[2005, "A"]
    assert posterior.forecast(10, seed=1).life_expectancy(30)["estimate"].notna().all()


@pytest.mark.slow
def test_a_century_of_france_has_sharp_wars_and_no_hops(hmd):
    men = ml.load("FRATNP", hmd).select(sex="male", year=range(1920, 2020))
    posterior = ml.fit(quick("hn_2sn"), men, seed=1)
    with warns_of("components drift"):
        path = by_year(posterior)
    free = ml.fit_each("hn_2sn", men, workers=1)
    peace = path.drop(range(1939, 1947))
    assert posterior.converged and path["mu_m"].diff()[peace.index].abs().max() < 3
    law = ml.model("hn_2sn")
    modes = describe_components(law, peace[list(law.parameters)].to_numpy())["premature"]["mode"]
    assert peace["gamma_m"].max() < 0.8 and modes.min() > 18  # no toddlers
    fitted, observed = (each.life_expectancy().set_index("year")["estimate"].diff() for each in (posterior, men))
    assert observed[1940] < -10 and fitted[[1940, 1941]].tolist() == pytest.approx(
        observed[[1940, 1941]].tolist(), abs=1
    )

    def error(result):
        return (result.to_frame("dx")["estimate"] - men.to_frame("dx")["estimate"]).abs().sum()

    with warns_of("too long"):  # at the oldest ages of some free fits
        own = np.concatenate([free[year].life_table()["dx"] for year in men.years])
    assert error(posterior) < 1.1 * np.abs(own - men.to_frame("dx")["estimate"]).sum()


@pytest.mark.slow
def test_components_add_up_to_the_life_expectancy(history):
    with warns_of("components drift"):
        parts = history.components().query("quantity == 'e0_contribution'")
    totals = parts.groupby("year")["estimate"].sum()
    np.testing.assert_allclose(totals, history.life_expectancy()["estimate"], atol=0.1)
    assert (parts["lower"] < parts["upper"]).all()


def test_a_forecast_carries_on_and_widens(history):
    last, ahead = history.life_expectancy().iloc[-1], history.forecast(15, seed=1).life_expectancy()
    assert ahead["estimate"][0] == pytest.approx(last["estimate"] + 0.25, abs=0.2)
    widths = ahead["upper"] - ahead["lower"]
    assert 2 * widths[0] < widths[14] < 6
    with warns_of("components drift"):
        assert history.summary(horizon=2, seed=1)["year"].max() == 2014


@pytest.mark.slow
def test_it_enters_a_backtest_on_the_datas_own_ages(denmark):
    old = denmark.select(sex="male", year=range(1990, 2012), age=range(60, 100))
    scores = ml.backtest({"law": quick("kannisto"), "competitor": ml.LeeCarter()}, old, train=17, horizon=5, paths=200)
    errors = scores.summary().loc["male", "crps"]
    assert scores.failures.empty and errors["law"] < 2 * errors["competitor"]
    with pytest.raises(ml.DataError, match="same ages"):
        ml.backtest([quick("kannisto", ages=(70, 90)), ml.LeeCarter()], old, train=17, horizon=5)


@pytest.mark.slow
def test_it_is_saved_and_repeats_for_any_number_of_workers(history, men, tmp_path):
    history.save(tmp_path / "history.nc")
    again = ml.fit(history.model, men, seed=1, workers=1)
    expected = history.forecast(3, seed=1).life_expectancy()
    for other in (ml.restore(tmp_path / "history.nc"), again):
        pd.testing.assert_frame_equal(other.forecast(3, seed=1).life_expectancy(), expected)


def test_plots_and_the_explorer(history):
    with warns_of("components drift"):
        path = by_year(history)
        np.testing.assert_allclose(history.plot("alpha").lines[0].get_ydata(), path["alpha"])
    assert len(history.plot_prior(year=2000)) == 8 and len(history.plot_trace("mu_m", "drift").lines) == 4
    widget = history.explore()
    widget.controls["year"].value, widget.controls["parameter"].value = 2000, "mu_M"
    assert f"mu_M: {path.loc[2000, 'mu_M']:.2f}" in widget.status.value


def test_bad_options_and_data_are_named(danish_men):
    with pytest.raises(ml.DataError, match="Unknown method"):
        ml.Dynamic("siler", method="nuts")
    with pytest.raises(ml.DataError, match="use ml.Bayesian"):
        ml.fit(ml.Dynamic("siler"), danish_men)


@pytest.mark.slow
def test_many_years_of_a_village_outweigh_the_prior(danish_men):
    counts = danish_men.to_frame()
    share = 500 / counts["exposure"].sum()
    year = counts.assign(deaths=share * counts["deaths"], exposure=share * counts["exposure"])  # free of noise
    village = ml.read(pd.concat([year.assign(year=each) for each in range(1970, 2010)]))
    with warns_of("not converged"):
        middle = ml.fit(ml.Dynamic("siler", chains=1, draws=300), village, seed=1).life_expectancy().iloc[20]
    assert middle["estimate"] == pytest.approx(danish_men.life_table().loc[0, "ex"], abs=0.7)
    assert "approximation" in ml.fit(quick("siler"), village, seed=1).warnings.kinds


@pytest.mark.slow
def test_a_component_that_goes_to_toddlers_is_named(hmd):
    men = ml.load("SWE", hmd).select(sex="male", year=range(1855, 1875))
    assert "component of children" in ml.fit(quick("hn_2sn", draws=40), men, seed=1).warnings.kinds


@pytest.mark.slow
def test_a_component_that_drifts_is_warned_of_and_bounds_hold_it(denmark, tmp_path):
    men = denmark.select(sex="male")
    free = ml.fit(ml.Dynamic("hn_2sn", method="laplace"), men, seed=1)
    assert "components drift" in free.warnings.kinds

    held = ml.fit(ml.Dynamic("hn_2sn", method="laplace"), men, bounds={"mu_m": (18, 30)}, seed=1)
    assert held.draws["state"].sel(parameter="mu_m").max() <= 30
    assert "components drift" not in held.warnings.kinds
    held.save(tmp_path / "held.nc")
    assert ml.restore(tmp_path / "held.nc").warnings == held.warnings


@pytest.mark.slow
@pytest.mark.parametrize("model", [ml.Bayesian("gompertz"), ml.Dynamic("gompertz", method="laplace")])
def test_a_bound_that_holds_a_parameter_back_is_warned_of(denmark, model):
    men = denmark.select(sex="male", year=range(2000, 2004))  # whose B is near 0.1
    for upper, is_held_back in [(0.09, True), (0.15, False)]:
        posterior = ml.fit(model, men, ages=(50, 90), bounds={"B": (0.05, upper)}, seed=1, workers=1)
        assert any("B = " in warning for warning in posterior.warnings.of_kind("on a bound")) == is_held_back


@pytest.mark.slow
def test_frances_drifting_men_and_bounded_women_are_warned_of(hmd):
    france = ml.load("FRATNP", hmd).select(sex=["female", "male"], year=range(1960, 2020))
    for sex, kind, subject in [("female", "on a bound", "mu_m"), ("male", "components drift", "premature")]:
        posterior = ml.fit(ml.Dynamic("hn_2sn", method="laplace"), france.select(sex=sex), seed=1)
        assert any(subject in warning for warning in posterior.warnings.of_kind(kind))
