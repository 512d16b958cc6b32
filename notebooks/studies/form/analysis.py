"""The lesson's steps for one table: its own life table, a ranking of laws, and each law's table in single ages."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import mortlab as ml
from mortlab.data import lifetable
from mortlab.fitting import diagnostics
from mortlab.fitting.specification import default_objective
from mortlab.lifetable import plausibility
from mortlab.support.findings import collected_warnings

if TYPE_CHECKING:
    from mortlab.fitting.result import Fit

LAST_AGE = 110


@dataclass
class Analysis:
    """What could be computed from one table. `warnings` says why anything else could not."""

    table: ml.Mortality
    own_life_table: pd.DataFrame | None = None
    fits: dict[str, Fit] = field(default_factory=dict)
    smooth_tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    ranking: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def best(self) -> str | None:
        """The first law of the ranking that converged and has a plausible table, or failing that the first."""
        if self.ranking is None:
            return None
        is_usable = self.ranking["converged"] & self.ranking["plausible"]
        return self.ranking.index[is_usable][0] if is_usable.any() else self.ranking.index[0]

    def warnings_with(self, law: str | None) -> list[str]:
        """List the warnings about the data, and then those about this law."""
        if law is None:
            return self.warnings
        of_law = dict.fromkeys([*self.fits[law].warnings, *self.smooth_tables[law].attrs["warnings"]])
        return [*self.warnings, *(f"{law}: {text}" for text in of_law if text not in self.warnings)]

    def notes_with(self, law: str | None) -> list[str]:
        """List what was assumed about the data, and then in fitting this law."""
        if law is None:
            return self.notes
        fit = self.fits[law]
        of_law = [*diagnostics.notes(fit.specification, fit.solution.theta), *self.smooth_tables[law].attrs["notes"]]
        said = [*self.table.notes, *self.notes, *self.smooth_tables[law].attrs["warnings"]]
        notes = [*self.notes, *(f"{law}: {text}" for text in of_law if text not in said)]
        if law == self.best and law != self.ranking.index[0]:
            notes.append(f"{law} is the best law that converged and has a plausible table to age {LAST_AGE}.")
        return notes


def analyse(table: ml.Mortality, laws: Sequence[str], ages: tuple[float, float] | None) -> Analysis:
    """Compute all that can be. A step that fails leaves a warning, and the others go on."""
    analysis = Analysis(table)
    # Each result keeps its own warnings, so Python need not issue them too.
    with collected_warnings():
        try:
            analysis.own_life_table = _own_life_table(table)
            analysis.warnings += analysis.own_life_table.attrs["warnings"]
            analysis.notes += analysis.own_life_table.attrs["notes"]
        except ml.DataError as error:
            analysis.warnings.append(f"The data give no life table of their own. {error}")
        for law in laws:
            try:
                analysis.fits[law], analysis.smooth_tables[law] = _fit_and_smooth(law, table, ages)
            except ml.DataError as error:
                analysis.warnings.append(f"{law} is left out of the ranking. {error}")
    if analysis.fits:
        analysis.ranking = _ranking(analysis.fits, analysis.smooth_tables)
    return analysis


def _own_life_table(table: ml.Mortality) -> pd.DataFrame:
    """Make the data's life table, with a first column that says where each row's rate comes from."""
    life, (given,) = table.life_table(), table.tables
    in_data = lifetable.own_rates(given, given.groups, smooth=False)
    # A life table keeps the qx of a closed group, and the mx of an open one, unless it smooths or fills them in.
    is_open = np.isinf(given.widths)
    used, own = np.where(is_open, life["mx"], life["qx"]), np.where(is_open, in_data.mx, in_data.qx)
    source = np.where(np.isclose(used, own, rtol=1e-9, atol=0), "data", "modelled").astype(object)
    if given.is_open and source[-1] == "modelled" and np.isclose(life["ex"].iloc[-1], given.last("ex")):
        source[-1] = "the data's life expectancy"
    source[life["mx"].isna()] = "missing"
    life.insert(0, "source", source)
    return life


def _fit_and_smooth(law: str, table: ml.Mortality, ages: tuple[float, float] | None) -> tuple[Fit, pd.DataFrame]:
    # Scores can be compared only under one likelihood.
    fit = ml.fit(law, table, objective=default_objective(table.tables[0]), ages=ages)
    if fit.specification.likelihood.residual_df < 1:
        raise ml.DataError("It has as many parameters as the ages can determine, so its fit cannot be scored.")
    fitted_ages = fit.residuals().index
    single_ages = range(math.ceil(fitted_ages[0]), max(LAST_AGE, math.floor(fitted_ages[-1])) + 1)
    return fit, fit.life_table(single_ages)


def _ranking(fits: dict[str, Fit], smooth_tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    ranking = ml.compare(fits, criterion="qaic")
    ranking["plausible"] = pd.Series({law: _is_plausible(smooth) for law, smooth in smooth_tables.items()})
    return ranking[["parameters", "dispersion", "delta_aic", "delta_qaic", "converged", "plausible", "warnings"]]


def _is_plausible(smooth: pd.DataFrame) -> bool:
    """Say whether remaining life expectancy falls at every age from 60 on, and is always within mortlab's limits."""
    is_falling = (smooth.loc[60:, "ex"].diff().iloc[1:] < 0).all()
    return bool(is_falling and not plausibility.check_every_age(smooth.index.to_numpy(), smooth["ex"].to_numpy()))
