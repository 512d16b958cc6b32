"""What the explorer of a fit computes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortlab.display.explorers import Dial, Values, fit_explorer
from mortlab.fitting import curves
from mortlab.models.cells import yearly
from mortlab.models.schedule import valid_hazards

if TYPE_CHECKING:
    from mortlab.fitting.result import Fit


def explorer(fit: "Fit") -> Any:
    specification, model = fit._specification, fit.model
    problem, bounds = specification.problem, specification.options.bounds
    ranges = {name: each.within(*bounds.get(name, (None, None))) for name, each in model.parameters.items()}
    first, last = problem.target.span
    edges = yearly(np.array([first, min(last, specification.table.ages[-1] + 1)]))

    def show(values: Values) -> tuple[pd.DataFrame, str]:
        theta = model._vector(values)
        valid_hazards(model, theta[None], edges, check=True)
        loglik, loss = curves.scores(problem, theta)
        text = f"Log-likelihood {loglik:,.2f} ({loglik - fit.loglik:+,.2f} against the fit)"
        if np.isnan(fit.loglik):
            text = f"{fit.objective} {loss:.5g} ({loss - fit.loss:+.3g} against the fit)"
        return curves.frame(specification, theta), text

    def refit(values: Values, held: list[str]) -> tuple[Values, str]:
        start = {name: float(np.clip(value, ranges[name].lower, ranges[name].upper)) for name, value in values.items()}
        limits = {name: (each.lower, each.upper) for name, each in ranges.items()}
        new = fit._refit(start=start, fixed={name: values[name] for name in held}, bounds=limits, search=False)
        is_worse = not held and new.loss > fit.loss + 1e-6 * abs(fit.loss)
        note = (
            "Did not converge."
            if not new.converged
            else "A local optimum, worse than the fit."
            if is_worse
            else "Converged."
        )
        return new.params.to_dict(), note

    dials = {name: Dial(each.lower, each.upper, each.scale != "linear", each.meaning) for name, each in ranges.items()}
    title = f"{model.name}: {specification.table.label}"
    return fit_explorer(title, dials, fit.params.to_dict(), list(specification.fixed), show, refit)
