"""Run the named studies, or all of them, and store their estimates."""

import argparse
import importlib
import json
import os
import pkgutil
import re
import time
from pathlib import Path

import pandas as pd

import mortlab as ml
from studies import FILE_STUDIES, STUDIES

MOST_CELLS_UNCOMPRESSED = 20_000


def vintage(data: ml.Mortality) -> str:
    """Name the files' dates: each in full if there are few, and otherwise as a range of years."""
    years = sorted(re.findall(r"\d{4}$", "\n".join(data.sources), re.MULTILINE))
    if len(data.sources) <= 2 or not years:
        return "; ".join(data.sources)
    return f"HMD files for {len(data.populations)} populations, last modified {years[0]} to {years[-1]}"


def run(name: str) -> tuple[pd.DataFrame, dict[str, object]]:
    """Return a study's estimates, and their source."""
    if name in FILE_STUDIES:
        study = FILE_STUDIES[name]
        path = Path(os.environ.get("MORTLAB_REFERENCE", "")) / study.file
        if not path.is_file():
            raise ml.DataError(f"{name} needs {study.file}, in the folder that MORTLAB_REFERENCE names.")
        return study.compute(path), {"summary": study.source, "files": [path.name]}
    data = ml.load(STUDIES[name].populations)
    summary = "; ".join(filter(None, [vintage(data), STUDIES[name].other_source]))
    return STUDIES[name].compute(data), {"summary": summary, "files": data.sources}


def store(name: str, estimates: pd.DataFrame, source: dict[str, object], folder: Path) -> None:
    """Write a study's estimates, and record their source."""
    for earlier in folder.glob(f"{name}.csv*"):  # it may have been stored in the other form
        earlier.unlink()
    if estimates.size > MOST_CELLS_UNCOMPRESSED:
        # With no time in the header, the same estimates give the same bytes.
        compression = {"method": "gzip", "mtime": 0}
        estimates.to_csv(folder / f"{name}.csv.gz", index=False, float_format="%.5g", compression=compression)
    else:
        estimates.to_csv(folder / f"{name}.csv", index=False, float_format="%.11g")
    index = folder / "sources.json"
    sources = json.loads(index.read_text()) if index.exists() else {}
    sources[name] = source
    index.write_text(json.dumps(sources, indent=1, sort_keys=True) + "\n")


def register_all() -> None:
    """Import each paper's module, which adds its studies to `STUDIES`."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not module.name.startswith("_"):
            importlib.import_module(f"studies.{module.name}")


def main() -> None:
    register_all()
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*STUDIES, *FILE_STUDIES]
    parser.add_argument("names", nargs="*", help=", ".join(known))
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[2] / "data" / "estimates")
    arguments = parser.parse_args()
    unknown = set(arguments.names) - set(known)
    if unknown:
        parser.error(f"no such study: {', '.join(unknown)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or known:
        start = time.perf_counter()
        estimates, source = run(name)
        store(name, estimates, source, arguments.output)
        print(f"{name}: {len(estimates):,} rows in {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    try:
        main()
    except ml.DataError as error:
        raise SystemExit(error) from None
