"""Copying the teaching material out of the package: a student's folder, and an instructor's folder for nbgrader."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mortlab.support.storage import shipped, write_whole

Files = dict[Path, bytes]  # by their place within the folder

_NBGRADER_CONFIG = '''"""nbgrader's settings for this course. Run nbgrader in this folder."""

c = get_config()

c.CourseDirectory.course_id = "mortality"
# A cell may have to wait while mortlab compiles, the first time that it runs on this machine.
c.ExecutePreprocessor.timeout = 300
c.ClearSolutions.code_stub = {"python": "# YOUR CODE HERE\\nraise NotImplementedError()"}
'''


class Copied(NamedTuple):
    """How many files were new, and those that were left as they were, with whether each differs from its source."""

    written: int
    kept: dict[Path, bool]


def for_students(with_solutions: bool) -> Files:
    """Gather the notebooks, what they import, and the manual.

    In the project the manual lies beside the notebooks' folder, and in the copy within it, so the links change.
    """
    left_out = ["assignments", "conftest.py", *([] if with_solutions else ["solutions"])]
    files = _read(shipped("notebooks"), ["*.ipynb", "*.py", "*.csv"])
    files = {path: content for path, content in files.items() if path.parts[0] not in left_out}
    for path, content in files.items():
        if path.suffix == ".ipynb":
            up_to_top = b"../" * (len(path.parts) - 1)
            files[path] = content.replace(b"](../" + up_to_top + b"docs/", b"](" + up_to_top + b"docs/")
    for path, content in _read(shipped("docs"), ["*.md", "*.png"]).items():
        files["docs" / path] = content.replace(b"](../notebooks/", b"](../") if path.suffix == ".md" else content
    return files | {Path("data/README.md"): (shipped("data") / "README.md").read_bytes()}


def for_instructors() -> Files:
    """Gather the assignments, with their solutions and hidden tests, as nbgrader lays them out."""
    assignments = _read(shipped("notebooks") / "assignments", ["*.ipynb"])
    files = {Path("source", path.stem.partition("_")[0], path): content for path, content in assignments.items()}
    return files | {Path("nbgrader_config.py"): _NBGRADER_CONFIG.encode()}


def copy_to(folder: Path, files: Mapping[Path, bytes]) -> Copied:
    """Write the files. One that is already there may hold somebody's work, so it is never replaced."""
    kept = {}
    for path, content in files.items():
        target = folder / path
        if target.exists() or target.is_symlink():
            kept[path] = not target.is_file() or target.read_bytes() != content
        else:
            target.parent.mkdir(parents=True, exist_ok=True)
            write_whole(target, content)
    return Copied(len(files) - len(kept), kept)


def _read(source: Path, patterns: list[str]) -> Files:
    paths = sorted(path.relative_to(source) for pattern in patterns for path in source.rglob(pattern))
    visible = [path for path in paths if not any(part.startswith(".") for part in path.parts)]
    return {path: (source / path).read_bytes() for path in visible}
