import os
import re
import subprocess
import sys

import pandas as pd
import pytest

import mortlab as ml
from mortlab.cli import main
from mortlab.support.storage import shipped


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


@pytest.mark.slow
def test_lab_never_overwrites_a_students_work(tmp_path, monkeypatch):
    from jupyterlab.labapp import LabApp

    launched = []
    monkeypatch.setattr(LabApp, "launch_instance", launched.append)
    assert main(["lab", str(tmp_path), "--no-browser"]) == 0
    assert launched == [[str(tmp_path), "--no-browser", "--LabApp.default_url=/lab/tree/00_start_here.ipynb"]]
    assert (tmp_path / "00_start_here.ipynb").exists() and not (tmp_path / "solutions").exists()
    assert len(list(tmp_path.glob("labs/*.ipynb"))) == 8
    (tmp_path / "01_life_tables.ipynb").write_text("my work")
    (tmp_path / "04_dysm.ipynb").unlink()
    assert main(["lab", str(tmp_path), "--copy-only", "--solutions"]) == 0 and len(launched) == 1
    assert (tmp_path / "01_life_tables.ipynb").read_text() == "my work" and (tmp_path / "04_dysm.ipynb").exists()
    assert len(list(tmp_path.glob("solutions/*.ipynb"))) == 8


def test_lab_brings_the_manual_and_every_link_works_in_the_copy(tmp_path):
    assert main(["lab", str(tmp_path), "--copy-only", "--solutions"]) == 0
    links = [
        (page, link)
        for page in [*tmp_path.rglob("*.ipynb"), *tmp_path.rglob("*.md")]
        for link in re.findall(r"\]\((?!https?:)([\w./-]+\.(?:md|ipynb|png))", page.read_text(encoding="utf-8"))
    ]
    targets = {(page.name, link): (page.parent / link).resolve() for page, link in links}
    assert len(targets) > 200
    assert [key for key, target in targets.items() if not (target.is_file() and target.is_relative_to(tmp_path))] == []


def test_lab_gives_students_no_assignment_with_its_solutions(tmp_path):
    assert main(["lab", str(tmp_path), "--copy-only", "--solutions"]) == 0
    assert not any("BEGIN SOLUTION" in each.read_text(encoding="utf-8") for each in tmp_path.rglob("*.ipynb"))


def test_lab_says_when_the_helpers_in_a_folder_are_of_another_release(tmp_path, capsys):
    main(["lab", str(tmp_path), "--copy-only"])
    (tmp_path / "01_life_tables.ipynb").write_text("my work")
    main(["lab", str(tmp_path), "--copy-only"])
    assert capsys.readouterr().err == ""
    (tmp_path / "labs" / "lab_checks" / "__init__.py").write_text("# of an earlier release")
    main(["lab", str(tmp_path), "--copy-only"])
    assert "is not this release's" in capsys.readouterr().err


@pytest.mark.slow
def test_lab_in_a_clone_copies_nothing_and_shows_the_manual_too(monkeypatch):
    from jupyterlab.labapp import LabApp

    launched, notebooks = [], shipped("notebooks")
    monkeypatch.setattr(LabApp, "launch_instance", launched.append)
    assert main(["lab", str(notebooks)]) == 0
    assert launched == [[str(notebooks.parent), "--LabApp.default_url=/lab/tree/notebooks/00_start_here.ipynb"]]
    assert not (notebooks / "docs").exists()


@pytest.mark.slow
def test_after_warming_up_nothing_is_left_to_compile(tmp_path):
    """The cache is a new one, which no other test has filled."""
    warming = "from mortlab.api import warm_up as w; w.run(w.laws); w.run(w.samplers); assert not w.is_due(w.samplers)"
    course = """
import mortlab as ml
usa, village = ml.load("USA").select(sex="male"), ml.load("Botswana").select(sex="male", year=2000)
for name in ml.catalogue().index:
    repr(ml.fit(name, usa.select(year=1990), ages=ml.model(name).ages))
fit = ml.fit("hn_2sn", village, truncate=False)
fit.components(), fit.explore(), fit.hazard(50), ml.fit("siler", village, fixed={"a2": 1e-3}, objective="absolute")
own = ml.Model("own", {"a": (1e-5, 1e-2), "b": (1.01, 1.2)}, hazard=lambda x, a, b: a * b**x)
counts = ml.load("DNK", bundled=True).select(sex="female", year=1990)
ml.fit(own, counts, ages=(40, 90), objective="poisson").bootstrap(2, seed=0, workers=1)
ml.fit("gompertz", usa.select(year=1990), ages=(40, 90)).bootstrap(2, seed=0, workers=1)
years = usa.select(year=range(2000, 2008))
variant = ml.DYSM(old_age="beta", innovations="multivariate", draws=20)
for model in (variant, ml.CoherentDYSM(draws=20), ml.LawTrend("siler"), ml.Dynamic("hn_sbn", draws=20, warmup=10)):
    repr(ml.fit(model, years, seed=1).forecast(3))
repr(ml.fit(ml.Bayesian("heligman_pollard"), village, seed=1))
repr(ml.fit(ml.Bayesian(ml.topals(usa.select(year=1990))), counts, seed=1))
"""
    for program in (warming, course):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
        run = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
        assert run.returncode == 0 and "compiling" not in run.stderr, run.stderr
