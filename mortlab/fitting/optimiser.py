"""Local descent within the unit cube, for a whole batch of points at once."""

import math
from dataclasses import dataclass

import numpy as np

from mortlab.fitting.problem import Data, Problem
from mortlab.support.arrays import Array
from mortlab.support.compiling import compiled, internal

_HESSIAN_STEP = 1e-6


@dataclass
class Swarm:
    """Points under Levenberg-Marquardt descent. `promise` is the drop in loss that the last step foresaw."""

    points: Array
    loss: Array
    gradient: Array
    hessian: Array
    damping: Array
    promise: Array
    data: Data | None = None

    @classmethod
    def at(cls, problem: Problem, points: Array, data: Data | None = None, damping: float = 3.0) -> "Swarm":
        points = np.array(points, order="C")
        loss, gradient, hessian = problem.evaluate(points, data)
        promise = np.where(np.isfinite(loss), np.inf, 0.0)
        return cls(points, loss, gradient, hessian, np.full(len(points), damping), promise, data)

    def take(self, rows: Array) -> "Swarm":
        points, loss, gradient, hessian, damping, promise = (array[rows] for array in self._arrays())
        return Swarm(points, loss, gradient, hessian, damping, promise, _data_rows(self.data, rows))

    def put(self, rows: Array, part: "Swarm") -> None:
        for whole, piece in zip(self._arrays(), part._arrays()):
            whole[rows] = piece

    def _arrays(self) -> tuple[Array, ...]:
        return self.points, self.loss, self.gradient, self.hessian, self.damping, self.promise

    def descend(self, problem: Problem, steps: int, tolerance: float, newton: bool = False) -> "Swarm":
        """Gauss-Newton steps are cheap and robust. Newton steps finish fast where the model fits badly."""
        if newton:
            rows = np.flatnonzero(np.isfinite(self.loss))
            self.hessian[rows] = exact_hessian(problem, self.points[rows], _data_rows(self.data, rows))
            self.promise[rows] = np.inf
            self.damping[:] = np.minimum(self.damping, 1e-2)
        enough = tolerance * problem.resolution(self.loss)
        for step in range(steps):
            if step % 4 == 3:
                enough = tolerance * problem.resolution(self.loss)
            rows, trial = _propose(self.points, self.gradient, self.hessian, self.damping, self.promise, enough)
            if not len(rows):
                break
            data = _data_rows(self.data, rows)
            loss, gradient, hessian = problem.evaluate(trial, data)
            if newton and np.any(better := loss < self.loss[rows]):
                hessian[better] = exact_hessian(problem, trial[better], _data_rows(data, better), gradient[better])
            _accept(*self._arrays(), rows, trial, loss, gradient, hessian)
        return self


def _data_rows(data: Data | None, rows: Array) -> Data | None:
    return None if data is None else (data[0][rows], data[1][rows])


def exact_hessian(problem: Problem, points: Array, data: Data | None = None, gradient: Array | None = None) -> Array:
    """Differences of the gradient, stepping towards the middle of the cube."""
    batch, size = points.shape
    if not batch:
        return np.empty((0, size, size))
    steps = np.where(points < 0.5, _HESSIAN_STEP, -_HESSIAN_STEP)
    shifted = (points[:, None] + steps[:, None] * np.eye(size)).reshape(-1, size)
    gradient = problem.evaluate(points, data)[1] if gradient is None else gradient
    loss, moved, gauss_newton = problem.evaluate(shifted, _data_rows(data, np.repeat(np.arange(batch), size)))
    with np.errstate(all="ignore"):
        hessian = (moved.reshape(batch, size, size) - gradient[:, None]) / steps[..., None]
        hessian = (hessian + hessian.transpose(0, 2, 1)) / 2
    # At the edge of the valid region the difference does not exist.
    broken = ~np.isfinite(loss).reshape(batch, size).all(axis=1)
    hessian[broken] = np.nan_to_num(gauss_newton[::size][broken], posinf=0, neginf=0)
    return hessian


@internal
def _solve(hessian: Array, gradient: Array, ridge: float, held: Array, step: Array, factor: Array) -> bool:
    """The damped step in the coordinates not held, given the step in the others. False if there is no minimum."""
    size = len(step)
    for i in range(size):
        if held[i]:
            continue
        right = -gradient[i]
        for j in range(size):
            if held[j]:
                right -= hessian[i, j] * step[j]
        for j in range(i + 1):
            if held[j]:
                continue
            total = hessian[i, j] + (ridge + 1e-14 * abs(hessian[i, i]) if i == j else 0.0)
            for m in range(j):
                if not held[m]:
                    total -= factor[i, m] * factor[j, m]
            if i == j and not total > 0:
                return False
            factor[i, j] = math.sqrt(total) if i == j else total / factor[j, j]
            if j < i:
                right -= factor[i, j] * step[j]
        step[i] = right / factor[i, i]
    for i in range(size - 1, -1, -1):
        if not held[i]:
            for j in range(i + 1, size):
                if not held[j]:
                    step[i] -= factor[j, i] * step[j]
            step[i] /= factor[i, i]
    return True


@compiled
def _propose(
    points: Array, gradient: Array, hessian: Array, damping: Array, promise: Array, enough: Array
) -> tuple[Array, Array]:
    """The next trial of every point that still promises enough."""
    batch, size = points.shape
    rows, trial, count = np.empty(batch, np.int64), np.empty((batch, size)), 0
    held, step, factor = np.empty(size, np.bool_), np.empty(size), np.empty((size, size))
    for row in range(batch):
        point, slope, gain, pull = points[row], gradient[row], 0.0, 0.0
        while promise[row] > 0 and not gain > 0 and damping[row] < 1e12:
            pull = 0.0
            for i in range(size):
                held[i], step[i] = (point[i] <= 0 and slope[i] > 0) or (point[i] >= 1 and slope[i] < 0), 0.0
                pull += 0.0 if held[i] else slope[i] ** 2
            # Damping in proportion to the gradient bounds the step whatever the loss's units.
            while _solve(hessian[row], slope, damping[row] * math.sqrt(pull), held, step, factor):
                first, reach = -1, 1.0
                for i in range(size):
                    room = (1 - point[i] if step[i] > 0 else -point[i]) / step[i] if not held[i] and step[i] else 1.0
                    if room < reach:
                        first, reach = i, room
                if first < 0:
                    for i in range(size):
                        gain -= step[i] * slope[i]
                        for j in range(size):
                            gain -= step[i] * hessian[row, i, j] * step[j] / 2
                    break
                held[first], step[first] = True, 1 - point[first] if step[first] > 0 else -point[first]
            if not gain > 0:
                gain, damping[row] = 0.0, damping[row] * 4
        # A short step promises little only because it is short.
        promise[row] = gain if gain * max(1.0, min(damping[row], 1e3)) > enough[row] else 0.0
        if promise[row] > 0:
            for i in range(size):
                moved = point[i] + step[i]
                trial[count, i] = 0.0 if moved < 1e-12 else 1.0 if moved > 1 - 1e-12 else moved
            rows[count] = row
            count += 1
    return rows[:count], trial[:count]


@compiled
def _accept(
    points: Array, loss: Array, gradient: Array, hessian: Array, damping: Array, promise: Array,
    rows: Array, trial: Array, new_loss: Array, new_gradient: Array, new_hessian: Array,
) -> None:  # fmt: skip
    for index in range(len(rows)):
        row = rows[index]
        kept = (loss[row] - new_loss[index]) / promise[row]
        if kept > 0:
            loss[row] = new_loss[index]
            for i in range(points.shape[1]):
                points[row, i], gradient[row, i] = trial[index, i], new_gradient[index, i]
                for j in range(points.shape[1]):
                    hessian[row, i, j] = new_hessian[index, i, j]
        damping[row] = max(
            damping[row] * (0.3 if kept > 0.7 else 1.0 if kept > 0.25 else 3.0 if kept > 0 else 6.0), 1e-6
        )
