"""What the plots and the explorer of a fit show: observed beside fitted by age, and many fits' parameters by year."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.data.plotting import BY_AGE, observed_rates, smoothing_age
from mortlab.display import by_age, style, trends
from mortlab.display.by_age import Look
from mortlab.display.names import Times, literal, symbol_mathtext
from mortlab.display.profile import QUANTITIES, Profile
from mortlab.fitting import diagnostics, life_tables
from mortlab.fitting.likelihood import residuals_at, scores_at
from mortlab.fitting.search import Solution
from mortlab.fitting.specification import Specification
from mortlab.lifetable.actuarial import Columns
from mortlab.lifetable.result import PlotRequest
from mortlab.lifetable.tables import LifeTables
from mortlab.models.cells import yearly
from mortlab.models.components import component_masses, component_of_each
from mortlab.models.mixture import Mixture
from mortlab.models.model import Model, parameter_vector
from mortlab.models.schedule import valid_hazards
from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, require_known, tails, unknown
from mortlab.support.findings import warn

if TYPE_CHECKING:
    from ipywidgets import Widget
    from matplotlib.axes import Axes

_COUNTS = ("lx", "dx")


@dataclass(frozen=True, eq=False)
class Profiles:
    """They run from the first age fitted. Survivors and deaths start from the table's own survivors to that age."""

    specification: Specification

    @np.errstate(all="ignore")
    def at(self, theta: Array) -> dict[str, Profile]:
        """Return every view of one parameter vector. A mixture's deaths and rates are split among its components."""
        groups, likelihood = self.specification.groups, self.specification.likelihood
        _, last_age = likelihood.target.span
        is_fitted = groups.ages < last_age
        fitted = {name: values[0] for name, values in self._columns(theta[None]).items()}
        shares = self._shares(theta)
        profiles = {}
        for view, observed in self._observed.items():
            components = {label: share * fitted[view] for label, share in shares.items() if view not in ("lx", "ex")}
            profiles[view] = Profile(view, groups.ages, groups.widths, observed, fitted[view], is_fitted, components)
            if view == "ex" or not likelihood.target.objective.uses_raw_counts:
                profiles[view] = replace(profiles[view], smoothed_from=self._smoothing_age)
        residuals = np.full(len(groups.ages), np.nan)
        residuals[np.searchsorted(groups.ages, likelihood.target.ages_fitted)] = residuals_at(likelihood, theta)
        profiles["residuals"] = Profile("residuals", groups.ages, groups.widths, residuals, np.zeros(len(residuals)))
        return profiles

    def band(self, view: str, thetas: Array, level: float) -> Array:
        """Return the ends of a central interval at each age, over a batch of parameter vectors."""
        return np.quantile(self._columns(thetas)[view], tails(level), axis=0)

    def _columns(self, thetas: Array) -> Columns:
        columns = life_tables.columns(self.specification, thetas, self.specification.groups)
        return {**columns, **{name: columns[name] * self._observed["lx"][0] / RADIX for name in _COUNTS}}

    def _shares(self, theta: Array) -> dict[str, Array]:
        """Return each component's share of the deaths in each group."""
        model = self.specification.model
        if not isinstance(model, Mixture):
            return {}
        groups = self.specification.groups
        is_open = np.isinf(groups.widths[-1])
        edges = groups.ages if is_open else np.append(groups.ages, groups.ages[-1] + groups.widths[-1])
        masses = {
            label: mass[0, : len(groups.ages)] for label, mass in component_masses(model, theta[None], edges).items()
        }
        total = np.sum(list(masses.values()), axis=0)
        return {label: mass / total for label, mass in masses.items()}

    @cached_property
    def _smoothing_age(self) -> float:
        return smoothing_age(self.specification.table)

    @cached_property
    @np.errstate(all="ignore")
    def _observed(self) -> Columns:
        """The data as the objective sees them: as counted, or with the life table's smoothing of the oldest ages."""
        table, objective = self.specification.table, self.specification.likelihood.target.objective
        columns = observed_rates(table, smooth=not objective.uses_raw_counts)
        if objective.uses_raw_counts and table.has_counts:
            mx = np.where(table.columns["exposure"] > 0, table.columns["deaths"] / table.columns["exposure"], np.nan)
            columns = {"mx": mx, "qx": np.where(np.isnan(mx), np.nan, table.groups.qx(mx, table.groups.ax(mx)))}
        try:
            columns["ex"] = lifetable.build(table).estimate()["ex"]
        except DataError:
            columns["ex"] = np.full(len(table.ages), np.nan)
        first = len(table.ages) - len(self.specification.groups.ages)
        reaching_first = np.prod(1 - columns["qx"][:first])
        columns = {name: values[first:] for name, values in columns.items()}
        radix = RADIX * reaching_first if reaching_first > 0 else RADIX
        lx = radix * np.cumprod(np.append(1, 1 - columns["qx"][:-1]))
        return {**columns, "lx": lx, "dx": lx * columns["qx"]}


# A parameter that is searched on a log scale is drawn on one if its estimates span this factor.
_WIDE_RANGE = 10


class Band(NamedTuple):
    """The (refit, parameter) values behind a band, and its coverage."""

    thetas: Array
    level: float


def _choose_view(specification: Specification, view: str | None, ax: Axes | None) -> str:
    """Return the view asked for, or the one already on `ax`, or else the one that suits the objective."""
    own = "dx" if specification.likelihood.target.objective.column == "dx" else "qx"
    view = view or by_age.view_shown(ax) or own
    if view not in QUANTITIES:
        raise unknown("view", view, [*QUANTITIES, "survival", "e0"])
    return view


def plot_fit(
    specification: Specification, solution: Solution, request: PlotRequest, components: bool | None, band: Band | None
) -> Axes:
    """Draw a fit by age, beside its data."""
    ax = request.panel
    view = _choose_view(specification, request.view, ax)
    profiles, model = Profiles(specification), specification.model
    profile = profiles.at(solution.theta)[view]
    if components and not profile.components:
        raise DataError("Only a mixture has components to draw, and only in the views 'dx', 'mx' and 'qx'.")
    if components is None:
        # Over another model's curves they would be a tangle.
        components = view == "dx" and (ax is None or not any("fit" in each.lines for each in style.layers_on(ax)))
    if not components:
        profile = replace(profile, components={})
    name = model.name
    if band is not None:
        if view == "residuals":
            raise DataError("Residuals have no interval. Leave out level=, or choose another view.")
        profile = replace(profile, band=profiles.band(view, *band))
        name += f", with a {band.level:.0%} interval"
    if view == "ex":
        warn(life_tables.law_tables(specification, solution).on_ages(None).warnings_at_every_age())
    if not solution.converged:
        name += " (NOT CONVERGED)"
    return by_age.plot(ax, profile, specification.table.origin, specification.table, request.look, name)


def plot_without_data(tables: LifeTables, request: PlotRequest) -> Axes:
    """Draw a law by age where there are no data to draw beside it."""
    view, groups = request.view or by_age.view_shown(request.panel) or "mx", tables.groups
    require_known("view without data", [view], BY_AGE)
    estimate, *ends = tables.interval(tables.shown[view][:, 0], request.level)
    no_data = np.full(len(estimate), np.nan)
    profile = Profile(view, groups.ages, groups.widths, no_data, estimate, band=np.array(ends) if ends else None)
    name = "predicted" + (f" ({request.level:.0%} band)" if request.level else "")
    return by_age.plot(request.panel, profile, tables.labels[0].origin, tables, request.look, name)


MOST_FITS_BY_AGE = 12


def require_few_enough(count: int) -> None:
    """Refuse to draw so many fits by age that none could be read."""
    if count > MOST_FITS_BY_AGE:
        raise DataError(f"{count:,} fits are too many to draw by age. Keep up to {MOST_FITS_BY_AGE} with select().")


def plot_parameters(
    model: Model, frames: Mapping[str, pd.DataFrame], times: Times, ax: Axes | Collection[Axes] | None, look: Look
) -> list[Axes]:
    """Draw a panel for each parameter, from a frame such as `trends.plot` takes."""
    if ax is not None:
        panels = style.given_panels(ax, len(frames), "Name one parameter, or give as many axes.")
    else:
        panels = style.panels(len(frames), (6.8, 4) if len(frames) == 1 else (3.5, 2.5))
    for panel, (name, frame) in zip(panels, frames.items()):
        parameter, estimates = model.parameters[name], frame["estimate"]
        is_wide = parameter.scale != "linear" and 0 < _WIDE_RANGE * estimates.min() < estimates.max()
        is_log = look.log if look.log is not None else is_wide or panel.get_yscale() == "log"
        trends.plot(panel, frame, times, {"model": model.name, "parameter": name}, look)
        style.set_scale(panel, "; ".join(map(symbol_mathtext, style.fact_values(panel, "parameter"))), bool(is_log))
        meaning = parameter.meaning if style.shared_fact(panel, "parameter") else ""
        panel.set_title(literal(meaning[:1].upper() + meaning[1:]), fontsize="medium")
    shared = [style.shared_fact(panels[0], key) for key in ("model", "population", "sex", "year")]
    style.shared_legend(panels, ", ".join(filter(None, shared)))
    return panels


Values = dict[str, float]


class Fitted(Protocol):
    """What the explorer asks of a `Fit`."""

    @property
    def specification(self) -> Specification:
        """The model, data and options."""

    @property
    def solution(self) -> Solution:
        """The optimum."""

    @property
    def warnings(self) -> Sequence[str]:
        """The reasons not to trust it."""


def explorer(fit: Fitted, make_fit: Callable[[Specification, Solution], Fitted]) -> Widget:
    """Make sliders that start at a fit's estimate, and score every move against it."""
    from mortlab.display.explorers.controls import SliderRange
    from mortlab.display.explorers.fit import FitExplorer, ShownFit

    specification = fit.specification
    profiles = Profiles(specification)
    model, likelihood = specification.model, specification.likelihood
    best = scores_at(likelihood, fit.solution.theta)
    bounds = specification.options.bounds
    ranges = {name: each.within(*bounds.get(name, (None, None))) for name, each in model.parameters.items()}
    first_age, last_age = likelihood.target.span
    edges = yearly(np.array([first_age, min(last_age, specification.table.ages[-1] + 1)]))

    def show(values: Values) -> tuple[dict[str, Profile], str]:
        theta = parameter_vector(model, values)
        valid_hazards(model, theta[None], edges, check=True)
        loglik, loss = scores_at(likelihood, theta)
        if likelihood.target.objective.is_likelihood:
            text = f"Log-likelihood {loglik:,.2f} ({loglik - best.loglik:+,.2f} against the fit)"
        else:
            text = f"{likelihood.target.objective.name} {loss:.5g} ({loss - best.loss:+.3g} against the fit)"
        return profiles.at(theta), text

    def refit(values: Values, held: list[str]) -> ShownFit:
        limits = {name: (each.lower, each.upper) for name, each in ranges.items()}
        start = {name: float(np.clip(value, *limits[name])) for name, value in values.items()}
        fixed = {name: values[name] for name in held}
        options = replace(specification.options, start=start, fixed=fixed, bounds=limits, search=False)
        changed = replace(specification, options=options)
        refitted = make_fit(changed, changed.solve())
        is_worse = scores_at(likelihood, refitted.solution.theta).loss > best.loss + 1e-6 * abs(best.loss)
        could_reach_the_fit = fixed.items() <= specification.fixed.items()
        if not refitted.solution.converged:
            verdict = "Did not converge."
        elif is_worse and could_reach_the_fit:
            verdict = "A local optimum, worse than the fit."
        else:
            verdict = "Converged, but read on." if refitted.warnings else "Converged."
        return estimate_of(refitted, verdict)

    def estimate_of(fitted: Fitted, verdict: str = "") -> ShownFit:
        values = dict(zip(model.parameters, fitted.solution.theta.tolist()))
        return ShownFit(fitted, values, [verdict, diagnostics.in_one_line(fitted.warnings)])

    components = component_of_each(model)
    sliders = {
        name: SliderRange(each.lower, each.upper, each.scale != "linear", each.meaning, components[name])
        for name, each in ranges.items()
    }
    title = f"{model.name}: {', '.join(filter(None, specification.table.origin.facts().values()))}"
    return FitExplorer(title, sliders, estimate_of(fit), list(specification.fixed), show, refit).widget()
