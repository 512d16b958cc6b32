"""Resample, refit from the estimate, and summarise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mortlab.data import lifetable
from mortlab.data.actuarial import COLUMNS, AgeGroups, qx_from_dx
from mortlab.display.progress import progress_bar
from mortlab.display.report import Report, Reportable, rounded
from mortlab.fitting import life_tables
from mortlab.fitting.problem import Data
from mortlab.fitting.search import polish
from mortlab.fitting.specification import Specification
from mortlab.fitting.target import from_counts
from mortlab.models.components import describe_components
from mortlab.models.model import Model
from mortlab.support.arrays import Array
from mortlab.support.errors import require_count, tails, unknown, warn
from mortlab.support.parallel import run_tasks

if TYPE_CHECKING:
    from mortlab.fitting.result import Fit

# Each batch has its own seed, so the number of workers cannot change the draws.
_BATCH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Reportable):
    """Refits of resampled data. Intervals are percentiles over the refits that converged."""

    fit: "Fit"
    method: str
    failures: int
    _draws: Array

    @property
    def params(self) -> pd.DataFrame:
        """A row per refit."""
        return pd.DataFrame(self._draws, columns=list(self.fit.model.parameters), copy=True)

    @property
    def warnings(self) -> list[str]:
        """The reasons not to trust these intervals, in words."""
        found = [doubt.text for doubt in self.fit._doubts]
        if self.failures:
            total = len(self._draws) + self.failures
            found.append(f"{self.failures} of {total} refits did not converge, and are left out.")
        return found

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        return _intervals(self._all, self.fit.params.index, level)

    def life_table(self, column: str = "ex", level: float = 0.95, ages: Sequence[float] | None = None) -> pd.DataFrame:
        """Estimate, se, lower and upper of one life-table column, by age."""
        if column not in COLUMNS:
            raise unknown("life-table column", column, COLUMNS)
        index = self.fit.life_table(ages).index
        return _intervals(self._columns(ages)[column], index, level)

    def interval(self, quantity: Callable[[pd.DataFrame], float], level: float = 0.95) -> pd.Series:
        """Estimate, se, lower and upper of any function of the life table."""
        index, columns = self.fit.life_table().index, self._columns()
        tables = (pd.DataFrame(rows, index, list(columns)) for rows in np.stack(list(columns.values()), axis=-1))
        return _intervals(np.array([[quantity(table)] for table in tables]), ["quantity"], level).iloc[0]

    def lifespan(self, level: float = 0.95) -> pd.DataFrame:
        warn(self.fit._life_table().warnings)
        measures = pd.DataFrame(self.fit._lifespans(self._all))
        return _intervals(measures.to_numpy(), measures.columns, level)

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """A row per component: share, mode, mean, sd, skewness and e0_contribution, then their intervals."""
        return component_table(self.fit.model, self._all, level)

    @property
    def _all(self) -> Array:
        return np.vstack([self.fit._theta, self._draws])

    def _columns(self, ages: Sequence[float] | None = None) -> dict[str, Array]:
        return life_tables.columns(self.fit._specification, self._all, self.fit._groups(ages))

    def _report(self) -> Report:
        total = len(self._draws) + self.failures
        notes = ["Each refit starts at the estimate, so the intervals describe this optimum, not its rivals."]
        if self.method == "multinomial" and self.fit._specification.problem.target.is_nominal:
            notes.append("With no death total the radix stands in, so the intervals are nominal. Give total_deaths=.")
        title = f"{self.method.capitalize()} bootstrap of {self.fit.model.name}: {total:,} samples, 95% intervals"
        return Report(title, warnings=self.warnings, table=rounded(self.summary()), notes=notes)


def _intervals(values: Array, index: object, level: float) -> pd.DataFrame:
    """The first row of `values` is the estimate; the rest are refits."""
    draws = pd.DataFrame(values[1:], columns=index)
    lower, upper = draws.quantile(tails(level)).to_numpy()
    return pd.DataFrame({"estimate": values[0], "se": draws.std(), "lower": lower, "upper": upper})


def component_table(model: Model, theta: Array, level: float = 0.95) -> pd.DataFrame:
    rows = {}
    for label, quantities in describe_components(model, theta).items():
        rows[label] = {name: values[0] for name, values in quantities.items()}
        for name, values in quantities.items() if len(theta) > 1 else ():
            rows[label] |= dict(zip((f"{name}_lower", f"{name}_upper"), np.nanquantile(values[1:], tails(level))))
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")


def run(fit: "Fit", samples: int, seed: int | None, method: str | None, workers: int | None) -> Bootstrap:
    require_count("samples", samples, 2)
    specification = fit._specification
    method = method or _default_method(specification)
    if method not in _RESAMPLERS:
        raise unknown("bootstrap method", method, _RESAMPLERS)
    sizes = np.diff([*range(0, samples, _BATCH), samples])
    tasks = [
        (specification, fit._solution.point, method, *each)
        for each in zip(sizes, np.random.SeedSequence(seed).spawn(len(sizes)))
    ]
    batches = []
    with progress_bar(samples, "Bootstrap") as bar:
        for size, batch in zip(sizes, run_tasks(_refit_batch, tasks, workers)):
            batches.append(batch)
            bar.update(size)
    draws = np.concatenate(batches)
    if len(draws) < 2:
        raise specification.table.error(f"only {len(draws)} of {samples} refits converged. Try a simpler model.")
    return Bootstrap(fit, method, samples - len(draws), draws)


def _default_method(specification: Specification) -> str:
    objective = specification.problem.target.objective
    if objective.name == "multinomial":
        return "multinomial"
    return "poisson" if specification.table.has_counts else "multinomial" if objective.is_likelihood else "residual"


def _refit_batch(
    specification: Specification, point: Array, method: str, size: int, seed: np.random.SeedSequence
) -> Array:
    problem = specification.problem
    with np.errstate(all="ignore"):
        observed, weight = _RESAMPLERS[method](specification, point, size, np.random.default_rng(seed))
    weight = np.broadcast_to(weight, observed.shape)
    if problem.target.objective.needs_positive:
        # As in the fit itself, an age that drew no deaths is left out.
        problem = replace(problem, target=replace(problem.target, objective=problem.target.objective.skipping_zeros()))
    swarm, converged = polish(problem, np.tile(point, (size, 1)), (observed, weight))
    return problem.space.to_model(swarm.points[converged])[0]


def _multinomial(specification: Specification, point: Array, size: int, rng: np.random.Generator) -> Data:
    """The papers' scheme: the year's deaths are drawn from the observed life table's dx."""
    table, target = specification.table, specification.problem.target
    if target.objective.name == "multinomial":
        deaths = max(round(target.weight[0]), 1)
        return rng.multinomial(deaths, target.observed, size) / deaths, target.weight
    columns = lifetable.build(table).columns
    shares = np.append(columns["dx"], columns["lx"][-1] - columns["dx"][-1]).clip(0)
    total = specification.options.total_deaths or table.total_deaths or 100_000
    draws = rng.multinomial(max(round(total), 1), shares / shares.sum(), size).astype(float)
    qx = qx_from_dx(draws)[:, :-1]
    rates = AgeGroups(table.ages, table.widths, table.sex).mx(qx)
    return _as_target(specification, np.where(np.isnan(rates), columns["mx"], rates), qx), target.weight


def _poisson(specification: Specification, point: Array, size: int, rng: np.random.Generator) -> Data:
    """Each age's deaths are drawn around its count, and the life table is rebuilt from them."""
    table, target = specification.table, specification.problem.target
    if not table.has_counts:
        raise table.error("the poisson bootstrap needs deaths and exposure. Use method='multinomial' or 'residual'.")
    deaths = rng.poisson(np.nan_to_num(table.columns["deaths"]), (size, len(table.ages))).astype(float)
    groups = AgeGroups(table.ages, table.widths, table.sex)
    if target.objective.name in ("poisson", "binomial"):
        rows = np.searchsorted(table.ages, target.groups.ages[target.used])
        observed, weight = from_counts(groups, target.objective, deaths, table.columns["exposure"])
        return observed[:, rows], weight[:, rows]
    rates = lifetable.smoothed_rates(table, deaths, [])
    return _as_target(specification, rates, groups.qx(rates, groups.ax(rates))), target.weight


def _as_target(specification: Specification, mx: Array, qx: Array) -> Array:
    """Resampled rates on the table's groups, as the values that the objective compares."""
    target, ages = specification.problem.target, specification.table.ages
    born = np.isfinite(target.groups.ages)
    rows = np.searchsorted(ages, target.groups.ages[born])
    if target.objective.column != "dx":
        return (mx if target.objective.column == "mx" else qx)[:, rows[target.used]]
    dying = np.column_stack([qx[:, rows[:-1]], np.ones(len(qx))])
    alive = np.cumprod(np.column_stack([np.ones(len(qx)), 1 - dying[:, :-1]]), axis=1)
    return np.column_stack([np.zeros((len(qx), int((~born).sum()))), alive * dying])[:, target.used]


def _residual(specification: Specification, point: Array, size: int, rng: np.random.Generator) -> Data:
    """A wild bootstrap: each age keeps the size of its log misfit, with a random sign."""
    problem, target = specification.problem, specification.problem.target
    if target.objective.is_likelihood:
        raise specification.table.error("the residual bootstrap is for losses. Use method='multinomial' or 'poisson'.")
    fitted = problem.fitted(problem.space.to_model(point[None])[0])
    misfit = np.where(target.observed > 0, np.log(target.observed / fitted), 0)
    misfit *= np.sqrt(len(target.used) / max(len(target.used) - len(point), 1))
    observed = fitted * np.exp(misfit * rng.choice([-1, 1], (size, len(target.used)))) * (target.observed > 0)
    return observed, target.weight


_RESAMPLERS = {"multinomial": _multinomial, "poisson": _poisson, "residual": _residual}
