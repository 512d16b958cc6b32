import os
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import mortlab as ml

matplotlib.use("agg")
FOLDERS = {name: os.environ.get(name) for name in ("MORTLAB_HMD", "MORTLAB_REFERENCE")}


def _folder(variable):
    if not FOLDERS[variable]:
        pytest.skip(f"set {variable} to run the tests on real files")
    return Path(FOLDERS[variable])


@pytest.fixture(scope="session")
def hmd():
    return _folder("MORTLAB_HMD")


@pytest.fixture(scope="session")
def reference():
    return _folder("MORTLAB_REFERENCE")


@pytest.fixture(scope="session")
def all_hmd(hmd):
    return ml.load(ml.hmd_populations(hmd), hmd)


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path_factory):
    """No test sees the developer's HMD folder by accident, or leaves a figure open."""
    monkeypatch.setenv("MORTLAB_HMD", str(tmp_path_factory.mktemp("no-hmd")))
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def denmark():
    return ml.load("DNK", bundled=True)


@pytest.fixture(scope="session")
def danish_men(denmark):
    return denmark.select(sex="male", year=2000)


@pytest.fixture(scope="session")
def usa():
    return ml.load("USA", bundled=True)


@pytest.fixture(scope="session")
def us_men(usa):
    return usa.select(sex="male", year=1990)


@pytest.fixture(scope="session")
def botswana():
    return ml.load("Botswana", bundled=True).select(sex="female", year=2000)


@pytest.fixture
def make():
    """A table from columns."""

    def table(age, sex="male", **columns):
        return ml.read(pd.DataFrame({"age": np.asarray(age), **columns}), sex=sex)

    return table


@pytest.fixture
def write_hmd(denmark):
    """Write three Danish years as HMD lays its files out."""

    def write(path, measure, title=True):
        frame = (
            denmark.select(year=range(2000, 2003))
            .to_frame()
            .pivot(index=["year", "age"], columns="sex", values=measure)
        )
        name = {"deaths": "Deaths", "exposure": "Exposure to risk"}[measure]
        lines = [
            f"Denmark, {name} (period 1x1), \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)",
            "",
        ] * title
        lines.append("  Year          Age             Female            Male           Total")
        for (year, age), (female, male) in frame.iterrows():
            lines.append(f"  {year}{age:>12}{'+' if age == 99 else ' '}{female:20.2f}{male:16.2f}{female + male:16.2f}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(lines) + "\n")
        return path

    return write
