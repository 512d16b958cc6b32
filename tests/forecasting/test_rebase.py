"""A forecast's improvements on another population's rates."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from kinds import warns_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def national(jump_off="observed"):
    data = ml.load("DNK", bundled=True).select(year=range(1990, 2013))
    return ml.fit(ml.LeeCarter(jump_off=jump_off), data).forecast(45, seed=1, paths=300)


def scheme(people=300, year=2012, seed=1):
    drawn = ml.simulate("gompertz", {"A": 1e-5, "B": 0.108}, people=people, ages=range(60, 101), seed=seed)
    return ml.read(drawn.to_frame().assign(population="scheme", sex="male", year=year))


def paths(forecast, **selection):
    return forecast.paths("mx", sex="male", **selection).squeeze().to_numpy()


def test_a_multiple_of_its_own_start_multiplies_every_path(denmark):
    rebased = national().rebase(denmark.select(year=2012).scale(0.85))
    np.testing.assert_allclose(paths(rebased)[..., 20:], 0.85 * paths(national())[..., 20:], rtol=1e-5)
    assert rebased.life_expectancy()["sex"].unique().tolist() == ["female", "male"]


def test_a_base_from_an_excluded_year_warns(usa):
    men = usa.select(sex="male", year=range(2000, 2022))
    forecast = ml.fit(ml.LeeCarter(exclude_years=[2020, 2021]), men).forecast(10, seed=1, paths=50)
    assert "unusual base" in forecast.rebase(men.select(year=2020)).warnings.kinds
    assert "unusual base" not in forecast.rebase(men.select(year=2019)).warnings.kinds


@pytest.mark.parametrize("year", [2002, 2012, 2016])
def test_improvements_count_from_the_bases_year(year):
    """Rates that fall by 2% a year are known exactly in any year."""
    cells = pd.MultiIndex.from_product([range(2000, 2013), range(50, 101)], names=["year", "age"]).to_frame(index=False)
    falling = ml.read(cells.assign(mx=2e-5 * np.exp(0.1 * cells["age"]) * 0.98 ** (cells["year"] - 2000)), sex="male")
    base = scheme(10**6, year)
    rebased = ml.fit(ml.LeeCarter(), falling).forecast(20, seed=1, paths=20).rebase(base)
    expected = base.life_table()["mx"] * 0.98 ** (2030 - year)
    np.testing.assert_allclose(rebased.life_table(year=2030)["mx"], expected, rtol=1e-3)
    assert rebased.years[0] == max(year, 2013)


def test_a_pooled_base_is_for_the_middle_of_its_period():
    pooled = (scheme(10**5, 2009) + scheme(10**5, 2010) + scheme(10**5, 2011)).pool(years=3)
    np.testing.assert_array_equal(paths(national().rebase(pooled)), paths(national().rebase(pooled, year=2010)))
    assert "2013-2057" in repr(national().rebase(pooled))


def test_a_fitted_start_adds_no_noise_of_the_last_observed_year():
    fit = ml.fit("gompertz", scheme(10**7))
    first_year = national("fitted").rebase(fit).life_table(year=2013)["mx"].loc[:95]
    assert np.log(first_year / fit.life_table()["mx"].loc[:95]).between(-0.05, 0.01).all()


@pytest.mark.parametrize("model", ["gompertz", ml.Bayesian("gompertz", draws=200)], ids=["fit", "posterior"])
def test_the_bases_uncertainty_is_added(model):
    def sd(result):
        row = result.annuity(65, interest=0.02, level=0.9).iloc[0]
        return (row["upper"] - row["lower"]) / 3.29

    base = ml.fit(model, scheme(), seed=1)
    as_exact = ml.read(base.life_table().reset_index()[["age", "mx"]], sex="male", year=2012, open_last=True)
    assert sd(national().rebase(base)) == pytest.approx(np.hypot(sd(base), sd(national().rebase(as_exact))), rel=0.2)


def test_it_is_saved_and_rebased_again(tmp_path):
    national("fitted").save(tmp_path / "national.nc")
    fit = ml.fit("gompertz", scheme(year=2008))
    rebased = ml.restore(tmp_path / "national.nc").rebase(fit)
    np.testing.assert_array_equal(paths(rebased), paths(national("fitted").rebase(fit)))
    rebased.save(tmp_path / "scheme.nc")
    assert repr(ml.restore(tmp_path / "scheme.nc")) == repr(rebased) and "Gompertz (1825)" in rebased.methods()
    np.testing.assert_allclose(paths(rebased.rebase(rebased.data.scale(2))), 2 * paths(rebased), rtol=1e-4)


def test_doubtful_bases_are_named(denmark):
    with warns_of("uncertain base", "scheme"):
        national().rebase(scheme()).life_expectancy(65)
    with warns_of("other sex"):
        national().select(sex="female").rebase(scheme(10**6)).life_expectancy(65)
    for base, named in [
        (denmark, "39 years"),
        (scheme(year=1970), "only from 1990"),
        (denmark.select(year=2012).both_sexes(), "Choose first"),
        (denmark.select(year=2012, age=range(30)), "too young"),
        (scheme().to_frame(), "not a DataFrame"),
    ]:
        with pytest.raises(ml.DataError, match=named):
            national().rebase(base)


@pytest.mark.parametrize("year", [2010, "2009-2011"])
def test_a_base_keeps_its_warnings_whatever_its_period(year):
    rebased = national().select(sex="female").rebase(scheme(year=year))
    assert {"uncertain base", "other sex"} <= set(rebased.warnings.kinds)
    with warns_of("other sex"):
        rebased.select(year=2013).annuity(65, interest=0.03)


def test_the_forecasts_own_warnings_are_kept(usa):
    through_a_pandemic = ml.fit(ml.LeeCarter(), usa.select(sex="male", year=range(2000, 2022))).forecast(20, seed=1)
    kinds = set(through_a_pandemic.warnings.kinds)
    assert kinds and kinds <= set(through_a_pandemic.rebase(scheme(year=2021)).warnings.kinds)


def test_the_error_of_a_short_horizon_says_how_much_is_missing(denmark):
    fitted = ml.fit(ml.LeeCarter(), denmark.select(sex="male", year=range(1990, 2013)))
    with pytest.raises(ml.DataError, match="by at least 5"):
        fitted.forecast(40, seed=1, paths=20).select(year=2023).annuity(65, interest=0.03)
    assert len(fitted.forecast(45, seed=1, paths=20).select(year=2023).annuity(65, interest=0.03)) == 1
