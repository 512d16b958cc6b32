"""A model is one formula and its parameters. Everything else follows from survival at the edges of age cells.

`Model` is what a user states, and `find_model` fetches a built-in one. `formula` turns the stated function into cells.
"""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlab.display.report import Report, Reportable
from mortlab.models.cells import (
    CellModel,
    Submodel,
    SumCells,
    cell_hazards,
    yearly,
)
from mortlab.models.formula import Formula, LawFunction
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, require_known, unknown
from mortlab.support.source import is_built_in

Values = Mapping[str, float]


class Model(Reportable):
    """A law of mortality, stated by exactly one function. Models add with `+`, which adds their hazards.

    Parameters
    ----------
    name : str
        What results call it.
    parameters : dict
        For each parameter's name, a (lower, upper) range or an `ml.Parameter`.
    hazard, qx, survival, cdf : function
        Give one. It takes an array of ages and then the parameters by name, and is written in NumPy.
    formula, citation : str, optional
        LaTeX and a source, for display.
    ages : (float, float)
        The ages that the law suits. A fit far outside them gets a note.
    objective : str, optional
        The objective that `ml.fit` uses by default.
    starts : int
        The most starting points in each of the search's two rounds.
    hints : list of dict
        Partial starting values, for optima whose basins are too narrow to be met by chance.
    fixed : dict, optional
        Parameters that no data can tell from others. They are held at these values unless a fit gives them bounds.
    kernel : CellModel, optional
        A faster way to the same numbers, with exact derivatives. `mortlab.models.cells` says what it must give.

    Attributes
    ----------
    cells : CellModel
        What the fitter calls: the kernel if there is one, and otherwise the function.
    definition : Formula or None
        The function as stated. A sum or a mixture has none.

    Examples
    --------
    >>> def hazard(x, level, slope):
    ...     return level * np.exp(slope * x)
    >>> law = ml.Model("mine", {"level": (1e-7, 1e-2), "slope": (0.03, 0.2)}, hazard=hazard)
    >>> fit = ml.fit(law, ml.load("DNK").select(sex="male", year=2000), ages=(40, 90))
    >>> print(f"{fit.params['slope']:.3f}")
    0.096
    """

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Parameter | tuple[float, float]],
        *,
        hazard: LawFunction | None = None,
        qx: LawFunction | None = None,
        survival: LawFunction | None = None,
        cdf: LawFunction | None = None,
        formula: str = "",
        ages: tuple[float, float] = (0, np.inf),
        citation: str = "",
        objective: str | None = None,
        starts: int = 48,
        hints: Sequence[Values] = (),
        fixed: Values | None = None,
        kernel: CellModel | None = None,
    ) -> None:
        self.name = name
        self.formula = formula
        self.ages = ages
        self.citation = citation
        self.objective = objective
        self.starts = starts
        self.hints = tuple(hints)
        self.fixed = dict(fixed or {})
        self._parameters = {key: _as_parameter(key, each) for key, each in parameters.items()}
        self._components: dict[str, Model] = {}
        for values in (self.fixed, *self.hints):
            require_known_names(self, values)

        offered = {"hazard": hazard, "qx": qx, "survival": survival, "cdf": cdf}
        stated = [self._define(kind, function) for kind, function in offered.items() if function is not None]
        self.definition = stated[0] if stated else None
        cells = kernel or self.definition
        if cells is None or len(stated) > 1:
            raise DataError(f"Model {name!r} needs exactly one of hazard=, qx=, survival= and cdf=.")
        self.cells: CellModel = cells

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter's range and meaning, by name."""
        return MappingProxyType(self._parameters)

    @property
    def components(self) -> Mapping[str, Model]:
        """The terms of a sum or the components of a mixture, by label. A plain law has none."""
        return MappingProxyType(self._components)

    def survival(self, ages: ArrayLike, params: Values) -> Array:
        """Return the probability of surviving from birth to each age.

        Parameters
        ----------
        ages : number or array
            Exact ages.
        params : dict or Series
            A value for every parameter, such as a fit's `params`.

        Returns
        -------
        array
        """
        ages = np.asarray(ages, dtype=float)
        if not np.all(np.isfinite(ages) & (ages >= 0)):
            raise DataError("Ages must be finite and not negative.")
        edges = yearly(np.union1d(ages, [0.0, 1.0]))
        theta = parameter_vector(self, params)
        hazards = cell_hazards(self.cells, theta[None], edges)
        require_valid(self, theta, edges, hazards[0])
        alive: Array = np.exp(-np.append(0, np.cumsum(hazards[0])))
        return alive[np.searchsorted(edges, ages)]

    def __add__(self, other: Model) -> Model:
        return HazardSum([self, other]) if isinstance(other, Model) else NotImplemented

    def _define(self, kind: str, function: LawFunction) -> Formula:
        names = list(self._parameters)
        try:
            inspect.signature(function).bind(0, **dict.fromkeys(names))
        except TypeError as error:
            raise DataError(f"The {kind} of {self.name!r} must take the age, then {names}: {error}.") from None
        return Formula(kind, function, names, list(self._parameters.values()))

    def _report(self) -> Report:
        rows = {name: (f"{p.lower:g}", f"{p.upper:g}", p.meaning) for name, p in self._parameters.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "meaning"])
        facts = {"components": ", ".join(self._components), "source": self.citation}
        return Report(f"Model {self.name}", facts={key: text for key, text in facts.items() if text}, table=table)


class HazardSum(Model):
    """What `a + b` gives: the model whose hazard is the sum of theirs."""

    def __init__(self, models: Sequence[Model]) -> None:
        terms: list[Model] = []
        for model in models:
            terms += model.components.values() if isinstance(model, HazardSum) else [model]
        labelled: dict[str, Model] = {}
        for position, term in enumerate(terms, 1):
            labelled[f"{term.name}{position}" if term.name in labelled else term.name] = term
        name = " + ".join(term.name for term in terms)
        parameters, spans = join_parameters(name, {}, {label: term.parameters for label, term in labelled.items()})
        parts = [Submodel(term.cells, span) for term, span in zip(terms, spans)]
        super().__init__(name, parameters, kernel=SumCells(parts))
        self._components = labelled


def join_parameters(
    name: str, weights: Mapping[str, Parameter], parts: Mapping[str, Mapping[str, Parameter]]
) -> tuple[dict[str, Parameter], list[slice]]:
    """Return the whole vector's parameters, and each part's span. A name used twice gets its part's label."""
    uses = Counter(weights.keys())
    for own in parts.values():
        uses.update(own.keys())
    parameters, spans = dict(weights), []
    for label, own in parts.items():
        spans.append(slice(len(parameters), len(parameters) + len(own)))
        for key, parameter in own.items():
            parameters[key if uses[key] == 1 else f"{key}_{label}"] = parameter
    if len(parameters) != uses.total():
        raise DataError(f"The components of {name!r} have parameter names that clash. Rename one.")
    return parameters, spans


def _as_parameter(name: str, given: Parameter | tuple[float, float]) -> Parameter:
    if isinstance(given, Parameter):
        return given
    if not isinstance(given, Iterable):
        raise DataError(f"Give {name!r} a range, as (lower, upper), not {given!r}. A model needs no starting values.")
    return Parameter(*given)


def kind_of(model: Model) -> str:
    """Return which function states a model. A sum or a mixture counts as a hazard."""
    return model.definition.kind if model.definition else "hazard"


def require_known_names(model: Model, names: Iterable[str]) -> None:
    """Refuse a name that is none of the model's parameters."""
    require_known(f"parameter of {model.name}", names, model.parameters)


def parameter_vector(model: Model, params: Values) -> Array:
    """Put a value for every parameter in the model's order."""
    require_known_names(model, params.keys())
    missing = [name for name in model.parameters if name not in params]
    if missing:
        raise DataError(f"{model.name} also needs a value for {', '.join(missing)}.")
    return np.array([params[name] for name in model.parameters], dtype=float)


def require_valid(model: Model, theta: Array, edges: Array, hazard: Array) -> None:
    """Raise for the first cell in which one parameter vector's hazards are no law of mortality."""
    if np.all(hazard >= 0):
        return
    cell = int(np.argmin(hazard >= 0))
    if np.isnan(hazard[cell]) and edges[cell] < model.ages[0]:
        raise DataError(
            f"{model.name} is for ages from {model.ages[0]:g}, and gives no number at age {max(edges[cell], 0):g}. "
            "Ask for a later age."
        )
    faults = {
        "hazard": "a negative hazard",
        "qx": "a negative qx",
        "survival": "a rising survival",
        "cdf": "a falling distribution function",
    }
    fault = "no number" if np.isnan(hazard[cell]) else faults[kind_of(model)]
    values = ", ".join(f"{name}={value:.4g}" for name, value in zip(model.parameters, theta))
    raise DataError(
        f"{model.name} gives {fault} at age {max(edges[cell], 0):g} with {values}. Check the formula, or narrow the "
        "parameters' bounds or the ages."
    )


# `catalogue` fills this. It lies here because a mixture, of which some are built in, looks its components up in it.
BUILT_IN: dict[str, Model] = {}


def find_model(name: str | Model) -> Model:
    """Return the built-in model of this name. A model is returned as it is."""
    if isinstance(name, Model):
        return name
    is_ml_spline = inspect.isfunction(name) and is_built_in(name) and name.__name__ == "spline"
    if is_ml_spline or (isinstance(name, str) and name == "spline"):
        raise DataError("A spline is made by a call: ml.fit(ml.spline(), table).")
    if callable(name):
        raise DataError("Make a model of your function first: ml.Model(name, {parameter: (lower, upper)}, hazard=...).")
    if not isinstance(name, str):
        raise DataError(f"A law is a name from ml.catalogue() or an ml.Model, not a {type(name).__name__}.")
    if name not in BUILT_IN:
        raise unknown("model", name, BUILT_IN)
    return BUILT_IN[name]
