"""What a model implies at given parameters: its life table, its death rates, and its hazard at exact ages."""

import numpy as np

from mortlab.lifetable.actuarial import AgeGroups, Columns
from mortlab.models.cells import CERTAIN_DEATH, cell_hazards, yearly
from mortlab.models.model import Model, kind_of, require_valid
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding

# Beyond this age the hazard is held constant.
LAST_AGE = 150.0
# Infant deaths crowd at birth, so the first year is cut finer and finer towards it.
BIRTH_EDGES = 2.0 ** -np.arange(1, 13)
# The highest qx of a closed age group. At 1, nobody would be left for the next group.
ALMOST_CERTAIN = 1 - 1e-6


def valid_hazards(model: Model, theta: Array, edges: Array, check: bool) -> Array:
    """Return cell hazards: NaN, or with `check` an error, where the formula fails while anyone is still alive."""
    hazard = cell_hazards(model.cells, theta, edges)
    if hazard.min(initial=0) >= 0:
        return np.minimum(hazard, CERTAIN_DEATH)
    is_invalid = ~(hazard >= 0)
    nobody_left = 25.0  # a cumulative hazard, which one in 10¹¹ survives
    is_extinct = np.cumsum(np.where(is_invalid, 0, hazard), axis=1) > nobody_left
    hazard = np.where(is_invalid & is_extinct, CERTAIN_DEATH, hazard)
    if check:
        for values, own_hazard in zip(theta, hazard):
            require_valid(model, values, edges, own_hazard)
    return np.where(hazard >= 0, np.minimum(hazard, CERTAIN_DEATH), np.nan)


@np.errstate(all="ignore")
def about_integration(model: Model, theta: Array, first_age: float, end: float) -> list[Finding]:
    """Check that the quadrature follows the hazard between two ages, by cutting each year into finer cells."""
    if not _is_integrated(model):
        return []
    oldest, pieces = 110, 7
    ages = np.arange(max(np.ceil(first_age), 1), min(end, oldest) + 0.5)  # the first year has a finer rule already
    if len(ages) < 2:
        return []
    edges = ages[0] + np.arange(pieces * (len(ages) - 1) + 1) / pieces
    usual = cell_hazards(model.cells, theta, ages)
    finer = cell_hazards(model.cells, theta, edges).reshape(*usual.shape, pieces).sum(axis=2)
    errors = np.where((finer > 0) & (finer < 1), np.abs(usual / finer - 1), 0).max(axis=0)
    if not errors.max() > 0.005:
        return []
    text = (
        f"The hazard changes too sharply within age {ages[errors.argmax()]:g} to be integrated: that year's is off by "
        f"about {errors.max():.1%}. The estimates and their errors may then be wrong. Smooth any step or narrow hump "
        "over a year or more, or state the law by survival=, which needs no integration."
    )
    return [Finding("sharp hazard", text)]


def _is_integrated(model: Model) -> bool:
    if model.components:
        return any(map(_is_integrated, model.components.values()))
    return model.cells is model.definition and kind_of(model) == "hazard"


def years_lived(hazard: Array, widths: Array) -> Array:
    """Return n (1 - exp(-H)) / H, the years lived per person who enters a cell of constant hazard."""
    share: Array = np.where(hazard > 1e-12, -np.expm1(-hazard) / hazard, 1.0)
    return widths * share


@np.errstate(all="ignore")
def life_table(model: Model, theta: Array, groups: AgeGroups, check: bool = True) -> Columns:
    """Return every column, as (batch, age). Person-years come from the model's own survival within each group."""
    is_open = np.isinf(groups.widths[-1])
    bounds = groups.ages if is_open else np.append(groups.ages, groups.ages[-1] + groups.widths[-1])
    last_edge = max(LAST_AGE, bounds[-1] + 10)
    edges = yearly(np.union1d(bounds, [last_edge, *BIRTH_EDGES[bounds[0] < BIRTH_EDGES]]))
    hazard, lived = _hazards_and_years_lived(model, theta, edges, check)

    rows = np.searchsorted(edges, bounds)
    ex = _life_expectancies(hazard, lived, np.diff(edges))[:, rows]
    widths = groups.widths[: len(bounds) - 1]  # of the closed groups
    group_hazard = np.add.reduceat(hazard, rows, axis=1)[:, :-1]
    qx = -np.expm1(-group_hazard)
    # A group's life expectancy is e = q a + (1 - q) (n + the next e).
    ax = (ex[:, :-1] - np.exp(-group_hazard) * (ex[:, 1:] + widths)) / qx
    ax = np.where(qx > 1e-9, np.clip(ax, 0, widths), widths / 2)
    if kind_of(model) == "qx" and groups.starts_with_infants:
        # A law of qx is silent on when in their first year infants die.
        infants = groups.take(slice(1))
        ax[:, :1] = infants.ax(infants.mx(qx[:, :1]))
    if not is_open:
        return groups.columns(qx, ax, ex[:, -1])
    return groups.columns(np.column_stack([qx, np.ones(len(qx))]), np.column_stack([ax, ex[:, -1]]))


@np.errstate(all="ignore")
def rates_of(model: Model, theta: Array, groups: AgeGroups) -> Array:
    """Turn (..., parameter) vectors into (..., age) rates, on groups that end with an open one.

    A closed group's rate is that which gives the model's own qx. The open group's is one over its life expectancy.
    This serves many thousands of draws, so its cells are coarser than those of `life_table`, and end sooner.
    """
    ages = groups.ages
    last_edge = max(120, ages[-1] + 15)  # few are left by then, so their hazard may be held constant
    edges = yearly(np.append(ages, last_edge))
    first_cells = np.searchsorted(edges, ages)
    has_single_ages = first_cells[-1] == len(ages) - 1
    open_widths = np.diff(edges)[first_cells[-1] :]
    flat = theta.reshape(-1, theta.shape[-1])
    rates = np.empty((len(flat), len(ages)), np.float32)
    for rows in _batches(len(flat)):
        hazard = valid_hazards(model, flat[rows], edges, check=False)
        by_group = hazard[:, : len(ages)] if has_single_ages else np.add.reduceat(hazard, first_cells, axis=1)
        qx = -np.expm1(-by_group)
        rates[rows] = groups.mx(np.minimum(qx, ALMOST_CERTAIN))
        open_hazard = hazard[:, first_cells[-1] :]
        expectancy = _life_expectancies(open_hazard, years_lived(open_hazard, open_widths), open_widths)
        rates[rows, -1] = 1 / expectancy[:, 0]
    return rates.reshape(*theta.shape[:-1], len(ages))


def closed_ax(model: Model, theta: Array, groups: AgeGroups) -> Array:
    """Return the (..., age) ax of (..., parameter) vectors, with NaN for the open group and for a vector of NaN."""
    flat = theta.reshape(-1, theta.shape[-1])
    ax = np.full((len(flat), len(groups.ages)), np.nan, np.float32)
    known = np.flatnonzero(np.isfinite(flat).all(axis=1))
    for batch in _batches(len(known)):
        rows = known[batch]
        ax[rows, :-1] = life_table(model, flat[rows], groups, check=False)["ax"][:, :-1]
    return ax.reshape(*theta.shape[:-1], -1)


def _batches(count: int) -> list[slice]:
    """Split this many parameter vectors into batches, which bounds the memory used."""
    size = 1000
    return [slice(first, first + size) for first in range(0, count, size)]


def _hazards_and_years_lived(model: Model, theta: Array, edges: Array, check: bool) -> tuple[Array, Array]:
    """Return each cell's hazard, and the years lived per person who enters it, allowing for the hazard's change."""
    widths = np.diff(edges)
    halves = valid_hazards(model, theta, np.sort(np.append(edges, edges[:-1] + widths / 2)), check)
    first_half, second_half = halves[:, ::2], halves[:, 1::2]
    hazard = first_half + second_half
    # Richardson's extrapolation, from one and from two pieces of constant hazard.
    in_one_piece = years_lived(hazard, widths)
    in_two_pieces = years_lived(first_half, widths / 2) + np.exp(-first_half) * years_lived(second_half, widths / 2)
    return hazard, (4 * in_two_pieces - in_one_piece) / 3


def _life_expectancies(hazard: Array, lived: Array, widths: Array) -> Array:
    """Return the life expectancy at each edge, by e[i] = lived[i] + exp(-H[i]) e[i + 1].

    Beyond the last edge, the last cell's hazard holds for ever.
    """
    expectancy = np.empty((len(hazard), len(widths) + 1))
    expectancy[:, -1] = widths[-1] / np.maximum(hazard[:, -1], 1e-12)
    surviving = np.exp(-hazard)
    for cell in reversed(range(len(widths))):
        expectancy[:, cell] = lived[:, cell] + surviving[:, cell] * expectancy[:, cell + 1]
    return expectancy


@np.errstate(all="ignore")
def hazard_at(model: Model, theta: Array, ages: Array) -> Array:
    """Return μ(x) = -d log S / dx, just after each age, for one parameter vector.

    With H1 and H2 the hazards of two successive cells of width h, that is (3 H1 - H2) / 2h, up to a term in h².
    """
    return np.array([_hazard_after(model, theta, age) for age in ages.flat], dtype=float).reshape(ages.shape)


def _hazard_after(model: Model, theta: Array, age: float) -> float:
    usual_step = 1e-4  # years, so short that the term in h² is negligible
    # Both cells stay within the year of age, at whose end the hazard of a law of qx jumps.
    step = min(usual_step, (np.floor(age) + 1 - age) / 2)
    if step < usual_step / 1000:
        return _hazard_after(model, theta, age - usual_step)
    edges = yearly(age + step * np.arange(3))
    cells = cell_hazards(model.cells, theta[None], edges)
    require_valid(model, theta, edges, cells[0])
    first, second = cells[0, :2]
    # Some hazards, such as a falling Weibull's, have no limit at birth.
    is_infinite_at_birth = age == 0 and first > 1.01 * second > 0
    if is_infinite_at_birth or first >= CERTAIN_DEATH:
        return np.inf
    return max(float(3 * first - second) / (2 * step), 0.0)
