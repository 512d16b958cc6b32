"""What later releases must keep: the public interface, and the ability to open saved files."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import mortlab as ml
from interface import interface
from mortlab.bayes.posterior import Posterior
from mortlab.fitting import result
from mortlab.forecasting import backtest_result

TESTS = Path(__file__).parents[1]
RELEASES = ["ff72baf", "638b7fb", "484c3a7", "91d7f0a", "31ee896", "c8ee3fe", "931da2a"]
SAVED = json.loads((TESTS / "fixtures" / "expected.json").read_text())
# The year, estimate, lower and upper of the first age's qx, two steps on, as commit ff72baf forecast them.
FORECASTS = json.loads((TESTS / "fixtures" / "expected_forecasts.json").read_text())
# Life expectancies at 50, or a prior's medians, as they were when each file of a later format was saved.
LATER = json.loads((TESTS / "fixtures" / "expected_later.json").read_text())


def test_the_public_interface_is_the_pinned_one():
    pinned, now = set((TESTS / "public_interface.txt").read_text().splitlines()), set(interface())
    # An argument that was required may gain a default: every old call still works.
    without_defaults = {re.sub(r"=.*\)$", ")", line) for line in now}
    # These took their keywords as one `**selection`, and now name each.
    spelt_out = {
        f"{method}(keyword: **selection)"
        for method in ("FittedForecaster.life_table", "Posterior.life_table")
        if all(f"{method}(keyword: {name}=None)" in now for name in ("population", "sex", "year"))
    }
    assert not pinned - now - without_defaults - spelt_out, "a promise is broken"
    assert not now - pinned, "add these lines to public_interface.txt, if they are meant to be kept for good"


@pytest.mark.parametrize("release", RELEASES)
def test_no_released_line_has_left_the_pinned_interface(release):
    if not shutil.which("git"):
        pytest.skip("needs git")
    command = ["git", "show", f"{release}:tests/public_interface.txt"]
    shown = subprocess.run(command, cwd=TESTS, capture_output=True, encoding="utf-8")
    if shown.returncode:
        pytest.skip("needs a clone with the history")
    released, pinned = shown.stdout.splitlines(), (TESTS / "public_interface.txt").read_text().splitlines()
    assert released and not set(released) - set(pinned)


def headline(restored):
    if isinstance(restored, result.Fit):
        return [restored.loglik, *restored.params, restored.life_table()["ex"].iloc[0]]
    if isinstance(restored, backtest_result.Backtest):
        return restored.summary()["crps"].tolist()
    first_age = restored.data.to_frame()["age"].min()
    return restored.life_expectancy(first_age)["estimate"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("name", SAVED)
def test_files_saved_by_format_1_open(name):
    restored = ml.restore(TESTS / "fixtures" / name)
    np.testing.assert_allclose(headline(restored), np.array(SAVED[name], float), rtol=1e-5)
    assert repr(restored)
    if hasattr(restored, "forecast"):
        ahead = headline(restored.forecast(1, seed=1, paths=100))[-1]
        assert ahead == pytest.approx(SAVED[name][-1] + 1, abs=2)


@pytest.mark.parametrize("name", FORECASTS)
def test_forecasters_saved_by_format_1_forecast_as_they_did(name):
    qx = ml.restore(TESTS / "fixtures" / name).forecast(2, seed=1, paths=20).to_frame("qx")
    last = qx[qx["age"] == qx["age"].min()].iloc[-1]
    assert last[["year", "estimate", "lower", "upper"]].tolist() == pytest.approx(FORECASTS[name], rel=1e-4)


def test_a_fit_of_your_own_code_saved_by_format_1_opens():
    law = ml.Model("mine", {"a": (1e-12, 1)}, hazard=lambda x, a: a * x**5)
    fit = ml.restore(TESTS / "fixtures" / "fit_own_model.nc", model=law, objective=lambda o, f: (o - f) ** 2)
    assert [fit.loss, fit.params["a"]] == pytest.approx([0.032580533, 2.965705e-11], rel=1e-6, abs=0)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", LATER)
def test_files_saved_by_later_formats_open(name):
    restored = ml.restore(TESTS / "fixtures" / name)
    frame = restored.summary() if name.endswith("prior.nc") else restored.life_expectancy(50)
    np.testing.assert_allclose(frame["estimate"], LATER[name], rtol=1e-4)
    assert repr(restored)


def test_backtests_keep_the_scores_and_the_settings_of_their_format():
    new = ml.restore(TESTS / "fixtures" / "format_8" / "backtest.nc")
    assert new.summary()["interval_score"].tolist() == pytest.approx([3.215563, 1.495981])
    assert "one population at a time" in repr(new)
    old = ml.restore(TESTS / "fixtures" / "backtest.nc")
    assert old.summary()["interval_score"].isna().all() and "as each model gives them" in repr(old)


def test_a_law_on_a_standard_with_a_first_group_of_0_to_4_saved_by_format_4_opens(usa):
    law = ml.topals(usa.select(sex="male", year=1940).regroup(range(0, 100, 5)))
    fit = ml.restore(TESTS / "fixtures" / "format_4" / "topals_on_0_to_4.nc", model=law)
    assert fit.loglik == pytest.approx(-117.592273)


def test_a_cohort_saved_by_format_4_is_known_as_one():
    fit = ml.restore(TESTS / "fixtures" / "format_4" / "cohort_fit.nc")
    assert fit.data.tables[0].is_cohort and fit.loglik == pytest.approx(-318778.0413)


def test_fits_saved_by_format_5_keep_their_members_warnings():
    fits = ml.restore(TESTS / "fixtures" / "format_5" / "fits_on_a_bound.nc")
    assert fits.to_frame()["loglik"].tolist() == pytest.approx([-321.145835, -324.292250])
    assert len(fits.warnings) == 1 and fits.warnings.kinds == ["on a bound"]


def test_a_posterior_of_separate_tables_keeps_every_released_member_that_worked():
    members = {line.split("(")[0] for line in (TESTS / "public_interface.txt").read_text().splitlines()}
    names = {member.removeprefix("Posterior.") for member in members if member.startswith("Posterior.")}
    assert names - set(dir(Posterior)) - {"model"} == {"forecast"}  # which only ever raised an error, and still does


def test_the_helpers_copied_with_released_notebooks_still_find_their_imports():
    from mortlab.display.explorers.sliders import Slider
    from mortlab.forecasting.laws.prior import LAWS_WITH_STORED_PRIORS, prior_to_frame

    assert callable(Slider) and callable(prior_to_frame) and "siler" in LAWS_WITH_STORED_PRIORS


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_files_saved_by_format_6_keep_their_selection_seed_and_kinds():
    for path in (TESTS / "fixtures" / "format_6").glob("*.nc"):
        restored = ml.restore(path)
        assert set(restored.life_expectancy(50)["sex"]) == {"male"} and "seed 3" in restored.methods()
    posterior = ml.restore(TESTS / "fixtures" / "format_6" / "selected_posterior.nc")
    assert posterior.warnings.of_kind("spike")[0].table == "DNK, male, 2011"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_files_saved_by_format_7_predict_and_rebase_as_they_did():
    folder = TESTS / "fixtures" / "format_7"
    predicted = ml.restore(folder / "regression.nc").predict({"diabetes": 1, "year": 2020, "sex": "male"})
    assert predicted.life_expectancy(50)["estimate"].item() == pytest.approx(37.99166)
    forecast = ml.restore(folder / "forecast_with_its_past.nc")
    rebased = forecast.rebase(forecast.data.select(year=2005))
    assert rebased.life_expectancy(50)["estimate"].iloc[-1] == pytest.approx(30.56197)
