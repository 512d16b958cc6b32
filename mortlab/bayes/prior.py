"""A law's prior: weak, learned from tables, stored with mortlab, or given as SciPy distributions.

`Prior` is what a user holds, for every sex. `TablePrior` is the density that one table's sampler evaluates.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from mortlab.bayes.normal_mixture import NormalMixture, blend
from mortlab.display.report import Report, Reportable
from mortlab.fitting.space import Ranges, Space, from_cube
from mortlab.lifetable.tables import interval
from mortlab.models.model import BUILT_IN, Model
from mortlab.models.semiparametric import Topals
from mortlab.reading.load import estimates
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_known
from mortlab.support.findings import Finding
from mortlab.support.storage import Json, Saved, Storable

LAWS_WITH_STORED_PRIORS = ("hn_sbn", "hn_2sn", "carriere", "heligman_pollard", "siler")
ANY_SEX = "any"


@dataclass(frozen=True, eq=False, repr=False)
class Prior(Reportable, Storable):
    """The distribution of a law's parameters before a table is seen. `ml.learn_prior` makes one.

    Attributes
    ----------
    law : str
        The law's name.
    ranges : dict
        Each parameter's lower bound, upper bound and scale, which define its unconstrained value.
    mixtures : dict
        By sex, or under "any", a mixture of normal distributions of the unconstrained parameters.
    source : str
        Where it comes from, in words.
    """

    law: str
    ranges: Ranges
    mixtures: Mapping[str, NormalMixture]
    source: str

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Tabulate each parameter's median and central interval, from 20,000 draws with a fixed seed.

        Parameters
        ----------
        level : float
            The intervals' coverage.

        Returns
        -------
        DataFrame
            The columns are sex, parameter, estimate, lower and upper.
        """
        space, frames = Space.of_ranges(self.ranges), []
        for sex, mixture in self.mixtures.items():
            values = space.values(mixture.draw(20_000, np.random.default_rng(0)))
            estimate, lower, upper = interval(values, level)
            frames.append(
                pd.DataFrame(
                    {"sex": sex, "parameter": space.names, "estimate": estimate, "lower": lower, "upper": upper}
                )
            )
        return pd.concat(frames, ignore_index=True)

    def _saved(self) -> Saved:
        return Saved("prior", prior_to_json(self), {})

    def _report(self) -> Report:
        table = self.summary().set_index(["sex", "parameter"]).map("{:.3g}".format)
        facts = {"source": self.source, "shown": "medians and 90% intervals"}
        return Report(f"Prior of {self.law}", facts=facts, table=table)


def mixture_for(prior: Prior, space: Space, sex: str) -> NormalMixture:
    """Return the prior of the free parameters. A sex that it was not learned on gets a blend of those that it was."""
    if prior.law != space.law.name:
        raise DataError(f"This prior is for {prior.law}. Learn one for {space.law.name} with ml.learn_prior.")
    for name, own in space.ranges.items():
        if prior.ranges.get(name) != own:
            raise DataError(
                f"This prior has no parameter {name} on the range that {space.law.name} "
                "gives it. Learn one for this law, and any bounds=, with ml.learn_prior."
            )
    mixture = prior.mixtures.get(sex) or blend(*((1.0, each) for each in prior.mixtures.values()))
    return mixture.marginal([list(prior.ranges).index(name) for name in space.names])


def weak_prior(space: Space) -> Prior:
    """Make the unconstrained parameters independent normals, from what each says of itself.

    A `plausible` range gets 95% of the mass, and failing that a `typical` one gets 68%.
    Bounds alone give a nearly uniform prior.
    """
    law = space.law
    if isinstance(law, Topals):
        # Near the middle of its range, a value is its unconstrained parameter times this.
        jacobian = np.exp(space.log_jacobian(np.zeros((1, len(space))))[0])
        precision = law.roughness[np.ix_(space.free, space.free)] * np.outer(jacobian, jacobian)
        normal = NormalMixture.single(np.zeros(len(space)), np.linalg.inv(precision))
        return Prior(law.name, space.ranges, {ANY_SEX: normal}, "TOPALS's penalty on the bends from the standard")

    parameters = space.parameters.values()
    ends = np.array([each.plausible or each.typical or (each.lower, each.upper) for each in parameters]).T
    in_cube = space.to_unit(space.with_fixed(ends))
    margin, narrowest_sd = 0.025, 0.05  # the first keeps the ends off the walls of the cube, which lie at infinity
    low, high = from_cube(np.clip(in_cube, margin, 1 - margin))
    sds_within = np.array([4 if each.plausible else 2 for each in parameters])
    sd = np.clip((high - low) / sds_within, narrowest_sd, 1)
    normal = NormalMixture.single((low + high) / 2, np.diag(sd**2))
    return Prior(law.name, space.ranges, {ANY_SEX: normal}, "weak, from each parameter's range")


def has_stored_prior(law: Model) -> bool:
    """Say whether this is one of the papers' five laws, unchanged."""
    return law.name in LAWS_WITH_STORED_PRIORS and BUILT_IN[law.name] is law


@functools.cache
def stored_prior(name: str) -> Prior:
    """Open the learned prior that mortlab ships for a law."""
    frame = estimates("priors")
    own = frame[frame["law"] == name]
    parameters = Space(BUILT_IN[name])
    mixtures = {sex: _mixture_in(rows, parameters.names) for sex, rows in own.groupby("sex")}
    source = f"learned from {own['tables'].iloc[0]:,} tables of the UN and the HMD; stored, see ml.estimates('priors')"
    return Prior(name, parameters.ranges, mixtures, source)


def prior_to_frame(prior: Prior) -> pd.DataFrame:
    """Lay a prior out as it is stored: for each component and parameter, a mean and a row of the covariance."""
    rows = []
    for sex, mixture in prior.mixtures.items():
        for component, weight in enumerate(mixture.weights):
            for name, mean, row in zip(prior.ranges, mixture.means[component], mixture.covariances[component]):
                place = {"law": prior.law, "sex": sex, "component": component, "weight": weight, "parameter": name}
                rows.append({**place, "mean": mean, **{f"covariance_{k}": value for k, value in enumerate(row)}})
    return pd.DataFrame(rows)


def _mixture_in(rows: pd.DataFrame, names: Sequence[str]) -> NormalMixture:
    size = len(names)
    weights = rows["weight"].to_numpy()[::size]
    covariances = rows[[f"covariance_{k}" for k in range(size)]].to_numpy().reshape(-1, size, size)
    return NormalMixture(weights / weights.sum(), rows["mean"].to_numpy().reshape(-1, size), covariances)


def prior_to_json(prior: Prior) -> Json:
    """Describe a prior in plain values."""
    mixtures = {
        sex: [each.weights.tolist(), each.means.tolist(), each.covariances.tolist()]
        for sex, each in prior.mixtures.items()
    }
    return {"law": prior.law, "ranges": dict(prior.ranges), "mixtures": mixtures, "source": prior.source}


def prior_from_json(described: Json) -> Prior:
    """Undo `prior_to_json`."""
    ranges = {name: (lower, upper, scale) for name, (lower, upper, scale) in described["ranges"].items()}
    mixtures = {sex: NormalMixture(*map(np.array, arrays)) for sex, arrays in described["mixtures"].items()}
    return Prior(described["law"], ranges, mixtures, described["source"])


@runtime_checkable
class Distribution(Protocol):
    """What is used of a frozen SciPy distribution, such as `scipy.stats.norm(0.1, 0.01)`."""

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the log density."""

    def cdf(self, x: ArrayLike) -> Array:
        """Return the distribution function."""

    def ppf(self, q: ArrayLike) -> Array:
        """Return the quantiles."""


@dataclass(frozen=True, eq=False)
class TablePrior:
    """One table's prior as a sampler sees it: a density of the unconstrained parameters.

    The parameters in `given` have those distributions, cut off at their bounds. The rest follow the `mixture`.
    """

    space: Space
    mixture: NormalMixture
    given: Mapping[str, Distribution]

    def log_density(self, unconstrained: Array) -> Array:
        """Return the log density of unconstrained (point, parameter) values, up to a constant."""
        density = self._rest.log_density(unconstrained[:, self._others])
        if self.given:
            values, log_jacobian = self.space.values(unconstrained), self.space.log_jacobian(unconstrained)
            for column, name in self._given_columns.items():
                density += self.given[name].logpdf(values[:, column]) + log_jacobian[:, column]
        return density

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return independent, unconstrained (point, parameter) values."""
        unconstrained = self.mixture.draw(count, rng)
        if self.given:
            own = self._quantiles(rng.random(unconstrained.shape))
            unconstrained[:, list(self._given_columns)] = own[:, list(self._given_columns)]
        return unconstrained

    def squared_distance(self, unconstrained: Array) -> Array:
        """Say how far out in the prior each point lies. Under the prior, this is about chi-squared."""
        distance = self._rest.squared_distances(unconstrained[:, self._others]).min(axis=0)
        values = self.space.values(unconstrained)
        for column, name in self._given_columns.items():
            lowest, highest = _probabilities(self.given[name], name, self.space)
            distance += from_cube((self.given[name].cdf(values[:, column]) - lowest) / (highest - lowest)) ** 2
        return np.asarray(distance)

    def as_one_normal(self) -> NormalMixture:
        """Approximate it by a normal, which has each given distribution's median and central 68%."""
        mean, covariance = self.mixture.mean, self.mixture.covariance
        lower, middle, upper = self._quantiles(scipy.special.ndtr([[-1.0], [0.0], [1.0]]) * np.ones(len(mean)))
        for column in self._given_columns:
            mean[column] = middle[column]
            covariance[column, :] = covariance[:, column] = 0.0
            covariance[column, column] = ((upper[column] - lower[column]) / 2) ** 2
        return NormalMixture.single(mean, covariance)

    def _quantiles(self, levels: Array) -> Array:
        """Return the given distributions' quantiles, unconstrained, and 0 for the other parameters."""
        values = self.space.values(np.zeros(levels.shape))
        for column, name in self._given_columns.items():
            lowest, highest = _probabilities(self.given[name], name, self.space)
            values[:, column] = self.given[name].ppf(lowest + (highest - lowest) * levels[:, column])
        return self.space.unconstrained(values)

    @cached_property
    def _given_columns(self) -> dict[int, str]:
        return {column: name for column, name in enumerate(self.space.names) if name in self.given}

    @cached_property
    def _others(self) -> list[int]:
        return [column for column, name in enumerate(self.space.names) if name not in self.given]

    @cached_property
    def _rest(self) -> NormalMixture:
        return self.mixture.marginal(self._others)


_SAVED_LEVELS = np.linspace(0, 1, 501)


class Tabulated:
    """A distribution as a saved file holds it: by its name, and its quantiles within the parameter's bounds."""

    def __init__(self, name: str, quantiles: ArrayLike) -> None:
        self.name, self.quantiles = name, np.asarray(quantiles)

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the log density, which is constant between two quantiles."""
        inside = np.log(np.diff(_SAVED_LEVELS) / np.diff(self.quantiles))
        return np.asarray(np.pad(inside, 1, constant_values=-np.inf)[np.searchsorted(self.quantiles, x)])

    def cdf(self, x: ArrayLike) -> Array:
        """Return the distribution function."""
        return np.asarray(np.interp(np.asarray(x, float), self.quantiles, _SAVED_LEVELS))

    def ppf(self, q: ArrayLike) -> Array:
        """Return the quantiles."""
        return np.asarray(np.interp(np.asarray(q, float), _SAVED_LEVELS, self.quantiles))


class _Newer:
    """One of SciPy's newer distributions, such as `stats.Normal(mu=0, sigma=1)`, under the older names."""

    def __init__(self, distribution: object) -> None:
        newer = cast(Any, distribution)  # SciPy has no annotations
        self.name, self.logpdf, self.cdf, self.ppf = str(newer), newer.logpdf, newer.cdf, newer.icdf


def as_distribution(distribution: Distribution) -> Distribution:
    """Accept either generation of SciPy's distributions."""
    return cast(Distribution, _Newer(distribution)) if hasattr(distribution, "icdf") else distribution


def check_given(given: Mapping[str, object], space: Space) -> None:
    """Refuse a name that is no free parameter, and a distribution that lies outside its parameter's range."""
    require_known(f"free parameter of {space.law.name}", given, space.names)
    for name, distribution in given.items():
        is_unfrozen = hasattr(distribution, "freeze")
        if not isinstance(distribution, Distribution) or is_unfrozen or np.ndim(distribution.ppf(0.5)) > 0:
            raise DataError(
                f"The prior of {name} must be one continuous SciPy distribution with its values filled in, such as "
                f"scipy.stats.norm(0.1, 0.01), not {distribution!r}. To hold a parameter at one value, use fixed=."
            )
        lowest, highest = _probabilities(distribution, name, space)
        if not highest - lowest > 1e-3:
            parameter = space.parameters[name]
            raise DataError(
                f"The prior of {name}, {distribution_name(distribution)}, has almost no mass within its range, "
                f"{parameter.lower:g} to {parameter.upper:g}. It is a prior of the value itself, not of its logarithm."
            )


def notes_on_given(given: Mapping[str, Distribution], space: Space) -> list[str]:
    """Name the distributions that the bounds cut much from."""
    outside = {name: 1 - np.ptp(_probabilities(each, name, space)) for name, each in given.items()}
    return [
        Finding("prior cut off", f"The prior of {name} is cut off at its bounds, which removes {share:.0%} of it.")
        for name, share in outside.items()
        if share > 0.05
    ]


def distribution_name(distribution: Distribution) -> str:
    """Write a distribution as it was made, such as 'norm(0.1, 0.01)'."""
    if isinstance(distribution, Tabulated | _Newer):
        return distribution.name
    frozen = cast(Any, distribution)  # SciPy has no annotations
    if not hasattr(frozen, "dist"):
        return type(distribution).__name__
    arguments = [f"{value:.4g}" for value in frozen.args] + [f"{key}={value:.4g}" for key, value in frozen.kwds.items()]
    return f"{frozen.dist.name}({', '.join(arguments)})"


def given_to_json(given: Mapping[str, Distribution], space: Space) -> Json:
    """Describe each distribution by the arguments of `Tabulated`."""
    described = {}
    for name, distribution in given.items():
        lowest, highest = _probabilities(distribution, name, space)
        levels = lowest + (highest - lowest) * np.clip(_SAVED_LEVELS, 1e-6, 1 - 1e-6)
        described[name] = {"name": distribution_name(distribution), "quantiles": distribution.ppf(levels).tolist()}
    return described


def _probabilities(distribution: Distribution, name: str, space: Space) -> Array:
    """Return a distribution's probabilities below the parameter's lower and upper bound."""
    parameter = space.parameters[name]
    return distribution.cdf([parameter.lower, parameter.upper])
