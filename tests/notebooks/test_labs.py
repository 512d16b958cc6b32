import checks
import make_labs
import nbformat
import pytest


@pytest.mark.parametrize("solved", sorted(make_labs.LABS.glob("*_solved.ipynb")), ids=lambda path: path.stem)
def test_the_students_copy_is_generated_from_the_solved_one(solved):
    generated, saved = make_labs.student_copy(solved), nbformat.read(make_labs.student_path(solved), as_version=4)
    assert [cell.source for cell in generated.cells] == [cell.source for cell in saved.cells], "run make notebooks"
    text = "\n".join(cell.source for cell in saved.cells)
    assert (
        "# solution" not in text
        and "Model answer" not in text
        and text.count("# your answer") >= text.count('check("') == 5
    )


@pytest.mark.parametrize("task", checks._TASKS)
def test_a_wrong_answer_gets_its_hint(task, capsys):
    right, hint, mistakes = checks._TASKS[task]()
    for answer, expected in [(None, "not answered"), (right, "right."), ("nonsense", hint), (-123, hint), *mistakes]:
        checks.check(task, answer)
        assert expected in capsys.readouterr().out
