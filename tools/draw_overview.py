"""Take the README's picture: the tour's first explorer, in JupyterLab. `make picture` runs it."""

import io
import os
import tempfile
from pathlib import Path

import nbformat
from PIL import Image

import jupyter_lab

ROOT = Path(__file__).parents[1]
TOUR = "00_start_here.ipynb"

if __name__ == "__main__":
    cells = nbformat.read(ROOT / "notebooks" / TOUR, 4).cells
    index = next(index for index, cell in enumerate(cells) if "fit.explore()" in cell.source)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MORTLAB_HMD"] = folder  # the bundled data
        with jupyter_lab.serve(Path(folder)) as address, jupyter_lab.chromium() as browser:
            page = jupyter_lab.open_notebook(browser, address.format(TOUR))
            jupyter_lab.command(page, "notebook:run-all-cells")
            output = jupyter_lab.output_of(page, index)
            output.locator(".mortlab-explorer img").wait_for()
            output.evaluate("element => element.closest('.jp-Cell').scrollIntoView({block: 'end'})")
            page.wait_for_timeout(2000)
            picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
    picture.resize((1708, 960), Image.Resampling.LANCZOS).save(ROOT / "docs" / "overview.png", optimize=True)
