"""Lab 5. The right results come from cases worked by hand, from statsmodels and from mortlab."""

import numpy as np
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import mortlab as ml
from lab_checks.judging import Function, Number

# Two die at one age, one enters at the age of a death, and one leaves alive at such an age.
ENTRY = np.array([68.0, 70.25, 69.0, 71.5, 70.5, 66.0, 69.5, 67.0, 68.5, 72.5])
EXIT = np.array([73.0, 70.75, 69.5, 74.0, 72.0, 70.5, 72.0, 71.0, 70.5, 75.0])
DIED = np.array([0, 1, 1, 1, 1, 1, 1, 1, 0, 0])


def _years() -> list[tuple[tuple, object]]:
    return [
        ((ENTRY, EXIT, 70), [1, 0.5, 0, 0, 0.5, 0.5, 1, 1, 0.5, 0]),
        ((ENTRY, EXIT, 72), [1, 0, 0, 1, 0, 0, 0, 0, 0, 0.5]),
    ]


def _deaths() -> list[tuple[tuple, object]]:
    """Each slip gives another count."""
    exit = np.array([66.0, 70.0, 68.2, 69.9, 70.25, 70.5, 70.75, 70.1, 70.8, 71.0, 73.0])
    died = np.array([1, 1, 1, 1, 1, 1, 1, 0, 0, 1, 1])
    return [((exit, died, 70), 4), ((exit, died, 71), 1)]


def _risk_sets() -> list[tuple[tuple, object]]:
    """One enters at the age asked for, three leave at it, and two enter later."""
    entry = np.array([66.0, 67, 68, 69, 69.5, 70.5, 71, 72, 65])
    exit = np.array([70.5, 70.5, 70.5, 74, 72, 73, 75, 76, 68])
    return [((entry, exit, 70.5), 5), ((entry, exit, 73.5), 3)]


def _survival(entry: np.ndarray, exit: np.ndarray, died: np.ndarray, age: float) -> float:
    # statsmodels counts those who enter at the age of a death as at risk of it, so they enter a moment later.
    curve = SurvfuncRight(exit, died, entry=entry + 1e-6)
    return float(curve.surv_prob[curve.surv_times <= age][-1])


def _curves() -> list[tuple[tuple, object]]:
    return [((ENTRY, EXIT, DIED, age), _survival(ENTRY, EXIT, DIED, age)) for age in (72.0, 70.6)]


def _tied_deaths_twice(right: float, entry: np.ndarray, exit: np.ndarray, died: np.ndarray, age: float) -> float:
    """A loop over the deaths, and not over their distinct ages, uses the factor of the two deaths at 72 twice."""
    return right * right / _survival(entry, exit, died, age - 0.01)


def _mens_ratio() -> tuple[float, dict[str, float]]:
    residents = ml.load_frame("Channing").query("exit >= entry")
    cells = ml.from_records(residents, entry="entry", exit="exit", died="died", by="sex").to_frame()
    men, women = (cells[cells["sex"] == sex].set_index("age").loc[70:89] for sex in ("male", "female"))
    expected = np.sum(men["exposure"] * women["deaths"] / women["exposure"])
    crude = men["deaths"].sum() / men["exposure"].sum() / (women["deaths"].sum() / women["exposure"].sum())
    ratio = men["deaths"].sum() / expected
    return ratio, {
        "Those are the deaths expected. Divide the men's deaths by them.": expected,
        "Turn it over: the deaths observed belong on top.": 1 / ratio,
        "That is the ratio of the crude rates, which ignores that the men are older. Work age by age.": crude,
    }


def _intervals() -> list[tuple[tuple, object]]:
    cases = [(9.0, 300.0), (100.0, 2500.0)]
    return [((d, e), stats.lognorm.interval(0.95, d**-0.5, scale=d / e)) for d, e in cases]


_BOTH_ENDS = np.array([-1.96, 1.96])
TASKS = {
    "5a": Function(
        _years,
        "A person's time at this age runs from the later of entry and age, to the earlier of exit and age + 1.",
        {
            "Those who were never seen at this age get a negative time. Give them 0.": (
                lambda _, entry, exit, age: np.minimum(exit, age + 1) - np.maximum(entry, age)
            ),
            "That counts time before entry, in which a death would not have been seen.": (
                lambda _, entry, exit, age: np.clip(exit - age, 0, 1)
            ),
            "That gives a whole year to everybody who was seen at this age. Count only their part of it.": (
                lambda right, *_: np.greater(right, 0)
            ),
            "That is the total. Give each person's own years.": lambda right, *_: np.sum(right),
        },
    ),
    "5b": Function(
        _deaths,
        "Count those who died, and whose exit is at least age and below age + 1.",
        {
            "That counts those who left alive too. Count only those who died.": (
                lambda _, exit, died, age: np.sum(np.floor(exit) == age)
            ),
            "A death at exactly age + 1 belongs to the next age.": (
                lambda _, exit, died, age: np.sum(died * (exit >= age) * (exit <= age + 1))
            ),
            "That counts every death up to the end of this age. Count only those within it.": (
                lambda _, exit, died, age: np.sum(died * (exit < age + 1))
            ),
            "A death at exactly this age belongs to it. Use exit >= age.": (
                lambda _, exit, died, age: np.sum(died * (exit > age) * (exit < age + 1))
            ),
            "exit[died] takes the 0s and 1s for positions. To pick those who died, write exit[died == 1].": (
                lambda _, exit, died, age: np.sum(np.floor(exit[died]) == age)
            ),
            "Hardly anybody dies at an exact age. Count the deaths in the whole year that follows it.": (
                lambda _, exit, died, age: np.sum(died * (exit == age))
            ),
        },
    ),
    "5c": Function(
        _risk_sets,
        "Count those whose entry is below the age, and whose exit is not.",
        {
            "That counts people who have not yet entered.": lambda _, entry, exit, age: np.sum(exit >= age),
            "Those who die or leave at this very age were at risk of dying at it. Use exit >= age.": (
                lambda _, entry, exit, age: np.sum((entry < age) & (exit > age))
            ),
            "Those who enter at this very age were not yet at risk. Use entry < age.": (
                lambda _, entry, exit, age: np.sum((entry <= age) & (exit >= age))
            ),
            "Those who enter at this very age are not yet at risk, and those who leave at it still are.": (
                lambda _, entry, exit, age: np.sum((entry <= age) & (exit > age))
            ),
        },
    ),
    "5d": Function(
        _curves,
        "For each distinct age of a death, up to this age, multiply by 1 - deaths / at_risk.",
        {
            "That is the chance of dying by this age. Give that of surviving.": lambda right, *_: 1 - right,
            "That ignores late entry. Use at_risk.": lambda _, entry, *rest: _survival(0 * entry, *rest),
            "That takes every exit for a death. Those who leave alive only leave the risk set.": (
                lambda _, entry, exit, died, age: _survival(entry, exit, np.ones_like(died), age)
            ),
            "Include the deaths at this very age.": (
                lambda _, entry, exit, died, age: _survival(entry, exit, died, age - 0.01)
            ),
            "An age with two deaths gets one factor, and not two. Loop over np.unique of the ages.": _tied_deaths_twice,
        },
    ),
    "5e": Number(
        _mens_ratio, "At each age from 70 to 89, multiply the men's exposure by the women's rate. Add those up."
    ),
    "5f": Function(
        _intervals,
        "Multiply the rate by exp(-1.96 / √deaths) and by exp(1.96 / √deaths).",
        {
            "That interval is symmetric around the rate. Make it symmetric around its logarithm.": (
                lambda _, d, e: d / e * (1 + _BOTH_ENDS / np.sqrt(d))
            ),
            "That is the interval of the log rate. Take its exponential.": lambda right, *_: np.log(right),
            "The precision depends on the number of deaths, and not on the exposure.": (
                lambda _, d, e: d / e * np.exp(_BOTH_ENDS / np.sqrt(e))
            ),
            "1 / deaths is the variance. Take its square root.": lambda _, d, e: d / e * np.exp(_BOTH_ENDS / d),
            "Give the lower end first.": lambda right, *_: right[::-1],
        },
        tolerance=1e-4,
    ),
}
