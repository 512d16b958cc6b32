"""`ml.decompose`: which ages, causes, parameters or components make a gap in life expectancy."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.comparing.causes import Causes, sizes_of, table_by_cause, without_causes
from mortlab.comparing.sources import Choice, Compared, Law, chosen_table, compared, law_of, laws_at_close_optima
from mortlab.data.mortality import Mortality
from mortlab.display import decompositions
from mortlab.display.causes import plot_gap_by_cause
from mortlab.display.progress import shows_progress
from mortlab.lifetable import decrements
from mortlab.lifetable.actuarial import AgeGroups, age_index
from mortlab.lifetable.labels import Labelled
from mortlab.lifetable.result import Result, share_draws
from mortlab.models import schedule
from mortlab.models.components import FAR_APART, about_order, component_of_each, component_table
from mortlab.models.mixture import Mixture
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, distinct, require_known, shorten, spans, tails
from mortlab.support.findings import Finding, as_findings, collected_warnings, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LARGEST_REMAINDER = 0.005  # years
_OFFSETTING = 4  # how many times the gap, or a year, the parts' sizes may add up to
_FEW_INVALID = 0.05
_NOTABLE_MOVE = 0.25  # years


@shows_progress("Decomposing")
def decompose(
    a: Result,
    b: Result,
    *,
    by: str = "age",
    method: str | None = None,
    age: float | None = None,
    level: float | None = None,
    select_a: Choice = None,
    select_b: Choice = None,
    plot: bool = False,
    ax: Axes | None = None,
) -> pd.DataFrame:
    """Share out the life expectancy of `b` minus that of `a`, in years.

    Parameters
    ----------
    a, b : Mortality, Causes, or any fit or forecast
        One table each. If their age groups differ, the result has those that they share.
    by : "age", "cause", "parameter" or "component"
        "cause" needs two `Causes`, and shares each age's part among them as their rates differ. The last two need fits
        or posteriors of one law. A component's part is that of its parameters and its weight.
    method : "arriaga" or "horiuchi", optional
        By age the default is Arriaga's. Horiuchi's, which the others use, only changes sign if a and b are swapped.
    age : number, optional
        The age of the life expectancy. By default it is the first that both have.
    level : float, optional
        The coverage of intervals, from the draws of a posterior or a forecast, or from a fit's bootstrap. An observed
        table counts as exact.
    select_a, select_b : dict, optional
        Which population, sex and year to take from a result that holds several, as in `{"year": 2010}`.
    plot : bool
        Whether to draw the parts as bars too.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    DataFrame
        By age, age and cause, parameter or component: contribution, and any lower and upper. With draws, a contribution
        is their mean, so that the parts still add up.

    Examples
    --------
    >>> denmark = ml.load("DNK").select(year=2012)
    >>> parts = ml.decompose(denmark.select(sex="male"), denmark.select(sex="female"))
    >>> print(f"{parts['contribution'].sum():.1f}")
    4.0
    """
    require_known("value of by", [by], ("age", "cause", "parameter", "component"))
    require_known(
        f"method by {by}", [method or "horiuchi"], ("arriaga", "horiuchi") if by in ("age", "cause") else ("horiuchi",)
    )
    if by == "cause":
        by_age = decompose(a, b, method=method, age=age, level=level, select_a=select_a, select_b=select_b)
        return _by_cause(a, b, (chosen_table(a, select_a), chosen_table(b, select_b)), by_age, plot, ax)
    a, b = without_causes(a), without_causes(b)
    if level is not None and isinstance(a, Mortality) and isinstance(b, Mortality):
        raise DataError("Observed tables have no draws to give an interval. Fit each, with ml.spline() for instance.")

    tables = chosen_table(a, select_a), chosen_table(b, select_b)

    def shares(with_draws: bool) -> tuple[Compared, Compared, pd.DataFrame]:
        first, second = (compared(source, table, with_draws=with_draws) for source, table in zip((a, b), tables))
        ages = _shared_ages(first, second, age)
        # Two tables of one posterior share their draws, but separate fits have separate bootstraps.
        is_paired = share_draws(a, b) or (a is b and tables[0] is tables[1])
        if by == "age":
            return first, second, _by_age(first, second, ages, method, is_paired=is_paired)
        laws = law_of(a, first), law_of(b, second)
        groups = AgeGroups.starting_at(ages[:2], tables[0].sex)
        parts = _by_parameter(*laws, by, groups, is_paired=is_paired)
        if not with_draws:
            close = laws_at_close_optima(a, tables[0]), laws_at_close_optima(b, tables[1])
            warn(_about_other_optima(close, laws, parts.mean(), groups))
        return first, second, parts

    with collected_warnings() as warnings:  # so that each is issued once
        first, second, drawn = shares(with_draws=False)
        frame = drawn.mean().to_frame("contribution")
        if level is not None:
            if first.life.has_estimate or second.life.has_estimate:
                *_, drawn = shares(with_draws=True)  # a fit's draws are its bootstrap, and no part of its estimate
            frame["lower"], frame["upper"] = np.quantile(drawn, tails(level), axis=0)
    warn(warnings)
    if by != "age":
        warn(_about_offsetting(frame["contribution"].to_numpy(), by))
    if plot or ax is not None:
        decompositions.plot_gap(ax, frame, first.label, second.label, _shared_ages(first, second, age)[0])
    return frame


def _by_cause(
    a: Result, b: Result, tables: tuple[Labelled, Labelled], by_age: pd.DataFrame, plot: bool, ax: Axes | None
) -> pd.DataFrame:
    if not (isinstance(a, Causes) and isinstance(b, Causes)):
        raise DataError("A gap by cause needs the causes of both tables, as two ml.Causes. Otherwise use by='age'.")
    if unshared := set(a.names) ^ set(b.names):
        raise DataError(f"Only one of the two has {shorten(sorted(unshared))}. Give both the same with combine().")
    with collected_warnings() as warnings:  # most were issued for the gap by age
        first, second = (table_by_cause(each, table, by_age.index.tolist()) for each, table in zip((a, b), tables))
        names = [compared(each.all_causes, table, with_draws=False).label for each, table in zip((a, b), tables)]
    warn(as_findings(warnings).of_kind("causes do not add up"))
    # Raising a group's rate by a little kills that many per year lived there, and each loses the years that were left.
    ex = second["ex"].to_numpy()
    sensitivity = -first["Lx"].to_numpy() / first["lx"].iloc[0] * (ex + np.append(ex[1:], ex[-1])) / 2
    rates = first[a.names].to_numpy(), second[a.names].to_numpy()
    parts = decrements.gap_by_cause(by_age["contribution"].to_numpy(), *rates, sensitivity)
    frame = pd.DataFrame(parts, by_age.index, pd.Index(a.names, name="cause"))
    if plot or ax is not None:
        plot_gap_by_cause(ax, frame, sizes_of(a), *names)
    return frame.stack().to_frame("contribution")


def _shared_ages(a: Compared, b: Compared, age: float | None) -> Array:
    for tables in (a, b):
        if np.isnan(tables.ex[:, 0]).all():
            raise DataError(f"{tables.label} has no life expectancy to compare, as its ages end too young.")
    ages = np.intersect1d(a.ages, b.ages)
    if not len(ages) or (age is not None and age not in ages):
        raise DataError(
            f"Both tables need a group that starts at the age asked for. They share {spans(ages) or 'none'}."
        )
    return ages if age is None else ages[ages >= age]


def _paired(count_a: int, count_b: int, is_paired: bool) -> tuple[Array, Array]:
    """Match the rows of two batches. Separate results may have had one seed, so their draws are shuffled apart."""
    rows = np.arange(max(count_a, count_b))
    others = rows if is_paired else np.random.default_rng(0).permutation(rows)
    return rows % count_a, others % count_b


def _by_age(a: Compared, b: Compared, ages: Array, method: str | None, *, is_paired: bool) -> pd.DataFrame:
    rows_a, rows_b = _paired(len(a.lx), len(b.lx), is_paired)
    cells_a = np.ix_(rows_a, np.isin(a.ages, ages))
    cells_b = np.ix_(rows_b, np.isin(b.ages, ages))
    if method == "horiuchi":
        shares = horiuchi_by_age(a.lx[cells_a], a.ex[cells_a], b.lx[cells_b], b.ex[cells_b])
    else:
        shares = arriaga(a.lx[cells_a], a.ex[cells_a], b.ex[cells_b])
    return pd.DataFrame(shares, columns=age_index(ages))


def _by_parameter(a: Law, b: Law, by: str, groups: AgeGroups, *, is_paired: bool) -> pd.DataFrame:
    """Move each parameter evenly on its own scale, which is a log or a logit for some."""
    from scipy.special import expit, logit

    law = a.model
    if law.name != b.model.name or list(law.parameters) != list(b.model.parameters):
        raise DataError(f"Both must be fits of one law, not of {law.name} and {b.model.name}. Or use by='age'.")
    warn(_about_modes(a, b))
    part_of = {name: name for name in law.parameters} if by == "parameter" else component_of_each(law)
    if not all(part_of.values()):
        raise DataError(f"{law.name} has no components. Use by='parameter', or a mixture such as hn_2sn.")
    parts = distinct([*(law.components if by == "component" else ()), *part_of.values()])
    members = np.array([[part_of[name] == part for name in law.parameters] for part in parts])

    scales = np.array([each.scale for each in law.parameters.values()])
    is_positive = (a.theta > 0).all(axis=0) & (b.theta > 0).all(axis=0)  # a parameter may have been fixed at 0
    is_log, is_logit = (scales == "log") & is_positive, (scales == "logit") & is_positive

    @np.errstate(all="ignore")
    def on_own_scales(theta: Array) -> Array:
        return np.asarray(np.select([is_log, is_logit], [np.log(theta), logit(theta)], theta))

    @np.errstate(all="ignore")
    def life_expectancy(values: Array) -> Array:
        theta = np.select([is_log, is_logit], [np.exp(values), expit(values)], values)
        return schedule.life_table(law, theta, groups, check=False)["ex"][:, 0]

    rows_a, rows_b = _paired(len(a.theta), len(b.theta), is_paired)
    start, end = on_own_scales(a.theta[rows_a]), on_own_scales(b.theta[rows_b])
    shares = horiuchi(life_expectancy, start, end, members)
    whole_gaps = life_expectancy(end) - life_expectancy(start)
    return pd.DataFrame(_valid_draws(shares, whole_gaps, law.name), columns=pd.Index(parts, name=by))


def _valid_draws(shares: Array, whole_gaps: Array, law: str) -> Array:
    """Keep the draws along which the law stays valid, and check that their parts add up."""
    remainders = np.abs(shares.sum(axis=1) - whole_gaps)
    is_valid = np.isfinite(remainders)
    if is_valid.mean() < 1 - _FEW_INVALID:
        raise DataError(f"{law} is no valid law on the way from one fit's parameters to the other's. Use by='age'.")
    if not is_valid.all():
        text = f"{np.sum(~is_valid)} of {len(is_valid)} draws are left out, as the law is invalid on the way."
        warn([Finding("invalid draws", text)])
    remainder = remainders[is_valid].mean()
    if remainder > _LARGEST_REMAINDER:
        text = f"The parts miss the whole gap by {remainder:.2g} years, as the law changes abruptly."
        warn([Finding("remainder", text)])
    return np.asarray(shares[is_valid])


def _about_other_optima(
    close: tuple[dict[int, Law], dict[int, Law]], laws: tuple[Law, Law], parts: pd.Series, groups: AgeGroups
) -> list[Finding]:
    """Warn if a part moves when either fit is taken at another optimum that is about as good."""
    pairs = {f"a.local_optimum({row})": (law, laws[1]) for row, law in close[0].items()}
    pairs |= {f"b.local_optimum({row})": (laws[0], law) for row, law in close[1].items()}
    by = str(parts.index.name)
    for optimum, pair in pairs.items():
        # The law may be invalid on the way to that optimum, and what is wrong with it is no fault of this answer.
        with collected_warnings(), suppress(DataError):
            others = _by_parameter(*pair, by, groups, is_paired=False).mean()
            name = (others - parts).abs().idxmax()
            if abs(others[name] - parts[name]) > _NOTABLE_MOVE:
                text = (
                    f"These parts depend on the optimum. That of the {by} {name} is {parts[name]:.2f} years, but "
                    f"{others[name]:.2f} with {optimum}, which fits about as well. by='age' does not depend on it."
                )
                return [Finding("close optimum", text)]
    return []


def _about_modes(a: Law, b: Law) -> list[Finding]:
    """Warn of a mixture's component that describes other deaths in one fit than in the other."""
    if not isinstance(a.model, Mixture):
        return []
    first, second = _modes(a), _modes(b)
    medians = np.array([np.median(law.theta, axis=0) for law in (a, b)])
    warnings = about_order(a.model, medians)
    for label in first.index[(first - second).abs() > FAR_APART]:
        text = (
            f"The {label} component has its mode at age {first[label]:.0f} in one fit and {second[label]:.0f} in the "
            "other, so it may not mean the same in both. See their local_optima(), hold it with bounds=, or use "
            "by='age'."
        )
        warnings.append(Finding("components drift", text))
    return warnings


def _modes(law: Law) -> pd.Series:
    median = np.median(law.theta, axis=0, keepdims=True)
    return component_table(law.model, median)["mode"]


def _about_offsetting(parts: Array, by: str) -> list[Finding]:
    if np.abs(parts).sum() <= _OFFSETTING * max(abs(parts.sum()), 1):
        return []
    text = (
        f"The parts are large and mostly cancel, so a {by} may play different roles in the two fits. Plot them, and "
        "read no single part before you know that each means the same in both."
    )
    return [Finding("cancelling parts", text)]


_ROOTS, _ROOT_WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, _ROOT_WEIGHTS / 2  # Gauss's rule, moved from (-1, 1) to (0, 1)
_NUDGE = 1e-4


def arriaga(lx_a: Array, ex_a: Array, ex_b: Array) -> Array:
    """Return each age group's direct, indirect and interaction effects together, as Arriaga (1984) defines them.

    They come to l_a(x) (e_b(x) - e_a(x)), less the same at the start of the next group, over l_a at the first age.
    """
    from_here_on = lx_a * (ex_b - ex_a) / lx_a[:, :1]
    return np.asarray(-np.diff(from_here_on, append=0))


def horiuchi(function: Callable[[Array], Array], start: Array, end: Array, members: Array) -> Array:
    """Integrate each part's slope along the straight line from `start` to `end` (Horiuchi, Wilmoth and Pletcher, 2008).

    `function` maps (row, input) values to a number for each row. `members` is a (part, input) mask of each part's
    inputs. The result is (row, part), and sums to the function's whole change.
    """
    change = end - start
    nudges = _NUDGE * members[:, None] * change  # (part, row, input)
    parts, rows, inputs = nudges.shape

    def at(points: Array) -> Array:
        return function(points.reshape(parts * rows, inputs)).reshape(parts, rows)

    total = np.zeros((parts, rows))
    for share_of_way, weight in zip(_NODES, _WEIGHTS):
        point = start + share_of_way * change
        slope = (at(point + nudges) - at(point - nudges)) / (2 * _NUDGE)
        total += weight * slope
    return total.T


def horiuchi_by_age(lx_a: Array, ex_a: Array, lx_b: Array, ex_b: Array) -> Array:
    """Move each group's two inputs, its chance of survival and its years lived per entrant, from table a to table b."""
    each_group = np.eye(lx_a.shape[1])
    members = np.hstack([each_group, each_group])
    return horiuchi(_life_expectancy, _inputs(lx_a, ex_a), _inputs(lx_b, ex_b), members)


@np.errstate(all="ignore")
def _inputs(lx: Array, ex: Array) -> Array:
    """Return every group's chance of survival p, and then its years lived per entrant, e - p e_next."""
    nothing = np.zeros((len(lx), 1))  # for beyond the last group
    surviving = np.hstack([np.nan_to_num(lx[:, 1:] / lx[:, :-1]), nothing])
    next_ex = np.hstack([ex[:, 1:], nothing])
    return np.hstack([surviving, ex - surviving * next_ex])


def _life_expectancy(inputs: Array) -> Array:
    surviving, lived = np.hsplit(inputs, 2)
    entering = np.cumprod(surviving[:, :-1], axis=1)  # each group after the first
    return np.asarray(lived[:, 0] + np.sum(entering * lived[:, 1:], axis=1))
