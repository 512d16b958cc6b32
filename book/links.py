"""Checking a built site: every link within it leads somewhere, and no page loads anything from the internet."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    """A page's anchors, the addresses that it links to, and those that it loads."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = set()
        self.linked: list[str] = []
        self.loaded: list[str] = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        values = dict(attrs)
        self.anchors.add(values.get("id"))
        if address := values.get("href") or values.get("src"):
            (self.linked if tag == "a" else self.loaded).append(address)


def faults_in(site: Path) -> list[str]:
    """List the broken links and the loads from outside. Links to other sites are not followed."""
    pages = {path.resolve(): _Page(path) for path in site.rglob("*.html") if "_static" not in path.parts}
    faults = []
    for path, page in pages.items():
        name = path.relative_to(site.resolve())
        faults += [f"{name} loads {address}" for address in page.loaded if urlsplit(address).netloc]
        for address in map(urlsplit, [*page.linked, *page.loaded]):
            if address.scheme or address.netloc:
                continue
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            has_anchor = (
                not address.fragment or target not in pages or unquote(address.fragment) in pages[target].anchors
            )
            if not (target.is_file() and has_anchor):
                faults.append(f"{name} has a broken link to {address.geturl()}")
    return faults
