import pandas as pd
import pytest

import mortlab as ml
from mortlab.cli import main


@pytest.fixture
def file(tmp_path, denmark):
    denmark.select(year=[2000, 2001]).to_frame().to_csv(tmp_path / "denmark.csv", index=False)
    return str(tmp_path / "denmark.csv")


def test_fit_prints_and_writes(file, tmp_path, capsys, danish_men):
    options = f"--sex male --year 2000 --ages 40 90 --csv {tmp_path}/p.csv --life-table {tmp_path}/t.csv"
    assert main(["fit", file, "--model", "gompertz", *options.split()]) == 0
    fit = ml.fit("gompertz", danish_men, ages=(40, 90))
    assert f"{fit.loglik:,.2f}" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "p.csv")["estimate"].tolist() == pytest.approx(fit.params.tolist())
    assert pd.read_csv(tmp_path / "t.csv")["age"].iloc[0] == 40


def test_several_tables_are_each_fitted(file, tmp_path):
    assert main(["fit", file, "--model", "siler", "--csv", f"{tmp_path}/all.csv"]) == 0
    assert len(pd.read_csv(tmp_path / "all.csv")) == 4


def test_bad_input_gives_a_message_and_status_2(file, capsys):
    for arguments, message in [
        (["absent.csv"], "no file"),
        ([file, "--year", "1"], "empty"),
        ([file, "--csv", file], "input file"),
    ]:
        assert main(["fit", *arguments, "--model", "siler"]) == 2
        assert message in capsys.readouterr().err


def test_lab_never_overwrites_a_students_work(tmp_path, monkeypatch):
    from jupyterlab.labapp import LabApp

    launched = []
    monkeypatch.setattr(LabApp, "launch_instance", launched.append)
    assert main(["lab", str(tmp_path), "--no-browser"]) == 0 and launched == [[str(tmp_path), "--no-browser"]]
    assert len(list(tmp_path.glob("labs/*.ipynb"))) == 4
    (tmp_path / "01_life_tables.ipynb").write_text("my work")
    (tmp_path / "04_dysm.ipynb").unlink()
    assert main(["lab", str(tmp_path), "--copy-only", "--solutions"]) == 0 and len(launched) == 1
    assert (tmp_path / "01_life_tables.ipynb").read_text() == "my work" and (tmp_path / "04_dysm.ipynb").exists()
    assert len(list(tmp_path.glob("labs/*.ipynb"))) == 8
