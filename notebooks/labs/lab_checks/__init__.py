"""The labs' checks. `check(task, answer)` confirms an answer, or hints at the slip that was probably made."""

from lab_checks import causes, fitting, forecasting, life_tables, pensions, premature, records, small_areas
from lab_checks.judging import Task

_LABS = (life_tables, fitting, premature, forecasting, records, causes, small_areas, pensions)
TASKS: dict[str, Task] = {name: task for lab in _LABS for name, task in lab.TASKS.items()}
_passed: set[str] = set()


def check(task: str, answer: object) -> bool:
    """Print a verdict on a number or a function, and return whether it is right."""
    verdict = TASKS[task].judge(answer)
    print(f"Task {task}: {verdict or 'right.'}")
    if verdict:
        _passed.discard(task)
    else:
        _passed.add(task)
    return not verdict


def unsolved(lab: int) -> list[str]:
    """List the tasks of one lab that have not been passed."""
    return [task for task in TASKS if task.startswith(str(lab)) and task not in _passed]
