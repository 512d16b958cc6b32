"""Compiled tails and cell probabilities of the skew-normal family, accurate where cdf differences cancel."""

import math

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.compiling import arithmetic, compiled, compiled_in_place, in_place
from mortlab.support.elementary import exp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_NEAR_RULE, _FAR_RULE = np.polynomial.laguerre.laggauss(20), np.polynomial.laguerre.laggauss(8)
PHI0 = 1 / math.sqrt(2 * math.pi)
_ROOT_HALF = math.sqrt(0.5)
# Hermite's rule is good to 1e-8 in a cell across which the log density changes by less than this.
_SMOOTH_CELL = 1.55
_UNDERFLOW = 1400.0  # exp(-x / 2) is zero beyond this
_FARTHEST = 40.0  # standard deviations, which stand for infinity


def _exact_mills_ratio(z: float) -> float:
    """Return Q(z) / φ(z). Far out both are tiny, and Laplace's continued fraction is more precise."""
    if z < 2:
        return 0.5 * math.erfc(z * _ROOT_HALF) / (PHI0 * math.exp(-z * z / 2))
    denominator = z
    for n in range(200, 0, -1):
        denominator = z + n / denominator
    return 1 / denominator


def _mills_polynomial() -> Array:
    """Interpolate (z + c) Q(z) / φ(z), which is nearly a polynomial in t = (z - c) / (z + c). Highest power first."""

    def scaled_ratio(t: Array) -> Array:
        z = _MILLS_CENTRE * (1 + t) / (1 - t)
        return np.asarray((z + _MILLS_CENTRE) * [_exact_mills_ratio(each) for each in z])

    last = (_FARTHEST - _MILLS_CENTRE) / (_FARTHEST + _MILLS_CENTRE)
    series = np.polynomial.Chebyshev.interpolate(scaled_ratio, 19, domain=[-1, last])
    return np.array(series.convert(kind=np.polynomial.Polynomial).coef[::-1])


_MILLS_CENTRE = 5.0
_MILLS_POLYNOMIAL = _mills_polynomial()


@arithmetic
def mills_ratio(z: float) -> float:
    """Return Q(z) / φ(z), where Q = 1 - Φ. It has 14 digits from z = 0 until φ underflows.

    Unlike `math.erfc`, this lets the compiler take several values at once.
    """
    inverse = 1 / (z + _MILLS_CENTRE)
    t = (z - _MILLS_CENTRE) * inverse
    total = 0.0
    for term in range(len(_MILLS_POLYNOMIAL)):
        total = total * t + _MILLS_POLYNOMIAL[term]
    return total * inverse


@arithmetic
def normal_sf(z: float) -> float:
    """Return Q(z) = 1 - Φ(z)."""
    return 0.5 * math.erfc(z * _ROOT_HALF)


@in_place
def outer_tail(z: float, shape: float) -> float:
    """Return the standard skew-normal's mass beyond z, on the side away from zero (to the right at zero).

    With h = |z|, a = |shape| and Owen's T, the short side has Q(h) - 2 T(h, a), and the long side Q(h) + 2 T(h, a).
    """
    h, a = abs(z), abs(shape)
    is_long_side = (shape if z >= 0 else -shape) > 0
    reach = h * a
    if h * h > _UNDERFLOW:
        return 0.0
    if reach < 3:
        # 2 T(x, b) is the integral of exp(-x² (1 + t²) / 2) / (π (1 + t²)) from 0 to b. A reflection keeps b below 1.
        x, b = (h, a) if a <= 1 else (reach, 1 / a)
        twice_t = 0.0
        for i in range(len(_NODES)):
            spread = 1 + b * b * _NODES[i] * _NODES[i]
            twice_t += b / math.pi * _WEIGHTS[i] * exp(-0.5 * x * x * spread) / spread
        short = normal_sf(h) - twice_t if a <= 1 else twice_t - normal_sf(reach) * math.erf(h * _ROOT_HALF)
    elif h * h + reach * reach > _UNDERFLOW or (is_long_side and reach > 9):
        short = 0.0  # or too small to change the long side
    else:
        # That difference would cancel here. This is the same as an integral of positive terms, by Gauss-Laguerre.
        total = 0.0
        nodes, weights = _FAR_RULE if reach > 6 else _NEAR_RULE
        for i in range(len(nodes)):
            square = reach * reach + 2 * nodes[i]
            total += weights[i] / (math.sqrt(square) * (h * h + square))
        short = h * total * math.exp(-0.5 * (h * h + reach * reach)) / math.pi
    return 2 * normal_sf(h) - short if is_long_side else short


@compiled
def outer_tails(z: Array, shape: Array) -> Array:
    """Apply `outer_tail` to each pair of values."""
    tails = np.empty(len(z))
    for i in range(len(z)):
        tails[i] = outer_tail(z[i], shape[i])
    return tails


@arithmetic
def _standardised(age: float, location: float, scale: float) -> float:
    z = (age - location) / scale
    z = -_FARTHEST if z < -_FARTHEST else z
    return _FARTHEST if z > _FARTHEST else z


@arithmetic
def _between_tails(left_z: float, right_z: float, left_tail: float, right_tail: float) -> float:
    """Return a cell's mass from the outer tails at its two ends, so that no difference of numbers near 1 is taken."""
    if left_z >= 0:
        return left_tail - right_tail
    if right_z < 0:
        return right_tail - left_tail
    return 1 - left_tail - right_tail


@in_place
def skew_cells(
    xi: float, omega: float, shape: float, alpha: float, edges: Array, mass: Array, jacobian: Array, work: Array
) -> None:
    """Fill the skew-bimodal-normal's mass in each cell, and its Jacobian in xi, omega, shape and alpha.

    The last cell runs to infinity. With alpha = 0 this is the skew-normal. `work` is as for a kernel in `cells`.
    Where the density is smooth across a cell, Hermite's rule gives its mass; elsewhere the tails do, at a higher cost.
    """
    count, weight = len(edges), alpha / (1 + alpha)
    z, f0, f1, f2, f3, f4, bimodal = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    for i in range(count):
        z[i] = _standardised(edges[i], xi, omega)
    z[count] = _FARTHEST
    _fill_edges(shape, work)
    for i in range(count):
        h = z[i + 1] - z[i]
        highest = (f3[i] - f3[i + 1]) / 1008 + h * (f4[i] + f4[i + 1]) / 30240
        higher = (f1[i] - f1[i + 1]) / 9 + h * ((f2[i] + f2[i + 1]) / 72 + h * highest)
        by_hermite = h * ((f0[i] + f0[i + 1]) / 2 + h * higher)
        mass[i] = by_hermite if _is_smooth(z[i], z[i + 1], shape) else -1.0
    known_edge, right_tail = -1, 0.0
    for i in range(count):
        if mass[i] < 0 or i == count - 1:
            left_tail = right_tail if known_edge == i else outer_tail(z[i], shape)
            known_edge, right_tail = i + 1, outer_tail(z[i + 1], shape)
            mass[i] = _between_tails(z[i], z[i + 1], left_tail, right_tail)
    for i in range(count):
        cell = mass[i] - weight * (bimodal[i + 1] - bimodal[i])
        mass[i] = 0.0 if cell < 0 else cell
    if len(jacobian):
        _fill_jacobian(omega, shape, alpha, work, jacobian)


@in_place
def _fill_edges(shape: float, work: Array) -> None:
    """From the standardised edges z in the first row of `work`, fill the other rows.

    They are the skew-normal density f0 = 2 φ(z) Φ(λz) and its first four derivatives, the bimodal term of the
    distribution function, and `both`, which is 2 φ(z) φ(λz).
    """
    z, f0, f1, f2, f3, f4, bimodal, both = work[0], work[1], work[2], work[3], work[4], work[5], work[6], work[7]
    spread = 1 + shape * shape
    for i in range(len(z)):
        tilt = shape * z[i]
        both[i] = exp(-0.5 * spread * z[i] * z[i]) / math.pi
        lesser_part = both[i] * mills_ratio(abs(tilt))
        f0[i] = lesser_part if tilt < 0 else 2 * PHI0 * exp(-0.5 * z[i] * z[i]) - lesser_part
    for i in range(len(z)):
        t, density, turn = z[i], f0[i], shape * both[i]
        first = turn - t * density
        second = -density - t * first - spread * t * turn
        third = -2 * first - t * second + spread * turn * (spread * t * t - 1)
        fourth = -3 * second - t * third - spread * spread * t * turn * (spread * t * t - 3)
        f1[i], f2[i], f3[i], f4[i] = first, second, third, fourth
        bimodal[i] = t * density + turn / spread


@in_place
def _fill_jacobian(omega: float, shape: float, alpha: float, work: Array, jacobian: Array) -> None:
    """Difference the distribution function's derivatives in ξ, ω, λ and α, which overwrite rows 1 to 4 of `work`."""
    z, density, bimodal, both = work[0], work[1], work[6], work[7]
    weight, spread = alpha / (1 + alpha), 1 + shape * shape
    for i in range(len(z)):
        t = z[i]
        by_xi = -density[i] * (1 - weight + weight * t * t) / omega
        work[1, i], work[2, i] = by_xi, t * by_xi
        work[3, i] = -both[i] / spread * (1 - weight + weight * (t * t + 2 / spread))
        work[4, i] = -bimodal[i] / ((1 + alpha) * (1 + alpha))
    for row in range(len(jacobian)):
        for i in range(jacobian.shape[1]):
            jacobian[row, i] = work[1 + row, i + 1] - work[1 + row, i]


@arithmetic
def _is_smooth(left: float, right: float, shape: float) -> bool:
    """Bound how fast the log density changes in a cell: by φ's part, and by Φ's where that is not yet 1."""
    lowest_tilt = shape * (left if shape > 0 else right)
    of_phi = 2 + (right if right > -left else -left)
    of_skewing = abs(shape) * (2 - lowest_tilt if lowest_tilt < 0 else 2.0) if lowest_tilt < 6.5 else 0.0
    return (right - left) * (of_phi + of_skewing) < _SMOOTH_CELL


@in_place
def normal_cells(mean: float, sd: float, edges: Array, mass: Array, jacobian: Array, work: Array) -> None:
    """Fill the normal's mass in each cell, and its Jacobian in mean and sd. The arrays are as for `skew_cells`."""
    count = len(edges)
    z, density, tail = work[0], work[1], work[2]
    for i in range(count):
        z[i] = _standardised(edges[i], mean, sd)
        density[i] = PHI0 * exp(-0.5 * z[i] * z[i])
        tail[i] = density[i] * mills_ratio(abs(z[i]))
    z[count], density[count], tail[count] = _FARTHEST, 0.0, 0.0
    for i in range(count):
        mass[i] = abs(_between_tails(z[i], z[i + 1], tail[i], tail[i + 1]))  # rounding can leave a zero negative
    for i in range(count if len(jacobian) else 0):
        jacobian[0, i] = (density[i] - density[i + 1]) / sd
        jacobian[1, i] = (z[i] * density[i] - z[i + 1] * density[i + 1]) / sd


@in_place
def half_normal_cells(scale: float, edges: Array, mass: Array, by_scale: Array, work: Array) -> None:
    """Fill the half-normal's mass in each cell, and its derivative in the scale. Its survival function is 2 Q(z)."""
    count = len(edges)
    alive, alive_by_scale = work[0], work[1]
    for i in range(count):
        z = _standardised(edges[i] if edges[i] > 0 else 0.0, 0.0, scale)
        density = 2 * PHI0 * exp(-0.5 * z * z)
        alive[i], alive_by_scale[i] = density * mills_ratio(z), density * z / scale
    alive[count] = alive_by_scale[count] = 0.0
    for i in range(count):
        mass[i], by_scale[i] = alive[i] - alive[i + 1], alive_by_scale[i] - alive_by_scale[i + 1]


@compiled_in_place
def half_normal_masses(theta: Array, edges: Array, mass: Array, jacobian: Array, work: Array) -> None:
    """Fill the masses of a half-normal. With no column in theta, the scale is 1."""
    for row in range(len(theta)):
        by_scale = jacobian[row, 0] if jacobian.shape[1] else work[2]
        half_normal_cells(theta[row, 0] if theta.shape[1] else 1.0, edges, mass[row], by_scale, work)


@compiled_in_place
def bimodal_masses(theta: Array, edges: Array, mass: Array, jacobian: Array, work: Array) -> None:
    """Fill the masses of a skew-bimodal-normal. The columns of theta are ξ, ω, λ and α."""
    for row in range(len(theta)):
        skew_cells(theta[row, 0], theta[row, 1], theta[row, 2], theta[row, 3], edges, mass[row], jacobian[row], work)


@compiled_in_place
def centred_masses(theta: Array, edges: Array, mass: Array, jacobian: Array, work: Array) -> None:
    """Fill the masses of a skew-normal. The columns of theta are its mean, sd and skewness γ.

    With c = (2 γ / (4 - π))^(1/3), the direct parameters are ξ = mean - c sd, ω = sd √(1 + c²) and
    λ = c √(π / 2) / √(1 + c² (1 - π / 2)). The chain rule carries the Jacobian back.
    """
    for row in range(len(theta)):
        mean, sd, skewness = theta[row, 0], theta[row, 1], theta[row, 2]
        # The chain rule is 0/0 at zero skewness, but its limit is finite and this close to it.
        skewness = math.copysign(max(abs(skewness), 1e-10), skewness)
        c = math.copysign(abs(2 * skewness / (4 - math.pi)) ** (1 / 3), skewness)
        omega_over_sd = math.sqrt(1 + c * c)
        room = 1 + c * c * (1 - math.pi / 2)
        shape = c * math.sqrt(math.pi / 2 / room)
        skew_cells(mean - sd * c, sd * omega_over_sd, shape, 0.0, edges, mass[row], jacobian[row], work)
        shape_by_c = shape / (c * room)
        c_by_skewness = c / (3 * skewness)
        for i in range(len(edges) if jacobian.shape[1] else 0):
            by_xi, by_omega, by_shape = jacobian[row, 0, i], jacobian[row, 1, i], jacobian[row, 2, i]
            jacobian[row, 1, i] = by_omega * omega_over_sd - by_xi * c
            jacobian[row, 2, i] = (sd * (by_omega * c / omega_over_sd - by_xi) + by_shape * shape_by_c) * c_by_skewness
