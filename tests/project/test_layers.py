"""The package's shape: imports run down the layers, and never in a circle."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import mortlab as ml

PACKAGE = Path(ml.__file__).parent
LOWEST_FIRST = [
    "support",
    "display",
    "lifetable",
    "data",
    "reading",
    "models",
    "fitting",
    "forecasting",
    "bayes",
    "comparing",
    "api",
]


def import_graph(package):
    """Each module's imports within the package, those inside functions and under TYPE_CHECKING among them."""
    # An installed package also carries the notebooks' code, which is no part of its layers.
    files = [path for path in package.rglob("*.py") if "_shipped" not in path.parts]
    paths = {".".join(path.relative_to(package.parent).with_suffix("").parts): path for path in files}
    graph = {}
    for module, path in paths.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{module} has a relative import, which this check cannot follow"
                for alias in node.names:
                    submodule = f"{node.module}.{alias.name}"
                    named.add(submodule if submodule in paths else node.module)
        named |= {f"{name}.__init__" for name in named}
        graph[module] = named & set(paths)
    return graph


def test_no_files_import_each_other_in_a_circle():
    graph = import_graph(PACKAGE)
    assert "mortlab.models.model" in graph["mortlab.models.mixture"]
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph)


@pytest.mark.parametrize("way_back", ["import toy.a", "def late():\n    from toy.a import name", "import toy"])
def test_a_circle_would_be_found(tmp_path, way_back):
    package = tmp_path / "toy"
    package.mkdir()
    for name, source in {"__init__": "from toy.a import name", "a": "from toy import b", "b": way_back}.items():
        (package / f"{name}.py").write_text(source)
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(package)).prepare()


def test_imports_run_down_the_layers():
    def rank(module):
        layer = module.split(".")[1]
        return LOWEST_FIRST.index(layer) if (PACKAGE / layer).is_dir() else len(LOWEST_FIRST)

    upward = [(user, used) for user, uses in import_graph(PACKAGE).items() for used in uses if rank(used) > rank(user)]
    assert upward == [("mortlab.forecasting.laws.prior", "mortlab.bayes.prior")]  # a former name, which nothing imports


def test_the_samplers_know_no_particular_law():
    used = {name for module, uses in import_graph(PACKAGE).items() if ".bayes." in module for name in uses}
    assert used and not [name for name in used if name.endswith(("laws", "paper_mixtures", "catalogue"))]


def printed_by(program):
    return subprocess.check_output([sys.executable, "-c", program], text=True).strip()


def test_importing_loads_no_heavy_library():
    heavy = {"matplotlib", "numba", "statsmodels", "xarray", "ipywidgets"}
    heavy |= {"scipy.stats", "scipy.special", "scipy.linalg"}
    assert printed_by(f"import sys; from mortlab import *; print({heavy} & set(sys.modules))") == "set()"


def test_reading_data_loads_no_model():
    program = "import sys, mortlab; mortlab.load('USA', bundled=True); print('mortlab.models' in sys.modules)"
    assert printed_by(program) == "False"


@pytest.mark.slow
@pytest.mark.parametrize(
    "use",
    [
        "Bayesian('siler')",
        "LawTrend('siler')",
        "Regression('gompertz', {'A': 'sex'})",
        "distributions.skew_normal_pdf",
        "fitting.result.Fit",
    ],
)
def test_a_name_works_as_the_first_that_is_used(use):
    assert printed_by(f"import mortlab; print(bool(mortlab.{use}))") == "True"


def test_editors_and_python_see_the_same_names():
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text(encoding="utf-8"))
    assert ast.literal_eval(stub.body[-1].value) == ml.__all__ == dir(ml)
