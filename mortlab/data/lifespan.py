"""Summary measures of the distribution of ages at death, for a batch of life tables."""

import numpy as np

from mortlab.support.arrays import Array

_OLDEST_CHILD = 10


@np.errstate(all="ignore")
def lifespan_measures(columns: dict[str, Array], ages: Array, widths: Array) -> dict[str, Array]:
    """`columns` are (batch, age). All measures are conditional on reaching the first age."""
    lx, dx, ax, ex = (columns[name] for name in ("lx", "dx", "ax", "ex"))
    share, closed = dx / lx[:, :1], np.isfinite(widths)
    # Those who outlive a closed last group are one more open group, with a constant hazard.
    outliving = np.maximum(1 - share.sum(axis=1, keepdims=True), 0) * closed[-1]
    beyond = np.nan_to_num((columns["Tx"] - columns["Lx"])[:, -1:] / (outliving * lx[:, :1]), posinf=0, neginf=0)
    end = ages[-1] + np.where(closed[-1], widths[-1], 0)
    share, at_death = np.hstack([share, outliving]), np.hstack([ages + ax, end + beyond])
    within = np.hstack([np.where(closed, np.minimum(ax, widths - ax) ** 2 / 3, ax**2), beyond**2])
    next_ex = np.hstack([ex[:, 1:], beyond])
    lost = np.hstack([np.where(closed, ex + ax / widths * (next_ex - ex), ex), beyond])

    mean = ages[0] + ex[:, :1]
    disparity = (share * lost).sum(axis=1)
    known = len(ages) + closed[-1]
    edges, dead = np.append(ages, end)[:known], (np.cumsum(share, axis=1) - share)[:, :known]
    quartiles = np.array([np.interp([0.25, 0.75], row, edges, right=np.nan) for row in dead])
    adult = closed & (ages >= min(_OLDEST_CHILD, ages[closed][-1]))
    measures = {
        "life_expectancy": ex[:, 0],
        "mode": peak((ages + widths / 2)[adult], (dx / widths)[:, adult]),
        "disparity": disparity,
        "entropy": disparity / ex[:, 0],
        "sd": np.sqrt((share * ((at_death - mean) ** 2 + within)).sum(axis=1)),
        "iqr": quartiles[:, 1] - quartiles[:, 0],
    }
    # Without the end of life there is no distribution to describe.
    return {name: np.where(np.isnan(ex[:, 0]), np.nan, values) for name, values in measures.items()}


@np.errstate(all="ignore")
def peak(x: Array, heights: Array) -> Array:
    """Where each row is highest, by a parabola through its highest point and that point's neighbours."""
    top = heights.argmax(axis=1)
    if len(x) < 3:
        return x[top]
    around = np.clip(top, 1, len(x) - 2)[:, None] + np.arange(-1, 2)
    (x0, x1, x2), (y0, y1, y2) = x[around].T, np.take_along_axis(heights, around, axis=1).T
    rise, fall = (y1 - y0) / (x1 - x0), (y2 - y1) / (x2 - x1)
    vertex = (x0 + x1) / 2 + (x2 - x0) / 2 * rise / (rise - fall)
    return np.where((top == around[:, 1]) & np.isfinite(vertex), vertex, x[top])
