"""JupyterLab in a real browser. Set MORTLAB_SCREENSHOTS to a folder to keep pictures of both themes."""

import hashlib
import io
import os
import shutil
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbconvert import HTMLExporter
from PIL import Image
from playwright.sync_api import expect

import jupyter_lab
from jupyter_lab import command, output_of
from studies import own_data

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
SET_UP = """import hashlib, threading, time
import mortlab as ml
from mortlab.display.progress import progress_bar
denmark = ml.load('DNK')
men = denmark.select(sex='male')
fit = ml.fit('hn_2sn', men.select(year=1990))
gate, asked = threading.Event(), []

def slow(year):
    asked.append(year)
    return year == 2012 or gate.wait(120)

def draw(ax, year, answer):
    men.select(year=year).plot('dx', ax).set_ylim(0, 4500)
    return f'Showing {year}; the answer is {answer}'
"""
# One bar finishes, and the other stops short, as it does when the work is interrupted.
PROGRESS = """with progress_bar(2, 'Finished') as finished, progress_bar(2, 'Stopped') as stopped:
    time.sleep(1.1)
    finished.update(2), stopped.update()
    input()
print('The work is over')"""
CELLS = {
    "set-up": SET_UP,
    "fit": "explorer = fit.explore()\nexplorer",
    "data": "ml.explore(denmark, ['siler', 'hn_2sn'])",
    "forecast": "ml.fit(ml.LeeCarter(), denmark).explore()",
    "own": "ml.interact(draw, year=range(1974, 2013), answer=slow)",
    "carriere": "ml.fit('carriere', men.select(year=1990).regroup('abridged')).explore()",
    "form": "from studies import own_data\nform = own_data.Form(denmark)\nform",
    "catalogue": "ml.catalogue().iloc[[1, 26, 27]]",
    "progress": PROGRESS,
}
EXPLORERS = ["fit", "data", "forecast", "own", "carriere"]
WITH_STILLS = [*EXPLORERS, "form"]


def output(page, name):
    return output_of(page, list(CELLS).index(name))


def slider(explorer, label):
    return explorer.locator(".widget-slider", has_text=label).locator(".noUi-handle").first


def pixels(picture):
    return np.asarray(Image.open(io.BytesIO(picture.screenshot())).convert("L"), dtype=float)


def share_changed(before, after):
    """The share of pixels that differ by more than compression can explain."""
    return np.mean(np.abs(before - after) > 60)


def in_kernel(page, code):
    """Run code beside the notebook, and say whether it succeeded."""
    request = "window.jupyterapp.shell.currentWidget.sessionContext.session.kernel.requestExecute({code})"
    return page.evaluate(f"code => {request}.done.then(reply => reply.content.status)", code) == "ok"


def keep_pictures(page, names, stage):
    folder = os.environ.get("MORTLAB_SCREENSHOTS")
    for theme in ("Dark", "Light") if folder else ():
        command(page, "apputils:change-theme", theme=f"JupyterLab {theme}")
        page.wait_for_timeout(3000)
        for name in names:
            output(page, name)
            page.wait_for_timeout(300)
            page.screenshot(path=Path(folder) / f"{stage}-{name}-{theme.lower()}.png", scale="css")


def check_layout(page, name):
    """The controls and the picture share one screen, side by side, and the picture has a pixel for each of its."""
    shown = output(page, name)
    explorer = shown.locator(".mortlab-explorer")
    picture = explorer.locator("img")
    expect(picture).to_be_visible()
    expect(shown.locator("img:visible")).to_have_count(1)
    expect(shown.get_by_text("A still picture")).to_be_hidden()
    window, box = page.locator(".jp-Notebook").bounding_box(), picture.bounding_box()
    assert explorer.bounding_box()["height"] < min(window["height"], 560), name
    assert box["x"] + box["width"] <= window["x"] + window["width"] and box["width"] > 550, name
    first = explorer.locator(".noUi-handle").first.bounding_box()
    assert first["x"] + first["width"] < box["x"] and first["y"] < box["y"] + box["height"], name
    assert picture.evaluate("image => image.naturalWidth") >= 2 * box["width"], name
    overflowing = "box => [box, ...box.querySelectorAll('.widget-box')].some(e => e.scrollHeight > e.clientHeight + 8)"
    assert not explorer.evaluate(overflowing), name


def check_a_key_moves_the_picture(page, name, label, key, text):
    explorer = output(page, name).locator(".mortlab-explorer")
    picture = explorer.locator("img")
    before = pixels(picture)
    slider(explorer, label).focus()
    for _ in range(3):
        page.keyboard.press(key)
    expect(explorer).to_contain_text(text)
    expect(explorer).not_to_contain_text("Working")
    page.wait_for_timeout(500)
    assert share_changed(before, pixels(picture)) > 2e-4, name


def check_the_fit_button(page):
    explorer = output(page, "fit").locator(".mortlab-explorer")
    picture, status = explorer.locator("img"), explorer.get_by_text("Log-likelihood")
    expect(status).to_contain_text("+0.00 against the fit")
    first = pixels(picture)
    handle = explorer.locator(".noUi-handle").nth(5).bounding_box()
    page.mouse.move(handle["x"] + 8, handle["y"] + 8)
    page.mouse.down()
    page.mouse.move(handle["x"] - 30, handle["y"] + 8, steps=10)
    page.mouse.up()
    expect(status).to_contain_text("Residuals off the scale")
    page.wait_for_timeout(500)
    assert share_changed(first, pixels(picture)) > 0.005
    explorer.get_by_role("button", name="Fit", exact=True).click()
    expect(status).to_contain_text("0.00 against the fit)\nConverged")
    page.wait_for_timeout(500)
    assert share_changed(first, pixels(picture)) < 0.001


def type_into(box, text):
    box.fill(text)
    box.press("Enter")


def check_exact_values(page):
    explorer = output(page, "fit").locator(".mortlab-explorer")
    numbers = explorer.locator(".mortlab-number input")
    assert in_kernel(page, "assert explorer.fit is fit and explorer.params.to_dict() == fit.params.to_dict()")
    shown = [number.input_value() for number in numbers.all()]
    assert in_kernel(page, f"assert {shown} == [f'{{value:.4g}}' for value in fit.params]")

    # Alpha's slider is logarithmic, and that of mu_M is linear.
    type_into(numbers.nth(1), "0.09")
    type_into(numbers.nth(5), "74.12345")
    type_into(numbers.nth(0), "7")
    expect(explorer).to_contain_text("“7” is not a number from")
    expect(numbers.nth(0)).to_have_value(shown[0])
    keep_pictures(page, ["fit"], "typed")
    for row in (1, 5):
        explorer.get_by_role("checkbox", name="fix").nth(row).check()
    explorer.get_by_role("button", name="Fit", exact=True).click()
    expect(explorer).to_contain_text("Converged")
    expect(numbers.nth(1)).to_have_value("0.09")
    expect(numbers.nth(5)).to_have_value("74.12345")
    assert in_kernel(page, "assert explorer.fit.params[['alpha', 'mu_M']].tolist() == [0.09, 74.12345]")
    assert in_kernel(page, "assert explorer.params.to_dict() == explorer.fit.params.to_dict()")
    explorer.get_by_role("button", name="Reset").click()
    expect(numbers.nth(1)).to_have_value(shown[1])

    # The press reaches the kernel before the browser has rounded the typed value, as it can on a slow network.
    type_and_fit = """box => {
        box.value = "0.1";
        box.dispatchEvent(new Event("change", {bubbles: true}));
        box.closest(".mortlab-explorer").querySelector("button.mod-primary").click();
    }"""
    numbers.nth(1).evaluate(type_and_fit)
    expect(explorer).to_contain_text("Converged")
    page.wait_for_timeout(500)
    assert in_kernel(page, "assert explorer.params.to_dict() == explorer.fit.params.to_dict()")
    explorer.get_by_role("button", name="Reset").click()
    expect(explorer).not_to_contain_text("Converged")

    # This lies halfway between two steps, and a key must still move it.
    explorer = output(page, "forecast").locator(".mortlab-explorer")
    level = explorer.locator(".mortlab-number input")
    for key in ("ArrowLeft", "ArrowRight"):
        type_into(level, "97.5")
        expect(explorer).to_contain_text("97.5% interval")
        expect(level).to_have_value("97.5%")
        slider(explorer, "Interval").press(key)
        expect(explorer).not_to_contain_text("97.5% interval")


def check_progress_bars(page):
    shown = output(page, "progress")
    expect(shown).to_contain_text("Stopped:  50%")
    expect(shown).to_contain_text("Finished: 100%")
    keep_pictures(page, ["progress"], "live")
    shown.locator(".jp-Stdin-input").press("Enter")
    expect(shown).to_have_text("The work is over")


def upload(page, form, *paths):
    with page.expect_file_chooser() as chooser:
        form.get_by_role("button", name="Upload files").click()
    chooser.value.set_files(paths)


def check_the_form(page, folder, denmark):
    """Jupyter's server drops any message of over 10 MB."""
    form = output(page, "form").locator(".mortlab-explorer")
    rows = denmark.select(year=range(2003, 2013)).to_frame().assign(population="Large")
    large = folder / "large.csv"
    rows.assign(comment="x" * (12_500_000 // len(rows))).to_csv(large, index=False)
    upload(page, form, large)
    expect(form).to_contain_text("life_table_Large_male_2012.xlsx")
    digest = hashlib.sha256(large.read_bytes()).hexdigest()
    assert in_kernel(page, f"assert hashlib.sha256(form.uploads['large.csv']).hexdigest() == '{digest}'")

    too_large = folder / "too_large.csv"
    with too_large.open("wb") as file:
        file.truncate(251_000_000)
    upload(page, form, too_large)
    expect(form).to_contain_text("The limit is 250 MB")
    expect(form).not_to_contain_text("Large")
    too_large.unlink()

    type_into(form.get_by_label("population"), "Mine")
    upload(page, form, own_data.example_file(folder))
    expect(form).to_contain_text("cleared: population “Mine”")
    with page.expect_download() as download:
        form.get_by_text("life_table_denmark_male_2012.xlsx").click()
    assert download.value.suggested_filename == "life_table_denmark_male_2012.xlsx"
    assert list(pd.read_excel(download.value.path(), "Smooth table", engine="calamine")["age"]) == list(range(111))


def check_slow_work_holds_nothing_up(page):
    """The work is stuck at a gate throughout, so the picture can move only if it does not wait for the work."""
    explorer = output(page, "own").locator(".mortlab-explorer")
    slider(explorer, "year").focus()
    for year in range(2011, 2005, -1):
        before = explorer.locator("img").get_attribute("src")
        page.keyboard.press("ArrowLeft")
        expect(explorer).to_contain_text(f"Showing {year}; the answer is None")
        expect(explorer.locator("img")).not_to_have_attribute("src", before)
        page.wait_for_timeout(200)
    assert in_kernel(page, "gate.set()")
    expect(explorer).to_contain_text("Showing 2006; the answer is True")
    # Of the years passed on the way, only the one that had already started was worked out.
    assert in_kernel(page, "assert len(asked) <= 3 and asked[-1] == 2006")


def check_stills(page, area_of):
    expect(area_of("progress")).to_have_text("The work is over")
    for name in WITH_STILLS:
        shown = area_of(name)
        expect(shown.get_by_text("A still picture. Run the cells above")).to_be_visible()
        expect(shown.locator("img:visible")).to_have_count(1)
        assert pixels(shown.locator("img:visible")).std() > 10, name
        assert "model not found" not in shown.inner_text() and "Loading widget" not in shown.inner_text(), name


@pytest.mark.slow
def test_explorers_live_reopened_and_exported(tmp_path, denmark):
    """One test, since each stage starts from the last, and starting JupyterLab takes a while."""
    path = tmp_path / "try.ipynb"
    jupyter_lab.write_notebook(path, list(CELLS.values()))
    with jupyter_lab.serve(tmp_path) as address, jupyter_lab.chromium() as browser:
        page = jupyter_lab.open_notebook(browser, address.format(path.name))
        # This does not wait for the cells, since the last waits for a key.
        page.evaluate("void window.jupyterapp.commands.execute('notebook:run-all-cells')")
        expect(page.locator(".jp-Stdin-input")).to_be_attached()
        check_progress_bars(page)
        expect(output(page, "catalogue").locator("mjx-container").first).to_be_visible()
        expect(output(page, "form")).to_contain_text("Download the life table")
        for name in EXPLORERS:
            check_layout(page, name)
        check_exact_values(page)
        check_the_fit_button(page)
        check_a_key_moves_the_picture(page, "fit", "Values at age", "ArrowLeft", "Age 62, observed")
        check_a_key_moves_the_picture(page, "data", "Year", "ArrowLeft", "Denmark, female, 2009")
        check_a_key_moves_the_picture(page, "forecast", "Steps ahead", "ArrowLeft", "in 2039")
        check_slow_work_holds_nothing_up(page)
        check_the_form(page, tmp_path, denmark)
        keep_pictures(page, WITH_STILLS, "live")

        command(page, "docmanager:save")
        page.evaluate("window.jupyterapp.serviceManager.sessions.shutdownAll()")
        page.close()
        page = jupyter_lab.open_notebook(browser, address.format(path.name))
        check_stills(page, partial(output, page))
        keep_pictures(page, ["fit", "form", "progress"], "reopened")

        saved = nbformat.read(path, 4)
        assert not [each for cell in saved.cells for each in cell.outputs if each.output_type == "error"]
        # GitHub shows a picture only if it is saved as one.
        assert all("image/png" in saved.cells[list(CELLS).index(name)].outputs[-1].data for name in WITH_STILLS)
        page = browser.new_page()
        page.route("**/*", lambda request: request.abort())  # the export's scripts come from the web
        page.set_content(HTMLExporter().from_notebook_node(saved)[0], wait_until="domcontentloaded")
        check_stills(
            page, lambda name: page.locator(".jp-CodeCell").nth(list(CELLS).index(name)).locator(".jp-OutputArea")
        )
