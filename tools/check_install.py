"""Install mortlab outside the checkout, from a wheel and from a git URL, and use it as a new user would.

With --oldest, run the tests against the lowest version of every dependency instead.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
CHECK = """
import mortlab as ml
assert "site-packages" in ml.__file__, ml.__file__
assert all(len(ml.load(name)) for name in ml.datasets().index) and len(ml.estimates("mixture_italy")) == 137
ml.load("DNK").select(sex="male", year=2000).to_frame().to_csv("denmark.csv", index=False)
"""
SAVED_E0 = """
import sys
import mortlab as ml
print(ml.restore(sys.argv[1]).life_expectancy()["estimate"].iloc[0])
"""


def run(*command: object, folder: Path) -> str:
    environment = {name: value for name, value in os.environ.items() if name not in ("MORTLAB_HMD", "PYTHONPATH")}
    return subprocess.run(
        list(map(str, command)), cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def use(scripts: Path, folder: Path) -> None:
    folder.mkdir()
    run(scripts / "python", "-c", CHECK, folder=folder)
    assert "Converged" in run(scripts / "mortlab", "fit", "denmark.csv", "--model", "siler", folder=folder)
    run(scripts / "mortlab", "lab", "class", "--copy-only", folder=folder)
    assert (folder / "class" / "docs" / "glossary.md").is_file()
    run(scripts / "mortlab", "course", "graded", folder=folder)
    assert len(list(folder.glob("graded/source/*/*.ipynb"))) == 4
    notebook = folder / "class" / "01_life_tables.ipynb"
    notebook.write_text(edited := json.dumps({**json.loads(notebook.read_text(encoding="utf-8")), "nbformat_minor": 5}))
    assert "Copied 0 files" in run(scripts / "mortlab", "lab", "class", "--copy-only", folder=folder)
    assert notebook.read_text() == edited
    run(scripts / "jupyter", "execute", notebook, folder=folder)


def upgrade(scripts: Path, pip: list[object], folder: Path) -> None:
    """Upgrade to a release that changes a compiled function's callee, and nothing in the caller's own file."""
    ask = [scripts / "python", "-c", SAVED_E0, ROOT / "tests" / "fixtures" / "dysm.nc"]
    before = float(run(*ask, folder=folder))
    release = folder / "release"
    run("git", "clone", "--quiet", ROOT, release, folder=folder)
    # The normal distribution moves ten years to the right, so DYSM's adults die later.
    callee = release / "mortlab" / "models" / "normal_cells.py"
    callee.write_text(callee.read_text().replace("edges[i], mean, sd", "edges[i], mean + 10, sd"))
    project = release / "pyproject.toml"
    project.write_text(re.sub(r'(?m)^version = "(.*)"', r'version = "\1.post1"', project.read_text()))
    run(*pip, "install", "--upgrade", release, folder=folder)
    after = float(run(*ask, folder=folder))
    assert after > before + 0.1, f"the upgrade ran old compiled code: {before} and {after}"
    assert len(list(scripts.parent.glob("**/site-packages/mortlab/__pycache__/mortlab-*"))) == 1


def use_read_only(scripts: Path, folder: Path) -> None:
    """A file in the place of each cache folder stops even root from writing there."""
    for module in scripts.parent.glob("**/site-packages/mortlab/**/__init__.py"):
        shutil.rmtree(module.parent / "__pycache__", ignore_errors=True)
        (module.parent / "__pycache__").touch()
    command = [scripts / "mortlab", "fit", "denmark.csv", "--model", "siler"]
    environment = {**os.environ, "XDG_CACHE_HOME": str(folder / "cache")}
    first, second = (
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True, text=True)
        for _ in range(2)
    )
    assert "compiling" in first.stderr and "compiling" not in second.stderr


def main(scratch: Path) -> None:
    venv.create(scratch / "env", with_pip=True)
    scripts = scratch / "env" / ("Scripts" if os.name == "nt" else "bin")
    pip = [scripts / "python", "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if "--oldest" in sys.argv:
        project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
        pins = [each.replace(">=", "==") for each in project["dependencies"] + project["optional-dependencies"]["dask"]]
        pins.append("pyparsing<3.3")  # later ones warn about the names that the oldest Matplotlib uses
        run(*pip, "install", "--no-compile", *pins, f"{ROOT}[test]", folder=scratch)
        subprocess.run([scripts / "pytest", "-n", "2", "-q", "--tb=short"], cwd=ROOT, check=True)
        return
    run(*pip, "wheel", "--no-deps", ROOT, folder=scratch)
    run(*pip, "install", "--no-compile", *scratch.glob("*.whl"), folder=scratch)
    use(scripts, scratch / "from-wheel")
    run(*pip, "uninstall", "--yes", "mortlab", folder=scratch)
    run(*pip, "install", f"git+{ROOT.as_uri()}", folder=scratch)
    use(scripts, scratch / "from-git")
    upgrade(scripts, pip, scratch / "from-git")
    use_read_only(scripts, scratch / "from-git")
    print("mortlab works when installed from a wheel and from a git URL, after an upgrade, and in a read-only folder.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
