"""The time from a key press to the new picture, in Chromium, for every control of every explorer."""

import argparse
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
from playwright.sync_api import Locator, Page, expect

import jupyter_lab

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
DATA = "import mortlab as ml\nusa = ml.load('USA')\nmen = usa.select(sex='male', year=1990)"
# The floor: what the browser, the server and the widgets take when the pictures are already made.
FLOOR = """import io, ipywidgets, PIL.Image
box, pictures = ml.fit('hn_2sn', men).explore(), []
for value in (70, 80):
    box.controls['mu_M'].value = value
    PIL.Image.open(io.BytesIO(box.image.value)).save(file := io.BytesIO(), 'jpeg', quality=90, subsampling=0)
    pictures.append(file.getvalue())
image, slider = ipywidgets.Image(value=pictures[0], format='jpeg', width=630), ipywidgets.IntSlider(description='swap')
slider.observe(lambda change: setattr(image, 'value', pictures[change.new % 2]), 'value')
ipywidgets.HBox([slider, image]).add_class('mortlab-explorer')"""
# The plain way: one panel, drawn afresh by Matplotlib as a PNG of ordinary density.
PLAIN = """import io, ipywidgets
from matplotlib.figure import Figure
figure, fit = Figure((6.3, 3.9), layout='constrained'), ml.fit('hn_2sn', men)
image, slider = ipywidgets.Image(width=630), ipywidgets.IntSlider(description='redraw')
def redraw(change=None):
    figure.clear()
    fit.plot('qx', figure.subplots()).axvline(slider.value)
    figure.savefig(file := io.BytesIO())
    image.value = file.getvalue()
redraw()
slider.observe(redraw, 'value')
ipywidgets.HBox([slider, image]).add_class('mortlab-explorer')"""
BUILT_IN = {
    "A plain redraw": [DATA, PLAIN],
    "Ready-made pictures": [DATA, FLOOR],
    "A fit of hn_2sn": [DATA, "ml.fit('hn_2sn', men).explore()"],
    "Data, with two laws": [DATA, "ml.explore(usa, ['hn_2sn', 'heligman_pollard'])"],
    "A forecast": [DATA, "ml.fit(ml.LeeCarter(), usa.select(year=range(1980, 2020))).forecast(30, seed=1).explore()"],
}
LABEL = "element => [...element.closest('.widget-inline-hbox').querySelectorAll('label')].pop().textContent"
PRESSES, PAUSE = 6, 250  # for each control, and the milliseconds between them


def from_notebooks() -> dict[str, list[str]]:
    """For each call of ml.interact in a notebook, the cells up to it."""
    found = {}
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        cells = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        for index, cell in enumerate(cells):
            if "ml.interact(" in cell:
                found[f"{path.stem}, cell {index + 1}"] = ["\n".join(cells[:index]) + "\npass", cell]
    return found


def moves_for(page: Page, control: Locator) -> list[Callable[[], object]]:
    """Go some steps away from where the control stands, and come back."""
    if control.get_attribute("type") == "checkbox":
        return [partial(page.keyboard.press, "Space")] * PRESSES
    if control.evaluate("element => element.tagName") == "SELECT":
        # JupyterLab takes the up and down keys for itself.
        last = min(control.locator("option").count() - 1, PRESSES // 2)
        return [
            partial(control.select_option, index=index) for index in [*range(1, last + 1), *range(last - 1, -1, -1)]
        ]
    now, low, high = (float(control.get_attribute(f"aria-value{name}")) for name in ("now", "min", "max"))
    away, back = ("ArrowLeft", "ArrowRight") if now - low > high - now else ("ArrowRight", "ArrowLeft")
    return [partial(page.keyboard.press, key) for key in [away] * (PRESSES // 2) + [back] * (PRESSES // 2)]


def measure(page: Page, explorer: Locator) -> dict[str, list[float]]:
    """Return the latencies of each control, by its label. A move that leaves the picture as it was has none."""
    picture, latencies = explorer.locator("img"), {}
    for control in explorer.locator(".noUi-handle, select, input[type=checkbox]").all():
        label = control.evaluate(LABEL).strip("\u200b ")
        if label == "fix":
            continue
        control.focus()
        for move in moves_for(page, control):
            latency = jupyter_lab.time_to_picture(page, picture, move)
            if latency is not None:
                latencies.setdefault(label or "a parameter", []).append(latency)
            page.wait_for_timeout(PAUSE)
            expect(explorer.get_by_text("Working…")).to_have_count(0)
    return latencies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="?", default="", help="a part of an explorer's name")
    only = parser.parse_args().only
    explorers = {name: cells for name, cells in (BUILT_IN | from_notebooks()).items() if only in name}
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MORTLAB_HMD"] = folder  # the bundled data
        with jupyter_lab.serve(Path(folder)) as address, jupyter_lab.chromium() as browser:
            for number, (name, cells) in enumerate(explorers.items()):
                jupyter_lab.write_notebook(Path(folder) / f"try{number}.ipynb", cells)
                page = jupyter_lab.open_notebook(browser, address.format(f"try{number}.ipynb"))
                jupyter_lab.command(page, "notebook:run-all-cells")
                latencies = measure(page, jupyter_lab.output_of(page, 1).locator(".mortlab-explorer"))
                every = np.concatenate(list(latencies.values()))
                print(f"{name}: median {np.median(every):.0f} ms, 90th percentile {np.quantile(every, 0.9):.0f} ms")
                medians = [f"{label} {np.median(own):.0f}" for label, own in latencies.items()]
                print(f"  medians: {', '.join(medians)}", flush=True)
                page.evaluate("window.jupyterapp.serviceManager.sessions.shutdownAll()")
                page.close()


if __name__ == "__main__":
    main()
