"""Life-table arithmetic on arrays whose last axis is age."""

from dataclasses import dataclass

import numpy as np

from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, unknown

COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")

# Each rule is a list of (upper limit of m0, intercept, slope).
_Pieces = dict[str, list[tuple[float, float, float]]]
_A0: dict[str, _Pieces] = {
    "andreev-kingkade": {
        "male": [(0.02300, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), (np.inf, 0.29915, 0)],
        "female": [(0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), (np.inf, 0.31411, 0)],
    },
    "coale-demeny": {
        "male": [(0.107, 0.045, 2.684), (np.inf, 0.330, 0)],
        "female": [(0.107, 0.053, 2.800), (np.inf, 0.350, 0)],
    },
}
_4A1: _Pieces = {
    "male": [(0.107, 1.651, -2.816), (np.inf, 1.352, 0)],
    "female": [(0.107, 1.522, -1.518), (np.inf, 1.361, 0)],
}
# Reed and Merrell's yearly growth of the hazard within an adult age group.
_ADULT_SLOPE = 0.096
# Deaths in a first group wider than a year crowd at its start.
_WIDE_FIRST_GROUP_SHARE = 0.18


def _piecewise(rule: _Pieces, sex: str, m0: Array) -> Array:
    if sex == "total":
        return (_piecewise(rule, "male", m0) + _piecewise(rule, "female", m0)) / 2
    return np.select([m0 < top for top, _, _ in rule[sex]], [a + b * m0 for _, a, b in rule[sex]], np.nan)


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """Contiguous age groups, with the rule that links a group's death rate to its probability of dying."""

    ages: Array
    widths: Array
    sex: str = "total"
    a0: str | float = "andreev-kingkade"

    def __post_init__(self) -> None:
        if isinstance(self.a0, str):
            if self.a0 not in _A0:
                raise unknown("rule for a0", self.a0, _A0)
        elif not 0 < self.a0 < 1:
            raise DataError(f"a0 is a fraction of a year, between 0 and 1, not {self.a0!r}.")

    @property
    def _slope(self) -> Array:
        return np.where(self.ages < 10, 0, np.minimum(_ADULT_SLOPE, 2 / self.widths))

    @np.errstate(all="ignore")
    def ax(self, mx: Array) -> Array:
        """The mean years lived in each group by those who die in it."""
        n = self.widths
        ax = np.broadcast_to(n / 2, mx.shape).copy()
        wide = np.isfinite(n) & (n > 1)
        if wide.any():
            # Greville's formula, which cannot give q > 1.
            qx = -np.expm1(-n * mx - self._slope * n**3 * mx**2 / 12)
            near_zero = n / 2 - n**2 / 12 * (mx - self._slope)
            ax = np.where(wide, np.where(n * mx < 1e-4, near_zero, n + 1 / mx - n / qx), ax)
        if self.ages[0] == 0 and n[0] == 1:
            m0 = mx[..., 0]
            ax[..., 0] = _piecewise(_A0[self.a0], self.sex, m0) if isinstance(self.a0, str) else self.a0
            if len(n) > 1 and n[1] == 4:
                ax[..., 1] = _piecewise(_4A1, self.sex, m0)
        elif self.ages[0] == 0 and wide[0]:
            ax[..., 0] = _WIDE_FIRST_GROUP_SHARE * n[0]
        # At a = 1/m everyone dies in the group: true of the open one, and the limit for the rest.
        return np.minimum(ax, 1 / mx)

    @np.errstate(all="ignore")
    def qx(self, mx: Array, ax: Array) -> Array:
        n = self.widths
        return np.where(np.isinf(n), 1.0, np.minimum(n * mx / (1 + (n - ax) * mx), 1))

    @np.errstate(all="ignore")
    def mx(self, qx: Array) -> Array:
        """The rates that give these probabilities. An open group's is unknown."""
        n = self.widths
        mx = qx / (n - n / 2 * qx)
        hazard = -np.log1p(-qx)
        greville = 2 * hazard / (n + np.sqrt(n**2 + self._slope * n**3 * hazard / 3))
        mx = np.where((n > 1) & (qx < 1), greville, mx)
        if self.ages[0] == 0:
            # The youngest groups' ax depends on m0 itself.
            count = 2 if len(n) > 1 and n[0] == 1 and n[1] == 4 else 1
            young = AgeGroups(self.ages[:count], n[:count], self.sex, self.a0)
            for _ in range(30):
                new = qx[..., :count] / (n[:count] - (n[:count] - young.ax(mx[..., :count])) * qx[..., :count])
                settled = not np.any(np.abs(new - mx[..., :count]) > 1e-15)
                mx[..., :count] = new
                if settled:
                    break
        return np.where(np.isinf(n), np.nan, mx)

    @np.errstate(all="ignore")
    def columns(self, qx: Array, ax: Array, years_beyond: Array | float = 0.0) -> dict[str, Array]:
        """Every column. `years_beyond` is the life expectancy at the end of a closed last group."""
        survivors = RADIX * np.cumprod(1 - qx, axis=-1)
        lx = np.concatenate([np.full_like(qx[..., :1], RADIX), survivors[..., :-1]], axis=-1)
        years_each = np.where(qx < 1, self.widths * (1 - qx), 0) + ax * qx
        lived = lx * years_each
        total = np.cumsum(lived[..., ::-1], axis=-1)[..., ::-1] + (survivors[..., -1] * years_beyond)[..., None]
        ex = np.where(lx > 0, total / lx, years_each)
        return dict(zip(COLUMNS, (qx / years_each, qx, ax, lx, lx * qx, lived, total, ex)))

    def from_rates(self, mx: Array) -> dict[str, Array]:
        """Every column, for groups that end with an open one."""
        ax = self.ax(mx)
        return self.columns(self.qx(mx, ax), ax)


@np.errstate(all="ignore")
def qx_from_dx(dx: Array) -> Array:
    """Probabilities of dying from deaths that exhaust the cohort; 1 where nobody is left."""
    lx = np.cumsum(dx[..., ::-1], axis=-1)[..., ::-1]
    return np.where(lx == 0, 1.0, dx / lx)
