import h5netcdf
import numpy as np
import pandas as pd
import pytest

import mortlab as ml


def round_trip(result, tmp_path, **options):
    result.save(tmp_path / "saved.nc")
    return ml.restore(tmp_path / "saved.nc", **options)


@pytest.mark.parametrize(
    ("model", "options"),
    [("hn_2sn", {"truncate": False}), ("carriere", {"ages": (0, 90), "fixed": {"lambda": 0}}),
     ("makeham", {"bounds": {"B": (None, 0.08)}, "start": {"B": 0.05}}), ("strehler_mildvan", {})],
)  # fmt: skip
def test_a_fit_comes_back_whole(danish_men, tmp_path, model, options):
    fit = ml.fit(model, danish_men, **options)
    back = round_trip(fit, tmp_path)
    assert repr(back) == repr(fit) and back.params.equals(fit.params) and back.loss == fit.loss
    pd.testing.assert_frame_equal(back.data.to_frame(), fit.data.to_frame())


def test_posterior_and_forecast_come_back_whole(denmark, tmp_path):
    model = ml.DYSM(draws=20, warmup=20, innovations="multivariate", drift_sd={"xi": 0.5})
    posterior = ml.fit(model, denmark.select(year=range(2005, 2010)), seed=1)
    back = round_trip(posterior, tmp_path)
    assert back.model == model and back.draws.equals(posterior.draws) and repr(back) == repr(posterior)
    forecast = posterior.forecast(3, seed=1, paths=50)
    for other in (round_trip(forecast, tmp_path), back.forecast(3, seed=1, paths=50)):
        pd.testing.assert_frame_equal(other.to_frame("qx"), forecast.to_frame("qx"))


def test_your_own_code_is_asked_for_again(danish_men, tmp_path):
    def law(power):
        return ml.Model("mine", {"a": (1e-12, 1)}, hazard=lambda x, a: a * x**power)

    def loss(observed, fitted):
        return (observed - fitted) ** 2

    fit = ml.fit(law(5), danish_men, objective=loss)
    assert round_trip(fit, tmp_path, model=law(5), objective=loss).loss == fit.loss
    for options, message in [
        ({}, "own model"),
        ({"model": law(5)}, "own objective"),
        ({"model": law(4), "objective": loss}, "not the one"),
    ]:
        with pytest.raises(ml.DataError, match=message):
            round_trip(fit, tmp_path, **options)


def test_a_failed_save_leaves_the_old_file(danish_men, tmp_path, monkeypatch):
    fit = round_trip(ml.fit("gompertz", danish_men), tmp_path)

    def disk_full(descriptor):
        raise OSError("No space left")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        ml.fit("siler", danish_men).save(tmp_path / "saved.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["saved.nc"]
    assert np.array_equal(ml.restore(tmp_path / "saved.nc").params, fit.params)


def test_foreign_damaged_and_newer_files_are_refused(danish_men, tmp_path):
    path = tmp_path / "saved.nc"
    ml.fit("gompertz", danish_men).save(path)
    whole = path.read_bytes()
    with h5netcdf.File(path, "a") as file:
        file.attrs["mortlab_format"] = 99
    with pytest.raises(ml.DataError, match="format 99.*Upgrade"):
        ml.restore(path)
    for content in (whole[: len(whole) // 2], b"\x80\x04 a pickle"):
        path.write_bytes(content)
        with pytest.raises(ml.DataError, match="damaged"):
            ml.restore(path)
