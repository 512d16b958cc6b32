"""Lab 1. The right results are mortlab's own life tables, for other years than the lab's."""

import numpy as np
import pandas as pd

import mortlab as ml
from lab_checks.judging import Function, Number


def _danes(sex: str, year: int) -> ml.Mortality:
    return ml.load("DNK", bundled=True).select(sex=sex, year=year)


def _tables() -> list[pd.DataFrame]:
    return [_danes("male", 1995).life_table(), _danes("male", 2010).select(age=range(60, 100)).life_table()]


def _rates() -> list[tuple[tuple, object]]:
    deaths, exposure = np.array([3.0, 0, 12, 1]), np.array([1500.0, 800, 60, 0])
    return [((deaths, exposure), [0.002, 0, 0.2, np.nan])]


def _probabilities() -> list[tuple[tuple, object]]:
    cases = []
    for table in (_tables()[0], _danes("male", 1995).regroup("abridged").life_table()):
        closed = table.iloc[:-1]
        cases.append(((closed["mx"].to_numpy(), closed["ax"].to_numpy(), np.diff(table.index)), closed["qx"]))
    return cases


def _survivors() -> list[tuple[tuple, object]]:
    return [((table["qx"].to_numpy()[:-1],), table["lx"]) for table in _tables()]


def _expectancies() -> list[tuple[tuple, object]]:
    return [((table["mx"].to_numpy(), table["ax"].to_numpy()), table["ex"]) for table in _tables()]


def _table_of(mx: np.ndarray) -> pd.DataFrame:
    data = ml.read(pd.DataFrame({"age": range(len(mx)), "mx": mx}), sex="female", open_last=True)
    return data.life_table(a0=0.5, closure="constant")


def _gain(old: np.ndarray, new: np.ndarray) -> float:
    return _table_of(new).loc[0, "ex"] - _table_of(old).loc[0, "ex"]


def _halving_from_65() -> tuple[float, dict[str, float]]:
    mx = _danes("female", 1980).life_table(smooth=False)["mx"].to_numpy()
    is_old = np.arange(len(mx)) >= 65
    changed = np.where(is_old, mx / 2, mx)
    gain, from_all, from_young = (_gain(mx, new) for new in (changed, mx / 2, np.where(is_old, mx, mx / 2)))
    return gain, {
        "That is the new life expectancy. Give the gain.": _table_of(changed).loc[0, "ex"],
        "Subtract the old from the new.": -gain,
        "That halves every rate. Leave those below 65 as they are.": from_all,
        "That halves the rates below 65. Halve the others.": from_young,
        "Gains do not add, so the difference between two of the explorer's is not this one.": from_all - from_young,
    }


def _gain_below(old: np.ndarray, new: np.ndarray, age: int) -> float:
    return _gain(old, np.append(new[:age], old[age:]))


def _swaps() -> list[tuple[tuple, object]]:
    old, new = (_danes("male", year).life_table()["mx"].to_numpy() for year in (1974, 2012))
    ax = np.full(len(old), 0.5)
    return [((old, new, ax, age), _gain_below(old, new, age)) for age in (50, 1)]


def _over_births(right: pd.Series, mx: np.ndarray, ax: np.ndarray) -> np.ndarray:
    return right * np.cumprod(np.append(1, 1 - _qx(mx, ax)[:-1]))


def _expectancies_from(qx: np.ndarray, ax: np.ndarray | float, in_open_group: float) -> np.ndarray:
    """Work back from the oldest age, with whatever a slip takes for q, for a and for the open group's years."""
    years_lived = 1 - (1 - ax) * qx
    expectancies = [in_open_group]
    for q, years in zip(qx[-2::-1], years_lived[-2::-1]):
        expectancies.append(years + (1 - q) * expectancies[-1])
    return np.array(expectancies[::-1])


def _qx(mx: np.ndarray, ax: np.ndarray | float) -> np.ndarray:
    return mx / (1 + (1 - ax) * mx)


_USE_AX = "That takes a to be a half at every age. Use ax, which is far below a half for infants."
TASKS = {
    "1a": Function(
        _rates,
        "Divide the deaths by the exposure, and use np.where for the ages with no exposure.",
        {
            "An age with no exposure has no rate. Give np.nan there, not infinity.": lambda _, d, e: d / e,
            "An age with no exposure has no rate. Give np.nan there, not 0.": lambda right, d, e: np.nan_to_num(right),
            "That is the exposure over the deaths. Turn it over.": lambda right, *_: 1 / np.array(right),
            "That is each age's share of the deaths. Divide by the exposure.": lambda _, d, e: d / d.sum(),
        },
    ),
    "1b": Function(
        _probabilities,
        "Put d = l q into m = d / (n l - (n - a) d), cancel l, and solve for q.",
        {
            "That holds for single ages alone. Use the width n.": lambda _, m, a, n: m / (1 + (1 - a) * m),
            "That takes a to be half of the width. Use ax.": lambda _, m, a, n: n * m / (1 + n * m / 2),
            "Check the sign in the denominator: q is below n m.": lambda _, m, a, n: n * m / (1 - (n - a) * m),
            "Those who die lose n - a years of the group, not a.": lambda _, m, a, n: n * m / (1 + a * m),
            "That is the rate times the width, which can exceed 1. Allow for those who die in the group.": (
                lambda _, m, a, n: n * m
            ),
            "That assumes a constant hazard within the group. Use ax, and the formula for L.": (
                lambda _, m, a, n: -np.expm1(-n * m)
            ),
            "Those who die lose n - a years, and not 1 - a.": lambda _, m, a, n: n * m / (1 + (1 - a) * m),
            "The width n belongs in the numerator too.": lambda _, m, a, n: m / (1 + (n - a) * m),
        },
    ),
    "1c": Function(
        _survivors,
        "np.cumprod multiplies the chances of surviving each age.",
        {
            "Start with the 100,000 births, before anyone dies.": lambda right, q: right[1:],
            "Multiply by the 100,000 births.": lambda right, q: right / 1e5,
            "Chances of surviving multiply. They do not add.": lambda _, q: 1e5 * (1 - np.append(0, np.cumsum(q))),
            "Those are the chances of surviving to the end of each age. Put a 1 before them, for birth, and multiply "
            "by the 100,000 births.": lambda right, q: right[1:] / 1e5,
            "That multiplies the chances of dying. The chance of surviving an age is 1 - q.": (
                lambda _, q: 1e5 * np.append(1, np.cumprod(q))
            ),
            "That applies each age's chance to all 100,000 births. Apply it to those who reach that age.": (
                lambda _, q: 1e5 * np.append(1, 1 - q)
            ),
        },
        lengths="The survivors are one more than qx, since they start with the births.",
    ),
    "1d": Function(
        _expectancies,
        "Find the years lived at each age, with l / m in the open group. Add them from the oldest age down, and divide "
        "by the survivors.",
        {
            "Divide by those alive at each age, not by the births.": _over_births,
            "Give the years left, not the age reached.": lambda right, m, a: right + np.arange(len(m)),
            "Give one for every age, not only the first.": lambda right, m, a: right.iloc[0],
            _USE_AX: lambda _, m, a: _expectancies_from(_qx(m, 0.5), 0.5, 1 / m[-1]),
            "The probabilities are right, but the years lived take a to be a half. Use ax there too.": (
                lambda _, m, a: _expectancies_from(_qx(m, a), 0.5, 1 / m[-1])
            ),
            "That gives a whole year to those who die at an age. They live only ax of it.": (
                lambda _, m, a: _expectancies_from(_qx(m, a), 1.0, 1 / m[-1])
            ),
            "That uses the rates as if they were probabilities. Turn them into qx first.": (
                lambda _, m, a: _expectancies_from(m, a, 1 / m[-1])
            ),
            "That lets everybody in the open group die after half a year. They live 1 / m years there.": (
                lambda _, m, a: _expectancies_from(_qx(m, a), a, 0.5)
            ),
        },
        lengths="mx and ax include the open group, but qx is for the closed groups alone, mx[:-1]. The survivors are "
        "one more than qx.",
    ),
    "1e": Number(_halving_from_65, "Age 65 is the first whose rate changes, and the gain is wanted at birth."),
    "1f": Function(
        _swaps,
        "Which ages take their rate from which table? At age 0 the gain should be nothing, and at 100 the whole rise.",
        {
            "Subtract the old from the new.": lambda right, *_: -right,
            "That is the new life expectancy. Subtract the old one.": (
                lambda right, old, *_: right + _table_of(old).loc[0, "ex"]
            ),
            "That changes the rates from that age on. Change those below it.": (
                lambda _, old, new, ax, age: _gain(old, np.append(old[:age], new[age:]))
            ),
            "That changes one age too many. The rate at `age` itself stays old.": (
                lambda _, old, new, ax, age: _gain_below(old, new, age + 1)
            ),
            "That changes one age too few. A slice already leaves out its end.": (
                lambda _, old, new, ax, age: _gain_below(old, new, age - 1)
            ),
        },
    ),
}
