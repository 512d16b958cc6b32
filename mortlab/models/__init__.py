"""Distributions, mixtures and laws: formulas only."""

# The catalogue enters the built-in laws under their names, which any file here may then look up.
from mortlab.models import catalogue, distributions

__all__ = ["catalogue", "distributions"]
