"""Closed-form cell hazards and their Jacobians for the laws that are fitted most. `cells` gives the arrays' shapes.

A name such as `by_a1` is the derivative of the cell's hazard in that parameter. Where cells are equally wide, each
exponential follows from the last by one product.
"""

import math

from mortlab.models.cells import CERTAIN_DEATH
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled_in_place
from mortlab.support.elementary import exp, log, log1p


@compiled_in_place
def siler(theta: Array, edges: Array, hazard: Array, jacobian: Array, work: Array) -> None:
    """Integrate Siler's hazard over [x, x + n].

    H = a1 e^(-b1 x) (1 - e^(-b1 n)) / b1 + a2 n + a3 e^(b3 x) (e^(b3 n) - 1) / b3.
    """
    for row in range(len(theta)):
        a1, b1, a2, a3, b3 = theta[row, 0], theta[row, 1], theta[row, 2], theta[row, 3], theta[row, 4]
        young = math.exp(-b1 * edges[0])
        old = math.exp(b3 * edges[0])
        width = fall = rise = 0.0
        for i in range(len(edges) - 1):
            x = edges[i]
            if edges[i + 1] - x != width:
                width = edges[i + 1] - x
                fall = -math.expm1(-b1 * width)
                rise = math.expm1(b3 * width)
            by_a1 = young * fall / b1
            by_a3 = old * rise / b3
            # Move both exponentials to the cell's end. Denormal numbers would be slow.
            young = young * (1 - fall) if young > 1e-200 else 0.0
            old = old * (1 + rise)
            hazard[row, i] = a1 * by_a1 + a2 * width + a3 * by_a3
            if jacobian.shape[1] == 0:
                continue
            jacobian[row, 0, i] = by_a1
            jacobian[row, 1, i] = a1 * (young * width / b1 - by_a1 * (x + 1 / b1))
            jacobian[row, 2, i] = width
            jacobian[row, 3, i] = by_a3
            jacobian[row, 4, i] = a3 * (old * width / b3 + by_a3 * (x - 1 / b3))


@compiled_in_place
def heligman_pollard(theta: Array, edges: Array, hazard: Array, jacobian: Array, work: Array) -> None:
    """Fill H = n log(1 + odds), where odds = A^((x + B)^C) + D exp(-E log²(x / F)) + G H^x at the completed age x."""
    count = len(edges) - 1
    ages, log_ages, log_shifted, power, child, hump, growth = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
        work[6],
    )
    for i in range(count):
        ages[i] = math.floor(edges[i])
        log_ages[i] = log(max(ages[i], 1.0))
    for row in range(len(theta)):
        A, B, C, D = theta[row, 0], theta[row, 1], theta[row, 2], theta[row, 3]
        E, F, G, H = theta[row, 4], theta[row, 5], theta[row, 6], theta[row, 7]
        log_a, log_f, log_h = math.log(A), math.log(F), math.log(H)
        # Short loops, in which no step waits for the last, keep the processor busy.
        for i in range(count):
            log_shifted[i] = log(ages[i] + B)
        for i in range(count):
            power[i], growth[i] = exp(C * log_shifted[i]), exp(log_h * ages[i])
        for i in range(count):
            depth = E * (log_ages[i] - log_f) * (log_ages[i] - log_f)
            child[i], hump[i] = exp(log_a * power[i]), exp(-depth) if ages[i] > 0 and depth < 200 else 0.0
        for i in range(count):
            hazard[row, i] = log1p(child[i] + D * hump[i] + G * growth[i]) * (edges[i + 1] - edges[i])

        for i in range(count if jacobian.shape[1] else 0):
            x, distance = ages[i], log_ages[i] - log_f
            by_odds = (edges[i + 1] - edges[i]) / (1 + child[i] + D * hump[i] + G * growth[i])
            by_log_a = child[i] * power[i] * by_odds
            by_d = hump[i] * by_odds
            by_g = growth[i] * by_odds
            jacobian[row, 0, i] = by_log_a / A
            jacobian[row, 1, i] = by_log_a * log_a * C / (x + B)
            jacobian[row, 2, i] = by_log_a * log_a * log_shifted[i]
            jacobian[row, 3, i] = by_d
            jacobian[row, 4, i] = -D * by_d * distance * distance
            jacobian[row, 5, i] = 2 * D * by_d * E * distance / F
            jacobian[row, 6, i] = by_g
            jacobian[row, 7, i] = G * by_g * x / H


@compiled_in_place
def modal_makeham(theta: Array, edges: Array, hazard: Array, jacobian: Array, work: Array) -> None:
    """Fill H = e^((x - M) / σ) (e^(n / σ) - 1) + C n. The columns are M, σ and, if there is a third, C."""
    for row in range(len(theta)):
        mode, sigma = theta[row, 0], theta[row, 1]
        level = math.exp((edges[0] - mode) / sigma)
        width = rise = 0.0
        for i in range(len(edges) - 1):
            if edges[i + 1] - edges[i] != width:
                width = edges[i + 1] - edges[i]
                rise = math.expm1(width / sigma)
            senescent = level * rise
            level = level * (1 + rise)
            hazard[row, i] = senescent + (theta[row, 2] * width if theta.shape[1] == 3 else 0.0)
            if jacobian.shape[1]:
                jacobian[row, 0, i] = -senescent / sigma
                jacobian[row, 1, i] = -(senescent * (edges[i] - mode) + level * width) / sigma**2
            if jacobian.shape[1] == 3:
                jacobian[row, 2, i] = width


@compiled_in_place
def _weibull(theta: Array, edges: Array, hazard: Array, jacobian: Array, log_edges: Array, sign: float) -> None:
    """Difference the cumulative hazard. With u = (x / M)^(sign M / σ) that is u, or for sign -1, -log(1 - e^-u)."""
    for i in range(len(edges)):
        log_edges[i] = math.log(max(edges[i], 1e-300))
    for row in range(len(theta)):
        mode, sigma = theta[row, 0], theta[row, 1]
        log_mode = math.log(mode)
        before = before_by_mode = before_by_sigma = 0.0
        for i in range(len(edges)):
            log_u = sign * mode / sigma * (log_edges[i] - log_mode)
            u = math.exp(min(max(log_u, -690.0), 690.0))
            if edges[i] <= 0 or (sign < 0 and u > 690):
                total = by_log_u = 0.0
            elif sign < 0:
                dead = math.exp(-u)
                alive = 1 - dead if u > 1e-3 else -math.expm1(-u)
                total = -math.log(alive) if dead > 1e-3 else -math.log1p(-dead)
                by_log_u = -u * dead / alive
            else:
                total = by_log_u = u
            by_mode = by_log_u * (log_u / mode - sign / sigma)
            by_sigma = -by_log_u * log_u / sigma
            if i > 0:
                is_capped = before > 1e200 or total - before > CERTAIN_DEATH
                hazard[row, i - 1] = CERTAIN_DEATH if is_capped else total - before
                if jacobian.shape[1]:
                    jacobian[row, 0, i - 1] = 0.0 if is_capped else by_mode - before_by_mode
                    jacobian[row, 1, i - 1] = 0.0 if is_capped else by_sigma - before_by_sigma
            before, before_by_mode, before_by_sigma = total, by_mode, by_sigma


def weibull(theta: Array, edges: Array, hazard: Array, jacobian: Array, work: Array) -> None:
    """Fill the hazards of S = exp(-(x / M)^(M / σ))."""
    _weibull(theta, edges, hazard, jacobian, work[0], 1.0)


def inverse_weibull(theta: Array, edges: Array, hazard: Array, jacobian: Array, work: Array) -> None:
    """Fill the hazards of S = 1 - exp(-(x / M)^(-M / σ))."""
    _weibull(theta, edges, hazard, jacobian, work[0], -1.0)
