"""The site's pages that come from the package itself: the API reference, and the gallery of laws."""

import inspect
import re
import warnings
from pathlib import Path

from matplotlib import pyplot

import interface
import mortlab as ml
from pages import ROOT, with_sphinx_links

GALLERY = """# Gallery of laws

These are the laws of `ml.catalogue()`. Each is drawn as fitted to the deaths of Danish men in 1990 to 1994, by the
Poisson likelihood, at the ages that it suits. The dots are those ages' death rates. $\\mu$ is the hazard, $q$ the
probability of dying within a year, $S$ the survival function and $f$ the density of the age at death; the
[glossary](../docs/glossary.md) has the rest. A law is fitted by its name, as in `ml.fit("siler", table)`.

No law suits every table, so each fit's warnings stand under its figure. A law for young ages alone says nothing of old
age, which is why its life expectancy can be absurd. [Uncertainty](../docs/uncertainty.md) explains the other warnings.
"""


def write_gallery(folder: Path) -> str:
    """Write a section for each law, with its formula, parameters, curve and source. Return the page's name."""
    (folder / "reference").mkdir(exist_ok=True)
    men = ml.load("DNK", bundled=True).select(sex="male", year=range(1990, 1995)).pool(years=5)
    text = [with_sphinx_links(GALLERY, ROOT / "reference" / "laws.md")]
    for name, row in ml.catalogue().iterrows():
        law = ml.model(name)
        with warnings.catch_warnings(action="ignore"):  # any warnings are given under the figure
            fit = ml.fit(law, men, objective="poisson", ages=law.ages)
            ax = fit.plot("mx", pyplot.subplots(figsize=(6.4, 3), layout="constrained")[1], label=ml.label(name))
        ax.set_title("")
        ax.figure.savefig(folder / "reference" / f"{name}.png", dpi=110)
        pyplot.close(ax.figure)
        first_sentences = [warning.split(". ")[0].removesuffix(".") + "." for warning in fit.warnings]
        text += [
            f"## {ml.label(name)}",
            f'`"{name}"` suits ages {row["ages"]}. Source: {law.citation}.',
            f"$${law.formula}$$",
            f"![The law {ml.label(name)}, fitted to the death rates of Danish men]({name}.png)",
            f"This fit warns: {' '.join(first_sentences)}" if first_sentences else "",
            "| Parameter | Meaning | In this fit |\n|---|---|---|\n"
            + "\n".join(
                f"| `{key}` | {each.meaning} | {fit.params[key]:.3g} |" for key, each in law.parameters.items()
            ),
        ]
    (folder / "reference" / "laws.md").write_text("\n\n".join(text), encoding="utf-8")
    return "/reference/laws"


def write_api(folder: Path) -> str:
    """Write a page for each public name and each kind of result, and their index. Return the index's name."""
    pages = folder / "reference" / "api"
    pages.mkdir(parents=True)
    functions = [name for name in ml.__all__ if inspect.isfunction(getattr(ml, name))]
    classes = [name for name in ml.__all__ if inspect.isclass(getattr(ml, name))]
    results = [kind for kind in (*interface.RESULTS, interface.History) if kind.__name__ not in classes]
    index = [_title("API reference"), "These pages come from the docstrings, which ``?`` shows in a notebook.", ""]

    groups = {
        "Functions": {f"mortlab.{name}": (f"ml.{name}", _function(f"mortlab.{name}")) for name in functions},
        "Classes": {f"mortlab.{name}": (f"ml.{name}", _class(_with_signature(name), name)) for name in classes},
        "Results": {
            _path(kind): (interface.released_name(kind), _class(f"{_path(kind)}()", interface.released_name(kind)))
            for kind in results
        },
        "Distributions": {
            f"mortlab.distributions.{name}": (name, _function(f"mortlab.distributions.{name}"))
            for name in ml.distributions.__all__
        },
    }
    for heading, entries in groups.items():
        names = []
        for title, directive in entries.values():
            # The group is in the file's name, since ml.model and ml.Model are one name on some file systems.
            names.append(f"{heading.lower()}-{title.removeprefix('ml.')}")
            (pages / f"{names[-1]}.rst").write_text(f"{_title(title)}\n{directive}\n", encoding="utf-8")
        index += [_title(heading, "-"), ".. autosummary::", "   :nosignatures:", ""]
        index += [*(f"   ~{path}" for path in entries), "", ".. toctree::", "   :hidden:", ""]
        index += [*(f"   {name}" for name in names), ""]
    (pages / "index.rst").write_text("\n".join(index), encoding="utf-8")
    return "/reference/api/index"


def _title(text: str, line: str = "=") -> str:
    return f"{text}\n{line * len(text)}\n"


def _path(kind: type) -> str:
    return f"{kind.__module__}.{kind.__name__}"


def _with_signature(name: str) -> str:
    """Leave out the signature of a class that has private fields, since only mortlab's functions make one."""
    fields = getattr(getattr(ml, name), "__dataclass_fields__", {})
    return f"mortlab.{name}()" if any(field.startswith("_") for field in fields) else f"mortlab.{name}"


def _function(path: str) -> str:
    return f".. autofunction:: {path}"


def _class(path: str, pinned_name: str) -> str:
    """Describe a class with those of its members that are promised. Its others may change."""
    pinned = (ROOT / "tests" / "public_interface.txt").read_text(encoding="utf-8")
    members = re.findall(rf"^{pinned_name}\.(\w+)$", pinned, re.MULTILINE)
    options = f"\n   :members: {', '.join(members)}\n   :inherited-members:" if members else ""
    return f".. autoclass:: {path}{options}"
