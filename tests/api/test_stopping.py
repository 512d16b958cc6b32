"""Stop ends every long call with KeyboardInterrupt, and the same call then resumes to the same result."""

import os
import signal
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from jupyter_client.manager import start_new_kernel

import mortlab as ml
from mortlab.bayes import bayesian, chain, modes, table_sampler
from mortlab.fitting import batches, resampling
from mortlab.forecasting.models.apc import poisson
from mortlab.forecasting.models.trend import draws, inference
from mortlab.models import schedule
from mortlab.support import running
from mortlab.support.source import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OLD_AGES = (60, 90)
FOUR_YEARS = range(2009, 2013)


@pytest.fixture(autouse=True)
def nothing_kept(monkeypatch):
    monkeypatch.setattr(running, "_INTERRUPTED", {})
    monkeypatch.setattr(batches, "_TABLES_PER_TASK", 2)


class Step:
    """Counts the calls of an inner function, and presses Stop in one of them."""

    def __init__(self, monkeypatch, owner, name):
        self.calls, self.stop_in = 0, None
        real = getattr(owner, name)

        def counted(*arguments, **named):
            self.calls += 1
            if self.calls == self.stop_in:
                raise KeyboardInterrupt
            return real(*arguments, **named)

        monkeypatch.setattr(owner, name, counted)

    def interrupt(self, call, in_step):
        self.calls, self.stop_in = 0, in_step
        with pytest.raises(KeyboardInterrupt):
            call()
        self.calls, self.stop_in = 0, None


def men(years=range(2001, 2013)):
    """Load the data afresh, as a cell does that is run again."""
    return ml.load("DNK").select(sex="male", year=years)


def both_sexes():
    return ml.load("DNK").select(sex=["female", "male"], year=range(2005, 2013))


def own_law(floor=0.0):
    return ml.Model("own", {"a": (1e-7, 1e-2), "b": (0.03, 0.2)}, hazard=lambda x, a, b: floor + a * np.exp(b * x))


def fit_each(law="gompertz", data=None, ages=OLD_AGES):
    return ml.fit_each(law, data or men(FOUR_YEARS), ages=ages, workers=1).to_frame()


def old_age_fit(law):
    return ml.fit(law, men(2000), ages=OLD_AGES)


def posterior(model, data):
    return ml.fit(model, data, seed=1, workers=1).summary()


CALLS = {
    "fit_each": (batches, "_fit_batch", fit_each),
    "an own law": (batches, "_fit_batch", lambda: fit_each(own_law())),
    "bootstrap": (resampling, "_refit_batch", lambda: old_age_fit("gompertz").bootstrap(300, seed=1).summary()),
    "test_against": (
        resampling,
        "_simulated_statistic",
        lambda: old_age_fit("makeham").test_against(old_age_fit("gompertz"), 6, seed=1, workers=1).to_frame(),
    ),
    "many tables": (
        bayesian,
        "_sample_table",
        lambda: posterior(ml.Bayesian("gompertz", ages=OLD_AGES, draws=50), men(range(2010, 2013))),
    ),
    "one table": (
        table_sampler.IndependenceKernel,
        "transitions",
        lambda: posterior(ml.Bayesian("gompertz", ages=OLD_AGES), men(2000)),
    ),
    "Dynamic's modes": (
        ml.Dynamic,
        "_start",
        lambda: posterior(ml.Dynamic("gompertz", ages=OLD_AGES, method="laplace"), both_sexes()),
    ),
    "learn_prior": (modes, "find_modes", lambda: ml.learn_prior("gompertz", men(), ages=OLD_AGES).summary()),
    "CoherentTrend": (
        inference,
        "_improved",
        lambda: ml.fit(ml.CoherentTrend(estimate_sds=True), men()).to_frame("mx"),
    ),
    "LeeCarter": (ml.LeeCarter, "learn", lambda: ml.fit(ml.LeeCarter(), both_sexes()).to_frame("mx")),
    "APC": (poisson, "estimate", lambda: ml.fit(ml.APC(), both_sexes()).to_frame("mx")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CALLS)
def test_a_call_stops_and_resumes_to_the_same_result(monkeypatch, name):
    owner, inner, call = CALLS[name]
    step = Step(monkeypatch, owner, inner)
    whole = call()
    every_step = step.calls
    step.interrupt(call, in_step=every_step)
    pd.testing.assert_frame_equal(call(), whole)
    assert step.calls == 1 < every_step
    assert not running._INTERRUPTED


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "owner", "inner"),
    [
        (ml.LeeCarter(), ml.LeeCarter, "project"),
        (ml.CoherentTrend(), draws, "_new_noise"),
        (ml.DYSM(chains=2, draws=20, warmup=20, max_effort=1), ml.DYSM, "_rates"),
        (ml.Dynamic("gompertz", ages=OLD_AGES, method="laplace"), schedule, "rates_of"),
    ],
    ids=["LeeCarter", "CoherentTrend", "DYSM", "Dynamic"],
)
def test_a_forecast_resumes_at_the_series_that_was_stopped(monkeypatch, model, owner, inner):
    fitted = ml.fit(model, both_sexes(), seed=1, workers=1)
    whole = fitted.forecast(5, seed=1, paths=20).paths()
    step = Step(monkeypatch, owner, inner)
    step.interrupt(lambda: fitted.forecast(5, seed=1, paths=20), in_step=2)
    resumed = fitted.forecast(5, seed=1, paths=20)
    assert step.calls == 1 and resumed.paths().equals(whole)
    step.interrupt(lambda: fitted.forecast(5, paths=20), in_step=2)
    without_seed = fitted.forecast(5, paths=20)
    assert step.calls == 1 and not without_seed.paths().equals(fitted.forecast(5, paths=20).paths())


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        ml.DYSM(chains=2, draws=60, warmup=60, max_effort=4),
        ml.Dynamic("gompertz", ages=OLD_AGES, chains=2, draws=61, warmup=60, max_effort=2),
    ],
    ids=["DYSM", "Dynamic"],
)
def test_chains_go_on_after_any_number_of_stops(monkeypatch, model):
    monkeypatch.setattr(chain.Plan, "can_converge", lambda plan, chains: True)  # so that short chains are extended
    monkeypatch.setattr(chain.Plan, "may_yet_converge", lambda *arguments: True)
    step = Step(monkeypatch, chain.Chain, "extend")
    data = men(range(2008, 2013))
    whole = ml.fit(model, data, seed=1, workers=1)
    every_turn = step.calls
    for turn in (2, every_turn // 2, every_turn - 2):
        step.interrupt(lambda: ml.fit(replace(model), data, seed=1, workers=1), in_step=turn)
    (work,) = running._INTERRUPTED.values()
    assert min(each.steps for each in work.finished["chains"][0]) >= 100
    assert ml.fit(model, data, seed=1).draws.equals(whole.draws)


def test_work_is_not_reused_for_another_law_data_or_options(monkeypatch):
    step = Step(monkeypatch, batches, "_fit_batch")
    step.interrupt(lambda: fit_each(own_law()), in_step=2)
    changed = ml.read(men(FOUR_YEARS).to_frame().eval("deaths = deaths + 1"))
    fit_each(own_law(floor=0.001)), fit_each(own_law(), changed), fit_each(own_law(), ages=(61, 90))
    assert step.calls == 3 * 2
    fit_each(own_law())
    assert step.calls == 3 * 2 + 1


def test_a_fingerprint_sees_the_code_and_the_globals_of_a_cell():
    def of_cell(source):
        namespace = {"__name__": "__main__"}
        exec(source, namespace)
        return fingerprint(namespace["law"])

    cell = (
        "import numpy as np\nSHIFT = np.array([1.0])\ndef inner(x): return x + SHIFT\ndef law(x): return inner(law(x))"
    )
    assert of_cell(cell) == of_cell(f"\n\n{cell}")
    assert len({of_cell(cell), of_cell(cell.replace("1.0", "2.0")), of_cell(cell.replace("x + ", "x - "))}) == 3


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_stop_that_python_loses_in_a_finaliser_still_ends_the_call():
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    class Losing(ml.LeeCarter):
        def learn(self, history):
            Finalised()
            return super().learn(history)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ml.fit(Losing(), men())
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_stop_in_a_kernel_always_ends_the_cell_with_keyboard_interrupt():
    manager, client = start_new_kernel()

    def answers(receive, request):
        """Skip those to other requests: a kernel that is slow to start is asked more than once whether it is ready."""
        while True:
            message = receive(timeout=600)
            if message["parent_header"].get("msg_id") == request:
                yield message["content"]

    def outcome(code, stop_after=None):
        request = client.execute(f"print('started', flush=True)\n{code}", stop_on_error=False)
        next(each for each in answers(client.get_iopub_msg, request) if "started" in each.get("text", ""))
        if stop_after is not None:
            time.sleep(stop_after)
            manager.interrupt_kernel()
        reply = next(answers(client.get_shell_msg, request))
        return reply.get("ename", reply["status"])

    bayesian_fit = "ml.fit(ml.Bayesian('hn_2sn', draws=100), men)"
    setup = "import mortlab as ml; men = ml.load('DNK').select(sex='male', year=2000)"
    try:
        assert outcome(f"{setup}; {bayesian_fit}") == "ok"
        for call in (bayesian_fit, "ml.fit('hn_2sn', men)"):
            endings = {outcome(f"for _ in range(500): {call}", delay) for delay in np.linspace(0.01, 0.3, 10)}
            assert endings == {"KeyboardInterrupt"}
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
