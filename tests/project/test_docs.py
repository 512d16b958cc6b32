import re
from pathlib import Path

import pytest

import mortlab as ml

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), scope)
    assert scope["ml"] is ml


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_exist(page):
    text = page.read_text(encoding="utf-8")
    assert all((page.parent / target).exists() for target in re.findall(r"\]\((?!https)([^)#]+)", text))
    assert set(re.findall(r"\bml\.(\w+)", text)) <= set(ml.__all__)


def test_the_api_page_names_every_export():
    assert set(re.findall(r"\bml\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"))) == set(ml.__all__)


def test_the_readme_counts_the_laws():
    assert f"any of {len(ml.catalogue())} laws" in (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_contents_list_every_page_and_lab():
    contents = ROOT / "docs" / "README.md"
    listed = {(contents.parent / link).resolve() for link in re.findall(r"\]\((.*?)\)", contents.read_text("utf-8"))}
    assert {*PAGES[1:], *ROOT.glob("notebooks/labs/*.ipynb")} - listed == {contents}
