"""The built-in models by name. `catalogue` fills the register, and a mixture looks its components up in it."""

from collections.abc import Hashable

from mortlab.models.model import Model
from mortlab.models.spline import Spline, spline
from mortlab.support.errors import DataError, unknown

BUILT_IN: dict[str, Model] = {}


def find_model(name: str | Model) -> Model:
    """Return the built-in model of this name. A model is returned as it is."""
    if isinstance(name, Model):
        return name
    if isinstance(name, Hashable) and name in ("spline", spline):
        raise DataError("A spline is made by a call: ml.fit(ml.spline(), table).")
    if callable(name):
        raise DataError("Make a model of your function first: ml.Model(name, {parameter: (lower, upper)}, hazard=...).")
    if not isinstance(name, str):
        raise DataError(f"A law is a name from ml.catalogue() or an ml.Model, not a {type(name).__name__}.")
    if name not in BUILT_IN:
        raise unknown("model", name, BUILT_IN)
    return BUILT_IN[name]


def require_plain_law(model: Model, user: str) -> Model:
    """Refuse a spline where its penalty would be lost."""
    if isinstance(model, Spline):
        raise DataError(f"{user} would drop the spline's penalty. Use a law, ml.topals or ml.CoherentTrend.")
    return model
