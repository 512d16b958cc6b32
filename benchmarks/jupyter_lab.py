"""JupyterLab in Chromium, on loopback, for the explorers' benchmark and tests."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import nbformat
from playwright.sync_api import Browser, Locator, Page, expect, sync_playwright

from mortlab.api import warm_up

LAPTOP = {"width": 1366, "height": 768}
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
# Resolves `window.latency` with the milliseconds from the next key press or choice until a new picture is painted.
WATCH = """image => {
    window.latency = new Promise(resolve => {
        let pressed;
        for (const kind of ["keydown", "input"]) {
            document.addEventListener(kind, event => { pressed ??= event.timeStamp; }, {once: true, capture: true});
        }
        const observer = new MutationObserver(async () => {
            observer.disconnect();
            await image.decode().catch(() => null);
            requestAnimationFrame(() => resolve(performance.now() - pressed));
        });
        observer.observe(image, {attributeFilter: ["src"]});
        setTimeout(() => resolve(null), 1500);
    });
}"""


def write_notebook(path: Path, cells: Sequence[str]) -> None:
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(cell) for cell in cells])
    notebook.metadata.kernelspec = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(notebook, path)


@contextmanager
def serve(folder: Path) -> Iterator[str]:
    """Start `mortlab lab` as a student would, and give an address in which {} stands for a notebook's name."""
    # Otherwise the server would compile in the background, while things are being timed.
    for part in (warm_up.laws, warm_up.samplers):
        warm_up.run(part)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port, token = free.getsockname()[1], secrets.token_hex()
    flags = ["--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}", f"--IdentityProvider.token={token}"]
    flags += ["--expose-app-in-browser", "--LabApp.news_url=", "--LabApp.extension_manager=readonly"]
    # Its question about news would cover a corner of the screen.
    settings = folder / ".jupyter/lab/user-settings/@jupyterlab/apputils-extension/notification.jupyterlab-settings"
    settings.parent.mkdir(parents=True, exist_ok=True)
    settings.write_text('{"fetchNews": "false"}')
    # A student need not have nbgrader, whose menus would show.
    page_config = folder / ".jupyter/labconfig/page_config.json"
    page_config.parent.mkdir(exist_ok=True)
    page_config.write_text('{"disabledExtensions": {"@jupyter/nbgrader": true}}')
    flags += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate", "--log-level=ERROR"]
    private = {f"JUPYTER_{name}_DIR": str(folder / ".jupyter") for name in ("CONFIG", "DATA", "RUNTIME")}
    command = [sys.executable, "-m", "mortlab", "lab", str(folder), *flags]
    server = subprocess.Popen(command, env={**os.environ, **private})
    try:
        for _ in range(240):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.5)
        yield f"http://127.0.0.1:{port}/lab/tree/{{}}?token={token}&reset"
    finally:
        server.terminate()
        server.wait(60)


@contextmanager
def chromium() -> Iterator[Browser]:
    expect.set_options(timeout=120_000)
    program = shutil.which("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=QUIET) as browser:
        yield browser


def open_notebook(browser: Browser, address: str) -> Page:
    """Open it on a laptop's screen of high density."""
    page = browser.new_page(viewport=LAPTOP, device_scale_factor=2)
    page.set_default_timeout(120_000)
    page.goto(address)
    expect(page.get_by_text("| Idle")).to_be_visible()
    return page


def command(page: Page, name: str, **arguments: object) -> None:
    """Run one of JupyterLab's commands, and wait for it."""
    page.evaluate(
        "([name, args]) => window.jupyterapp.commands.execute(name, args).then(() => null)", [name, arguments]
    )


def output_of(page: Page, cell: int) -> Locator:
    """Scroll a cell's output to the top of the screen, and return it."""
    page.evaluate("index => window.jupyterapp.shell.currentWidget.content.scrollToItem(index, 'start')", cell)
    output = page.locator(f".jp-Cell[data-windowed-list-index='{cell}'] .jp-Cell-outputArea")
    expect(output).to_be_visible()
    output.evaluate("element => element.scrollIntoView({block: 'start'})")
    return output


def time_to_picture(page: Page, picture: Locator, move: Callable[[], object]) -> float | None:
    """Press a key or choose from a menu, and return the milliseconds until the picture changes, if it does."""
    picture.evaluate(WATCH)
    move()
    return page.evaluate("window.latency")
