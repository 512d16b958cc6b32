"""Two kinds of task: a number, and a function. A judge returns '' for a right answer, and otherwise advice."""

import copy
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Protocol

import numpy as np

NOT_ANSWERED = "not answered yet."
ROUNDED = "right, but don't round inside the function. Later steps need every digit, so round only when you print."
CHANGES_ITS_INPUT = (
    "It changes an array that it was given, which would spoil your data. `b = a` is a second name for the same array; "
    "`b = a.copy()` is a new one."
)
NEEDS_ARRAYS = (
    "It is given whole arrays, but `if`, `and`, `or`, `min`, `max` and the math module take one number at a time. For "
    "arrays, use np.where(condition, this, that), &, |, np.minimum, np.maximum and NumPy's other functions."
)
WHOLE_NUMBERS = (
    "It stores its results in an array of integers, which cuts off their decimals. np.full(n, 100_000) and "
    "np.array([1, 2]) make such arrays. Write 100_000.0, or give dtype=float."
)
NOT_ADDED_UP = "Those are the right terms. Now add them up, to give one number."
USES_NONE = "It uses a value that is None. Does it call a function of an earlier task that you have not yet written?"
# Advice by words of the error that NumPy, pandas or Python raises.
_BY_ERROR = {
    "truth value of|converted to Python scalars": NEEDS_ARRAYS,
    "bitwise_(and|or)|for [&|]:": "Put each comparison in brackets, as in (a < b) & (b < c), since & and | act first.",
    r"bitwise_xor|for \^:": "A power is written **. In Python, ^ means something else.",
    "converted to a scalar index|interpreted as an integer": (
        "It gives an array or a decimal where a position or an axis is wanted. np.max(a, b) and np.min(a, b) do that; "
        "to compare two arrays, use np.maximum and np.minimum."
    ),
}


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
        if hasattr(answer, "item") and np.ndim(answer) and np.size(answer) == 1:
            return f"not yet. Give one number. Take it out of its {type(answer).__name__} with .item()."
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
    and the arguments into what that slip would give. `errors` holds advice for the exceptions that a slip raises,
    and `lengths` for arrays that do not fit together. Slips that any task can have are recognised here.
    """

    cases: Callable[[], Sequence[tuple[tuple, object]]]
    hint: str
    slips: Mapping[str, Callable[..., object]] = field(default_factory=dict)
    tolerance: float = 1e-6
    errors: Mapping[type[Exception], str] = field(default_factory=dict)
    lengths: str = "Print the shape of each, and slice the longer one."

    def judge(self, answer: object) -> str:
        if not callable(answer):
            return "not yet. Pass the function itself, without calling it."
        verdict = ""
        for arguments, right in self.cases():
            # A copy, since a function that changes its arguments must not spoil the comparison.
            given = copy.deepcopy(arguments)
            try:
                with np.errstate(all="ignore"):
                    result = answer(*given)
            except Exception as error:
                return f"not yet. {self._explain(error)}"
            if result is None:
                return f"{NOT_ANSWERED} Your function returns None."
            if _has_changed(arguments, given):
                return f"not yet. {CHANGES_ITS_INPUT}"
            if self._matches(result, right):
                continue
            if not self._is_rounded(result, right):
                return f"not yet. {self._advice(result, right, arguments)}"
            verdict = ROUNDED
        return verdict

    def _explain(self, error: Exception) -> str:
        report = f"On other inputs it stopped with {type(error).__name__}: {error}"
        for words, advice in _BY_ERROR.items():
            if re.search(words, str(error)):
                return f"{advice}\n{report}"
        if type(error) in self.errors:
            return f"{self.errors[type(error)]}\n{report}"
        if shapes := re.search(r"broadcast.*?(\([\d,]+\)).*?(\([\d,]+\))", str(error)):
            return f"It combines arrays of different shapes, {shapes[1]} and {shapes[2]}. {self.lengths}"
        if "NoneType" in str(error):
            return f"{USES_NONE}\n{report}"
        if isinstance(error, IndexError):
            return f"It reads beyond the end of an array. {self.lengths}\n{report}"
        return report

    def _is_rounded(self, result: object, right: object) -> bool:
        """Whether the result is the right one to some number of decimals, and still near enough to recognise."""
        try:
            got, wanted = np.asarray(result, dtype=float), np.asarray(right, dtype=float)
        except (TypeError, ValueError):
            return False
        if got.shape != wanted.shape or not np.allclose(got, wanted, 0, 0.05 * np.nanmax(abs(wanted)), equal_nan=True):
            return False
        for decimals in range(12):
            if np.array_equal(got, got.round(decimals), equal_nan=True):
                half_a_unit = 0.5 / 10**decimals
                return bool(np.allclose(got, wanted, self.tolerance, half_a_unit, equal_nan=True))
        return False

    def _advice(self, result: object, right: object, arguments: tuple) -> str:
        for advice, slip in self.slips.items():
            with np.errstate(all="ignore"):
                if self._matches(result, slip(right, *arguments)):
                    return advice
        try:
            got, wanted = np.asarray(result), np.asarray(right, dtype=float)
            with np.errstate(all="ignore"):
                return self._about_any_task(got, wanted) or self.hint
        except (TypeError, ValueError):  # it is no array of numbers
            return self.hint

    def _about_any_task(self, got: np.ndarray, wanted: np.ndarray) -> str:
        """Recognise a slip by how the result differs from the right one, or return ''."""
        if got.shape != wanted.shape:
            return self._about_size(got.astype(float), wanted)
        if got.dtype.kind in "iu" and got.size > 1 and np.allclose(got, wanted, rtol=0, atol=0.01 * wanted.max()):
            return WHOLE_NUMBERS
        if self._matches(got, -wanted):
            return "It has the right size, and the wrong sign."
        if got.ndim == 1 and got.size > 2:
            factor = np.nansum(got) / np.nansum(wanted)
            if factor != 0 and self._matches(got, factor * wanted):
                return f"Every value is {factor:,.4g} times the right one. {self.hint}"
            for which, others in {"first": slice(1, None), "last": slice(-1)}.items():
                if self._matches(got[others], wanted[others]):
                    return f"Only its {which} value is wrong. {self.hint}"
        return ""

    def _about_size(self, got: np.ndarray, wanted: np.ndarray) -> str:
        if wanted.ndim == 0 and self._matches(got.sum(), wanted):
            return NOT_ADDED_UP
        for axis in range(got.ndim if got.ndim == 2 else 0):
            if self._matches(got.sum(axis=axis), wanted):
                return f"Those are the right terms. Now add them up, along axis={axis}."
        count = f"On a small example, it gives {got.size} values where {wanted.size} are wanted."
        if got.ndim == wanted.ndim == 1:
            for which, others in {"first": slice(1, None), "last": slice(-1)}.items():
                if self._matches(got, wanted[others]):
                    return f"{count} They are right, but the {which} is missing."
                if self._matches(got[others], wanted):
                    return f"{count} Leave out the {which}, and the rest are right."
        return f"{count} {self.hint}"

    def _matches(self, result: object, expected: object) -> bool:
        try:
            got, wanted = np.asarray(result, dtype=float), np.asarray(expected, dtype=float)
        except (TypeError, ValueError):
            return False
        return got.shape == wanted.shape and bool(np.allclose(got, wanted, self.tolerance, 1e-12, equal_nan=True))


def _has_changed(before: tuple, after: tuple) -> bool:
    """Whether any array among a function's arguments differs after the call."""
    arrays = [(old, new) for old, new in zip(before, after, strict=True) if isinstance(old, np.ndarray)]
    return not all(np.array_equal(old, new, equal_nan=True) for old, new in arrays)
