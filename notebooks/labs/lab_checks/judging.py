"""Two kinds of task: a number, and a function. A judge returns '' for a right answer, and otherwise advice."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Protocol

import numpy as np

NOT_ANSWERED = "not answered yet."


class Task(Protocol):
    def judge(self, answer: object) -> str: ...


@dataclass(frozen=True)
class Number:
    """`work_out` gives the right value, and for each piece of advice the value that calls for it."""

    work_out: Callable[[], tuple[float, Mapping[str, float]]]
    hint: str

    def judge(self, answer: object) -> str:
        if answer is None:
            return NOT_ANSWERED
        if not isinstance(answer, Real) or not math.isfinite(answer):
            return f"not yet. Give one number, not {type(answer).__name__ if not isinstance(answer, Real) else answer}."
        right, slips = self.work_out()
        if _is_rounding_of(answer, right, fewest_digits=2):
            return ""
        if _is_rounding_of(answer, right, fewest_digits=1):
            return "close. Give at least two digits."
        advice = (advice for advice, wrong in slips.items() if _is_rounding_of(answer, wrong, fewest_digits=2))
        return f"not yet. {next(advice, self.hint)}"


def _is_rounding_of(answer: float, exact: float, fewest_digits: int) -> bool:
    roundings = [float(f"{exact:.{digits}g}") for digits in range(fewest_digits, 7)]
    return math.isclose(answer, exact, rel_tol=5e-3) or any(math.isclose(answer, each) for each in roundings)


@dataclass(frozen=True)
class Function:
    """A student's function is tried on inputs that the lab does not use.

    `cases` gives pairs of the arguments and the right result. For each piece of advice, `slips` turns the right result
    and the arguments into what that slip would give.
    """

    cases: Callable[[], Sequence[tuple[tuple, object]]]
    hint: str
    slips: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    tolerance: float = 1e-6

    def judge(self, answer: object) -> str:
        if not callable(answer):
            return "not yet. Pass the function itself, without calling it."
        for arguments, right in self.cases():
            try:
                # A copy, since a function that changes its arguments must not spoil the comparison.
                with np.errstate(all="ignore"):
                    result = answer(*copy.deepcopy(arguments))
            except Exception as error:
                return f"not yet. On other inputs it stopped with {type(error).__name__}: {error}"
            if result is None:
                return f"{NOT_ANSWERED} Your function returns None."
            if not self._matches(result, right):
                return f"not yet. {self._advice(result, right, arguments)}"
        return ""

    def _advice(self, result: object, right: object, arguments: tuple) -> str:
        for advice, slip in self.slips.items():
            with np.errstate(all="ignore"):
                if self._matches(result, slip(right, *arguments)):
                    return advice
        if np.size(result) != np.size(right):
            return f"It gives {np.size(result)} values where {np.size(right)} are wanted. {self.hint}"
        return self.hint

    def _matches(self, result: object, expected: object) -> bool:
        try:
            got, wanted = np.asarray(result, dtype=float), np.asarray(expected, dtype=float)
        except (TypeError, ValueError):
            return False
        return got.shape == wanted.shape and bool(np.allclose(got, wanted, self.tolerance, 1e-12, equal_nan=True))
