"""What a model has learnt from some data: by fitting, or from a saved file.

Forecasters take equal steps, so each period is first placed at the middle of its step.
The table of a short period, such as 2020-2021 after decades, describes an earlier time than the middle of its step.
A forecaster therefore learns from that table with its rates moved along their recent trend to the step's middle. Its
account of that period is then moved back.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import numpy as np

from mortlab.data import lifetable
from mortlab.data.mortality import Mortality
from mortlab.data.stored import unpack_data
from mortlab.data.table import Table, require_one_kind
from mortlab.forecasting.forecaster import PanelModel, Run, State
from mortlab.forecasting.history import History, age_kernel
from mortlab.forecasting.panel import NO_STEP, Panel, time_grid
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import distinct, shorten
from mortlab.support.findings import Finding, unpack_findings
from mortlab.support.storage import Saved


@dataclass(frozen=True, eq=False)
class Estimation(Generic[State]):
    """The `state` that was learnt from a `panel` of the `data`, which still hold any excluded years."""

    data: Mortality
    panel: Panel
    state: State
    notes: tuple[str, ...]
    observed: Panel  # `panel` itself, unless some periods were moved to the middle of their steps
    centred: Centred | None
    seed: int | None


def estimate(model: PanelModel[State], data: Mortality, run: Run) -> Estimation[State]:
    """Arrange the ages and years that the model is to learn from, and let it learn."""
    require_one_kind(data.tables, "fitted")
    data = model.restricted(data)
    observed = _with_excluded(model.arrange(data), data)
    moved = centred(observed)
    panel = _with_excluded(model.arrange(moved.data), data) if moved else observed
    state, notes = model.delegate().estimate(panel, run)
    return Estimation(data, panel, state, tuple(notes), observed, moved, run.seed)


def unpack_estimation(model: PanelModel[State], saved: Saved) -> Estimation[State]:
    """Give the model back what it had learnt."""
    data, notes = unpack_data(saved.groups["data"]), unpack_findings(saved.meta["notes"])
    observed = _with_excluded(model.arrange(data, saved.meta["step"]), data)
    moved = centred(observed) if saved.meta.get("is_centred") else None
    panel = _with_excluded(model.arrange(moved.data), data) if moved else observed
    if saved.format_version < 5 and len({len(table.years_covered) for table in observed.data.tables}) > 1:
        text = "An earlier release fitted this, and took any short period for a whole step. A new fit does not."
        notes += (Finding("short period", text),)
    state = model.from_dataset(saved.groups[model.saved_group])
    return Estimation(data, panel, state, notes, observed, moved, saved.meta.get("seed"))


def _with_excluded(panel: Panel, data: Mortality) -> Panel:
    """Tell a panel which of the data's tables it lacks, so that it can tell an excluded year from a missing one."""
    kept = {table.key for table in panel.data.tables}
    excluded = tuple(table for table in data.tables if table.key not in kept)
    return replace(panel, excluded=excluded) if excluded else panel


class Centred(NamedTuple):
    """The tables to learn from, the (series, year, age) factors by which their rates were moved, and a note on it."""

    data: Mortality
    factors: Array
    note: str


def centred(panel: Panel) -> Centred | None:
    """Move each table that is off the middle of its step. Give None if there is none."""
    if panel.step == NO_STEP:
        return None
    grid = time_grid(panel.data.tables)
    factors = np.ones((len(panel.histories), len(panel.years), len(panel.ages)))
    moved = {}
    for table in panel.data.tables:
        row, step = panel.place_of(table)
        if years_off := grid.middles[step] - _middle(table):
            factors[row, step] = np.exp(years_off * _trend_near(panel.histories[row], _middle(table)))
            panel_rows = np.maximum(np.searchsorted(panel.ages, table.ages, side="right") - 1, 0)
            moved[table] = _scaled(table, factors[row, step, panel_rows])
    if not moved:
        return None
    note = (
        f"These periods are not as long as a step: {shorten(distinct(table.when for table in moved), 4)}. For the "
        "fit, such a table is moved along its trend to the middle of its step. The intervals leave out that error."
    )
    tables = tuple(moved.get(table, table) for table in panel.data.tables)
    return Centred(replace(panel.data, tables=tables), factors, note)


def _middle(table: Table) -> float:
    return float(np.mean(table.years_covered))


@np.errstate(all="ignore")
def _trend_near(history: History, time: float) -> Array:
    """Return each age's yearly change of log rate: the slope of a line through the tables nearest in time."""
    middles = np.sort([_middle(table) for table in history.data.tables])
    tables_behind_trend = 6
    nearest = np.argsort(np.abs(middles - time))[:tables_behind_trend]
    logs = np.log(history.mx[history.observed][nearest])
    offsets = middles[nearest] - middles[nearest].mean()
    slopes = offsets @ logs / (offsets @ offsets)

    # An age with a zero or a gap has no slope of its own, and takes its neighbours'.
    weights = age_kernel(history.ages) * np.isfinite(slopes)
    smooth = weights @ np.where(np.isfinite(slopes), slopes, 0) / weights.sum(axis=1)
    steepest_trend = 0.06  # in a log rate, per year
    return np.asarray(np.clip(np.nan_to_num(smooth), -steepest_trend, steepest_trend))


def _scaled(table: Table, factors: Array) -> Table:
    if table.has_counts:
        columns = {"deaths": frozen(table.columns["deaths"] * factors), "exposure": table.columns["exposure"]}
    else:
        columns = {"mx": frozen(lifetable.build(table).estimate(hidden=False)["mx"] * factors)}
    return replace(table, columns=columns)
