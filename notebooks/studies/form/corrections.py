"""A control for each option of `ml.read`, labelled with the name that the reader's advice gives it."""

import ast
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import ipywidgets as widgets

import mortlab as ml

STYLE = {"description_width": "initial"}


def text_box(name: str, example: str, width: int) -> widgets.Text:
    """Make a box whose value changes once Enter is pressed, or the box is left."""
    layout = {"width": f"{width}px"}
    return widgets.Text(description=name, placeholder=example, continuous_update=False, layout=layout, style=STYLE)


def menu(name: str, choices: Mapping[str, object], default: str = "as found") -> widgets.Dropdown:
    """Make a menu whose first choice has the value "". With None, ipywidgets would show it as blank."""
    options = [(default, ""), *choices.items()]
    return widgets.Dropdown(description=name, options=options, layout={"width": "max-content"}, style=STYLE)


def controls() -> dict[str, widgets.Widget]:
    """Make the controls, by the names of their options."""
    measures = ["deaths", "exposure", "mx", "qx", "lx", "dx"]
    return {
        "columns": text_box("columns", "Oedran = age; column 3 = deaths", 420),
        "labels": text_box("labels", "Dynion = male; Babanod = 0", 420),
        "sheet": text_box("sheet", "a name, or 0 for the first", 220),
        "population": text_box("population", "a name", 190),
        "sex": text_box("sex", "female, or 1 = male; 2 = female", 270),
        "year": text_box("year", "", 100),
        "measure": menu("measure", dict(zip(measures, measures))),
        "per": menu("per", {f"{10**power:,}": 10**power for power in (0, 2, 3, 4, 5, 6)}),
        "open_last": menu("open_last", {"True": True, "False": False}),
        "absent_ages": menu("absent_ages", {"missing": "missing", "zero": "zero"}, "refuse"),
        "bad_values": menu("bad_values", {"missing": "missing"}, "refuse"),
        "headings": text_box("headings", "row numbers", 180),
        "rows": text_box("rows", "first, last", 130),
        "decimal": menu("decimal", {"point .": ".", "comma ,": ","}),
        "delimiter": text_box("delimiter", r"; or '\t'", 140),
        "encoding": text_box("encoding", "such as cp1250", 190),
    }


def options_of(given: Mapping[str, widgets.Widget]) -> dict[str, object]:
    """Return the arguments of `ml.read` that these controls set."""
    parsers: dict[str, Callable[[str], object]] = {
        "columns": _pairs,
        "labels": _pairs,
        "sex": lambda typed: _pairs(typed) if "=" in typed else typed,
        "year": lambda typed: whole_numbers("year", typed, count=1)[0],
        "headings": lambda typed: whole_numbers("headings", typed),
        "rows": lambda typed: whole_numbers("rows", typed, count=2),
    }
    options = {}
    for name, control in given.items():
        if not is_set(control):
            continue
        is_typed = isinstance(control, widgets.Text)
        options[name] = _parsed(name, control.value, parsers.get(name, str)) if is_typed else control.value
    return options


def is_set(control: widgets.Widget) -> bool:
    """Say whether a box holds any text, or a menu has left its first choice."""
    return control.value not in (None, "")


def clear(given: Mapping[str, widgets.Widget]) -> list[str]:
    """Empty the controls, and list what they held."""
    held = [f"{name} “{control.value}”" for name, control in given.items() if is_set(control)]
    for control in given.values():
        control.value = ""
    return held


def typed_path(typed: str) -> Path:
    """Read a path, without the quotes that Windows puts around a copied one."""
    path = typed.strip()
    is_quoted = len(path) > 1 and path[0] == path[-1] and path[0] in "\"'"
    return Path(path[1:-1] if is_quoted else path)


def whole_numbers(name: str, typed: str, count: int | None = None) -> tuple[int, ...]:
    """Read '5, 105'."""
    words = typed.strip("()[] ").replace(",", " ").split()
    if not all(word.isdecimal() for word in words) or count not in (None, len(words)):
        wanted = {None: "whole numbers, such as 3, 4", 1: "one whole number", 2: "two whole numbers, such as 30, 90"}
        raise ml.DataError(f"{name} takes {wanted[count]}, not {typed!r}.")
    return tuple(int(word) for word in words)


def _parsed(name: str, typed: str, parse: Callable[[str], object]) -> object:
    """Take a value that is copied from the reader's advice as Python would, and any other by the box's own rule."""
    text = typed.strip().removeprefix(f"{name}=") or typed  # a space may be the delimiter
    if text.startswith(("{", "[", "'", '"')):
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(text)
    return parse(text)


def _pairs(typed: str) -> dict[str, str]:
    """Read 'a = b; c = d'."""
    mapping = {}
    for pair in filter(str.strip, typed.split(";")):
        old, sign, new = pair.rpartition("=")
        if not sign:
            raise ml.DataError(
                f"{pair.strip()!r} lacks an equals sign. Write pairs such as 'Oedran = age; Rhyw = sex'."
            )
        mapping[old.strip()] = new.strip()
    return mapping
