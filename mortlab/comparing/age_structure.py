"""The people within wide age groups, by whom a model's rates are merged to meet a table in such groups.

A life table's own person-years are those of a stationary population, which is older within a group than most real ones.
In groups of ten years that overstates the deaths expected by several per cent, as much as an epidemic adds.
"""

import numpy as np

from mortlab.data import lifetable
from mortlab.data.mortality import Mortality
from mortlab.data.old_ages import LATEST_SMOOTHING_START
from mortlab.data.table import Table
from mortlab.lifetable.labels import Labelled
from mortlab.lifetable.result import Result
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding


def nearest_counts(model: Result, label: Labelled) -> Table | None:
    """Find the table of counts, among a model's data for one series, that is nearest in time to one of its tables."""
    data = getattr(model, "data", None)
    tables = data.tables if isinstance(data, Mortality) else ()
    counted = [table for table in tables if table.series == label.series and table.has_counts and not table.is_cohort]
    return min(counted, key=lambda table: abs(_years_from(table, label)), default=None)


def projected_exposure(counted: Table, label: Labelled, ages: Array, lived: Array) -> Array:
    """Age a table's exposure on to another year, in the groups that start at `ages`, whose Lx is `lived`.

    Exposure over Lx is the size of a birth cohort, which moves up by a year of age each year.
    """
    lived_by = np.append(0, np.cumsum(lived))
    edges = np.append(ages, ages[-1] + 1)
    own_edges = np.append(counted.ages, min(counted.end, edges[-1]))
    lived_in_groups = np.diff(np.interp(own_edges, edges, lived_by))
    exposure = counted.columns["exposure"]
    is_known = (lived_in_groups > 0) & (exposure > 0)
    if not is_known.any():
        return lived
    sizes = exposure[is_known] / lived_in_groups[is_known]
    ages_then = _middles(edges) - _years_from(counted, label)
    return np.asarray(lived * np.interp(ages_then, _middles(own_edges)[is_known], sizes))


def about_life_table_rates(counted: Table) -> list[Finding]:
    """Warn if a table's wide groups have life-table rates that are not their deaths over their exposure."""
    is_wide = (counted.widths > 1) & (counted.ages < LATEST_SMOOTHING_START)
    if not is_wide.any() or not {"qx", "lx", "dx"} & set(counted.columns):
        return []
    by_life_table = np.nansum((lifetable.build(counted).mx[0, 0] * counted.columns["exposure"])[is_wide])
    deaths = np.nansum(counted.columns["deaths"][is_wide])
    notable_share = 0.005
    if deaths == 0 or abs(by_life_table - deaths) <= notable_share * deaths:
        return []
    text = (
        f"It was fitted to life tables in wide age groups, whose rates give {by_life_table / deaths - 1:+.1%} deaths "
        f"against those counted in {counted.when}. The deaths expected may be off by as much. Fit it to single ages, "
        "and regroup only the observed table."
    )
    return [Finding("life-table rates", text)]


def _years_from(table: Table, label: Labelled) -> float:
    if not (table.years_covered and label.years_covered):
        return 0.0
    return float(np.mean(label.years_covered) - np.mean(table.years_covered))


def _middles(edges: Array) -> Array:
    return np.asarray((edges[:-1] + edges[1:]) / 2)
