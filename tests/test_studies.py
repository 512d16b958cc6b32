"""Stored estimates against a sample recomputed from the HMD folder."""

import numpy as np
import pytest

import mortlab as ml
from studies import mixture, premature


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


def test_premature_errors(all_hmd):
    assert_close(premature.errors.compute(all_hmd), ml.estimates("premature_errors"), 1e-2)
