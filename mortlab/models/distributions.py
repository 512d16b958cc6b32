"""The half-normal, skew-normal and skew-bimodal-normal distributions, with full relative accuracy in both tails."""

import numpy as np
from numpy.typing import ArrayLike

from mortlab.models.normal_cells import PHI0, outer_tails
from mortlab.support.arrays import Array
from mortlab.support.errors import DataError

__all__ = [
    "centred_to_direct",
    "direct_to_centred",
    "half_normal_cdf",
    "half_normal_pdf",
    "half_normal_sf",
    "skew_bimodal_cdf",
    "skew_bimodal_pdf",
    "skew_bimodal_sf",
    "skew_normal_cdf",
    "skew_normal_pdf",
    "skew_normal_sf",
]

_MAX_SKEWNESS = (4 - np.pi) / 2 * (2 / (np.pi - 2)) ** 1.5


def _standard(x: ArrayLike, location: ArrayLike, scale: ArrayLike) -> Array:
    if np.any(np.less_equal(scale, 0)):
        raise DataError(f"A scale must be positive, not {np.min(scale):g}.")
    # Every density here has underflowed by 40, and infinities would give NaN.
    return np.clip(np.subtract(x, location) / scale, -40, 40)


def half_normal_pdf(x: ArrayLike, sigma: ArrayLike = 1.0) -> Array:
    z = _standard(x, 0.0, sigma)
    return 2 * PHI0 * np.exp(-(z**2) / 2) / sigma * (z >= 0)


def half_normal_cdf(x: ArrayLike, sigma: ArrayLike = 1.0) -> Array:
    from scipy.special import erf

    return erf(np.maximum(_standard(x, 0.0, sigma), 0) / np.sqrt(2))


def half_normal_sf(x: ArrayLike, sigma: ArrayLike = 1.0) -> Array:
    from scipy.special import erfc

    return erfc(np.maximum(_standard(x, 0.0, sigma), 0) / np.sqrt(2))


def skew_normal_pdf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike) -> Array:
    from scipy.special import ndtr

    z = _standard(x, xi, omega)
    return 2 * PHI0 * np.exp(-(z**2) / 2) * ndtr(z * lam) / omega


def skew_normal_sf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike) -> Array:
    z, shape = np.broadcast_arrays(_standard(x, xi, omega), np.asarray(lam, dtype=float))
    tail = outer_tails(z.flatten(), shape.flatten()).reshape(z.shape)
    return np.where(z >= 0, tail, 1 - tail)


def skew_normal_cdf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike) -> Array:
    return skew_normal_sf(np.negative(x), np.negative(xi), omega, np.negative(lam))


def skew_bimodal_pdf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike, alpha: ArrayLike) -> Array:
    return skew_normal_pdf(x, xi, omega, lam) * (1 + _standard(x, xi, omega) ** 2 * alpha) / np.add(1, alpha)


def skew_bimodal_sf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike, alpha: ArrayLike) -> Array:
    z, spread = _standard(x, xi, omega), 1 + np.square(lam)
    bimodal = z * skew_normal_pdf(z, 0.0, 1.0, lam) + np.exp(-spread * z**2 / 2) * lam / (np.pi * spread)
    return skew_normal_sf(x, xi, omega, lam) + bimodal * alpha / np.add(1, alpha)


def skew_bimodal_cdf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike, alpha: ArrayLike) -> Array:
    return skew_bimodal_sf(np.negative(x), np.negative(xi), omega, np.negative(lam), alpha)


def centred_to_direct(mu: ArrayLike, sigma: ArrayLike, gamma: ArrayLike) -> tuple[Array, Array, Array]:
    """A skew-normal's (xi, omega, lambda) from its mean, standard deviation and skewness."""
    if np.any(np.abs(gamma) >= _MAX_SKEWNESS):
        raise DataError(f"A skew-normal's skewness lies within ±{_MAX_SKEWNESS:.4f}, not at {np.max(np.abs(gamma)):g}.")
    c = np.cbrt(np.multiply(gamma, 2 / (4 - np.pi)))
    return np.subtract(mu, c * sigma), np.sqrt(1 + c**2) * sigma, c * np.sqrt(np.pi / (2 + (2 - np.pi) * c**2))


def direct_to_centred(xi: ArrayLike, omega: ArrayLike, lam: ArrayLike) -> tuple[Array, Array, Array]:
    """A skew-normal's mean, standard deviation and skewness from (xi, omega, lambda)."""
    mean = np.sqrt(2 / np.pi / (1 + np.square(lam))) * lam
    sd = np.sqrt(1 - mean**2)
    return xi + mean * omega, sd * omega, (4 - np.pi) / 2 * (mean / sd) ** 3
