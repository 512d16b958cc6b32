"""From a forecaster and what it learnt to paths of death rates, with the warnings that only this step can give."""

import math
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from mortlab.forecasting import diagnostics, unusual_years
from mortlab.forecasting.forecaster import PanelForecaster, PanelModel, State
from mortlab.forecasting.panel import Panel
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count
from mortlab.support.findings import Finding


class Paths(NamedTuple):
    """`rates` are (path, series, year, age), in single precision to save memory."""

    years: Array
    rates: Array
    warnings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    has_many_invalid: bool = False
    may_narrow: bool = False  # whether the model means its first intervals to be wide, after a crisis
    ax: Array | None = None  # like `rates`, if the model has its own for coarse age groups
    has_noise_by_age: bool = False  # whether the rates are those to be observed, and not the risks


def in_sample(model: PanelModel[State], state: State, panel: Panel) -> Paths:
    """Return the model's account of the years fitted."""
    model = model.delegate()
    rates = model.in_sample(state, panel).astype(np.float32, copy=False)
    warnings = diagnostics.many_zeros(panel) if model.takes_logarithms else []
    warnings += diagnostics.excluded_without_rates(rates, panel)
    ax = model.ax_in_sample(state, panel) if panel.is_coarse else None
    return Paths(panel.years, rates, tuple(warnings), ax=ax)


def future(
    model: PanelForecaster[State],
    state: State,
    panel: Panel,
    *,
    after: int,
    horizon: int,
    count: int,
    seed: int | None,
) -> Paths:
    """Simulate `count` paths for `horizon` steps beyond the year `after`.

    That is the data's last year, which is later than the panel's if the last years were excluded.
    """
    require_count("horizon", horizon)
    require_count("paths", count)
    model = model.delegate()
    skipped = steps_until(panel, after)
    steps = skipped + horizon
    most_values = 10**9  # 4 GB in single precision
    if count * len(panel.histories) * steps * len(panel.ages) > most_values:
        raise DataError(
            f"This forecast would hold over {most_values:,} rates. Lower paths= or the horizon, or select fewer series."
        )
    rng = np.random.default_rng(seed)
    ax = model.simulate_ax(state, panel, steps, count, deepcopy(rng)) if panel.is_coarse else None
    with np.errstate(over="ignore"):
        rates = model.simulate(state, panel, steps, count, rng).astype(np.float32, copy=False)
    warnings = diagnostics.many_zeros(panel) if model.takes_logarithms else []
    many_held, few_held = diagnostics.hold_invalid_paths(rates, panel, model.why_invalid)
    warnings += many_held + unusual_years.too_short_to_tell(panel)
    years, kept = panel.future(steps)[skipped:], rates[:, :, skipped:]
    kept_ax = None if ax is None else ax[:, :, skipped:]
    return Paths(
        years,
        kept,
        warnings=tuple(warnings),
        notes=tuple(few_held),
        has_many_invalid=bool(many_held),
        may_narrow=model.expects_shocks,
        ax=kept_ax,
        has_noise_by_age=model.has_noise_by_age(panel),
    )


def require_horizon(horizon: int, panel: Panel, last_year: int, least: int = 1) -> None:
    """Refuse a horizon that is no count of steps, such as the calendar year in which a forecast should end."""
    require_count("horizon", horizon, least)
    least_calendar_year = 1000
    if horizon < least_calendar_year:
        return
    steps = math.ceil((horizon - last_year - panel.period_length + 1) / panel.step)
    hint = f"To reach {horizon}, give {steps}." if 0 < steps < least_calendar_year else ""
    raise DataError(f"horizon counts the steps after {last_year}, and {horizon} looks like a year. {hint}".strip())


def steps_until(panel: Panel, year: int) -> int:
    """Count the steps from the panel's last year to this one."""
    return (year - int(panel.years[-1])) // panel.step
