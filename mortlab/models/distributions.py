"""The half-normal, skew-normal and skew-bimodal-normal distributions, with full relative accuracy in both tails."""

from __future__ import annotations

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
    """Return the half-normal density, 2 φ(x / σ) / σ for x ≥ 0.

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    sigma : array_like
        The scale σ.

    Returns
    -------
    array
    """
    z = _standard(x, 0.0, sigma)
    density: Array = 2 * PHI0 * np.exp(-(z**2) / 2) / sigma * (z >= 0)
    return density


def half_normal_cdf(x: ArrayLike, sigma: ArrayLike = 1.0) -> Array:
    """Return the half-normal distribution function.

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    sigma : array_like
        The scale σ.

    Returns
    -------
    array
    """
    from scipy.special import erf

    below: Array = erf(np.maximum(_standard(x, 0.0, sigma), 0) / np.sqrt(2))
    return below


def half_normal_sf(x: ArrayLike, sigma: ArrayLike = 1.0) -> Array:
    """Return the half-normal survival function.

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    sigma : array_like
        The scale σ.

    Returns
    -------
    array
    """
    from scipy.special import erfc

    above: Array = erfc(np.maximum(_standard(x, 0.0, sigma), 0) / np.sqrt(2))
    return above


def skew_normal_pdf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike) -> Array:
    """Return Azzalini's skew-normal density, 2 φ(z) Φ(λz) / ω with z = (x - ξ) / ω.

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    xi, omega, lam : array_like
        The location ξ, the scale ω and the shape λ. A negative λ leans to the young.

    Returns
    -------
    array
    """
    from scipy.special import ndtr

    z = _standard(x, xi, omega)
    density: Array = 2 * PHI0 * np.exp(-(z**2) / 2) * ndtr(z * lam) / omega
    return density


def skew_normal_sf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike) -> Array:
    """Return the skew-normal survival function, 1 - Φ(z) + 2 T(z, λ), where T is Owen's function.

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    xi, omega, lam : array_like
        The location ξ, the scale ω and the shape λ. A negative λ leans to the young.

    Returns
    -------
    array
    """
    z, shape = np.broadcast_arrays(_standard(x, xi, omega), np.asarray(lam, dtype=float))
    tail = outer_tails(z.flatten(), shape.flatten()).reshape(z.shape)
    return np.where(z >= 0, tail, 1 - tail)


def skew_normal_cdf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike) -> Array:
    """Return the skew-normal distribution function, Φ(z) - 2 T(z, λ), where T is Owen's function.

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    xi, omega, lam : array_like
        The location ξ, the scale ω and the shape λ. A negative λ leans to the young.

    Returns
    -------
    array
    """
    return skew_normal_sf(np.negative(x), np.negative(xi), omega, np.negative(lam))


def skew_bimodal_pdf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike, alpha: ArrayLike) -> Array:
    """Return the skew-bimodal-normal density: the skew-normal's, times (1 + α z²) / (1 + α).

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    xi, omega, lam : array_like
        The location ξ, the scale ω and the shape λ. A negative λ leans to the young.
    alpha : array_like
        The bimodality α. At 0 this is the skew-normal.

    Returns
    -------
    array
    """
    density: Array = skew_normal_pdf(x, xi, omega, lam) * (1 + _standard(x, xi, omega) ** 2 * alpha) / np.add(1, alpha)
    return density


def skew_bimodal_sf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike, alpha: ArrayLike) -> Array:
    """Return the skew-bimodal-normal survival function.

    With s² = 1 + λ², it is the skew-normal's plus α / (1 + α) [2 z φ(z) Φ(λz) + 2 λ φ(0) φ(sz) / s²].

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    xi, omega, lam : array_like
        The location ξ, the scale ω and the shape λ. A negative λ leans to the young.
    alpha : array_like
        The bimodality α. At 0 this is the skew-normal.

    Returns
    -------
    array
    """
    z = _standard(x, xi, omega)
    spread = 1 + np.square(lam)
    bimodal = z * skew_normal_pdf(z, 0.0, 1.0, lam) + np.exp(-spread * z**2 / 2) * lam / (np.pi * spread)
    above: Array = skew_normal_sf(x, xi, omega, lam) + bimodal * alpha / np.add(1, alpha)
    return above


def skew_bimodal_cdf(x: ArrayLike, xi: ArrayLike, omega: ArrayLike, lam: ArrayLike, alpha: ArrayLike) -> Array:
    """Return the skew-bimodal-normal distribution function.

    Parameters
    ----------
    x : array_like
        Where to evaluate it. All arguments broadcast.
    xi, omega, lam : array_like
        The location ξ, the scale ω and the shape λ. A negative λ leans to the young.
    alpha : array_like
        The bimodality α. At 0 this is the skew-normal.

    Returns
    -------
    array
    """
    return skew_bimodal_sf(np.negative(x), np.negative(xi), omega, np.negative(lam), alpha)


def centred_to_direct(mu: ArrayLike, sigma: ArrayLike, gamma: ArrayLike) -> tuple[Array, Array, Array]:
    """Convert a skew-normal's moments to its direct parameters, as in Appendix B of Zanotto and others (2020).

    Parameters
    ----------
    mu, sigma, gamma : array_like
        The mean, the standard deviation and the skewness.

    Returns
    -------
    xi, omega, lam : array
    """
    if np.any(np.abs(gamma) >= _MAX_SKEWNESS):
        raise DataError(f"A skew-normal's skewness lies within ±{_MAX_SKEWNESS:.4f}, not at {np.max(np.abs(gamma)):g}.")
    c = np.cbrt(np.multiply(gamma, 2 / (4 - np.pi)))
    xi = np.subtract(mu, c * sigma)
    omega = np.sqrt(1 + c**2) * sigma
    lam = c * np.sqrt(np.pi / (2 + (2 - np.pi) * c**2))
    return xi, omega, lam


def direct_to_centred(xi: ArrayLike, omega: ArrayLike, lam: ArrayLike) -> tuple[Array, Array, Array]:
    """Convert a skew-normal's direct parameters to its moments.

    Parameters
    ----------
    xi, omega, lam : array_like
        The location, the scale and the shape.

    Returns
    -------
    mu, sigma, gamma : array
        The mean, the standard deviation and the skewness.
    """
    mean = np.sqrt(2 / np.pi / (1 + np.square(lam))) * lam
    sd = np.sqrt(1 - mean**2)
    return xi + mean * omega, sd * omega, (4 - np.pi) / 2 * (mean / sd) ** 3
