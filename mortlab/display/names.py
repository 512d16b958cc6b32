"""Words and symbols in place of code names: for populations, parameters, components and times.

A period is known by its first year, but shown whole.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from mortlab.support.arrays import Array
from mortlab.support.errors import period_label, spans

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The Human Mortality Database's codes.
_POPULATIONS = {
    "AUS": "Australia", "AUT": "Austria", "BEL": "Belgium", "BGR": "Bulgaria", "BLR": "Belarus", "CAN": "Canada",
    "CHE": "Switzerland", "CHL": "Chile", "CZE": "Czechia", "DEUTE": "East Germany", "DEUTNP": "Germany",
    "DEUTW": "West Germany", "DNK": "Denmark", "ESP": "Spain", "EST": "Estonia", "FIN": "Finland",
    "FRACNP": "France, civilians", "FRATNP": "France", "GBR_NIR": "Northern Ireland", "GBR_NP": "United Kingdom",
    "GBR_SCO": "Scotland", "GBRCENW": "England and Wales, civilians", "GBRTENW": "England and Wales", "GRC": "Greece",
    "HKG": "Hong Kong", "HRV": "Croatia", "HUN": "Hungary", "IRL": "Ireland", "ISL": "Iceland", "ISR": "Israel",
    "ITA": "Italy", "JPN": "Japan", "KOR": "South Korea", "LTU": "Lithuania", "LUX": "Luxembourg", "LVA": "Latvia",
    "NLD": "Netherlands", "NOR": "Norway", "NZL_MA": "New Zealand, Māori", "NZL_NM": "New Zealand, non-Māori",
    "NZL_NP": "New Zealand", "POL": "Poland", "PRT": "Portugal", "RUS": "Russia", "SVK": "Slovakia", "SVN": "Slovenia",
    "SWE": "Sweden", "TWN": "Taiwan", "UKR": "Ukraine",
}  # fmt: skip
_GREEK = {
    "alpha": "α", "beta": "β", "gamma": "γ", "delta": "δ", "epsilon": "ε", "zeta": "ζ", "eta": "η", "theta": "θ",
    "kappa": "κ", "lambda": "λ", "mu": "μ", "nu": "ν", "xi": "ξ", "pi": "π", "rho": "ρ", "sigma": "σ", "tau": "τ",
    "phi": "φ", "psi": "ψ", "omega": "ω",
}  # fmt: skip


class TableName(NamedTuple):
    """Which table a curve describes. `period` is its time in words, such as 2018-2020, if that is no plain year."""

    population: str
    sex: str
    year: int | None
    period: str = ""
    causes: str = ""  # of death, if not all

    def facts(self) -> dict[str, str]:
        """Return the population, sex and year in words, and any choice of causes."""
        facts = {**series_facts(self.population, self.sex), "year": str(self.period or self.year or "")}
        return {**facts, "causes": self.causes}


def series_facts(population: str, sex: str) -> dict[str, str]:
    """Return a population and a sex in words."""
    return {"population": population_name(population), "sex": sex}


def population_name(code: str) -> str:
    """Name one of HMD's populations, or a sum of them. Any other name is returned as it is."""
    parts = code.split("+")
    if not all(part in _POPULATIONS for part in parts):
        return code
    return " + ".join(_POPULATIONS[part] for part in parts)


def population_code(name: str) -> str | None:
    """Find HMD's code for a country's name."""
    codes = {known.lower(): code for code, known in _POPULATIONS.items()}
    codes |= dict.fromkeys(["united states", "united states of america", "u.s.a."], "USA") | {"czech republic": "CZE"}
    return codes.get(name.lower().removeprefix("the ").removesuffix(", total population"))


def words(name: str) -> str:
    """Write a name such as old_age with spaces."""
    return name.replace("_", " ")


def literal(label: object) -> str:
    """Return text that Matplotlib will not take for mathematics, nor leave out of a legend."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def symbol_html(name: str) -> str:
    """Write a parameter's name as a symbol, for a widget."""
    letter, subscript = _symbol(name)
    return f"{escape(letter)}<sub>{subscript}</sub>" if subscript else escape(letter)


def symbol_mathtext(name: str) -> str:
    """Write a parameter's name as a symbol, for Matplotlib."""
    letter, subscript = _symbol(name)
    return rf"{letter}$_\mathrm{{{subscript}}}$" if subscript else literal(letter)


def _symbol(name: str) -> tuple[str, str]:
    """Split mu_M into μ and M, or a1 into a and 1. A name that is a word stays one."""
    match = re.fullmatch(r"([A-Za-z]+)(?:_?(\d+)|_([A-Za-z\d]+))?", name)
    if not match or (len(match[1]) > 1 and match[1] not in _GREEK):
        return words(name), ""
    return _GREEK.get(match[1], match[1]), match[2] or match[3] or ""


@dataclass(frozen=True)
class Times:
    """The last year of each period, by its first. Any other year stands for itself."""

    last_years: Mapping[int, int] = field(default_factory=dict)
    are_births: bool = False

    @property
    def title(self) -> str:
        """What an axis of these times is called."""
        return "Year of birth" if self.are_births else "Year"

    def name(self, year: int) -> str:
        """Write one time, such as '2019' or '2017-2019'."""
        return period_label(year, self.last_years.get(year, year)) or str(year)

    def in_words(self, years: Iterable[int]) -> str:
        """Write some rising times for a repr."""
        listed = [int(year) for year in years]
        if not self.last_years.keys() & listed:
            return spans(listed) or "not stated"
        names = [self.name(year) for year in listed]
        most_named = 5  # so that the repr keeps to a line
        return ", ".join(names if len(names) <= most_named else [*names[:2], "...", names[-1]])

    def with_periods(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Name any periods in a column of their own, since the column year has only their first years."""
        if not self.last_years or "year" not in frame or "period" in frame:
            return frame
        return frame.assign(period=frame["year"].map(self.name, na_action="ignore"))

    def middles(self, years: Iterable[float]) -> Array:
        """Return where these times are drawn."""
        return np.array([(year + self.last_years.get(int(year), year)) / 2 for year in years])

    def label_axis(self, ax: Axes, most_years: int = 6) -> None:
        """Name the horizontal axis, and mark it with whole years or with a few periods from the first to the last."""
        from matplotlib import ticker

        from mortlab.display.ticks import whole_numbers

        ax.set_xlabel(self.title)
        if self.last_years:
            firsts = sorted(self.last_years)
            inches_per_name = 1.0  # enough for one such as 2017-2019, and a gap
            room = max(int(ax.bbox.width / ax.figure.dpi / inches_per_name), 2)
            count = math.ceil(len(firsts) / math.ceil(len(firsts) / room))
            named = [firsts[round(place)] for place in np.linspace(0, len(firsts) - 1, count)]
            ax.set_xticks(self.middles(named), [self.name(year) for year in named])
        else:
            ax.xaxis.set_major_locator(whole_numbers(most_years))
            ax.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
