"""Cells as plain text, and the search for the phrases of `words.toml` in them."""

import functools
import math
import re
import tomllib
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

# Only these alphabets put spaces between their words.
_LETTER = "[a-zæøłßα-ωа-яіїєא-תء-ي]"


def text(cell: object) -> str:
    """Return a cell as trimmed text. A spreadsheet's 5.0 is '5'."""
    if isinstance(cell, float):
        if cell.is_integer():
            return str(int(cell))
        return "" if math.isnan(cell) else str(cell)
    return "" if cell is None else _trimmed(str(cell))


def texts(cells: Sequence[Any]) -> list[str]:
    """Return the `text` of each cell. Most rows are too plain for it to change, which one look at them all shows."""
    try:
        joined = "".join(cells)
    except TypeError:  # some cell is not text yet
        return list(map(text, cells))
    is_plain = joined.isascii() and joined.isprintable() and " " not in joined and "...." not in joined
    return list(cells if is_plain else map(text, cells))


# Printed tables lead the eye from a label to its values: '2019 . . . . .'
_DOT_LEADER = re.compile(r"(?<=[\w+)])(?: ?\.){4,} ?$")


@functools.lru_cache(maxsize=8192)  # each step of the guess looks at the same few rows
def _trimmed(written: str) -> str:
    if not written.isascii():
        # An accent may be stored apart from its letter, and must not make a second name of the same one.
        written = unicodedata.normalize("NFC", written.replace("\u200b", "").replace("\ufeff", ""))
    if written.endswith((".", ". ")):
        written = _DOT_LEADER.sub("", written)
    return " ".join(written.split())


_FULL_WIDTH = {ord("！") + step: ord("!") + step for step in range(94)}


def narrow(label: str) -> str:
    """Turn the full-width digits, letters and signs of East Asian text into plain ones."""
    return label if label.isascii() else label.translate(_FULL_WIDTH)


# Hungarian's "nő" must not become "no.", and a superscript is a footnote's mark and no digit.
_RESPELLED = str.maketrans(
    {"ő": "oe", "≥": ">=", "≧": ">=", "〜": "~"} | dict.fromkeys("‐‑‒–—−", "-") | dict.fromkeys("⁰¹²³⁴⁵⁶⁷⁸⁹⁾⁽", "")
)
_ZEROS = "\u0660\u06f0\u0966\u0e50"  # Arabic, Persian, Devanagari and Thai
_OTHER_DIGITS = {ord(zero) + digit: str(digit) for zero in _ZEROS for digit in range(10)}


@functools.lru_cache(maxsize=8192)
def plain(label: str) -> str:
    """Return text in lower case, with the digits 0 to 9, and without accents or typographic dashes."""
    respelled = label.lower().translate(_RESPELLED).translate(_OTHER_DIGITS)
    decomposed = unicodedata.normalize("NFKD", respelled)
    return "".join(character for character in decomposed if not unicodedata.combining(character))


@functools.lru_cache(maxsize=8192)
def spaced(label: str) -> str:
    """Return the plain words alone. 'DeathMale_2019' gives 'death male 2019'."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", label)
    return " ".join(re.findall(r"[^\W_]+", plain(parted)))


@functools.cache
def _languages() -> dict[str, dict[str, str]]:
    return tomllib.loads(Path(__file__).with_name("words.toml").read_text(encoding="utf-8"))


@functools.cache
def pattern(*kinds: str) -> re.Pattern[str]:
    """Match any phrase of these kinds in any language, as whole words, and the longest first."""
    lists = [language.get(kind, "") for language in _languages().values() for kind in kinds]
    choices = {_phrase_pattern(phrase) for phrase in ",".join(lists).split(",") if phrase}
    longest_first = sorted(choices, key=lambda choice: (-len(choice), choice))
    return re.compile(f"(?<!{_LETTER})(?:{'|'.join(longest_first)})(?!{_LETTER})")


def _phrase_pattern(phrase: str) -> str:
    """Let a * stand for any letters, and let the words run together, as they do in 'mortalityrate'."""
    any_letters = f"{_LETTER}*"
    each_word = [any_letters.join(map(spaced, word.split("*"))) for word in phrase.split()]
    return " ".join(each_word).replace(" ", "[ ./-]*")


def parted(label: str, *kinds: str) -> str:
    """Put a space between two phrases of these kinds that run together, as in '85andover'."""

    def part(letters: re.Match[str]) -> str:
        word = letters[0]
        if is_only(word, *kinds):
            return word
        pairs = ((word[:cut], word[cut:]) for cut in range(1, len(word)))
        return next((" ".join(pair) for pair in pairs if all(is_only(half, *kinds) for half in pair)), word)

    return re.sub(f"{_LETTER}+", part, label)


def has(label: str, *kinds: str) -> bool:
    """Say whether the text contains a phrase of one of these kinds."""
    return bool(pattern(*kinds).search(spaced(label)))


def is_only(label: str, *kinds: str) -> bool:
    """Say whether the text is a phrase of one of these kinds, and nothing more."""
    return bool(pattern(*kinds).fullmatch(spaced(label)))
