"""Plots are tested by what their lines hold."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex

import mortlab as ml


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts() if text.get_text() != "no deaths"]


def line(ax, label):
    (found,) = (each for each in ax.lines if each.get_label() == label)
    return found


def surface(ax):
    """The values by (year, age)."""
    return np.ma.filled(ax.collections[0].get_array().T, np.nan)


def series_of(rate, years, ages=range(90)):
    rows = [{"year": year, "age": age, "mx": rate(year, age)} for year in years for age in ages]
    return ml.read(pd.DataFrame(rows), sex="male", open_last=False)


@pytest.fixture(scope="module")
def mixture(us_men):
    return ml.fit("hn_2sn", us_men)


@pytest.mark.parametrize("view", ["mx", "qx", "dx", "lx", "ex"])
def test_a_table_and_its_fit_draw_their_life_tables(us_men, mixture, view):
    rows = 111 if view in ("lx", "ex") else 110  # the open group has no middle
    dots = us_men.plot(view).lines[0]
    observed = us_men.to_frame() if view == "mx" else us_men.life_table()
    np.testing.assert_allclose(dots.get_ydata()[:rows], observed[view][:rows])
    ax = mixture.plot(view)
    np.testing.assert_allclose(line(ax, "hn_2sn").get_ydata()[:rows], mixture.life_table()[view][:rows], rtol=1e-9)
    assert ax.get_yscale() == ("log" if view in ("mx", "qx") else "linear") and ax.get_title() == "USA, male, 1990"


def test_grouped_deaths_are_drawn_per_year_at_their_middles(us_men):
    abridged = us_men.regroup("abridged")
    x, y = abridged.plot("dx").lines[0].get_xydata()[1:3].T
    assert list(x) == [3, 7.5] and list(y) == pytest.approx(abridged.life_table().loc[[1, 5], "dx"] / [4, 5])


def test_zeros_are_marked_on_a_log_axis(make):
    village = make(range(60, 66), deaths=[1, 0, 2, 0, 3, 4], exposure=100)
    ax = village.plot("mx")
    assert list(line(ax, "no deaths").get_xdata()) == [61.5, 63.5] and len(ax.get_legend().get_texts()) == 2
    assert len(village.plot("mx", log=False).lines) == 1


def test_many_tables_are_coloured_by_what_varies(denmark, usa):
    by_sex = denmark.select(year=2000).plot()
    assert legend(by_sex) == ["female", "male"] and by_sex.get_title() == "Denmark, 2000"
    both = ml.read([denmark, usa]).select(sex=["female", "male"], year=2000)
    assert legend(both.plot()) == ["Denmark", "USA", "female", "male"]
    assert len({each.get_color() for each in both.plot(by="sex").lines[:4]}) == 2
    by_year = denmark.select(sex="male").plot()
    assert len({each.get_color() for each in by_year.lines}) == 39 and by_year.figure.axes[1].get_ylabel() == "Year"


def test_a_table_that_cannot_be_drawn_is_named(denmark):
    frame = denmark.select(sex="male", year=[2000, 2001]).to_frame()
    frame.loc[(frame["year"] == 2001) & (frame["age"] == 30), ["deaths", "exposure"]] = 0
    data = ml.read(frame)
    assert legend(data.plot("mx")) == ["2000", "2001"]
    with pytest.warns(UserWarning) as caught:
        assert len(data.plot("dx").lines) == 1
    (finding,) = (each.message.args[0] for each in caught)
    assert finding.kind == "not drawn" and "2001" in finding.table and "30" in finding


def test_the_trend_in_life_expectancy(denmark, usa):
    ax = denmark.plot("e0", age=65)
    np.testing.assert_array_equal(
        line(ax, "male").get_ydata(), denmark.select(sex="male").life_expectancy(65)["estimate"]
    )
    one_year = ml.read([denmark, usa]).select(sex="male", year=2000).plot("e0")
    assert [each.get_text() for each in one_year.get_xticklabels()] == ["Denmark", "USA"]


def test_one_ages_rate_by_year_joins_its_forecast(denmark):
    men = denmark.select(sex="male")
    ax = men.plot("mx", age=60)
    counts = men.to_frame().query("age == 60")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), counts["deaths"] / counts["exposure"])
    ml.fit(ml.LeeCarter(), men).forecast(5, seed=1).plot("mx", 60, ax=ax)
    assert ax.get_ylabel() == "Death rate at age 60 (log scale)" and legend(ax) == ["data", "LeeCarter"]


def test_fitted_life_expectancy_over_the_observed(denmark):
    men = denmark.select(sex="male", year=range(2000, 2004))
    ax = ml.fit_each("siler", men).plot("e0", men.plot("e0"))
    np.testing.assert_allclose(line(ax, "siler").get_ydata(), line(ax, "data").get_ydata(), atol=0.2)
    assert line(ax, "siler").get_color() != line(ax, "data").get_color()


def test_a_surface_puts_each_rate_in_its_place_and_leaves_gaps():
    values = surface(series_of(lambda year, age: (year - 1999) / 100 + age / 1e4, [2000, 2001, 2004]).plot("surface"))
    assert values.shape == (4, 90) and np.isnan(values[2]).all()
    assert [values[0, 10], values[3, 50]] == pytest.approx([0.011, 0.055])


@pytest.mark.parametrize("smooth", [0, 1.5])
def test_a_steady_improvement_is_recovered_across_a_gap(smooth):
    data = series_of(
        lambda year, age: 1e-4 * np.exp(0.08 * age) * 0.98 ** (year - 2000), [2000, 2001, 2002, 2005, 2006]
    )
    np.testing.assert_allclose(surface(data.plot("improvement", smooth=smooth)), 2, rtol=0.01)


def test_a_cohort_shows_as_a_diagonal():
    data = series_of(lambda year, age: 1e-3 * (0.8 if year - age >= 1960 else 1), range(2000, 2020))
    values = surface(data.plot("improvement"))
    np.testing.assert_allclose(np.argmax(values, axis=1)[3:-3], np.arange(44, 57), atol=0)


def test_several_surfaces_share_a_scale(denmark):
    women, men = denmark.plot("surface")
    assert men.get_title() == "Denmark, male" and men.collections[0].norm is women.collections[0].norm


def test_components_add_up_and_are_visible_on_a_log_axis(mixture):
    names = ["infant", "premature", "adult"]
    ax = mixture.plot("mx", components=True, log=False)
    np.testing.assert_allclose(sum(line(ax, name).get_ydata() for name in names), line(ax, "hn_2sn").get_ydata())
    ax = mixture.plot("dx", log=True)
    low, high = np.log(ax.get_ylim())
    assert all((np.log(np.nanmax(line(ax, name).get_ydata())) - low) / (high - low) > 0.5 for name in names)


def test_a_fits_band_is_its_bootstraps_interval(danish_men):
    fit = ml.fit("gompertz", danish_men, ages=(40, 90))
    ax = fit.plot("qx", level=0.9)
    expected = fit.bootstrap(200, seed=0).life_table("qx", 0.9).loc[60, ["lower", "upper"]]
    outline = ax.collections[0].get_paths()[0].vertices
    assert sorted(outline[outline[:, 0] == 60.5, 1]) == pytest.approx(list(expected))
    assert "gompertz, with a 90% interval" in legend(ax)


def test_a_fit_of_adults_lies_on_the_whole_tables_dots(danish_men):
    ax = danish_men.plot("dx")
    ml.fit("gompertz", danish_men, ages=(50, 95)).plot(ax=ax)
    dots, fitted = line(ax, "data"), line(ax, "gompertz")
    assert fitted.get_ydata()[:45].sum() == pytest.approx(dots.get_ydata()[50:95].sum(), rel=0.01)


def test_parameters_by_year(denmark):
    fits = ml.fit_each("makeham", denmark.select(year=range(2000, 2004)), ages=(30, 90), bounds={"C": (1e-3, 0.1)})
    panels = fits.plot()
    np.testing.assert_array_equal(line(panels[1], "male").get_ydata(), fits.params.loc["male", "B"])
    assert panels[1].get_title() == "Rate of ageing" and len(line(panels[2], "on a bound").get_xdata()) == 8
    assert fits.plot(ax=panels, label="again")[0] is panels[0] and len(panels[0].figure.legends) == 1
    assert len(fits.plot("B", level=0.95).collections) == 2


def test_a_forecast_by_age(denmark):
    forecast = ml.fit(ml.LeeCarter(), denmark.select(sex="male")).forecast(5, seed=1)
    expected = forecast.to_frame("qx").query("year == 2015")["estimate"]
    np.testing.assert_allclose(line(forecast.plot("qx", year=2015), "LeeCarter").get_ydata()[:-1], expected[:-1])


def test_smoothed_ages_are_shaded(danish_men):
    (note,) = danish_men.life_table().attrs["notes"]
    for ax in (danish_men.plot("dx"), ml.fit("hn_2sn", danish_men).plot("qx")):
        assert f"from age {ax.patches[0].get_x():g} " in note and "smoothed rates" in legend(ax)
    assert not danish_men.plot("qx").patches and not ml.fit("siler", danish_men).plot("qx").patches


def test_values_that_only_the_fit_saw_are_added(make):
    table = make(
        range(60, 70), qx=0.02 * 1.1 ** np.arange(10), deaths=[20, 22, 0, 27, 30, 33, 36, 39, 43, 70], exposure=1000
    )
    ax = ml.fit("gompertz", table, objective="poisson").plot("qx", table.plot("qx", log=False))
    assert list(line(ax, "data as fitted, where they differ").get_xdata()) == [62.5, 69.5]


def test_one_year_stays_on_an_axis_of_years(denmark):
    men = denmark.select(sex="male")
    ax = men.select(year=1990).plot("e0", men.plot("e0"), label="1990")
    assert list(line(ax, "1990").get_xdata()) == [1990] and ax.get_xlim()[0] > 1970
    assert men.select(year=1990).plot("e0").get_xlim() == pytest.approx((1989, 1991), abs=0.2)


def test_a_second_set_of_tables_looks_different(denmark):
    world = ml.load("WPP", bundled=True).select(sex="male", year=2000)
    ax = world.select(population=world.populations[:6]).plot()
    world.select(population=world.populations[6:12]).plot(ax=ax)
    assert len({(each.get_color(), each.get_linestyle()) for each in ax.lines}) == 12
    ax = denmark.select(sex="female").plot(ax=denmark.select(sex="male").plot(label="men"), label="women")
    assert line(ax, "men").get_color() != line(ax, "women").get_color()


def test_nothing_small_vanishes(denmark):
    rates = {2000: 0.001, 2001: 0, 2002: 0.002, 2003: 0}
    data = series_of(lambda year, age: rates[year] if age == 8 else 0.01, rates)
    assert list(line(data.plot("mx", age=8), "no deaths").get_xdata()) == [2001, 2003]
    forecast = ml.fit(ml.LeeCarter(), denmark.select(sex="male")).forecast(1, seed=1)
    (bar,) = forecast.plot().collections[0].get_segments()
    assert list(bar[:, 1]) == pytest.approx(list(forecast.life_expectancy().iloc[0][["lower", "upper"]]))


def test_a_surfaces_label_colour_and_scale(denmark):
    ax = denmark.select(sex="male").plot("surface", label="Men", color="red", log=False)
    mesh = ax.collections[0]
    assert ax.get_title() == "Men" and to_hex(mesh.cmap(1.0)) == "#ff0000" and mesh.norm(mesh.norm.vmax / 2) == 0.5


@pytest.mark.slow
def test_every_plot_takes_a_label_and_a_colour(denmark, danish_men):
    men = denmark.select(sex="male", year=range(2000, 2012))
    fit, fitted = ml.fit("siler", danish_men), ml.fit(ml.LeeCarter(), men)
    posterior = ml.fit(ml.DYSM(chains=2, draws=10, warmup=10), men, seed=1)
    calls = [
        danish_men.plot,
        men.plot,
        lambda **look: men.plot("e0", **look),
        fit.plot,
        lambda **look: fit.plot("residuals", **look),
        fit.bootstrap(20, seed=1).plot,
        lambda **look: ml.fit_each("siler", men).plot("b3", **look),
        fitted.plot,
        fitted.forecast(3, seed=1).plot,
        posterior.plot_trace,
        ml.backtest([ml.LeeCarter()], men, train=8, horizon=2).plot,
    ]
    for call in calls:
        _, ax = pyplot.subplots()
        assert call(ax=ax, label="$e_0$ of mine", color="#123456") is ax
        assert "$e_0$ of mine" in legend(ax) and to_hex(line(ax, "$e_0$ of mine").get_color()) == "#123456"
        ax.figure.canvas.draw()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: data.plot("rates"), "Unknown view 'rates'"),
        (lambda data: data.plot(by="age"), "Unknown choice of by"),
        (lambda data: data.plot("mx", age=65.5), "no age group starts at 65.5"),
        (lambda data: data.select(year=2000).plot("surface"), "at least two years"),
        (lambda data: data.plot("surface", pyplot.gca()), "2 panels, but ax has 1"),
        (lambda data: data.plot("mx", "red"), "Matplotlib's axes"),
        (lambda data: ml.fit("siler", next(iter(data))).plot(components=True), "Only a mixture"),
    ],
)
def test_mistakes_are_explained(denmark, call, message):
    with pytest.raises(ml.DataError, match=message):
        call(denmark)
