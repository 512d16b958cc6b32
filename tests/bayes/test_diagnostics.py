import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from mortlab.bayes.convergence import diagnostics_of
from mortlab.bayes.draws import diagnose


@pytest.mark.parametrize("count", [200, 201])
def test_diagnostics_equal_arviz_on_sticky_and_separated_chains(count):
    rng = np.random.default_rng(1)
    moves = rng.normal(size=(4, count, 3)) * (rng.random((4, count, 3)) < [1, 0.6, 0.2])
    values = np.stack([moves[..., 0] * [[1], [1], [1], [3]], *moves.cumsum(axis=1).transpose(2, 0, 1)[1:]], axis=2)
    variables = {"drift": (("chain", "draw", "parameter"), values), "loglik": (("chain", "draw"), values[..., 0])}
    table, axes = diagnose(xr.Dataset(variables, {"parameter": list("abc")})), {"chain_axis": 0, "draw_axis": 1}
    np.testing.assert_allclose(table["rhat"], array_stats.rhat(values, method="rank", **axes))
    np.testing.assert_allclose(table["ess_bulk"], array_stats.ess(values, method="bulk", **axes))
    np.testing.assert_allclose(table["ess_tail"], array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("chains", [2, 3])
@pytest.mark.parametrize("count", [4, 5, 7, 8, 33])
def test_diagnostics_equal_arviz_on_short_chains_ties_constants_and_gaps(chains, count):
    rng = np.random.default_rng(count)
    noise, counts = rng.normal(size=(20, chains, count)), rng.poisson(1, (20, chains, count))
    constant, with_gap = np.ones((1, chains, count)), noise[:1].copy()
    with_gap[0, 0, 1] = np.nan
    values = np.concatenate([noise, noise.cumsum(axis=2), counts, constant, with_gap])
    found, axes = diagnostics_of(values), {"chain_axis": 1, "draw_axis": 2}
    np.testing.assert_allclose(found.rhat, array_stats.rhat(values, method="rank", **axes))
    np.testing.assert_allclose(found.ess_bulk, array_stats.ess(values, method="bulk", **axes))
    np.testing.assert_allclose(found.ess_tail, array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes))


def test_the_effective_size_of_an_autoregression_is_its_closed_form():
    correlation, shape = 0.6, (1, 4, 50_000)
    values = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=shape))
    expected = values.size * (1 - correlation) / (1 + correlation)
    assert diagnostics_of(values).ess_bulk[0] == pytest.approx(expected, rel=0.05)
