"""Fingerprints, for whatever is cached and must not outlive the code or the data that made it.

The digests hash mortlab's own source files. The fingerprints hash values in memory, a user's code among them.
"""

import functools
import hashlib
import pickle
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np

PACKAGE = Path(__file__).parents[1]
# Compiled code takes constants and named tuples from these files, which have no compiled function themselves.
_READ_BY_COMPILED_CODE = ("models/parameter.py", "support/compiler.py", "support/compiling.py")
_USES_THE_COMPILER = b"\nfrom mortlab.support.compiling import"


@functools.cache
def source_digest() -> str:
    """Hash every source file. That changes with any edit, pull or upgrade, which the version number does not."""
    return _digest(_source_files())


def compiled_files() -> list[Path]:
    """List the source files that compiled code depends on."""
    return [
        path
        for path in _source_files()
        if path.relative_to(PACKAGE).as_posix() in _READ_BY_COMPILED_CODE or _USES_THE_COMPILER in path.read_bytes()
    ]


def compiled_digest() -> str:
    """Hash those files alone, so that an edit elsewhere compiles nothing again."""
    return _digest(compiled_files())


@functools.cache
def imported_digest() -> str:
    """Return the `compiled_digest` of the code that this process runs, whatever becomes of the files afterwards."""
    return compiled_digest()


def _source_files() -> list[Path]:
    # An editor's lock file can be a link that leads nowhere.
    return [path for path in sorted(PACKAGE.rglob("*.py")) if path.is_file()]


def _digest(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        digest.update(path.relative_to(PACKAGE).as_posix().encode())
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def installed_version() -> str:
    """Return mortlab's version number."""
    from importlib.metadata import version  # slow to import

    return version("mortlab")


def is_built_in(definition: type | FunctionType) -> bool:
    """Say whether a class or a function is mortlab's, and not a user's."""
    return (definition.__module__ or "").startswith("mortlab.")


def fingerprint(value: object) -> str:
    """Hash a value by its content. A user's function counts with its code and with the global variables that it reads.

    Running a cell again makes new objects with the same fingerprint, unless the cell or its data have changed.
    """
    return _hash(_pieces(value, enclosing=(), with_context=True))


def class_fingerprint(kind: type) -> str:
    """Hash the methods and constants that a user wrote in a class and its bases, alike in every process.

    What those methods take from outside the class is not seen, since a notebook's variables differ from run to run.
    """
    own_classes = takewhile(lambda base: not is_built_in(base), kind.__mro__)
    return _hash(_pieces([_members(base) for base in own_classes], enclosing=(), with_context=False))


def _hash(pieces: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(len(piece).to_bytes(8, "little") + piece)
    return digest.hexdigest()


def _pieces(value: object, enclosing: tuple[int, ...], with_context: bool) -> Iterator[bytes]:
    """Describe a value. `enclosing` has the ids of those that it is a part of, so that a circle ends.

    A function's context is the values that it takes from outside: its defaults, its closure and its global variables.
    """
    if isinstance(value, FunctionType) and not with_context:
        value = value.__code__
    if value is None or isinstance(value, str | bytes | int | float | np.generic | range):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif id(value) in enclosing:
        yield f"part of itself at depth {enclosing.index(id(value))}".encode()
    elif (parts := _parts_of(value)) is not None:
        yield f"{type(value).__name__} of {len(parts)}".encode()
        for part in parts:
            yield from _pieces(part, (*enclosing, id(value)), with_context)
    else:
        try:
            yield pickle.dumps(value)
        except Exception:  # such as an open file, which can only be told by its identity
            yield repr(id(value)).encode()


def _parts_of(value: object) -> Sequence[object] | None:
    """List what a value is made of. For an object of another library, return None."""
    if isinstance(value, tuple | list):
        return value
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)  # its own order differs between processes
    if parts := _parts_of_definition(value) or _parts_of_callable(value):
        return parts
    kind = type(value)
    if (is_built_in(kind) or _is_users(kind)) and hasattr(value, "__dict__"):
        # What has been computed and cached since it was made is no part of it.
        cached = [name for name in vars(value) if isinstance(getattr(kind, name, None), functools.cached_property)]
        return [kind, {name: part for name, part in vars(value).items() if name not in cached}]
    return None


def _parts_of_definition(value: object) -> list[object]:
    if isinstance(value, ModuleType):
        return [value.__name__]
    if isinstance(value, CodeType):
        return [value.co_name, value.co_code, value.co_names, value.co_consts]  # and not where it was written
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, classmethod):
        return [value.__func__]
    return []


def _parts_of_callable(value: object) -> list[object]:
    if isinstance(value, FunctionType):
        return _parts_of_function(value)
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, type):
        own_classes = [base for base in value.__mro__ if _is_users(base)]
        return [value.__qualname__, *(_members(base) for base in own_classes)]
    # A static method, or a function that is compiled or cached.
    return [value.__wrapped__] if callable(value) and hasattr(value, "__wrapped__") else []


def _parts_of_function(function: FunctionType) -> list[object]:
    enclosed = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # its variable has no value yet
            enclosed.append(cell.cell_contents)
    parts: list[object] = [function.__code__, function.__defaults__, function.__kwdefaults__, enclosed]
    if _is_users(function):
        parts.append({name: function.__globals__.get(name) for name in _names_in(function.__code__)})
    return parts


def _names_in(code: CodeType) -> list[str]:
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _names_in(each)]
    return [*code.co_names, *inner]


def _members(kind: type) -> dict[str, object]:
    """Return a class's methods and constants, without such attributes as `__module__` and `__doc__`."""
    return {name: each for name, each in vars(kind).items() if not name.startswith("__") or callable(each)}


def _is_users(definition: type | FunctionType) -> bool:
    """Say whether a class or function is from a notebook or a script, and so may change while Python runs."""
    module = definition.__module__ or "__main__"
    if module == "__main__":
        return True
    is_installed = str(getattr(sys.modules.get(module), "__file__", "")).startswith(sysconfig.get_path("purelib"))
    return not (is_installed or module.split(".")[0] in {"mortlab", *sys.stdlib_module_names})
