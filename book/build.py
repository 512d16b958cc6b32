"""Build the site into build/site. `make site` runs this. A warning or a broken link fails it."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import joblib

import links
import pages
import reference

BOOK = Path(__file__).parent
SITE = pages.ROOT / "build" / "site"
LINKED_FILES = ["LICENSE", "CITATION.cff", "docs/overview.png"]


def gather(folder: Path) -> None:
    """Write all of Sphinx's sources."""
    (folder / "docs").mkdir(parents=True)
    for name in LINKED_FILES:
        shutil.copy(pages.ROOT / name, folder / name)
    sections = pages.write_sections(folder, [reference.write_api(folder), reference.write_gallery(folder)])
    endings = {pages.ROOT / "README.md": pages.menu(sections)}
    calls = [joblib.delayed(pages.write_page)(source, folder, endings.get(source, "")) for source in pages.sources()]
    joblib.Parallel(n_jobs=2)(calls)
    # The sections have taken the contents' place in the menu.
    contents = folder / pages.place_of(pages.CONTENTS)
    contents.write_text("---\norphan: true\n---\n" + contents.read_text(encoding="utf-8"), encoding="utf-8")


def build(folder: Path) -> None:
    shutil.rmtree(SITE, ignore_errors=True)
    options = ["--fail-on-warning", "--quiet", "--conf-dir", BOOK, "--doctree-dir", folder / ".doctrees"]
    if subprocess.run([sys.executable, "-m", "sphinx", *options, folder, SITE]).returncode:
        sys.exit("Sphinx gave the warnings above.")
    shutil.rmtree(SITE.parent / "jupyter_execute")  # myst-nb's copies of the notebooks
    if faults := links.faults_in(SITE):
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as sources, tempfile.TemporaryDirectory() as empty:
        os.environ.update(MORTLAB_HMD=empty, TQDM_DISABLE="1")  # the examples run on the bundled data
        print("Running the manual's examples, and fitting the gallery's laws.", flush=True)
        gather(Path(sources))
        print("Building the pages with Sphinx.", flush=True)
        build(Path(sources))
    print(f"The site is in {SITE.relative_to(pages.ROOT)}. Open its index.html, or publish the folder as it is.")
