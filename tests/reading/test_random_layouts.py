"""Whatever the layout, a table comes back equal or is refused with a call that works. Damage is only ever refused."""

import contextlib
import random

import numpy as np
import pytest
from layouts import Writer, damaged

import mortlab as ml

LAYOUTS, DAMAGED_COPIES = 400, 3


def by_printed_call(error):
    call = str(error).splitlines()[-1].strip()
    assert call.startswith("ml.read("), error
    return eval(call)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(LAYOUTS))
def test_a_known_table_comes_back(seed, tmp_path):
    written = Writer(seed).written()
    path = tmp_path / written.name
    path.write_bytes(written.content)
    try:
        data = ml.read(path)
    except ml.DataError as error:
        assert not written.is_known_language or "decimal=" in str(error), f"{error}\n{written.description}"
        data = by_printed_call(error)

    frame, truth = data.to_frame(), written.truth
    assert len(data.populations) == 1 and len(frame) == len(truth), f"{data}\n{written.description}"
    assert frame["sex"].tolist() == truth["sex"].tolist()
    for name in truth.columns.drop("sex"):
        np.testing.assert_allclose(frame[name], truth[name], rtol=1e-9, err_msg=f"{name}\n{written.description}")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(LAYOUTS))
def test_damage_raises_nothing_but_a_data_error(seed, tmp_path):
    written, rng = Writer(seed).written(), random.Random(seed)
    path = tmp_path / written.name
    for _ in range(DAMAGED_COPIES):
        path.write_bytes(damaged(written.content, rng))
        with contextlib.suppress(ml.DataError):
            repr(ml.read(path))
        layout = ml.preview(path)
        assert "Layout of" in repr(layout) and "Layout of" in layout._repr_html_()
