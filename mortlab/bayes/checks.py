"""The warnings about a law's posterior that the chains' diagnostics cannot show."""

from collections.abc import Sequence

import numpy as np
import scipy

from mortlab.bayes import modes
from mortlab.bayes.normal_mixture import NormalMixture
from mortlab.bayes.table_sampler import TablePosterior
from mortlab.data.table import Table
from mortlab.display.names import Times
from mortlab.fitting import search
from mortlab.fitting.likelihood import Likelihood
from mortlab.fitting.space import Space
from mortlab.fitting.target import Target
from mortlab.lifetable.actuarial import AgeGroups
from mortlab.lifetable.plausibility import OLD_OPEN_GROUP
from mortlab.models.components import FAR_APART, about_order, describe_components
from mortlab.models.mixture import Mixture
from mortlab.models.model import Model
from mortlab.models.schedule import about_integration, rates_of
from mortlab.support.arrays import Array
from mortlab.support.findings import Finding

_RARE = 1e-3  # a chance so small that chance is no explanation


def about_table(posterior: TablePosterior, unconstrained: Array) -> list[Finding]:
    """Check one table's (draw, parameter) draws against its prior, and the law against its data."""
    likelihood, prior = posterior.likelihood, posterior.prior
    loss = posterior.at(unconstrained).loss
    size = unconstrained.shape[1]
    best = modes.find_modes(likelihood, modes.anywhere(prior.space), unconstrained[np.argmin(loss)]).unconstrained
    least_loss = min(likelihood.loss_unconstrained(best)[0], loss.min())
    residual_df = max(likelihood.residual_df, 1)
    dispersion = max(2 * least_loss / residual_df, 1)

    warnings = []
    notable_dispersion = 2.0  # below it, intervals are too narrow by under 30%
    if dispersion > notable_dispersion and 2 * least_loss > scipy.special.chdtri(residual_df, _RARE):
        text = (
            f"The law misses these data by more than chance would: its deviance is {dispersion:.1f} times its degrees "
            "of freedom. The intervals cover only chance, so they are too narrow. dispersion='auto' widens them."
        )
        warnings.append(Finding("overdispersion", text))
    # If prior and likelihood are normal, this is the squared distance between their centres, given both their spreads.
    gap = np.mean(2 * (loss - least_loss) / dispersion + prior.squared_distance(unconstrained)) - size
    if gap > scipy.special.chdtri(size, _RARE):
        normal = prior.as_one_normal()
        pulls = np.abs(unconstrained.mean(axis=0) - normal.mean) / np.sqrt(np.diag(normal.covariance))
        warnings.append(_conflict(prior.space.names[int(np.argmax(pulls))]))
    return warnings


def about_path(prior: NormalMixture, names: Sequence[str], unconstrained: Array) -> list[Finding]:
    """Check that in most years the (year, parameter) estimates lie where the prior has mass."""
    if np.median(prior.squared_distances(unconstrained)[0]) <= scipy.special.chdtri(len(names), _RARE):
        return []
    pulls = np.median(np.abs(unconstrained - prior.mean), axis=0) / np.sqrt(np.diag(prior.covariance))
    return [_conflict(names[int(np.argmax(pulls))])]


def about_components(law: Model, theta: Array, years: Array, times: Times) -> list[Finding]:
    """Check that each of a mixture's components describes the same deaths in all these years."""
    if not isinstance(law, Mixture):
        return []
    described, warnings = describe_components(law, theta), about_order(law, theta)
    _, *middle, last = law.components
    end_of_childhood = 10
    for label in (*middle, last):
        modes_by_year = described[label]["mode"]
        is_of_children = modes_by_year < end_of_childhood
        if is_of_children.any() and any(each.plausible for each in law.components[label].parameters.values()):
            text = (
                f"In {times.in_words(years[is_of_children])} the {label} component has its mode below age "
                f"{end_of_childhood}. There it describes the deaths of children, and cannot be compared with the "
                "other years."
            )
            warnings.append(Finding("component of children", text))
        # The last component's mode is that of old age, which rightly rises as people live longer.
        elif label != last and np.ptp(modes_by_year) > FAR_APART:
            earlier, later = sorted([np.argmin(modes_by_year), np.argmax(modes_by_year)])
            start, end = (f"{modes_by_year[each]:.0f} in {times.name(years[each])}" for each in (earlier, later))
            text = (
                f"The {label} component's mode moves from age {start} to {end}. It describes other deaths as it moves, "
                "so a change in its share is no change in risk. Hold its location with narrow bounds=, or compare "
                "rates at fixed ages."
            )
            warnings.append(Finding("components drift", text))
    return warnings


def about_bounds(
    space: Space, values: Array, tables: Sequence[Table], targets: Sequence[Target], names: Sequence[str]
) -> list[Finding]:
    """Find those of the named parameters that a bound holds back, from each table's (table, parameter) values.

    A prior never lets a value reach its bound. So one counts if it is near, and the data alone would carry it there.
    """
    points = space.to_unit(space.with_fixed(values))
    near = 0.05  # a share of a parameter's range
    gaps = np.minimum(points, 1 - points)
    found = []
    for column, (name, parameter) in enumerate(space.parameters.items()):
        row = int(np.argmin(gaps[:, column]))
        if name not in names or gaps[row, column] > near or not targets[row].observed.any():
            continue
        wall = round(points[row, column])
        by_data_alone = search.follow(Likelihood.of_table(space, targets[row]), points[row])
        if abs(by_data_alone.point[column] - wall) < 1e-6:
            when = f" in {tables[row].when}" if len(tables) > 1 else ""
            bound = parameter.upper if wall else parameter.lower
            found.append(f"{name} = {values[row, column]:.3g}{when}, against {bound:g}")
    if not found:
        return []
    text = (
        f"At a bound: {'; '.join(found)}. The bound, not the data, limits the value, so its usual meaning may not "
        "hold. bounds= moves it."
    )
    return [Finding("on a bound", text)]


def about_approximation(at_mode: float, drawn: Array) -> list[Finding]:
    """Check Laplace's draws of a life expectancy. If the law is linear enough, they are centred on the mode's."""
    lower, median, upper = np.nanquantile(drawn, [0.16, 0.5, 0.84])
    notable_sds, notable_years = 0.35, 0.2  # a shift must exceed both
    if not abs(median - at_mode) > max(notable_sds * (upper - lower) / 2, notable_years):
        return []
    text = (
        f"Laplace's approximation is poor here: it moves life expectancy by about {abs(median - at_mode):.1f} years. "
        "Use method='mcmc', a law with fewer parameters, or a learned prior."
    )
    return [Finding("approximation", text)]


def _conflict(parameter: str) -> Finding:
    text = (
        f"The prior and the data conflict, most of all about {parameter}. Check the data's units, look at "
        "plot_prior(), and see whether another prior changes the answer."
    )
    return Finding("conflict", text)


def about_target(law: Model, target: Target) -> list[Finding]:
    """Check what the likelihood rests on, and how far the life table reaches beyond it."""
    warnings = []
    if target.is_nominal:
        text = "There is no count of deaths, so the radix stands in and the intervals are nominal. Give total_deaths=."
        warnings.append(Finding("nominal", text))
    first_age, last_age = target.groups.ages[0], target.span[1]
    old_age = 80
    if last_age < old_age:
        text = f"The ages fitted end at {last_age:g}. Older rates, and life expectancy, rest on the law's formula."
        warnings.append(Finding("extrapolation", text))
    open_age = target.groups.ages[-1]
    if np.isinf(last_age) and open_age < OLD_OPEN_GROUP:
        text = (
            f"Everyone from age {open_age:g} on is in one group, whose ages are taken to be those of a life table. If "
            "the real people are younger, as they usually are, life expectancy comes out too high, perhaps by years."
        )
        warnings.append(Finding("early open group", text))
    if first_age < law.ages[0] - 15:
        text = (
            f"{law.name} is meant for ages from {law.ages[0]:g}, but is fitted from {first_age:g}. Choose with ages=."
        )
        warnings.append(Finding("ages", text))
    return warnings


def about_validity(space: Space, values: Array, table: Table) -> list[Finding]:
    """Check that (draw, parameter) values give valid rates at the ages beyond those fitted too, and precise ones."""
    typical = space.with_fixed(np.median(values, axis=0, keepdims=True))
    imprecise = about_integration(space.law, typical, table.ages[0], table.end)
    rates = rates_of(space.law, space.with_fixed(values), AgeGroups.starting_at(table.ages, table.sex))
    share = np.mean(~np.isfinite(rates).all(axis=1))
    if not share:
        return imprecise
    text = (
        f"In {share:.1%} of the draws the law gives no valid rate at some old age. Life tables leave those draws out."
    )
    return [*imprecise, Finding("invalid draws", text)]
