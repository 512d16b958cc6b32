import pytest

import mortlab as ml


@pytest.fixture
def read(tmp_path):
    def from_text(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return ml.read(tmp_path / name, **options)

    return from_text
