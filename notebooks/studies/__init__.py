"""The papers' full studies, and their published numbers.

`python -m studies` runs every study and stores its estimates. Most need an HMD folder, and a few a file of their own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import mortlab as ml

Computation = Callable[[ml.Mortality], pd.DataFrame]


@dataclass(frozen=True)
class Study:
    """Calling a study recomputes it if it is quick and its data are at hand, or else opens its stored estimates."""

    name: str
    compute: Computation
    populations: Sequence[str]
    is_quick: bool
    other_source: str = ""  # bundled data that it uses too

    def __call__(self) -> pd.DataFrame:
        if self.is_quick and at_hand(self.populations):
            print("Recomputed now from the HMD folder.")
            return self.compute(ml.load(self.populations))
        stored = ml.estimates(self.name)
        print(f"Stored estimates, from {stored.attrs['source']}.")
        return stored


STUDIES: dict[str, Study] = {}


def study(
    name: str, populations: Sequence[str], quick: bool = False, other_source: str = ""
) -> Callable[[Computation], Study]:
    """Decorate a function of these HMD populations' data, so that `python -m studies` stores what it returns."""

    def register(compute: Computation) -> Study:
        STUDIES[name] = Study(name, compute, populations, quick, other_source)
        return STUDIES[name]

    return register


@dataclass(frozen=True)
class FileStudy:
    """A study of a file in $MORTLAB_REFERENCE, which is not ours to ship. A call opens its stored estimates."""

    name: str
    compute: Callable[[Path], pd.DataFrame]
    file: str
    source: str

    def __call__(self) -> pd.DataFrame:
        print(f"Stored estimates, from {self.source}.")
        return ml.estimates(self.name)


FILE_STUDIES: dict[str, FileStudy] = {}


def file_study(name: str, file: str, source: str) -> Callable[[Callable[[Path], pd.DataFrame]], FileStudy]:
    """Decorate a function of a file's path, so that `python -m studies` stores what it returns."""

    def register(compute: Callable[[Path], pd.DataFrame]) -> FileStudy:
        FILE_STUDIES[name] = FileStudy(name, compute, file, source)
        return FILE_STUDIES[name]

    return register


def at_hand(populations: Sequence[str]) -> bool:
    """Say whether the HMD folder holds all these populations. A name such as "DEUTE+DEUTW" needs both."""
    needed = {code for name in populations for code in name.split("+")}
    return needed <= set(ml.hmd_populations())
