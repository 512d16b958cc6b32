"""Deciding which measure each column of numbers is. Letter case suggests; the numbers and neighbours decide."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortlab.data.table import HINTS, MEASURES
from mortlab.reading import labels, vocabulary
from mortlab.support.errors import DataError


@dataclass(eq=False)
class Series:
    """One column of values, or one indicator's rows of it."""

    heading: str
    cells: pd.Series
    sex: str | None = None
    period: tuple[int, str] | None = None
    measure: str | None = None
    named_by_user: bool = False
    per: float | None = None
    column: str = ""  # its own heading, where `heading` is an indicator's

    @property
    def letter(self) -> str:
        return "" if self.named_by_user else vocabulary.symbol(self.heading) or ""

    @property
    def starts_at_radix(self) -> bool:
        top = self.cells.max()
        return bool(top > 0 and np.log10(top) % 1 == 0)


def resolve(columns: list[Series], file: str) -> None:
    """Set `measure` on the columns of one table; it stays None for those that are of no use."""
    _resolve_rates(columns)

    def lettered(letter: str) -> list[Series]:
        return [column for column in columns if column.letter.lower() == letter]

    def has(*names: str) -> bool:
        return any(column.measure in names for column in columns)

    # S(x) is survivors in France, and a survival ratio at the UN.
    candidates = lettered("l") or [column for column in lettered("s") if column.starts_at_radix]
    survivors = sorted(candidates, key=lambda column: (not column.starts_at_radix, column.letter.isupper()))
    if survivors and not has("lx") and _is_lx(survivors[0], lettered("d")):
        survivors[0].measure = "lx"
    is_life_table = has("qx", "lx")
    counted = any(column.letter == "D" or column.measure == "deaths" for column in columns)
    for column in lettered("e"):
        is_exposure = column.cells.max() > 150 or (column.letter == "E" and counted and not is_life_table)
        column.measure = "exposure" if is_exposure else "ex"
    for column in lettered("n") + lettered("p"):
        if not is_life_table and not has("exposure") and column.cells.max() > 1:
            column.measure = "exposure"
    for column in lettered("a"):
        # Actuaries' a(x) is an annuity and A(x) an insurance.
        is_separation = column.cells.median() <= 3 and (column.letter == "a" or len(lettered("a")) == 1)
        column.measure = "ax" if is_separation and not lettered("n") else None
    _resolve_deaths(lettered("d"), has("exposure"), is_life_table, file)
    _resolve_life_table_deaths(columns)
    _drop_redundant_rates(columns, has("deaths") and has("exposure") and not is_life_table)
    for measure in (*MEASURES, *HINTS):
        _keep_one([column for column in columns if column.measure == measure], file)


def _resolve_rates(columns: list[Series]) -> None:
    for column in columns:
        if column.letter:
            column.measure = {"q": "qx", "m": "mx"}.get(column.letter.lower())


def _resolve_life_table_deaths(columns: list[Series]) -> None:
    """Beside survivors and with no exposure, deaths are the life table's own."""
    for column in columns:
        found = {each.measure for each in columns}
        if column.measure == "deaths" and "lx" in found and not found & {"exposure", "dx"} and not column.named_by_user:
            column.measure = "dx"


def _keep_one(claimants: list[Series], file: str) -> None:
    """The user's choice outranks a symbol, and a symbol outranks a word."""
    ranks = [(column.named_by_user, bool(column.letter)) for column in claimants]
    best = [column for column, rank in zip(claimants, ranks) if rank == max(ranks)]
    if len(best) > 1:
        first, second = (each.column if best[0].heading == best[1].heading else each.heading for each in best[:2])
        raise DataError(
            f"{file}: both {first!r} and {second!r} look like {best[0].measure}. Set one aside with "
            f"columns={{{second!r}: 'ignore'}}, or head each with its sex or year."
        )
    for column in claimants:
        column.measure = column.measure if column is best[0] else None


def _is_lx(column: Series, deaths: list[Series]) -> bool:
    """Lx counts years lived. Where capitals say nothing, lx starts at a radix or falls by dx."""
    if column.letter == "l" or column.starts_at_radix:
        return True
    falls = -np.diff(column.cells.to_numpy()[:3])
    return any(len(each.cells) > 2 and np.allclose(falls, each.cells.to_numpy()[:2], rtol=0.03) for each in deaths)


def _resolve_deaths(columns: list[Series], has_exposure: bool, is_life_table: bool, file: str) -> None:
    """Dx is a life table's; Dx counts real deaths, except beside dx without exposure, where it is a commutation."""
    columns = sorted(columns, key=lambda column: column.letter.isupper())
    if len(columns) > 1:
        columns[0].measure, columns[1].measure = "dx", "deaths" if has_exposure else None
    elif columns and has_exposure:
        columns[0].measure = "dx" if is_life_table and columns[0].letter == "d" else "deaths"
    elif columns and (is_life_table or columns[0].letter == "d"):
        columns[0].measure = "dx"
    elif columns:
        heading = columns[0].heading
        if heading.isupper() or abs(columns[0].cells.sum() / 100_000 - 1) < 1e-3:
            raise DataError(
                f"{file}: {heading!r} could be counted deaths or a life table's dx. Say which: "
                f"columns={{{heading!r}: 'deaths'}} or columns={{{heading!r}: 'dx'}}."
            )
        columns[0].measure = "deaths"


def _drop_redundant_rates(columns: list[Series], has_counts: bool) -> None:
    """Counts make a rounded rate needless, and an M(x) far from q(x) is a commutation column."""
    probability = next((column for column in columns if column.measure == "qx"), None)
    for column in columns:
        if column.measure == "mx" and not column.named_by_user:
            ratio = (
                column.cells.median() / probability.cells.median() if probability and probability.cells.median() else 1
            )
            if has_counts or (ratio > 10 and not column.per):
                column.measure = None


def unit(column: Series, title: str, per: float | None) -> float:
    """What a rate or probability is per. A title's unit counts only where the values cannot do without one."""
    if column.measure not in ("mx", "qx"):
        return 1.0
    too_large = column.cells.max() > 1 if column.measure == "qx" else column.cells.quantile(0.7) > 1
    return per or column.per or (labels.per_within(title) if too_large else None) or 1.0
