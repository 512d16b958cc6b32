"""A table against the rest of its file: the totals, the other sex, and the columns that say the same thing twice.

A contradiction that leaves no reading is refused. A smaller one becomes a warning, which stays with the table. Of two
columns that agree, the more precise is used. The file's ex is checked where a life table is built.

A file may hold thousands of tables, so columns are compared for a whole `Stack` of like ones at a time.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mortlab.data.table import SEXES, Table
from mortlab.lifetable.actuarial import sum_onward
from mortlab.reading.options import Refusal, Remedy
from mortlab.reading.parts import TablePart
from mortlab.reading.repair import are_few
from mortlab.reading.tables.stacks import Stack, are_same, stacks_of
from mortlab.support.arrays import Array, frozen
from mortlab.support.errors import distinct, spans
from mortlab.support.findings import Finding


def contradictions(parts: Sequence[TablePart]) -> dict[TablePart, Refusal]:
    """Find survivors that rise, and a qx so far from lx that a unit is wrong or a column was taken for another."""
    found = {}
    for stack in (stack for stack in stacks_of(parts) if "lx" in stack):
        rises, is_far = np.diff(stack["lx"]) > 0, _is_qx_far_from_lx(stack)
        for table in np.flatnonzero(rises.any(axis=1) | is_far):
            part = parts[stack.positions[table]]
            found[part] = _about_rise(part, rises[table]) if rises[table].any() else _about_qx_and_lx(part)
    return found


@np.errstate(all="ignore")
def _is_qx_far_from_lx(stack: Stack) -> Array:
    lx = stack["lx"]
    if "qx" not in stack:
        return np.zeros(len(lx), bool)
    implied, stated = 1 - lx[:, 1:] / lx[:, :-1], stack["qx"][:, :-1]
    both = (lx[:, 1:] > 0) & np.isfinite(implied + stated)
    implied, stated = implied.sum(axis=1, where=both), stated.sum(axis=1, where=both)
    return np.asarray(~((stated / 3 <= implied + 0.01) & (implied + 0.01 <= 3 * stated + 0.03)))


def _about_rise(part: TablePart, rises: Array) -> Refusal:
    row = int(np.argmax(rises)) + 1
    place = f"{part.place}, row {part.rows[row]}: {part.label}, age {part.ages[row]:g}"
    remedy = {"bad_values": "missing"} if are_few(int(rises.sum()), len(part.ages)) else _without("lx", part)
    return Refusal(f"{place}: lx rises, but survivors can only fall.", **remedy)


def _about_qx_and_lx(part: TablePart) -> Refusal:
    message = f"{part.place}: {part.label}: qx and lx disagree. Check per=, or set one aside with columns=."
    return Refusal(message, **_without("qx", part))  # lx has no unit to get wrong


def _without(measure: str, part: TablePart) -> Remedy:
    return {"columns": {part.addresses[measure]: "ignore"}} if measure in part.addresses else {}


def with_columns_checked(tables: list[Table], parts: list[TablePart], notes: list[Finding]) -> list[Table]:
    """Give each table its most precise qx, and a warning for each way in which it contradicts its own file.

    `parts` are what the tables were made of.
    """
    tables, of_precision = _with_best_probabilities(tables)
    between_columns = _disagreements(tables)
    checked = []
    for position, (table, part) in enumerate(zip(tables, parts)):
        notes += of_precision.get(position, [])
        warnings = [*_warnings_about(table, part, notes), *between_columns.get(position, [])]
        checked.append(replace(table, warnings=distinct(warnings)) if warnings else table)
    return checked


def _warnings_about(table: Table, part: TablePart, notes: list[Finding]) -> list[Finding]:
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
    return warnings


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


def _disagreements(tables: list[Table]) -> dict[int, list[Finding]]:
    """Compare the columns that say the same thing twice. Return the warnings by the position of their table."""
    found = defaultdict(list)
    for stack in stacks_of(tables):
        with np.errstate(all="ignore"):
            warnings = [*_against_survivors(stack), *_against_probabilities(stack)]
        for table, warning in warnings:
            found[stack.positions[table]].append(warning)
    return found


_ByTable = Iterator[tuple[int, Finding]]  # warnings, each with the place of its table in a stack


def _differences(name: str, other: str, ages: Array, is_off: Array) -> _ByTable:
    for table in np.flatnonzero(is_off.any(axis=1)).tolist():
        at_ages = spans(ages[is_off[table]])
        text = f"The file's {name} and {other} disagree at age {at_ages}. Check those rows and the headings."
        yield table, Finding("columns disagree", text)


_CELL_TOLERANCE = 0.05  # a share of a value, beside its rounding


def _against_survivors(stack: Stack) -> _ByTable:
    if "lx" not in stack:
        return
    lx = stack["lx"]
    fall, step = -np.diff(lx), _roundings(lx)
    for name in ("qx", "dx"):
        if name in stack:
            values = stack[name][:, :-1]
            scale = lx[:, :-1] if name == "qx" else 1.0
            slack = 2 * step + _roundings(values) * scale + _CELL_TOLERANCE * fall + 1e-9 * lx[:, :1]
            yield from _differences(name, "lx", stack.ages[:-1], np.abs(values * scale - fall) > slack)


_RATE_TOLERANCE = 1.5  # a factor, as publishers turn rates into probabilities by different rules
_SPARSE_AGES = 85


def _against_probabilities(stack: Stack) -> _ByTable:
    if "qx" not in stack:
        return
    qx, ages, widths = stack["qx"][:, :-1], stack.ages[:-1], stack.widths[:-1]
    is_judged, step = (ages < _SPARSE_AGES) & (qx < 0.5), _roundings(qx)
    implied_rates = -np.log1p(-qx) / widths
    if "mx" in stack:
        mx = stack["mx"][:, :-1]
        slack = step + _roundings(mx)
        is_off = (mx > _RATE_TOLERANCE * implied_rates + slack) | (implied_rates > _RATE_TOLERANCE * mx + slack)
        yield from _differences("qx", "mx", ages, is_off & is_judged)
    if "deaths" in stack and "exposure" in stack:
        yield from _against_deaths(stack["deaths"][:, :-1], implied_rates * stack["exposure"][:, :-1], is_judged)
    for table in np.flatnonzero((np.count_nonzero(qx == 0, axis=1) >= 3) & (step[:, 0] >= 1e-3)).tolist():
        at_ages = spans(ages[qx[table] == 0])
        text = f"The file's qx is rounded to {step[table, 0]:g}, which makes it 0 at age {at_ages}."
        yield table, Finding("rounded to zero", text)


def _against_deaths(deaths: Array, expected: Array, is_judged: Array) -> _ByTable:
    both = is_judged & np.isfinite(deaths + expected)
    counted, implied = deaths.sum(axis=1, where=both), expected.sum(axis=1, where=both)
    is_off = np.maximum(counted, implied) > _RATE_TOLERANCE * np.minimum(counted, implied) + 5 * np.sqrt(implied + 1)
    for table in np.flatnonzero(is_off).tolist():
        text = (
            f"The file's qx implies {implied[table]:,.0f} deaths below age {_SPARSE_AGES}, but it counts "
            f"{counted[table]:,.0f}. Check the units."
        )
        yield table, Finding("columns disagree", text)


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
    if not (are_same(female.ages, total.ages) and are_same(male.ages, total.ages)):
        return None
    for name in ("deaths", "exposure"):
        if name in female.columns and name in male.columns and name in total.columns:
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
    return float(_roundings(values[None]).item())


_STEPS = 10.0 ** np.arange(3, -10, -1)


def _roundings(values: Array) -> Array:
    """Return the same for each row of (table, age) values, as a column."""
    values = np.where(np.isfinite(values), values, 0)
    found = np.zeros(len(values))
    # A few of the values rule out most steps, which saves trying those on all.
    may_fit = _are_multiples(values[:, 1::16], _STEPS[:, None, None])
    for rank in np.flatnonzero(may_fit.any(axis=1)):
        tables = np.flatnonzero(may_fit[rank] & (found == 0))
        found[tables[_are_multiples(values[tables], _STEPS[rank])]] = _STEPS[rank]
        if found.all():
            break
    return found[:, None]


def _are_multiples(values: Array, step: Array) -> Array:
    multiples = np.abs(values / step)
    return np.asarray((np.abs(multiples - np.rint(multiples)) <= 1e-9 * multiples).all(axis=-1))


def _with_best_probabilities(tables: list[Table]) -> tuple[list[Table], dict[int, list[Finding]]]:
    """Replace a coarsely rounded qx or mx, which a life table would use first, by what a finer column gives.

    The notes on that are by the position of their table.
    """
    best, notes = list(tables), defaultdict[int, list[Finding]](list)
    coarse = 1e-3  # a child's probability of dying is smaller than this
    for stack in stacks_of(tables):
        name = "qx" if "qx" in stack else "mx"
        if name not in stack or len(tables[stack.positions[0]].columns) == 1:
            continue
        for position, values, step in zip(stack.positions, stack[name], _roundings(stack[name]).ravel().tolist()):
            if step >= coarse and not np.nanmin(values) > 50 * step:  # or else even the smallest has two digits
                best[position] = _with_finer_column(tables[position], name, step, notes[position])
    return best, notes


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
