"""Write the students' copy of each lab from the solved one."""

import ast
from pathlib import Path

import nbformat

LABS = Path(__file__).parents[1] / "notebooks" / "labs"


def _without_solutions(source: str) -> str:
    """An assignment marked `# solution` keeps only its name."""
    lines = source.split("\n")
    for node in reversed(ast.parse(source).body):
        span = slice(node.lineno - 1, node.end_lineno)
        if isinstance(node, ast.Assign) and any(line.endswith("# solution") for line in lines[span]):
            lines[span] = [f"{ast.unparse(node.targets[0])} = None  # your answer"]
    return "\n".join(lines)


def student_copy(solved: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(solved, as_version=4)
    notebook.cells = [cell for cell in notebook.cells if not cell.source.startswith("# solution only")]
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.update(source=_without_solutions(cell.source), outputs=[], execution_count=None)
        elif cell.source.startswith("**Model answer.**"):
            cell.source = "*Your answer:*"
    return notebook


def student_path(solved: Path) -> Path:
    return solved.with_stem(solved.stem.removesuffix("_solved"))


if __name__ == "__main__":
    for path in sorted(LABS.glob("*_solved.ipynb")):
        nbformat.write(student_copy(path), student_path(path))
