import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from mortlab.bayes.chain import Chain, Plan, sample
from mortlab.support.running import Work


class Counter:
    """A kernel whose state is the number of transitions that it has made."""

    iterations_per_call = 7

    def __init__(self):
        self.made, self.adapted = 0, []

    def transitions(self, count):
        self.made += count
        return {"state": np.arange(self.made - count, self.made) + 1}

    def adapt(self, done, warmup):
        self.adapted.append((done, self.made))


@pytest.mark.parametrize("thin", [1, 3, 10])
def test_a_chain_adapts_only_in_its_warm_up_and_then_keeps_one_iteration_in_thin(thin):
    chain = Chain(Counter(), warmup=2)
    for until in (1, 5, 12):
        chain.extend(until, thin)
    assert chain.kernel.adapted == [(0, thin), (1, 2 * thin)]
    assert chain.draws()["state"].tolist() == [thin * step for step in range(3, 13)]


class Autoregression:
    """Its draws are normal around `mean`, each correlated with the last."""

    iterations_per_call = 1000

    def __init__(self, mean, correlation, seed):
        self.mean, self.correlation, self.rng = mean, correlation, np.random.default_rng(seed)
        self.count, self.offset = 0, 0.0

    def transitions(self, count):
        noise = self.rng.normal(size=count)
        offsets, _ = lfilter([1], [1, -self.correlation], noise, zi=[self.correlation * self.offset])
        self.count, self.offset = self.count + count, offsets[-1]
        return {"x": self.mean + offsets[:, None]}


def labelled(blocks):
    return xr.Dataset({"x": (("chain", "draw", "name"), blocks[0]["x"])}, {"name": ["x"]})


@pytest.mark.parametrize(("gap", "converges"), [(0, True), (20, False)])
def test_slow_chains_run_longer_but_those_far_apart_stop_early_and_say_so(gap, converges):
    kernels = [Autoregression(gap * number, 0.9, number) for number in range(4)]
    draws = sample([kernels], Plan(warmup=0, draws=1000, thin=1, max_effort=8), labelled, 1, False, Work())
    assert draws.converged == converges and (kernels[0].count > 1000) == converges
    assert [note.kind for note in draws.notes] == ([] if converges else ["stopped early"])
