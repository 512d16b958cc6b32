"""How a model's predictor gives the log of a death rate."""

from typing import NamedTuple

import numpy as np

from mortlab.support.arrays import Array


class Derivatives(NamedTuple):
    """The first and second derivatives of log m with respect to the predictor."""

    first: Array | float
    second: Array | float


class LogLink:
    """The predictor is log m."""

    def predictor(self, rates: Array) -> Array:
        """Return the predictor that gives these rates."""
        return np.asarray(np.log(rates))

    def log_rates(self, predictor: Array) -> Array:
        """Return log m."""
        return predictor

    def derivatives(self, predictor: Array) -> Derivatives:
        """Differentiate `log_rates`."""
        return Derivatives(1.0, 0.0)


class LogitLink:
    """The predictor is logit q, where q = 1 - exp(-m), as in Cairns and others (2009). So m = log(1 + exp(it))."""

    def predictor(self, rates: Array) -> Array:
        """Return log q - log(1 - q)."""
        return np.asarray(np.log(-np.expm1(-rates)) + rates)

    def log_rates(self, predictor: Array) -> Array:
        """Return log m."""
        return np.asarray(np.log(np.logaddexp(0, predictor)))

    def derivatives(self, predictor: Array) -> Derivatives:
        """Differentiate `log_rates`. The derivative of m is q, and that of q is q (1 - q)."""
        rates = np.logaddexp(0, predictor)
        q = -np.expm1(-rates)
        first = q / rates
        return Derivatives(first, first * (1 - q - first))


Link = LogLink | LogitLink
LINKS: dict[str, Link] = {"log": LogLink(), "logit": LogitLink()}
