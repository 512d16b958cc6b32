"""Mixtures of distributions of the age at death."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from mortlab.models.cells import MixtureCells, Submodel
from mortlab.models.model import Model, Values, find_model, join_parameters
from mortlab.models.parameter import Parameter
from mortlab.support.errors import DataError, require_known


class Mixture(Model):
    """A model whose deaths come from several components. `ml.mixture` makes one.

    Parameters
    ----------
    name : str
    components : dict of str to Model
        Youngest first.
    weights : dict of str to Parameter
        One for each component but the last.
    nested : bool
        Whether each weight is a share of what the earlier ones leave, or else of the whole.
    formula, citation, objective, hints
        As for `ml.Model`.
    """

    cells: MixtureCells

    def __init__(
        self,
        name: str,
        components: Mapping[str, Model],
        weights: Mapping[str, Parameter],
        nested: bool = True,
        *,
        formula: str = "",
        citation: str = "",
        objective: str | None = None,
        hints: Sequence[Values] = (),
    ) -> None:
        parameters, spans = join_parameters(
            name, weights, {label: each.parameters for label, each in components.items()}
        )
        cells = MixtureCells([Submodel(each.cells, span) for each, span in zip(components.values(), spans)], nested)
        super().__init__(
            name, parameters, kernel=cells, formula=formula, citation=citation, objective=objective, hints=hints
        )
        self._components = dict(components)
        self._weights = dict(weights)

    def replace(self, **components: Model | str) -> Mixture:
        """Return the same mixture with some components swapped.

        Parameters
        ----------
        **components : Model or str
            For a component's label, its replacement or the name of a built-in model.

        Returns
        -------
        Mixture

        Examples
        --------
        >>> ml.model("hn_2sn").replace(adult="gompertz").name
        'hn_2sn(adult=gompertz)'
        """
        require_known(f"component of {self.name}", components, self._components)
        swapped = {label: find_model(each) for label, each in components.items()}
        changes = ", ".join(f"{label}={each.name}" for label, each in swapped.items())
        parts = {**self._components, **swapped}
        return Mixture(f"{self.name}({changes})", parts, self._weights, self.cells.nested, objective=self.objective)


def mixture(name: str = "mixture", /, **components: Model | str) -> Mixture:
    """Mix distributions of the age at death.

    Parameters
    ----------
    name : str
        What results call it.
    **components : Model or str
        At least two, youngest first. Each but the last gets a weight, such as `w_infant`, which is its share of the
        deaths that the components before it leave.

    Returns
    -------
    Mixture

    Examples
    --------
    >>> list(ml.mixture(infant="weibull", adult="gompertz").parameters)
    ['w_infant', 'M', 'sigma', 'A', 'B']
    """
    if len(components) < 2:
        raise DataError("A mixture needs at least two components, as in ml.mixture(infant=..., adult=...).")
    weights = {
        f"w_{label}": Parameter(1e-5, 0.99, f"share of the remaining deaths that are {label}", "logit", (0.002, 0.3))
        for label in list(components)[:-1]
    }
    return Mixture(name, {label: find_model(each) for label, each in components.items()}, weights)
