"""Annuities and insurances on results that have paths."""

from __future__ import annotations

import pandas as pd

from mortlab.data.annuities import Contract


class ValuableByPath:
    """A forecast follows each buyer through the years to come. The years fitted are each valued at their own rates."""

    def _contract_values(self, age: float, contract: Contract, level: float | None) -> pd.DataFrame:
        raise NotImplementedError

    def annuity(
        self, age: float, *, interest: float, term: int | None = None, deferred: int = 0, level: float | None = 0.9
    ) -> pd.DataFrame:
        """Value a life annuity-due of 1 a year: along the cohort in a forecast, and by period in the years fitted.

        Parameters
        ----------
        age, interest, term, deferred
            As for `Mortality.annuity`. The age is the first of a group.
        level : float or None
            The intervals' coverage. None gives the whole distribution instead: a row for each path.

        Returns
        -------
        DataFrame
            By population, sex and year of purchase: estimate, lower and upper, or else path and value. A period is
            given by its first year, and its purchase is in its middle year.
        """
        contract = Contract(interest, term, deferred, is_insurance=False)
        return self._contract_values(age, contract, level)

    def insurance(
        self, age: float, *, interest: float, term: int | None = None, deferred: int = 0, level: float | None = 0.9
    ) -> pd.DataFrame:
        """Value a life insurance of 1: along the cohort in a forecast, and by period in the years fitted.

        Parameters
        ----------
        age, interest, term, deferred
            As for `Mortality.insurance`. The age is the first of a group.
        level : float or None
            The intervals' coverage. None gives the whole distribution instead: a row for each path.

        Returns
        -------
        DataFrame
            By population, sex and year of purchase: estimate, lower and upper, or else path and value. A period is
            given by its first year, and its purchase is in its middle year.
        """
        contract = Contract(interest, term, deferred, is_insurance=True)
        return self._contract_values(age, contract, level)
