"""Lab 7: its simulated districts, and its checks. The right results are SciPy's, mortlab's or worked by hand."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

import mortlab as ml
from lab_checks.judging import Function, Number


def simulate_districts(
    count: int = 80, typical_size: int = 2000, gradient: float = 0.12, sd: float = 0.1, seed: int = 1
) -> tuple[ml.Mortality, pd.DataFrame]:
    """Simulate a year's deaths at ages 40 to 89, in districts with the age structure of Danish men in 2010.

    A district's rates are the Danish ones times its relative risk. The log of that risk is `gradient` times its
    deprivation, plus a normal effect with this `sd`. Return the tables, and each district's deprivation and true risk.
    """
    rng = np.random.default_rng(seed)
    nation = ml.load("DNK", bundled=True).select(sex="male", year=2010, age=range(40, 90)).to_frame()
    names = [f"D{number:03}" for number in range(1, count + 1)]
    districts = pd.DataFrame({"deprivation": rng.normal(size=count)}, index=names)
    districts["true_risk"] = np.exp(gradient * districts["deprivation"] + rng.normal(0, sd, count))
    tables = []
    for name, risk in districts["true_risk"].items():
        share = typical_size * rng.lognormal(0, 0.8) / nation["exposure"].sum()
        counts = {"deaths": rng.poisson(risk * share * nation["deaths"]), "exposure": share * nation["exposure"]}
        tables.append(nation[["sex", "year", "age"]].assign(population=name, **counts))
    return ml.read(pd.concat(tables), open_last=False), districts


def _expectations() -> list[tuple[tuple, object]]:
    exposure, rates = np.array([[1000.0, 500, 100], [200, 400, 300]]), np.array([0.001, 0.01, 0.1])
    return [((exposure, rates), [1 + 5 + 10, 0.2 + 4 + 30])]


def _exact_interval(deaths: int, expected: float) -> tuple[float, float]:
    """Solve for the ratios at which so many deaths or more, and so many or fewer, have a chance of 2.5%."""
    lower = optimize.brentq(lambda ratio: stats.poisson.sf(deaths - 1, ratio * expected) - 0.025, 1e-3, 10)
    upper = optimize.brentq(lambda ratio: stats.poisson.cdf(deaths, ratio * expected) - 0.025, 1e-3, 10)
    return lower, upper


def _intervals() -> list[tuple[tuple, object]]:
    return [(case, _exact_interval(*case)) for case in [(7, 5.0), (40, 52.5)]]


def _variances() -> list[tuple[tuple, object]]:
    """The first's ratios are 1.5, 0.5 and 1.1. The second's vary less than chance would make them."""
    expected = np.array([10.0, 20, 50])
    spread = (0.25 + 0.25 + 0.01 - 0.1 - 0.05 - 0.02) / 3
    return [((np.array([15.0, 10, 55]), expected), spread), ((np.array([11.0, 19, 50]), expected), 0)]


def _posterior_mean(deaths: float, expected: float, prior_mean: float, variance: float) -> float:
    risks = np.linspace(0.01, 5, 5000)
    prior = stats.gamma.pdf(risks, 1 / variance, scale=prior_mean * variance)
    return float(np.average(risks, weights=prior * stats.poisson.pmf(deaths, risks * expected)))


def _shrunk() -> list[tuple[tuple, object]]:
    deaths, expected, prior_means = np.array([0.0, 15, 130]), np.array([2.0, 10, 100]), np.array([0.8, 1.0, 1.5])
    means = [_posterior_mean(*each, 0.04) for each in zip(deaths, expected, prior_means)]
    return [((deaths, expected, prior_means, 0.04), means)]


def _rate_ratio() -> tuple[float, dict[str, float]]:
    tables, districts = simulate_districts()
    fit = ml.fit(ml.Regression("gompertz", {"A": "deprivation"}, random=["A"]), tables, covariates=districts)
    coefficient = fit.coefficients().set_index("term").loc["deprivation", "estimate"]
    return np.exp(coefficient), {
        "That is the coefficient, which is on the log scale. Take its exponential.": coefficient,
        "That is the rise as a fraction. Give the factor, which is 1 more.": np.expm1(coefficient),
    }


def _gradients() -> list[tuple[tuple, object]]:
    deprivation, risks = np.array([-1.0, 0, 0.5, 2]), np.array([0.7, 1.1, 1.0, 1.9])
    return [((risks, deprivation), stats.linregress(deprivation, np.log(risks)).slope)]


TASKS = {
    "7a": Function(
        _expectations,
        "Multiply each district's exposures by the rates, and add up over the ages.",
        {
            "That adds up over the districts. Add up over the ages, along axis=1.": (
                lambda _, exposure, rates: (exposure * rates).sum(axis=0)
            ),
            "Those are the right terms. Add them up over the ages, along axis=1.": (
                lambda _, exposure, rates: exposure * rates
            ),
            "That is the total of all the districts. Give each its own.": lambda right, *_: np.sum(right),
            "That gives every age the same rate. Use each age's own.": (
                lambda _, exposure, rates: exposure.sum(axis=1) * rates.mean()
            ),
        },
        lengths="A row of exposure is a district, and a column an age.",
    ),
    "7b": Function(
        _intervals,
        "Use stats.gamma.ppf(0.025, deaths) and stats.gamma.ppf(0.975, deaths + 1), each over the deaths expected.",
        {
            "That is the interval for the number of deaths. Divide by those expected.": (
                lambda right, deaths, expected: np.multiply(right, expected)
            ),
            "The upper end needs the shape deaths + 1.": (
                lambda _, deaths, expected: stats.gamma.ppf([0.025, 0.975], deaths) / expected
            ),
            "That is a 90% interval. A 95% one leaves 2.5% at each end.": (
                lambda _, deaths, expected: stats.gamma.ppf([0.05, 0.95], [deaths, deaths + 1]) / expected
            ),
            "That is the normal approximation, which is poor with few deaths.": (
                lambda _, deaths, expected: (deaths + np.array([-1.96, 1.96]) * np.sqrt(deaths)) / expected
            ),
        },
    ),
    "7c": Function(
        _variances,
        "For each district take (ratio - 1)² - 1 / expected, and then the mean over the districts.",
        {
            "That includes the variance that is due to chance. Subtract 1 / expected.": (
                lambda _, deaths, expected: np.mean((deaths / expected - 1) ** 2)
            ),
            "Measure each ratio's distance from 1, and not from the ratios' mean.": (
                lambda _, deaths, expected: np.var(deaths / expected) - np.mean(1 / expected)
            ),
            "That raises each district's term to 0, which makes the mean too high. Raise only the mean.": (
                lambda _, deaths, expected: np.mean(np.maximum((deaths / expected - 1) ** 2 - 1 / expected, 0))
            ),
            "That is the sd. Give the variance.": lambda right, *_: np.sqrt(right),
            "A variance cannot be negative. Give 0 if the districts vary less than chance would make them.": (
                lambda _, deaths, expected: np.mean((deaths / expected - 1) ** 2 - 1 / expected)
            ),
        },
    ),
    "7d": Function(
        _shrunk,
        "Collect the powers of r to find the shape, and the terms in the exponent to find the rate.",
        {
            "That shrinks every district towards 1. Use prior_mean.": (
                lambda _, deaths, expected, mean, variance: (deaths + 1 / variance) / (expected + 1 / variance)
            ),
            "k is one over the variance.": (
                lambda _, deaths, expected, mean, variance: (deaths + variance) / (expected + variance / mean)
            ),
            "The prior's rate is k divided by prior_mean, and not multiplied by it.": (
                lambda _, deaths, expected, mean, variance: (deaths + 1 / variance) / (expected + mean / variance)
            ),
            "That is the posterior's mode. Its mean is its shape over its rate.": (
                lambda _, deaths, expected, mean, variance: (
                    (deaths + 1 / variance - 1) / (expected + 1 / variance / mean)
                )
            ),
        },
        tolerance=1e-4,
    ),
    "7e": Number(_rate_ratio, 'Take the row of coefficients() whose term is "deprivation". A is on the log scale.'),
    "7f": Function(
        _gradients,
        "np.polyfit(x, y, 1) gives the slope of y on x, and then the intercept.",
        {
            "Take the logarithm of the risks first.": lambda _, risks, x: np.polyfit(x, risks, 1)[0],
            "That is the slope of deprivation on the risk. Swap the two.": (
                lambda _, risks, x: np.polyfit(np.log(risks), x, 1)[0]
            ),
            "That is the intercept. The slope comes first.": lambda _, risks, x: np.polyfit(x, np.log(risks), 1)[1],
            "That is the slope with the intercept. Give the slope alone.": (
                lambda _, risks, x: np.polyfit(x, np.log(risks), 1)
            ),
        },
    ),
}
