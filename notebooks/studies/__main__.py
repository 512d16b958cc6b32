"""Run the named studies, or all of them, and store their estimates."""

import argparse
import importlib
import json
import pkgutil
import re
import time
from pathlib import Path

import mortlab as ml
from studies import STUDIES


def vintage(data: ml.Mortality) -> str:
    years = sorted(re.findall(r"\d{4}$", "\n".join(data.sources), re.MULTILINE))
    if len(data.sources) <= 2 or not years:
        return "; ".join(data.sources)
    return f"HMD files for {len(data.sources)} populations, last modified {years[0]} to {years[-1]}"


def main() -> None:
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        if not module.name.startswith("_"):
            importlib.import_module(f"studies.{module.name}")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(STUDIES))
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[2] / "data" / "estimates")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(STUDIES):
        parser.error(f"no such study: {', '.join(unknown)}")
    arguments.output.mkdir(parents=True, exist_ok=True)
    for name in arguments.names or STUDIES:
        start, data = time.perf_counter(), ml.load(STUDIES[name].populations)
        frame = STUDIES[name].compute(data)
        large = frame.size > 20_000
        path, compression = (f"{name}.csv.gz", {"method": "gzip", "mtime": 0}) if large else (f"{name}.csv", None)
        frame.to_csv(
            arguments.output / path, index=False, float_format="%.5g" if large else "%.11g", compression=compression
        )
        index = arguments.output / "sources.json"
        sources = json.loads(index.read_text()) if index.exists() else {}
        sources[name] = {"summary": vintage(data), "files": data.sources}
        index.write_text(json.dumps(sources, indent=1, sort_keys=True) + "\n")
        print(f"{name}: {len(frame):,} rows in {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    try:
        main()
    except ml.DataError as error:
        raise SystemExit(error) from None
