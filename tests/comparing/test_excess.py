"""Excess deaths, against sums by hand and simulated years."""

from functools import cache
from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mortlab as ml
from kinds import warns_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def denmark():
    return ml.load("DNK", bundled=True).select(age=range(40, 100))


@cache
def baseline():
    return ml.fit(ml.LeeCarter(), denmark().select(year=range(1990, 2010))).forecast(3, seed=1)


def men(year=2010):
    return denmark().select(sex="male", year=year)


def test_the_measures_are_sums_by_hand():
    cells, life = men().to_frame(), baseline().life_table(sex="male", year=2010)
    surplus = cells["deaths"].to_numpy() - cells["exposure"].to_numpy() * life["mx"].to_numpy()
    years_left = (life["ex"] + life["ex"].shift(-1).fillna(life["ex"])).to_numpy() / 2
    deaths, p_score, years = (
        ml.excess(men(), baseline(), measure=each).iloc[0] for each in ("deaths", "p_score", "years_lost")
    )
    assert deaths["estimate"] == pytest.approx(surplus.sum(), abs=0.1)
    assert p_score[["estimate", "upper"]].tolist() == pytest.approx(
        100 * deaths[["estimate", "upper"]] / deaths["expected"]
    )
    assert years["estimate"] == pytest.approx(surplus @ years_left, rel=1e-3)
    np.testing.assert_allclose(ml.excess(men(), baseline(), by="age")["estimate"], surplus, atol=0.01)


def test_an_exact_baseline_leaves_the_poisson_interval():
    rates = ml.read(men(2009).life_table().reset_index()[["age", "mx"]], sex="male", open_last=True)
    with warns_of("baseline is no forecast"):
        row = ml.excess(men(), rates).iloc[0]
    wanted = row["deaths"] - stats.poisson(row["expected"]).ppf([0.975, 0.025])
    assert row[["lower", "upper"]].tolist() == pytest.approx(wanted, abs=20)
    counted = ml.excess(men(), men(2009)).iloc[0]
    assert (counted["upper"] - counted["lower"]) / (row["upper"] - row["lower"]) == pytest.approx(np.sqrt(2), rel=0.06)


def test_intervals_hold_zero_in_years_that_follow_the_baseline():
    rng, cells = np.random.default_rng(0), men().to_frame()
    futures = baseline().paths("mx", sex="male", year=2010).squeeze().to_numpy()[:300]
    years = [
        cells.assign(population=f"run {run}", deaths=rng.poisson(cells["exposure"] * mx))
        for run, mx in enumerate(futures)
    ]
    data = ml.read(pd.concat(years))
    found, ratios = ml.excess(data, baseline()), ml.smr(data, baseline())
    assert 0.92 < ((found["lower"] < 0) & (found["upper"] > 0)).mean() < 0.98
    assert ((ratios["lower"] < 1) & (ratios["upper"] > 1)).mean() < 0.7
    assert "uncertain reference" in ratios.attrs["warnings"].kinds


@pytest.mark.slow
def test_a_baselines_own_sampling_noise_is_not_counted_twice(tmp_path):
    past = denmark().select(sex="male", year=range(1995, 2010))
    noisy, risks = (
        ml.fit(ml.CoherentTrend(sampling_noise=choice), past).forecast(1, seed=1) for choice in (True, False)
    )
    noisy.save(tmp_path / "noisy.nc")
    cells = men().to_frame()
    hundredth = ml.read(cells.assign(deaths=(cells["deaths"] / 100).round(), exposure=cells["exposure"] / 100))

    def mean_width(observed, forecast):
        found = ml.excess(observed, forecast, by="age").query("age < 90")
        return (found["upper"] - found["lower"]).mean()

    for observed in (men(), hundredth):
        assert mean_width(observed, ml.restore(tmp_path / "noisy.nc")) == pytest.approx(
            mean_width(observed, risks), rel=0.04
        )


@pytest.mark.parametrize("first_ages", [range(40, 100, 5), range(40, 100, 10), [40, 65, 75, 85]])
def test_regrouping_the_observed_table_hardly_changes_the_deaths_expected(first_ages):
    """A life table's person-years as the weights would add 2% in groups of ten years."""
    single, grouped = men(2012), men(2012).regroup(first_ages)
    expected = ml.excess(single, baseline())["expected"].item()
    assert ml.excess(grouped, baseline())["expected"].item() == pytest.approx(expected, rel=0.001)
    assert ml.smr(grouped, baseline())["expected"].item() == pytest.approx(expected, rel=0.001)
    fit = ml.fit("gompertz", single)
    assert ml.smr(grouped, fit)["expected"].item() == pytest.approx(ml.smr(single, fit)["expected"].item(), rel=1e-4)


def test_bands_are_sums_of_the_single_ages():
    single, bands = (ml.excess(men(), baseline(), by=by).set_index("age") for by in ("age", [40, 65, 85]))
    assert bands.index.tolist() == [40, 65, 85]
    assert bands.loc[65, "estimate"] == pytest.approx(single.loc[65:84, "estimate"].sum())
    assert 0 < (bands["upper"] - bands["lower"])[65] < (single["upper"] - single["lower"]).loc[65:84].sum()
    for bad, message in [([50, 65], "starting with 40"), ([40, 65.5], "no band can start"), (65, "rising first ages")]:
        with pytest.raises(ml.DataError, match=message):
            ml.excess(men(), baseline(), by=bad)


def test_a_life_tables_age_structure_is_used_only_with_a_warning():
    past = denmark().select(sex="male", year=range(2000, 2010))
    counts, tens = past.to_frame(), range(40, 100, 10)
    life_tables = pd.concat(table.life_table().reset_index() for table in past)
    with_qx = counts.assign(qx=life_tables["qx"].to_numpy())
    no_counts = with_qx.drop(columns=["deaths", "exposure"])
    for data, kind in [(ml.read(with_qx).regroup(tens), "life-table rates"), (ml.read(no_counts), "merged rates")]:
        forecast = ml.fit(ml.LeeCarter(), data).forecast(1, seed=1, paths=50)
        assert kind in ml.excess(men().regroup(tens), forecast).attrs["warnings"].kinds
    forecast = ml.fit(ml.LeeCarter(), past.regroup(tens)).forecast(1, seed=1, paths=50)
    assert not ml.excess(men().regroup(tens), forecast).attrs["warnings"]


def test_a_fit_that_was_not_forecast_is_refused():
    with pytest.raises(ml.DataError, match=r"forecast\(\)"):
        ml.excess(men(), ml.fit(ml.LeeCarter(), denmark().select(year=range(2000, 2010))))


@pytest.mark.slow
def test_cells_with_few_deaths_keep_their_poisson_interval():
    data = ml.load("FIN", bundled=True).select(sex="male")
    forecast = ml.fit(ml.CoherentTrend(), data.select(year=range(1995, 2010))).forecast(1, seed=1)
    few = ml.excess(data.select(year=2010), forecast, by="age").query("expected < 20 or age >= 95")
    lower, upper = stats.poisson(few["expected"].to_numpy()).interval(0.9)
    assert len(few) > 10 and (few["upper"] - few["lower"] >= upper - lower - 1e-9).all()


def test_tables_meet_their_own_population_sex_and_whole_period():
    both = denmark() + denmark().select(year=2012).both_sexes()
    doubled = ml.read(denmark().to_frame().assign(population="X", deaths=lambda frame: 2 * frame["deaths"]))
    two = ml.read([denmark(), doubled]).select(year=2010)
    np.testing.assert_allclose(ml.smr(two, two)["estimate"], 1)
    np.testing.assert_allclose(ml.excess(two, two)["estimate"], 0, atol=1e-6)

    yearly = ml.excess(men([2010, 2011, 2012]), baseline())
    pooled = ml.excess(men([2010, 2011, 2012]).pool(years=3), baseline())
    assert pooled["expected"].item() == pytest.approx(yearly["expected"].sum(), rel=2e-3)
    with warns_of("left out", "2009"):
        assert ml.excess(men([2009, 2010]), baseline().select(year=2010))["year"].tolist() == [2010]
    for observed, reference, named in [
        (men([2009, 2010]).pool(years=2), baseline(), "whole period"),
        (both.select(sex="total"), baseline(), "no rates for the sex"),
        (men(), baseline().select(sex="female"), "no rates for the sex"),
        (ml.read(men().to_frame().assign(population="Y")), two, "not this population"),
    ]:
        with pytest.raises(ml.DataError, match=named):
            ml.excess(observed, reference)


def test_a_large_exact_reference_gives_no_warning():
    small = ml.read(men().to_frame().assign(deaths=lambda f: f["deaths"] / 50, exposure=lambda f: f["exposure"] / 50))
    assert "uncertain reference" not in ml.smr(small, men()).attrs["warnings"].kinds


@pytest.mark.parametrize("by", [None, "age"])
def test_the_plot_shows_the_estimates(by):
    ax = plt.subplots()[1]
    found = ml.excess(men([2010, 2011]) if by is None else men(), baseline(), by=by, measure="p_score", ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), found["estimate"])


def test_a_hundred_areas_are_drawn_in_order_with_their_names_and_intervals():
    rng, cells = np.random.default_rng(0), men().regroup(range(40, 90, 5)).to_frame()
    parts = [
        cells.assign(population=f"Area {n}", deaths=rng.poisson(cells["deaths"] / 50), exposure=cells["exposure"] / 50)
        for n in range(100)
    ]
    areas = ml.read(pd.concat(parts))
    ax = areas.plot("e0")
    ax.figure.canvas.draw()
    ranked = areas.life_expectancy(40).sort_values("estimate")["population"].tolist()
    assert [text.get_text() for text in ax.get_xticklabels()] == ranked and len(ax.collections[0].get_segments()) == 100
    boxes = [text.get_window_extent() for text in ax.get_xticklabels()]
    assert all(left.x1 <= right.x0 + 1 for left, right in zip(boxes, boxes[1:]))


def test_a_baseline_of_another_population_or_sex_is_named():
    elsewhere = ml.read(men().to_frame().assign(population="Elsewhere"))
    with warns_of("other population"):
        ml.excess(elsewhere, baseline())
    with warns_of("other population"):
        ml.excess(men(), baseline(), select={"sex": "female"})
    assert "other population" not in ml.excess(men(), baseline()).attrs["warnings"].kinds
    with pytest.raises(ml.DataError, match="both_sexes"):
        ml.excess(denmark().select(year=2010).both_sexes(), baseline())


def test_a_period_is_named_whole():
    found = ml.excess(men([2010, 2011]).pool(years=2), baseline(), plot=True)
    assert found["period"].tolist() == ["2010-2011"] and "warnings" in found.attrs


def test_many_lines_differ_and_have_no_bands():
    ax = plt.subplots()[1]
    cells = denmark().select(year=range(2010, 2013)).to_frame()
    ml.excess(ml.read(pd.concat([cells, cells.assign(population="Twin")])), baseline(), by="age", ax=ax)
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines[:12]}) == 12 and not ax.collections


def test_a_baselines_warnings_about_another_series_are_not_passed_on():
    frame = denmark().select(sex=["female", "male"], year=range(1995, 2010)).to_frame()
    frame.loc[(frame["sex"] == "female") & (frame["year"] == 2000) & (frame["age"] == 50), "deaths"] *= 30
    fitted = ml.fit(ml.LeeCarter(), ml.read(frame))
    for sex, baseline in product(("female", "male"), (fitted, fitted.forecast(1, seed=1, paths=50))):
        observed = denmark().select(sex=sex, year=2009 if baseline is fitted else 2010)
        assert ("spike" in ml.smr(observed, baseline).attrs["warnings"].kinds) == (sex == "female")
        warnings = ml.excess(observed, baseline).attrs["warnings"]
        assert ("spike" in warnings.kinds) == (sex == "female")
