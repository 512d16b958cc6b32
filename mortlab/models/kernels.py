"""Closed-form cell hazards and slopes for the laws that are fitted most. Tests hold each to its law's formula."""

import math

import numpy as np

from mortlab.models.cells import CERTAIN_DEATH, Cells
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, internal


@internal
def _allocate(theta: Array, edges: Array) -> Cells:
    return np.empty((len(theta), len(edges) - 1)), np.empty((len(theta), theta.shape[1], len(edges) - 1))


@compiled
def siler(theta: Array, edges: Array) -> Cells:
    hazard, slopes = _allocate(theta, edges)
    for row in range(len(theta)):
        a1, b1, a2, a3, b3 = theta[row, 0], theta[row, 1], theta[row, 2], theta[row, 3], theta[row, 4]
        young, old = math.exp(-b1 * edges[0]), math.exp(b3 * edges[0])
        width = fall = rise = 0.0
        for i in range(len(edges) - 1):
            x = edges[i]
            if edges[i + 1] - x != width:
                width = edges[i + 1] - x
                fall, rise = -math.expm1(-b1 * width), math.expm1(b3 * width)
            by_a1, by_a3 = young * fall / b1, old * rise / b3
            young, old = young * (1 - fall) if young > 1e-200 else 0.0, old * (1 + rise)
            hazard[row, i] = a1 * by_a1 + a2 * width + a3 * by_a3
            slopes[row, 0, i], slopes[row, 2, i], slopes[row, 3, i] = by_a1, width, by_a3
            slopes[row, 1, i] = a1 * (young * width / b1 - by_a1 * (x + 1 / b1))
            slopes[row, 4, i] = a3 * (old * width / b3 + by_a3 * (x - 1 / b3))
    return hazard, slopes


@compiled
def heligman_pollard(theta: Array, edges: Array) -> Cells:
    hazard, slopes = _allocate(theta, edges)
    ages = np.floor(edges)
    log_ages = np.log(np.maximum(ages, 1.0))
    for row in range(len(theta)):
        A, B, C, D, E, F = theta[row, 0], theta[row, 1], theta[row, 2], theta[row, 3], theta[row, 4], theta[row, 5]
        G, H = theta[row, 6], theta[row, 7]
        log_a, log_f, log_h = math.log(A), math.log(F), math.log(H)
        for i in range(len(edges) - 1):
            x, distance = ages[i], log_ages[i] - log_f
            log_shifted = math.log(x + B)
            power = math.exp(C * log_shifted)
            child, growth = math.exp(log_a * power), math.exp(log_h * x)
            hump = math.exp(-E * distance**2) if x > 0 and E * distance**2 < 200 else 0.0
            odds = child + D * hump + G * growth
            hazard[row, i] = math.log1p(odds) * (edges[i + 1] - edges[i])
            by_odds = (edges[i + 1] - edges[i]) / (1 + odds)
            child, hump, growth = child * power * by_odds, hump * by_odds, growth * by_odds
            slopes[row, 0, i], slopes[row, 1, i] = child / A, child * log_a * C / (x + B)
            slopes[row, 2, i], slopes[row, 3, i] = child * log_a * log_shifted, hump
            slopes[row, 4, i], slopes[row, 5, i] = -D * hump * distance**2, 2 * D * hump * E * distance / F
            slopes[row, 6, i], slopes[row, 7, i] = growth, G * growth * x / H
    return hazard, slopes


@compiled
def modal_makeham(theta: Array, edges: Array) -> Cells:
    """Columns: M, sigma and, if there is a third, the constant hazard."""
    hazard, slopes = _allocate(theta, edges)
    for row in range(len(theta)):
        mode, sigma = theta[row, 0], theta[row, 1]
        level, width, rise = math.exp((edges[0] - mode) / sigma), 0.0, 0.0
        for i in range(len(edges) - 1):
            if edges[i + 1] - edges[i] != width:
                width = edges[i + 1] - edges[i]
                rise = math.expm1(width / sigma)
            cell, level = level * rise, level * (1 + rise)
            hazard[row, i], slopes[row, 0, i] = cell, -cell / sigma
            slopes[row, 1, i] = -(cell * (edges[i] - mode) + level * width) / sigma**2
            if theta.shape[1] == 3:
                hazard[row, i] += theta[row, 2] * width
                slopes[row, 2, i] = width
    return hazard, slopes


@compiled
def _weibull(theta: Array, edges: Array, sign: float) -> Cells:
    hazard, slopes = _allocate(theta, edges)
    log_edges = np.log(np.maximum(edges, 1e-300))
    for row in range(len(theta)):
        mode, sigma = theta[row, 0], theta[row, 1]
        log_mode = math.log(mode)
        before = before_by_mode = before_by_sigma = 0.0
        for i in range(len(edges)):
            exponent = sign * mode / sigma * (log_edges[i] - log_mode)
            total = by_exponent = power = math.exp(min(max(exponent, -690.0), 690.0))
            if edges[i] <= 0 or (sign < 0 and power > 690):
                total = by_exponent = 0.0
            elif sign < 0:
                dead = math.exp(-power)
                alive = 1 - dead if power > 1e-3 else -math.expm1(-power)
                total, by_exponent = -math.log(alive) if dead > 1e-3 else -math.log1p(-dead), -power * dead / alive
            by_mode, by_sigma = by_exponent * (exponent / mode - sign / sigma), -by_exponent * exponent / sigma
            if i:
                capped = before > 1e200 or total - before > CERTAIN_DEATH
                hazard[row, i - 1] = CERTAIN_DEATH if capped else total - before
                slopes[row, 0, i - 1] = 0.0 if capped else by_mode - before_by_mode
                slopes[row, 1, i - 1] = 0.0 if capped else by_sigma - before_by_sigma
            before, before_by_mode, before_by_sigma = total, by_mode, by_sigma
    return hazard, slopes


def weibull(theta: Array, edges: Array) -> Cells:
    return _weibull(theta, edges, 1.0)


def inverse_weibull(theta: Array, edges: Array) -> Cells:
    return _weibull(theta, edges, -1.0)
