"""Write the students' copy of each lab from the solved one."""

import ast
from pathlib import Path

import nbformat

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
SOLVED = sorted((NOTEBOOKS / "solutions").glob("*_solved.ipynb"))


def _without_solutions(source: str) -> str:
    """An assignment marked `# solution` keeps only its name, and a function its signature and docstring."""
    lines = source.split("\n")
    for node in reversed(ast.parse(source).body):
        own_lines = slice(node.lineno - 1, node.end_lineno)
        if not any(line.endswith("# solution") for line in lines[own_lines]):
            continue
        if isinstance(node, ast.FunctionDef):
            head = lines[node.lineno - 1 : node.body[0].end_lineno]
            lines[own_lines] = [
                *(line.removesuffix("  # solution") for line in head),
                "    return None  # your code here",
            ]
        else:
            lines[own_lines] = [f"{ast.unparse(node.targets[0])} = None  # your code here"]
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
    return NOTEBOOKS / "labs" / solved.name.replace("_solved", "")


if __name__ == "__main__":
    for path in SOLVED:
        nbformat.write(student_copy(path), student_path(path))
