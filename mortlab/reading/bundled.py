"""The data sets and the stored estimates that ship with mortlab."""

import functools
import json
from typing import Any

import pandas as pd

from mortlab.data.mortality import Mortality
from mortlab.reading.assemble import Rows, assemble
from mortlab.support.errors import unknown
from mortlab.support.files import shipped


@functools.cache
def manifest() -> dict[str, dict[str, Any]]:
    return json.loads((shipped("data") / "datasets.json").read_text(encoding="utf-8"))


def datasets() -> pd.DataFrame:
    """The bundled sets, with their content, source and terms."""
    return pd.DataFrame(manifest()).T[["content", "source", "terms"]].rename_axis("name")


@functools.cache
def load_bundled(name: str) -> Mortality:
    entry = manifest()[name]
    frame = pd.read_csv(shipped("data") / f"{name}.csv.gz")
    frame = frame.assign(period="", row=frame.index + 2)
    return assemble([Rows(frame, name, f"bundled set {name}: {entry['source']}", entry["notes"])])


def estimates(name: str) -> pd.DataFrame:
    """Results stored by `make reproduce`. `attrs["source"]` names their data and its vintage."""
    folder = shipped("data") / "estimates"
    known = {path.name.split(".")[0]: path for path in sorted(folder.glob("*.csv*"))}
    if name not in known:
        raise unknown("stored estimates", name, known)
    frame = pd.read_csv(known[name])
    frame.attrs["source"] = json.loads((folder / "sources.json").read_text(encoding="utf-8"))[name]["summary"]
    return frame
