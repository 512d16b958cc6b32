"""The compiled cache is named for every file that compiled code depends on, and for few others."""

import ast
import shutil

import pytest

from mortlab.support import source

DECORATORS = {"compiled", "compiled_in_place", "internal", "in_place", "inlined", "arithmetic"}


def module_of(path):
    return ".".join(path.relative_to(source.PACKAGE.parent).with_suffix("").parts)


def is_compiled(statement):
    return isinstance(statement, ast.FunctionDef) and DECORATORS & set(map(ast.unparse, statement.decorator_list))


def names_read_by_compiled_code(tree):
    """Those in compiled functions and their annotations, and in the constants and named tuples that these use."""
    defined = {}
    for statement in tree.body:
        if isinstance(statement, ast.Assign | ast.AnnAssign):
            targets = [node for node in ast.walk(statement) if isinstance(getattr(node, "ctx", None), ast.Store)]
            defined |= {ast.unparse(target): [statement] for target in targets}
        elif isinstance(statement, ast.ClassDef):
            defined[statement.name] = [field for field in statement.body if isinstance(field, ast.AnnAssign)]
    names, pending = set(), list(filter(is_compiled, tree.body))
    while pending:
        new = {node.id for node in ast.walk(pending.pop()) if isinstance(node, ast.Name)} - names
        names |= new
        pending += [statement for name in new for statement in defined.get(name, [])]
    return names - {"Array"}  # only an annotation


def modules_read_by_compiled_code(path):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    names = names_read_by_compiled_code(tree)
    if any(map(is_compiled, tree.body)):
        yield module_of(path)
    for statement in ast.walk(tree):
        if isinstance(statement, ast.ImportFrom) and statement.module.startswith("mortlab."):
            is_package = source.PACKAGE.parent.joinpath(*statement.module.split(".")).is_dir()
            for alias in statement.names:
                if (alias.asname or alias.name) in names:
                    yield f"{statement.module}.{alias.name}" if is_package else statement.module


@pytest.mark.slow
def test_compiled_code_reads_only_the_files_that_name_its_cache():
    read = {module for path in source.PACKAGE.rglob("*.py") for module in modules_read_by_compiled_code(path)}
    assert {"mortlab.models.parameter", "mortlab.models.normal_cells"} <= read
    assert read <= set(map(module_of, source.compiled_files()))


@pytest.mark.parametrize(
    ("file", "compiles_afresh"),
    [("models/normal_cells.py", True), ("models/parameter.py", True), ("data/mortality.py", False)],
)
def test_only_an_edit_of_those_files_changes_its_name(tmp_path, monkeypatch, file, compiles_afresh):
    copy = shutil.copytree(source.PACKAGE, tmp_path / "mortlab", ignore=shutil.ignore_patterns("__pycache__"))
    before = source.compiled_digest()
    monkeypatch.setattr(source, "PACKAGE", copy)
    (copy / file).write_text((copy / file).read_text(encoding="utf-8") + "\n# An edit.\n", encoding="utf-8")
    assert (source.compiled_digest() != before) == compiles_afresh
