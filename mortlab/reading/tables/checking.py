"""A table against the rest of its file: the totals, the other sex, and the columns that say the same thing twice.

A contradiction that leaves no reading is refused. A smaller one becomes a warning, which stays with the table. Of two
columns that agree, the more precise is used. The file's ex is checked where a life table is built.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mortlab.data.table import SEXES, Table
from mortlab.lifetable.actuarial import sum_onward
from mortlab.reading.options import Refusal, Remedy
from mortlab.reading.parts import TablePart
from mortlab.reading.repair import are_few
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import distinct, spans
from mortlab.support.findings import Finding


def refuse_contradictions(part: TablePart) -> None:
    """Refuse survivors that rise, and a qx so far from lx that a unit is wrong or a column was taken for another."""
    if "lx" not in part.columns:
        return
    lx = part.columns["lx"]
    if np.any(rises := np.diff(lx) > 0):
        row = int(np.argmax(rises)) + 1
        place = f"{part.place}, row {part.rows[row]}: {part.label}, age {part.ages[row]:g}"
        remedy = {"bad_values": "missing"} if are_few(int(rises.sum()), len(lx)) else _without("lx", part)
        raise Refusal(f"{place}: lx rises, but survivors can only fall.", **remedy)
    if "qx" in part.columns:
        with np.errstate(all="ignore"):
            implied, stated = 1 - lx[1:] / lx[:-1], part.columns["qx"][:-1]
        both = (lx[1:] > 0) & np.isfinite(implied + stated)
        if not stated[both].sum() / 3 <= implied[both].sum() + 0.01 <= 3 * stated[both].sum() + 0.03:
            message = f"{part.place}: {part.label}: qx and lx disagree. Check per=, or set one aside with columns=."
            raise Refusal(message, **_without("qx", part))  # lx has no unit to get wrong


def _without(measure: str, part: TablePart) -> Remedy:
    return {"columns": {part.addresses[measure]: "ignore"}} if measure in part.addresses else {}


def warnings_about(table: Table, part: TablePart, notes: list[Finding]) -> tuple[Finding, ...]:
    """List the ways in which a table contradicts its own file."""
    warnings = [*part.warnings, *_against_totals(table, part, notes)]
    if _lacks_ages_1_to_4(table):
        warnings.append(
            Finding(
                "small first group",
                "The group at age 0 is read as 0-4, but has the people of a single year. Is a row lost?",
            )
        )
    if _ends_as_qx_does(table) and not part.origin.is_documented:
        warnings.append(
            Finding(
                "qx read as mx",
                "Its rates are read as mx, but they rise to just 1 at the last age, as probabilities of dying do. If "
                "they are those, read them with measure='qx', or name the column with columns=.",
            )
        )
    if "lx" in table.columns:
        warnings += _against_survivors(table)
    if "qx" in table.columns:
        warnings += _against_probabilities(table)
    return distinct(warnings)


def _lacks_ages_1_to_4(table: Table) -> bool:
    if "exposure" not in table.columns or len(table.ages) < 3 or table.ages[1] != 5 or table.ages[2] != 10:
        return False
    first, second = table.columns["exposure"][:2]
    return bool(table.ages[0] == 0 and second > 500 and first < 0.3 * second)


def _ends_as_qx_does(table: Table) -> bool:
    end_of_life = 95  # no table of qx ends with 1 at a younger age
    if list(table.columns) != ["mx"] or table.ages[-1] < end_of_life:
        return False
    rates = table.columns["mx"]
    as_good_as_one = 0.9999  # some publishers end with 0.99999
    return bool(rates[-1] >= as_good_as_one and np.nanmax(rates) <= 1)


def _against_totals(table: Table, part: TablePart, notes: list[Finding]) -> Iterator[Finding]:
    for name, total in part.totals.items():
        if name not in table.columns:
            continue
        values = table.columns[name]
        known = float(np.nansum(values))
        # A publisher's total may or may not count those of unknown age.
        excess = min(total - known, total - known - part.unknown.get(name, 0), key=abs)
        slack = _rounding_of_sum(values, total)
        total_tolerance = 0.005  # a share of the total, which deaths of unknown age may fill
        many_times = 5  # rates by age add up to far more than the crude rate
        if abs(excess) > slack + total_tolerance * total:
            cause = "A row may be missing or misread."
            if name == "deaths" and known > many_times * total:
                cause = "They may be rates: if so, say so with measure='mx' and per=."
            yield Finding(
                "sum of ages",
                f"The {name} by age add up to {known:,.0f}, but the file's total is {total:,.0f}. {cause}",
            )
        elif excess > max(slack, 0.5):
            notes.append(
                Finding(
                    "small excess of totals",
                    f"Some totals of {name} exceed the sum over the ages by up to 0.5%, perhaps for unknown ages.",
                )
            )


def _rounding_of_sum(values: Array, total: float) -> float:
    step = _rounding(np.append(values, total))
    return 0.0 if step == 1 else step * np.sqrt(len(values))  # whole numbers are counts, and exact


def _differences(name: str, other: str, ages: Array, is_off: Array) -> Iterator[Finding]:
    if is_off.any():
        yield Finding(
            "columns disagree",
            f"The file's {name} and {other} disagree at age {spans(ages[is_off])}. Check those rows and the headings.",
        )


_CELL_TOLERANCE = 0.05  # a share of a value, beside its rounding


@np.errstate(all="ignore")
def _against_survivors(table: Table) -> list[Finding]:
    warnings: list[Finding] = []
    lx = table.columns["lx"]
    fall, step = -np.diff(lx), _rounding(lx)
    for name in ("qx", "dx"):
        if name in table.columns:
            values = table.columns[name][:-1]
            scale = lx[:-1] if name == "qx" else 1.0
            slack = 2 * step + _rounding(values) * scale + _CELL_TOLERANCE * fall + 1e-9 * lx[0]
            warnings += _differences(name, "lx", table.ages[:-1], np.abs(values * scale - fall) > slack)
    return warnings


_RATE_TOLERANCE = 1.5  # a factor, as publishers turn rates into probabilities by different rules
_SPARSE_AGES = 85


@np.errstate(all="ignore")
def _against_probabilities(table: Table) -> list[Finding]:
    warnings: list[Finding] = []
    qx, ages, widths = table.columns["qx"][:-1], table.ages[:-1], table.widths[:-1]
    is_judged = (ages < _SPARSE_AGES) & (qx < 0.5)
    implied_rates = -np.log1p(-qx) / widths
    if "mx" in table.columns:
        mx = table.columns["mx"][:-1]
        slack = _rounding(qx) + _rounding(mx)
        is_off = (mx > _RATE_TOLERANCE * implied_rates + slack) | (implied_rates > _RATE_TOLERANCE * mx + slack)
        warnings += _differences("qx", "mx", ages, is_off & is_judged)
    if table.has_counts:
        deaths, expected = table.columns["deaths"][:-1], implied_rates * table.columns["exposure"][:-1]
        both = is_judged & np.isfinite(deaths + expected)
        counted, implied = deaths[both].sum(), expected[both].sum()
        if max(counted, implied) > _RATE_TOLERANCE * min(counted, implied) + 5 * np.sqrt(implied + 1):
            warnings.append(
                Finding(
                    "columns disagree",
                    f"The file's qx implies {implied:,.0f} deaths below age {_SPARSE_AGES}, but it counts "
                    f"{counted:,.0f}. Check the units.",
                )
            )
    if np.count_nonzero(qx == 0) >= 3 and (step := _rounding(qx)) >= 1e-3:
        warnings.append(
            Finding(
                "rounded to zero",
                f"The file's qx is rounded to {step:g}, which makes it 0 at age {spans(ages[qx == 0])}.",
            )
        )
    return warnings


def with_sexes_checked(tables: list[Table]) -> list[Table]:
    """Add a warning to the tables whose males and females do not add up to their total."""
    if len({table.sex for table in tables}) < len(SEXES):
        return tables
    by_key = {table.key: table for table in tables}
    for total in (table for table in tables if table.sex == "total"):
        keys = [(total.population, sex, total.year) for sex in SEXES]
        three = [by_key[key] for key in keys if key in by_key]
        if len(three) == 3 and (warning := _against_sexes(*three)):
            by_key |= {table.key: replace(table, warnings=(*table.warnings, warning)) for table in three}
    return list(by_key.values())


def with_ends_checked(tables: list[Table]) -> list[Table]:
    """Add a warning to each table that stops just before the open group which others of its population have."""
    if len({table.is_open for table in tables}) == 1:
        return tables
    before_open = {(table.population, table.ages[:-1].tobytes()) for table in tables if table.is_open}
    warning = Finding(
        "lost open group",
        "It lacks the open age group that the file's other tables end with. Is its last row lost, or mislabelled?",
    )
    return [
        replace(table, warnings=(*table.warnings, warning))
        if not table.is_open and (table.population, table.ages.tobytes()) in before_open
        else table
        for table in tables
    ]


def _against_sexes(female: Table, male: Table, total: Table) -> Finding | None:
    for name in ("deaths", "exposure"):
        if all(name in table.columns and np.array_equal(table.ages, total.ages) for table in (female, male, total)):
            both, stated = female.columns[name] + male.columns[name], total.columns[name]
            is_off = np.abs(both - stated) > _CELL_TOLERANCE * stated + 2
            if is_off.any() and (is_off := is_off & (np.abs(both - stated) > 2 * _rounding(stated))).any():
                ages = spans(total.ages[is_off])
                return Finding(
                    "sum of sexes", f"The {name} of males and females do not add up to the file's total at age {ages}."
                )
    return None


def _rounding(values: Array) -> float:
    """Return the coarsest power of ten of which every value is a multiple, or 0 if they are not rounded."""
    return _rounding_of(values.tobytes())


_STEPS = 10.0 ** np.arange(3, -10, -1)


@functools.lru_cache(maxsize=8)  # several checks of one table ask about the same column
def _rounding_of(values_as_bytes: bytes) -> float:
    values = np.frombuffer(values_as_bytes)
    multiples = values[np.isfinite(values)] / _STEPS[:, None]
    is_whole = np.all(np.abs(multiples - np.round(multiples)) <= 1e-9 * np.abs(multiples), axis=1)
    return float(_STEPS[np.argmax(is_whole)]) if is_whole.any() else 0.0


def with_best_probabilities(table: Table, notes: list[Finding]) -> Table:
    """Replace a coarsely rounded qx or mx, which a life table would use first, by what a finer column gives."""
    name = "qx" if "qx" in table.columns else "mx"
    coarse = 1e-3  # a child's probability of dying is smaller than this
    if name not in table.columns or len(table.columns) == 1 or (step := _rounding(table.columns[name])) < coarse:
        return table
    if np.nanmin(table.columns[name]) > 50 * step:
        return table  # even its smallest value has two digits
    return _with_finer_column(table, name, step, notes)


_CLEARLY_FINER = 20


@np.errstate(all="ignore")
def _with_finer_column(table: Table, name: str, step: float, notes: list[Finding]) -> Table:
    columns, outcome = dict(table.columns), ""
    if "lx" in columns:
        lx = columns["lx"]
        implied = np.append(1 - lx[1:] / lx[:-1], 1.0 if table.is_open else table.last("dx") / lx[-1])
        is_finer = np.isfinite(implied) & (_rounding(lx) / lx < step / _CLEARLY_FINER)
        if is_finer[0]:
            columns["qx"] = frozen(np.where(is_finer, implied, columns.get("qx", implied)))
            outcome = "qx is taken from its more precise lx"
    elif name == "qx" and (table.has_counts or ("mx" in columns and _rounding(columns["mx"]) < step / _CLEARLY_FINER)):
        del columns["qx"]
        outcome = "it is left out in favour of the more precise columns"
    elif "dx" in columns and table.is_open and _rounding(columns["dx"]) / np.sum(columns["dx"]) < step / _CLEARLY_FINER:
        alive = sum_onward(columns["dx"])
        columns["qx"] = frozen(np.where(alive > 0, columns["dx"] / alive, 1.0))
        outcome = "qx is taken from its more precise dx"
    if outcome:
        notes.append(Finding("more precise column", f"The file's {name} is rounded to {step:g}, so {outcome}."))
    return replace(table, columns=columns)
