"""Labels and colours by name, the plot of a mixture's shares, and legends that leave the data clear."""

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb

import mortlab as ml


def test_every_law_has_a_label_of_its_own():
    labels = [ml.label(name) for name in ml.catalogue().index]
    assert len(set(labels)) == len(labels) and all(label[0].isupper() and "_" not in label for label in labels)


def test_the_papers_laws_are_told_from_each_other_and_from_the_data():
    names = ["data", "gompertz", "siler", "heligman_pollard", "carriere", "hn_sbn", "hn_2sn"]
    colours = np.array([to_rgb(ml.color(name)) for name in names])
    distances = np.linalg.norm(colours[:, None] - colours, axis=2)[np.triu_indices(len(names), 1)]
    assert distances.min() > 0.28


def test_a_component_has_the_colour_that_a_fit_gives_it():
    fit = ml.fit("hn_2sn", ml.load("DNK").select(sex="male", year=2000))
    drawn = {line.get_label(): line.get_color() for line in fit.plot("dx").lines}
    assert all(drawn[name] == ml.color(name) for name in ("infant", "premature", "adult"))


def test_the_style_sheet_has_the_plots_own_palette():
    from mortlab.display.style import COLOURS

    with pyplot.style.context("mortlab.notebook"):
        assert pyplot.rcParams["axes.prop_cycle"].by_key()["color"] == COLOURS


@pytest.mark.parametrize("numbers", [(0, 1, 0.1, 2), (1, 0, 0.1, 0.5), (0, 1, 0, 0.5)])
def test_a_slider_refuses_an_impossible_range(numbers):
    with pytest.raises(ml.DataError, match="The slider x"):
        ml.slider("x", *numbers)


@pytest.fixture(scope="module")
def danes():
    return ml.load("DNK").select(sex=["female", "male"], year=range(1980, 1990))


@pytest.fixture(scope="module")
def history(danes):
    return ml.fit(ml.Dynamic("hn_2sn", method="laplace"), danes, seed=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_shares_drawn_are_those_of_components(danes, history):
    men = history.components().query("sex == 'male' and quantity == 'share' and component == 'premature'")
    panels = history.plot("shares", sex="male")
    assert [panel.get_title() for panel in panels] == ["Infant", "Premature", "Adult"]
    assert panels[1].lines[0].get_ydata() == pytest.approx(men["estimate"].to_numpy())

    panels = ml.fit_each("hn_2sn", danes).plot("shares")
    for sex in range(2):
        assert sum(panel.lines[sex].get_ydata() for panel in panels) == pytest.approx(np.ones(10))


def test_a_law_that_is_no_mixture_has_no_shares(danes):
    with pytest.raises(ml.DataError, match="not a mixture"):
        ml.fit_each("siler", danes).plot("shares")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("name", ["alpha", "eta", "mu_M"])
def test_a_parameters_legend_lies_above_its_bands(history, name, log):
    ax = history.plot(name, log=log)
    ax.figure.canvas.draw()
    highest = history.summary().query("parameter == @name")["upper"].max()
    assert ax.get_legend().get_window_extent().y0 > ax.transData.transform((1985, highest))[1]


def test_shares_that_jump_with_the_optimum_come_with_a_warning(usa):
    fits = ml.fit_each("hn_2sn", usa.select(sex="male", year=range(2005, 2013)))
    with pytest.warns(UserWarning, match="jump"):
        fits.plot("shares")


def test_a_band_for_the_shares_of_separate_fits_is_refused_and_not_ignored(danes):
    with pytest.raises(ml.DataError, match="no band"):
        ml.fit_each("hn_2sn", danes).plot("shares", level=0.9)
