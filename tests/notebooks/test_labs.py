"""The solved labs run in nbval, where every check must pass. Here the checks meet wrong answers."""

import math

import nbformat
import numpy as np
import pytest
from lab_checks import TASKS, check
from lab_checks.judging import CHANGES_ITS_INPUT, NEEDS_ARRAYS, ROUNDED, Function, Number

import make_labs

FUNCTIONS = [name for name, task in TASKS.items() if isinstance(task, Function)]
NUMBERS = [name for name, task in TASKS.items() if isinstance(task, Number)]


@pytest.mark.parametrize("solved", make_labs.SOLVED, ids=lambda path: path.stem)
def test_the_students_copy_is_generated_from_the_solved_one(solved):
    generated, saved = make_labs.student_copy(solved), nbformat.read(make_labs.student_path(solved), as_version=4)
    assert [cell.source for cell in generated.cells] == [cell.source for cell in saved.cells], "run make notebooks"
    text = "\n".join(cell.source for cell in saved.cells)
    assert "# solution" not in text and "Model answer" not in text
    own_tasks = [name for name in TASKS if name.startswith(solved.name[3])]
    assert all(f"**Task {name}.**" in text and f'check("{name}"' in text for name in own_tasks)
    assert text.count("# your code here") >= len(own_tasks) == 6 and "**Predict" in text


def replaying(task, change):
    """A student's function that gives the right results in turn, with a change made to each."""
    cases = iter(task.cases())
    return lambda *arguments: change(next(cases)[1], *arguments)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_slip_in_a_function_gets_its_own_advice(name):
    task = TASKS[name]
    assert task.judge(replaying(task, lambda right, *_: right)) == ""
    for advice, slip in task.slips.items():
        assert advice in task.judge(replaying(task, slip))
    assert task.hint in task.judge(lambda *_: "nonsense")
    assert "not answered" in task.judge(lambda *_: None)
    assert "ZeroDivisionError" in task.judge(lambda *_: 1 / 0)
    assert "without calling it" in task.judge(3.0)


@pytest.mark.parametrize("name", ["1b", "1c", "1d", "4a", "4c", "4e"])
@pytest.mark.parametrize("decimals", [2, 3, 4])
def test_a_function_that_rounds_is_not_called_wrong(name, decimals):
    task = TASKS[name]
    assert task.judge(replaying(task, lambda right, *_: np.round(right, decimals))) in (ROUNDED, "")
    assert "not yet" in task.judge(replaying(task, lambda right, *_: np.round(np.multiply(right, 1.1), decimals)))


def test_whole_survivors_are_right_but_rounded():
    assert TASKS["1c"].judge(lambda qx: np.round(1e5 * np.cumprod(np.append(1, 1 - qx)))) == ROUNDED


@pytest.mark.parametrize(
    "rates", [lambda d, e: d / e if e > 0 else np.nan, lambda d, e: np.nan if math.isclose(e, 0) else d / e]
)
def test_a_function_written_for_one_number_is_told_about_arrays(rates):
    assert NEEDS_ARRAYS in TASKS["1a"].judge(rates)


def test_a_function_that_changes_its_input_is_told_so_even_if_its_result_is_right():
    def overwrite(right, old, new, ax, age):
        old[:age] = new[:age]
        return right

    assert CHANGES_ITS_INPUT in TASKS["1f"].judge(replaying(TASKS["1f"], overwrite))


@pytest.mark.slow
@pytest.mark.parametrize("name", NUMBERS)
def test_a_number_may_be_rounded_but_not_wrong(name):
    task = TASKS[name]
    right, slips = task.work_out()
    assert [task.judge(answer) for answer in (right, float(f"{right:.2g}"), float(f"{right:.3g}"))] == [""] * 3
    assert task.hint in task.judge(1.37 * right) and "Give one number" in task.judge([right])
    assert all(advice in task.judge(wrong) for advice, wrong in slips.items())


def test_a_rounding_that_is_too_rough_is_called_close(capsys):
    assert check("2b", 7.5) and not check("2b", 8)
    assert "Give at least two digits" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("accepts", "advice"),
    [
        (lambda old, new, u: True, "accepts every proposal"),
        (lambda old, new, u: new > old, "hardly ever moves"),
        (lambda old, new, u: np.log(u) < (new - old) / 2, "subtract the log densities"),
        (lambda old, new, u: u < np.exp(new - old), ""),
    ],
)
def test_a_metropolis_step_is_judged_by_its_chain(accepts, advice):
    def step(current, log_density, step_size, rng):
        proposal = current + step_size * rng.normal()
        return proposal if accepts(log_density(current), log_density(proposal), rng.random()) else current

    verdict = TASKS["4b"].judge(step)
    assert advice in verdict and bool(verdict) == bool(advice)


def metropolis(current, log_density, step_size, rng):
    proposal = rng.normal(current, step_size)
    return proposal if np.log(rng.random()) < log_density(proposal) - log_density(current) else current


@pytest.mark.parametrize("change", [lambda size: 0.01, lambda size: 0.5, lambda size: 1, lambda size: 4, np.sqrt])
def test_a_metropolis_step_must_use_its_step_size(change):
    def step(current, log_density, step_size, rng):
        return metropolis(current, log_density, change(step_size), rng)

    assert "make step_size the sd" in TASKS["4b"].judge(step)


@pytest.mark.parametrize("exp", [np.exp, math.exp])
@pytest.mark.parametrize("cap", [lambda ratio: ratio, lambda ratio: min(1, ratio)])
def test_a_metropolis_step_must_not_divide_densities(exp, cap):
    def step(current, log_density, step_size, rng):
        proposal = rng.normal(current, step_size)
        return proposal if rng.random() < cap(exp(log_density(proposal)) / exp(log_density(current))) else current

    assert "near -2000" in TASKS["4b"].judge(step)


def test_a_metropolis_step_must_stay_put_after_a_rejection():
    def returns_nothing(current, *others):
        value = metropolis(current, *others)
        return None if value == current else value

    def tries_again(current, *others):
        value = current
        while value == current:
            value = metropolis(current, *others)
        return value

    assert TASKS["4b"].judge(metropolis) == ""
    assert "After a rejection" in TASKS["4b"].judge(returns_nothing)
    assert "more than one proposal" in TASKS["4b"].judge(tries_again)
    assert "not answered" in TASKS["4b"].judge(lambda *_: None)


def test_rhat_with_the_number_of_chains_for_n_is_told_so():
    def rhat(chains):
        n = len(chains)
        return np.sqrt((n - 1) / n + chains.mean(axis=1).var(ddof=1) / chains.var(axis=1, ddof=1).mean())

    assert "number of chains" in TASKS["4c"].judge(rhat)


@pytest.mark.parametrize(
    ("coverage", "advice"),
    [
        (lambda frame, observed: np.mean(observed < frame["upper"]), "only the upper limit"),
        (lambda frame, observed: np.mean(observed > frame["lower"]), "only the lower limit"),
        (lambda frame, observed: np.mean(frame["lower"] < observed < frame["upper"]), NEEDS_ARRAYS),
    ],
)
def test_coverage_must_test_both_limits(coverage, advice):
    assert advice in TASKS["4f"].judge(coverage)


@pytest.mark.parametrize(
    ("share_before", "advice"),
    [
        (lambda table, age: 1 - table["lx"].iloc[age] / 1e5, "wide age groups"),
        (lambda table, age: table["dx"].to_numpy()[:age].sum() / 1e5, "wide age groups"),
        (lambda table, age: 100 - table.loc[age, "lx"] / 1000, "not a percentage"),
    ],
)
def test_a_threshold_must_be_a_share_and_allow_wide_age_groups(share_before, advice):
    assert advice in TASKS["3a"].judge(share_before)
