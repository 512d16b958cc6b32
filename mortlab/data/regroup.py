"""Conversion between age groupings, such as single and abridged ages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortlab.data import closure, lifetable
from mortlab.data.actuarial import AgeGroups
from mortlab.data.table import Table
from mortlab.support.arrays import RADIX, Array, frozen
from mortlab.support.errors import unknown


def _edges(table: Table, ages: str | Sequence[float]) -> Array:
    first, last = table.ages[0], table.ages[-1] if table.is_open else table.ages[-1] + table.widths[-1]
    if isinstance(ages, str):
        if ages not in ("single", "abridged"):
            raise unknown("grouping", ages, ["single", "abridged"])
        grid = np.arange(151.0) if ages == "single" else np.array([0.0, 1, *range(5, 151, 5)])
        inner = grid[(grid > first) & (grid <= last)]
        return np.union1d([first], inner if table.is_open else [*inner, last])
    edges = np.asarray(ages, dtype=float)
    if edges.ndim != 1 or len(edges) < 2 or edges[0] != first or edges[-1] > last or np.any(np.diff(edges) <= 0):
        raise table.error(f"the new groups' first ages must rise from {first:g}, and go no higher than {last:g}.")
    return edges if table.is_open else np.union1d(edges, [last])


def regroup(table: Table, ages: str | Sequence[float]) -> tuple[Table, bool]:
    """The table on new groups, and whether any group had to be split."""
    edges = _edges(table, ages)
    starts = edges if table.is_open else edges[:-1]
    widths = np.diff(edges, append=np.inf)[: len(starts)]
    is_split = not np.isin(starts, table.ages).all()
    counts = {name: table.columns[name] for name in ("deaths", "exposure") if name in table.columns}
    columns: dict[str, Array] = {}
    fine, sources = table.ages, np.arange(len(table.ages))
    if is_split or len(counts) < len(table.columns):
        fine = np.union1d(table.ages, starts)
        sources = np.searchsorted(table.ages, fine, side="right") - 1
        whole = lifetable.build(table)
        if whole.known_until < table.ages[-1]:
            raise table.error(f"its rates end at age {whole.known_until:g}. Select the ages below that first.")
        life = _split(table, whole.columns, fine, sources)
        for name, guide in (("deaths", "dx"), ("exposure", "Lx")):
            if name in counts:
                totals = np.bincount(sources, life[guide] + 1e-300)
                counts[name] = counts[name][sources] * (life[guide] + 1e-300) / totals[sources]
        columns = _merged(life, np.searchsorted(fine, starts), widths)
        if any(doubt.kind in closure.DOUBT_KINDS for doubt in whole.doubts):
            # Kept, a doubtful life expectancy would pass for a published one.
            del columns["ex"]
    columns |= {name: np.add.reduceat(values, np.searchsorted(fine, starts)) for name, values in counts.items()}
    return replace(
        table, ages=frozen(starts), widths=frozen(widths), columns={k: frozen(v) for k, v in columns.items()}
    ), is_split


def _split(table: Table, life: dict[str, Array], fine: Array, sources: Array) -> dict[str, Array]:
    """The life table on finer groups, by a monotone cubic through its cumulative hazard. The original lx are kept."""
    from scipy.interpolate import PchipInterpolator

    if len(fine) == len(table.ages):
        return life
    closed = np.isfinite(table.widths)
    knots = np.append(table.ages[0], (table.ages + table.widths)[closed])
    hazard = np.append(0, np.cumsum(-np.log1p(-np.minimum(life["qx"][closed], 1 - 1e-9))))
    ends = np.append(fine[1:], table.ages[-1] + table.widths[-1])
    curve = PchipInterpolator(knots, hazard)
    groups, qx = AgeGroups(fine, ends - fine, table.sex), -np.expm1(curve(fine) - curve(np.minimum(ends, knots[-1])))
    is_whole = groups.widths == table.widths[sources]
    qx = np.where(is_whole, life["qx"][sources], qx)
    ax = np.where(is_whole, life["ax"][sources], groups.ax(groups.mx(qx)))
    outliving = life["lx"][-1] - life["dx"][-1]
    return groups.columns(qx, ax, (life["Tx"][-1] - life["Lx"][-1]) / outliving if outliving > 0 else 0.0)


@np.errstate(all="ignore")
def _merged(life: dict[str, Array], firsts: Array, widths: Array) -> dict[str, Array]:
    lx, dx, lived = life["lx"][firsts], np.add.reduceat(life["dx"], firsts), np.add.reduceat(life["Lx"], firsts)
    qx = np.where((lx > 0) & np.isfinite(widths), np.minimum(dx / lx, 1), 1.0)
    ax = np.where(dx > 1e-9 * RADIX, np.clip((lived - widths * (lx - dx)) / dx, 0, widths), np.nan)
    return {"mx": dx / lived, "qx": qx, "lx": lx, "dx": dx, "ax": ax, "ex": life["ex"][firsts]}
