from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mortlab as ml
from mortlab.forecasting import scores

MODELS = {"Lee-Carter": ml.LeeCarter(), "Li-Lee": ml.LiLee()}
SETTINGS = {"train": 10, "horizon": 3, "paths": 100}
ROUGH = {"chains": 1, "draws": 50, "warmup": 30, "max_effort": 1}
AGES = np.arange(40, 91)
RISKS = 5e-5 * np.exp(0.1 * AGES)


@pytest.fixture(scope="module")
def data(denmark):
    return denmark.select(year=range(1995, 2011))


@pytest.fixture(scope="module")
def result(data):
    return ml.backtest(MODELS, data, **SETTINGS)


@pytest.fixture
def fits(monkeypatch):
    """Records the first year of each window that Lee-Carter fits, and raises what `faults` holds for it."""
    real, seen, faults = ml.LeeCarter.learn_all, [], {}

    def watched(self, panel):
        seen.append(panel.years[0])
        if seen[-1] in faults:
            raise faults.pop(seen[-1])
        return real(self, panel)

    monkeypatch.setattr(ml.LeeCarter, "learn_all", watched)
    return seen, faults


def test_crps_matches_the_normal_closed_form():
    paths = stats.norm.ppf((np.arange(5000) + 0.5) / 5000)[:, None]
    expected = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert scores.crps(paths, np.array([0.7])).item() == pytest.approx(expected, abs=1e-4)


def test_the_interval_score_is_the_width_plus_a_multiple_of_the_miss():
    found = scores.interval_score(np.array(70.0), np.array(72.0), np.array([71, 72.5, 69]), level=0.9)
    np.testing.assert_allclose(found, [2, 2 + 20 * 0.5, 2 + 20 * 1])


class KnowsTheRisks(ml.Forecaster):
    def learn(self, history):
        return {}

    def project(self, learnt, history, horizon, paths, rng):
        return np.broadcast_to(RISKS, (paths, horizon, len(RISKS)))


@pytest.fixture(scope="module")
def pure_chance():
    """Two towns' deaths at risks that never change. Each town triples in size in the last 30 years."""
    cells = pd.MultiIndex.from_product([["A", "B"], range(1960, 2000), AGES], names=["population", "year", "age"])
    frame = cells.to_frame(index=False)
    frame["exposure"] = np.where(frame["year"] < 1970, 2e4, 6e4)
    frame["deaths"] = np.random.default_rng(1).poisson(frame["exposure"] * np.tile(RISKS, 80))
    return ml.read(frame, sex="male", open_last=True)


def test_with_sampling_noise_the_true_risks_have_the_nominal_coverage(pure_chance):
    options = {"train": 10, "horizon": 30, "paths": 400}
    with_noise, without = (
        ml.backtest([KnowsTheRisks()], pure_chance, sampling_noise=choice, **options).summary().iloc[0]
        for choice in (True, False)
    )
    assert with_noise["mx_coverage"] == pytest.approx(0.9, abs=0.02)
    assert with_noise["coverage"] == pytest.approx(0.9, abs=0.08)
    assert without["mx_coverage"] == without["coverage"] == 0
    assert with_noise["dx_mae"] == without["dx_mae"]


@pytest.mark.slow
@pytest.mark.parametrize("model", [ml.CoherentTrend, ml.HyndmanUllah, partial(ml.CoherentDYSM, **ROUGH)])
def test_a_models_own_sampling_noise_is_not_counted_twice(data, model):
    last_window = data.select(year=range(1998, 2011))
    models = {"own": model(), "none": model(sampling_noise=False)}
    same, as_given = (
        ml.backtest(models, last_window, sampling_noise=choice, **SETTINGS).summary(by=[])["width"]
        for choice in (True, False)
    )
    assert same["own"] == same["none"] > as_given["none"]
    assert as_given["own"] > as_given["none"]


def test_unsmoothed_hyndman_ullah_can_leave_out_the_sampling_noise(pure_chance):
    def spread(sampling_noise):
        model = ml.HyndmanUllah(components=1, smooth=False, sampling_noise=sampling_noise)
        forecast = ml.fit(model, pure_chance.select(population="A")).forecast(1, seed=1, paths=200)
        return np.log(forecast.paths("mx")).std("path").mean().item()

    assert spread(False) < 0.5 * spread(True)


def test_tables_with_no_counts_get_no_sampling_noise(data):
    rates = ml.read(data.to_frame("mx").rename(columns={"estimate": "mx"})[["sex", "year", "age", "mx"]])
    with_noise, without = (
        ml.backtest([ml.LeeCarter()], rates, every=4, sampling_noise=choice, **SETTINGS) for choice in (True, False)
    )
    pd.testing.assert_frame_equal(with_noise.to_frame(), without.to_frame(), rtol=1e-5)
    assert "no sampling noise" in repr(with_noise)


def test_one_population_at_a_time_and_by_region(tmp_path):
    both = ml.load(["DNK", "FIN"], bundled=True).select(year=range(2000, 2013))
    apart = ml.backtest(MODELS, both, jointly=False, **SETTINGS)
    alone = ml.backtest(MODELS, both.select(population="FIN"), **SETTINGS)
    regions = {"DNK": "west", "FIN": "east"}
    pd.testing.assert_frame_equal(apart.summary(by=[regions, "sex"]).loc["east"], alone.summary())
    assert apart.ratios("Lee-Carter", "interval_score", by=regions)["cases"].tolist() == [2] * 4
    assert apart.summary(by=[]).index.tolist() == list(MODELS)
    with pytest.raises(ml.DataError, match="no entry for FIN"):
        apart.summary(by={"DNK": "west"})
    apart.save(tmp_path / "apart.nc")
    assert repr(ml.restore(tmp_path / "apart.nc")) == repr(apart)


def test_it_passes_on_the_models_warnings_and_notes_missing_years(data):
    shorter = data.select(sex="female") + data.select(sex="male", year=range(1997, 2011))
    result = ml.backtest({"plain": ml.LeeCarter(), "CBD": ml.CBD()}, shorter, every=3, **SETTINGS)
    assert [(warning.kind, warning.split(",")[0]) for warning in result.warnings] == [("unsuited ages", "CBD")]
    assert "male lacks some years in the windows of 1995," in " ".join(repr(result).split())


def test_scores_match_a_forecast_made_by_hand(data, result):
    men = data.select(sex="male")
    fitted, test = ml.fit(ml.LeeCarter(), men.select(year=range(1996, 2006))), men.select(year=range(2006, 2009))
    forecast = fitted.forecast(3, seed=1)
    row = result.to_frame().query("model == 'Lee-Carter' and sex == 'male' and window == 1996").iloc[0]
    for name, paths, truth in (("dx_mae", forecast, test), ("fit_dx_mae", fitted, fitted.data)):
        observed = np.concatenate([table.life_table()["dx"] for table in truth])
        assert row[name] == pytest.approx(np.abs(paths.to_frame("dx")["estimate"] - observed).mean() / 1e5, rel=0.02)
    errors = forecast.life_expectancy(65)["estimate"] - test.life_expectancy(65)["estimate"]
    assert row["e65_mae"] == pytest.approx(errors.abs().mean(), abs=1e-3)
    assert sorted(set(result.to_frame()["window"])) == [1995, 1996, 1997, 1998]


def test_ratios_summaries_plot_and_saving(result, tmp_path):
    frame = result.to_frame().query("sex == 'male'").pivot(index="window", columns="model", values="crps")
    ratios = result.ratios("Lee-Carter", "crps", by=["sex", "population"])
    assert ratios.loc[("male", "DNK", "Li-Lee"), "median"] == pytest.approx(
        (frame["Li-Lee"] / frame["Lee-Carter"]).median()
    )
    assert result.summary().loc[("male", "Li-Lee"), "crps"] == pytest.approx(frame["Li-Lee"].mean())
    assert len(result.plot().lines) == 3
    result.save(tmp_path / "backtest.nc")
    pd.testing.assert_frame_equal(ml.restore(tmp_path / "backtest.nc").to_frame(), result.to_frame(), check_dtype=False)


@pytest.mark.slow
def test_nothing_from_the_test_years_reaches_a_fit(denmark):
    quick = {"chains": 1, "draws": 20, "warmup": 20}
    models = [
        *MODELS.values(),
        ml.HyndmanUllah(),
        ml.MEM5(),
        ml.Oeppen(),
        ml.LawTrend("siler"),
        ml.DYSM(**quick),
        ml.CoherentDYSM(**quick),
    ]
    frame = denmark.select(year=range(2000, 2010)).to_frame()
    altered = frame.assign(deaths=frame["deaths"].where(frame["year"] < 2008, frame["deaths"] // 3))
    first, second = (
        ml.backtest(models, ml.read(each), train=8, horizon=2, paths=50, workers=1).to_frame()
        for each in (frame, altered)
    )
    blind = ["width", "fit_dx_mae", "fit_mx_mse"]
    assert len(first) == 16 and first[blind].equals(second[blind]) and (second["e0_mae"] > first["e0_mae"] + 3).all()


def test_one_failed_window_is_reported(data, fits):
    fits[1][1996] = np.linalg.LinAlgError("no SVD")
    result = ml.backtest(MODELS, data, **SETTINGS, workers=1)
    assert result.failures.to_numpy().tolist() == [["Lee-Carter", 1996, "LinAlgError: no SVD"]]
    assert len(result.to_frame()) == 14 and "1 fits failed" in repr(result)


@pytest.mark.slow
@pytest.mark.parametrize("on_disk", [True, False])
def test_a_backtest_resumes(data, result, fits, tmp_path, on_disk):
    seen, faults = fits
    faults[1997], options = KeyboardInterrupt(), {**SETTINGS, "workers": 1, "checkpoint": tmp_path if on_disk else None}
    with pytest.raises(KeyboardInterrupt):
        ml.backtest(MODELS, data, **options)
    pd.testing.assert_frame_equal(ml.backtest(MODELS, data, **options).to_frame(), result.to_frame())
    assert seen == [1995, 1996, 1997, 1997, 1998]


@pytest.mark.slow
def test_a_checkpoint_is_not_reused_for_other_data_or_options(data, fits, tmp_path):
    changed = ml.read(data.to_frame().eval("deaths = deaths + 1"))
    for model, each in [(ml.LeeCarter(), data), (ml.LeeCarter(), changed), (ml.LeeCarter(jump_off="fitted"), data)]:
        ml.backtest({"same name": model}, each, **SETTINGS, checkpoint=tmp_path, workers=1)
    assert len(fits[0]) == 12


def test_bad_requests_are_named(data):
    for models, options, message in [
        (MODELS, {}, "fewer than train"),
        (["siler"], {}, "LawTrend"),
        (MODELS, {"level": 90}, "level"),
    ]:
        with pytest.raises(ml.DataError, match=message):
            ml.backtest(models, data, **options)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(data, danish_men):
    from distributed import Client, LocalCluster

    def everything():
        law = ml.Model("mine", {"a": (1e-7, 1e-2), "b": (0.01, 0.2)}, hazard=lambda x, a, b: a * np.exp(b * x))
        models = {**MODELS, "DYSM": ml.DYSM(chains=1, draws=20, warmup=20)}
        bootstrap = ml.fit(law, danish_men).bootstrap(300, seed=1)
        return ml.backtest(models, data, **SETTINGS).to_frame(), bootstrap.params, ml.fit_each("siler", data).to_frame()

    alone = everything()
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        clustered = everything()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
    for first, second in zip(alone, clustered):
        pd.testing.assert_frame_equal(first, second, rtol=1e-9)


def test_chains_that_are_too_short_are_reported(denmark):
    men = denmark.select(sex="male", year=range(2003, 2013))
    short = ml.DYSM(chains=2, draws=10, warmup=10, max_effort=1)
    result = ml.backtest({"short": short, "plain": ml.LeeCarter()}, men, train=8, horizon=2, paths=10, workers=1)
    assert [(warning.kind, warning.split()[0]) for warning in result.warnings] == [("not converged", "short")]
