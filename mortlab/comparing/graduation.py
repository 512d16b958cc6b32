"""`ml.graduation_tests`: whether smooth rates could have produced the deaths observed."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mortlab.comparing.sources import Choice, Deaths, chosen_table, compared, expected_deaths, require_complete
from mortlab.data.mortality import Mortality, only_table, require_data, without_limiting_age
from mortlab.fitting.result import Fit
from mortlab.lifetable.result import Result
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError
from mortlab.support.findings import Finding, warn

_LEAST_EXPECTED, _FEWEST_GROUPS = 5, 6


def graduation_tests(graduation: Result, data: Mortality | None = None, *, select: Choice = None) -> pd.DataFrame:
    """Test a graduation on the deviations z = (actual - expected) / √expected of the deaths by age.

    Neighbouring ages are merged until each expects 5 deaths. A small p-value speaks against the graduation.

    Parameters
    ----------
    graduation : Fit, Mortality, Posterior, FittedForecaster or Forecast
        The rates to be tested: a fitted law, or a standard table.
    data : Mortality, optional
        One table with deaths and exposures. For a fit the default is its own, at the ages fitted, and only then does
        the chi-square test lose a degree of freedom for each parameter.
    select : dict, optional
        Which population, sex and year to take from a graduation that holds several.

    Returns
    -------
    DataFrame
        By test: the statistic, what it should be about, the p_value, and what the test detects. The chi-square is
        the sum of z². Signs counts the positive z, and is two-sided. Runs counts the runs of one sign, and is
        exact for too few of them. The serial correlation, of each z with the next, is tested for being positive.
        `attrs["deviations"]` has the z by age.

    Examples
    --------
    >>> fit = ml.fit("gompertz", ml.load("DNK").select(sex="male", year=2000), ages=(20, 95))
    >>> bool(ml.graduation_tests(fit).loc["chi-square", "p_value"] < 0.01)
    True
    """
    parameters = 0.0
    if data is None:
        if not isinstance(graduation, Fit):
            raise DataError("Give the deaths to test it on, as in ml.graduation_tests(standard, data).")
        first, end = graduation.specification.likelihood.target.span
        ages = graduation.specification.table.ages
        data = graduation.data.select(age=ages[(ages >= first) & (ages < end)])
        parameters = graduation.specification.likelihood.parameters
    table = only_table(require_data(data))
    if isinstance(graduation, Mortality):
        graduation = without_limiting_age(graduation)
    deaths, _ = expected_deaths(
        table, compared(graduation, chosen_table(graduation, select), with_draws=False, until=table.end)
    )
    require_complete(table, "deaths")
    ages, actual, expected = _merged(deaths)
    z = (actual - expected) / np.sqrt(expected)
    count = len(z)
    freedom = count - parameters
    if count < _FEWEST_GROUPS or freedom < 1:
        raise table.error(
            f"only {count} groups of ages expect {_LEAST_EXPECTED} deaths, which is too few for these tests."
        )
    if not np.any(np.abs(z) > 1e-3):
        warn([Finding("nothing to test", "The graduation's rates are the data's own, so there is nothing to test.")])

    frame = _tests(z, freedom)
    frame.attrs["deviations"] = dict(zip(ages.tolist(), z.tolist()))
    return frame


def _tests(z: Array, freedom: float) -> pd.DataFrame:
    from scipy import stats

    count = len(z)
    positive = int(np.sum(z > 0))
    runs = 1 + int(np.count_nonzero(np.diff(z > 0)))
    usual_runs = 1 + 2 * positive * (count - positive) / count
    centred = z - z.mean()
    correlation = centred[:-1] @ centred[1:] / max(centred @ centred, 1e-300)
    rows = {
        "chi-square": (z @ z, freedom, stats.chi2.sf(z @ z, freedom), "deviations that are too large"),
        "signs": (positive, count / 2, stats.binomtest(positive, count).pvalue, "rates too high or too low overall"),
        "runs": (
            runs,
            usual_runs,
            _chance_of_so_few_runs(runs, positive, count - positive),
            "long runs of errors of one sign",
        ),
        "serial correlation": (
            correlation,
            0,
            stats.norm.sf(correlation * np.sqrt(count)),
            "errors that follow their neighbours",
        ),
    }
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=["statistic", "should_be_about", "p_value", "detects"])
    return frame.rename_axis("test")


def _merged(deaths: Deaths) -> Deaths:
    """Close each group as soon as it expects enough deaths. What is left at the end joins the last."""
    firsts, gathered = [0], 0.0
    for row, expected in enumerate(deaths.expected):
        gathered += expected
        if gathered >= _LEAST_EXPECTED:
            firsts.append(row + 1)
            gathered = 0.0
    firsts = firsts[:-1] or [0]
    return Deaths(deaths.ages[firsts], np.add.reduceat(deaths.actual, firsts), np.add.reduceat(deaths.expected, firsts))


def _chance_of_so_few_runs(runs: int, positive: int, negative: int) -> float:
    """Count the orders of the signs that have at most so many runs, as Wald and Wolfowitz did."""
    from scipy.special import comb

    if not positive or not negative:
        return 1.0

    def ways(signs: int, own_runs: Array) -> Array:
        return np.asarray(comb(signs - 1, own_runs - 1))

    counts = np.arange(2, runs + 1)
    fewer, more = counts // 2, (counts + 1) // 2
    orders = ways(positive, fewer) * ways(negative, more) + ways(positive, more) * ways(negative, fewer)
    return float(min(orders.sum() / comb(positive + negative, positive), 1))
