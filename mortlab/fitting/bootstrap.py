"""The result of a bootstrap."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from mortlab.data.actuarial import COLUMNS, Columns
from mortlab.data.lifetable import age_index
from mortlab.display.report import Report, Reportable, rounded
from mortlab.fitting import life_tables
from mortlab.fitting.search import Solution
from mortlab.fitting.specification import Specification
from mortlab.models.components import component_table
from mortlab.support.arrays import Array
from mortlab.support.errors import tails, unknown, warn

# A fit makes its bootstrap, so this module cannot import that class. It only hands the fit back.
FitType = TypeVar("FitType")


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Reportable, Generic[FitType]):
    """Refits of resampled data, from `fit.bootstrap()`. Intervals are percentiles over the refits that converged.

    Attributes
    ----------
    fit : Fit
        The fit that was resampled.
    method : str
        How the data were resampled.
    failures : int
        How many refits did not converge, and are left out.
    """

    fit: FitType
    method: str
    failures: int
    _specification: Specification
    _solution: Solution
    _refits: Array

    @property
    def params(self) -> pd.DataFrame:
        """A row for each refit, and a column for each parameter."""
        return pd.DataFrame(self._refits, columns=list(self._specification.model.parameters), copy=True)

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust these intervals, in words."""
        found = [doubt.text for doubt in life_tables.doubts_about(self._specification, self._solution.theta)]
        if self.failures:
            found.append(f"{self.failures} of {self._count} refits did not converge, and are left out.")
        return found

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the parameters.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            By parameter: estimate, se, lower and upper.
        """
        return _intervals(self._thetas, list(self._specification.model.parameters), level)

    def life_table(self, column: str = "ex", level: float = 0.95, ages: Sequence[float] | None = None) -> pd.DataFrame:
        """Summarise one column of the life table.

        Parameters
        ----------
        column : str
            Such as "ex" or "qx".
        level : float
            The intervals' coverage.
        ages : sequence of numbers, optional
            As for `Fit.life_table`.

        Returns
        -------
        DataFrame
            By age: estimate, se, lower and upper.
        """
        if column not in COLUMNS:
            raise unknown("life-table column", column, COLUMNS)
        index, columns = self._life_tables(ages)
        return _intervals(columns[column], index, level)

    def interval(self, quantity: Callable[[pd.DataFrame], float], level: float = 0.95) -> pd.Series:
        """Summarise any function of the life table.

        Parameters
        ----------
        quantity : function
            Takes a life table and returns a number.
        level : float
            The interval's coverage.

        Returns
        -------
        Series
            The estimate, se, lower and upper.
        """
        index, columns = self._life_tables(None)
        by_refit = np.stack(list(columns.values()), axis=-1)
        values = [quantity(pd.DataFrame(rows, index, list(columns))) for rows in by_refit]
        return _intervals(np.array(values)[:, None], ["quantity"], level).iloc[0]

    def lifespan(self, level: float = 0.95) -> pd.DataFrame:
        """Summarise the measures of `Fit.lifespan`.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            By measure: estimate, se, lower and upper.
        """
        warn(life_tables.build(self._specification, self._solution).warnings)
        measures = pd.DataFrame(life_tables.lifespans(self._specification, self._thetas))
        return _intervals(measures.to_numpy(), measures.columns, level)

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """Describe a mixture's components.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            By component: share, mode, mean, sd, skewness and e0_contribution, and then their intervals.
        """
        return component_table(self._specification.model, self._thetas, level)

    @property
    def _count(self) -> int:
        return len(self._refits) + self.failures

    @property
    def _thetas(self) -> Array:
        """The estimate, and then the refits."""
        return np.vstack([self._solution.theta, self._refits])

    def _life_tables(self, ages: Sequence[float] | None) -> tuple[pd.Index, Columns]:
        own = life_tables.build(self._specification, self._solution, ages)
        warn(own.warnings)
        return age_index(own.groups.ages), life_tables.columns(self._specification, self._thetas, own.groups)

    def _report(self) -> Report:
        notes = ["Each refit starts at the estimate, so the intervals describe this optimum, not its rivals."]
        if self.method == "multinomial" and self._specification.problem.target.is_nominal:
            notes.append("With no death total the radix stands in, so the intervals are nominal. Give total_deaths=.")
        name = self._specification.model.name
        title = f"{self.method.capitalize()} bootstrap of {name}: {self._count:,} samples, 95% intervals"
        return Report(title, warnings=self.warnings, table=rounded(self.summary()), notes=notes)


def _intervals(values: Array, index: Iterable[object], level: float) -> pd.DataFrame:
    """Summarise (row, quantity) values, of which the first row is the estimate and the rest are refits."""
    refits = pd.DataFrame(values[1:], columns=index)
    lower, upper = refits.quantile(tails(level)).to_numpy()
    return pd.DataFrame({"estimate": values[0], "se": refits.std(), "lower": lower, "upper": upper})
