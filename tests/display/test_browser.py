"""JupyterLab in a real browser. Set MORTLAB_SCREENSHOTS to a folder to keep pictures of both themes."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest
from playwright.sync_api import expect, sync_playwright

CELLS = [
    "import mortlab as ml\ndenmark = ml.load('DNK')\n"
    "fit = ml.fit('hn_2sn', denmark.select(sex='male', year=1990))\nfit",
    "fit.explore()",
    "ml.explore(denmark, ['siler', 'hn_2sn'])",
    "ml.fit(ml.LeeCarter(), denmark).explore()",
    "from studies import own_data\nown_data.Form(denmark)",
    "ml.catalogue().iloc[[1, 26, 27]]",
]
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def lab(tmp_path):
    """The address of a notebook, served by `mortlab lab` as a student would start it."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in CELLS])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(notebook, tmp_path / "try.ipynb")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], secrets.token_hex()
    flags = ["--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}", f"--IdentityProvider.token={token}"]
    flags += ["--expose-app-in-browser", "--LabApp.news_url=", "--LabApp.extension_manager=readonly"]
    flags += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    private = {f"JUPYTER_{name}_DIR": str(tmp_path / ".jupyter") for name in ("CONFIG", "DATA", "RUNTIME")}
    server = subprocess.Popen(
        [sys.executable, "-m", "mortlab", "lab", str(tmp_path), *flags], env={**os.environ, **private}
    )
    try:
        for _ in range(240):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.5)
        yield f"http://127.0.0.1:{port}/lab/tree/try.ipynb?token={token}"
    finally:
        server.terminate()
        server.wait(60)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH")
def test_a_slider_and_the_fit_button_change_figure_and_numbers(lab):
    expect.set_options(timeout=90_000)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET) as browser,
    ):
        page = browser.new_page(viewport={"width": 1400, "height": 3600})
        page.goto(lab)
        expect(page.get_by_text("| Idle")).to_be_visible()
        page.evaluate("window.jupyterapp.commands.execute('notebook:run-all-cells').then(() => null)")
        explorer = page.locator(".jp-CodeCell").nth(1).locator(".jp-OutputArea")
        image, status = explorer.locator("img"), explorer.get_by_text("Log-likelihood")
        expect(status).to_contain_text("+0.00 against the fit")
        expect(page.locator("mjx-container").first).to_be_visible()
        expect(image).to_be_visible()
        first = image.screenshot()

        handle = explorer.locator(".noUi-handle").nth(5).bounding_box()
        page.mouse.move(handle["x"] + 8, handle["y"] + 8)
        page.mouse.down()
        page.mouse.move(handle["x"] - 12, handle["y"] + 8, steps=3)
        page.mouse.up()
        expect(status).not_to_contain_text("0.00 against the fit")
        moved = image.screenshot()
        explorer.get_by_role("button", name="Fit", exact=True).click()
        expect(status).to_contain_text("0.00 against the fit)\nConverged")
        assert moved not in (first, image.screenshot())
        expect(page.locator("[data-mime-type='application/vnd.jupyter.error']")).to_have_count(0)

        for theme in ("Light", "Dark") if (folder := os.environ.get("MORTLAB_SCREENSHOTS")) else ():
            page.evaluate(
                f"window.jupyterapp.commands.execute('apputils:change-theme', {{theme: 'JupyterLab {theme}'}})"
            )
            page.wait_for_timeout(4000)
            page.locator(".jp-Notebook").screenshot(path=Path(folder) / f"{theme.lower()}.png")
