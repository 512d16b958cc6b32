"""The built site, opened from its files in a browser. `make test-site` builds it first."""

import pytest
from playwright.sync_api import expect

import jupyter_lab
import links
import mortlab as ml
from build import SITE

PAGES = sorted(path.relative_to(SITE).as_posix() for path in SITE.rglob("*.html") if "_static" not in path.parts)
# The API's pages all have one form, so a function and a large class stand for them.
OF_EACH_FORM = [page for page in PAGES if "/api/" not in page or page.endswith(("-fit.html", "-Mortality.html"))]
PHONE, LAPTOP = {"width": 390, "height": 800}, {"width": 1366, "height": 768}


@pytest.fixture(scope="module")
def browser():
    with jupyter_lab.chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A tab with no network. It fails the test if anything could not be loaded, or a script stopped."""
    with browser.new_context(offline=True, viewport=LAPTOP) as context:
        page, faults = context.new_page(), []
        page.on("requestfailed", lambda request: faults.append(request.url))
        page.on("pageerror", lambda error: faults.append(error.message))
        yield page
    assert faults == []


@pytest.mark.parametrize("name", OF_EACH_FORM)
def test_a_page_is_typeset_and_fits_a_laptop_and_a_phone(page, name):
    page.goto((SITE / name).as_uri())
    formulas = page.locator("article .math").count()
    expect(page.locator("article .math mjx-container")).to_have_count(formulas, timeout=20_000)
    assert page.locator("mjx-merror").count() == 0
    for screen in (LAPTOP, PHONE):
        page.set_viewport_size(screen)
        assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]


def test_search_finds_a_lesson_and_a_function(browser):
    """From files it lists the pages. Only a server lets it load their excerpts, so failed loads are no fault here."""
    page = browser.new_page(offline=True)
    for words, title in {"Lexis": "From counts to a life table", "decompose": "mortlab.decompose"}.items():
        page.goto((SITE / "search.html").as_uri() + f"?q={words}")
        expect(page.locator("#search-results")).to_contain_text(title)


def test_the_gallery_has_each_law_with_its_formula_and_curve(page):
    page.goto((SITE / "reference/laws.html").as_uri())
    counts = [page.locator(f"article section section {part}").count() for part in ("h2", "div.math", "img")]
    assert counts == [len(ml.catalogue())] * 3


def test_an_explorer_is_shown_by_its_still_picture():
    texts = [(SITE / name).read_text(encoding="utf-8") for name in PAGES]
    assert not any("vnd.jupyter.widget" in text or "An interactive figure." in text for text in texts)
    assert "<img" in (SITE / "notebooks/labs/lab8_lee_carter_and_pensions.html").read_text(encoding="utf-8")


def test_no_solution_is_published():
    assert not any(words in (SITE / "searchindex.js").read_text() for words in ("_solved", "assignment1_"))
    assert not any("Model answer." in (SITE / name).read_text(encoding="utf-8") for name in PAGES)


def test_broken_links_and_loads_from_outside_are_found(tmp_path):
    (tmp_path / "b.html").write_text('<p id="here">')
    (tmp_path / "a.html").write_text(
        '<a href="b.html#here"></a><a href="https://example.org"></a>'
        '<a href="b.html#absent"></a><img src="c.png"><script src="https://example.org/s.js"></script>'
    )
    assert links.faults_in(tmp_path) == [
        "a.html loads https://example.org/s.js",
        "a.html has a broken link to b.html#absent",
        "a.html has a broken link to c.png",
    ]
