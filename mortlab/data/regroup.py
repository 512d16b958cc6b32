"""Conversion between age groupings: merging groups, splitting closed ones, and splitting an open one such as 85+.

To split an open group, the oldest ages are taken to be a stable population under Kannisto's hazard μ: the exposure at
age x is in proportion to l(x) exp(-r x), and the deaths to μ(x) times that. This is fitted to the last closed groups
and to the open group's totals, and those totals are then shared out in its proportions. The constants were chosen on
Austria, Czechia, West Germany, the Netherlands and Switzerland since 1965.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mortlab.data import lifetable
from mortlab.data.old_ages import OldAgeCurve
from mortlab.data.table import ALL_CAUSE_YEARS, Table
from mortlab.lifetable.actuarial import AgeGroups, Columns
from mortlab.lifetable.interpolation import childhood_power, survival_curve
from mortlab.lifetable.tables import ABOUT_THE_END, LifeTables
from mortlab.support.arrays import RADIX, Array, frozen
from mortlab.support.errors import distinct, require_count, unknown

_GRIDS = {"single": np.arange(151.0), "abridged": np.array([0.0, 1, *range(5, 151, 5)])}
# The life-table column in proportion to which each count is split.
_GUIDES = {"deaths": "dx", "exposure": "Lx"}


def regroup(table: Table, ages: str | Sequence[float]) -> tuple[Table, bool]:
    """Return the table on new groups, and whether any group had to be split.

    The old groups are first cut at every new edge, and those pieces are then merged into the new groups.
    """
    edges = _edges(table, ages)
    starts = edges if table.is_open else edges[:-1]
    widths = np.diff(edges, append=np.inf)[: len(starts)]
    pieces = np.union1d(table.ages, starts)
    first_pieces = np.searchsorted(pieces, starts)
    parents = np.searchsorted(table.ages, pieces, side="right") - 1
    is_split = len(pieces) > len(table.ages)

    counts = {name: table.columns[name] for name in _GUIDES if name in table.columns}
    columns: Columns = {}
    warnings = table.warnings
    if ALL_CAUSE_YEARS in table.columns and not is_split:
        columns = merged_rates_of_a_cause(table, starts)
    elif is_split and len(table.columns) == len(counts) == 1:
        counts = {
            name: _share_out(values, _from_counts(table, name, pieces), parents) for name, values in counts.items()
        }
    elif is_split or len(counts) < len(table.columns):
        whole = lifetable.build(table)
        if whole.known_until < table.ages[-1]:
            raise table.error(f"its rates end at age {whole.known_until:g}. Select the ages below that first.")
        life = _split(table, whole, pieces, parents) if is_split else whole.estimate(hidden=False)
        counts = {name: _share_out(values, life[_GUIDES[name]], parents) for name, values in counts.items()}
        columns = _merged(life, first_pieces, widths)
        warnings = distinct([*warnings, *whole.curve.warnings_at(pieces)])
        if any(warning.kind in ABOUT_THE_END for warning in whole.warnings):
            # Kept, an unreliable life expectancy would pass for a sound one.
            del columns["ex"]

    for name, values in counts.items():
        columns[name] = np.add.reduceat(values, first_pieces)
    read_only = {name: frozen(values) for name, values in columns.items()}
    regrouped = replace(table, ages=frozen(starts), widths=frozen(widths), columns=read_only, warnings=warnings)
    if "ex" in columns and "ex" not in table.columns:
        regrouped = replace(regrouped, has_computed_ex=True)
    return regrouped, is_split


def merged_rates_of_a_cause(table: Table, starts: Array) -> Columns:
    """Merge a cause's rates as those of all causes are merged, so that the causes still add up."""
    years, rows = table.columns[ALL_CAUSE_YEARS] + 1e-200, np.searchsorted(table.ages, starts)
    merged_years = np.add.reduceat(years, rows)
    return {"mx": np.add.reduceat(table.columns["mx"] * years, rows) / merged_years, ALL_CAUSE_YEARS: merged_years}


def _edges(table: Table, ages: str | Sequence[float]) -> Array:
    """Return the new groups' first ages and, for a closed table, the age at which it ends."""
    first = table.ages[0]
    last = table.ages[-1] if table.is_open else table.ages[-1] + table.widths[-1]
    if isinstance(ages, str):
        if ages not in _GRIDS:
            raise unknown("grouping", ages, _GRIDS)
        grid = _GRIDS[ages]
        edges = np.union1d([first], grid[(grid > first) & (grid <= last)])
    else:
        edges = np.asarray(ages, dtype=float)
        if edges.ndim != 1 or len(edges) < 2 or edges[0] != first or edges[-1] > last or np.any(np.diff(edges) <= 0):
            raise table.error(
                f"the new groups' first ages must rise from {first:g}, and go no higher than {last:g}. "
                "split_open_group() gives older ones."
            )
    return edges if table.is_open else np.union1d(edges, [last])


def _share_out(counts: Array, guide: Array, parents: Array) -> Array:
    """Split each group's count among its pieces, in proportion to the guide, or evenly where that is zero."""
    weights = guide + 1e-300
    shares: Array = weights / np.bincount(parents, weights)[parents]
    return counts[parents] * shares


def _from_counts(table: Table, name: str, pieces: Array) -> Array:
    """Guide the split of deaths alone, or of an exposure alone, by a monotone cubic through their running total."""
    from scipy.interpolate import PchipInterpolator

    is_closed = np.isfinite(table.widths)
    counts = table.columns[name][is_closed]
    if np.isnan(counts).any():
        raise table.error(f"its {name} must have no missing value to be split.", int(np.argmax(np.isnan(counts))))
    knots = np.append(table.ages[0], (table.ages + table.widths)[is_closed])
    totals = np.append(0, np.cumsum(counts))
    if name == "deaths" and knots[0] == 0 and knots[1] > 1:
        # The children's share of all deaths stands in for their probability of dying.
        power = childhood_power(counts[0] / max(np.nansum(table.columns[name]), 1e-300))
        childhood = np.arange(knots[1])
        totals = np.append(counts[0] * (childhood / knots[1]) ** power, totals[1:])
        knots = np.append(childhood, knots[1:])
    running_total = PchipInterpolator(knots, totals)(np.append(pieces, knots[-1]))
    return np.asarray(np.maximum(np.diff(running_total), 0))


def _split(table: Table, whole: LifeTables, pieces: Array, parents: Array) -> Columns:
    """Make the life table on finer groups, from its survival curve. It keeps the old lx."""
    life = whole.estimate(hidden=False)
    curve = survival_curve(whole.groups, life)
    ends = np.append(pieces[1:], table.end)
    groups = AgeGroups(pieces, ends - pieces, table.sex)
    hazards = curve.cumulative_hazard(np.minimum(ends, curve.edges[-1])) - curve.cumulative_hazard(pieces)
    interpolated = -np.expm1(-hazards)

    is_whole = groups.widths == table.widths[parents]
    qx = np.where(is_whole, life["qx"][parents], interpolated)
    ax = np.where(is_whole, life["ax"][parents], groups.ax(groups.mx(qx)))
    outliving = life["lx"][-1] - life["dx"][-1]
    years_beyond = (life["Tx"][-1] - life["Lx"][-1]) / outliving if outliving > 0 else 0.0
    return groups.columns(qx, ax, years_beyond)


@np.errstate(all="ignore")
def _merged(life: Columns, first_pieces: Array, widths: Array) -> Columns:
    lx = life["lx"][first_pieces]
    dx = np.add.reduceat(life["dx"], first_pieces)
    lived = np.add.reduceat(life["Lx"], first_pieces)
    qx = np.where((lx > 0) & np.isfinite(widths), np.minimum(dx / lx, 1), 1.0)
    lived_by_the_dead = lived - widths * (lx - dx)
    ax = np.where(dx > 1e-9 * RADIX, np.clip(lived_by_the_dead / dx, 0, widths), np.nan)
    return {"mx": dx / lived, "qx": qx, "lx": lx, "dx": dx, "ax": ax, "ex": life["ex"][first_pieces]}


YOUNGEST_OPEN_AGE = 60
_YEARS_FITTED, _OLDEST = 15, 130
# A normal prior on the curve's three numbers: the hazard's logit at 85, its slope, and r.
_USUAL, _USUAL_SDS = np.array([-2.1, 0.135, 0.02]), np.array([0.25, 0.012, 0.04])
# Before 80 the slope is only this share of the later one.
_STEEPER_FROM, _SLOPE_BEFORE = 80, 0.86
# From 85 on, r is larger by this much, as the oldest cohorts were thinned by more than today's rates.
_THINNED_FROM, _EXTRA_THINNING = 85, 0.02
# The sds of the misfits, in logs: in the last closed group, and the more for each year of age before it. Counts follow
# the sizes of cohorts, so they may stray far more than rates. The open group's totals should be met almost exactly.
_COUNT_SDS, _RATE_SDS, _TOTAL_SD = (0.1, 0.06), (0.008, 0.005), 0.003
_NOT_QUITE_NONE = 0.1  # added to a count, so that 0 has a logarithm


def split(table: Table, to: int) -> Table:
    """Return the table with single ages from its open group's first age, and a new open group at `to`."""
    require_count("to", to)
    start = table.ages[-1]
    if not table.is_open:
        raise table.error("its last group is closed, so there is nothing to split. ml.read has open_last=.")
    if not YOUNGEST_OPEN_AGE <= start < to < _OLDEST or start % 1:
        raise table.error(
            f"its open group starts at {start:g}. That must be a whole age from {YOUNGEST_OPEN_AGE} on and below to=, "
            f"which is {to} and must be below {_OLDEST}."
        )
    ages = np.append(table.ages[:-1], np.arange(start, to + 1))
    groups = AgeGroups.starting_at(ages, table.sex)
    counts = {name: table.columns[name] for name in ("deaths", "exposure") if name in table.columns}
    if list(table.columns) == ["exposure"]:
        raise table.error("an exposure alone says too little about mortality. Read the deaths with it.")
    columns = _shared_out(table, counts, to, is_stationary=False) if "deaths" in counts else {}
    if len(counts) < len(table.columns):
        columns |= _life_table_columns(table, groups, to)
    read_only = {name: frozen(values) for name, values in columns.items()}
    return replace(table, ages=frozen(ages), widths=frozen(groups.widths), columns=read_only, smooth_from=np.inf)


def _life_table_columns(table: Table, groups: AgeGroups, to: int) -> Columns:
    """Split a life table's deaths and years lived, so that its life expectancy stays as it is."""
    life = lifetable.build(table).estimate()
    new = _shared_out(table, {"deaths": life["dx"], "exposure": life["Lx"]}, to, is_stationary=True)
    mx = new["deaths"] / np.maximum(new["exposure"], 1e-300)
    kept = len(table.ages) - 1  # the closed groups
    mx[:kept] = life["mx"][:kept]
    ax = np.append(life["ax"][:kept], groups.ax(mx)[kept:])
    return {"mx": mx, "qx": groups.qx(mx, ax), "ax": ax}


def _shared_out(table: Table, counts: Mapping[str, Array], to: int, is_stationary: bool) -> Columns:
    """Minimise the squared misfits of the prior, the counts and the rates, each over its sd."""
    from scipy.optimize import least_squares

    rows = np.flatnonzero(table.ages >= table.ages[-1] - _YEARS_FITTED)
    observed = {name: values[rows] for name, values in counts.items()}
    if len(rows) < 2:
        raise table.error(f"the group before the open one is over {_YEARS_FITTED} years wide, so it shows no slope.")
    if not all(np.isfinite(values).all() for values in observed.values()):
        raise table.error(f"the open group and those in the {_YEARS_FITTED} years before it must all have values.")
    ages = np.arange(table.ages[rows[0]], _OLDEST)
    firsts = np.searchsorted(ages, table.ages[rows])
    years_before = np.append(table.ages[-1] - table.ages[rows][1:], 0)

    def sds(near: float, per_year: float) -> Array:
        noise = 0 if is_stationary else 1 / (observed["deaths"] + _NOT_QUITE_NONE)
        allowed = np.append(near + per_year * years_before[:-1], _TOTAL_SD)
        return np.asarray(np.sqrt(allowed**2 + noise))

    def misfits(parameters: Array) -> Array:
        shape, scale = parameters[:-1], parameters[-1]
        curves = _curves(ages, shape, is_stationary)

        def log_ratio(name: str) -> Array:
            by_group = np.add.reduceat(curves[name], firsts)
            return np.asarray(np.log(by_group / (observed[name] + _NOT_QUITE_NONE)) + scale)

        of_prior = (shape - _USUAL) / _USUAL_SDS
        if "exposure" not in observed:
            return np.concatenate([of_prior, log_ratio("deaths") / sds(*_COUNT_SDS)])
        of_counts = log_ratio("exposure") / sds(*_COUNT_SDS)
        of_rates = (log_ratio("deaths") - log_ratio("exposure")) / sds(*_RATE_SDS)
        return np.concatenate([of_prior, of_counts, of_rates])

    first_scale = np.log((observed["deaths"].sum() + 1) / _curves(ages, _USUAL, is_stationary)["deaths"].sum())
    bounds = [-6, 0.02, -0.15, -np.inf], [2, 0.3, 0.2, np.inf]
    best = least_squares(misfits, np.append(_USUAL, first_scale), bounds=bounds, x_scale="jac")
    curves = _curves(ages, best.x[:-1], is_stationary)
    columns = {}
    new_firsts = np.arange(firsts[-1], np.searchsorted(ages, to) + 1)  # single ages, and then the new open group
    for name, values in counts.items():
        shares = np.add.reduceat(curves[name], new_firsts)
        columns[name] = np.append(values[:-1], values[-1] * shares / shares.sum())
    return columns


def _curves(ages: Array, shape: Array, is_stationary: bool) -> Columns:
    """Return the stable population's deaths and exposure at single ages, on any scale."""
    level, slope, growth = shape
    middles = ages + 0.5
    bent = middles + (_SLOPE_BEFORE - 1) * np.minimum(middles - _STEEPER_FROM, 0)
    hazard = OldAgeCurve("kannisto", 85, np.array(level), np.array(slope)).hazard(bent)
    qx = hazard / (1 + hazard / 2)  # as the life table has it
    deaths = np.cumprod(np.append(1, 1 - qx[:-1])) * qx
    if not is_stationary:
        deaths *= np.exp(-growth * (ages - ages[0]) - _EXTRA_THINNING * np.maximum(middles - _THINNED_FROM, 0))
    return {"deaths": deaths, "exposure": deaths / hazard}
