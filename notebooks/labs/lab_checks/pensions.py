"""Lab 8. The right results come from rates that follow Lee-Carter exactly, and from closed forms."""

import numpy as np

import mortlab as ml
from lab_checks.judging import Function, Number

A, B, K = np.array([-4.5, -3.8, -3.0]), np.array([0.5, 0.3, 0.2]), np.array([0.9, 0.2, 0.1, -0.5, -0.7])
LOG_RATES = A + np.outer(K, B)
_YEARS_BY_AGES = "A row of log_rates is a year, and a column an age. axis=0 works down the years."


def _indices() -> list[tuple[tuple, object]]:
    return [((LOG_RATES,), K)]


def _sensitivities() -> list[tuple[tuple, object]]:
    return [((LOG_RATES, K), B)]


def _walks() -> list[tuple[tuple, object]]:
    """The changes are -1, -3, 0 and -4."""
    return [((np.array([4.0, 3, 0, 0, -4]),), (-2, np.sqrt(10 / 3)))]


def _cohorts() -> list[tuple[tuple, object]]:
    last, changes = np.array([0.01, 0.02, 0.04]), np.array([-0.2, -0.4, 0.1])
    return [((last, B, changes), last * np.exp([-0.1, -0.18, -0.1]))]


def _sum_of_payments(qx: np.ndarray, interest: float) -> float:
    """Work back from the last payment: the value is 1 now, and next year's value if alive, discounted."""
    value = 0.0
    for q in qx[::-1]:
        value = 1 + (1 - q) * value / (1 + interest)
    return value


def _annuity(rates: np.ndarray, interest: float) -> float:
    return _sum_of_payments(-np.expm1(-rates), interest)


def _annuities() -> list[tuple[tuple, object]]:
    """The second has a constant hazard, which makes it a geometric series."""
    rising, factor = np.array([0.1, 0.2, 0.4, 0.8]), np.exp(-0.05) / 1.02
    return [((rising, 0.1), _annuity(rising, 0.1)), ((np.full(20, 0.05), 0.02), (1 - factor**20) / (1 - factor))]


def _undervaluation() -> tuple[float, dict[str, float]]:
    cells = ml.load("DNK", bundled=True).select(sex="male", year=range(1983, 2013), age=range(65, 95)).to_frame()
    logs = np.log(cells.assign(mx=cells["deaths"] / cells["exposure"]).pivot(index="year", columns="age", values="mx"))
    centred = (logs - logs.mean()).to_numpy()
    k = centred.sum(axis=1)
    b = np.linalg.lstsq(k[:, None], centred)[0][0]
    last = np.exp(logs.iloc[-1].to_numpy())
    cohort = _annuity(last * np.exp(b * np.diff(k).mean() * np.arange(1, 31)), 0.03)
    period = _annuity(last, 0.03)
    return cohort - period, {
        "That is the cohort's value. Subtract that at the rates of 2012.": cohort,
        "Subtract the value at the rates of 2012 from the cohort's.": period - cohort,
        "That is the relative difference. Give the difference itself.": cohort / period - 1,
    }


TASKS = {
    "8a": Function(
        _indices,
        "Subtract each age's mean over the years, and add up what is left over the ages.",
        {
            "Subtract each age's mean first.": lambda _, logs: logs.sum(axis=1),
            "The b add up to 1, so add up over the ages. Do not average.": lambda right, logs: right / logs.shape[1],
            "That subtracts each year's mean, or adds up over the years, which leaves zeros.": lambda right, _: (
                0 * right
            ),
            "That adds up over the years, which leaves zeros. Add up over the ages, along axis=1.": (
                lambda _, logs: np.zeros(logs.shape[1])
            ),
        },
        lengths=_YEARS_BY_AGES,
    ),
    "8b": Function(
        _sensitivities,
        "For each age, add up k times its centred log rates over the years, and divide by the sum of k².",
        {
            "Divide by the sum of k².": lambda right, logs, k: right * (k @ k),
            "That divides by the mean of k². Divide by its sum.": lambda right, logs, k: right * len(k),
        },
        lengths=f"{_YEARS_BY_AGES} k @ values adds up k times each column.",
    ),
    "8c": Function(
        _walks,
        "np.diff(k) gives the yearly changes. Return their mean, and their sd with ddof=1.",
        {
            "That is the mean and the sd of k itself. Use its yearly changes.": lambda _, k: (k.mean(), k.std(ddof=1)),
            "The drift is right. Give ddof=1 for the sd.": lambda right, k: (right[0], np.diff(k).std()),
            "The drift is right. Give the sd, not the variance.": lambda right, _: (right[0], right[1] ** 2),
            "The sd is right. The changes are one fewer than the years, so divide by their number.": (
                lambda right, k: ((k[-1] - k[0]) / len(k), right[1])
            ),
        },
    ),
    "8d": Function(
        _cohorts,
        "By the year in which he has each age, k has moved by the sum of the changes so far: np.cumsum.",
        {
            "That uses only each year's own change. The earlier ones count too.": (
                lambda _, last, b, changes: last * np.exp(b * changes)
            ),
            "Those are the period rates of the last year. He meets each age in another year.": (
                lambda _, last, b, changes: last * np.exp(b * changes.sum())
            ),
            "He is 65 in the first year of the forecast, so the first change applies already.": (
                lambda _, last, b, changes: last * np.exp(b * (np.cumsum(changes) - changes))
            ),
            "Add up the changes in k first, and then multiply by each age's b.": (
                lambda _, last, b, changes: last * np.exp(np.cumsum(b * changes))
            ),
            "Those are log rates. Take their exponential.": lambda right, *_: np.log(right),
        },
    ),
    "8e": Function(
        _annuities,
        "The first payment is certain, and is made now. Each later one needs survival to its birthday, and a discount.",
        {
            "That pays at the end of each year. The first payment is made now, and is worth 1.": (
                lambda _, rates, interest: _annuity(np.append(rates, 0), interest) - 1
            ),
            "That makes one payment too many. There is one for each rate, so the last rate is not needed.": (
                lambda _, rates, interest: _annuity(np.append(rates, 0), interest)
            ),
            "That takes the rates for probabilities. The chance of surviving a year is exp(-m).": (
                lambda _, rates, interest: _sum_of_payments(rates, interest)
            ),
            "Discount each payment, by (1 + interest) to the power of its year.": lambda _, rates, i: _annuity(
                rates, 0
            ),
            "Each payment needs survival to the start of its year, and not to the end.": (
                lambda _, rates, interest: (_annuity(np.append(rates, 0), interest) - 1) * (1 + interest)
            ),
        },
        lengths="There is a payment for each rate. The chance of the first is 1, so the last rate is not needed.",
    ),
    "8f": Number(_undervaluation, "Let every future change in k be the drift, and use an interest of 0.03."),
}
