"""Models made of models: sums of hazards, and mixtures of distributions."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from mortlab.models.cells import Cells, hazards_from_masses, yearly
from mortlab.models.model import Model
from mortlab.models.parameter import Parameter
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled
from mortlab.support.errors import DataError, unknown


class _Combined(Model):
    """Its parameter vector is its own weights, then each component's parameters in turn."""

    def _combine(self, name: str, parts: Mapping[str, Model], weights: Mapping[str, Parameter]) -> None:
        uses = Counter([*weights, *(key for part in parts.values() for key in part.parameters)])
        parameters = dict(weights)
        self._slices = []
        for label, part in parts.items():
            self._slices.append(slice(len(parameters), len(parameters) + len(part.parameters)))
            parameters |= {key if uses[key] == 1 else f"{key}_{label}": p for key, p in part.parameters.items()}
        if len(parameters) != uses.total():
            raise DataError(f"The components of {name!r} have parameter names that clash. Rename one.")
        self._describe(name, parameters)
        self._components, self._kind = dict(parts), "hazard"

    def _split(self, theta: Array) -> list[tuple[Model, Array]]:
        return [
            (part, np.ascontiguousarray(theta[:, span])) for part, span in zip(self._components.values(), self._slices)
        ]


class HazardSum(_Combined):
    def __init__(self, terms: Sequence[Model]) -> None:
        flat = [
            each for term in terms for each in (term._components.values() if isinstance(term, HazardSum) else [term])
        ]
        parts: dict[str, Model] = {}
        for position, term in enumerate(flat, 1):
            parts[term.name if term.name not in parts else f"{term.name}{position}"] = term
        self._combine(" + ".join(term.name for term in flat), parts, {})

    def _hazards(self, theta: Array, edges: Array, slopes: bool = True) -> Cells:
        cells = [part._hazards(own, edges, slopes) for part, own in self._split(theta)]
        hazards = np.array([hazard for hazard, _ in cells])
        # A term that is no hazard by itself makes the sum invalid.
        total = np.where(np.any(hazards < 0, axis=0), -1.0, hazards.sum(axis=0))
        return total, np.concatenate([each[:, : each.shape[1] * slopes] for _, each in cells], axis=1)


class Mixture(_Combined):
    """Each weight is a share of what the earlier ones leave, or with `nested=False` a share of the whole."""

    def __init__(
        self, name: str, parts: Mapping[str, Model], weights: Mapping[str, Parameter], nested: bool = True
    ) -> None:
        self._weights, self._nested = dict(weights), nested
        self._combine(name, parts, weights)

    def replace(self, **components: "Model | str") -> "Mixture":
        """The same mixture with some components swapped, as in `replace(adult="gompertz")`."""
        from mortlab.models.catalogue import model

        for label in components:
            if label not in self._components:
                raise unknown(f"component of {self.name}", label, self._components)
        swapped = {label: model(each) for label, each in components.items()}
        name = f"{self.name}({', '.join(f'{label}={each.name}' for label, each in swapped.items())})"
        return Mixture(name, {**self._components, **swapped}, self._weights, self._nested)._with(
            objective=self.objective
        )

    def _shares(self, theta: Array) -> Cells:
        return _shares(np.ascontiguousarray(theta[:, : len(self._weights)]), self._nested)

    def _masses(self, theta: Array, edges: Array, slopes: bool = True) -> Cells:
        if edges[0] > 0:
            # The weights are shares of births, whatever the first age.
            younger = yearly(np.array([0.0, edges[0]]))[:-1]
            mass, by_parameter = self._masses(theta, np.append(younger, edges), slopes)
            return mass[:, len(younger) :].copy(), by_parameter[..., len(younger) :].copy()
        shares, share_slopes = self._shares(theta)
        mass = np.zeros((len(theta), len(edges)))
        by_parameter = np.zeros((len(theta), theta.shape[1] * slopes, len(edges)))
        for index, (part, own) in enumerate(self._split(theta)):
            cells = part._masses(own, edges, slopes)
            _add_component(mass, by_parameter, *cells, shares, share_slopes, index, self._slices[index].start)
        return mass, by_parameter

    def _hazards(self, theta: Array, edges: Array, slopes: bool = True) -> Cells:
        return hazards_from_masses(*self._masses(theta, edges, slopes))


def mixture(name: str = "mixture", /, **components: Model | str) -> Mixture:
    """A mixture of distributions of age at death, youngest first, as in `mixture(infant="weibull", adult="gompertz")`.

    The weight `w_infant` is that component's share of the deaths that the components before it leave.
    """
    from mortlab.models.catalogue import model

    if len(components) < 2:
        raise DataError("A mixture needs at least two components, as in ml.mixture(infant=..., adult=...).")
    weights = {
        f"w_{label}": Parameter(1e-5, 0.99, f"share of the remaining deaths that are {label}", "logit", (0.002, 0.3))
        for label in list(components)[:-1]
    }
    return Mixture(name, {label: model(each) for label, each in components.items()}, weights)


@compiled
def _shares(weights: Array, nested: bool) -> Cells:
    batch, size = weights.shape
    shares, slopes = np.empty((batch, size + 1)), np.zeros((batch, size, size + 1))
    for row in range(batch):
        rest = 1.0
        for j in range(size):
            weight, whole = weights[row, j], rest if nested else 1.0
            shares[row, j] = weight * whole
            for earlier in range(j if nested else 0):
                slopes[row, earlier, j] = weight * slopes[row, earlier, size]
                slopes[row, earlier, size] *= 1 - weight
            slopes[row, j, j], slopes[row, j, size] = whole, -whole
            rest -= shares[row, j]
        shares[row, size] = rest if rest >= 0 else np.nan
    return shares, slopes


@compiled
def _add_component(
    mass: Array,
    slopes: Array,
    own: Array,
    own_slopes: Array,
    shares: Array,
    share_slopes: Array,
    index: int,
    first: int,
) -> None:
    for row in range(len(mass)):
        share = shares[row, index]
        for i in range(mass.shape[1]):
            mass[row, i] += share * own[row, i] if own[row, i] >= -1e-15 else -np.inf
        if slopes.shape[1]:
            for j in range(share_slopes.shape[1]):
                by_weight = share_slopes[row, j, index]
                for i in range(mass.shape[1]):
                    slopes[row, j, i] += by_weight * own[row, i]
            for j in range(own_slopes.shape[1]):
                for i in range(mass.shape[1]):
                    slopes[row, first + j, i] = share * own_slopes[row, j, i]
