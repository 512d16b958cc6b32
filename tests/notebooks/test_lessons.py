"""The form of the numbered notebooks, whose outputs nbval checks."""

import re
from pathlib import Path

import nbformat
import pytest

ROOT = Path(__file__).parents[2]
LESSONS = sorted((ROOT / "notebooks").glob("*.ipynb"))
pytestmark = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


def cells_of(path):
    return nbformat.read(path, as_version=4).cells


def test_the_checks_are_in_one_collapsed_cell_at_the_end(path):
    *lesson, checks = cells_of(path)
    assert not any(re.search(r"^\s*assert ", cell.source, re.MULTILINE) for cell in lesson)
    assert "assert " in checks.source
    assert checks.metadata.jupyter.source_hidden and "remove-cell" in checks.metadata.tags


def test_a_lesson_ends_with_a_summary_and_exercises(path):
    text = "\n".join(cell.source for cell in cells_of(path) if cell.cell_type == "markdown")
    assert path.name.startswith("00") or ("## What to remember" in text and "## Exercises" in text)


def test_the_contents_list_it(path):
    assert f"](../notebooks/{path.name})" in (ROOT / "docs" / "README.md").read_text(encoding="utf-8")


def test_the_imports_run_outside_the_notebooks_folder(path):
    first_code = next(cell.source for cell in cells_of(path) if cell.cell_type == "code")
    assert "studies" not in first_code
