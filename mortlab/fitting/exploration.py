"""What the explorer of a fit computes."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mortlab.data.profiles import origin_of
from mortlab.display.profile import Profile
from mortlab.fitting import scoring
from mortlab.fitting.profiles import Profiles
from mortlab.fitting.specification import Specification
from mortlab.models.cells import yearly
from mortlab.models.components import component_of_each
from mortlab.models.model import parameter_vector
from mortlab.models.schedule import valid_hazards
from mortlab.support.arrays import Array

if TYPE_CHECKING:
    from ipywidgets import Widget

Values = dict[str, float]


def explorer(specification: Specification, estimate: Array, warnings: list[str]) -> Widget:
    """Make sliders that start at the estimate, and score every move against it."""
    from mortlab.display.explorers.dials import Dial
    from mortlab.display.explorers.fit import FitExplorer

    profiles = Profiles(specification)
    model, problem = specification.model, specification.problem
    best = scoring.scores(problem, estimate)
    bounds = specification.options.bounds
    ranges = {name: each.within(*bounds.get(name, (None, None))) for name, each in model.parameters.items()}
    first_age, last_age = problem.target.span
    edges = yearly(np.array([first_age, min(last_age, specification.table.ages[-1] + 1)]))

    def show(values: Values) -> tuple[dict[str, Profile], str]:
        theta = parameter_vector(model, values)
        valid_hazards(model, theta[None], edges, check=True)
        loglik, loss = scoring.scores(problem, theta)
        if problem.target.objective.is_likelihood:
            text = f"Log-likelihood {loglik:,.2f} ({loglik - best.loglik:+,.2f} against the fit)"
        else:
            text = f"{problem.target.objective.name} {loss:.5g} ({loss - best.loss:+.3g} against the fit)"
        return profiles.at(theta), text

    def refit(values: Values, held: list[str]) -> tuple[Values, str]:
        limits = {name: (each.lower, each.upper) for name, each in ranges.items()}
        start = {name: float(np.clip(value, *limits[name])) for name, value in values.items()}
        fixed = {name: values[name] for name in held}
        options = replace(specification.options, start=start, fixed=fixed, bounds=limits, search=False)
        solution = replace(specification, options=options).solve()
        is_worse = scoring.scores(problem, solution.theta).loss > best.loss + 1e-6 * abs(best.loss)
        if not solution.converged:
            note = "Did not converge."
        elif is_worse and not held:
            note = "A local optimum, worse than the fit."
        else:
            note = "Converged."
        return by_name(solution.theta), note

    def by_name(theta: Array) -> Values:
        return dict(zip(model.parameters, theta.tolist()))

    components = component_of_each(model)
    dials = {
        name: Dial(each.lower, each.upper, each.scale != "linear", each.meaning, components[name])
        for name, each in ranges.items()
    }
    title = f"{model.name}: {', '.join(filter(None, origin_of(specification.table).facts().values()))}"
    # There is room for one line, and the fit's repr has the rest.
    brief = ["; ".join(warning.split(". ")[0].rstrip(".") for warning in warnings) + "."] if warnings else []
    return FitExplorer(title, brief, dials, by_name(estimate), list(specification.fixed), show, refit).widget()
