"""`ml.compare`: ranking laws on one table, or fits that are already made."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from mortlab.api.fit import fit
from mortlab.data.mortality import Mortality, only_table, require_data
from mortlab.display.progress import shows_progress
from mortlab.fitting import comparison
from mortlab.fitting.regression.result import RegressionFit, rank_regressions
from mortlab.fitting.result import Fit
from mortlab.fitting.specification import Keywords, default_objective
from mortlab.forecasting.fitted import PanelFit, ranking
from mortlab.models.model import Model, find_model
from mortlab.support.errors import DataError, require_known

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Candidate = str | Model | Fit | RegressionFit | PanelFit[Any]


@shows_progress("Comparing")
def compare(
    models: Iterable[Candidate] | Mapping[str, Candidate],
    data: Mortality | None = None,
    *,
    criterion: str = "aic",
    plot: bool | str = False,
    ax: Axes | None = None,
    **options: Unpack[Keywords],
) -> pd.DataFrame:
    """Rank several laws on one table under one objective, or rank fits that are already made.

    Parameters
    ----------
    models : list or dict
        Laws, as names or models, or else fits. A dictionary names them. Fits of different data, ages or objectives
        are refused, since their scores do not measure the same thing. Fitted models of the age-period-cohort
        family are ranked too, and regressions by QAIC.
    data : Mortality, optional
        One population, sex and year, to fit the laws to.
    criterion : "aic" or "qaic"
        "qaic" allows for overdispersion, which most national tables have. It divides the log-likelihoods by the
        smallest of the fits' dispersions, if that is over 1, and adds the columns dispersion and delta_qaic. A
        difference under 2 is no evidence, and one over 10 is strong.
    plot : bool or str
        Whether to draw the fits together too, or one of `Fit.plot`'s views in which to do so.
    ax : Axes, optional
        Where to draw.
    **options
        Those of `ml.fit`, for laws. The default objective is the one that the laws' papers agree on, if they do.

    Returns
    -------
    DataFrame
        A row for each, best first: its scores, and the first sentence of each warning.

    Examples
    --------
    >>> men = ml.load("DNK").select(sex="male", year=2000)
    >>> list(ml.compare(["gompertz", "siler"], men).index)
    ['siler', 'gompertz']
    >>> fits = [ml.fit(name, men, ages=(30, 90)) for name in ("gompertz", "makeham")]
    >>> scores = ml.compare(fits, plot="mx")
    """
    if isinstance(models, str | Model | Fit | RegressionFit | PanelFit):
        raise DataError("ml.compare takes a list, as in ml.compare([first, second]).")
    require_known("criterion", [criterion], ["aic", "qaic"])
    given = list(models.values() if isinstance(models, Mapping) else models)
    names = list(models) if isinstance(models, Mapping) else None
    forecasters = [each for each in given if isinstance(each, PanelFit)]
    regressions = [each for each in given if isinstance(each, RegressionFit)]
    if forecasters or regressions:
        if len(forecasters or regressions) < len(given) or data is not None or options or plot or ax is not None:
            kind = "forecasters" if forecasters else "regressions"
            raise DataError(f"Fitted {kind} can be compared only with each other, and with no further arguments.")
        return ranking(forecasters, names, criterion) if forecasters else rank_regressions(regressions, names)
    made = [each for each in given if isinstance(each, Fit)]
    if not made:
        laws = [find_model(each) for each in given if not isinstance(each, Fit | RegressionFit | PanelFit)]
        fits = _fit_on_equal_terms(laws, names or [law.name for law in laws], data, options)
    elif len(made) < len(given) or data is not None or options:
        raise DataError("Give ml.compare either laws, with data and options, or only fits, which have their own.")
    else:
        fits = dict(zip(names, made)) if names else comparison.by_name(made)
        comparison.require_comparable(fits)
    if plot or ax is not None:
        comparison.plot_together(fits, plot if isinstance(plot, str) else None, ax)
    table = comparison.ranking(fits)
    if criterion == "qaic":
        return comparison.by_qaic(table, {name: fit.dispersion for name, fit in fits.items()})
    return table


def _fit_on_equal_terms(
    laws: list[Model], names: list[str], data: Mortality | None, options: Keywords
) -> dict[str, Fit]:
    if not laws or len(set(names)) < len(names):
        raise DataError("ml.compare needs models with distinct names. A dictionary can name them.")
    if data is None:
        raise DataError("Laws need data to be fitted to: ml.compare(models, data).")
    if not options.get("objective"):
        preferred = {law.objective for law in laws if law.objective}
        is_agreed = len(preferred) == 1
        options["objective"] = preferred.pop() if is_agreed else default_objective(only_table(require_data(data)))
    return {name: fit(law, data, **options) for name, law in zip(names, laws)}
