"""What `ml.Bayesian` and `ml.Dynamic` share: a law, its prior, and the options of its likelihood."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from mortlab.bayes.draws import Draws
from mortlab.bayes.prior import (
    Distribution,
    Prior,
    TablePrior,
    Tabulated,
    as_distribution,
    check_given,
    distribution_name,
    given_to_json,
    mixture_for,
    notes_on_given,
    prior_from_json,
    prior_to_json,
    weak_prior,
)
from mortlab.bayes.sampled import SampledModel
from mortlab.data.mortality import Mortality
from mortlab.data.table import Table
from mortlab.display.progress import with_progress
from mortlab.fitting import stored
from mortlab.fitting.life_tables import END_OF_YOUTH
from mortlab.fitting.objectives import find_objective
from mortlab.fitting.space import Bounds, Space
from mortlab.fitting.specification import default_objective
from mortlab.fitting.target import Target, ages_with_data, make_target
from mortlab.forecasting.panel import Panel, make_panel
from mortlab.lifetable.methods import Methods
from mortlab.models import schedule
from mortlab.models.cells import cell_hazards, yearly
from mortlab.models.model import Model, Values, find_model
from mortlab.models.schedule import closed_ax
from mortlab.models.semiparametric import require_plain_law, require_rates_from
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_count, unknown
from mortlab.support.findings import Finding, summarise
from mortlab.support.running import resumable
from mortlab.support.storage import Json, to_json

LIKELIHOODS = ("poisson", "multinomial", "binomial")


class Choice(NamedTuple):
    """The options that say what is fitted. By default the likelihood is Poisson if there are counts."""

    ages: tuple[float, float] | None = None
    objective: str | None = None
    total_deaths: float | None = None


def targets_of(tables: Sequence[Table], choice: Choice) -> list[Target]:
    """Make each table's target. A table in which nobody dies is as good as any."""
    targets = []
    for table in tables:
        objective = find_objective(choice.objective or default_objective(table))
        target = make_target(table, objective, choice.ages, choice.total_deaths, truncate=True)
        if not len(target.ages_fitted):
            raise table.error("nobody is at risk at the ages to be fitted, or all the values are missing.")
        targets.append(target)
    return targets


PriorOption: TypeAlias = Prior | Mapping[str, Distribution] | str | None


@dataclass(frozen=True)
class LawModel(SampledModel):
    """The options are explained in the two subclasses. The draws' `state` holds the values of the free parameters."""

    law: str | Model
    prior: PriorOption = field(default=None, kw_only=True)
    fixed: Values | None = field(default=None, kw_only=True)
    bounds: Bounds | None = field(default=None, kw_only=True)
    objective: str | None = field(default=None, kw_only=True)
    total_deaths: float | None = field(default=None, kw_only=True)
    dispersion: float | str = field(default=1.0, kw_only=True)
    chains: int = field(default=4, kw_only=True)
    draws: int = field(default=1000, kw_only=True)
    max_effort: int = field(default=8, kw_only=True)

    named_priors: ClassVar[tuple[str, ...]] = ("weak",)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "law", require_plain_law(find_model(self.law), type(self).__name__))
        if self.objective not in (None, *LIKELIHOODS):
            raise unknown("likelihood", self.objective, LIKELIHOODS)
        if self.dispersion != "auto" and not (isinstance(self.dispersion, int | float) and self.dispersion > 0):
            raise DataError(f"dispersion is 'auto' or a positive number, not {self.dispersion!r}.")
        for name in ("chains", "draws", "max_effort"):
            require_count(name, getattr(self, name))
        if not self.space.names:
            raise DataError("fixed= holds every parameter, so there is nothing to sample.")
        self._check_prior()

    @cached_property
    def space(self) -> Space:
        """The law's free parameters, and their unconstrained scale."""
        return Space(find_model(self.law), self.bounds, self.fixed)

    @property
    def state_names(self) -> list[str]:
        """The free parameters."""
        return self.space.names

    def parameters(self, values: Array) -> dict[str, Array]:
        """Give each free parameter's values by name."""
        return dict(zip(self.state_names, np.moveaxis(values, -1, 0)))

    def meaning_of(self, parameter: str) -> str:
        """Return the law's own words for a parameter."""
        return self.space.law.parameters[parameter].meaning

    def restricted(self, data: Mortality) -> Mortality:
        """Keep every age. `ages` are those fitted, and the law gives the later ones too."""
        return data

    def ages_scored(self, first_age: float) -> tuple[float, float] | None:
        """Keep all, unless the law is fitted from a later age than the data's first."""
        return self.ages if self.ages and self.ages[0] > first_age else None

    def methods(self, state: Draws, panel: Panel) -> Methods:
        """Add the law's own source."""
        return super().methods(state, panel).then(citing=[self.space.law.citation])

    def table_prior(self, prior: Prior, sex: str) -> TablePrior:
        """Return one table's prior: any distributions that the user gave, and for the other parameters this one."""
        return TablePrior(self.space, mixture_for(prior, self.space, sex), self._given)

    def prior_used(self, state: Draws) -> Prior:
        """Return the prior that these draws were made under."""
        return prior_from_json(json.loads(state.dataset.attrs["prior"]))

    def in_sample(self, state: Draws, panel: Panel) -> Array:
        """Return the rates of some of the draws. Those of a draw that is invalid at some age are another draw's."""
        rates = self.rates(_draws_in_sample(state, panel), panel)
        for own in np.moveaxis(rates.reshape(len(rates), -1, len(panel.ages)), 1, 0):
            is_valid = np.isfinite(own).all(axis=1)
            if is_valid.any():
                own[~is_valid] = np.resize(own[is_valid], own[~is_valid].shape)
        return rates

    def ax_in_sample(self, state: Draws, panel: Panel) -> Array:
        """Return the law's own ax in the same draws."""
        return self.ax(_draws_in_sample(state, panel), panel)

    def ax(self, values: Array, panel: Panel) -> Array:
        """Turn (path, series, year, parameter) values into the law's own (path, series, year, age) ax."""
        theta, law = self.space.with_fixed(values), self.space.law
        by_series = [closed_ax(law, theta[:, row], history.groups) for row, history in enumerate(panel.histories)]
        return np.stack(by_series, axis=1)

    def rates(self, values: Array, panel: Panel) -> Array:
        """Turn (path, series, year, parameter) values into (path, series, year, age) rates. NaN stays NaN."""
        theta, law = self.space.with_fixed(values), self.space.law
        rates = np.full((*values.shape[:-1], len(panel.ages)), np.nan, np.float32)
        with resumable("rates", self, values, panel) as work:
            for row, history in enumerate(with_progress(panel.histories, "Death rates")):
                is_drawn = np.isfinite(values[0, row, :, 0])
                rates[:, row, is_drawn] = work.once(
                    row, schedule.rates_of, law, theta[:, row, is_drawn], history.groups
                )
        return rates

    def facts(self, state: Draws) -> dict[str, str]:
        """Name the prior and the likelihood."""
        own = [f"{name} ~ {distribution_name(distribution)}" for name, distribution in self._given.items()]
        if len(own) < len(self.state_names):
            source = self.prior_used(state).source
            own.append(f"the rest {source}" if own else source)
        return {"prior": "; ".join(own), "likelihood": state.dataset.attrs["likelihood"]}

    def options(self) -> Json:
        """Return the options as plain values."""
        law = {**stored.describe_model(self.space.law), "probe": self._probe().tolist()}
        prior: object = self.prior
        if isinstance(self.prior, Prior):
            prior = {"learned": prior_to_json(self.prior)}
        elif isinstance(self.prior, Mapping):
            prior = {"given": given_to_json(self._given, self.space)}
        return {**super().options(), "law": law, "prior": prior}

    @classmethod
    def from_options(cls, options: Json, own_law: object) -> Self:
        """Undo `options`. A law of the user's must be passed again, and must be the same."""
        prior = options["prior"]
        if isinstance(prior, Mapping) and "learned" in prior:
            prior = prior_from_json(prior["learned"])
        elif isinstance(prior, Mapping):
            prior = {name: Tabulated(**described) for name, described in prior["given"].items()}
        model = cls(**{**options, "law": stored.find_saved_model(options["law"], own_law), "prior": prior})
        if not (options["law"]["built_in"] or np.allclose(cls._probe(model), options["law"]["probe"], rtol=1e-6)):
            raise DataError("The law passed is not the one that was saved: it gives other death rates.")
        return model

    def fingerprint(self) -> str:
        """Return all the options, which include some of the law's values."""
        return to_json(self.options())

    def _shown_options(self) -> Json:
        prior = (
            "given" if isinstance(self.prior, Mapping) else "learned" if isinstance(self.prior, Prior) else self.prior
        )
        first = {"exclude_years": self.exclude_years, "law": self.space.law.name, "prior": prior}
        return first | {name: value for name, value in SampledModel.options(self).items() if name not in first}

    @property
    def _given(self) -> Mapping[str, Distribution]:
        return self.prior if isinstance(self.prior, Mapping) else {}

    @property
    def _choice(self) -> Choice:
        return Choice(self.ages, self.objective, self.total_deaths)

    def _check_prior(self) -> None:
        if isinstance(self.prior, Prior):
            mixture_for(self.prior, self.space, "total")
        elif isinstance(self.prior, Mapping):
            object.__setattr__(self, "prior", {name: as_distribution(each) for name, each in self.prior.items()})
            check_given(self._given, self.space)
        elif self.prior is not None and not (isinstance(self.prior, str) and self.prior in self.named_priors):
            names = ", ".join(map(repr, self.named_priors))
            raise DataError(
                f"prior is {names}, a result of ml.learn_prior, or SciPy distributions by parameter name, as in "
                f"{{{self.state_names[0]!r}: scipy.stats.norm(...)}}. It cannot be {self.prior!r}."
            )

    def _probe(self) -> Array:
        """Return some of the law's hazards, which tell two laws of one name apart."""
        middle = mixture_for(weak_prior(self.space), self.space, "total").mean
        theta = self.space.with_fixed(self.space.values(middle[None]))
        hazards = cell_hazards(self.space.law.cells, theta, yearly(np.array([0.0, 100.0])))
        return np.nan_to_num(hazards[0, ::9], nan=-1)

    def _panel(self, data: Mortality, step: int | None, is_raw: Callable[[Mortality], bool]) -> Panel:
        """Arrange the tables from the first age fitted. A law fitted to the young alone says nothing of later ages."""
        first, last = self.ages or (0, np.inf)
        tables, ends = [], []
        for table in data.tables:
            if not np.any((table.ages >= first) & (table.ages <= last)):
                raise table.error(f"no age group starts within ages={self.ages}.")
            tables.append(table.take(np.flatnonzero(table.ages >= first)))
            require_rates_from(self.space.law, tables[-1].ages[0])
            ends.append(ages_with_data(table, self.ages)[1])
        kept, end = replace(data, tables=tuple(tables)), float(max(ends))
        panel = make_panel(kept, step, is_raw(kept), known_until=end if end <= END_OF_YOUTH else np.inf)
        return replace(panel, fitted_until=end) if self.ages else panel

    def _finished(
        self, draws: Draws, prior: Prior, likelihood: str, warnings: Mapping[str, Sequence[Finding]]
    ) -> Draws:
        """Attach what the repr needs, so that it is saved with the draws."""
        dataset = draws.dataset.assign_attrs(prior=to_json(prior_to_json(prior)), likelihood=likelihood)
        found = summarise(warnings)
        of_components = [warning for warning in found if warning.kind.startswith("components")]
        others = [warning for warning in found if warning not in of_components]
        return replace(draws, dataset=dataset).with_warnings(others, of_components)

    def _notes_on_prior(self, prior: Prior, panel: Panel) -> list[str]:
        notes = notes_on_given(self._given, self.space)
        absent = [sex for sex in panel.data.sexes if sex not in prior.mixtures and len(prior.mixtures) == 1]
        if absent and "any" not in prior.mixtures:
            text = f"The prior was learned on the sex {next(iter(prior.mixtures))}, and is used for {absent[0]} too."
            notes.append(Finding("prior of another sex", text))
        if self.fixed:
            notes.append(f"Held fixed: {', '.join(f'{name} = {value:g}' for name, value in self.fixed.items())}.")
        if self.bounds:
            held = {name: each for name, each in self.space.parameters.items() if name in self.bounds}
            ranges = (f"{name} from {each.lower:g} to {each.upper:g}" for name, each in held.items())
            notes.append(f"Held within bounds: {', '.join(ranges)}.")
        return notes


def _draws_in_sample(state: Draws, panel: Panel) -> Array:
    cells = len(panel.histories) * len(panel.years) * len(panel.ages)
    fewest_paths, most_paths, rates_in_sample = 300, 4000, 3_000_000  # the last bounds the memory used
    count = int(np.clip(rates_in_sample // cells, fewest_paths, most_paths))
    return state.spaced("state", min(count, state.chains * state.length))


def likelihood_in_words(names: Sequence[str], dispersions: Array) -> str:
    """Name the likelihood, and what it is divided by."""
    text = " or ".join(dict.fromkeys(names))
    lowest, highest = dispersions.min(), dispersions.max()
    if lowest == highest == 1:
        return text
    span = f"{lowest:.1f}" if f"{lowest:.1f}" == f"{highest:.1f}" else f"{lowest:.1f} to {highest:.1f}"
    return f"{text}, with a dispersion of {span} for the law's lack of fit"
