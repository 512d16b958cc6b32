"""Life-table arithmetic on arrays whose last axis is age.

The notation is that of Preston, Heuveline and Guillot, Demography (2001), chapter 3. A group starts at age x and is n
years wide. Its death rate is m, its probability of dying q, and those who die in it live a years there on average.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from mortlab.support.arrays import RADIX, Array
from mortlab.support.errors import DataError, spans, unknown

COLUMNS = ("mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex")
Columns = dict[str, Array]
DEFAULT_A0 = "andreev-kingkade"
OLDEST_AGE = 200  # no question may be asked of a later one

# A rule gives ax as a broken line in m0: for each sex, a list of (upper limit of m0, intercept, slope).
_Rule = dict[str, list[tuple[float, float, float]]]
_A0_RULES: dict[str, _Rule] = {
    "andreev-kingkade": {
        "male": [(0.02300, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), (np.inf, 0.29915, 0)],
        "female": [(0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), (np.inf, 0.31411, 0)],
    },
    "coale-demeny": {
        "male": [(0.107, 0.045, 2.684), (np.inf, 0.330, 0)],
        "female": [(0.107, 0.053, 2.800), (np.inf, 0.350, 0)],
    },
}
_COALE_DEMENY_AGES_1_TO_4: _Rule = {
    "male": [(0.107, 1.651, -2.816), (np.inf, 1.352, 0)],
    "female": [(0.107, 1.522, -1.518), (np.inf, 1.361, 0)],
}
# Reed and Merrell's yearly growth of the hazard within an adult age group.
_ADULT_SLOPE = 0.096
# Deaths in a first group wider than a year crowd at its start.
_WIDE_FIRST_GROUP_SHARE = 0.18


def _by_rule(rule: _Rule, sex: str, m0: Array) -> Array:
    if sex == "total":
        mean_of_sexes: Array = np.mean([_by_rule(rule, "male", m0), _by_rule(rule, "female", m0)], axis=0)
        return mean_of_sexes
    limits, intercepts, slopes = np.array(rule[sex]).T
    piece = limits[:-1].searchsorted(m0, side="right")
    return np.asarray(intercepts[piece] + slopes[piece] * m0)


@dataclass(frozen=True, eq=False)
class AgeGroups:
    """Contiguous age groups, with the rule that links a group's death rate to its probability of dying."""

    ages: Array
    widths: Array
    sex: str = "total"
    a0: str | float = DEFAULT_A0

    def __post_init__(self) -> None:
        if isinstance(self.a0, str):
            if self.a0 not in _A0_RULES:
                raise unknown("rule for a0", self.a0, _A0_RULES)
        elif not 0 < self.a0 < 1:
            raise DataError(f"a0 is a fraction of a year, between 0 and 1, not {self.a0!r}.")

    @classmethod
    def starting_at(cls, ages: Array, sex: str = "total") -> "AgeGroups":
        """Make the groups that start at these ages. The last is open."""
        return cls(ages, np.append(np.diff(ages), np.inf), sex)

    @classmethod
    def asked_for(cls, ages: Sequence[float], sex: str) -> "AgeGroups":
        """Do the same for a user's ages, which are checked."""
        starts = np.asarray(ages, dtype=float)
        is_rising = starts.ndim == 1 and len(starts) > 0 and np.all(np.diff(starts) > 0)
        if not (is_rising and starts[0] >= 0 and starts[-1] < OLDEST_AGE):
            raise DataError(
                f"ages must be the rising first ages of the groups, below {OLDEST_AGE}, such as range(111)."
            )
        return cls.starting_at(starts, sex)

    def row_of(self, age: float, table: str = "") -> int:
        """Return the position of the group that starts at this age. An error names the `table`."""
        if np.ndim(age):
            raise DataError(f"age must be one number, not {age!r}. to_frame() has every age.")
        rows = np.flatnonzero(self.ages == age)
        if not len(rows):
            start = f"{table}: no" if table else "No"
            shown = f"{age:g}" if isinstance(age, float) else repr(age)
            raise DataError(f"{start} age group starts at {shown}. Groups start at {spans(self.ages)}.")
        return int(rows[0])

    def take(self, rows: Array | slice) -> "AgeGroups":
        """Return some of the groups."""
        return AgeGroups(self.ages[rows], self.widths[rows], self.sex, self.a0)

    @property
    def starts_with_infants(self) -> bool:
        """Whether the first group is the first year of life."""
        return bool(self.ages[0] == 0 and self.widths[0] == 1)

    @property
    def is_coarse(self) -> Array:
        """Which closed groups are so wide that the rule for ax can miss by months."""
        return np.asarray(np.isfinite(self.widths) & (self.widths > 5))

    def ax(self, mx: Array) -> Array:
        """Return the mean years lived in each group by those who die in it.

        It is n/2 for single ages. A wider group takes Greville's q = 1 - exp(-n m - k n³ m² / 12), in which k is the
        hazard's growth with age, and a = n + 1/m - n/q. That cannot give q > 1. Ages 0 and 1-4 have their own rules.
        """
        ax = self._compact_ax(mx)
        return ax if ax.shape == mx.shape else np.broadcast_to(ax, mx.shape).copy()

    @np.errstate(all="ignore")
    def _compact_ax(self, mx: Array) -> Array:
        """Return `ax`, with one value for each group if the rates make no difference to it."""
        n = self.widths
        ax = n / 2
        is_wide = np.isfinite(n) & (n > 1)
        if is_wide.any():
            qx = -np.expm1(-n * mx - self._growth * n**3 * mx**2 / 12)
            # For tiny rates the exact form cancels, so its first-order expansion stands in.
            expansion = n / 2 - n**2 / 12 * (mx - self._growth)
            greville = np.where(n * mx < 1e-4, expansion, n + 1 / mx - n / qx)
            ax = np.where(is_wide, greville, ax)
        if self.starts_with_infants:
            m0, ax = mx[..., 0], np.full_like(mx, ax, dtype=float)
            ax[..., 0] = _by_rule(_A0_RULES[self.a0], self.sex, m0) if isinstance(self.a0, str) else self.a0
            if self._has_ages_1_to_4:
                ax[..., 1] = _by_rule(_COALE_DEMENY_AGES_1_TO_4, self.sex, m0)
        elif self.ages[0] == 0 and is_wide[0]:
            ax[..., 0] = _WIDE_FIRST_GROUP_SHARE * n[0]
        # At a = 1/m everyone dies in the group: true of the open one, and the limit for the rest.
        if ax.max(initial=0) * mx.max(initial=0) < 1:
            return ax
        return np.minimum(ax, 1 / np.abs(mx))  # a rate of -0.0 must not give minus infinity

    @np.errstate(all="ignore")
    def qx(self, mx: Array, ax: Array) -> Array:
        """Return q = n m / (1 + (n - a) m), which is 1 in an open group."""
        n = self.widths
        qx: Array = (n - ax) * mx  # the steps are taken in place, as there may be millions of rates
        qx += 1
        np.divide(mx if np.all(n == 1) else n * mx, qx, out=qx)
        qx[qx > 1] = 1.0
        qx[..., np.isinf(n)] = 1.0
        return qx

    @np.errstate(all="ignore")
    def mx(self, qx: Array) -> Array:
        """Return the rates that give these probabilities, by inverting `ax` and `qx`. An open group's is NaN."""
        n = self.widths
        mx = qx / (n - n / 2 * qx)
        if np.any(np.isfinite(n) & (n > 1)):
            hazard = -np.log1p(-qx)
            # The positive root of Greville's quadratic in m.
            greville = 2 * hazard / (n + np.sqrt(n**2 + self._growth * n**3 * hazard / 3))
            mx = np.where((n > 1) & (qx < 1), greville, mx)
        if self.ages[0] == 0:
            count = 2 if self._has_ages_1_to_4 else 1
            mx[..., :count] = _settle_rates(self.take(slice(count)), qx[..., :count], mx[..., :count])
        mx[..., np.isinf(n)] = np.nan
        return np.asarray(mx)

    def columns(self, qx: Array, ax: Array, years_beyond: Array | float = 0.0) -> Columns:
        """Return every column. `years_beyond` is the life expectancy at the end of a closed last group."""
        return dict(LazyColumns(self.widths, qx, ax, years_beyond))

    def from_rates(self, mx: Array) -> Columns:
        """Return every column, for groups that end with an open one."""
        return dict(self.lazily_from_rates(mx))

    def lazily_from_rates(self, mx: Array) -> "LazyColumns":
        """Do the same, but leave each column until it is asked for."""
        ax = self.ax(mx)
        return LazyColumns(self.widths, self.qx(mx, ax), ax)

    @np.errstate(all="ignore")
    def life_expectancy(self, mx: Array, row: int) -> Array:
        """Return the ex of `from_rates` in one group, for many schedules, as the mean time until death.

        It holds no whole column, and is quickest if `mx` is in Fortran order, where each age's rates lie together.
        """
        alive = np.ones_like(mx[..., 0], float)
        for _, qx, _ in self._in_bands(mx, 0, row):
            alive *= np.prod(1 - qx, axis=-1)
        is_reached = alive > 0

        alive, years = np.ones_like(alive), np.zeros_like(alive)
        for ages, qx, ax in self._in_bands(mx, row, len(self.ages)):
            dx = qx  # overwritten age by age, which saves an array
            for position in range(len(ages)):
                dx[..., position] *= alive
                alive -= dx[..., position]
            years += np.einsum("...x,...x", dx, ages - self.ages[row] + ax)
        if np.isfinite(self.widths[-1]):
            years += alive * (self.ages[-1] + self.widths[-1] - self.ages[row])
        if not is_reached.all():
            years[~is_reached] = self.lazily_from_rates(mx[~is_reached].astype(float))["ex"][:, row]
        return years

    def _in_bands(self, mx: Array, start: int, stop: int) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the first ages, qx and ax of the groups between two rows, a few at a time to stay in cache."""
        youngest, groups_in_a_band = 2, 10  # the rule for ages 1-4 needs the infants' rate, so they share a band
        for first, end in pairwise([0, *range(youngest, len(self.ages), groups_in_a_band), len(self.ages)]):
            if first < stop and start < end:
                band, rates = self.take(slice(first, end)), mx[..., first:end].astype(float)
                ax = band._compact_ax(rates)  # noqa: SLF001  # this class's own
                wanted = slice(max(start - first, 0), stop - first)
                yield band.ages[wanted], band.qx(rates, ax)[..., wanted], ax[..., wanted]

    @np.errstate(all="ignore")
    def from_survivors(self, lx: Array, ex: Array) -> Columns:
        """Return every column, from the survivors and the life expectancy at the start of each group."""
        surviving = np.nan_to_num(lx[..., 1:] / lx[..., :-1])
        qx, widths = 1 - surviving, self.widths[:-1]
        # A group's life expectancy is e = q a + (1 - q) (n + the next e).
        ax = np.where(qx > 0, (ex[..., :-1] - surviving * (widths + ex[..., 1:])) / qx, widths / 2)
        open_ax = ex[..., -1:]
        return self.columns(np.concatenate([qx, np.ones_like(open_ax)], -1), np.concatenate([ax, open_ax], -1))

    @property
    def _growth(self) -> Array:
        """The hazard's yearly growth within each group: none in childhood, and bounded in a very wide group."""
        return np.where(self.ages < 10, 0, np.minimum(_ADULT_SLOPE, 2 / self.widths))

    @property
    def _has_ages_1_to_4(self) -> bool:
        return self.starts_with_infants and len(self.widths) > 1 and bool(self.widths[1] == 4)


class LazyColumns(Mapping[str, Array]):
    """The columns that follow from qx and ax. Each is computed when first asked for, as a question needs only a few."""

    def __init__(self, widths: Array, qx: Array, ax: Array, years_beyond: Array | float = 0.0) -> None:
        self._widths, self._years_beyond = widths, years_beyond
        self._known = {"qx": qx, "ax": ax}

    def __iter__(self) -> Iterator[str]:
        return iter(COLUMNS)

    def __len__(self) -> int:
        return len(COLUMNS)

    def __getitem__(self, name: str) -> Array:
        if name not in self._known:
            self._known[name] = self._computed(name)
        return self._known[name]

    @np.errstate(all="ignore")
    def _computed(self, name: str) -> Array:
        qx = self["qx"]
        match name:
            case "mx":
                values = qx / self._years_per_entrant
            case "lx":
                values = np.full_like(qx, RADIX)
                values[..., 1:] *= np.cumprod(1 - qx[..., :-1], axis=-1)
            case "dx":
                values = self["lx"] * qx
            case "Lx":
                values = self["lx"] * self._years_per_entrant
            case "Tx":
                outliving = RADIX * np.prod(1 - qx, axis=-1) if np.any(self._years_beyond) else 0.0
                values = sum_onward(self["Lx"]) + np.expand_dims(outliving * self._years_beyond, -1)
            case "ex":
                values = np.where(self["lx"] > 0, self["Tx"] / self["lx"], self._years_per_entrant)
            case _:
                raise KeyError(name)
        return np.asarray(values)

    @cached_property
    def _years_per_entrant(self) -> Array:
        qx = self["qx"]
        return np.asarray(np.where(qx < 1, self._widths * (1 - qx), 0) + self["ax"] * qx)


def _settle_rates(youngest: AgeGroups, qx: Array, mx: Array) -> Array:
    """Iterate m = q / (n - (n - a) q), since the youngest groups' a depends on m0 itself."""
    n = youngest.widths
    for _ in range(30):
        previous, mx = mx, qx / (n - (n - youngest.ax(mx)) * qx)
        if not np.any(np.abs(mx - previous) > 1e-15):
            break
    return mx


def sum_onward(values: Array) -> Array:
    """Sum each age's value with those of all later ages, as Tx sums Lx."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


@np.errstate(all="ignore")
def qx_from_dx(dx: Array) -> Array:
    """Return the probabilities of dying, from deaths that exhaust the cohort. They are 1 where nobody is left."""
    lx = sum_onward(dx)
    return np.where(lx == 0, 1.0, dx / lx)


def hide_unknown(columns: Mapping[str, Array], ages: Array, known_until: float) -> Columns:
    """Put NaN for everything that depends on mortality from the age `known_until` on."""
    if np.isinf(known_until):
        return dict(columns)
    known = {name: np.where(ages < known_until, values, np.nan) for name, values in columns.items()}
    known["lx"] = np.where(ages <= known_until, columns["lx"], np.nan)
    return without_life_expectancy(known)


def without_life_expectancy(columns: Columns) -> Columns:
    """Put NaN for Tx and ex."""
    missing = np.full_like(columns["ex"], np.nan)
    return {**columns, "Tx": missing, "ex": missing}


def age_index(ages: Array) -> pd.Index:
    """Return the ages as an index, of integers if they are all whole."""
    return pd.Index(ages.astype(int) if np.all(ages % 1 == 0) else ages, name="age")
