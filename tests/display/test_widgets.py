"""Widgets are tested by their effects, since they swallow exceptions."""

import json
from html import escape
from pathlib import Path

import ipywidgets
import numpy as np
import pytest

import mortlab as ml
from mortlab.display import style
from mortlab.display.explorers.canvas import edge_marks
from mortlab.display.explorers.controls import Slider
from mortlab.display.names import symbol_html

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
pytestmark = pytest.mark.filterwarnings("ignore:The life table extrapolates")


def extremes(widget):
    if isinstance(widget, ipywidgets.FloatLogSlider):
        return [widget.base**widget.min, widget.base**widget.max]
    if isinstance(widget, ipywidgets.Checkbox):
        return [False, True]
    if isinstance(widget, ipywidgets.IntRangeSlider):
        return [(widget.min, widget.min), (widget.max, widget.max), (widget.min, widget.max)]
    if hasattr(widget, "max"):
        return [widget.min, widget.max]
    if isinstance(widget, ipywidgets.TagsInput):
        return [[], ["gompertz", "oppermann", "hn_sbn"]]
    return [widget._options_values[0], widget._options_values[-1]]


def drive(box, controls=None):
    """Move every control to both ends. Each must change the figure, or else explain in the status line why not."""
    for name, widget in (controls or box.controls).items():
        start, shown = widget.value, set()
        for value in extremes(widget):
            widget.value = value
            shown.add((bytes(box.image.value), box.status.value))
        assert len(shown) == len({repr(value) for value in extremes(widget)}), name
        widget.value = start


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hn_2sn", "hn_sbn", "carriere", "heligman_pollard", "quadratic", "strehler_mildvan"])
def test_the_fit_explorer_at_its_extremes(danish_men, name):
    fit = ml.fit(name, danish_men, ages=(ml.model(name).ages[0], 98))
    before, box = repr(fit), fit.explore()
    first, frames = (
        bytes(box.image.value),
        [(ax.get_xlim(), ax.get_ylim(), ax.get_position().bounds) for ax in box.figure.axes],
    )
    drive(box)
    assert [(ax.get_xlim(), ax.get_ylim(), ax.get_position().bounds) for ax in box.figure.axes] == frames
    drive(box, box.view)
    assert bytes(box.image.value) == first and repr(fit) == before


def test_fit_fix_and_reset(danish_men):
    fit = ml.fit("makeham", danish_men, ages=(30, 90))
    box = fit.explore()

    def values():
        return {name: slider.value for name, slider in box.controls.items()}

    box.controls["B"].value = 0.12
    assert f"{ml.fit('makeham', danish_men, ages=(30, 90), fixed=values()).loglik:,.2f}" in box.status.value
    box.buttons["Fit"].click()
    assert values() == pytest.approx(fit.params.to_dict(), rel=1e-3) and "Converged" in box.status.value
    box.controls["B"].value, box.fixed["B"].value = 0.11, True
    box.buttons["Fit"].click()
    assert values() == pytest.approx(
        ml.fit("makeham", danish_men, ages=(30, 90), fixed={"B": 0.11}).params.to_dict(), rel=1e-3
    )
    box.buttons["Reset"].click()
    assert values() == fit.params.to_dict() and not box.fixed["B"].value


def test_the_refit_can_be_taken_out(danish_men, tmp_path):
    fit = ml.fit("makeham", danish_men, ages=(30, 90))
    box = fit.explore()
    assert box.fit is fit and box.params.to_dict() == fit.params.to_dict()
    box.controls["B"].number.value, box.fixed["B"].value = "0.09", True
    assert box.params.to_dict() == {**fit.params, "B": 0.09} and box.fit is fit

    box.buttons["Fit"].click()
    refit, by_code = box.fit, ml.fit("makeham", danish_men, ages=(30, 90), fixed={"B": 0.09})
    assert refit.params["B"] == 0.09 and refit.params.to_dict() == box.params.to_dict()
    assert refit.aic == pytest.approx(by_code.aic, abs=1e-3)
    np.testing.assert_allclose(refit.life_table(), by_code.life_table(), rtol=1e-3)
    refit.save(tmp_path / "refit.nc")
    assert ml.restore(tmp_path / "refit.nc").aic == refit.aic

    box.controls["B"].value = 0.1
    assert box.fit is refit and box.params["B"] == 0.1 and "Converged" not in box.status.value
    box.buttons["Reset"].click()
    assert box.fit is fit


def test_a_refit_on_a_bound_warns_as_a_fit_does(danish_men):
    box = ml.fit("makeham", danish_men, ages=(30, 90)).explore()
    assert "Warning" not in box.status.value
    box.controls["B"].value, box.fixed["B"].value = 0.06, True
    box.buttons["Fit"].click()
    on_a_bound = ml.fit("makeham", danish_men, ages=(30, 90), fixed={"B": 0.06}).warnings[0]
    assert on_a_bound.kind == "on a bound" and on_a_bound in box.fit.warnings
    box.view["age"].value = 40
    assert on_a_bound.split(". ")[0] in box.status.value and "Converged." not in box.status.value


def warning_about_gamma(fit):
    """As much as an explorer shows of the warning that gamma_m is on its bound: the first sentence."""
    (finding,) = (each for each in fit.warnings if each.kind == "on a bound")
    first_sentence = finding.split(". ")[0]
    assert "gamma_m" in first_sentence and "0.995" in first_sentence
    return escape(first_sentence)


def test_the_data_explorer_warns_of_a_fit_on_a_bound(denmark):
    men = denmark.select(sex="male", year=1990)
    assert warning_about_gamma(ml.fit("hn_2sn", men)) in ml.explore(men).status.value


def test_the_fit_explorer_on_some_of_the_ages(danish_men):
    box = ml.fit("makeham", danish_men, ages=(30, 70)).explore()
    assert "not fitted" in [line.get_label() for line in box.figure.axes[0].lines]
    drive(box)


def test_a_terrible_fit_cannot_look_perfect(danish_men):
    fit = ml.fit("gompertz", danish_men, ages=(40, 90))
    box = fit.explore()
    assert "off the scale" not in box.status.value
    box.controls["A"].value = 0.01
    worst = ml.fit("gompertz", danish_men, ages=(40, 90), fixed={**fit.params, "A": 0.01}).residuals()
    assert f"triangles: 51. The largest is {worst.min():.4g}, at age {worst.idxmin()}." in box.status.value
    assert [mark.get_marker() for mark in edge_marks(box.figure.axes[3])] == ["v"]


def test_looking_closer_at_a_fit(danish_men):
    fit = ml.fit("hn_2sn", danish_men)
    box = fit.explore()
    box.view["ages"].value, box.view["age"].value, box.view["log_dx"].value = (10, 40), 20, True
    deaths = box.figure.axes[0]
    assert deaths.get_xlim() == pytest.approx((10, 41), abs=1)
    assert deaths.get_yscale() == "log" and deaths.get_ylim()[1] < 500
    observed, fitted = (each.life_table().loc[20, "qx"] for each in (danish_men, fit))
    assert f"probability {observed:.4g} ({fitted:.4g})" in box.status.value


@pytest.mark.parametrize(
    ("name", "groups"),
    [("hn_2sn", ["eta", "alpha mu_m sigma_m gamma_m", "mu_M sigma_M gamma_M"]), ("hp2", ["A B C", "D E F", "G H"])],
)
def test_sliders_are_coloured_by_component(danish_men, name, groups):
    sliders = ml.fit(name, danish_men).explore().controls
    colours = [{sliders[each].style.handle_color for each in group.split()} for group in groups]
    assert colours == [{style.GREEN}, {style.ORANGE}, {style.PINK}]


def test_explorers_say_what_is_smoothed_or_on_a_bound(denmark, danish_men):
    box = ml.explore(danish_men, [])
    box.controls["age"].value = 97
    assert f"probability {danish_men.life_table(smooth=False).loc[97, 'qx']:.4g}" in box.status.value
    assert "the dots rest on smoothed rates" in box.status.value
    fit = ml.fit("hn_2sn", denmark.select(sex="male", year=1990))
    assert f"Warning: {warning_about_gamma(fit)}" in fit.explore().status.value


def test_a_slider_starts_on_its_grid_and_words_make_a_menu():
    box = ml.interact(lambda ax, year, sex: None, year=(1980, 2015, 5), sex=("male", "female", "total"))
    assert box.controls["year"].value % 5 == 0 and box.controls["sex"].value == "male"


def test_names_become_symbols():
    symbols = {"mu_M": "μ<sub>M</sub>", "phi1": "φ<sub>1</sub>", "B": "B", "w_old_age": "w old age", "<b>": "&lt;b&gt;"}
    assert {name: symbol_html(name) for name in symbols} == symbols


def test_an_impossible_setting_is_explained(danish_men):
    box = ml.fit("quadratic", danish_men, ages=(80, 98)).explore()
    box.controls["A"].value = -5
    assert "negative hazard at age 80" in box.status.value


@pytest.mark.slow
def test_the_data_explorer_refits_as_the_year_plays(denmark, usa):
    box = ml.explore(ml.read([denmark, usa]), ["siler"])
    limits = [ax.get_ylim() for ax in box.figure.axes]
    box.play.value = 50
    assert f"AIC {ml.fit('siler', denmark.select(sex='female', year=1983)).aic:,.1f}" in box.status.value
    assert [ax.get_ylim() for ax in box.figure.axes] == limits
    drive(box)
    box.controls["year"].value = 1933
    assert "selection is empty" in box.status.value


def test_the_data_explorer_takes_a_table_without_a_year(make):
    assert "AIC" in ml.explore(make(range(60, 100), mx=0.01 * np.exp(0.1 * np.arange(40))), ["gompertz"]).status.value


@pytest.mark.slow
def test_the_forecast_explorer(denmark):
    forecast = ml.fit(ml.LeeCarter(), denmark).forecast(10, seed=1, paths=100)
    box = forecast.explore()
    assert f"2022: {forecast.life_expectancy().query('year == 2022')['estimate'].iloc[0]:.4g}" in box.status.value
    box.controls["column"].value, box.controls["age"].value = "qx", 50
    expected = forecast.to_frame("qx").query("year == 2022 and age == 50").iloc[0]
    assert f"from {expected['lower']:.4g} to {expected['upper']:.4g}" in box.status.value
    box.controls["level"].number.value = "97.5%"
    expected = forecast.to_frame("qx", level=0.975).query("year == 2022 and age == 50").iloc[0]
    assert f"97.5% interval from {expected['lower']:.4g} to {expected['upper']:.4g}" in box.status.value
    drive(box)


def type_between_steps(box):
    """A drawing function must take any value in a slider's range, since any can be typed."""
    for slider in (each for each in box.controls.values() if isinstance(each, Slider)):
        start, between = slider.value, round(slider.min + 0.4 * slider.step, 8)
        slider.number.value = str(between)
        assert slider.value == between
        slider.value = start


def check_read_outs(box, cases):
    for values, text in cases:
        for name, value in values.items():
            box.controls[name].value = value
        assert text in box.status.value


# The modes, as a numerical optimiser finds them. Some lie beyond the plots' edges.
READ_OUTS = {
    "02_mixture_model.ipynb": [
        ({"xi": 100, "omega": 35, "skew": 2, "alpha": 0}, "Peaks at age 119<"),
        ({"xi": 100, "omega": 16, "skew": 2, "alpha": 4}, "Peaks at age 121 (outside the plot)"),
    ],
    "03_premature_mortality.ipynb": [({"mu": 20, "sigma": 25, "gamma": 0.99}, "age -8.5, outside the plot")],
}
WITH_OWN_WIDGETS = [
    path.relative_to(NOTEBOOKS).as_posix()
    for path in sorted([*NOTEBOOKS.glob("*.ipynb"), *NOTEBOOKS.glob("solutions/*.ipynb")])
    if "ml.interact(" in path.read_text("utf-8")
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")  # SciPy 1.14's SLSQP, on clipping its own step
@pytest.mark.parametrize("name", WITH_OWN_WIDGETS)
def test_each_notebooks_own_widgets_at_their_extremes(name, monkeypatch):
    import matplotlib
    import pandas as pd

    cells = json.loads((NOTEBOOKS / name).read_text(encoding="utf-8"))["cells"]
    sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    sources = [source for source in sources if "%cd" not in source]
    last = max(index for index, source in enumerate(sources) if "ml.interact(" in source)
    made, real, scope = [], ml.interact, {}
    monkeypatch.setattr(ml, "interact", lambda *arguments, **options: made.append(real(*arguments, **options)))
    with matplotlib.rc_context(), pd.option_context("display.width", 80):
        for source in sources[: last + 1]:
            exec(source, scope)
        # After the later cells, since those must not take a name that a widget relies on.
        for box in made:
            drive(box)
            type_between_steps(box)
        if name in READ_OUTS:
            check_read_outs(made[0], READ_OUTS[name])
    assert made


def test_lab_1s_explorer_agrees_with_the_students_function(monkeypatch):
    cells = json.loads((NOTEBOOKS / "solutions/lab1_life_tables_solved.ipynb").read_text(encoding="utf-8"))["cells"]
    made, real, scope = [], ml.interact, {}
    monkeypatch.setattr(ml, "interact", lambda *arguments, **options: made.append(real(*arguments, **options)))
    for cell in cells[1:]:  # the first changes the folder
        if cell["cell_type"] == "code" and not made:
            exec("".join(cell["source"]), scope)
    (box,), mx = made, scope["mx"]
    for factor in (0.3, 2.0):
        box.controls["factor"].value = factor
        before, after = (scope["life_expectancies"](rates, scope["halves"])[0] for rates in (mx, factor * mx))
        assert f"{after - before:+.1f} years" in box.status.value and "Warning" not in box.status.value
        as_it_was, changed = (line.get_ydata() for line in box.figure.axes[0].lines)
        assert np.trapezoid(changed - as_it_was) / 1e5 == pytest.approx(after - before, abs=0.05)
