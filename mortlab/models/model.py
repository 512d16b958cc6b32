"""A model is one formula and its parameters. Everything else follows from survival at the edges of age cells.

`Model` is what a user states, and `find_model` fetches a built-in one. `Formula` turns the stated function, in plain
NumPy, into the cells that the fitter needs: by quadrature, with a Jacobian by finite differences.
"""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from types import MappingProxyType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mortlab.display.report import Report, Reportable
from mortlab.models.cells import (
    CERTAIN_DEATH,
    CellModel,
    Cells,
    MixtureCells,
    Submodel,
    SumCells,
    cell_hazards,
    masses_from_hazards,
    with_empty_first_cell,
    yearly,
)
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array
from mortlab.support.errors import ArgumentError, DataError, require_known, unknown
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


LawFunction = Callable[..., ArrayLike]  # of an array of ages, and then the parameters by name


@dataclass(frozen=True, eq=False)
class Formula:
    """A `CellModel` made from a function, whose `kind` is "hazard", "qx", "survival" or "cdf".

    `arguments` are the function's names for the `parameters`, which a model may show under other names.
    """

    kind: str
    function: LawFunction
    arguments: Sequence[str]
    parameters: Sequence[Parameter]
    is_rough: bool = False  # see `with_rough_jacobian`

    @np.errstate(all="ignore")
    def hazards(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's hazard."""
        if edges[0] < 0 and self.kind != "cdf":
            return with_empty_first_cell(self.hazards(theta, edges[1:], with_jacobian))
        if self.is_rough and self.kind == "hazard" and with_jacobian and self.parameters:
            return self._with_rough_jacobian(theta, edges)
        return self._values_and_jacobian(lambda points: self._hazards(points, edges), theta, with_jacobian)

    @np.errstate(all="ignore")
    def masses(self, theta: Array, edges: Array, with_jacobian: bool = True) -> Cells:
        """Return each cell's mass."""
        if self.kind == "cdf":
            return self._values_and_jacobian(
                lambda points: np.diff(self._evaluate(edges, points), append=1), theta, with_jacobian
            )
        return masses_from_hazards(*self.hazards(theta, edges, with_jacobian))

    def _with_rough_jacobian(self, theta: Array, edges: Array) -> Cells:
        """Take one-sided differences of the midpoint rule, with more nodes only where that rule misses the hazard."""
        values = self._hazards(theta, edges)
        is_young = edges[:-1] < 5  # where a hazard falls fast

        def differences(rows: Array, has_more_nodes: Array) -> Cells:
            at_points = partial(self._integrate, edges=edges, has_more_nodes=has_more_nodes)
            return _differentiate(at_points, rows, self.parameters, is_one_sided=True)

        rough, jacobian = differences(theta, is_young)
        is_missed = (np.abs(rough - values) > 0.01 * values) & (values < 1)  # few survive a higher hazard
        if (is_sharp := is_missed.any(axis=1)).any():
            _, jacobian[is_sharp] = differences(theta[is_sharp], is_young | is_missed.any(axis=0))
        return values, jacobian

    def _values_and_jacobian(self, function: Callable[[Array], Array], theta: Array, with_jacobian: bool) -> Cells:
        if with_jacobian and self.parameters:
            return _differentiate(function, theta, self.parameters, is_one_sided=False)
        values = function(theta)
        return values, np.empty((len(theta), 0, values.shape[1]))

    def _hazards(self, theta: Array, edges: Array) -> Array:
        if self.kind == "hazard":
            return self._integrate(theta, edges, has_more_nodes=np.ones(len(edges) - 1, bool))
        if self.kind == "qx":
            # The hazard is constant within each year of age.
            qx = np.minimum(self._evaluate(np.floor(edges[:-1]), theta), 1)
            hazard = -np.log1p(-qx) * np.diff(edges)
        else:
            values = self._evaluate(edges, theta)
            hazard = _from_survival(values if self.kind == "survival" else 1 - values)
        return np.minimum(hazard, CERTAIN_DEATH)

    def _integrate(self, theta: Array, edges: Array, has_more_nodes: Array) -> Array:
        nodes, weights, first_nodes = _quadrature(edges, has_more_nodes)
        values = self._evaluate(nodes, theta)
        hazard = np.minimum(np.add.reduceat(values * weights, first_nodes, axis=1), CERTAIN_DEATH)
        if values.min() >= 0:
            return np.asarray(hazard)
        # One negative node makes its cell invalid, whatever the integral.
        return np.where(np.minimum.reduceat(values, first_nodes, axis=1) < 0, -1.0, hazard)

    def _evaluate(self, ages: Array, theta: Array) -> Array:
        """Call the function for a batch of parameter sets: at once by broadcasting, or one by one if it cannot."""
        try:
            columns = dict(zip(self.arguments, theta.T[:, :, None]))
            # Multiplying makes None an error, which the calls one by one then explain.
            values = np.multiply(self.function(ages, **columns), 1.0)
            values = np.broadcast_to(values, (len(theta), len(ages)))
            if len(theta) == 1 or self._agrees(ages, theta[-1], values[-1]):
                return values
        except (ValueError, TypeError, IndexError):
            pass
        return np.array([self._evaluate_one(ages, row) for row in theta])

    def _evaluate_one(self, ages: Array, theta: Array) -> Array:
        try:
            values = self.function(ages, **dict(zip(self.arguments, theta)))
        except DataError:
            raise
        except (TypeError, ValueError) as error:
            raise ArgumentError(
                f"The model's {self.kind} function fails on an array of ages, which is what a law gets. Use np.exp "
                f"for math.exp, and np.where(x < 20, a, b) for if and else. Python says: {error}"
            ) from error
        if values is None:
            raise DataError(f"The model's {self.kind} function gives None. Does it lack a return?")
        return np.broadcast_to(np.asarray(values, dtype=float), ages.shape)

    def _agrees(self, ages: Array, theta: Array, batched: Array) -> bool:
        """Check one row of a batch, since a formula that sums or accumulates would mix the rows without raising."""
        alone = self._evaluate_one(ages, theta)
        return np.array_equal(alone, batched) or np.allclose(alone, batched, rtol=1e-9, atol=0, equal_nan=True)


def _from_survival(alive: Array) -> Array:
    before, after = alive[:, :-1], alive[:, 1:]
    nobody_is_left = (after <= 1e-300) & (after > -1e-12)
    hazard = np.where(nobody_is_left, np.inf, np.log(before / after))
    # Rounding can lift a flat survival by a hair.
    return np.where((hazard < 0) & (hazard > -1e-14), 0.0, hazard)


def with_rough_jacobian(cells: CellModel) -> CellModel:
    """Return a model with the same values, in which each hazard's formula gives a Jacobian that is good to about 1%.

    That needs far fewer values of the formula, and suits a search's early steps.
    """
    if isinstance(cells, Formula):
        return replace(cells, is_rough=True)
    if isinstance(cells, SumCells | MixtureCells):
        return replace(cells, parts=[part._replace(cells=with_rough_jacobian(part.cells)) for part in cells.parts])
    return cells


def _quadrature(edges: Array, has_more_nodes: Array) -> tuple[Array, Array, Array]:
    """Return Gauss-Legendre nodes and weights, and the position of each cell's first node. A cell has one, or more."""
    starts, widths = edges[:-1], np.diff(edges)
    rules = np.where(starts == 0, _AT_BIRTH, np.where(has_more_nodes, _ORDINARY, _MIDPOINT))
    cells, columns = np.nonzero(rules[:, None] == _RULE_OF_EACH_NODE)
    places, weights = _NODES[:, columns]
    return (
        starts[cells] + widths[cells] * places,
        widths[cells] * weights,
        np.searchsorted(cells, np.arange(len(rules))),
    )


def _gauss_legendre(count: int, power: int = 1) -> Array:
    """Return nodes and weights from 0 to 1, as two rows. The substitution x = t^power crowds them towards 0."""
    roots, weights = np.polynomial.legendre.leggauss(count)
    t = (roots + 1) / 2
    return np.array([t**power, power * t ** (power - 1) * weights / 2])


# A hazard can be infinite at birth, so that cell gets many nodes.
_MIDPOINT, _ORDINARY, _AT_BIRTH = range(3)
_RULES = _gauss_legendre(1), _gauss_legendre(4), _gauss_legendre(21, power=4)
_NODES, _RULE_OF_EACH_NODE = np.hstack(_RULES), np.repeat(range(3), [rule.shape[1] for rule in _RULES])


def _differentiate(
    function: Callable[[Array], Array], theta: Array, parameters: Sequence[Parameter], is_one_sided: bool
) -> Cells:
    """Return a batched function's values and central differences, one-sided on a bound or where a side is invalid."""
    batch, size = theta.shape
    lower = np.array([each.lower for each in parameters], dtype=float)
    upper = np.array([each.upper for each in parameters], dtype=float)
    is_linear = np.array([each.scale == "linear" for each in parameters])
    # The step is relative to the value, but on a linear scale it must not vanish near zero.
    linear_size = np.minimum(upper - lower, np.abs(theta) + 1e-2 * (upper - lower))
    relative_step = 1e-5  # near the cube root of the rounding error, which suits central differences
    step = relative_step * np.where(is_linear | (theta == 0), linear_size, np.abs(theta))
    up = np.where(theta == upper, 0, step)
    down = np.where(theta == lower, 0, step)

    if is_one_sided:
        steps = np.where(up > 0, up, -down)
        shifts = np.concatenate([np.zeros((batch, 1, size)), steps[:, None] * np.eye(size)], axis=1)
        values = function((theta[:, None] + shifts).reshape(-1, size)).reshape(batch, size + 1, -1)
        is_valid = values >= 0
        if np.all(is_valid | ~is_valid[:, :1]):  # or else the other side must stand in
            return values[:, 0].copy(), (values[:, 1:] - values[:, :1]) / steps[..., None]

    # One call takes the point itself, then each parameter raised, then each one lowered.
    unmoved = np.zeros((batch, 1, size))
    shifts = np.concatenate([unmoved, up[:, None] * np.eye(size), -down[:, None] * np.eye(size)], axis=1)
    values = function((theta[:, None] + shifts).reshape(-1, size)).reshape(batch, 2 * size + 1, -1)
    centre, above, below = np.split(values, [1, size + 1], axis=1)
    if values.min() >= 0:
        return centre[:, 0].copy(), (above - below) / (up + down)[..., None]
    change = np.where(above >= 0, above, centre) - np.where(below >= 0, below, centre)
    distance = np.where(above >= 0, up[..., None], 0) + np.where(below >= 0, down[..., None], 0)
    return centre[:, 0].copy(), np.nan_to_num(change / distance)
