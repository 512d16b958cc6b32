"""`ml.preview`: the layout that was guessed, to look at, to change, and to read.

`Layout` comes first. The rest draws it: the top and the bottom of each sheet, with every cell's role.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import NamedTuple

import numpy as np

from mortlab.data.mortality import Mortality
from mortlab.display.progress import shows_progress
from mortlab.display.report import Report
from mortlab.reading import pipeline
from mortlab.reading.language import numbers, words
from mortlab.reading.language.ages import AgeGroup
from mortlab.reading.layout import Block, KeyColumn, Meaning, Skip, Unclear, ValueSeries
from mortlab.reading.options import ReadOptions, Refusal
from mortlab.reading.pipeline import ReadSource
from mortlab.reading.remedy import Reading, data_or_refusal, find_readings, in_words
from mortlab.support.errors import DataError, distinct, noun, shorten, spans


@dataclass(frozen=True, eq=False, repr=False)
class Layout:
    """How some files would be read. In a notebook it draws their cells, coloured by role.

    Attributes
    ----------
    sources, options
        What `ml.preview` was given.
    files : tuple of tuple of Block
        For each file, its blocks: the rows under one set of headings, with the role of each column and the meaning of
        each label.
    """

    sources: tuple[ReadSource, ...]
    options: ReadOptions
    files: tuple[tuple[Block, ...], ...]
    _unopened: DataError | None = None

    def replace(self, **options: object) -> Layout:
        """Guess again, with more said.

        Parameters
        ----------
        **options
            Any of `ml.read`'s. `columns` and `labels` add to those given before.

        Returns
        -------
        Layout
        """
        return _guessed(self.sources, self.options.updated(options))

    def read(self) -> Mortality:
        """Read the files exactly as shown.

        Returns
        -------
        Mortality
        """
        if not isinstance(self._outcome, pipeline.ReadOutcome | Refusal):
            raise self._outcome
        return data_or_refusal(self._outcome, self._readings, self.sources, self.options)

    @cached_property
    def _outcome(self) -> pipeline.ReadOutcome | DataError:
        try:
            return self._unopened or pipeline.read_layouts(self.files, self.sources, self.options)
        except DataError as error:
            return error

    @cached_property
    def _readings(self) -> list[Reading]:
        if not isinstance(self._outcome, pipeline.ReadOutcome | Refusal):
            return []  # no argument resolves any other error
        return find_readings(self._outcome, self.sources, self.options)

    @property
    def _suggestion(self) -> list[str]:
        if not self._readings:
            return []
        return in_words(self._readings, lambda amended: f" .replace({amended.as_arguments()})", colon="")

    @cached_property
    def _report(self) -> Report:
        names = distinct(blocks[0].sheet.origin.file for blocks in self.files if blocks)
        title = f"Layout of {shorten(names, 3) or 'nothing'}"
        if isinstance(self._outcome, DataError):
            reasons = [str(self._outcome), *self._suggestion]
            return Report(title, "It cannot be read yet", is_sound=False, warnings=reasons)
        data, warnings, *_ = self._outcome
        facts = {
            "populations": shorten(data.populations, 8),
            "sexes": ", ".join(data.sexes),
            "years": spans(data.years) or "not stated",
            "ages": shorten(distinct(f"{table.age_label(0)} to {table.age_label(-1)}" for table in data.tables), 3),
            "measures": ", ".join(data.measures),
        }
        notes = [note for note in data.notes if note not in warnings]
        tables_checked = 20  # each needs a life table, and a preview must be quick
        first_tables = Mortality(data.tables[:tables_checked])
        warnings_shown = 2
        implausible = first_tables.warnings[:warnings_shown]
        reasons = list(distinct([*warnings, *self._suggestion, *(implausible if not warnings else [])]))
        return Report(
            title, f"It reads as {len(data):,} {noun('table', len(data))}", not reasons, reasons, facts, None, notes
        )

    def __repr__(self) -> str:
        return f"{self._report.text()}\n{_drawn_as_text(self.files)}"

    def _repr_html_(self) -> str:
        return self._report.html() + _drawn_as_html(self.files)


@shows_progress("Reading")
def preview(source: ReadSource | Sequence[ReadSource], *more: ReadSource, **options: object) -> Layout:
    """Show how `ml.read` understands a file, even one that it refuses.

    Parameters
    ----------
    source, *more : path, DataFrame, or a list of these
        As for `ml.read`.
    **options
        Any of `ml.read`'s, to overrule a guess.

    Returns
    -------
    Layout
        It draws the top and the bottom of each sheet, and says what is left out and why. Its `replace` guesses again
        with more options, and its `read` gives the data.

    Examples
    --------
    >>> frame = pd.DataFrame({"Edat": ["0", "1-4", "5+"], "Risc": [0.004, 0.001, 1]})
    >>> layout = ml.preview(frame, columns={"Edat": "age"})
    >>> layout.replace(columns={"Risc": "qx"}).read().measures
    ['qx']
    """
    return _guessed(tuple(listed(source, *more)), ReadOptions().updated(options))


def listed(source: ReadSource | Layout | Sequence[ReadSource | Layout], *more: ReadSource | Layout) -> list[ReadSource]:
    """Put the sources of a call in one list. A layout among them is read as it stands."""
    given = [*source, *more] if isinstance(source, list | tuple) else [source, *more]
    return [each.read() if isinstance(each, Layout) else each for each in given]


def _guessed(sources: tuple[ReadSource, ...], options: ReadOptions) -> Layout:
    files: list[tuple[Block, ...]] = []
    try:
        for blocks in pipeline.guess_layouts(sources, options):
            files.append(tuple(blocks))
    except DataError as error:
        return Layout(sources, options, tuple(files), error)
    return Layout(sources, options, tuple(files))


class _DrawnRow(NamedTuple):
    number: str
    cells: list[tuple[str, str]]  # text and kind
    remark: str = ""


class _Drawing(NamedTuple):
    title: str
    positions: list[str]
    rows: list[_DrawnRow]


def _drawn_as_text(files: Sequence[Sequence[Block]]) -> str:
    """Draw the layouts for a terminal."""
    drawings, others = _drawings(files)
    lines = []
    for drawing in drawings:
        rows = [_DrawnRow("", [(position, "") for position in drawing.positions]), *drawing.rows]
        whole = [row.cells for row in rows if len(row.cells) == len(drawing.positions)]
        widths = [max(len(cells[column][0]) for cells in whole) for column in range(len(drawing.positions))]
        lines += ["", drawing.title]
        for row in rows:
            is_whole = len(row.cells) == len(widths)
            cells = [cell.rjust(width if is_whole else 0) for (cell, _), width in zip(row.cells, widths)]
            lines.append(f"{row.number:>7}  {'  '.join(cells)}  {f'<- {row.remark}' if row.remark else ''}".rstrip())
    return "\n".join([*lines, others]).rstrip()


# Translucent colours keep the text readable in light and dark themes.
_STYLES = {
    "heading": "background:rgba(128,128,128,.22);font-weight:bold",
    "age": "background:rgba(0,114,178,.25)",
    "label": "background:rgba(204,121,167,.28)",
    "value": "background:rgba(0,158,115,.22)",
    "not understood": "background:rgba(213,94,0,.5)",
    "not used": "opacity:.55",
    "text": "font-style:italic",
}
_CELL = "padding:1px 7px;text-align:right;white-space:nowrap;max-width:none"


def _drawn_as_html(files: Sequence[Sequence[Block]]) -> str:
    """Draw the layouts for a notebook. Every cell is escaped, so its text stays text."""
    drawings, others = _drawings(files)
    legend = " ".join(f'<span style="padding:1px 6px;{style}">{kind}</span>' for kind, style in _STYLES.items())
    parts = [f'<div style="margin-top:8px">{legend}</div>'] if drawings else []
    for drawing in drawings:
        head = "".join(f'<th style="{_CELL}">{position}</th>' for position in ["", *drawing.positions])
        body = "".join(_html_row(row, len(drawing.positions)) for row in drawing.rows)
        table = f'<table style="margin:0;table-layout:auto"><tr>{head}</tr>{body}</table>'
        parts.append(f'<div style="margin-top:8px;overflow-x:auto"><b>{escape(drawing.title)}</b>{table}</div>')
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}<div>{escape(others)}</div></div>'


def _html_row(row: _DrawnRow, width: int) -> str:
    span = f' colspan="{width}"' if len(row.cells) < width else ""
    left = ";text-align:left" if span else ""
    cells = [f'<td{span} style="{_CELL};{_STYLES.get(kind, "")}{left}">{escape(cell)}</td>' for cell, kind in row.cells]
    remark = f'<td style="{_CELL};text-align:left">{escape(row.remark)}</td>'
    return f'<tr style="background:none"><th style="{_CELL}">{row.number}</th>{"".join(cells)}{remark}</tr>'


_SHEETS, _COLUMNS, _LAST_COLUMNS = 3, 14, 3


def _drawings(files: Sequence[Sequence[Block]]) -> tuple[list[_Drawing], str]:
    """Draw the first few sheets, those with a table before those without, and name the others."""
    by_sheet: dict[int, list[Block]] = {}
    for block in (block for blocks in files for block in blocks):
        by_sheet.setdefault(id(block.sheet), []).append(block)
    sheets = sorted(by_sheet.values(), key=lambda blocks: not len(blocks[0].rows))
    rest = shorten(blocks[0].sheet.name or blocks[0].sheet.place for blocks in sheets[_SHEETS:])
    drawn = [_SheetPicture(blocks).drawing() for blocks in sheets[:_SHEETS]]
    return drawn, f"Not drawn: {rest}. Choose a sheet with sheet=." if rest else ""


_DATA_ROWS_AT_AN_END, _TEXT_ROWS_AT_AN_END, _MOST_ROWS, _PLACES = 3, 7, 45, 3


class _SheetPicture:
    def __init__(self, blocks: list[Block]) -> None:
        self.blocks, self.sheet = blocks, blocks[0].sheet
        self.block_of = np.full(len(self.sheet.cells), -1)
        for number, block in enumerate(blocks):
            self.block_of[block.rows] = number
        self.heading_rows = {row for block in blocks for row in block.heading_rows}
        self.left_out = {row: reason for block in blocks for row, reason in block.left_out.items()}

        rows = [*self.heading_rows, *np.flatnonzero(self.block_of >= 0)[:5]] or range(min(len(self.block_of), 30))
        width = max(
            (column + 1 for row in rows for column, cell in enumerate(self.sheet.texts(row)) if cell), default=1
        )
        is_wide = width > _COLUMNS
        first = range(_COLUMNS - _LAST_COLUMNS if is_wide else min(width, self.sheet.cells.shape[1]))
        self.columns: list[int | None] = [*first, None, *range(width - _LAST_COLUMNS, width)] if is_wide else [*first]

    def drawing(self) -> _Drawing:
        positions = ["…" if column is None else f"column {column + 1}" for column in self.columns]
        first_rows = {int(block.rows[0]): block for block in self.blocks if len(block.rows)}
        rows, last = [], -1
        for row in self.chosen_rows():
            if row > last + 1:
                rows.append(_DrawnRow("⋮", [("", "")] * len(self.columns)))
            if row in first_rows:
                rows.append(
                    _DrawnRow("read as", [(self.role(first_rows[row], column), "text") for column in self.columns])
                )
            rows.append(self.row(row))
            last = row
        return _Drawing(self.sheet.place, positions, rows)

    def chosen_rows(self) -> list[int]:
        """Choose the two ends of the sheet and of its data, and the first few places where something happens."""
        count, data = len(self.block_of), np.flatnonzero(self.block_of >= 0)
        if not len(data):
            return [
                row for row in range(count) if row < 2 * _TEXT_ROWS_AT_AN_END or row >= count - _DATA_ROWS_AT_AN_END
            ]
        chosen = {*range(min(data[0], _TEXT_ROWS_AT_AN_END)), *range(max(data[0] - _TEXT_ROWS_AT_AN_END, 0), data[0])}
        chosen |= {
            *data[: _DATA_ROWS_AT_AN_END + 1],
            *data[-_DATA_ROWS_AT_AN_END:],
            *range(data[-1], min(data[-1] + 5, count)),
        }
        for place in np.flatnonzero(np.diff(data) > 1)[: _PLACES - 1]:
            chosen |= {data[place], *range(max(data[place], data[place + 1] - 5), data[place + 1] + 1)}
        chosen |= {*list(self.left_out)[:_PLACES], *self.odd_rows()}
        ordered = sorted(int(row) for row in chosen)
        return ordered if len(ordered) <= _MOST_ROWS else ordered[: _MOST_ROWS - 8] + ordered[-8:]

    def odd_rows(self) -> Iterator[int]:
        """Yield the first rows that have a label which is left out or not understood, or a value that is no number."""
        block = self.blocks[0]
        for key in block.keys:
            codes, labels = self.sheet.labels(block.rows, key.column, key.repeats)
            odd = [code for code, label in enumerate(labels) if _remark(key, label)]
            yield from (int(block.rows[np.argmax(codes == code)]) for code in odd[:_PLACES])
        for series in [series for series in block.series if series.measure][:_COLUMNS]:
            _, is_unread = numbers.parse(self.sheet.cells[series.rows, series.columns[0]], block.decimal)
            yield from series.rows[is_unread][:1].tolist()

    def role(self, block: Block, column: int | None) -> str:
        if column is None:
            return ""
        for key in block.keys:
            if key.column == column:
                return key.role
        own = [series for series in block.series if column in series.columns and series.measure]
        if not own:
            return "not used"
        measures = distinct(f"{series.measure}{series.unit}" for series in own)
        return ", ".join([shorten(measures, 4), *_shared_labels(own)])

    def row(self, row: int) -> _DrawnRow:
        number, texts = str(row + self.sheet.first_row), self.sheet.texts(row)
        if self.block_of[row] >= 0:
            return self.data_row(self.blocks[self.block_of[row]], row, texts)
        is_table_like = row in self.heading_rows or row in self.left_out or not len(self.blocks[0].rows)
        if not is_table_like and len(self.columns) > 1:
            return _DrawnRow(number, [(_cut(self.sheet.line(row), 110), "text")])
        kind = "heading" if row in self.heading_rows else "not used"
        remark = f"left out: {self.left_out[row]}" if row in self.left_out else ""
        return _DrawnRow(
            number, [("", "") if each is None else (_cut(texts[each]), kind) for each in self.columns], remark
        )

    def data_row(self, block: Block, row: int, texts: list[str]) -> _DrawnRow:
        kinds, remarks = dict.fromkeys(range(len(texts)), "not used"), []
        own = [series for series in block.series if series.measure and _has_row(series, row)]
        remarks += [remark for key in block.keys if (remark := _remark(key, texts[key.column]))]
        is_left_out = any(_is_left_out(key.meanings.get(texts[key.column])) for key in block.keys)
        for column in (column for series in own for column in series.columns):
            _, is_unread = numbers.parse(self.sheet.cells[row, column : column + 1], block.decimal)
            kinds[column] = "not understood" if is_unread[0] else "not used" if is_left_out else "value"
            remarks += [f"{texts[column]!r} is not a number"] if is_unread[0] else []
        for key in block.keys:
            is_unclear = isinstance(key.meanings.get(texts[key.column]), Unclear)
            kinds[key.column] = "not understood" if is_unclear else "age" if key.role == "age" else "label"
        # Captions give each run of rows its own sex or period, which the roles at the top cannot show.
        if own and row == own[0].rows[0] and row != block.rows[0]:
            only_measure = own[0].measure if len(own) == 1 else None
            remarks.append(", ".join(filter(None, [only_measure, *_shared_labels(own)])))
        cells = [("", "") if each is None else (_cut(texts[each]), kinds[each]) for each in self.columns]
        return _DrawnRow(str(row + self.sheet.first_row), cells, "; ".join(filter(None, remarks)))


def _shared_labels(several: list[ValueSeries]) -> list[str]:
    """List the sex and the period, each only if all these series have the same."""
    sexes, periods = {series.sex for series in several}, {series.period for series in several}
    return [str(label) for labels in (sexes, periods) if len(labels) == 1 for label in labels if label]


def _has_row(series: ValueSeries, row: int) -> bool:
    return bool(series.rows[min(int(np.searchsorted(series.rows, row)), len(series.rows) - 1)] == row)


def _is_left_out(meaning: Meaning | None) -> bool:
    return isinstance(meaning, Skip) or (isinstance(meaning, AgeGroup) and meaning.kind != "group")


def _remark(key: KeyColumn, label: str) -> str:
    meaning = key.meanings.get(label)
    if isinstance(meaning, Skip):
        return f"left out, as {meaning.reason}"
    if isinstance(meaning, Unclear):
        return f"{label!r} is not understood as {'an' if key.role == 'age' else 'a'} {key.role}"
    if isinstance(meaning, AgeGroup) and meaning.kind != "group":
        return "left out: a total, which checks the sum" if meaning.kind == "total" else "left out: the age is unknown"
    return ""


def _cut(cell: object, longest: int = 38) -> str:
    whole = words.text(cell)
    return whole if len(whole) <= longest else f"{whole[: longest - 1]}…"
