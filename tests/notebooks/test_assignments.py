"""The assignments, as an instructor uses them: set up, released, and graded by nbgrader."""

import os
import re
import subprocess
import sys
import sysconfig

import nbformat
import numpy as np
import pytest

from mortlab.cli import main

api = pytest.importorskip("nbgrader.api")
pytestmark = pytest.mark.slow
NAMES = ["assignment1", "assignment2", "assignment3", "assignment4"]
# For each assignment: a slip in the instructor's solution, and the tests that it must fail.
SLIPS = {
    "assignment1": ("ax[closed] * lx[closed] * qx", "0.5 * lx[closed] * qx", {"test-life-expectancy", "test-e0"}),
    "assignment2": ("np.where(deaths > 0, deaths / expected, 1)", "deaths / expected", {"test-deviance"}),
    "assignment3": ('smokers.query("55 <= exit < 85")["died"]', 'smokers["died"]', {"test-smr"}),
    "assignment4": ("horizon + horizon**2 / len(changes)", "horizon", {"test-walk-interval"}),
}
OF_FUNCTIONS = {"test-life-expectancy", "test-deviance", "test-exposure-between", "test-walk-interval"}


def nbgrader(course, *arguments):
    """Run it as in an activated environment, since it looks for the program alembic on the path."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    command = [sys.executable, "-m", "nbgrader", *arguments]
    run = subprocess.run(command, cwd=course, env={**os.environ, "PATH": path}, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def only_notebook(folder):
    (path,) = folder.glob("*.ipynb")
    return path.name, nbformat.read(path, as_version=4)


def submit(course, name, student, typed_id=None, slip=("", "")):
    """Hand in the released notebook: blank, or with the instructor's solutions and this ID typed in."""
    file_name, notebook = only_notebook(course / "release" / name)
    _, source = only_notebook(course / "source" / name)
    for cell, solved in zip(notebook.cells, source.cells, strict=True):
        if typed_id and cell.cell_type == "code" and cell.metadata.nbgrader.solution:
            cell.source = solved.source.replace("instructor", typed_id).replace(*slip)
    folder = course / "submitted" / student / name
    folder.mkdir(parents=True)
    nbformat.write(notebook, folder / file_name)


@pytest.mark.parametrize("name", NAMES)
def test_an_assignment_is_released_and_graded(name, tmp_path):
    assert main(["course", str(tmp_path)]) == 0
    nbgrader(tmp_path, "generate_assignment", name)
    released = "\n".join(cell.source for cell in only_notebook(tmp_path / "release" / name)[1].cells)
    assert not re.search(r"SOLUTION|HIDDEN|_right|_submitter|One point for", released)

    *slip, failed_by_slip = SLIPS[name]
    submit(tmp_path, name, "right01", " Right01")
    submit(tmp_path, name, "blank02")
    submit(tmp_path, name, "partly03", "partly03", slip)
    submit(tmp_path, name, "copied04", "right01")
    nbgrader(tmp_path, "autograde", name)

    with api.Gradebook(f"sqlite:///{tmp_path / 'gradebook.db'}") as book:
        assert book.find_assignment(name).max_score == 10
        marks, lost = {}, {}
        for submission in book.assignment_submissions(name):
            grades = [grade for grade in submission.notebooks[0].grades if grade.cell.cell_type == "code"]
            marks[submission.student.id] = submission.score
            lost[submission.student.id] = {grade.name for grade in grades if grade.score < grade.max_score}
            points = {grade.name: grade.max_score for grade in grades if grade.max_score}
    assert (marks["right01"], marks["blank02"]) == (8, 0)
    assert lost["partly03"] == failed_by_slip and marks["partly03"] == 8 - sum(map(points.get, failed_by_slip))
    assert lost["copied04"] == set(points) - OF_FUNCTIONS


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore")
def test_the_solutions_pass_for_any_id_and_the_answers_differ(name, tmp_path):
    main(["course", str(tmp_path)])
    cells = [cell.source for cell in only_notebook(tmp_path / "source" / name)[1].cells if cell.cell_type == "code"]
    answers = []
    for student in ["s1", "s2", "20240187", "åse.k@uni", *(f"ab{number}" for number in range(6))]:
        scope = {}
        exec("\n".join(cells).replace("instructor", student), scope)
        answers.append([value for key, value in scope["_right"].items() if key in scope and np.isscalar(scope[key])])
    assert all(len(set(of_task)) == len(answers) for of_task in zip(*answers)) and len(answers[0]) == 3


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore")
def test_the_tests_set_no_name_that_a_student_might_choose(name, tmp_path):
    main(["course", str(tmp_path)])
    cells = [cell for cell in only_notebook(tmp_path / "source" / name)[1].cells if cell.cell_type == "code"]
    scope = {}
    for cell in cells:
        before = dict(scope)
        exec(cell.source.replace('"instructor"', "20261234"), scope)  # an ID that is typed without its quotes
        if cell.metadata.nbgrader.grade:
            changed = {key for key, value in scope.items() if key not in before or value is not before[key]}
            assert {key for key in changed if not key.startswith("_")} <= {"os", "warnings", "Path"}


def test_setting_up_again_keeps_the_instructors_changes(tmp_path):
    main(["course", str(tmp_path)])
    (tmp_path / "nbgrader_config.py").write_text("mine")
    assert main(["course", str(tmp_path)]) == 0 and (tmp_path / "nbgrader_config.py").read_text() == "mine"
