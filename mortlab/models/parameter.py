"""A model's parameter: its range, its meaning and the scale on which it is searched."""

from dataclasses import dataclass, replace

import numpy as np

from mortlab.support.errors import DataError, unknown

SCALES = ("linear", "log", "logit")


@dataclass(frozen=True)
class Parameter:
    """One parameter of an `ml.Model`.

    Parameters
    ----------
    lower, upper : float
        Its bounds, which must be finite.
    meaning : str, optional
        A few words for the catalogue and the explorer.
    scale : "auto", "linear", "log" or "logit"
        The scale on which it is searched. "auto" is log where a positive range spans a factor of 20 or more.
    typical : (float, float), optional
        A narrower range in which the search starts.
    component : str, optional
        The term of the law that it belongs to, such as "childhood". The explorer groups its sliders by this.
    plausible : (float, float), optional
        The range in which it has the meaning intended. A weak prior puts 95% of its mass there.

    Examples
    --------
    >>> ml.Parameter(1e-7, 0.01, "hazard at birth").scale
    'log'
    """

    lower: float
    upper: float
    meaning: str = ""
    scale: str = "auto"
    typical: tuple[float, float] | None = None
    component: str = ""
    plausible: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if not -np.inf < self.lower < self.upper < np.inf:
            raise DataError(f"Bounds must be finite, with lower below upper, not ({self.lower}, {self.upper}).")
        if self.scale == "auto":
            object.__setattr__(self, "scale", "log" if 0 < 20 * self.lower <= self.upper else "linear")
        if self.plausible and not self.plausible[0] < self.plausible[1]:
            raise DataError(f"plausible is a range, as (lower, upper), not {self.plausible}.")
        if self.scale not in SCALES:
            raise unknown("scale", self.scale, SCALES)
        if not _fits_scale(self.scale, self.lower, self.upper):
            raise DataError(f"The bounds ({self.lower}, {self.upper}) lie outside the {self.scale} scale.")

    def within(self, lower: float | None, upper: float | None) -> "Parameter":
        """Return the same parameter with other bounds.

        Parameters
        ----------
        lower, upper : float or None
            The new bounds. None keeps one as it is.

        Returns
        -------
        Parameter
        """
        lower = self.lower if lower is None else lower
        upper = self.upper if upper is None else upper
        typical = _overlap(self.typical or (self.lower, self.upper), (lower, upper))
        plausible = self.plausible and _overlap(self.plausible, (lower, upper))
        scale = self.scale if _fits_scale(self.scale, lower, upper) else "linear"
        return replace(self, lower=lower, upper=upper, scale=scale, typical=typical, plausible=plausible)


def _overlap(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float] | None:
    low, high = max(first[0], second[0]), min(first[1], second[1])
    return (low, high) if low < high else None


def _fits_scale(scale: str, lower: float, upper: float) -> bool:
    return scale == "linear" or (lower > 0 and (scale == "log" or upper < 1))
