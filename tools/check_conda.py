"""Create the environment of environment.yml with micromamba, and use mortlab in it. `make test-conda` runs this."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main(scratch: Path) -> None:
    if not shutil.which("micromamba"):
        sys.exit("This needs micromamba on the path.")
    prefix = ["--prefix", str(scratch / "environment")]
    settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    settings |= {"MORTLAB_HMD": str(scratch), "NUMBA_CACHE_DIR": str(scratch / "compiled")}

    def micromamba(*arguments: str, folder: Path) -> None:
        subprocess.run(["micromamba", *arguments], cwd=folder, env=settings, check=True)

    micromamba("create", "--yes", "--quiet", *prefix, "--file", "environment.yml", folder=ROOT)
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    (scratch / "example.py").write_text(example, encoding="utf-8")
    micromamba("run", *prefix, "python", "example.py", folder=scratch)
    micromamba("run", *prefix, "mortlab", "lab", "course", "--copy-only", "--solutions", folder=scratch)
    notebooks = ["00_start_here.ipynb", "01_life_tables.ipynb", "solutions/lab1_life_tables_solved.ipynb"]
    nbval = ["pytest", "--quiet", "--nbval-lax", "--nbval-current-env"]
    micromamba("run", *prefix, "--env", "TQDM_DISABLE=1", *nbval, *notebooks, folder=scratch / "course")
    print("The README's example, the first two notebooks and the first lab run in the conda environment.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
