"""Run notebooks on the bundled data and save their outputs, without widget state or timings."""

import base64
import io
import os
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
WIDGET = "application/vnd.jupyter.widget-view+json"


def with_palette(encoded: str) -> str:
    """A figure needs few colours, and a palette makes it a third of the size."""
    buffer = io.BytesIO()
    picture = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB")
    # The default method would drop a colour that only a thin line has.
    picture.quantize(256, Image.Quantize.FASTOCTREE).save(buffer, "png", optimize=True)
    return base64.b64encode(buffer.getvalue()).decode()


def is_temporary(output: nbformat.NotebookNode) -> bool:
    """Say whether it is the empty output that a progress bar leaves, or the notice of compiling."""
    return output.get("data") == {"text/plain": ""} or output.get("text", "").startswith("mortlab is compiling")


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    execute(notebook, path.parent)
    nbformat.write(notebook, path)


def execute(notebook: nbformat.NotebookNode, folder: Path) -> None:
    """Run it in this folder, and keep those outputs that are worth saving."""
    NotebookClient(
        notebook, record_timing=False, store_widget_state=False, resources={"metadata": {"path": folder}}
    ).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if not is_temporary(output)]
        # A saved widget cannot be revived, so an explorer keeps only its still picture.
        for output in cell.outputs:
            data = output.get("data", {})
            data.pop(WIDGET, None)
            if "image/png" in data:
                data["image/png"] = with_palette(data["image/png"])
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty:
        os.environ["MORTLAB_HMD"] = empty
        for path in map(
            Path, sys.argv[1:] or sorted([*NOTEBOOKS.glob("*.ipynb"), *NOTEBOOKS.glob("solutions/*.ipynb")])
        ):
            print(path.name, flush=True)
            run(path)
