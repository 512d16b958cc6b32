"""Checks for the labs' tasks. Each knows the answer, the usual mistakes, and a hint."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import mortlab as ml

# A task gives its answer, a general hint, and wrong answers with what each suggests.
Task = tuple[Any, str, list[tuple[Any, str]]]
_TASKS: dict[str, Callable[[], Task]] = {}
_passed: set[str] = set()


def check(task: str, answer: Any) -> None:
    if answer is None:
        print(f"Task {task}: not answered yet.")
        return
    right, hint, mistakes = _TASKS[task]()
    if _matches(answer, right):
        _passed.add(task)
        print(f"Task {task}: right.")
        return
    _passed.discard(task)
    print(f"Task {task}: not yet.", next((advice for wrong, advice in mistakes if _matches(answer, wrong)), hint))


def unsolved(lab: int) -> list[str]:
    return [task for task in _TASKS if task.startswith(str(lab)) and task not in _passed]


def _matches(answer: Any, expected: Any) -> bool:
    if isinstance(expected, str | set):
        return (
            isinstance(answer, str | set | list | tuple)
            and (answer if isinstance(expected, str) else set(answer)) == expected
        )
    try:
        values = np.asarray(answer, dtype=float)
    except (TypeError, ValueError):
        return False
    return values.shape == np.shape(expected) and bool(np.allclose(values, expected, rtol=2e-3, atol=0))


def _task(function: Callable[[], Task]) -> None:
    _TASKS[function.__name__.removeprefix("task_")] = cache(function)


def _danes(sex: str, year: Any) -> ml.Mortality:
    return ml.load("DNK", bundled=True).select(sex=sex, year=year)


def _us_men(year: Any) -> ml.Mortality:
    return ml.load("USA", bundled=True).select(sex="male", year=year)


def _table() -> pd.DataFrame:
    return _danes("female", 1980).life_table(a0=0.5, smooth=False)


@_task
def task_1a() -> Task:
    counts = _danes("female", 1980).to_frame()
    shares = counts["deaths"] / counts["deaths"].sum()
    return (
        _table()["mx"],
        "Divide one column by the other.",
        [(shares, "That is each age's share of deaths. Divide by exposure.")],
    )


@_task
def task_1b() -> Task:
    mx = _table()["mx"][:-1]
    return (
        _table()["qx"][:-1],
        "Use m / (1 + m / 2), without the last age.",
        [(mx / (1 - mx / 2), "Check the sign: q is below m.")],
    )


@_task
def task_1c() -> Task:
    lx = _table()["lx"]
    mistakes = [
        (lx[1:], "Start with the 100,000 births, before anyone dies."),
        (lx / 1e5, "Multiply by the radix, 100,000."),
    ]
    return lx, "np.cumprod multiplies the chances of surviving each age.", mistakes


@_task
def task_1d() -> Task:
    table = _table()
    mistakes = [
        (table["Lx"][65:].sum() / 1e5, "Divide by those alive at 65, not at birth."),
        (table["ex"][65] + 65, "Give the years left, not the age reached."),
    ]
    return table["ex"][65], "Add Lx from age 65 on, and divide by the survivors at 65.", mistakes


@_task
def task_1e() -> Task:
    counts = _danes("female", 1980).to_frame()
    halved = ml.read(counts.assign(deaths=counts["deaths"] / 2)).life_table()["ex"][0]
    gain = halved - _danes("female", 1980).life_table()["ex"][0]
    return (
        gain,
        "Halve the deaths, read the frame again, and subtract.",
        [(halved, "That is the new e0. Give the gain.")],
    )


@_task
def task_2a() -> Task:
    slope = ml.fit("gompertz", _danes("male", 1990), ages=(40, 90)).params["B"]
    return (
        np.log(2) / slope,
        "Solve exp(B t) = 2, with B from ages=(40, 90).",
        [(np.log10(2) / slope, "Use the natural logarithm.")],
    )


@_task
def task_2b() -> Task:
    errors = [
        ml.fit("gompertz", _danes("male", 1990), ages=ages).summary().loc["B", "se"] for ages in ((60, 70), (40, 90))
    ]
    return (
        errors[0] / errors[1],
        "Take 'se' of B from each summary().",
        [(errors[1] / errors[0], "Put the narrow range on top.")],
    )


@_task
def task_2c() -> Task:
    return {"K", "V0", "B"}, "Read the line that starts 'Not identified', and give a list of names.", []


@_task
def task_2d() -> Task:
    scores = ml.compare(["gompertz", "makeham", "siler", "heligman_pollard"], _danes("male", 1990))
    return scores.index[0], "Give the name as a string.", [(scores.index[-1], "A lower AIC is better.")]


@_task
def task_2e() -> Task:
    gap = ml.fit("hn_2sn", _us_men(1935)).rivals().loc[0, "worse_by"]
    return gap, "rivals() has a column for it.", [(-gap, "Give it as a positive number.")]


@_task
def task_3a() -> Task:
    alive = _us_men(1990).survival(65)
    return 1 - alive, "survival(65) is the chance of reaching 65.", [(alive, "That is the share who reach 65.")]


@_task
def task_3b() -> Task:
    eta, alpha = ml.fit("hn_2sn", _us_men(1990)).params[["eta", "alpha"]]
    return (1 - eta) * alpha, "Multiply two weights.", [(alpha, "alpha is a share of those who survive infancy.")]


@_task
def task_3c() -> Task:
    parts = ml.fit("hn_2sn", _us_men(1990)).components(samples=0)
    gain = parts.loc["premature", "share"] * (parts.loc["adult", "mean"] - parts.loc["premature", "mean"])
    mistakes = [
        (parts.loc["premature", "e0_contribution"], "That is the years they live. We want the years they lose.")
    ]
    return gain, "Their share, times the gap between the two means.", mistakes


@_task
def task_3d() -> Task:
    frame = ml.fit_each("hn_2sn", _us_men(range(1960, 2006))).to_frame().set_index("year")
    year = frame["alpha"].idxmax()
    return str(year), "Set the year as the index, use idxmax(), and give the year as a string.", []


@_task
def task_3e() -> Task:
    apart = ml.fit_each("hn_2sn", _us_men(range(1933, 1961))).differences()
    return len(apart), "differences() has a row for each such year.", []


def _e0() -> pd.Series:
    return _danes("female", range(1980, 2000)).life_expectancy()["estimate"]


@_task
def task_4a() -> Task:
    rise = _e0().iloc[-1] - _e0().iloc[0]
    return rise / 19, "Average the yearly changes.", [(rise / 20, "Twenty years make nineteen changes.")]


@_task
def task_4b() -> Task:
    steps = np.diff(_e0())
    mean = steps.sum() / 0.3**2 / (len(steps) / 0.3**2 + 1 / 0.05**2)
    return (
        mean,
        "Weight the data's mean by its precision, 19 / 0.3², and the prior's by 1 / 0.05².",
        [(steps.mean(), "That ignores the prior.")],
    )


@_task
def task_4c() -> Task:
    width = 2 * 1.645 * 0.3
    mistakes = [
        (width * 10, "Variances add, not standard deviations."),
        (width * np.sqrt(10) / 2, "That is half the width."),
    ]
    return width * np.sqrt(10), "A 90% interval spans 2 × 1.645 standard deviations.", mistakes


@_task
def task_4d() -> Task:
    return (
        "long",
        "Look at each result's first line, or at .converged.",
        [("short", "Compare its R-hat with 1.01, and its ESS with 400.")],
    )


@_task
def task_4e() -> Task:
    forecast = ml.fit(ml.LeeCarter(), _danes("female", range(1980, 2000))).forecast(13, seed=1).life_expectancy()
    errors = forecast["estimate"] - _danes("female", range(2000, 2013)).life_expectancy()["estimate"]
    return errors.abs().mean(), "Subtract the two 'estimate' columns.", [(errors.mean(), "Take absolute values first.")]
