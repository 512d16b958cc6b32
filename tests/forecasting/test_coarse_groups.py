"""In age groups of many years, a model's life table keeps the ax of its law, or of its data."""

import numpy as np
import pytest

import mortlab as ml

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GROUPS = [0, 1, 15, 45, 65, 85]


def e0(result):
    return result.life_expectancy()["estimate"].iloc[-1]


def test_a_posterior_has_its_laws_own_table(danish_men, tmp_path):
    coarse = danish_men.regroup(GROUPS)
    posterior = ml.fit(ml.Bayesian("siler"), coarse, seed=1)
    draws = posterior.draws["state"].squeeze().stack(each=["chain", "draw"]).T.to_pandas().iloc[::40]
    ages = np.linspace(0, 130, 13_001)
    by_quadrature = [np.trapezoid(ml.model("siler").survival(ages, row), ages) for _, row in draws.iterrows()]
    assert e0(posterior) == pytest.approx(np.median(by_quadrature), abs=0.03)
    assert posterior.life_table().loc[0, "ex"] == pytest.approx(e0(posterior), abs=0.02)
    posterior.fitted().save(tmp_path / "fitted.nc")
    assert e0(ml.restore(tmp_path / "fitted.nc")) == e0(posterior)


@pytest.mark.parametrize("model", [ml.Dynamic("siler", method="laplace"), ml.LawTrend("siler")])
def test_so_has_a_law_through_time_and_its_forecast(denmark, model):
    coarse = denmark.select(sex="male", year=range(1991, 2001)).regroup(GROUPS)
    fitted, own = ml.fit(model, coarse, seed=1), ml.fit("siler", coarse.select(year=2000)).life_table()
    for table in (fitted.life_table(), fitted.forecast(1, seed=1).life_table()):
        np.testing.assert_allclose(table["ax"].loc[45:65], own["ax"].loc[45:65], atol=0.06)


def test_a_forecaster_of_rates_keeps_the_published_ax(usa):
    coarse = usa.select(sex="male", year=range(2000, 2020)).regroup(GROUPS)
    last_year = coarse.select(year=2019)

    class NoChange(ml.Forecaster):
        def learn(self, history):
            return {"last": history.last(history.mx)}

        def project(self, learnt, history, horizon, paths, rng):
            return np.tile(learnt["last"], (paths, horizon, 1))

    assert e0(ml.fit(NoChange(), coarse).forecast(1, paths=2)) == pytest.approx(e0(last_year), abs=1e-3)
