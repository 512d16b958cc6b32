"""`?` is a notebook user's manual: everything public has a docstring in NumPy's style, and its examples run."""

import doctest
import importlib
import inspect
import pkgutil
import re

import numpy as np
import pandas as pd
import pytest

import mortlab as ml
from interface import public_callables

CALLABLES = public_callables()
MODULES = [each.name for each in pkgutil.walk_packages(ml.__path__, "mortlab.") if "._" not in each.name]
EXAMPLES = {
    test.name: test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
}
MAIN = ["load", "read", "fit", "fit_each", "compare", "backtest", "simulate", "Model", "mixture", "Forecaster", "DYSM"]


def documented_names(docstring, heading):
    section = re.search(rf"^{heading}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", docstring, re.MULTILINE | re.DOTALL)
    entries = [line for line in section[1].splitlines() if line and not line.startswith(" ")] if section else []
    return {name.strip(" *") for entry in entries for name in entry.split(" : ")[0].split(",")}


@pytest.mark.parametrize("label", CALLABLES)
def test_every_argument_and_result_is_described(label):
    item = CALLABLES[label]
    docstring = inspect.getdoc(item) or ""
    assert docstring.split("\n")[0].endswith(".")
    signature = inspect.signature(item)
    assert documented_names(docstring, "Parameters") == set(signature.parameters) - {"self"}
    if inspect.isfunction(item) and signature.return_annotation not in (None, "None"):
        assert documented_names(docstring, "Returns")


@pytest.mark.parametrize("name", MAIN)
def test_the_main_calls_have_an_example(name):
    assert ">>> " in getattr(ml, name).__doc__


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, complaints = EXAMPLES[name], []
    example.globs = {"ml": ml, "np": np, "pd": pd, "__name__": "__main__"}
    outcome = doctest.DocTestRunner().run(example, out=complaints.append)
    assert outcome.failed == 0, "".join(complaints)


def test_signatures_name_their_types_and_do_not_spell_them_out():
    signatures = {name: str(inspect.signature(function)) for name, function in CALLABLES.items()}
    spelt_out = [name for name, text in signatures.items() if re.search(r"\b(numpy|collections|mortlab)\.", text)]
    assert "ArrayLike" in signatures["Mortality.annuity"] and spelt_out == []
