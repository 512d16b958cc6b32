"""A model's parameter: its range, its meaning and the scale on which it is searched."""

from dataclasses import dataclass

import numpy as np

from mortlab.support.errors import DataError, unknown

SCALES = ("linear", "log", "logit")


@dataclass(frozen=True)
class Parameter:
    """scale: "linear", "log" or "logit"; by default log where a positive range spans a factor of 20 or more.

    typical: a narrower range in which the search starts.
    """

    lower: float
    upper: float
    meaning: str = ""
    scale: str = "auto"
    typical: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not -np.inf < self.lower < self.upper < np.inf:
            raise DataError(f"Bounds must be finite, with lower below upper, not ({self.lower}, {self.upper}).")
        if self.scale == "auto":
            object.__setattr__(self, "scale", "log" if 0 < 20 * self.lower <= self.upper else "linear")
        if self.scale not in SCALES:
            raise unknown("scale", self.scale, SCALES)
        if not _fits_scale(self.scale, self.lower, self.upper):
            raise DataError(f"The bounds ({self.lower}, {self.upper}) lie outside the {self.scale} scale.")

    def within(self, lower: float | None, upper: float | None) -> "Parameter":
        """The same parameter with other bounds; None keeps one."""
        lower, upper = self.lower if lower is None else lower, self.upper if upper is None else upper
        low, high = self.typical or (self.lower, self.upper)
        overlap = max(low, lower), min(high, upper)
        scale = self.scale if _fits_scale(self.scale, lower, upper) else "linear"
        return Parameter(lower, upper, self.meaning, scale, overlap if overlap[0] < overlap[1] else None)


def _fits_scale(scale: str, lower: float, upper: float) -> bool:
    return scale == "linear" or (lower > 0 and (scale == "log" or upper < 1))
