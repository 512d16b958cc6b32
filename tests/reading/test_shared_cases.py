"""Small made-up files, each of a kind that a statistical office publishes, with their right answers."""

import json
import os
from pathlib import Path

import pytest

import mortlab as ml

FOLDER = Path(os.environ.get("MORTLAB_REFERENCE", "")) / "cases" / "files"
CASES = json.loads((FOLDER / "cases.json").read_text(encoding="utf-8")) if FOLDER.is_dir() else []


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["kind"])
def test_case(case):
    path, expected = FOLDER / case["file"], case["expect"]
    if expected.get("refuse"):
        with pytest.raises(ml.DataError, match="not probabilities of dying"):
            ml.read(path, **case["read"])
        return
    data = ml.load(case["load"], path) if "load" in case else ml.read(path, **case["read"])
    chosen = data.select(**case["select"])
    if "total" in expected:
        column, value, tolerance = expected["total"]
        assert chosen.to_frame()[column].sum() == pytest.approx(value, abs=tolerance)
    else:
        age, value, tolerance = expected["e"]
        assert chosen.life_table().loc[age, "ex"] == pytest.approx(value, abs=tolerance)
