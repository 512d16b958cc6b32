"""Life annuities and insurances: the expected present values of payments that depend on a life."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlab.lifetable.actuarial import OLDEST_AGE
from mortlab.lifetable.interpolation import SurvivalCurve
from mortlab.lifetable.plausibility import YOUNG_OPEN_GROUP
from mortlab.lifetable.tables import MANY_REACH_IT, LifeTables
from mortlab.support.arrays import Array, as_ages
from mortlab.support.errors import DataError, require_count, require_known, shorten, tails
from mortlab.support.findings import Finding, warn

Interest: TypeAlias = float | Sequence[float] | Mapping[float, float] | pd.Series


class SpotRates(NamedTuple):
    """Effective yearly rates by term, in years. Between two terms the rate is linear, and beyond them constant."""

    terms: Array
    rates: Array

    @classmethod
    def of(cls, interest: Interest) -> SpotRates:
        """Take one rate, rates by term, or a list of them for the terms 1, 2 and so on."""
        if isinstance(interest, pd.Series) and interest.index.equals(pd.RangeIndex(len(interest))):
            raise DataError(
                "Index the spot rates by their terms in years, or give a list for the terms 1, 2 and so on."
            )
        try:
            if isinstance(interest, Mapping | pd.Series):
                terms, rates = np.array(sorted(interest.items()), dtype=float).reshape(-1, 2).T
            else:
                rates = np.atleast_1d(np.asarray(interest)).astype(float, casting="safe")
                terms = np.arange(1.0, rates.size + 1)
        except (TypeError, ValueError):
            terms = rates = np.empty(0)
        if not (rates.ndim == 1 and rates.size and np.all((rates > -0.1) & (rates < 1))):
            raise DataError(
                "interest is a yearly rate as a fraction, such as 0.03 for 3%, or spot rates by term, such as "
                f"{{1: 0.02, 10: 0.03}}. It cannot be {interest!r}."
            )
        if not (terms[0] >= 0 and terms[-1] <= OLDEST_AGE and np.all(np.diff(terms) > 0)):
            raise DataError(f"The terms of the spot rates are distinct years from now, not {shorten(terms)}.")
        return cls(terms, rates)

    def discount(self, times: Array) -> Array:
        """Return the present value of 1 at each time."""
        return np.asarray((1 + np.interp(times, self.terms, self.rates)) ** -times)


@dataclass(frozen=True)
class Contract:
    """An annuity of 1 a year or an insurance of 1, on a year that is divided into `frequency` periods.

    An annuity pays its share at the start of each period, and an insurance at the end of the period of death. It covers
    `term` years, or else all of life, after the first `deferred`.
    """

    interest: SpotRates
    term: int | None
    deferred: int
    frequency: int
    is_insurance: bool

    def __post_init__(self) -> None:
        require_count("deferred", self.deferred, 0)
        require_count("frequency", self.frequency)
        if self.frequency > 365:
            raise DataError(f"frequency is the number of payments a year, such as 12, not {self.frequency}.")
        if self.term is not None:
            require_count("term", self.term)
        if self.deferred + (self.term or 0) > OLDEST_AGE:
            raise DataError(f"term and deferred are in years, and may add up to {OLDEST_AGE} at most.")

    @property
    def years_needed(self) -> float:
        """For how long survival must be known. An annuity's last payment is due at the start of its last period."""
        if self.term is None:
            return np.inf
        end = self.deferred + self.term
        return end if self.is_insurance else end - 1 / self.frequency

    def values(self, tables: LifeTables, ages: Array, ends: Array) -> Array:
        """Return its (draw, table, age) values, for buyers who must be followed from these ages to those ends."""
        tables = tables.in_finest_groups(ages.min())
        curve = tables.curve
        values = np.stack([self._present_value(curve, age) for age in ages], axis=-1)
        warn(tables.warnings_between(ages, ends) + self._about_slips(float(ages.max())))
        if ends.max() > curve.edges[-1] and np.isinf(tables.known_until):
            warn(_about_the_end(curve, float(ages.max())))
        return tables.where_known(values, ends)

    def _about_slips(self, age: float) -> list[Finding]:
        """Warn of terms that were probably given in another unit."""
        found, highest_usual_rate, latest_usual_start = [], 0.2, 110
        if (rate := self.interest.rates.max()) > highest_usual_rate:
            text = f"The interest reaches {rate:.0%} a year. If {rate:g}% was meant, give {rate / 100:g}."
            found.append(Finding("high interest", text))
        if self.deferred and age + self.deferred > latest_usual_start:
            text = f"The contract starts at age {age + self.deferred:g}. deferred= is a number of years, not an age."
            found.append(Finding("late start", text))
        return found

    def _present_value(self, curve: SurvivalCurve, age: float) -> Array:
        """Add up the payments until both the hazard and the rate of interest are constant."""
        end_of_changes = max(curve.edges[-1] - age, self.interest.terms[-1], self.deferred)
        end = int(np.ceil(end_of_changes)) + 1 if self.term is None else self.deferred + self.term
        years, at_once = np.arange(self.deferred, end), max(120 // self.frequency, 1)  # which bounds the memory used
        parts = [
            self._worth_by_year(curve, age, years[first : first + at_once]) for first in range(0, len(years), at_once)
        ]
        by_year = np.concatenate(parts, axis=-1)
        if self.term is not None:
            return np.asarray(by_year.sum(axis=-1))

        ratio = np.exp(-curve.beyond) / (1 + self.interest.rates[-1])  # of the geometric series of the later years
        if np.any(ratio >= 1):
            raise DataError("With this interest and so low a last death rate the value is infinite. Give a term=.")
        return np.asarray(by_year.sum(axis=-1) + by_year[..., -1] * ratio / (1 - ratio))

    def _worth_by_year(self, curve: SurvivalCurve, age: float, years: Array) -> Array:
        """Value the payments of each of some successive years.

        With v(t) the discount and p(t) the chance of living t years, the period from t to u is worth v(t) p(t) over the
        frequency in an annuity, and v(u) (p(t) - p(u)) in an insurance.
        """
        times = years[0] + np.arange(len(years) * self.frequency + 1) / self.frequency
        hazard = curve.cumulative_hazard(age + np.append(0, times))
        alive, discount = np.exp(hazard[..., :1] - hazard[..., 1:]), self.interest.discount(times)
        worth = -np.diff(alive) * discount[1:] if self.is_insurance else (alive * discount)[..., :-1] / self.frequency
        return np.asarray(worth.reshape(*worth.shape[:-1], len(years), self.frequency).sum(axis=-1))


class ContractTerms(TypedDict, total=False):
    """The arguments of `Result.annuity` that describe the contract."""

    interest: Interest
    term: int | None
    deferred: int
    frequency: int


def contract_of(quantity: object, terms: ContractTerms) -> Contract | None:
    """Return the contract if the quantity is "annuity" or "insurance". Any other takes no terms."""
    if quantity not in ("annuity", "insurance"):
        require_known("argument", terms, ("quantity", "age", "level"))
        return None
    require_known("term of a contract", terms, ContractTerms.__annotations__)
    if "interest" not in terms:
        raise DataError(f"An {quantity} needs interest=, such as 0.03.")
    timing = terms.get("term"), terms.get("deferred", 0), terms.get("frequency", 1)
    return Contract(SpotRates.of(terms["interest"]), *timing, is_insurance=quantity == "insurance")


def simulation_errors(draws: Array, level: float) -> Array:
    """Say how far other random numbers might move each end of an interval, over the first axis, in 19 runs of 20.

    The number of draws beyond a true quantile is binomial. Its spread, on the probability scale, is turned into values
    by the draws' own quantiles.
    """
    errors = []
    for probability in tails(level):
        reach = 1.96 * np.sqrt(probability * (1 - probability) / len(draws))
        below, at, above = np.nanquantile(draws, np.clip(probability + np.array([-reach, 0, reach]), 0, 1), axis=0)
        errors.append(np.maximum(at - below, above - at))
    return np.array(errors)


def about_few_draws(count: int, level: float) -> list[Finding]:
    """Warn if an end of the interval rests on a handful of draws."""
    beyond, enough = count * (1 - level) / 2, 25
    if beyond >= enough:
        return []
    text = (
        f"Of {count:,} draws only {beyond:.2g} lie beyond each end of this interval, so simulation error may move "
        f"them by lower_error and upper_error, or more. Use at least {enough / beyond * count:,.0f}, "
        "by a forecast's paths=, a posterior's draws= or a bootstrap's samples."
    )
    return [Finding("simulation error", text)]


def ages_to_value(age: ArrayLike) -> Array:
    """Check the ages of a contract's buyers."""
    ages = as_ages("age", age)
    if not ages.size or ages.max() >= OLDEST_AGE:
        raise DataError(f"age must be one or more numbers below {OLDEST_AGE}.")
    return ages


def _about_the_end(curve: SurvivalCurve, age: float) -> list[Finding]:
    """Warn if much of a value rests on a hazard that is held constant from too young an age."""
    end = curve.edges[-1]
    if not curve.is_reached(end):
        return []
    reaching = np.exp(-curve.yearly_hazards(age)[..., :-1].sum(axis=-1)).mean()
    if (end >= YOUNG_OPEN_GROUP and age <= end) or reaching < MANY_REACH_IT:
        return []
    effect = "the value may be far off" if age >= end else f"the value is rough, as {reaching:.0%} of buyers live to it"
    text = (
        f"From age {end:g} the hazard is held constant, though it really rises. So {effect}. Start from data with "
        "older ages, which split_open_group() estimates if they end in an open group. Or value ml.fit(law, table), "
        "which follows its law to the end."
    )
    return [Finding("constant hazard", text)]
