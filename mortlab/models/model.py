"""A model is one formula and its parameters. Everything else follows from survival at the edges of age cells."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from mortlab.display.report import Report, Reportable
from mortlab.models.cells import CERTAIN_DEATH, Cells, hazards_from_masses, masses_from_hazards, quadrature, yearly
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError, unknown

Formula = Callable[..., Any]
Kernel = Callable[[Array, Array], Cells]
_STEP = 1e-5


class Model(Reportable):
    """A law of mortality, stated by exactly one of `hazard`, `qx`, `survival` or `cdf`.

    The function takes an array of ages and then the parameters, by the names in `parameters`, which gives each a
    (lower, upper) range or a `Parameter`. Models add with `+`, which adds their hazards.

    formula: LaTeX, for the catalogue. ages: the range that the law suits. objective: its default objective.
    """

    _components: Mapping[str, "Model"] = MappingProxyType({})
    _starts = 48
    # Partial starts for optima whose basins are too narrow to be met by chance.
    _hints: Sequence[Mapping[str, float]] = ()
    # Parameters that the data can never tell from others, held unless the user says otherwise.
    _fixed: Mapping[str, float] = MappingProxyType({})

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Parameter | Sequence[Any]],
        *,
        hazard: Formula | None = None,
        qx: Formula | None = None,
        survival: Formula | None = None,
        cdf: Formula | None = None,
        formula: str = "",
        ages: tuple[float, float] = (0, np.inf),
        citation: str = "",
        objective: str | None = None,
    ) -> None:
        stated = {"hazard": hazard, "qx": qx, "survival": survival, "cdf": cdf}
        given = [(kind, function) for kind, function in stated.items() if function is not None]
        if len(given) != 1:
            raise DataError(f"Model {name!r} needs exactly one of hazard=, qx=, survival= and cdf=.")
        self._kind, self._function = given[0]
        self._describe(name, parameters, formula, ages, citation, objective)
        try:
            inspect.signature(self._function).bind(0, **dict.fromkeys(parameters))
        except TypeError as error:
            raise DataError(
                f"The {self._kind} of {name!r} must take the age, then {list(parameters)}: {error}."
            ) from None

    def _describe(
        self,
        name: str,
        parameters: Mapping[str, Parameter | Sequence[Any]],
        formula: str = "",
        ages: tuple[float, float] = (0, np.inf),
        citation: str = "",
        objective: str | None = None,
    ) -> None:
        self.name, self.formula, self.ages, self.citation, self.objective = name, formula, ages, citation, objective
        self._parameters = {
            key: each if isinstance(each, Parameter) else Parameter(*each) for key, each in parameters.items()
        }
        self._hazard_kernel: Kernel | None = None
        self._mass_kernel: Kernel | None = None

    def _with(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return MappingProxyType(self._parameters)

    def survival(self, ages: Any, params: Mapping[str, float]) -> Array:
        """The probability of surviving from birth to each age."""
        ages = np.asarray(ages, dtype=float)
        if not np.all(np.isfinite(ages) & (ages >= 0)):
            raise DataError("Ages must be finite and not negative.")
        edges, theta = yearly(np.union1d(ages, [0.0, 1.0])), self._vector(params)
        hazard = self._hazards(theta[None], edges, False)[0][0]
        self._check(theta, edges, hazard)
        return np.exp(-np.append(0, np.cumsum(hazard)))[np.searchsorted(edges, ages)]

    def __add__(self, other: "Model") -> "Model":
        from mortlab.models.combined import HazardSum

        return HazardSum([self, other]) if isinstance(other, Model) else NotImplemented

    def _vector(self, params: Mapping[str, float]) -> Array:
        self._check_names(params)
        if missing := [name for name in self._parameters if name not in params]:
            raise DataError(f"{self.name} also needs a value for {', '.join(missing)}.")
        return np.array([params[name] for name in self._parameters], dtype=float)

    def _check_names(self, params: Mapping[str, Any]) -> None:
        for name in dict(params):
            if name not in self._parameters:
                raise unknown(f"parameter of {self.name}", name, self._parameters)

    def _check(self, theta: Array, edges: Array, hazard: Array) -> None:
        """Raise for the first cell in which the formula is no law of mortality."""
        if np.all(hazard >= 0):
            return
        cell = int(np.argmin(hazard >= 0))
        faults = {"hazard": "a negative hazard", "qx": "a negative qx", "cdf": "a falling distribution function"}
        fault = "no number" if np.isnan(hazard[cell]) else faults.get(self._kind, "a rising survival")
        values = ", ".join(f"{name}={value:.4g}" for name, value in zip(self._parameters, theta))
        raise DataError(
            f"{self.name} gives {fault} at age {max(edges[cell], 0):g} with {values}. Check the formula, or narrow the "
            "parameters' bounds or the ages."
        )

    def _hazards(self, theta: Array, edges: Array, slopes: bool = True) -> Cells:
        """Cells must be at most a year wide. Without `slopes`, the second array may have no parameter rows."""
        if self._mass_kernel:
            return hazards_from_masses(*self._mass_kernel(theta, edges))
        if edges[0] < 0 and self._kind != "cdf":
            hazard, by_parameter = self._hazards(theta, edges[1:], slopes)
            return np.insert(hazard, 0, 0, axis=-1), np.insert(by_parameter, 0, 0, axis=-1)
        with np.errstate(all="ignore"):
            if self._hazard_kernel:
                return self._hazard_kernel(theta, edges)
            return differentiate(lambda points: self._stated_hazards(points, edges), theta, self._parameters, slopes)

    def _masses(self, theta: Array, edges: Array, slopes: bool = True) -> Cells:
        """In proportion to the probabilities; exactly those if the edges start at birth."""
        if self._mass_kernel:
            return self._mass_kernel(theta, edges)
        if self._kind == "cdf" and not self._hazard_kernel:
            with np.errstate(all="ignore"):
                return differentiate(
                    lambda points: np.diff(self._evaluate(edges, points), append=1), theta, self._parameters, slopes
                )
        return masses_from_hazards(*self._hazards(theta, edges, slopes))

    def _stated_hazards(self, theta: Array, edges: Array) -> Array:
        if self._kind == "hazard":
            nodes, weights, firsts = quadrature(edges)
            values = self._evaluate(nodes, theta)
            hazard = np.add.reduceat(values * weights, firsts, axis=1)
            if not values.min() >= 0:
                hazard = np.where(np.minimum.reduceat(values, firsts, axis=1) < 0, -1.0, hazard)
        elif self._kind == "qx":
            hazard = -np.log1p(-np.minimum(self._evaluate(np.floor(edges[:-1]), theta), 1)) * np.diff(edges)
        else:
            values = self._evaluate(edges, theta)
            alive = values if self._kind == "survival" else 1 - values
            hazard = np.where(
                (alive[:, 1:] <= 1e-300) & (alive[:, 1:] > -1e-12), np.inf, np.log(alive[:, :-1] / alive[:, 1:])
            )
            # Rounding can lift a flat survival by a hair.
            hazard = np.where((hazard < 0) & (hazard > -1e-14), 0.0, hazard)
        return np.minimum(hazard, CERTAIN_DEATH)

    def _evaluate(self, ages: Array, theta: Array) -> Array:
        """The formula for a batch of parameter sets: at once by broadcasting, or one by one if it cannot."""
        shape = len(theta), len(ages)
        try:
            columns = dict(zip(self._parameters, theta.T[:, :, None]))
            values = np.broadcast_to(np.asarray(self._function(ages, **columns), dtype=float), shape)
            if len(theta) == 1 or self._broadcasts(ages, theta[-1], values[-1]):
                return values
        except (ValueError, TypeError, IndexError):
            pass
        return np.array([self._evaluate_one(ages, row) for row in theta])

    def _evaluate_one(self, ages: Array, theta: Array) -> Array:
        values = self._function(ages, **dict(zip(self._parameters, theta)))
        return np.broadcast_to(np.asarray(values, dtype=float), ages.shape)

    def _broadcasts(self, ages: Array, theta: Array, batched: Array) -> bool:
        """A formula that sums or accumulates would mix the batch's rows without raising."""
        return bool(np.allclose(self._evaluate_one(ages, theta), batched, rtol=1e-9, atol=0, equal_nan=True))

    def _report(self) -> Report:
        import pandas as pd

        rows = {name: (f"{p.lower:g}", f"{p.upper:g}", p.meaning) for name, p in self._parameters.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper", "meaning"])
        facts = {"components": ", ".join(self._components), "source": self.citation}
        return Report(f"Model {self.name}", facts={key: text for key, text in facts.items() if text}, table=table)


def differentiate(
    function: Callable[[Array], Array], theta: Array, parameters: Mapping[str, Parameter], slopes: bool = True
) -> Cells:
    """A batched function's values and central differences, one-sided on a bound or where a side is invalid."""
    batch, size = theta.shape
    if not (slopes and size):
        values = function(theta)
        return values, np.empty((batch, 0, values.shape[1]))
    lower, upper, linear = np.array([(p.lower, p.upper, p.scale == "linear") for p in parameters.values()]).T
    step = _STEP * np.where(
        (linear == 1) | (theta == 0), np.minimum(upper - lower, np.abs(theta) + 1e-2 * (upper - lower)), np.abs(theta)
    )
    up, down = np.where(theta == upper, 0, step), np.where(theta == lower, 0, step)
    shifts = np.concatenate(
        [np.zeros((batch, 1, size)), up[:, None] * np.eye(size), -down[:, None] * np.eye(size)], axis=1
    )
    values = function((theta[:, None] + shifts).reshape(-1, size)).reshape(batch, 2 * size + 1, -1)
    centre, above, below = values[:, :1], values[:, 1 : size + 1], values[:, size + 1 :]
    if not values.min() >= 0:
        up, down = up[..., None] * (above >= 0), down[..., None] * (below >= 0)
        change = np.where(above >= 0, above, centre) - np.where(below >= 0, below, centre)
        return centre[:, 0].copy(), np.nan_to_num(change / (up + down))
    return centre[:, 0].copy(), (above - below) / (up + down)[..., None]
