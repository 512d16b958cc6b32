"""`ml.load` takes the folder's files where it can, and never passes over them in silence."""

import pytest

import mortlab as ml


def write_counts(folder, first_heading="", codes=("",)):
    folder.mkdir(exist_ok=True)
    for item, count in {"Deaths": 10, "Exposures": 100}.items():
        lines = [f"{first_heading} Year Age Female Male Total"]
        for factor, code in enumerate(codes, 1):
            each = factor * count
            lines += [f"{code} 1900 {age} {each} {each} {2 * each}" for age in ("0", "1", "2+")]
        (folder / f"{item}_1x1.txt").write_text("\n".join(lines))


def test_a_folder_named_after_the_country(tmp_path):
    write_counts(tmp_path / "Denmark")
    assert ml.load("DNK", tmp_path).years == [1900]


def test_files_with_a_popname_column(tmp_path):
    write_counts(tmp_path, "PopName", ["AUS", "DNK"])
    assert ml.hmd_populations(tmp_path) == ["AUS", "DNK"]
    data = ml.load("DNK", tmp_path)
    assert data.populations == ["DNK"] and data.select(sex="male").to_frame()["deaths"].tolist() == [20] * 3


def test_files_that_are_passed_over_give_a_warning(tmp_path):
    (tmp_path / "denmark_deaths.csv").write_text("age,deaths\n0,1\n1,2\n")
    with pytest.warns(UserWarning, match="DNK is the bundled set, although the HMD folder has denmark_deaths.csv"):
        ml.load("DNK", tmp_path)


@pytest.mark.filterwarnings("error")
def test_another_countrys_files_give_none(tmp_path):
    write_counts(tmp_path / "SWE")
    assert 2000 in ml.load("DNK", tmp_path).years


def test_a_countrys_name_says_that_its_code_is_finer():
    shown = " ".join(repr(ml.load("Denmark")).split())
    assert "UN's coarse set" in shown and 'ml.load("DNK") is finer' in shown
