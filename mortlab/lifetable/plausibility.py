"""The one check of plausibility, which observed life tables, fits and forecasts all pass through.

It asks whether a life table could be a human population's, and whether enough deaths stand behind it. The limits lie
well outside all recorded experience, so that a real catastrophe, or a record, passes.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mortlab.support.arrays import Array
from mortlab.support.errors import noun, spans
from mortlab.support.findings import Finding

# Remaining life expectancy by age. No country has reached 90 at birth, and the worst famines on record gave about 7.
_AGES = (0, 40, 65, 80, 90, 100, 110)
_LONGEST = (95, 56, 32, 19, 11, 6, 4)
_SHORTEST = (5, 4, 2, 0.7, 0.4, 0.2, 0.05)
# Even in a catastrophe, some reach old age.
_OLD_AGE, _NOBODY = 75, 1e-6
# A forecast may go this many years beyond the longest, as progress is what it is there to show.
ROOM_FOR_PROGRESS = 5.0
# An excess that adds less than this to the first age's life expectancy sits in a tail that hardly anyone reaches.
_NEGLIGIBLE_YEARS = 0.05
FEWEST_DEATHS = 50
LARGEST_STANDARD_ERROR = 2.0  # years
OLD_OPEN_GROUP = 75
# An open group that starts below this age is too wide for one rate to stand for it.
YOUNG_OPEN_GROUP = 95
_SPIKE, _NOTICEABLE_SHARE = 10, 0.01  # a multiple of the neighbours' rates, and a share of all life-table deaths
_SLIP, _SMOOTH = 6, 0.25  # a factor, and a difference of log rates
_STEADY_AGES, _DEATHS_TO_SHOW_A_SLIP = (35, 90), 40
_DEATHS_NOT_TO_MISS = 10  # expected in a cell at the lowest rates, which makes a zero all but impossible
_UNCERTAIN_AGES = 100  # from here on, even good sources count people who are not there
LARGEST_LACK_OF_FIT = 2.0  # years

Columns = Mapping[str, Array]


def longest_life(ages: Array | float, room: float = 0.0) -> Array:
    """Return the most years that people of these ages can plausibly have left, on average."""
    return np.asarray(np.interp(ages, _AGES, _LONGEST) + room)


def shortest_life(ages: Array | float) -> Array:
    """Return the fewest years that people of these ages can plausibly have left, on average."""
    return np.asarray(np.interp(ages, _AGES, _SHORTEST, right=0))


def check(ages: Array, columns: Columns, deaths: Array | None = None, room: float = 0.0) -> list[Finding]:
    """List the warnings about one life table. A missing life expectancy claims nothing, so it raises none.

    Parameters
    ----------
    ages : the first age of each group.
    columns : the life table's columns, each with a value per group.
    deaths : the deaths counted in each group, if they are known.
    room : years to add to the longest plausible life.
    """
    warnings = []
    if not np.isnan(columns["ex"][0]):
        warnings += _too_long(ages, columns, room) + _too_short(ages, columns)
    if deaths is not None:
        warnings += _too_few_deaths(ages[0], columns, deaths)
    return warnings


def check_every_age(ages: Array, ex: Array, room: float = 0.0) -> list[Finding]:
    """Check a model's life expectancy at every age, however few reach it. A table that is handed out shows them all."""
    is_long, is_short = ex > longest_life(ages, room), ex < shortest_life(ages)
    warnings = []
    for kind, is_off, worst in [("long", is_long, np.nanargmax), ("short", is_short, np.nanargmin)]:
        if is_off.any():
            row = np.flatnonzero(is_off)[worst(ex[is_off])]
            text = (
                f"Life expectancy is implausibly {kind} from age {ages[is_off][0]:g}: at {ages[row]:g} it is "
                f"{ex[row]:.3g} years. Do not use the model's rates at such ages, and check those before them."
            )
            warnings.append(Finding(f"too {kind}", text))
    return warnings


@np.errstate(all="ignore")
def check_cells(ages: Array, columns: Columns, data: Columns) -> list[Finding]:
    """Look for faults in single ages of the `data` behind a life table: a mistyped value, or zeros for hidden ones."""
    warnings = []
    # Infants and the open group are rightly unlike their neighbours.
    rates, share = columns["mx"], columns["dx"] / columns["lx"][0]
    neighbours = np.maximum(rates[:-2], rates[2:])
    is_spike = (rates[1:-1] > _SPIKE * neighbours) & (share[1:-1] > _NOTICEABLE_SHARE)
    if "deaths" in data:
        is_spike &= data["deaths"][1:-1] >= _SPIKE
    if is_spike.any():
        where = spans(ages[1:-1][is_spike])
        text = f"The death rate at age {where} is over {_SPIKE} times that on either side. Check the data there."
        warnings.append(Finding("spike", text))
    elif len(slips := _off_a_smooth_curve(ages, rates, data.get("deaths"))):
        text = (
            f"The death rate at age {spans(slips)} is off the smooth curve of its neighbours by a factor of over "
            f"{_SLIP}, as if a digit were lost or added. Check the data there."
        )
        warnings.append(Finding("spike", text))
    if "deaths" in data and "exposure" in data:
        warnings += _leap_at_the_end(ages, data["deaths"], data["exposure"])
        fewest_expected = np.nan_to_num(data["exposure"]) * _lowest_rate(ages)
        is_empty = (data["deaths"] == 0) & (fewest_expected > _DEATHS_NOT_TO_MISS) & (ages < _UNCERTAIN_AGES)
        if is_empty.any():
            text = (
                f"There are no deaths at age {spans(ages[is_empty])}, where so many people must have had some. "
                "If these values were suppressed or not recorded, leave their cells empty."
            )
            warnings.append(Finding("false zeros", text))
    return warnings


def _leap_at_the_end(ages: Array, deaths: Array, exposure: Array) -> list[Finding]:
    """Warn of a last rate far above the one before. Only an open group that starts young is rightly so."""
    if len(ages) < 2 or not OLD_OPEN_GROUP <= ages[-1] <= _UNCERTAIN_AGES or not deaths[-2:].min() >= _SPIKE:
        return []
    before, last = deaths[-2:] / exposure[-2:]
    if not last > _SPIKE * before:
        return []
    text = f"The last death rate, at age {ages[-1]:g}, is over {_SPIKE} times the one before. Is the file cut off?"
    return [Finding("spike", text)]


def _lowest_rate(ages: Array) -> Array:
    """Return about a third of the lowest death rates on record."""
    return 2e-5 + 2e-6 * np.exp(0.1 * ages)


def _off_a_smooth_curve(ages: Array, rates: Array, deaths: Array | None) -> Array:
    """List the adult ages whose rate is far from a line in logs, on which the two groups to either side do lie."""
    logs = np.log(rates[:-1])  # without the open group
    far_before, before, own, after, far_after = logs[:-4], logs[1:-3], logs[2:-2], logs[3:-1], logs[4:]
    if not len(own):
        return own
    slope = (after - before) / 2
    is_smooth = (np.abs(before - far_before - slope) < _SMOOTH) & (np.abs(far_after - after - slope) < _SMOOTH)
    surplus = own - (before + after) / 2
    is_off = is_smooth & (np.abs(surplus) > np.log(_SLIP)) & np.isfinite(own)
    if deaths is not None:
        counted = deaths[2:-3]
        is_off &= np.maximum(counted, counted / np.exp(surplus)) >= _DEATHS_TO_SHOW_A_SLIP
    middle_ages = ages[2:-3]
    slips: Array = middle_ages[is_off & (middle_ages >= _STEADY_AGES[0]) & (middle_ages <= _STEADY_AGES[1])]
    return slips


def check_agreement(modelled: float, observed: float, quantity: str) -> list[Finding]:
    """Warn of a model that misses by years what it was fitted to. `quantity` names the years that are compared."""
    if not abs(modelled - observed) > LARGEST_LACK_OF_FIT:
        return []
    text = f"The model does not describe these data. {quantity}: {modelled:.1f} in the model, {observed:.1f} observed."
    return [Finding("lack of fit", text)]


def advise_on_cause(warnings: Sequence[Finding], causes: str) -> list[Finding]:
    """Add the usual reason for an implausible life expectancy in data: a wrong unit, or that only some `causes` act."""
    advice = "Check the units of the rates, deaths and exposures."
    if causes:
        advice = (
            f"No real population has such a table, since it is that of {causes.replace('without', 'a life without')}."
        )
    return [each.worded(f"{each} {advice}") if each.kind in ("too long", "too short") else each for each in warnings]


@np.errstate(all="ignore")
def standard_error(columns: Columns, deaths: Array) -> float:
    """Return that of the life expectancy at the first age, by the delta method with Poisson deaths.

    A group's log rate has variance 1 / D. Raising it costs the years that those who die there would have lived on.
    """
    ex = columns["ex"]
    years_forgone = (ex + np.append(ex[1:], ex[-1])) / 2
    sensitivity = columns["dx"] / columns["lx"][0] * years_forgone
    has_deaths = deaths > 0
    return float(np.sqrt(np.sum(sensitivity[has_deaths] ** 2 / deaths[has_deaths])))


@np.errstate(all="ignore")
def _too_long(ages: Array, columns: Columns, room: float) -> list[Finding]:
    ex, limit = columns["ex"], longest_life(ages, room)
    reaching = columns["lx"] / columns["lx"][0]
    rows = np.flatnonzero(reaching * (ex - limit) > _NEGLIGIBLE_YEARS)
    if not len(rows):
        return []
    row = rows[0]
    text = (
        f"Life expectancy at age {ages[row]:g} is {ex[row]:,.1f} years, implausibly long as it is "
        f"over {np.floor(limit[row]):.0f}."
    )
    return [Finding("too long", text)]


def _too_short(ages: Array, columns: Columns) -> list[Finding]:
    ex, lx = columns["ex"][0], columns["lx"]
    extinct = ages[(ages <= _OLD_AGE) & (lx < _NOBODY * lx[0])]
    if ex < shortest_life(ages[0]):
        cause = "the worst famines and wars on record left more"
    elif len(extinct):
        cause = f"not one in a million reaches age {extinct[0]:g}"
    else:
        return []
    return [Finding("too short", f"Life expectancy at age {ages[0]:g} is {ex:.3g} years, implausibly short: {cause}.")]


def _too_few_deaths(age: float, columns: Columns, deaths: Array) -> list[Finding]:
    total, error = np.nansum(deaths), standard_error(columns, deaths)
    # An age without deaths adds nothing to the standard error, so with very few deaths that is no guide.
    if total < FEWEST_DEATHS:
        cause = f"The data hold only {total:.3g} usable {noun('death', total)}, so the life table may be far off."
    elif error > LARGEST_STANDARD_ERROR:
        cause = f"Deaths are so few that life expectancy at age {age:g} has a standard error of {error:.1f} years."
    else:
        return []
    return [Finding("few deaths", f"{cause} Sum several years or areas with pool().")]
