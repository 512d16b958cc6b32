"""The site's pages that come from the README, the manual and the notebooks.

Those files are written to be read as they are, in a clone or in JupyterLab. Here the manual's examples are run, and
the links are put in Sphinx's form.
"""

import re
import tempfile
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import make_labs
import run_notebooks

ROOT = Path(__file__).parents[1]
CONTENTS = ROOT / "docs" / "README.md"
EXAMPLE = re.compile(r"^```python\n(.*?)\n```\n", re.DOTALL | re.MULTILINE)
LOCAL_LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)")
# A warning's usual form names a temporary file, and its line.
PLAIN_WARNINGS = "import warnings\nwarnings.formatwarning = lambda message, *_, **__: f'Warning: {message}\\n'"


def sources() -> list[Path]:
    """List the files that become pages. The labs' solutions and the assignments are not published."""
    notebooks = [*ROOT.glob("notebooks/*.ipynb"), *ROOT.glob("notebooks/labs/*.ipynb")]
    return sorted([ROOT / "README.md", ROOT / "data" / "README.md", *ROOT.glob("docs/*.md"), *notebooks])


def place_of(source: Path) -> Path:
    """Return where a file's page lies among Sphinx's sources. One with examples becomes a notebook."""
    place = Path("index.md") if source == ROOT / "README.md" else source.relative_to(ROOT)
    has_examples = source.suffix == ".md" and EXAMPLE.search(source.read_text(encoding="utf-8"))
    return place.with_suffix(".ipynb") if has_examples else place


def write_page(source: Path, folder: Path, ending: str = "") -> None:
    """Write one page, with any further text at its end."""
    target = folder / place_of(source)
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.suffix == ".md":
        target.write_text(with_sphinx_links(source.read_text(encoding="utf-8"), source) + ending, encoding="utf-8")
        return
    notebook = _with_examples_run(source) if source.suffix == ".md" else _with_pictures(source)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = with_sphinx_links(cell.source, source)
        else:
            cell.outputs = [output for output in cell.outputs if not _is_placeholder(output)]
    notebook.cells.append(new_markdown_cell(ending))
    nbformat.write(notebook, target)


def with_sphinx_links(text: str, source: Path) -> str:
    """Point each link at its file's page, and write an anchor of JupyterLab's as Sphinx does."""

    def rewritten(link: re.Match) -> str:
        path, anchor = link[1], link[2]
        linked = (source.parent / path).resolve()
        if path.endswith(".md") and linked.is_file():
            path = Path(path).with_name(place_of(linked).name).as_posix()
        anchor = "#" + re.sub(r"[^\w-]", "", anchor.lower()) if anchor else ""
        return f"]({path}{anchor})"

    return LOCAL_LINK.sub(rewritten, text)


def _is_placeholder(output: nbformat.NotebookNode) -> bool:
    """Say whether it only names a widget or a plot's axes, whose picture is another output."""
    text = output.get("data", {}).get("text/plain", "")
    return text == "An interactive figure." or "<Axes" in text


def _with_examples_run(source: Path) -> nbformat.NotebookNode:
    """Turn a Markdown page into a notebook that has a cell for each example, with its output."""
    pieces = EXAMPLE.split(source.read_text(encoding="utf-8"))
    cells = [(new_code_cell if position % 2 else new_markdown_cell)(piece) for position, piece in enumerate(pieces)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = new_notebook(cells=[new_code_cell(PLAIN_WARNINGS), *cells], metadata={"kernelspec": kernel})
    with tempfile.TemporaryDirectory() as folder:  # some examples write files
        run_notebooks.execute(notebook, Path(folder))
    del notebook.cells[0]
    return notebook


def _with_pictures(source: Path) -> nbformat.NotebookNode:
    """Open a notebook. A lab has no outputs, so its explorers take their still pictures from the solved copy."""
    notebook = nbformat.read(source, as_version=4)
    for solved in make_labs.SOLVED:
        if make_labs.student_path(solved) == source:
            solved_cells = {cell.id: cell for cell in nbformat.read(solved, as_version=4).cells}
            for cell in notebook.cells:
                if cell.cell_type == "code" and re.search(r"ml\.interact\(|\.explore\(", cell.source):
                    cell.outputs = [
                        each for each in solved_cells[cell.id].outputs if "image/png" in each.get("data", {})
                    ]
    return notebook


def write_sections(folder: Path, generated: list[str]) -> list[str]:
    """Write a page for each section of the manual's contents, and return their names.

    The pages that a section links to lie under it in the site's menu. The `generated` ones open the last section.
    """
    contents = with_sphinx_links(CONTENTS.read_text(encoding="utf-8"), CONTENTS)
    sections, names = re.split(r"^## ", contents, flags=re.MULTILINE)[1:], []
    for section in sections:
        names.append("docs/section-" + section.partition("\n")[0].lower().replace(" ", "-"))
        linked = re.findall(r"^\| \[.*?\]\((.*?)\.\w+\)", section, re.MULTILINE)
        menus = menu(generated, hidden=False) + menu(linked) if section is sections[-1] else menu(linked)
        text = "# " + section.replace("\n### ", "\n## ") + menus
        (folder / f"{names[-1]}.md").write_text(text, encoding="utf-8")
    return names


def menu(pages: list[str], hidden: bool = True) -> str:
    """Return the directive that puts these pages under the present one."""
    return "\n".join(["", "```{toctree}", ":hidden:" if hidden else ":maxdepth: 1", *pages, "```", ""])
