import json
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NOTEBOOKS = sorted(path for path in (ROOT / "notebooks").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def test_conda_environment_is_in_step():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    conda = set(re.findall(r"^  - (\S+>=\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE))
    needed = {*project["dependencies"], f"python{project['requires-python']}"}
    assert needed <= conda <= needed | set(project["optional-dependencies"]["test"])


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_saved_notebooks_are_small_and_clean(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    outputs = [output for cell in notebook["cells"] for output in cell.get("outputs", [])]
    assert path.stat().st_size < 1.2e6 and "widgets" not in notebook["metadata"]
    assert not [output for output in outputs if output["output_type"] == "error" or output.get("name") == "stderr"]
