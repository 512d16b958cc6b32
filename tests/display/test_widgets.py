"""Widgets are tested by their effects, since they swallow exceptions."""

import datetime
import json
from pathlib import Path

import ipywidgets
import numpy as np
import pytest

import mortlab as ml
from studies import own_data

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
pytestmark = pytest.mark.filterwarnings("ignore:The life table extrapolates")


def extremes(widget):
    if isinstance(widget, ipywidgets.FloatLogSlider):
        return [widget.base**widget.min, widget.base**widget.max]
    if hasattr(widget, "max"):
        return [widget.min, widget.max]
    if isinstance(widget, ipywidgets.TagsInput):
        return [[], ["gompertz", "oppermann", "hn_sbn"]]
    return [widget._options_values[0], widget._options_values[-1]]


def drive(box):
    """Move every control to both ends. Each must change the figure, or else explain in the status line why not."""
    for name, widget in box.controls.items():
        start, shown = widget.value, set()
        for value in extremes(widget):
            widget.value = value
            shown.add((bytes(box.image.value), box.status.value))
        assert len(shown) == len({repr(value) for value in extremes(widget)}), name
        widget.value = start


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


def test_the_fit_explorer_on_some_of_the_ages(danish_men):
    box = ml.fit("makeham", danish_men, ages=(30, 70)).explore()
    assert "not fitted" in [line.get_label() for line in box.figure.axes[0].lines]
    drive(box)


def test_an_impossible_setting_is_explained(danish_men):
    box = ml.fit("quadratic", danish_men, ages=(80, 98)).explore()
    box.controls["A"].value = -5
    assert "negative hazard at age 80" in box.status.value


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


def test_the_forecast_explorer(denmark):
    forecast = ml.fit(ml.LeeCarter(), denmark).forecast(10, seed=1, paths=100)
    box = forecast.explore()
    assert f"2022: {forecast.life_expectancy().query('year == 2022')['estimate'].iloc[0]:.4g}" in box.status.value
    box.controls["age"].value = 50
    drive(box)


def test_the_form_for_your_own_file(danish_men, tmp_path):
    box = own_data.Form(danish_men)
    content = memoryview(own_data.example_file(str(tmp_path)).read_bytes())
    upload = {
        "name": "mine.csv",
        "type": "",
        "size": len(content),
        "content": content,
        "last_modified": datetime.datetime.now(datetime.UTC),
    }
    box.controls["upload"].value = [upload]
    assert (
        "mine.csv" in box.understood.value and "siler" in box.status.value and "heligman_pollard" in box.download.value
    )
    box.controls["models"].value = []
    assert not box.status.value and "observed" in box.download.value
    box.controls["path"].value = str(tmp_path / "absent.csv")
    assert "no file" in box.understood.value and not box.download.value


@pytest.mark.parametrize("name", [path.name for path in sorted(NOTEBOOKS.glob("0[12356]*.ipynb"))])
def test_each_notebooks_own_widget_at_its_extremes(name, monkeypatch):
    import matplotlib
    import pandas as pd

    made, real, scope = [], ml.interact, {}
    monkeypatch.setattr(ml, "interact", lambda *arguments, **options: made.append(real(*arguments, **options)))
    with matplotlib.rc_context(), pd.option_context("display.width", 80):
        for cell in json.loads((NOTEBOOKS / name).read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] == "code" and not made:
                exec("".join(cell["source"]), scope)
        drive(made[0])
